//! Requests that are due whenever a connection has room.

use std::sync::atomic::Ordering;

use crate::engine::stage::{Stage, Work};
use crate::workload::{Limit, Op, Request, Stream};

/// How many requests a worker claims at once.
const BLOCK_REQUESTS: u64 = 128;

/// Workers claim blocks of the stream as they need them, and so stay at the same place in it.
pub(super) struct ClosedLoopSource {
    pub stream: Stream,
}

impl ClosedLoopSource {
    /// Appends a block of requests. False after the last.
    pub(super) fn draw(&mut self, stage: &Stage, out: &mut Vec<Request>) -> bool {
        // Small blocks for a short run, so that every worker gets some.
        let block = match stage.limit {
            Limit::Requests(requests) => (requests / stage.workers / 8).clamp(1, BLOCK_REQUESTS),
            Limit::DurationNs(_) => BLOCK_REQUESTS,
        };
        let first = stage.unclaimed.fetch_add(block, Ordering::Relaxed);
        self.stream.skip(first - self.stream.index(), stage.limit);
        let has_more = self.stream.draw_many(block, stage.limit, out);
        if matches!(stage.work, Work::Undo(..)) {
            for request in out {
                *request = Request::new(Op::Delete, request.space, request.key);
            }
        }
        has_more
    }
}
