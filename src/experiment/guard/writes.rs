//! What a command will write, as a sample of its keys.

use std::sync::Arc;

use foldhash::HashMap;

use crate::error::Result;
use crate::operation::{Effect, Template};
use crate::workload::{Draws, Limit, Op, Plan, Positions, Request, Storing, Stream, hash};

/// Enough for the mean of sizes with a long tail to be within about 1%.
const MOST_SAMPLED_KEYS: usize = 100_000;
/// At most this many requests are drawn. The keys of a longer run are extrapolated from them.
const MOST_DRAWN_REQUESTS: u64 = 2_000_000;
/// A closed loop's rate is not known beforehand. These are assumed at a pipeline of 1: for a connection, and for all.
const ASSUMED_RATE_PER_CONNECTION: f64 = 20_000.0;
const ASSUMED_RATE: f64 = 100_000.0;
const MOST_ASSUMED_RATE: f64 = 1_000_000.0;
/// The least that an element of a collection takes besides its bytes. Large collections take more.
const ELEMENT_OVERHEAD_BYTES: usize = 2;

pub(super) struct SampledKey {
    pub key: Vec<u8>,
    pub value_len: u32,
    pub expires: bool,
}

/// Says what a key of the data set takes.
struct Sizer<'a> {
    plan: &'a Plan,
    /// For each space, how it stores a key.
    storing: Vec<Storing>,
}

impl<'a> Sizer<'a> {
    fn new(plan: &'a Plan) -> Result<Self> {
        let storing = plan.spaces.iter().map(|space| Storing::new(space, &plan.workload.context.servers.commands));
        Ok(Self { plan, storing: storing.collect::<Result<_>>()? })
    }

    /// All that `--populate-with` stores for a key counts as the value of the first key that it creates.
    fn sample(&self, request: &Request) -> SampledKey {
        let data = self.plan.data(request);
        let key = self.plan.key_name(request);
        let expires = data.ttl_s(request.key) > 0;
        let storing = &self.storing[usize::from(request.space)];
        let Some(name) = storing.templates().flat_map(Template::created_keys).next() else {
            return SampledKey { key, value_len: data.value_len(request.key), expires };
        };
        let draws = Draws::of_item(self.plan, request, &key);
        let stored = storing
            .templates()
            .filter(|template| !template.facts.created.is_empty())
            .flat_map(|template| &template.arguments[2..]);
        let bytes: usize = stored.map(|argument| draws.len_of(argument) + ELEMENT_OVERHEAD_BYTES).sum();
        SampledKey { key: draws.rendered(name), value_len: bytes.min(u32::MAX as usize) as u32, expires }
    }
}

#[derive(Default)]
pub(super) struct Writes {
    pub sample: Vec<SampledKey>,
    /// How many keys each item of the sample stands for.
    pub weight: f64,
    /// Whether every one of them must be stored.
    pub populates: bool,
    /// Whether it may well be more: the speed was assumed, or a custom command or a pipe brings the writes.
    pub is_open_ended: bool,
}

impl Writes {
    pub(super) fn of_data_set(plan: &Plan, populates: bool) -> Result<Self> {
        let sizer = Sizer::new(plan)?;
        let keys = plan.swept_keys();
        let stride = keys.div_ceil(MOST_SAMPLED_KEYS as u64).max(1);
        let mut requests = Vec::new();
        let mut block = 0;
        while plan.sweep_block(block, Op::Set, &mut requests) {
            block += stride;
        }
        let weight = keys as f64 / requests.len().max(1) as f64;
        let is_written = |request: &&Request| !populates || !plan.spaces[usize::from(request.space)].has_existing_keys;
        let sample = requests.iter().filter(is_written).map(|request| sizer.sample(request)).collect();
        Ok(Self { weight, sample, populates, ..Self::default() })
    }

    /// The keys that the warm-up and the measured phase store, when nothing is populated.
    pub(super) fn of_traffic(plan: &Arc<Plan>) -> Result<Self> {
        let sizer = Sizer::new(plan)?;
        let requests = expected_requests(plan);
        let drawn = (requests as u64).min(MOST_DRAWN_REQUESTS / plan.widest_request());
        let mut stream = Stream::measured(plan);
        let mut sampler = Sampler::default();
        let mut batch = Vec::new();
        let mut keys_half_way = 0.0;
        while stream.draw_within(Limit::Requests(drawn), &mut batch) {
            for request in batch.drain(..) {
                let key_hash = hash::at(request.space.into(), request.key);
                let operation = plan.operation(request.op);
                if operation.effect == Effect::Remove {
                    sampler.remove(key_hash);
                } else if operation.effect.may_create_key()
                    || (operation.reading.is_filled && plan.workload.fill_on_miss)
                {
                    sampler.store_if_new(key_hash, || sizer.sample(&request));
                }
            }
            if stream.index() == drawn / 2 {
                keys_half_way = sampler.keys();
            }
        }
        // Distinct keys grow as a power of the requests. The growth over the second half gives the exponent.
        let keys_drawn = sampler.keys().max(1.0);
        let power = (keys_drawn / keys_half_way.max(1.0)).log2().clamp(0.0, 1.0);
        let most_keys = if plan.adds_keys() { f64::INFINITY } else { plan.key_count() as f64 };
        let keys = (keys_drawn * (requests / drawn.max(1) as f64).max(1.0).powf(power)).min(most_keys);
        let mut writes = sampler.finish(keys / keys_drawn);
        writes.is_open_ended = !plan.is_open_loop() && plan.workload.requests.is_none();
        Ok(writes)
    }
}

