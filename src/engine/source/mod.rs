//! A worker's share of a stage's requests, drawn a few at a time so that a backlog costs no memory.
//!
//! [`Source`] hands them out one by one, and knows each one's key, value and TTL. To add a kind of source, give `Kind`
//! a variant. The compiler does not ask for its rules, which `rules.rs` derives from the stage.
//!
//! | file | its job |
//! |---|---|
//! | `open_loop.rs` | a workload's requests, each due at its time in the schedule |
//! | `closed_loop.rs` | a workload's requests, as fast as they are answered |
//! | `trace.rs` | a trace's requests, which bring their own keys |
//! | `rules.rs` | how each kind wants its requests sent |

mod closed_loop;
mod open_loop;
mod rules;
mod trace;

pub(super) use rules::{ConnectionChoice, DropWhenFull, Due, SendRules};

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::replay::TraceRequest;
use super::stage::{Stage, Work};
use crate::workload::{
    DataSet, Draws, Expected, MadeValue, Op, Plan, Positions, Request, Stream, Value, ValueFormat, hash,
};
use closed_loop::ClosedLoopSource;
use open_loop::OpenLoopSource;
use trace::TraceSource;

/// How far a worker reads on in a trace to count its backlog. A trace can be endless without its time ever passing.
const MOST_BACKLOG_RECORDS: u64 = 10_000_000;
/// How many batches a shard draws in search of a request of its own before it looks at the clock again.
const MOST_EMPTY_BATCHES: usize = 256;
/// How many batches of a backlog are looked at, to tell which servers it is for.
const BACKLOG_SAMPLE_BATCHES: usize = 64;

enum Kind {
    OpenLoop(OpenLoopSource),
    ClosedLoop(ClosedLoopSource),
    /// This operation on every key of the data set, coldest first.
    Sweep(Op),
    Trace(TraceSource),
    /// It gives no requests, since the request loop's clients have their own.
    Clients,
}

/// Why a source has no request to give.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Shortage {
    /// It has given its last.
    Exhausted,
    /// A shard has drawn only other shards' requests so far, and should draw on at once.
    Searching,
    /// The trace's reader is behind.
    AwaitingReader,
    /// Requests come from clients.
    LeftToClients,
}

pub(super) struct Source {
    stage: Arc<Stage>,
    plan: Arc<Plan>,
    kind: Kind,
    /// The latest requests drawn, of which `taken` are gone. A multi-get has an entry for each key.
    batch: Vec<Request>,
    taken: usize,
    has_drawn_last: bool,
}

impl Source {
    pub(super) fn new(stage: &Arc<Stage>, worker: u64) -> Self {
        let stream = stage.stream.clone().map(|stream| stream.sharing(stage.shared_draws.clone()));
        let kind = match (stream, &stage.work) {
            _ if stage.clients().is_some() => Kind::Clients,
            (Some(stream), _) if stage.is_open_loop => Kind::OpenLoop(OpenLoopSource::new(stream, worker)),
            (Some(stream), _) => Kind::ClosedLoop(ClosedLoopSource { stream }),
            (None, Work::Undo(stream, _)) => Kind::ClosedLoop(ClosedLoopSource { stream: Stream::clone(stream) }),
            (None, Work::Replay(replay)) => Kind::Trace(TraceSource::new(replay.take_inbox(worker as usize))),
            (None, Work::Populate) => Kind::Sweep(Op::Set),
            (None, _) => Kind::Sweep(Op::Delete),
        };
        let plan = Arc::clone(&stage.plan);
        Self { stage: Arc::clone(stage), plan, kind, batch: Vec::new(), taken: 0, has_drawn_last: false }
    }

    /// The next request, without taking it. If there is none, [`Self::shortage`] says why.
    #[inline]
    pub(super) fn peek(&mut self) -> Option<Request> {
        if self.taken == self.batch.len() {
            self.refill();
        }
        self.batch.get(self.taken).copied()
    }

    /// Takes this many entries that have been peeked at.
    #[inline]
    pub(super) fn take(&mut self, count: usize) -> &[Request] {
        self.taken += count;
        &self.batch[self.taken - count..self.taken]
    }

    /// The requests that have been drawn and not taken, if one data set names all of their keys.
    #[inline]
    pub(super) fn peek_batch(&self) -> Option<(&[Request], &DataSet)> {
        match (&self.kind, &self.plan.spaces[..]) {
            (Kind::Trace(_), _) => None,
            (_, [space]) => Some((&self.batch[self.taken..], &space.data)),
            _ => None,
        }
    }

