//! The page for a prediction.

use super::sizing;
use super::warnings::root_messages;
use crate::analysis::{CurvePoint, GoalSize, Method, Prediction};
use crate::format::{UNKNOWN, bytes, count, percent, plural};
use crate::report::chart::{Chart, GoalLine, Series};
use crate::report::describe::describe_workload;
use crate::report::page::{Block, Page};
use crate::report::scale::Scale;

fn size(point: &CurvePoint) -> u64 {
    if point.sized_in_bytes { point.bytes } else { point.items }
}

fn curve<'a>(prediction: &'a Prediction, policy: &'a str) -> impl Iterator<Item = &'a CurvePoint> + Clone {
    prediction.curve.iter().filter(move |point| point.policy == policy)
}

/// What the ideal policies need.
fn ideal_answers(prediction: &Prediction) -> String {
    let answer = |GoalSize { policy, hit_ratio, items, bytes: size }: &GoalSize| {
        let goal = Scale::Share.label(*hit_ratio);
        let best = curve(prediction, policy).min_by(|a, b| a.miss_ratio.total_cmp(&b.miss_ratio));
        match (items.zip(*size), best) {
            (Some((items, size)), _) => {
                format!("{policy} needs about {} ({}) for a {goal} hit ratio", plural(items, "item"), bytes(size))
            }
            (None, Some(best)) => {
                let shortfall =
                    if 1.0 - best.miss_ratio < *hit_ratio { format!(", short of {goal}") } else { String::new() };
                format!(
                    "{policy} hits {} with {} ({}){shortfall}",
                    percent(1.0 - best.miss_ratio),
                    plural(best.items, "item"),
                    bytes(best.bytes)
                )
            }
            (None, None) => format!("{policy} has no curve"),
        }
    };
    let is_ideal = |goal: &&GoalSize| prediction.sizings.iter().all(|sizing| sizing.policy != goal.policy);
    prediction.goal.iter().filter(is_ideal).map(answer).collect::<Vec<_>>().join("; ")
}

fn describe_method(prediction: &Prediction) -> String {
    let uses = |method| prediction.curve.iter().any(|point| point.method == method);
    let fewest_sampled = prediction.curve.iter().map(|point| point.sampled).fold(1.0, f64::min);
    let simulation = format!(
        "simulation of {} requests{}{}",
        count(prediction.simulated_requests),
        if fewest_sampled < 1.0 {
            format!(", sampling down to 1 key in {:.0}", 1.0 / fewest_sampled)
        } else {
            String::new()
        },
        prediction.simulated_because.as_ref().map_or(String::new(), |reason| format!(", as {reason}")),
    );
    let how = match (uses(Method::Model), uses(Method::Simulation)) {
        (true, true) => format!("Ahmed and Loguinov's model for lru, otherwise {simulation}"),
        (true, false) => "Ahmed and Loguinov's model".into(),
        (false, _) => simulation,
    };
    format!(
        "{how}; {}; each miss stores its key",
        if prediction.steady_state { "steady state" } else { "whole stream from an empty cache" }
    )
}

fn curve_table(prediction: &Prediction) -> Block {
    let policies: Vec<&str> = prediction.goal.iter().map(|goal| goal.policy.as_str()).collect();
    let first = curve(prediction, policies.first().copied().unwrap_or_default());
    if let [policy] = policies[..] {
        let is_ideal = prediction.sizings.iter().all(|sizing| sizing.policy != policy);
        let row = |point: &CurvePoint| {
            vec![
                if is_ideal { format!("ideal {policy}") } else { policy.into() },
                count(point.items),
                bytes(point.bytes),
                percent(1.0 - point.miss_ratio),
                percent(point.miss_ratio),
            ]
        };
        return Block::table(["", "items", "bytes", "hit ratio", "miss ratio"], first.map(row));
    }
    let row = |(index, point): (usize, &CurvePoint)| {
        let hit_ratio = |policy: &&str| {
            curve(prediction, policy).nth(index).map_or(UNKNOWN.into(), |point| percent(1.0 - point.miss_ratio))
        };
        let name = if point.sized_in_bytes { bytes(point.bytes) } else { plural(point.items, "item") };
        [name].into_iter().chain(policies.iter().map(hit_ratio)).collect()
    };
    Block::table(["hit ratio at"].into_iter().chain(policies.iter().copied()), first.enumerate().map(row))
}

fn curve_chart(prediction: &Prediction) -> Chart {
    let in_bytes = prediction.curve.iter().any(|point| point.sized_in_bytes);
    let series = |goal: &GoalSize| {
        let point = |point: &CurvePoint| {
            (if in_bytes { point.bytes } else { size(point) } as f64, Some(1.0 - point.miss_ratio))
        };
        let mut series = Series::new(&goal.policy, curve(prediction, &goal.policy).map(point));
        series.points.sort_by(|a, b| a.0.total_cmp(&b.0));
        series
    };
    let (title, scale) =
        if in_bytes { ("Hit ratio by bytes", Scale::LogBytes) } else { ("Hit ratio by items", Scale::LogCount) };
    let goal = prediction
        .goal
        .first()
        .map(|goal| GoalLine { value: goal.hit_ratio, name: format!("goal {}", percent(goal.hit_ratio)) });
    Chart::new(title, scale, Scale::Share, prediction.goal.iter().map(series)).with_goals(goal.into_iter().collect())
}

