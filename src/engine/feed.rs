//! A worker's share of a stage's requests, drawn a few at a time so that a backlog costs no memory.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::replayed::{Shelf, Slot};
use super::stage::{Stage, Work};
use crate::workload::{DataSet, Limit, Op, Plan, Positions, Request, ShardPlan, Stream, Value};

/// How many requests a worker claims at once in a closed loop.
const BLOCK: u64 = 128;
/// Few enough that drawing them does not delay a send.
const PACED_BATCH: usize = 8;
/// A backlog of up to this many is counted one by one.
const EXACT_BACKLOG: u64 = 200_000;
/// Any more of it is counted from the rate, and described by this many samples.
const BACKLOG_SAMPLES: u64 = 10_000;
/// How far a worker reads on in a trace to count its backlog.
const MOST_BACKLOG_RECORDS: u64 = 10_000_000;
/// How many batches a shard draws in search of a request of its own before it looks at the clock again.
const MOST_EMPTY_BATCHES: usize = 256;

enum Source {
    /// Workers take turns, so that their arrivals together are the one schedule.
    Paced {
        stream: Stream,
        next_index: u64,
    },
    /// Workers claim blocks as they need them, and so stay at the same place in the stream.
    Unpaced(Stream),
    /// Every key once, coldest first.
    Sweep(Op),
    Trace(Box<Shelf>),
}

pub(super) struct Feed {
    stage: Arc<Stage>,
    plan: Arc<Plan>,
    source: Source,
    batch: Vec<Request>,
    cursor: usize,
    is_drawn_out: bool,
}

impl Feed {
    pub(super) fn new(stage: &Arc<Stage>, worker: u64) -> Self {
        let plan = Arc::clone(&stage.plan);
        let source = match (stage.stream.clone(), &stage.work) {
            (Some(stream), _) if stage.is_open_loop => Source::Paced { stream, next_index: worker },
            (Some(stream), _) => Source::Unpaced(stream),
            (None, Work::Undo(stream, _)) => Source::Unpaced(Stream::clone(stream)),
            (None, Work::Replay(replay)) => Source::Trace(Box::new(replay.shelf(worker as usize))),
            (None, Work::Populate) => Source::Sweep(Op::Set),
            (None, _) => Source::Sweep(Op::Delete),
        };
        Self { stage: Arc::clone(stage), plan, source, batch: Vec::new(), cursor: 0, is_drawn_out: false }
    }

    #[inline]
    pub(super) fn peek(&mut self) -> Option<Request> {
        if self.cursor == self.batch.len() {
            self.refill();
        }
        self.batch.get(self.cursor).copied()
    }

    /// Takes the peeked request, as one record for each of its keys.
    #[inline]
    pub(super) fn take(&mut self, op: Op) -> &[Request] {
        let width = if op == Op::MultiGet { self.plan.workload.mget_keys.into() } else { 1 };
        self.cursor += width;
        &self.batch[self.cursor - width..self.cursor]
    }

    /// The requests that have been drawn and not taken, with their data set, if they all have the same one.
    #[inline]
    pub(super) fn plain_batch(&self) -> Option<(&[Request], &DataSet)> {
        let [space] = &self.plan.spaces[..] else { return None };
        (!self.is_trace()).then(|| (&self.batch[self.cursor..], &space.data))
    }

    /// Takes this many single-key requests.
    #[inline]
    pub(super) fn pass(&mut self, count: usize) {
        self.cursor += count;
    }

    pub(super) fn is_exhausted(&mut self) -> bool {
        self.peek().is_none() && self.is_drawn_out
    }

    /// Whether it has nothing to give right now, only because a shard has yet to draw a request of its own.
    pub(super) fn is_searching(&self) -> bool {
        self.cursor == self.batch.len() && !self.is_drawn_out && !self.is_trace()
    }

    /// Where the set orders stand after what this worker has drawn.
    pub(super) fn reached(&self) -> Positions {
        match &self.source {
            Source::Paced { stream, .. } | Source::Unpaced(stream) => stream.reached().clone(),
            Source::Sweep(_) | Source::Trace(_) => Positions::default(),
        }
    }

    /// A shard may keep nothing of what it draws, and may have no key at all.
    #[inline(never)]
    fn refill(&mut self) {
        for _ in 0..MOST_EMPTY_BATCHES {
            self.draw();
            if !self.is_searching() {
                break;
            }
        }
    }

