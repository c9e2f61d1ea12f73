//! Requests that are due on a schedule.

use crate::engine::stage::Stage;
use crate::workload::{Limit, Request, ShardPlan, Stream};

/// Few enough that drawing them does not delay a send.
const BATCH_REQUESTS: usize = 8;
/// A backlog of up to this many is counted one by one.
const EXACT_BACKLOG: u64 = 200_000;
/// Any more of it is counted from the rate, and described by this many samples.
const BACKLOG_SAMPLES: u64 = 10_000;

/// Workers take turns at the stream's requests, so that their arrivals together are the one schedule.
#[derive(Clone)]
pub(super) struct OpenLoopSource {
    pub stream: Stream,
    /// The number of this worker's next request.
    next_index: u64,
    /// How many requests of a long backlog one sample stands for.
    requests_per_sample: u64,
}

impl OpenLoopSource {
    pub(super) fn new(stream: Stream, worker: u64) -> Self {
        Self { stream, next_index: worker, requests_per_sample: EXACT_BACKLOG / 1000 }
    }

    /// Appends a few requests. False after the last.
    pub(super) fn draw(&mut self, stage: &Stage, out: &mut Vec<Request>) -> bool {
        (0..BATCH_REQUESTS).all(|_| {
            self.stream.skip(self.next_index - self.stream.index(), stage.limit);
            self.next_index += stage.workers;
            self.stream.draw_within(stage.limit, out)
        })
    }

    /// How many of this worker's requests are due before `time_ns` and have not been drawn.
    pub(super) fn count_due(&self, stage: &Stage, time_ns: u64) -> u64 {
        let mut end_index = stage.due_counter.count_before(time_ns, self.stream.index(), || self.stream.due_counter());
        if let Limit::Requests(requests) = stage.limit {
            end_index = end_index.min(requests);
        }
        let own = end_index.saturating_sub(self.next_index).div_ceil(stage.workers);
        (own as f64 * stage.plan.filtering_shard().map_or(1.0, ShardPlan::share)) as u64
    }

    /// If too many requests are due from `due_ns` to `end_ns` to draw them all, skips some and says how many.
    pub(super) fn skip_backlog(&mut self, stage: &Stage, due_ns: u64, end_ns: u64) -> f64 {
        let mut left = self.stream.expected_between(due_ns, end_ns);
        if let Limit::Requests(requests) = stage.limit {
            left = left.min(requests.saturating_sub(self.next_index) as f64);
        }
        let own_excess = (left as u64 / stage.workers).saturating_sub(EXACT_BACKLOG);
        self.requests_per_sample = self.requests_per_sample.max(own_excess / BACKLOG_SAMPLES);
        let count = own_excess.min(self.requests_per_sample);
        self.stream.skip_approximately(count * stage.workers);
        self.next_index += count * stage.workers;
        count as f64 * stage.plan.filtering_shard().map_or(1.0, ShardPlan::share)
    }
}
