//! Turns a trace's records into requests, and hands each to the worker that owns its key.

use std::ops::Range;
use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use md5::{Digest, Md5};

use super::trace_counters::Counters;
use crate::engine::{EncodedCommand, Pacing, TraceBatch, TraceRequest};
use crate::error::Result;
use crate::operation::Effect;
use crate::protocol::write_resp_command;
use crate::trace::{Record, TraceReader};
use crate::workload::recognize::OWN_PREFIX;
use crate::workload::{LONGEST_MEMCACHED_KEY, Op, Plan, Stream, TracedCommand, hash};

/// After this many requests every worker gets what there is for it, so that none waits for a full batch.
const ROUND_REQUESTS: usize = 2048;
const ROUND_KEY_BYTES: usize = 1 << 20;
/// The size of the buffers that keys share.
const KEY_BUFFER_BYTES: usize = 16 << 10;
const SECOND_NS: u64 = 1_000_000_000;
/// The most requests of one coarse timestamp that are held to be spread over it.
const MOST_HELD: usize = 1 << 18;
const MOST_HELD_KEY_BYTES: usize = 32 << 20;
const RECENT_KEY_SLOTS: u64 = 1 << 20;

/// Remembers recent keys in fixed memory. It forgets, but never claims a key that it has not seen.
#[derive(Default)]
pub(super) struct RecentKeys(Vec<u64>);

impl RecentKeys {
    /// Says whether the key was new to it.
    pub(super) fn insert(&mut self, key_hash: u64) -> bool {
        self.0.resize(RECENT_KEY_SLOTS as usize, 0);
        std::mem::replace(&mut self.0[(key_hash % RECENT_KEY_SLOTS) as usize], key_hash) != key_hash
    }

    fn contains(&self, key_hash: u64) -> bool {
        self.0.get((key_hash % RECENT_KEY_SLOTS) as usize) == Some(&key_hash)
    }
}

/// How a trace becomes requests.
#[derive(Clone)]
pub(super) struct DispatchOptions {
    pub pacing: Pacing,
    /// Divides the trace's times.
    pub speed: f64,
    /// Replaces them.
    pub schedule: Option<Stream>,
    pub most_requests: u64,
    pub prefix: Vec<u8>,
    pub is_memcached: bool,
    /// Whether the servers may hold keys that this replay has not written.
    pub guards_deletes: bool,
    /// Those that are known beforehand. The dispatcher adds the others as it meets them.
    pub counters: Counters,
    /// Says which keys are this shard's.
    pub plan: Arc<Plan>,
}

/// What became of the trace.
#[derive(Default, Clone, Copy)]
pub(super) struct DispatchStats {
    pub records: u64,
    pub last_due_ns: u64,
    /// Whether the trace ended while more was wanted.
    pub has_run_out: bool,
    /// Requests whose keys memcached would not take, and that were sent under a digest instead.
    pub mapped_keys: u64,
    /// Deletes that were sent under skewer's prefix, to spare a key that the replay has not written.
    pub diverted_deletes: u64,
}

/// Copies a key into a buffer that it shares with others.
fn share_key(buffer: &mut BytesMut, key: &[u8]) -> Bytes {
    if buffer.capacity() < key.len() {
        *buffer = BytesMut::with_capacity(key.len().max(KEY_BUFFER_BYTES));
    }
    buffer.extend_from_slice(key);
    buffer.split().freeze()
}

fn suits_memcached(key: &[u8]) -> bool {
    (1..=LONGEST_MEMCACHED_KEY as usize).contains(&key.len()) && key.iter().all(|byte| *byte > b' ' && *byte != 0x7f)
}

/// The records of one timestamp, in a trace whose times are too coarse to send them by.
#[derive(Default)]
struct HeldRecords {
    requests: TraceBatch,
    key_buffer: BytesMut,
    key_bytes: usize,
}