    pub(super) fn shortage(&self) -> Shortage {
        match self.kind {
            _ if self.has_drawn_last => Shortage::Exhausted,
            Kind::Trace(_) => Shortage::AwaitingReader,
            Kind::Clients => Shortage::LeftToClients,
            Kind::OpenLoop(_) | Kind::ClosedLoop(_) | Kind::Sweep(_) => Shortage::Searching,
        }
    }

    pub(super) fn is_exhausted(&mut self) -> bool {
        self.peek().is_none() && self.has_drawn_last
    }

    /// Where the keys that come in a fixed order stand after what this worker has drawn.
    pub(super) fn reached(&self) -> Positions {
        match &self.kind {
            Kind::OpenLoop(source) => source.stream.reached().clone(),
            Kind::ClosedLoop(source) => source.stream.reached().clone(),
            Kind::Sweep(_) | Kind::Trace(_) | Kind::Clients => Positions::default(),
        }
    }

    #[inline(never)]
    fn refill(&mut self) {
        for _ in 0..MOST_EMPTY_BATCHES {
            self.draw();
            if !self.batch.is_empty() || self.shortage() != Shortage::Searching {
                break;
            }
        }
    }

    fn draw(&mut self) {
        self.batch.clear();
        self.taken = 0;
        if self.has_drawn_last {
            return;
        }
        let Self { stage, batch, .. } = self;
        let has_more = match &mut self.kind {
            Kind::OpenLoop(source) => source.draw(stage, batch),
            Kind::ClosedLoop(source) => source.draw(stage, batch),
            Kind::Sweep(op) => self.plan.pass_block(stage.unclaimed.fetch_add(1, Ordering::Relaxed), *op, batch),
            Kind::Trace(source) => source.draw(batch),
            Kind::Clients => true,
        };
        self.has_drawn_last = !has_more;
    }

    /// Counts the requests that are due before `time_ns` and have not been taken. The first few of them go to `sample`,
    /// oldest first, as their due time, operation and key.
    pub(super) fn count_due(&mut self, time_ns: u64, mut sample: impl FnMut(u64, Op, &[u8])) -> u64 {
        if !self.stage.is_open_loop || self.peek().is_none_or(|next| next.due_ns >= time_ns) {
            return 0;
        }
        let count = self.sample_due(&self.batch[self.taken..], time_ns, &mut sample);
        if self.has_drawn_last {
            return count;
        }
        let mut upcoming = Vec::new();
        let undrawn = match &mut self.kind {
            Kind::OpenLoop(source) => {
                let undrawn = source.count_due(&self.stage, time_ns);
                if undrawn > 0 {
                    let mut copy = source.clone();
                    copy.stream.stop_retiring();
                    (0..BACKLOG_SAMPLE_BATCHES).all(|_| copy.draw(&self.stage, &mut upcoming));
                }
                undrawn
            }
            Kind::Trace(source) => {
                let due = source.due(time_ns);
                let undrawn = due.len() as u64;
                due.take(8 * BACKLOG_SAMPLE_BATCHES)
                    .for_each(|request| sample(request.due_ns, request.op, &request.key));
                undrawn
            }
            Kind::ClosedLoop(_) | Kind::Sweep(_) | Kind::Clients => 0,
        };
        self.sample_due(&upcoming, time_ns, &mut sample);
        count + undrawn
    }

    /// Passes each scheduled request among `drawn` that is due to `sample`, and counts them.
    fn sample_due(&self, mut drawn: &[Request], time_ns: u64, sample: &mut impl FnMut(u64, Op, &[u8])) -> u64 {
        let mut key = Vec::new();
        let mut count = 0;
        while let Some(request) = drawn.first().filter(|request| request.due_ns < time_ns) {
            if !self.plan.operation(request.op).is_upkeep() {
                self.write_routing_key(request, &mut key);
                sample(request.due_ns, request.op, &key);
                count += 1;
            }
            drawn = &drawn[self.plan.keys_per_request(request.op) as usize..];
        }
        count
    }

    /// Ends the source. Reports the requests that were due before `end_ns` and never taken, each with its key and
    /// with how many it stands for.
    pub(super) fn close(&mut self, end_ns: u64, unsent: impl FnMut(&Request, &[u8], u64)) {
        if self.stage.is_open_loop {
            self.report_backlog(end_ns, unsent);
        }
        self.end();
    }

