//! The page for a comparison.

use super::chart::{Chart, Scale, Series};
use super::page::{Block, Page};
use super::run::{describe_load, describe_target, describe_workload};
use super::run_charts::{over_time, spectra};
use crate::format::{bytes, count, micros, or_unknown, percent, rate};
use crate::result::{Code, Comparison, Interval, RunResult};

fn label(result: &RunResult) -> &str {
    result.label.as_deref().unwrap_or("run")
}

/// Of `keys` on the servers, those that the run stored.
fn stored(result: &RunResult, keys: Option<u64>) -> Option<u64> {
    Some(keys?.saturating_sub(result.keys_before?))
}

fn row(result: &RunResult) -> Vec<String> {
    vec![
        label(result).into(),
        or_unknown(result.traffic.hit_ratio, percent),
        or_unknown(result.server.hit_ratio, percent),
        or_unknown(result.predicted_hit_ratio, percent),
        or_unknown(stored(result, result.server.keys), count),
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

/// The parts of a description that all runs share.
fn in_common(runs: &[RunResult], describe: impl Fn(&RunResult) -> String) -> String {
    let descriptions: Vec<String> = runs.iter().map(describe).collect();
    let first = descriptions.first().map_or("", String::as_str);
    let is_shared = |part: &&str| descriptions.iter().all(|other| other.split(", ").any(|other| other == *part));
    first.split(", ").filter(is_shared).collect::<Vec<_>>().join(", ")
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

/// Each warning once, with the runs that it is about.
pub(super) fn warnings_of<'a>(
    runs: impl Iterator<Item = (String, &'a RunResult)>,
    skipped_codes: &[Code],
) -> Vec<String> {
    let mut kinds: Vec<(&str, Vec<String>, &str)> = Vec::new();
    for (name, run) in runs {
        for warning in run.warnings.iter().filter(|warning| !skipped_codes.iter().any(|code| warning.is(*code))) {
            // This one names each run's own keys.
            match kinds.iter_mut().find(|(code, ..)| *code == warning.code && !warning.is(Code::KeysLeftBehind)) {
                Some((_, names, _)) => names.push(name.clone()),
                None => kinds.push((&warning.code, vec![name.clone()], &warning.message)),
            }
        }
    }
    let describe = |(_, names, message): (&str, Vec<String>, &str)| match names.len() {
        1 => format!("{}: {message}", names[0]),
        all => format!("{} (and {} more): {message}", names[0], all - 1),
    };
    kinds.into_iter().map(describe).collect()
}

impl From<&Comparison> for Page {
    fn from(comparison: &Comparison) -> Self {
        let runs = &comparison.runs;
        let chart = |title, scale, figure: fn(&RunResult, &Interval) -> Option<f64>| {
            let series = |run| Series::new(label(run), over_time(run, |interval| figure(run, interval)));
            Block::Chart(Chart::new(title, Scale::Seconds, scale, runs.iter().map(series)))
        };
        let facts = [
            ("Target", in_common(runs, |run| describe_target(&run.target))),
            ("Workload", in_common(runs, |run| describe_workload(&run.settings))),
            (
                "Load",
                in_common(runs, |run| {
                    format!("{} requests, {}", count(run.traffic.requests.scheduled), describe_load(run))
                }),
            ),
        ];
        let blocks = vec![
            Block::Facts(facts.into_iter().filter(|(_, text)| !text.is_empty()).collect()),
            Block::table(
                ["", "hits", "server", "model", "keys", "memory", "evicted", "req/s", "p99"],
                runs.iter().map(row),
            ),
            chart("Hit ratio over time", Scale::Share, |_, interval| interval.traffic.hit_ratio),
            chart("Keys stored over time", Scale::Count, |run, interval| {
                stored(run, interval.server.keys).map(|keys| keys as f64)
            }),
        ];
        Self {
            title: "compare",
            verdict: verdict(runs) + if comparison.interrupted { ", interrupted" } else { "" },
            problems: comparison.failure.iter().cloned().collect(),
            warnings: warnings_of(runs.iter().map(|run| (label(run).to_owned(), run)), &[]),
            blocks,
            details: vec![
                Block::Chart(Chart::new(
                    "Hit ratio against prediction",
                    Scale::Seconds,
                    Scale::Share,
                    runs.iter().flat_map(beside_prediction),
                )),
                Block::Chart(spectra(runs.iter().map(|run| (label(run).into(), &run.traffic.latency_us)))),
            ],
            command: comparison.command.clone(),
        }
    }
}
