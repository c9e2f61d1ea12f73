//! One worker's figures for one interval.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::operation::{Effect, Place};
use crate::protocol::error_kind;
use crate::result::{ErrorKind, Histogram, OpResult, Tally, Verification, histogram, record};
use crate::workload::{Op, Plan};

const MOST_ERROR_KINDS: usize = 32;
/// A histogram's counter is seldom in the processor's cache, and several are fetched in the time that one takes.
const MOST_HELD_ENDINGS: usize = 32;
const LONGEST_EXAMPLE_BYTES: usize = 200;

/// What became of a request. A multi-get gets the greatest of its parts' outcomes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Outcome {
    Ok,
    Error,
    Unsent,
    Lost,
    Timeout,
}

/// The end of a request. Pipelined requests often end alike, and are then recorded together.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Ending {
    pub due_ns: u64,
    pub sent_ns: u64,
    pub ended_ns: u64,
    pub op: Op,
    pub phase: u8,
    pub outcome: Outcome,
    /// False for a part of a multi-get, which only its server's figures count.
    pub is_whole: bool,
    pub server: Option<u16>,
}

/// Requests, keys found, and keys not found.
#[derive(Debug, Clone, Copy)]
pub(super) struct Amount {
    pub requests: u64,
    pub hits: u64,
    pub misses: u64,
}

impl Amount {
    pub(super) const ONE_REQUEST: Self = Self { requests: 1, hits: 0, misses: 0 };
}

/// The requests that were due and had not ended when an interval closed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Backlog {
    pub requests: u64,
    pub oldest_wait_ns: u64,
}

impl Backlog {
    pub(super) fn add(&mut self, other: Self) {
        self.requests += other.requests;
        self.oldest_wait_ns = self.oldest_wait_ns.max(other.oldest_wait_ns);
    }
}

#[derive(Default)]
pub(crate) struct ServerTally {
    pub tally: Tally,
    pub moved: u64,
    pub asked: u64,
    pub retried: u64,
    pub disconnects: u64,
    pub idle_closes: u64,
    pub port_failures: u64,
    pub down_ns: u64,
    pub incident_ns: u64,
    pub backlog: Backlog,
    /// Requests dropped so that it would not hold back the others.
    pub passed_over: u64,
}

#[derive(Default)]
pub(crate) struct OpTally {
    pub tally: Tally,
    /// Requests that wrote nothing, since a key had changed after they read it.
    pub conflicts: u64,
    pub bytes_sent: u64,
    pub bytes_received: u64,
}

pub(crate) struct Recorder {
    /// By [`Op::index`].
    pub ops: Vec<OpTally>,
    pub phases: Vec<Tally>,
    pub servers: Vec<ServerTally>,
    pub service: Histogram,
    pub send_lag: Histogram,
    pub application: Histogram,
    pub connect: Histogram,
    pub handshake: Histogram,
    pub backlog: Backlog,
    pub errors: BTreeMap<String, ErrorKind>,
    pub verification: Verification,
    pub last_success_ns: u64,
    pub last_due_ns: u64,
    plan: Arc<Plan>,
    /// The latest endings, with neighbours that are alike as one. They are not yet in the figures.
    held: Vec<(Ending, Amount)>,
}

/// The entry at `index`, made if need be.
#[inline]
fn entry<T: Default>(entries: &mut Vec<T>, index: usize) -> &mut T {
    if index >= entries.len() {
        entries.resize_with(index + 1, T::default);
    }
    &mut entries[index]
}

impl Recorder {
    pub(super) fn new(plan: &Arc<Plan>) -> Self {
        Self {
            ops: Vec::new(),
            phases: Vec::new(),
            servers: Vec::new(),
            service: histogram(),
            send_lag: histogram(),
            application: histogram(),
            connect: histogram(),
            handshake: histogram(),
            backlog: Backlog::default(),
            errors: BTreeMap::new(),
            verification: Verification::default(),
            last_success_ns: 0,
            last_due_ns: 0,
            plan: Arc::clone(plan),
            held: Vec::with_capacity(MOST_HELD_ENDINGS),
        }
    }

    pub(super) fn blank(&self) -> Self {
        Self::new(&self.plan)
    }

    #[inline]
    pub(super) fn op(&mut self, op: Op) -> &mut OpTally {
        entry(&mut self.ops, op.index())
    }

