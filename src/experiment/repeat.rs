//! The same run several times, for confidence intervals.

use std::sync::Arc;
use std::time::Duration;

use super::guard::check_ahead;
use super::run::run_from;
use super::sequence::Sequence;
use crate::engine::Control;
use crate::error::{Result, require};
use crate::operation::Effect;
use crate::result::{Concern, Estimate, Repeats, SCHEMA};
use crate::target::Deployment;
use crate::units::{Count, Span};
use crate::workload::{Limit, Plan, Positions, Workload};

/// Makes the whole of [`run`](super::run) `count` times, each with new connections and the next seed.
///
/// # Errors
/// If the first run cannot start. A later failure ends the repeats, and is in [`Repeats::failure`].
pub fn repeat(
    deployment: &Deployment,
    workload: &Workload,
    count: usize,
    control: &mut Control<'_>,
) -> Result<Repeats> {
    require!((1..=1000).contains(&count), "--repeat must be from 1 to 1000");
    require!(workload.shard.is_none(), "shards cannot repeat in step; drop --repeat, and launch the job again");
    // Without populating, each run can add keys to those of the last, so the guard checks all of them as one.
    if !workload.populate && workload.hoagie.is_none() {
        let all_runs = lengthened(workload, count as u64);
        if let Ok(plan) = Plan::new(&all_runs) {
            check_ahead(deployment, &Arc::new(plan), control)?;
        }
    }
    let first_seed = workload.seeded().seed.unwrap_or_default();
    let seed = |index: usize| first_seed.wrapping_add(index as u64);
    let labels: Vec<String> = (0..count).map(|index| format!("seed {}", seed(index))).collect();
    let shares_cache = !workload.populate && !deployment.flush && !deployment.is_throwaway();
    // Runs that share a cache continue a sequential order or a crawl where the last one stopped.
    let mut positions = Positions::default();
    let run = |index, control: &mut Control<'_>| {
        if !shares_cache {
            positions = Positions::default();
        }
        let mut result =
            run_from(deployment, &Workload { seed: Some(seed(index)), ..workload.clone() }, &mut positions, control)?;
        if shares_cache
            && index > 0
            && result.ops_where(|operation| operation.effect != Effect::Read).any(|op| op.count > 0)
        {
            result.warnings.push(Concern::RepeatsShareCache.into());
        }
        Ok(result)
    };
    let Sequence { runs, interrupted, failure } = Sequence::run(&labels, control, run)?;
    let complete = runs.iter().filter(|run| !run.interrupted && run.failure.is_none());
    Ok(Repeats {
        schema: SCHEMA,
        command: None,
        estimates: Estimate::all(complete.map(|run| &run.traffic)),
        runs,
        interrupted,
        failure,
    })
}

/// The same workload, `factor` times as long.
fn lengthened(workload: &Workload, factor: u64) -> Workload {
    let mut longer = Workload { requests: None, duration: None, ..workload.clone() };
    match workload.limit() {
        Limit::Requests(requests) => longer.requests = Some(Count(requests.saturating_mul(factor))),
        Limit::DurationNs(ns) => longer.duration = Some(Span(Duration::from_nanos(ns.saturating_mul(factor)))),
    }
    longer
}
