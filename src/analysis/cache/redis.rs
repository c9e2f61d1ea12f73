//! Redis 7.0 with jemalloc and default settings: what a key costs, and how victims are sampled.

use rand::RngExt;

use super::buckets::Buckets;
use super::config::CacheConfig;
use super::eviction::Eviction;
use super::policy::Policy;
use super::table::{Slot, Table};
use super::textbook::Random;
use crate::analysis::access::Access;

/// Read from `used_memory` of an empty Redis 7.0.15 that was serving skewer, at 1 and at 50 connections.
const IDLE_BYTES: u64 = 1_020_000;
const CLIENT_BYTES: u64 = 23_250;

const DICT_ENTRY_BYTES: u32 = 24;
const OBJECT_BYTES: u32 = 16;
/// A value up to this long shares one allocation with its object.
const LONGEST_EMBEDDED_VALUE: u32 = 44;
/// A hash table that cannot afford to grow does so anyway beyond this load.
const MOST_LOAD: f64 = 1.618;

/// `maxmemory-samples`.
const SAMPLES: usize = 5;
const POOL_SIZE: usize = 16;
const NEW_KEY_COUNTER: u8 = 5;
/// `lfu-log-factor`.
const LOG_FACTOR: u32 = 10;

/// What a server uses without any key. One more client reads its statistics.
pub(super) fn fixed_bytes(connections: u64) -> u64 {
    IDLE_BYTES + CLIENT_BYTES * (connections + 1)
}

/// jemalloc's size classes: steps of 16, then four to each doubling.
pub(crate) fn jemalloc_bytes(bytes: u32) -> u32 {
    let step = (bytes.next_power_of_two() / 8).max(16);
    if bytes <= 8 { 8 } else { bytes.next_multiple_of(step) }
}

/// A string has a header that grows with its length, and a final zero.
fn string_bytes(len: u32) -> u32 {
    let header = match len {
        1..32 => 1,
        0 | 32..256 => 3,
        256..65_536 => 5,
        _ => 9,
    };
    jemalloc_bytes(header + len.min(1 << 30) + 1)
}

/// What a key takes with its value, apart from its buckets in the hash tables.
pub(crate) fn redis_7_key_bytes(key_len: u32, value_len: u32, expires: bool) -> u32 {
    let value_bytes = match value_len {
        0..=LONGEST_EMBEDDED_VALUE => jemalloc_bytes(OBJECT_BYTES + 3 + value_len + 1),
        _ => OBJECT_BYTES + string_bytes(value_len),
    };
    let dict_entries = if expires { 2 } else { 1 };
    dict_entries * jemalloc_bytes(DICT_ENTRY_BYTES) + string_bytes(key_len) + value_bytes
}

/// What makes a key a good one to evict.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ranking {
    Idlest,
    LeastUsed,
    SoonestToExpire,
    None,
}

pub(super) struct Redis {
    ranking: Ranking,
    /// Whether only keys with a TTL can be evicted.
    is_volatile: bool,
    evictable: Buckets,
    /// The last sample of them. It is kept to reuse its memory.
    sample: Vec<Slot>,
    random: Random,
    /// Redis's eviction pool: each candidate's score when it was sampled, and its key. The next to go is last.
    pool: Vec<(u64, u64)>,
    /// The buckets of the tables of keys and of expiries.
    buckets: [u64; 2],
}

impl Redis {
    pub(super) fn new(policy: Policy, seed: u64) -> Self {
        let ranking = match policy {
            Policy::RedisLfu | Policy::RedisVolatileLfu => Ranking::LeastUsed,
            Policy::RedisVolatileTtl => Ranking::SoonestToExpire,
            Policy::RedisRandom | Policy::RedisVolatileRandom => Ranking::None,
            _ => Ranking::Idlest,
        };
        Self {
            ranking,
            is_volatile: policy.is_volatile(),
            evictable: Buckets::default(),
            sample: Vec::new(),
            random: Random::new(seed),
            pool: Vec::new(),
            buckets: [4, 4],
        }
    }