    /// From now on it has no requests.
    pub(super) fn end(&mut self) {
        self.taken = self.batch.len();
        self.has_drawn_last = true;
    }

    fn report_backlog(&mut self, end_ns: u64, mut unsent: impl FnMut(&Request, &[u8], u64)) {
        let mut most_draws = u64::MAX;
        match &mut self.kind {
            Kind::OpenLoop(source) => source.stream.stop_retiring(),
            Kind::Trace(source) => {
                source.waits_for_reader = true;
                most_draws = MOST_BACKLOG_RECORDS;
            }
            Kind::ClosedLoop(_) | Kind::Sweep(_) | Kind::Clients => {}
        }
        let mut key = Vec::new();
        // Requests that were skipped, and are counted with the next one that is drawn.
        let mut skipped = 0.0;
        for _ in 0..most_draws {
            if self.taken == self.batch.len() {
                self.draw();
            }
            let Some(&request) = self.batch.get(self.taken) else {
                match &mut self.kind {
                    // A shard found nothing of its own in this stretch of the backlog.
                    Kind::OpenLoop(source) if !self.has_drawn_last && source.stream.latest_due_ns() < end_ns => {
                        skipped += source.skip_backlog(&self.stage, source.stream.latest_due_ns(), end_ns);
                        continue;
                    }
                    _ => break,
                }
            };
            if request.due_ns >= end_ns {
                break;
            }
            self.take(self.plan.keys_per_request(request.op) as usize);
            self.write_routing_key(&request, &mut key);
            self.release(&request);
            if let Kind::OpenLoop(source) = &mut self.kind
                && self.taken == self.batch.len()
            {
                skipped += source.skip_backlog(&self.stage, request.due_ns, end_ns);
            }
            unsent(&request, &key, 1 + skipped as u64);
            skipped = skipped.fract();
        }
    }

    #[inline]
    fn traced(&self, request: &Request) -> Option<&TraceRequest> {
        if let Kind::Trace(source) = &self.kind { Some(source.get(request)) } else { None }
    }

    /// The bytes of a request that is replayed as it is.
    pub(super) fn traced_command(&self, request: &Request) -> &[u8] {
        self.traced(request).and_then(|traced| traced.command.as_deref()).map_or(&[], |command| &command.bytes)
    }

    /// Keeps a request's key known for one more [`Self::release`].
    pub(super) fn hold(&mut self, request: &Request) {
        if let Kind::Trace(source) = &mut self.kind {
            source.hold(request);
        }
    }

    /// Says that a request has ended, so its key is no longer needed.
    #[inline]
    pub(super) fn release(&mut self, request: &Request) {
        if let Kind::Trace(source) = &mut self.kind {
            source.release(request);
        }
    }

    #[inline]
    pub(super) fn write_key(&self, request: &Request, name: &mut Vec<u8>) {
        match self.traced(request) {
            Some(traced) => traced.key[..].clone_into(name),
            None => self.plan.data(request).write_key(request.key, name),
        }
    }

    /// A number that is the same for all requests of one key.
    pub(super) fn key_hash(&self, request: &Request) -> u64 {
        self.traced(request).map_or_else(|| hash::at(0, request.key), |traced| traced.key_hash)
    }

    #[inline]
    pub(super) fn value(&self, request: &Request) -> Value<'_> {
        let Some(traced) = self.traced(request) else { return self.plan.value(request) };
        let workload = &self.plan.workload;
        let format = if traced.is_number { ValueFormat::Number } else { workload.value_format.unwrap_or_default() };
        Value::Made(MadeValue::new(traced.key_hash, traced.value_size, workload.compressible.0, format))
    }

    /// What the mix can have made of the request's value.
    pub(super) fn expected(&self, request: &Request) -> Expected {
        self.plan.spaces[usize::from(request.space)].expected
    }

    /// Replaces `name` with the key that decides the request's server. For `{key:new}`, any key stands in.
    fn write_routing_key(&self, request: &Request, name: &mut Vec<u8>) {
        self.write_key(request, name);
        if let Some(argument) = self.plan.operation(request.op).routing_argument() {
            Draws::new(&self.plan, request, &name.clone(), &[]).render(argument, name);
        }
    }

    pub(super) fn ttl_s(&self, request: &Request) -> u32 {
        self.traced(request).map_or_else(|| self.plan.ttl_s(request), |traced| traced.ttl_s)
    }
}
