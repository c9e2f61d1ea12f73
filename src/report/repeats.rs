//! The pages for repeated runs, and for the difference between two results.

use super::compare::warnings_of;
use super::page::{Block, Page};
use super::run::{
    TRAFFIC_COLUMNS, describe_load, describe_target, describe_workload, missed_conditions, populating_fact, traffic_row,
};
use crate::format::{UNKNOWN, micros, percent, plural, rate};
use crate::result::{Change, Diff, Estimate, FIGURES, Kind, Repeats, RunResult};

fn kind(figure: &str) -> Kind {
    FIGURES.iter().find(|known| known.name == figure).map_or(Kind::Throughput, |known| known.kind)
}

fn name(figure: &str) -> String {
    figure.trim_start_matches("latency_us.").replace("p999", "p99.9").replace('_', " ")
}

fn shown(figure: &str, value: f64) -> String {
    match kind(figure) {
        Kind::Throughput => rate(value),
        Kind::Latency => micros(value),
        Kind::HitRatio | Kind::Failures => percent(value),
    }
}

impl From<&Repeats> for Page {
    fn from(repeats: &Repeats) -> Self {
        let label = |run: &RunResult| run.label.clone().unwrap_or_default();
        let with_margin = |Estimate { figure, mean, margin }: &Estimate| {
            format!(
                "{} {}{}",
                name(figure),
                shown(figure, *mean),
                margin.map_or(String::new(), |margin| format!(" ± {}", shown(figure, margin)))
            )
        };
        let row = |Estimate { figure, mean, margin }: &Estimate| {
            let most = if matches!(kind(figure), Kind::HitRatio | Kind::Failures) { 1.0 } else { f64::INFINITY };
            let ends = [-1.0, 1.0].map(|side| {
                margin.map_or(UNKNOWN.into(), |margin| shown(figure, (mean + side * margin).clamp(0.0, most)))
            });
            [name(figure), shown(figure, *mean)].into_iter().chain(ends).collect()
        };
        let headline: Vec<String> = repeats
            .estimates
            .iter()
            .filter(|estimate| ["throughput", "p99"].contains(&&*name(&estimate.figure)))
            .map(with_margin)
            .collect();
        let facts = repeats.runs.iter().take(1).flat_map(|run| {
            [
                ("Target", describe_target(&run.target)),
                ("Workload", describe_workload(&run.settings)),
                ("Load", describe_load(run)),
            ]
        });
        let missed = repeats.runs.iter().filter_map(|run| Some(format!("{}: {}", label(run), missed_conditions(run)?)));
        Self {
            title: "run",
            verdict: format!(
                "{}: {}{}",
                plural(repeats.runs.len() as u64, "run"),
                headline.join(", "),
                if repeats.interrupted { ", interrupted" } else { "" }
            ),
            problems: repeats.failure.iter().cloned().chain(missed).collect(),
            warnings: warnings_of(repeats.runs.iter().map(|run| (label(run), run)), &[]),
            blocks: vec![
                Block::Facts(facts.chain(populating_fact(&repeats.runs)).collect()),
                Block::table(["", "mean", "95% from", "to"], repeats.estimates.iter().map(row)),
                Block::table(
                    ["run"].into_iter().chain(TRAFFIC_COLUMNS),
                    repeats.runs.iter().map(|run| traffic_row(&label(run), &run.traffic, [])),
                ),
            ],
            details: vec![Block::Chart(super::run_charts::spectra(
                repeats.runs.iter().map(|run| (label(run), &run.traffic.latency_us)),
            ))],
            command: repeats.command.clone(),
        }
    }
}

impl From<&Diff> for Page {
    fn from(diff: &Diff) -> Self {
        let unit = |change: &Change| {
            if matches!(kind(&change.figure), Kind::Throughput | Kind::Latency) { "%" } else { " points" }
        };
        let amount = |change: &Change| format!("{:+.1}{}", change.change * 100.0, unit(change));
        let judgement = |change: &Change| match (change.significant, change.regression) {
            (false, _) => "within noise",
            (true, false) => "better",
            (true, true) => "worse",
        };
        let row = |change: &Change| {
            let Change { figure, old, new, noise, .. } = change;
            vec![
                name(figure),
                shown(figure, *old),
                shown(figure, *new),
                amount(change),
                format!("{:.1}{}", noise * 100.0, unit(change)),
                judgement(change).into(),
            ]
        };
        let listed = |word: &str| {
            let changes: Vec<String> = diff
                .changes
                .iter()
                .filter(|change| judgement(change) == word)
                .map(|change| format!("{} {}", name(&change.figure), amount(change)))
                .collect();
            (!changes.is_empty()).then(|| format!("{word}: {}", changes.join(", ")))
        };
        let findings: Vec<String> = ["worse", "better"].into_iter().filter_map(listed).collect();
        Self {
            title: "diff",
            verdict: if findings.is_empty() { "no significant change".into() } else { findings.join("; ") },
            warnings: diff.warnings.iter().map(|warning| warning.message.clone()).collect(),
            blocks: vec![Block::table(["", "old", "new", "change", "noise", ""], diff.changes.iter().map(row))],
            ..Self::default()
        }
    }
}
