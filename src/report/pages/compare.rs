//! The page for a comparison.

use super::compare_charts::{Charts, label};
use super::incidents;
use super::warnings::warnings_of;
use crate::format::{bytes, count, micros, or_unknown, percent, rate};
use crate::report::describe::{
    Phrases, describe_skew, load_phrases, missed_conditions, target_phrases, workload_phrases,
};
use crate::report::page::{Block, Page};
use crate::result::{Comparison, RunResult};

/// The settings that change how fast requests go, and not which they are.
const LOAD_SETTINGS: [&str; 6] = ["rate", "connections", "pipeline", "protocol", "threads", "reconnect_every"];
/// Hit ratios that are closer than this count as the same.
const SAME_HIT_RATIO: f64 = 0.005;

/// The figure that a comparison leads with.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Lead {
    HitRatio,
    Throughput,
    Latency,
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

/// The phrases that the descriptions of all runs share.
fn in_common(runs: &[RunResult], describe: impl Fn(&RunResult) -> Phrases) -> String {
    let mut descriptions = runs.iter().map(describe);
    let mut shared = descriptions.next().unwrap_or_default();
    for other in descriptions {
        shared.retain(|phrase| other.contains(phrase));
    }
    shared.join(", ")
}

/// The lowest and the highest of a figure, each with its run's label.
fn extremes(runs: &[RunResult], figure: fn(&RunResult) -> Option<f64>) -> Option<[(f64, &str); 2]> {
    let mut ranked: Vec<(f64, &str)> = runs.iter().filter_map(|run| Some((figure(run)?, label(run)))).collect();
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    Some([*ranked.first()?, *ranked.last()?])
}

impl Lead {
    fn of(Comparison { runs, shares_cache, .. }: &Comparison) -> Self {
        // On the user's own server, each variant has a prefix of its own.
        let differences = runs.iter().flat_map(|run| run.differences(&runs[0]));
        let varied: Vec<String> =
            differences.map(|difference| difference.name).filter(|name| name != "prefix").collect();
        let is_load_varied = !varied.is_empty() && varied.iter().all(|name| LOAD_SETTINGS.contains(&name.as_str()));
        let has_eviction = runs.iter().any(|run| run.server.evictions > Some(0));
        let hit_ratios_differ = extremes(runs, |run| run.traffic.hit_ratio)
            .is_some_and(|[(low, _), (high, _)]| runs.len() == 1 || high - low >= SAME_HIT_RATIO);
        if hit_ratios_differ && !shares_cache && (has_eviction || !is_load_varied) {
            Self::HitRatio
        } else if runs.iter().all(|run| run.target_rate.is_some()) {
            Self::Latency
        } else {
            Self::Throughput
        }
    }

    fn verdict(self, runs: &[RunResult]) -> String {
        let (name, extremes, show): (_, _, fn(f64) -> String) = match self {
            Self::HitRatio => ("hit ratio from a cold cache: ", extremes(runs, |run| run.traffic.hit_ratio), percent),
            Self::Latency => ("p99 latency: ", extremes(runs, |run| run.traffic.latency_us.p99), micros),
            Self::Throughput => {
                ("", extremes(runs, |run| Some(run.traffic.throughput)), |speed| format!("{} requests/s", rate(speed)))
            }
        };
        match extremes {
            None => "no request was answered".into(),
            Some([(only, label), _]) if runs.len() == 1 => format!("{name}{} with {label}", show(only)),
            Some([(low, lowest), (high, highest)]) => {
                format!("{name}{} with {lowest}, up to {} with {highest}", show(low), show(high))
            }
        }
    }
}

fn skews(runs: &[RunResult]) -> String {
    let skews: Vec<_> = runs.iter().filter_map(|run| Some((run.skew.as_ref()?, label(run)))).collect();
    match &skews[..] {
        [] => String::new(),
        [(first, _), ..] if runs.iter().all(|run| run.skew.as_ref() == Some(*first)) => describe_skew(first),
        _ => {
            let shares: Vec<_> =
                skews.iter().map(|(skew, label)| format!("{} with {label}", percent(skew.share))).collect();
            format!("the hottest 1% of the keys get this much of the requests: {}", shares.join("; "))
        }
    }
}

/// The goal, and the variants that met it. Nothing if there is none.
fn goal_fact(runs: &[RunResult]) -> String {
    let Some(checks) = runs.first().and_then(|run| run.goal.as_ref()) else { return String::new() };
    let conditions: Vec<&str> = checks.iter().map(|check| check.condition.as_str()).collect();
    let met: Vec<&str> = runs.iter().filter(|run| !run.missed_goal() && !run.is_incomplete()).map(label).collect();
    let by = if met.is_empty() { "by no variant".into() } else { format!("with {}", met.join("; ")) };
    format!("{} is met {by}", conditions.join(","))
}

impl From<&Comparison> for Page {
    fn from(comparison: &Comparison) -> Self {
        let runs = &comparison.runs;
        let charts = Charts::of(runs);
        let lead = Lead::of(comparison);
        let keys = |run: &RunResult, keys| if comparison.shares_cache { keys } else { stored(run, keys) };
        let facts = [
            ("Target", in_common(runs, |run| target_phrases(&run.target, &run.servers))),
            ("Workload", in_common(runs, |run| workload_phrases(&run.settings))),
            ("Skew", skews(runs)),
            (
                "Load",
                in_common(runs, |run| {
                    [vec![format!("{} requests", count(run.traffic.requests.scheduled))], load_phrases(run)].concat()
                }),
            ),
            ("Goal", goal_fact(runs)),
        ];
        let missed = runs.iter().filter_map(|run| Some(format!("{}: {}", label(run), missed_conditions(run)?)));
        let mut blocks = vec![
            Block::Facts(facts.into_iter().filter(|(_, text)| !text.is_empty()).collect()),
            Block::table(
                ["", "hits", "server", "predicted", "keys", "memory", "evicted", "req/s", "p99"],
                runs.iter().map(|run| row(run, keys(run, run.server.keys))),
            ),
        ];
        let (leading, details) = match lead {
            Lead::HitRatio => {
                ([charts.hit_ratios(false), charts.keys(keys)], [charts.hit_ratios(true), charts.latency()])
            }
            Lead::Throughput => ([charts.throughput(), charts.latency()], [charts.hit_ratios(true), charts.keys(keys)]),
            Lead::Latency => ([charts.latency(), charts.throughput()], [charts.hit_ratios(true), charts.keys(keys)]),
        };
        blocks.extend(leading.map(Block::Chart));
        Self {
            title: "compare",
            verdict: incidents::headline(runs, lead.verdict(runs))
                + if comparison.interrupted { ", interrupted" } else { "" },
            incidents: incidents::entries_of(runs.iter().map(|run| (label(run).to_owned(), run))),
            problems: comparison.failure.iter().cloned().chain(missed).collect(),
            warnings: warnings_of(runs.iter().map(|run| (label(run).to_owned(), run)), &[]),
            blocks,
            details: details.map(Block::Chart).into(),
            command: comparison.command.clone(),
        }
    }
}
