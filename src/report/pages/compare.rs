//! The page for a comparison.

use super::incidents;
use super::warnings::warnings_of;
use crate::format::{bytes, count, micros, or_unknown, percent, rate};
use crate::report::chart::{Chart, Scale, Series, Shade};
use crate::report::describe::{Phrases, load_phrases, target_phrases, workload_phrases};
use crate::report::page::{Block, Page};
use crate::report::run_charts::{over_time, percentile_chart, shades};
use crate::result::{Comparison, Interval, RunResult};

fn label(result: &RunResult) -> &str {
    result.label.as_deref().unwrap_or("run")
}

/// Of `keys` on the servers, those that the run stored.
fn stored(result: &RunResult, keys: Option<u64>) -> Option<u64> {
    Some(keys?.saturating_sub(result.keys_before?))
}

fn row(result: &RunResult, keys: Option<u64>) -> Vec<String> {
    vec![
        label(result).into(),
        or_unknown(result.traffic.hit_ratio, percent),
        or_unknown(result.server.hit_ratio, percent),
        or_unknown(result.predicted_hit_ratio, percent),
        or_unknown(keys, count),
        or_unknown(result.server.memory_used_bytes, bytes),
        or_unknown(result.server.evictions, count),
        rate(result.traffic.throughput),
        or_unknown(result.traffic.latency_us.p99, micros),
    ]
}

fn beside_prediction(run: &RunResult) -> [Series; 2] {
    [
        Series::new(label(run), over_time(run, |interval| interval.traffic.hit_ratio)),
        Series::new(format!("{}, predicted", label(run)), over_time(run, |interval| interval.predicted_hit_ratio)),
    ]
}

fn all_shades(runs: &[RunResult]) -> Vec<Shade> {
    let of_run = |run: &RunResult| {
        // The axis goes on to the end of the longest run.
        let end_s = run.intervals.last().map(Interval::end_s);
        let named =
            |shade: Shade| Shade { name: format!("{}: {}", label(run), shade.name), to: shade.to.or(end_s), ..shade };
        shades(run).into_iter().map(named).collect::<Vec<_>>()
    };
    runs.iter().flat_map(of_run).collect()
}

/// The phrases that the descriptions of all runs share.
fn in_common(runs: &[RunResult], describe: impl Fn(&RunResult) -> Phrases) -> String {
    let mut descriptions = runs.iter().map(describe);
    let mut shared = descriptions.next().unwrap_or_default();
    for other in descriptions {
        shared.retain(|phrase| other.contains(phrase));
    }
    shared.join(", ")
}

fn verdict(runs: &[RunResult]) -> String {
    let mut ranked: Vec<(f64, &str)> =
        runs.iter().filter_map(|run| Some((run.traffic.hit_ratio?, label(run)))).collect();
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    match ranked[..] {
        [] => "no key was read".into(),
        [(only, name)] => format!("hit ratio from a cold cache: {} with {name}", percent(only)),
        [(low, worst), .., (high, best)] => {
            format!("hit ratio from a cold cache: {} with {worst}, up to {} with {best}", percent(low), percent(high))
        }
    }
}

fn speed_verdict(runs: &[RunResult]) -> String {
    let by_speed = |one: &&RunResult, other: &&RunResult| one.traffic.throughput.total_cmp(&other.traffic.throughput);
    let speed = |run: &RunResult| format!("{} requests/s with {}", rate(run.traffic.throughput), label(run));
    match runs.iter().min_by(by_speed).zip(runs.iter().max_by(by_speed)) {
        Some((slowest, fastest)) => format!("{}, up to {}", speed(slowest), speed(fastest)),
        None => "nothing ran".into(),
    }
}

impl From<&Comparison> for Page {
    fn from(comparison: &Comparison) -> Self {
        let runs = &comparison.runs;
        let chart = |title, scale, figure: &dyn Fn(&RunResult, &Interval) -> Option<f64>| {
            let series = |run| Series::new(label(run), over_time(run, |interval| figure(run, interval)));
            Block::Chart(Chart::new(title, Scale::Seconds, scale, runs.iter().map(series)).shaded(all_shades(runs)))
        };
        let keys = |run: &RunResult, keys| if comparison.shares_cache { keys } else { stored(run, keys) };
        let verdict = if comparison.shares_cache { speed_verdict(runs) } else { verdict(runs) };
        let facts = [
            ("Target", in_common(runs, |run| target_phrases(&run.target))),
            ("Workload", in_common(runs, |run| workload_phrases(&run.settings))),
            (
                "Load",
                in_common(runs, |run| {
                    [vec![format!("{} requests", count(run.traffic.requests.scheduled))], load_phrases(run)].concat()
                }),
            ),
        ];
        let blocks = vec![
            Block::Facts(facts.into_iter().filter(|(_, text)| !text.is_empty()).collect()),
            Block::table(
                ["", "hits", "server", "model", "keys", "memory", "evicted", "req/s", "p99"],
                runs.iter().map(|run| row(run, keys(run, run.server.keys))),
            ),
            chart("Hit ratio over time", Scale::Share, &|_, interval| interval.traffic.hit_ratio),
            chart("Keys stored over time", Scale::Count, &|run, interval| {
                keys(run, interval.server.keys).map(|keys| keys as f64)
            }),
        ];
        Self {
            title: "compare",
            verdict: incidents::headline(runs, verdict) + if comparison.interrupted { ", interrupted" } else { "" },
            incidents: incidents::entries_of(runs.iter().map(|run| (label(run).to_owned(), run))),
            problems: comparison.failure.iter().cloned().collect(),
            warnings: warnings_of(runs.iter().map(|run| (label(run).to_owned(), run)), &[]),
            blocks,
            details: vec![
                Block::Chart(
                    Chart::new(
                        "Hit ratio against prediction",
                        Scale::Seconds,
                        Scale::Share,
                        runs.iter().flat_map(beside_prediction),
                    )
                    .shaded(all_shades(runs)),
                ),
                Block::Chart(percentile_chart(runs.iter().map(|run| (label(run).into(), &run.traffic.latency_us)))),
            ],
            command: comparison.command.clone(),
        }
    }
}
