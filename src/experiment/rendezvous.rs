//! Shards as one job: they agree on a seed, start together, and hand in their results.

use std::sync::Arc;
use std::time::Duration;

use serde_json::json;

use super::meeting::{Entry, Meeting, to_json};
use crate::engine::{Barrier, Control, Event};
use crate::error::{Error, Result, failed, require, usage};
use crate::result::RunResult;
use crate::target::{Deployment, Password, RendezvousStore, Target};
use crate::workload::{Plan, Shard, Workload, hash};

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
    /// Meeting at `redis`, with a minute to arrive.
    pub fn new(redis: Target) -> Self {
        Self { redis, password: None, job: None, timeout: Duration::from_secs(60) }
    }
}

/// This shard's place in a job. Pass it to [`Control::in_step_with`], run, and then [`gather`](Self::gather).
pub struct Rendezvous(Arc<Meeting>);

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
        let Shard { index, count, weights, replicated, .. } = workload.shard.clone().ok_or_else(|| {
            usage!("--rendezvous is for shards; add --shard I/N, or start skewer with mpirun or srun")
        })?;
        require!(!options.timeout.is_zero(), "--rendezvous-timeout must be above 0");
        let plan = Plan::new(workload)?;
        deployment.check_for(&plan)?;
        let targets: Vec<String> = deployment.targets.iter().map(Target::to_string).collect();
        let mut settings = workload.to_fields();
        settings.retain(|field, _| !["threads", "connections"].contains(&field.as_str()));
        let partition = format!("{:016x}", plan.shard.as_ref().map_or(0, |part| part.digest()));
        let layout = json!({
            "targets": targets, "flush": deployment.flush,
            "shards": count, "weights": weights, "replicated": replicated, "partition": partition,
        });
        settings.extend(layout.as_object().cloned().unwrap_or_default());
        let entry = Entry { token: format!("{:016x}", rand::random::<u64>()), seed: workload.seed, settings };

        let job = options.job.clone().unwrap_or_else(|| format!("{count} {targets:?}"));
        let mut meeting = Meeting {
            board: RendezvousStore::open(&options.redis, options.password.clone(), deployment)?,
            prefix: format!("skewer:rendezvous:{:016x}", hash::of_bytes(job.as_bytes())),
            index: index.into(),
            minutes: None,
            tokens: vec![None; count.into()],
            timeout: options.timeout,
        };
        control.emit(Event::Status(&format!("waiting for {count} shards")));
        let is_stopped = || control.is_stopped();
        meeting.take_lease(&entry.token, &is_stopped)?;
        meeting.tokens[meeting.index] = Some(entry.token.clone());
        match if index == 0 { Some(meeting.host(&entry, &is_stopped)?) } else { meeting.attend(&entry, &is_stopped)? } {
            Some(Err(mismatch)) => return Err(Error::Usage(mismatch)),
            Some(Ok((_, tokens))) if tokens.get(meeting.index) != Some(&Some(entry.token)) => {
                return Err(failed!("shard {index} came after the others had gone on; raise --rendezvous-timeout"));
            }
            Some(Ok((seed, tokens))) => (workload.seed, meeting.tokens) = (Some(seed), tokens),
            None => meeting.minutes = None,
        }
        Ok(Self(Arc::new(meeting)))
    }

    /// Hands in what became of this shard's run. Shard 0 gets the merged result, and the others `None`. If
    /// shard 0 or the Redis is gone, each gets its own part, as a partial result with a failure.
    ///
    /// # Errors
    /// `outcome`'s own, once shard 0 has been told of it.
    pub fn gather(self, outcome: Result<RunResult>) -> Result<Option<RunResult>> {
        let meeting = &self.0;
        let hand_in = || {
            meeting.say(&format!("result:{}", meeting.index), &to_json(&outcome.as_ref().map_err(ToString::to_string)))
        };
        // Shard 0 waits for every shard that lives, so if it is there now it will take this result.
        let others = match meeting.index {
            0 => outcome.as_ref().map_or(Ok(Vec::new()), |own| meeting.collect(own.interrupted)),
            _ => meeting.check_host().and_then(|()| hand_in()).map(|()| Vec::new()),
        };
        let mut results = vec![outcome?];
        if meeting.index > 0 && others.is_ok() {
            return Ok(None);
        }
        let mut reasons = Vec::new();
        for other in others.unwrap_or_else(|error| vec![Err(error.to_string())]) {
            other.map_or_else(|reason| reasons.push(reason), |result| results.push(result));
        }
        let mut merged = RunResult::merge(results)?;
        if !reasons.is_empty() {
            let more = if reasons.len() > 5 { "; and more" } else { "" };
            reasons.truncate(5);
            merged.failure =
                Some(format!("the result is partial: {}{more}; check those shards' output", reasons.join("; ")));
        }
        Ok(Some(merged))
    }
}

impl Control<'_> {
    /// Makes a run wait for the other shards after populating, and start together with them.
    #[must_use]
    pub fn in_step_with(self, rendezvous: &Rendezvous) -> Self {
        self.behind(Arc::clone(&rendezvous.0) as Arc<dyn Barrier>)
    }
}