    pub(super) fn server(&mut self, index: usize) -> &mut ServerTally {
        entry(&mut self.servers, index)
    }

    #[inline]
    pub(super) fn record(&mut self, ending: Ending, amount: Amount) {
        match self.held.last_mut() {
            Some((held, sum)) if *held == ending => {
                sum.requests += amount.requests;
                sum.hits += amount.hits;
                sum.misses += amount.misses;
            }
            _ => {
                if self.held.len() == MOST_HELD_ENDINGS {
                    self.flush();
                }
                self.held.push((ending, amount));
            }
        }
    }

    #[inline(never)]
    fn flush(&mut self) {
        self.fetch_counters();
        for index in 0..self.held.len() {
            let (ending, amount) = self.held[index];
            self.add(ending, amount);
        }
        self.held.clear();
    }

    /// Reads the counters that the held endings will add to. Nothing waits for these reads, so they overlap.
    #[inline]
    fn fetch_counters(&self) {
        let mut sum = 0_u64;
        for (Ending { due_ns, sent_ns, ended_ns, op, server, .. }, _) in &self.held {
            let latency_ns = ended_ns.saturating_sub(*due_ns);
            let of_op = self.ops.get(op.index()).map_or(0, |op| op.tally.latency.count_at(latency_ns));
            let server = server.and_then(|server| self.servers.get(usize::from(server)));
            let of_server = server.map_or(0, |server| server.tally.latency.count_at(latency_ns));
            sum ^= of_op ^ of_server ^ self.service.count_at(ended_ns.saturating_sub(*sent_ns));
        }
        std::hint::black_box(sum);
    }

    #[inline]
    fn add(&mut self, ending: Ending, amount: Amount) {
        let Ending { due_ns, sent_ns, ended_ns, op, outcome, .. } = ending;
        let count = |tally: &mut Tally, counts_keys: bool| {
            let counts = &mut tally.requests;
            counts.scheduled += amount.requests;
            *match outcome {
                Outcome::Ok => &mut counts.ok,
                Outcome::Error => &mut counts.errors,
                Outcome::Unsent => &mut counts.unsent,
                Outcome::Lost => &mut counts.lost,
                Outcome::Timeout => &mut counts.timeouts,
            } += amount.requests;
            if counts_keys {
                tally.hits += amount.hits;
                tally.misses += amount.misses;
            }
            // Errors are often quick, and would flatter the percentiles.
            if outcome != Outcome::Error {
                record(&mut tally.latency, ended_ns.saturating_sub(due_ns), amount.requests);
            }
        };
        if ending.is_whole {
            count(&mut self.op(op).tally, true);
        }
        let operation = self.plan.operation(op);
        let is_read = operation.reading.counts_in_hit_ratio;
        if operation.is_upkeep() {
            return;
        }
        if let Some(server) = ending.server {
            count(&mut entry(&mut self.servers, server.into()).tally, is_read);
        }
        if !ending.is_whole {
            return;
        }
        if !self.plan.workload.phases.is_empty() {
            count(entry(&mut self.phases, ending.phase.into()), is_read);
        }
        self.last_due_ns = self.last_due_ns.max(due_ns);
        record(&mut self.send_lag, sent_ns.min(ended_ns).saturating_sub(due_ns), amount.requests);
        if !matches!(outcome, Outcome::Error | Outcome::Unsent) {
            record(&mut self.service, ended_ns.saturating_sub(sent_ns), amount.requests);
        }
        if outcome == Outcome::Ok {
            self.last_success_ns = ended_ns;
        }
    }

    pub(super) fn record_error(&mut self, message: &[u8]) {
        self.count_error(error_kind(message), || example(message));
    }

    pub(super) fn count_error(&mut self, kind: &str, example: impl FnOnce() -> String) {
        let kind = if self.errors.len() < MOST_ERROR_KINDS || self.errors.contains_key(kind) { kind } else { "OTHER" };
        match self.errors.get_mut(kind) {
            Some(errors) => errors.count += 1,
            None => drop(self.errors.insert(kind.into(), ErrorKind { count: 1, example: example() })),
        }
    }

