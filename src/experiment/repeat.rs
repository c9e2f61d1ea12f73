//! The same run several times, for confidence intervals.

use std::sync::Arc;
use std::time::Duration;

use super::guard::check_ahead;
use super::run::run_from;
use crate::engine::{Control, Event};
use crate::error::{Error, Result, require};
use crate::result::{Concern, Estimate, Repeats, RunResult, SCHEMA};
use crate::target::Deployment;
use crate::units::{Count, Span};
use crate::workload::{Limit, Plan, Positions, Workload};

/// Runs made one after another, until the first that fails or is stopped.
#[derive(Default)]
pub(super) struct Sequence {
    pub runs: Vec<RunResult>,
    pub interrupted: bool,
    pub failure: Option<String>,
}

impl Sequence {
    /// Fails only if the first run cannot start, since until then there is nothing to keep.
    pub(super) fn of(
        labels: &[String],
        control: &mut Control<'_>,
        mut run: impl FnMut(usize, &mut Control<'_>) -> Result<RunResult>,
    ) -> Result<Self> {
        let mut sequence = Self::default();
        for (index, label) in labels.iter().enumerate() {
            control.emit(Event::Status(&format!("running {} of {}: {label}", index + 1, labels.len())));
            let failure = match run(index, control) {
                Ok(result) => {
                    sequence.runs.push_mut(RunResult { label: Some(label.clone()), ..result }).failure.clone()
                }
                Err(error) if index == 0 => return Err(error),
                Err(Error::Interrupted) => None,
                Err(error) => Some(error.to_string()),
            };
            sequence.failure = failure.map(|failure| format!("{label}: {failure}"));
            sequence.interrupted = control.is_stopped();
            if sequence.interrupted || sequence.failure.is_some() {
                break;
            }
        }
        Ok(sequence)
    }
}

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
    // Without populating, each run can add keys to those of the last.
    if !workload.populate && workload.hoagie.is_none() {
        let mut all_runs = workload.clone();
        (all_runs.requests, all_runs.duration) = match workload.limit() {
            Limit::Requests(requests) => (Some(Count(requests.saturating_mul(count as u64))), None),
            Limit::DurationNs(ns) => (None, Some(Span(Duration::from_nanos(ns.saturating_mul(count as u64))))),
        };
        if let Ok(plan) = Plan::new(&all_runs) {
            check_ahead(deployment, &Arc::new(plan), control)?;
        }
    }
    let first_seed = workload.seeded().seed.unwrap_or_default();
    let seed = |index: usize| first_seed.wrapping_add(index as u64);
    let labels: Vec<String> = (0..count).map(|index| format!("seed {}", seed(index))).collect();
    let shares_cache = !workload.populate && !deployment.flush && !deployment.is_throwaway();
    let mut positions = Positions::default();
    let run = |index, control: &mut Control<'_>| {
        if !shares_cache {
            positions = Positions::default();
        }
        let mut result =
            run_from(deployment, &Workload { seed: Some(seed(index)), ..workload.clone() }, &mut positions, control)?;
        if shares_cache && index > 0 && result.sets() + result.deletes() > 0 {
            result.warnings.push(Concern::RepeatsShareCache.into());
        }
        Ok(result)
    };
    let Sequence { runs, interrupted, failure } = Sequence::of(&labels, control, run)?;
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
