//! Redis and Valkey: victims are sampled, and ranked by a coarse clock or counter.

use rand::RngExt;

use super::buckets::Buckets;
use super::config::CacheConfig;
use super::eviction::Eviction;
use super::expiry::Reclaiming;
use super::policy::Policy;
use super::redis_memory::{HashTables, key_bytes};
use super::table::{Entry, Slot, Table};
use super::textbook::Random;
use crate::analysis::access::Access;
use crate::result::RedisModel;

const POOL_SIZE: usize = 16;
const NEW_KEY_COUNTER: u8 = 5;

/// What makes a key a good one to evict.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ranking {
    Idlest,
    LeastUsed,
    SoonestToExpire,
    None,
}

pub(super) struct Redis {
    model: RedisModel,
    ranking: Ranking,
    /// Whether only keys with a TTL can be evicted.
    is_volatile: bool,
    evictable: Buckets,
    /// The last sample of them. It is kept to reuse its memory.
    sample: Vec<Slot>,
    random: Random,
    /// Redis's eviction pool: each candidate's score when it was sampled, and its key. The next to go is last.
    pool: Vec<(u64, u64)>,
    keys: HashTables,
    expiries: HashTables,
    /// The memory that was left when that was last asked.
    free_bytes: f64,
    connections: u64,
    /// What the connections take beyond their usual need: at the start, and now.
    first_excess_bytes: f64,
    excess_bytes: f64,
}

impl Redis {
    pub(super) fn new(model: RedisModel, &CacheConfig { policy, shift, seed, connections, .. }: &CacheConfig) -> Self {
        let ranking = match policy {
            Policy::RedisLfu | Policy::RedisVolatileLfu => Ranking::LeastUsed,
            Policy::RedisVolatileTtl => Ranking::SoonestToExpire,
            Policy::RedisRandom | Policy::RedisVolatileRandom => Ranking::None,
            _ => Ranking::Idlest,
        };
        Self {
            ranking,
            is_volatile: policy.is_volatile(),
            evictable: Buckets::new(model.tables.keys_per_bucket),
            sample: Vec::new(),
            random: Random::new(seed),
            pool: Vec::new(),
            keys: HashTables::new(&model.tables, model.tables.fixed_bytes[0], shift),
            expiries: HashTables::new(&model.tables, model.tables.fixed_bytes[1], shift),
            free_bytes: 0.0,
            connections,
            first_excess_bytes: ((connections * model.untrimmed_client_bytes) >> shift) as f64,
            excess_bytes: 0.0,
            model,
        }
    }

    /// LRU keeps time in whole seconds, and LFU in whole minutes.
    fn clock(&self, now_ms: u64) -> u32 {
        (now_ms / if self.ranking == Ranking::LeastUsed { 60_000 } else { 1000 }) as u32
    }

    fn idle(&self, table: &Table, slot: Slot, now_ms: u64) -> u32 {
        self.clock(now_ms).saturating_sub(table[slot].stamp)
    }

    /// The counter loses one for each idle `lfu-decay-time`.
    fn decayed_counter(&self, table: &Table, slot: Slot, now_ms: u64) -> u8 {
        let periods = self.idle(table, slot, now_ms).checked_div(self.model.lfu_decay_minutes).unwrap_or(0);
        table[slot].count.saturating_sub(periods.min(255) as u8)
    }

    fn may_evict(&self, table: &Table, slot: Slot) -> bool {
        !self.is_volatile || table[slot].expires_ms > 0
    }

    fn refill_pool(&mut self, table: &Table, now_ms: u64) {
        self.evictable.sample(self.model.samples.clamp(1, 64) as usize, &mut self.random.0, &mut self.sample);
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
    const RECLAIMING: Reclaiming = Reclaiming::AsRedis;

    fn weigh(&self, access: &Access, _: &CacheConfig) -> u32 {
        key_bytes(&self.model.keys, access)
    }

    fn on_insert(&mut self, table: &mut Table, slot: Slot, now_ms: u64) {
        table[slot].stamp = self.clock(now_ms);
        table[slot].count = NEW_KEY_COUNTER;
        self.keys.add(table[slot].key, self.free_bytes);
        self.on_change(table, slot, &Entry::default());
    }

    fn on_use(&mut self, table: &mut Table, slot: Slot, now_ms: u64) {
        if self.ranking == Ranking::LeastUsed {
            let counter = self.decayed_counter(table, slot, now_ms);
            let odds = u32::from(counter.saturating_sub(NEW_KEY_COUNTER))
                .saturating_mul(self.model.lfu_log_factor)
                .saturating_add(1);
            table[slot].count = counter.saturating_add(self.random.0.random_ratio(1, odds).into());
        }
        table[slot].stamp = self.clock(now_ms);
    }

    fn on_remove(&mut self, table: &mut Table, slot: Slot) {
        self.evictable.remove(table, slot);
        self.keys.remove(table[slot].key);
        if table[slot].expires_ms > 0 {
            self.expiries.remove(table[slot].key);
        }
    }

    fn on_change(&mut self, table: &Table, slot: Slot, old: &Entry) {
        match (old.expires_ms > 0, table[slot].expires_ms > 0) {
            (false, true) => self.expiries.add(table[slot].key, self.free_bytes),
            (true, false) => self.expiries.remove(table[slot].key),
            _ => {}
        }
        if self.may_evict(table, slot) {
            self.evictable.insert(table, slot, if self.is_volatile { self.expiries.room } else { self.keys.room });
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

    // A table that could not double while new connections had their large buffers may never get the chance again.
    #[inline]
    fn background_victim(&mut self, _: &Table, now_ms: u64) -> Option<Slot> {
        if self.first_excess_bytes > 0.0 {
            let rounds = now_ms as f64 / RedisModel::client_round(self.connections + 1).as_millis() as f64;
            self.excess_bytes = self.first_excess_bytes * (2.0 - rounds).clamp(0.0, 1.0);
            self.first_excess_bytes = if self.excess_bytes > 0.0 { self.first_excess_bytes } else { 0.0 };
        }
        None
    }

    fn is_full(&mut self, table: &Table, incoming: u32, capacity: u64) -> bool {
        self.free_bytes = capacity as f64
            - (table.weight + u64::from(incoming)) as f64
            - self.keys.bytes
            - self.expiries.bytes
            - self.excess_bytes;
        self.free_bytes < 0.0
    }
}