/// `S` takes a round of requests as one batch for each worker, and says whether it wants more.
pub(super) struct TraceDispatcher<S> {
    options: DispatchOptions,
    sink: S,
    /// One of each for each worker.
    batches: Vec<TraceBatch>,
    key_buffers: Vec<BytesMut>,
    round_requests: usize,
    round_key_bytes: usize,
    written: RecentKeys,
    /// Scratch space for a key's name.
    name: Vec<u8>,
    pub stats: DispatchStats,
    is_wanted: bool,
}

impl<S: FnMut(Vec<TraceBatch>) -> bool> TraceDispatcher<S> {
    pub(super) fn new(options: DispatchOptions, workers: usize, sink: S) -> Self {
        Self {
            options,
            sink,
            batches: vec![TraceBatch::new(); workers],
            key_buffers: vec![BytesMut::new(); workers],
            round_requests: 0,
            round_key_bytes: 0,
            written: RecentKeys::default(),
            name: Vec::new(),
            stats: DispatchStats::default(),
            is_wanted: true,
        }
    }

    /// Goes on until the trace ends or the workers do. Whatever came before a bad record is handed on too.
    pub(super) fn dispatch(&mut self, reader: &mut TraceReader) -> Result<()> {
        let spreads = reader.has_times_in_seconds() && self.options.pacing == Pacing::OnTime;
        let mut held = HeldRecords::default();
        // The part of the current timestamp's second that no request has been spread over yet.
        let mut free_ns = 0..SECOND_NS;
        let outcome = loop {
            let Record { time_ns, op, key, value_size, ttl_s, command, .. } = match reader.next_record() {
                Ok(Some(record)) if self.is_wanted && self.stats.records < self.options.most_requests => record,
                outcome => {
                    self.stats.has_run_out = self.is_wanted && outcome.as_ref().is_ok_and(Option::is_none);
                    break outcome.map(drop);
                }
            };
            self.stats.records += 1;
            let key_hash = hash::of_bytes(key);
            self.options.counters.note(op, key_hash);
            let command = command.map(|command| Box::new(self.encode(command)));
            let request = TraceRequest {
                due_ns: time_ns,
                op,
                key: Bytes::new(),
                key_hash,
                value_size,
                is_number: false,
                ttl_s,
                command,
            };
            if !spreads {
                self.send(request, key);
                continue;
            }
            if held.requests.first().is_some_and(|first| first.due_ns != time_ns) {
                // Times with a fraction are closer than a second.
                self.spread(&mut held, free_ns.start..free_ns.end.min(time_ns));
                free_ns = time_ns..time_ns.saturating_add(SECOND_NS);
            } else if held.requests.len() == MOST_HELD || held.key_bytes > MOST_HELD_KEY_BYTES {
                let middle_ns = free_ns.start.midpoint(free_ns.end);
                self.spread(&mut held, free_ns.start..middle_ns);
                free_ns.start = middle_ns;
            }
            held.key_bytes += key.len();
            held.requests.push(TraceRequest { key: share_key(&mut held.key_buffer, key), ..request });
        };
        self.spread(&mut held, free_ns);
        self.end_round();
        outcome
    }

