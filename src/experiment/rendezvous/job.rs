//! The public API of a rendezvous: join the other shards before a run, and gather the results after it.

use std::sync::Arc;
use std::time::Duration;

use super::agreement::{Entry, target_names};
use super::protocol::Participant;
use crate::engine::{Barrier, Control, Event};
use crate::error::{Result, require, usage};
use crate::result::RunResult;
use crate::target::{Deployment, Password, RendezvousStore, Target};
use crate::workload::{Plan, Workload};

/// How many missing shards the failure of a partial result explains.
const MOST_REASONS: usize = 5;

/// Where and how shards meet.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RendezvousOptions {
    /// A standalone Redis that all shards can reach.
    pub redis: Target,
    /// Its password, if the target carries none.
    pub password: Option<Password>,
    /// Tells this job from others that meet there at the same time.
    pub job: Option<String>,
    /// How long to wait for a shard to arrive.
    pub timeout: Duration,
}

impl RendezvousOptions {
    /// How long to wait for a shard, unless [`timeout`](Self::timeout) is changed.
    pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);

    /// Meeting at `redis`, with a minute to arrive.
    pub fn new(redis: Target) -> Self {
        Self { redis, password: None, job: None, timeout: Self::DEFAULT_TIMEOUT }
    }
}

/// This shard's place in a job. Pass it to [`Control::in_step_with`], run, and then [`gather`](Self::gather).
pub struct Rendezvous(Arc<Participant>);

impl Rendezvous {
    /// Meets the other shards, checks that their workloads match, and gives `workload` the seed that all will use.
    /// Shards that do not come in time are left behind, and named in the result.
    ///
    /// # Errors
    /// If the workload is not a shard's, the Redis cannot be reached, the workloads differ, or this shard is late.
    pub fn join(
        options: &RendezvousOptions,
        deployment: &Deployment,
        workload: &mut Workload,
        control: &mut Control<'_>,
    ) -> Result<Self> {
        let shard = workload.shard.clone().ok_or_else(|| {
            usage!("--rendezvous is for shards; add --shard I/N, or start skewer with mpirun or srun")
        })?;
        require!(!options.timeout.is_zero(), "--rendezvous-timeout must be above 0");
        let plan = Plan::new(workload)?;
        deployment.check_for(&plan)?;
        let entry = Entry::new(workload, &shard, &plan, deployment);

        let count = shard.count;
        let job = options.job.clone().unwrap_or_else(|| format!("{count} {:?}", target_names(deployment)));
        let store = RendezvousStore::open(&options.redis, options.password.clone(), deployment)?;
        let mut participant = Participant::new(store, &job, shard.index, count, options.timeout);
        control.emit(Event::Status(&format!("waiting for {count} shards")));
        if let Some(seed) = participant.join(&entry, &|| control.is_stopped())? {
            workload.seed = Some(seed);
        }
        Ok(Self(Arc::new(participant)))
    }

    /// Hands in what became of this shard's run. Shard 0 gets the merged result, and the others `None`. If
    /// shard 0 or the Redis is gone, each gets its own part, as a partial result with a failure.
    ///
    /// # Errors
    /// `outcome`'s own, once shard 0 has been told of it.
    pub fn gather(self, outcome: Result<RunResult>) -> Result<Option<RunResult>> {
        let participant = &self.0;
        if participant.is_leader() {
            let own = outcome?;
            let others = participant.collect_results(own.interrupted);
            return merge(own, others.unwrap_or_else(|error| vec![Err(error.to_string())])).map(Some);
        }
        let sent = participant.send_result(&outcome);
        let own = outcome?;
        match sent {
            Ok(()) => Ok(None),
            Err(error) => merge(own, vec![Err(error.to_string())]).map(Some),
        }
    }
}

/// Merges the results that there are. The reasons for those that are missing become the failure of the whole.
fn merge(own: RunResult, others: Vec<Result<RunResult, String>>) -> Result<RunResult> {
    let mut results = vec![own];
    let mut reasons = Vec::new();
    for other in others {
        match other {
            Ok(result) => results.push(result),
            Err(reason) => reasons.push(reason),
        }
    }
    let mut merged = RunResult::merge(results)?;
    if !reasons.is_empty() {
        let more = if reasons.len() > MOST_REASONS { "; and more" } else { "" };
        reasons.truncate(MOST_REASONS);
        merged.failure =
            Some(format!("the result is partial: {}{more}; check those shards' output", reasons.join("; ")));
    }
    Ok(merged)
}

impl Control<'_> {
    /// Makes a run wait for the other shards after populating, and start together with them.
    #[must_use]
    pub fn in_step_with(self, rendezvous: &Rendezvous) -> Self {
        self.with_barrier(Arc::clone(&rendezvous.0) as Arc<dyn Barrier>)
    }
}
