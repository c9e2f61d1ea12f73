//! The page for the difference between two results.

use super::figures::{kind, name, shown};
use super::warnings::root_messages;
use crate::format::{UNKNOWN, plural};
use crate::report::describe::{describe_target, joined};
use crate::report::page::{Block, Page};
use crate::report::run_charts::percentile_chart;
use crate::result::{Change, Code, Diff, DiffSide, FigureKind};

#[derive(Clone, Copy, PartialEq, Eq, strum::Display)]
enum Judgement {
    #[strum(serialize = "within noise")]
    WithinNoise,
    #[strum(serialize = "better")]
    Better,
    #[strum(serialize = "worse")]
    Worse,
    #[strum(serialize = "too few samples")]
    TooFewSamples,
}

impl Judgement {
    fn of(change: &Change) -> Self {
        match (change.significant, change.regression) {
            _ if change.too_few_samples => Self::TooFewSamples,
            (false, _) => Self::WithinNoise,
            (true, false) => Self::Better,
            (true, true) => Self::Worse,
        }
    }
}

fn describe(side: &DiffSide, runs: usize) -> String {
    joined([
        side.file.clone(),
        Some(format!("{} on {}", plural(runs as u64, "run"), describe_target(&side.target, &[]))),
    ])
}

impl From<&Diff> for Page {
    fn from(diff: &Diff) -> Self {
        let unit = |change: &Change| {
            if matches!(kind(&change.figure), FigureKind::Throughput | FigureKind::Latency) { "%" } else { " points" }
        };
        let amount = |change: &Change| format!("{:+.1}{}", change.change * 100.0, unit(change));
        let row = |change: &Change| {
            let Change { figure, old, new, noise, .. } = change;
            vec![
                name(figure),
                shown(figure, *old),
                shown(figure, *new),
                if change.too_few_samples { UNKNOWN.into() } else { amount(change) },
                if change.too_few_samples { UNKNOWN.into() } else { format!("{:.1}{}", noise * 100.0, unit(change)) },
                Judgement::of(change).to_string(),
            ]
        };
        let listed = |judgement: Judgement| {
            let changes: Vec<String> = diff
                .changes
                .iter()
                .filter(|change| Judgement::of(change) == judgement)
                .map(|change| format!("{} {}", name(&change.figure), amount(change)))
                .collect();
            (!changes.is_empty()).then(|| format!("{judgement}: {}", changes.join(", ")))
        };
        let findings: Vec<String> = [Judgement::Worse, Judgement::Better].into_iter().filter_map(listed).collect();
        let mut blocks = vec![Block::table(["", "old", "new", "change", "noise", ""], diff.changes.iter().map(row))];
        if let [old, new] = &diff.sides[..] {
            let (old_runs, new_runs) = diff.run_counts;
            blocks.insert(0, Block::Facts(vec![("Old", describe(old, old_runs)), ("New", describe(new, new_runs))]));
            blocks.push(Block::Chart(percentile_chart([
                ("old".into(), &old.latency_us),
                ("new".into(), &new.latency_us),
            ])));
        }
        let finding = if findings.is_empty() { "no significant change".into() } else { findings.join("; ") };
        let workloads_differ = diff.warnings.iter().any(|warning| warning.is(Code::WorkloadsDiffer));
        Self {
            title: "diff",
            verdict: if workloads_differ { format!("with different workloads, {finding}") } else { finding },
            warnings: root_messages(&diff.warnings),
            blocks,
            ..Self::default()
        }
    }
}