fn warmup_table(prediction: &Prediction) -> Block {
    let modelled: Vec<&CurvePoint> = prediction.curve.iter().filter(|point| point.method == Method::Model).collect();
    // A few sizes show how the warm-up ends; more would not fit.
    let shown = || {
        modelled.iter().enumerate().skip((modelled.len() / 4).min(3)).step_by(modelled.len().div_ceil(4).max(1)).take(3)
    };
    let heading = |point: &CurvePoint| if point.sized_in_bytes { bytes(point.bytes) } else { count(point.items) };
    let header = ["from empty".into(), "distinct".into(), "bytes".into(), "new keys".into()];
    let powers_of_ten = prediction
        .warmup
        .iter()
        .filter(|moment| moment.requests >= 100 && moment.requests / 10u64.pow(moment.requests.ilog10()) == 1);
    let rows = powers_of_ten.map(|moment| {
        let figures = [
            plural(moment.requests, "request"),
            count(moment.distinct_keys.round() as u64),
            bytes(moment.distinct_bytes as u64),
            percent(moment.new_key_probability),
        ];
        figures
            .into_iter()
            .chain(shown().filter_map(|(index, _)| moment.miss_ratios.get(index).copied().map(percent)))
            .collect()
    });
    Block::table(header.into_iter().chain(shown().map(|(_, point)| format!("misses\n{}", heading(point)))), rows)
}

fn buffers_table(prediction: &Prediction) -> Block {
    let rows = prediction.buffers.iter().map(|buffer| {
        let merged = 1.0 - buffer.records / buffer.requests as f64;
        vec![
            plural(buffer.requests, "request"),
            count(buffer.records.round() as u64),
            bytes(buffer.bytes as u64),
            percent(merged.max(0.0)),
        ]
    });
    Block::table(["buffer of", "records written", "bytes", "merged away"], rows)
}

fn crawl_table(prediction: &Prediction) -> Block {
    let rows = prediction.crawl.iter().map(|point| {
        let nodes =
            [point.seen.round() as u64, point.simulated_seen, point.frontier.round() as u64, point.simulated_frontier];
        let degrees = [point.seen_in_degree, point.simulated_seen_in_degree, point.discovered_in_degree];
        [count(point.links)]
            .into_iter()
            .chain(nodes.map(count))
            .chain(degrees.map(|degree| format!("{degree:.1}")))
            .collect()
    });
    Block::table(
        [
            "links",
            "seen\nmodel",
            "seen\ncrawl",
            "frontier\nmodel",
            "frontier\ncrawl",
            "degree\nmodel",
            "degree\ncrawl",
            "degree\nof new",
        ],
        rows,
    )
}

impl From<&Prediction> for Page {
    fn from(prediction: &Prediction) -> Self {
        let sizings = &prediction.sizings;
        let ideal = ideal_answers(prediction);
        let mut facts = Vec::new();
        if !sizings.is_empty() && !ideal.is_empty() {
            facts.push(("Ideal", format!("without any server's overhead, {ideal}")));
        }
        facts.extend(sizing::facts(sizings));
        facts.extend(prediction.settings.iter().map(|workload| ("Workload", describe_workload(workload))));
        facts.extend(prediction.trace.clone().map(|path| ("Trace", path)));
        facts.push((
            "Keys",
            format!("{}, holding {}", count(prediction.working_set_items), bytes(prediction.working_set_bytes)),
        ));
        facts.push(("Method", describe_method(prediction)));
        let mut blocks = vec![Block::Facts(facts)];
        blocks.extend(sizings.iter().find_map(sizing::confirmation));
        blocks.extend(sizings.first().filter(|sizing| sizing.nodes.len() > 1).map(sizing::nodes_table));
        blocks.push(curve_table(prediction));
        blocks.extend((prediction.curve.len() > prediction.goal.len()).then(|| Block::Chart(curve_chart(prediction))));
        blocks.extend((!prediction.warmup.is_empty()).then(|| warmup_table(prediction)));
        blocks.extend((!prediction.crawl.is_empty()).then(|| crawl_table(prediction)));
        blocks.extend((!prediction.buffers.is_empty()).then(|| buffers_table(prediction)));
        let of_sizings = sizings.iter().flat_map(|sizing| &sizing.warnings);
        let warnings: Vec<_> = prediction.warnings.iter().chain(of_sizings).cloned().collect();
        Self {
            title: "predict",
            verdict: if sizings.is_empty() {
                ideal
            } else {
                sizings.iter().map(sizing::answer).collect::<Vec<_>>().join("; ")
            },
            warnings: root_messages(&warnings),
            blocks,
            command: prediction.command.clone(),
            ..Self::default()
        }
    }
}