    /// LRU keeps time in whole seconds, and LFU in whole minutes.
    fn clock(&self, now_ms: u64) -> u32 {
        (now_ms / if self.ranking == Ranking::LeastUsed { 60_000 } else { 1000 }) as u32
    }

    fn idle(&self, table: &Table, slot: Slot, now_ms: u64) -> u32 {
        self.clock(now_ms).saturating_sub(table[slot].stamp)
    }

    /// The counter loses one for each idle minute.
    fn decayed_counter(&self, table: &Table, slot: Slot, now_ms: u64) -> u8 {
        table[slot].count.saturating_sub(self.idle(table, slot, now_ms).min(255) as u8)
    }

    fn may_evict(&self, table: &Table, slot: Slot) -> bool {
        !self.is_volatile || table[slot].expires_ms > 0
    }

    fn refill_pool(&mut self, table: &Table, now_ms: u64) {
        self.evictable.sample(SAMPLES, &mut self.random.0, &mut self.sample);
        for slot in self.sample.iter().copied() {
            let score = match self.ranking {
                Ranking::LeastUsed => (255 - self.decayed_counter(table, slot, now_ms)).into(),
                Ranking::SoonestToExpire => u64::MAX - table[slot].expires_ms,
                Ranking::Idlest | Ranking::None => self.idle(table, slot, now_ms).into(),
            };
            self.pool.insert(self.pool.partition_point(|(other, _)| *other < score), (score, table[slot].key));
            if self.pool.len() > POOL_SIZE {
                self.pool.remove(0);
            }
        }
    }
}

impl Eviction for Redis {
    const REFUSES_WHEN_FULL: bool = true;

    fn weigh(&self, access: &Access, _: &CacheConfig) -> u32 {
        redis_7_key_bytes(access.key_size, access.value_size, access.ttl_s > 0)
    }

    fn on_insert(&mut self, table: &mut Table, slot: Slot, now_ms: u64) {
        table[slot].stamp = self.clock(now_ms);
        table[slot].count = NEW_KEY_COUNTER;
        self.on_reweighed(table, slot);
    }

    fn on_use(&mut self, table: &mut Table, slot: Slot, now_ms: u64) {
        if self.ranking == Ranking::LeastUsed {
            let counter = self.decayed_counter(table, slot, now_ms);
            let odds = u32::from(counter.saturating_sub(NEW_KEY_COUNTER)) * LOG_FACTOR + 1;
            table[slot].count = counter.saturating_add(self.random.0.random_ratio(1, odds).into());
        }
        table[slot].stamp = self.clock(now_ms);
    }

    fn on_remove(&mut self, table: &mut Table, slot: Slot) {
        self.evictable.remove(table, slot);
    }

    // A key's weight changes when it gains or loses a TTL.
    fn on_reweighed(&mut self, table: &Table, slot: Slot) {
        if self.may_evict(table, slot) {
            self.evictable.insert(table, slot, self.buckets[usize::from(self.is_volatile)]);
        } else {
            self.evictable.remove(table, slot);
        }
    }

    fn victim(&mut self, table: &mut Table, now_ms: u64) -> Option<Slot> {
        if self.ranking == Ranking::None {
            return self.evictable.pick(&mut self.random.0);
        }
        while !self.evictable.is_empty() {
            self.refill_pool(table, now_ms);
            // A candidate goes even if it has been used since it was sampled.
            while let Some((_, key)) = self.pool.pop() {
                if let Some(slot) = table.find(key).filter(|slot| self.may_evict(table, *slot)) {
                    return Some(slot);
                }
            }
        }
        None
    }

    fn is_full(&mut self, table: &Table, incoming: u32, capacity: u64) -> bool {
        let used = table.weight + u64::from(incoming) + 8 * self.buckets.iter().sum::<u64>();
        for (buckets, entries) in self.buckets.iter_mut().zip([table.len(), table.expiring]) {
            if entries >= *buckets && (used + 16 * *buckets <= capacity || entries as f64 > MOST_LOAD * *buckets as f64)
            {
                *buckets *= 2;
            }
        }
        used > capacity
    }
}