    /// With the prefix before each of its keys.
    fn encode(&mut self, command: &TracedCommand) -> EncodedCommand {
        let prefix = &self.options.prefix;
        let mut words = command.words.clone();
        for index in &command.keys {
            if !command.is_read_only && self.options.guards_deletes {
                self.written.insert(hash::of_bytes(&words[*index]));
            }
            if !words[*index].starts_with(prefix) {
                words[*index].splice(..0, prefix.iter().copied());
            }
        }
        let mut bytes = BytesMut::new();
        write_resp_command(&mut bytes, &words.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let changed = command.keys.iter().filter(|_| !command.is_read_only);
        EncodedCommand { bytes: bytes.into(), changed_keys: changed.map(|index| words[*index].clone()).collect() }
    }

    /// Sends the held requests at even gaps.
    fn spread(&mut self, held: &mut HeldRecords, span_ns: Range<u64>) {
        let gap_ns = span_ns.end.saturating_sub(span_ns.start) as f64 / held.requests.len() as f64;
        for (index, mut request) in held.requests.drain(..).enumerate() {
            request.due_ns = span_ns.start + (index as f64 * gap_ns) as u64;
            let key = std::mem::take(&mut request.key);
            self.send(request, &key);
        }
        held.key_bytes = 0;
    }

    /// Gives a request its due time and the name of its key on the servers, and adds it to its worker's batch.
    fn send(&mut self, mut request: TraceRequest, traced_key: &[u8]) {
        // Every shard reads the whole trace and its times, and keeps its own requests.
        request.due_ns = match (&mut self.options.schedule, self.options.pacing) {
            (Some(schedule), Pacing::OnTime) => schedule.next_due_ns(),
            (None, Pacing::OnTime) => (request.due_ns as f64 / self.options.speed) as u64,
            (_, Pacing::FullSpeed | Pacing::Populating) => 0,
        };
        self.stats.last_due_ns = request.due_ns;
        // A worker goes on sending for a moment after the end, but only what was due before it.
        if self.options.plan.workload.duration.is_some_and(|duration| request.due_ns >= duration.ns()) {
            request.due_ns = request.due_ns.saturating_add(SECOND_NS);
        }
        if self.options.plan.shard.as_ref().is_some_and(|shard| !shard.owns_hash(hash::at(0, request.key_hash))) {
            return;
        }
        self.options.counters.mark_if_counter(&mut request);
        let mut is_diverted = false;
        if self.options.pacing == Pacing::Populating {
            // A string under the name of another type would make its commands fail.
            if !self.written.insert(request.key_hash) || request.command.is_some() {
                return;
            }
            request.op = Op::Set;
        } else if self.options.guards_deletes {
            is_diverted = self.would_delete_foreign_key(&request, traced_key);
        }
        let worker = (request.key_hash % self.batches.len() as u64) as usize;
        request.key = self.name_key(traced_key, is_diverted, worker);
        self.round_requests += 1;
        self.round_key_bytes += request.key.len();
        self.batches[worker].push(request);
        if self.round_requests == ROUND_REQUESTS || self.round_key_bytes > ROUND_KEY_BYTES {
            self.end_round();
        }
    }

    fn would_delete_foreign_key(&mut self, request: &TraceRequest, key: &[u8]) -> bool {
        match self.options.plan.operation(request.op).effect {
            // An add may have met another's key and left it alone. The guard then refuses the delete.
            Effect::Write
            | Effect::Add
            | Effect::Replace
            | Effect::Append
            | Effect::Increment
            | Effect::Touch
            | Effect::CompareAndSwap => {
                self.written.insert(request.key_hash);
                false
            }
            Effect::Remove => !self.written.contains(request.key_hash) && !key.starts_with(OWN_PREFIX),
            _ => false,
        }
    }

    fn name_key(&mut self, key: &[u8], is_diverted: bool, worker: usize) -> Bytes {
        self.stats.diverted_deletes += u64::from(is_diverted);
        let prefix = if is_diverted { OWN_PREFIX } else { &self.options.prefix };
        self.name.clear();
        self.name.extend_from_slice(if key.starts_with(prefix) { b"" } else { prefix });
        self.name.extend_from_slice(key);
        if self.options.is_memcached && !suits_memcached(&self.name) {
            let digest = u128::from_be_bytes(Md5::digest(&self.name).into());
            self.name = [OWN_PREFIX, format!("md5:{digest:032x}").as_bytes()].concat();
            self.stats.mapped_keys += 1;
        }
        share_key(&mut self.key_buffers[worker], &self.name)
    }

    fn end_round(&mut self) {
        let next_batch = |batch: &mut TraceBatch| std::mem::replace(batch, TraceBatch::with_capacity(batch.len()));
        self.is_wanted = self.is_wanted && (self.sink)(self.batches.iter_mut().map(next_batch).collect());
        self.round_requests = 0;
        self.round_key_bytes = 0;
    }
}
