//! The page for the difference between two results.

use super::figures::{kind, name, shown};
use super::warnings::root_messages;
use crate::report::page::{Block, Page};
use crate::result::{Change, Diff, FigureKind};

#[derive(Clone, Copy, PartialEq, Eq, strum::Display)]
enum Judgement {
    #[strum(serialize = "within noise")]
    WithinNoise,
    #[strum(serialize = "better")]
    Better,
    #[strum(serialize = "worse")]
    Worse,
}

impl Judgement {
    fn of(change: &Change) -> Self {
        match (change.significant, change.regression) {
            (false, _) => Self::WithinNoise,
            (true, false) => Self::Better,
            (true, true) => Self::Worse,
        }
    }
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
                amount(change),
                format!("{:.1}{}", noise * 100.0, unit(change)),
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
        Self {
            title: "diff",
            verdict: if findings.is_empty() { "no significant change".into() } else { findings.join("; ") },
            warnings: root_messages(&diff.warnings),
            blocks: vec![Block::table(["", "old", "new", "change", "noise", ""], diff.changes.iter().map(row))],
            ..Self::default()
        }
    }
}
