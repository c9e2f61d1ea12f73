//! The page for repeated runs.

use super::figures::{kind, name, shown};
use super::incidents;
use super::traffic_table::{TRAFFIC_COLUMNS, traffic_row};
use super::warnings::warnings_of;
use crate::format::{UNKNOWN, plural};
use crate::report::describe::{
    describe_load, describe_skew, describe_target, describe_workload, missed_conditions, populating_fact,
};
use crate::report::page::{Block, Page};
use crate::report::run_charts::{latency_goals, percentile_chart};
use crate::result::{Estimate, Figure, FigureKind, Repeats, RunResult};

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
            let most =
                if matches!(kind(figure), FigureKind::HitRatio | FigureKind::Failures) { 1.0 } else { f64::INFINITY };
            let ends = [-1.0, 1.0].map(|side| {
                margin.map_or(UNKNOWN.into(), |margin| shown(figure, (mean + side * margin).clamp(0.0, most)))
            });
            [name(figure), shown(figure, *mean)].into_iter().chain(ends).collect()
        };
        let headline: Vec<String> = repeats
            .estimates
            .iter()
            .filter(|estimate| Figure::named(&estimate.figure).is_some_and(|figure| figure.is_headline))
            .map(with_margin)
            .collect();
        let facts = repeats.runs.iter().take(1).flat_map(|run| {
            [
                ("Target", describe_target(&run.target, &run.servers)),
                ("Workload", describe_workload(&run.settings)),
                ("Load", describe_load(run)),
            ]
        });
        let skew = repeats.runs.first().and_then(|run| Some(("Skew", describe_skew(run.skew.as_ref()?))));
        let missed = repeats.runs.iter().filter_map(|run| Some(format!("{}: {}", label(run), missed_conditions(run)?)));
        Self {
            title: "run",
            verdict: incidents::headline(
                &repeats.runs,
                format!(
                    "{}: {}{}",
                    plural(repeats.runs.len() as u64, "run"),
                    headline.join(", "),
                    if repeats.interrupted { ", interrupted" } else { "" }
                ),
            ),
            incidents: incidents::entries_of(repeats.runs.iter().map(|run| (label(run), run))),
            problems: repeats.failure.iter().cloned().chain(missed).collect(),
            warnings: warnings_of(repeats.runs.iter().map(|run| (label(run), run)), &[]),
            blocks: vec![
                Block::Facts(facts.chain(skew).chain(populating_fact(&repeats.runs)).collect()),
                Block::table(["", "mean", "95% from", "to"], repeats.estimates.iter().map(row)),
                Block::table(
                    ["run"].into_iter().chain(TRAFFIC_COLUMNS),
                    repeats.runs.iter().map(|run| traffic_row(&label(run), &run.traffic, [])),
                ),
            ],
            details: vec![Block::Chart(
                percentile_chart(repeats.runs.iter().map(|run| (label(run), &run.traffic.latency_us)))
                    .with_goals(repeats.runs.first().map_or(Vec::new(), latency_goals)),
            )],
            command: repeats.command.clone(),
        }
    }
}
