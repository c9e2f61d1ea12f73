//! Decides which of the given results are shards of one run, and so can be merged.

use super::document::{Layout, RunResult};
use super::shard::ShardInfo;
use super::warning::{Concern, Warning};
use crate::error::{Result, usage};
use crate::workload::Difference;

/// The ways in which `other` cannot be of the same run as `first`, in words for the warning.
fn mismatches(first: &RunResult, other: &RunResult) -> Vec<String> {
    // Machines may differ in how they send their part.
    let may_differ = |difference: &&Difference| ["threads", "connections", "trace"].contains(&difference.name.as_str());
    let mut differences: Vec<String> = first
        .differences(other)
        .iter()
        .filter(|difference| !may_differ(difference))
        .map(Difference::to_string)
        .collect();
    // Shards that keep their part of one stream must all have drawn the same one.
    let is_replicated = first.shard.as_ref().is_some_and(|shard| shard.replicated);
    let draws_one_stream = match first.trace {
        Some(_) => first.settings.is_open_loop(),
        None => first.settings.needs_shared_stream() && !is_replicated,
    };
    if draws_one_stream && first.seed != other.seed {
        differences.push(format!("seed {} against {}", first.seed, other.seed));
    }
    if draws_one_stream && first.skewer_version != other.skewer_version {
        differences.push(format!("skewer {} against {}", first.skewer_version, other.skewer_version));
    }
    // A trace may lie at another path on each machine.
    let replayed = |run: &RunResult| run.trace.as_ref().map(|trace| (trace.format.clone(), trace.speed));
    if replayed(first) != replayed(other) {
        differences.push("the trace's format or speed".into());
    }
    if first.target.read_from != other.target.read_from {
        differences.push("--read-from".into());
    }
    let layout = |run: &RunResult| {
        run.shard.clone().map(|shard| (shard.count, shard.weights, shard.replicated, shard.partition))
    };
    differences.extend(
        (differences.is_empty() && layout(first) != layout(other))
            .then(|| "the count, weights or partition of the shards".into()),
    );
    differences.extend(
        (first.target.targets != other.target.targets
            && !first.target.throwaway
            && first.target.layout != Layout::Cluster)
            .then(|| "the targets".into()),
    );
    differences
}

/// Keeps one result for each shard, of those that match the shard with the lowest number. The rest get warnings.
pub(super) fn select(mut results: Vec<RunResult>, warnings: &mut Vec<Warning>) -> Result<Vec<(ShardInfo, RunResult)>> {
    results.sort_by_key(|result| result.shard.as_ref().map(|shard| shard.index));
    let mut kept: Vec<(ShardInfo, RunResult)> = Vec::new();
    for result in results {
        let shard = result.shard.clone().ok_or_else(|| {
            usage!("only the shards of one run can be merged; to compare two runs, use `skewer diff`")
        })?;
        let differences = kept.first().map_or(Vec::new(), |(_, first)| mismatches(first, &result));
        if !differences.is_empty() {
            warnings.push(Concern::MismatchedShard { index: shard.index, differences }.into());
        } else if kept.iter().any(|(other, _)| other.index == shard.index) {
            warnings.push(Concern::DuplicateShard { index: shard.index }.into());
        } else {
            kept.push((shard, result));
        }
    }
    Ok(kept)
}
