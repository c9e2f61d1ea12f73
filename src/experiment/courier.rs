//! Reads a trace on a thread of its own, and carries each request to the worker that owns its key.

use std::sync::Arc;

use md5::{Digest, Md5};

use crate::engine::{Item, Pacing, Parcel};
use crate::error::Result;
use crate::trace::TraceReader;
use crate::workload::recognize::OWN_PREFIX;
use crate::workload::{LONGEST_MEMCACHED_KEY, Op, Plan, Stream, hash};

/// After this many requests every worker gets what there is for it, so that none waits for a full parcel.
const ROUND_REQUESTS: usize = 2048;
const ROUND_KEY_BYTES: usize = 1 << 20;
const SECOND_NS: u64 = 1_000_000_000;
/// The most requests of one coarse timestamp that are held to be spread over it.
const MOST_HELD: usize = 1 << 18;
const MOST_HELD_KEY_BYTES: usize = 32 << 20;
const MEMORY_SLOTS: u64 = 1 << 20;

/// Remembers recent keys in fixed memory. It forgets, but never claims a key that it has not seen.
#[derive(Default)]
pub(super) struct KeyMemory(Vec<u64>);

impl KeyMemory {
    /// Whether the key is new to it. From now on it is not.
    pub(super) fn learn(&mut self, key_hash: u64) -> bool {
        std::mem::replace(self.slot(key_hash), key_hash) != key_hash
    }

    fn slot(&mut self, key_hash: u64) -> &mut u64 {
        self.0.resize(MEMORY_SLOTS as usize, 0);
        &mut self.0[(key_hash % MEMORY_SLOTS) as usize]
    }
}

/// How a trace becomes requests.
#[derive(Clone)]
pub(super) struct Route {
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
    /// Says which keys are this shard's.
    pub plan: Arc<Plan>,
}

/// What became of the trace.
#[derive(Default, Clone, Copy)]
pub(super) struct Receipt {
    pub records: u64,
    pub last_due_ns: u64,
    pub mapped_keys: u64,
    pub diverted_deletes: u64,
}

/// `S` takes each worker's parcel of a round, and says whether it wants more.
pub(super) struct Courier<S> {
    route: Route,
    sink: S,
    parcels: Vec<Parcel>,
    /// Requests and key bytes in this round.
    round: (usize, usize),
    written: KeyMemory,
    key: Vec<u8>,
    pub receipt: Receipt,
    is_unwanted: bool,
}

impl<S: FnMut(Vec<Parcel>) -> bool> Courier<S> {
    pub(super) fn new(route: Route, workers: usize, sink: S) -> Self {
        let parcels = (0..workers).map(|_| Parcel::default()).collect();
        Self {
            route,
            sink,
            parcels,
            round: (0, 0),
            written: KeyMemory::default(),
            key: Vec::new(),
            receipt: Receipt::default(),
            is_unwanted: false,
        }
    }

    /// Delivers until the trace ends or the workers do. Whatever came before a bad record is delivered too.
    pub(super) fn deliver(&mut self, reader: &mut TraceReader) -> Result<()> {
        let spreads = reader.is_coarse() && self.route.pacing == Pacing::OnTime;
        // The requests of the current timestamp, and the part of its second that is still free.
        let mut held = Parcel::default();
        let mut free_ns = 0..SECOND_NS;
        let outcome = loop {
            let record = match reader.next_record() {
                Ok(Some(record)) if !self.is_unwanted && self.receipt.records < self.route.most_requests => record,
                outcome => break outcome.map(drop),
            };
            self.receipt.records += 1;
            let item = Item {
                due_ns: record.time_ns,
                op: record.op,
                key_hash: 0,
                value_size: record.value_size,
                ttl_s: record.ttl_s,
            };
            if !spreads {
                self.send(item, record.key);
                continue;
            }
            if held.items.first().is_some_and(|(first, _)| first.due_ns != item.due_ns) {
                // Times with a fraction are closer than a second.
                self.spread(&mut held, free_ns.start, free_ns.end.min(item.due_ns));
                free_ns = item.due_ns..item.due_ns.saturating_add(SECOND_NS);
            } else if held.items.len() == MOST_HELD || held.keys.len() > MOST_HELD_KEY_BYTES {
                let middle_ns = free_ns.start.midpoint(free_ns.end);
                self.spread(&mut held, std::mem::replace(&mut free_ns.start, middle_ns), middle_ns);
            }
            held.push(item, record.key);
        };
        self.spread(&mut held, free_ns.start, free_ns.end);
        self.end_round();
        outcome
    }