/// For each key space, how many keys beyond its data set a run may come to insert. It errs on the high side.
pub(in crate::experiment) fn expected_inserts(plan: &Plan, earlier: &Positions) -> Vec<u64> {
    let requests = total_requests(plan).0 * plan.workload.shard.as_ref().map_or(1.0, |shard| shard.count.into());
    let of_space = |space: usize| {
        let share = plan.new_key_share(space);
        earlier.inserted(space) + if share > 0.0 { (2.0 * share * requests).min(1e12) as u64 + 100 } else { 0 }
    };
    (0..plan.spaces.len()).map(of_space).collect()
}

/// How many requests the warm-up and the measured phase send, and how many a second.
fn total_requests(plan: &Plan) -> (f64, f64) {
    let workload = &plan.workload;
    let unpipelined_rate = (ASSUMED_RATE_PER_CONNECTION * workload.connections.0 as f64).min(ASSUMED_RATE);
    let assumed_rate =
        (unpipelined_rate * workload.pipeline.map_or(1.0, |depth| depth.0 as f64)).min(MOST_ASSUMED_RATE);
    let rate = plan.mean_rate(plan.limit.end_ns().min(1 << 60)).unwrap_or(assumed_rate);
    let rate = workload.max_rate.map_or(rate, |ceiling| rate.min(ceiling.0));
    let measured = match plan.limit {
        Limit::Requests(requests) => requests as f64,
        Limit::DurationNs(ns) => rate * ns as f64 / 1e9,
    };
    (measured + rate * workload.warmup.0.as_secs_f64(), rate)
}

/// How many of those are sent before the keys of the first have expired.
fn expected_requests(plan: &Plan) -> f64 {
    let (requests, rate) = total_requests(plan);
    let always_expires = plan.sampled_ttls_s().all(|ttl_s| ttl_s > 0);
    // Servers take a moment to notice that a key has expired.
    if always_expires { requests.min(rate * (f64::from(plan.longest_ttl_s()) + 1.0)) } else { requests }
}

/// Samples the keys that a stream stores: all at first, and once they are many, those whose hash ends in
/// `zero_bits` zeros.
#[derive(Default)]
pub(super) struct Sampler {
    items: HashMap<u64, SampledKey>,
    zero_bits: u32,
    /// The most keys that were stored at any one time.
    most_keys: f64,
}

impl Sampler {
    /// A key that is stored with several sizes counts with the largest.
    pub(super) fn store(&mut self, key: &[u8], value_len: u32, expires: bool) {
        let key_hash = hash::of_bytes(key);
        self.store_if_new(key_hash, || SampledKey { key: key.into(), value_len, expires });
        if let Some(item) = self.items.get_mut(&key_hash) {
            item.value_len = item.value_len.max(value_len);
        }
    }

    fn store_if_new(&mut self, key_hash: u64, item: impl FnOnce() -> SampledKey) {
        if key_hash.trailing_zeros() < self.zero_bits {
            return;
        }
        self.items.entry(key_hash).or_insert_with(item);
        if self.items.len() > MOST_SAMPLED_KEYS {
            self.zero_bits += 1;
            self.items.retain(|key_hash, _| key_hash.trailing_zeros() >= self.zero_bits);
        }
        self.most_keys = self.most_keys.max(self.items.len() as f64 * f64::from(self.zero_bits).exp2());
    }

    /// The last keys stay, so that there is a sample of sizes even if all are deleted in the end.
    fn remove(&mut self, key_hash: u64) {
        if self.items.len() > 100 {
            self.items.remove(&key_hash);
        }
    }

    pub(super) fn delete(&mut self, key: &[u8]) {
        self.remove(hash::of_bytes(key));
    }

    fn keys(&self) -> f64 {
        self.most_keys
    }

    /// The sample, weighted to stand for `factor` times as many keys as were seen.
    pub(super) fn finish(self, factor: f64) -> Writes {
        let weight = self.keys() * factor / self.items.len().max(1) as f64;
        Writes { sample: self.items.into_values().collect(), weight, ..Writes::default() }
    }
}
