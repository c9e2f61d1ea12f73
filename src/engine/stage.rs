//! A stage is one use of the request loop, such as populating or measuring: what to send, how deep, and for how long.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::machine::thread_count;
use super::rate_limit::Limiter;
use super::replay::{Pacing, Replay};
use crate::target::Populating;
use crate::workload::{ClientPlan, Limit, Plan, Positions, SharedDraws, SharedDueCounter, Stream};

/// Bounds the memory of an open loop whose server has stalled.
const MOST_IN_FLIGHT_PER_SERVER: u64 = 65_536;
/// Few deep connections are as fast as many, and keep keys closer to their order.
const SWEEP_CONNECTIONS_PER_WORKER: usize = 4;
const SWEEP_PIPELINE: u64 = 256;
/// Each key keeps to one connection, so at depth 1 a repeated key would stall all others.
pub(crate) const REPLAY_PIPELINE: u64 = 16;

pub(crate) fn populating_connections(plan: &Plan) -> Populating {
    let populating = if plan.workload.populate { thread_count(plan) * SWEEP_CONNECTIONS_PER_WORKER as u64 } else { 0 };
    Populating { share: (populating as f64 / plan.workload.connections.0 as f64).min(1.0), pipeline: SWEEP_PIPELINE }
}

#[derive(Clone)]
pub(crate) enum Work {
    /// Writes every key of the data set. A stage that goes through keys like this is a sweep.
    Populate,
    /// Removes every key of the data set.
    Clean,
    /// Removes the keys of this many requests of a stream, for a key space too large to sweep.
    Undo(Box<Stream>, u64),
    Warmup,
    Measure,
    Replay(Arc<Replay>),
}

/// Shared by the workers while they run it.
pub(crate) struct Stage {
    pub plan: Arc<Plan>,
    pub work: Work,
    /// The traffic that it sends, unless it is a sweep or a replay.
    pub stream: Option<Stream>,
    /// What its workers draw once for all.
    pub shared_draws: Option<SharedDraws>,
    pub due_counter: SharedDueCounter,
    pub limit: Limit,
    pub is_open_loop: bool,
    pub pipeline: usize,
    /// The most keys in one request. Queues are bounded by keys.
    pub keys_per_request: usize,
    pub connections_per_worker: usize,
    pub interval_ns: u64,
    pub timeout_ns: u64,
    pub workers: u64,
    /// For `--max-rate`.
    pub limiter: Option<Arc<Limiter>>,
    /// The number of the next request or block that no worker has claimed.
    pub unclaimed: AtomicU64,
    pub is_stopped: AtomicBool,
}

impl Stage {
    /// `positions` is where earlier stages have left the keys that come in a fixed order.
    pub(super) fn new(plan: &Arc<Plan>, work: Work, workers: u64, positions: &Positions) -> Self {
        let stream = match work {
            Work::Warmup => Some(Stream::warmup(plan).continuing_from(positions)),
            Work::Measure => Some(Stream::measured(plan).continuing_from(positions)),
            _ => None,
        };
        let workload = &plan.workload;
        let is_sweep = work.is_sweep();
        let is_open_loop = match &work {
            Work::Replay(replay) => replay.pacing == Pacing::OnTime,
            _ => plan.is_open_loop() && !is_sweep,
        };
        let keys_per_request = if is_sweep { 1 } else { plan.widest_request() };
        let pipeline = match workload.pipeline {
            _ if is_sweep => SWEEP_PIPELINE,
            Some(depth) => depth.0,
            None if is_open_loop => (MOST_IN_FLIGHT_PER_SERVER / workload.connections.0 / keys_per_request).max(16),
            None if matches!(work, Work::Replay(_)) => REPLAY_PIPELINE,
            None => 1,
        };
        Self {
            limit: match work {
                Work::Populate | Work::Clean => Limit::Requests(plan.swept_keys()),
                Work::Undo(_, requests) => Limit::Requests(requests),
                Work::Warmup => Limit::DurationNs(workload.warmup.ns()),
                Work::Measure => stream.as_ref().map_or(plan.limit, Stream::limit_keeping_total),
                // The trace's reader does any counting.
                Work::Replay(_) => {
                    workload.duration.filter(|_| !is_sweep).map_or(Limit::Requests(u64::MAX), |_| plan.limit)
                }
            },
            shared_draws: stream.as_ref().and_then(|stream| stream.draws_to_share(workers)),
            due_counter: SharedDueCounter::default(),
            is_open_loop,
            pipeline: pipeline as usize,
            keys_per_request: keys_per_request as usize,
            connections_per_worker: if is_sweep { SWEEP_CONNECTIONS_PER_WORKER } else { usize::MAX },
            interval_ns: if is_sweep { 100_000_000 } else { workload.interval.ns() },
            timeout_ns: workload.timeout.ns(),
            workers,
            limiter: workload
                .max_rate
                .map(|rate| Arc::new(Limiter::new(rate.0 * plan.shard.as_ref().map_or(1.0, |shard| shard.share())))),
            unclaimed: AtomicU64::new(0),
            is_stopped: AtomicBool::new(false),
            plan: Arc::clone(plan),
            work,
            stream,
        }
    }

    /// Makes the pipelines shallower, and if that is not enough uses fewer connections.
    pub(super) fn limit_keys_in_flight(&mut self, most_keys: u64) {
        if self.work.is_sweep() {
            return;
        }
        let most_requests = most_keys / self.keys_per_request as u64;
        let connections = self.plan.workload.connections.0;
        self.pipeline = (self.pipeline as u64).min(most_requests / connections).max(1) as usize;
        if most_requests < connections && self.clients().is_none() {
            self.connections_per_worker = (most_requests / self.workers).max(1) as usize;
        }
    }

    /// Present if each connection has requests of its own in this stage.
    pub(super) fn clients(&self) -> Option<&Arc<ClientPlan>> {
        self.plan.clients.as_ref().filter(|_| matches!(self.work, Work::Warmup | Work::Measure))
    }

    /// How many requests it has, if that is known.
    pub(crate) fn requests(&self) -> Option<u64> {
        match self.limit {
            Limit::Requests(requests) if requests < u64::MAX => Some(requests),
            _ => None,
        }
    }

    pub(crate) fn duration_ns(&self) -> Option<u64> {
        match self.limit {
            Limit::DurationNs(duration_ns) => Some(duration_ns),
            Limit::Requests(_) => None,
        }
    }
}

impl Work {
    pub(super) fn only_removes(&self) -> bool {
        matches!(self, Self::Clean | Self::Undo(..))
    }

    /// A sweep must reach every key, so its first failure ends it.
    pub(super) fn is_sweep(&self) -> bool {
        match self {
            Self::Populate | Self::Clean | Self::Undo(..) => true,
            Self::Warmup | Self::Measure => false,
            Self::Replay(replay) => replay.pacing == Pacing::Populating,
        }
    }
}