    fn draw(&mut self) {
        let Self { stage, plan, source, batch, cursor, is_drawn_out } = self;
        batch.clear();
        *cursor = 0;
        if *is_drawn_out {
            return;
        }
        *is_drawn_out = !match source {
            Source::Paced { stream, next_index } => (0..PACED_BATCH).all(|_| {
                stream.skip(*next_index - stream.index(), stage.limit);
                *next_index += stage.workers;
                stream.draw_within(stage.limit, batch)
            }),
            Source::Unpaced(stream) => {
                // Small blocks for a short run, so that every worker gets some.
                let block = match stage.limit {
                    Limit::Requests(requests) => (requests / stage.workers / 8).clamp(1, BLOCK),
                    Limit::DurationNs(_) => BLOCK,
                };
                stream.skip(stage.unclaimed.fetch_add(block, Ordering::Relaxed) - stream.index(), stage.limit);
                let has_more = stream.draw_many(block, stage.limit, batch);
                if matches!(stage.work, Work::Undo(..)) {
                    batch
                        .iter_mut()
                        .for_each(|request| *request = Request::new(Op::Delete, request.space, request.key));
                }
                has_more
            }
            Source::Trace(shelf) => shelf.draw(PACED_BATCH, batch),
            Source::Sweep(op) => plan.sweep_block(stage.unclaimed.fetch_add(1, Ordering::Relaxed), *op, batch),
        };
    }

    /// Ends the feed. Reports the requests that were due before `end_ns` and never taken, each with its key and
    /// with how many it stands for.
    pub(super) fn write_off(&mut self, end_ns: u64, mut unsent: impl FnMut(&Request, &[u8], u64)) {
        let mut key = Vec::new();
        let mut longest_leap = EXACT_BACKLOG / 1000;
        // Requests that were passed over, and are counted with the next one that is drawn.
        let mut leapt = 0.0;
        match &mut self.source {
            Source::Paced { stream, .. } => stream.stop_retiring(),
            Source::Trace(shelf) => shelf.waits = true,
            _ => {}
        }
        // A trace can be endless without its time ever passing.
        let mut records_left = if self.is_trace() { MOST_BACKLOG_RECORDS } else { u64::MAX };
        while self.stage.is_open_loop && records_left > 0 {
            records_left -= 1;
            if self.cursor == self.batch.len() {
                self.draw();
            }
            let Some(&request) = self.batch.get(self.cursor) else {
                match &self.source {
                    // A shard found nothing of its own in this stretch of the backlog.
                    Source::Paced { stream, .. } if self.is_searching() && stream.latest_due_ns() < end_ns => {
                        leapt += self.leap(stream.latest_due_ns(), end_ns, &mut longest_leap);
                        continue;
                    }
                    _ => break,
                }
            };
            if request.due_ns >= end_ns {
                break;
            }
            self.take(request.op);
            self.write_key(&request, &mut key);
            self.release(&request);
            if self.cursor == self.batch.len() {
                leapt += self.leap(request.due_ns, end_ns, &mut longest_leap);
            }
            unsent(&request, &key, 1 + leapt as u64);
            leapt = leapt.fract();
        }
        self.cursor = self.batch.len();
        self.is_drawn_out = true;
    }

    /// In a backlog too long to draw, passes over a stretch of this worker's requests and says how many.
    fn leap(&mut self, due_ns: u64, end_ns: u64, longest: &mut u64) -> f64 {
        let Source::Paced { stream, next_index } = &mut self.source else { return 0.0 };
        let mut left = stream.expected_between(due_ns, end_ns);
        if let Limit::Requests(requests) = self.stage.limit {
            left = left.min(requests.saturating_sub(*next_index) as f64);
        }
        let left = (left as u64 / self.stage.workers).saturating_sub(EXACT_BACKLOG);
        *longest = (left / BACKLOG_SAMPLES).max(*longest);
        let count = left.min(*longest);
        stream.leap(count * self.stage.workers);
        *next_index += count * self.stage.workers;
        count as f64 * self.plan.filter().map_or(1.0, ShardPlan::share)
    }

    /// Whether it is a trace, which ends when it ends and keeps each key's requests in order.
    #[inline]
    pub(super) fn is_trace(&self) -> bool {
        matches!(self.source, Source::Trace(_))
    }

    #[inline]
    pub(super) fn traced(&self, request: &Request) -> Option<&Slot> {
        if let Source::Trace(shelf) = &self.source { Some(shelf.slot(request)) } else { None }
    }

    /// Keeps a request's key known for one more `release`.
    pub(super) fn hold(&mut self, request: &Request) {
        if let Source::Trace(shelf) = &mut self.source {
            shelf.hold(request);
        }
    }

    #[inline]
    pub(super) fn release(&mut self, request: &Request) {
        if let Source::Trace(shelf) = &mut self.source {
            shelf.release(request);
        }
    }

    #[inline]
    pub(super) fn write_key(&self, request: &Request, name: &mut Vec<u8>) {
        match self.traced(request) {
            Some(slot) => name.clone_from(&slot.key),
            None => self.plan.data(request).write_key(request.key, name),
        }
    }

    pub(super) fn value(&self, request: &Request) -> Value {
        match self.traced(request) {
            Some(Slot { item, .. }) => Value::new(item.key_hash, item.value_size, self.plan.workload.compressible.0),
            None => self.plan.data(request).value(request.key),
        }
    }

    pub(super) fn ttl_s(&self, request: &Request) -> u32 {
        self.traced(request).map_or_else(|| self.plan.data(request).ttl_s(request.key), |slot| slot.item.ttl_s)
    }
}