    /// All scheduled requests: every operation but upkeep.
    pub(crate) fn total(&self) -> Tally {
        let mut total = Tally::default();
        let mut hits = 0;
        let mut misses = 0;
        let ops = self.plan.operations.iter().zip(&self.ops);
        for (operation, OpTally { tally, .. }) in ops.filter(|(operation, _)| !operation.is_upkeep()) {
            total.add(tally);
            if operation.reading.counts_in_hit_ratio {
                hits += tally.hits;
                misses += tally.misses;
            }
        }
        Tally { hits, misses, ..total }
    }

    /// Each operation by name.
    pub(crate) fn op_results(&self, elapsed_s: f64) -> BTreeMap<String, OpResult> {
        let nothing = Default::default();
        let plan = &self.plan;
        let mut results: BTreeMap<String, OpResult> = BTreeMap::new();
        for (index, operation) in plan.operations.iter().enumerate() {
            let counted = self.ops.get(index).unwrap_or(&nothing);
            let was_asked_for = index == Op::Fill.index() && plan.workload.fill_on_miss;
            if counted.tally.requests.scheduled > 0 || operation.is_always_reported || was_asked_for {
                let is_cas = operation.effect == Effect::CompareAndSwap;
                let result = OpResult {
                    count: counted.tally.requests.ok,
                    traffic: counted.tally.traffic(elapsed_s),
                    conflicts: is_cas.then_some(counted.conflicts),
                    aborted: (!is_cas && operation.has_step(Place::Commit)).then_some(counted.conflicts),
                    bytes_sent: Some(counted.bytes_sent),
                    bytes_received: Some(counted.bytes_received),
                };
                // Each key space can have a fill and an insert of its own, which are reported together.
                results
                    .entry(operation.name.to_string())
                    .and_modify(|own| own.merge(&result, elapsed_s))
                    .or_insert(result);
            }
        }
        results
    }

    /// Moves the other's figures here, and leaves it empty with its memory. `join_down` combines times out of
    /// reach, which overlap between workers and add up between intervals.
    pub(super) fn absorb(&mut self, other: &mut Self, join_down: fn(u64, u64) -> u64) {
        use std::mem::take;
        other.flush();
        for (index, other) in other.ops.iter_mut().enumerate() {
            let own = entry(&mut self.ops, index);
            own.tally.absorb(&mut other.tally);
            own.conflicts += take(&mut other.conflicts);
            own.bytes_sent += take(&mut other.bytes_sent);
            own.bytes_received += take(&mut other.bytes_received);
        }
        for (index, other) in other.phases.iter_mut().enumerate() {
            entry(&mut self.phases, index).absorb(other);
        }
        for (index, other) in other.servers.iter_mut().enumerate() {
            let own = self.server(index);
            own.tally.absorb(&mut other.tally);
            own.moved += take(&mut other.moved);
            own.asked += take(&mut other.asked);
            own.retried += take(&mut other.retried);
            own.disconnects += take(&mut other.disconnects);
            own.passed_over += take(&mut other.passed_over);
            own.down_ns = join_down(own.down_ns, take(&mut other.down_ns));
            own.incident_ns = join_down(own.incident_ns, take(&mut other.incident_ns));
            own.idle_closes += take(&mut other.idle_closes);
            own.port_failures += take(&mut other.port_failures);
            own.backlog.add(take(&mut other.backlog));
        }
        for (own, other) in [
            (&mut self.service, &mut other.service),
            (&mut self.send_lag, &mut other.send_lag),
            (&mut self.application, &mut other.application),
            (&mut self.connect, &mut other.connect),
            (&mut self.handshake, &mut other.handshake),
        ] {
            *own += &*other;
            other.reset();
        }
        self.backlog.add(take(&mut other.backlog));
        ErrorKind::add_all(&mut self.errors, take(&mut other.errors));
        self.verification.add(take(&mut other.verification));
        self.last_success_ns = self.last_success_ns.max(take(&mut other.last_success_ns));
        self.last_due_ns = self.last_due_ns.max(take(&mut other.last_due_ns));
    }
}

/// A server's words, short and printable.
pub(super) fn example(message: &[u8]) -> String {
    let printable = |byte: &u8| if matches!(byte, b' '..=b'~') { char::from(*byte) } else { '?' };
    message.iter().take(LONGEST_EXAMPLE_BYTES).map(printable).collect()
}