    fn spread(&mut self, held: &mut Parcel, start_ns: u64, end_ns: u64) {
        let gap_ns = end_ns.saturating_sub(start_ns) as f64 / held.items.len() as f64;
        for (index, (item, key)) in held.iter().enumerate() {
            self.send(Item { due_ns: start_ns + (index as f64 * gap_ns) as u64, ..item }, key);
        }
        held.items.clear();
        held.keys.clear();
    }

    fn send(&mut self, mut item: Item, key: &[u8]) {
        item.key_hash = hash::of_bytes(key);
        // Every shard reads the whole trace and its times, and keeps its own.
        item.due_ns = match (&mut self.route.schedule, self.route.pacing) {
            (Some(schedule), Pacing::OnTime) => schedule.next_due_ns(),
            (None, Pacing::OnTime) => (item.due_ns as f64 / self.route.speed) as u64,
            _ => 0,
        };
        self.receipt.last_due_ns = item.due_ns;
        if self.route.plan.shard.as_ref().is_some_and(|part| !part.owns_hash(hash::at(0, item.key_hash))) {
            return;
        }
        let is_diverted = match self.route.pacing {
            Pacing::Populating if !self.written.learn(item.key_hash) => return,
            Pacing::Populating => {
                item.op = Op::Set;
                false
            }
            _ => self.route.guards_deletes && self.would_delete_a_strangers_key(&item, key),
        };
        self.name(key, is_diverted);
        let worker = (item.key_hash % self.parcels.len() as u64) as usize;
        self.parcels[worker].push(item, &self.key);
        self.round = (self.round.0 + 1, self.round.1 + self.key.len());
        if self.round.0 == ROUND_REQUESTS || self.round.1 > ROUND_KEY_BYTES {
            self.end_round();
        }
    }

    fn would_delete_a_strangers_key(&mut self, item: &Item, key: &[u8]) -> bool {
        let remembered = self.written.slot(item.key_hash);
        if item.op == Op::Set {
            *remembered = item.key_hash;
        }
        item.op == Op::Delete && *remembered != item.key_hash && !key.starts_with(OWN_PREFIX)
    }

    /// Leaves the name to send in `self.key`.
    fn name(&mut self, key: &[u8], is_diverted: bool) {
        let prefix = if is_diverted { OWN_PREFIX } else { &self.route.prefix };
        self.key.clear();
        self.key.extend_from_slice(if key.starts_with(prefix) { b"" } else { prefix });
        self.key.extend_from_slice(key);
        self.receipt.diverted_deletes += u64::from(is_diverted);
        let suits_memcached = |key: &[u8]| {
            (1..=LONGEST_MEMCACHED_KEY as usize).contains(&key.len())
                && key.iter().all(|byte| *byte > b' ' && *byte != 0x7f)
        };
        if self.route.is_memcached && !suits_memcached(&self.key) {
            let digest = u128::from_be_bytes(Md5::digest(&self.key).into());
            self.key = [OWN_PREFIX, format!("md5:{digest:032x}").as_bytes()].concat();
            self.receipt.mapped_keys += 1;
        }
    }

    fn end_round(&mut self) {
        self.is_unwanted = self.is_unwanted || !(self.sink)(self.parcels.iter_mut().map(std::mem::take).collect());
        self.round = (0, 0);
    }
}
