//! What all simulated caches share: lookups, expiry, making room, and counting.

use super::config::CacheConfig;
use super::eviction::Eviction;
use super::policy::Policy;
use super::table::{Slot, Table};
use super::{memcached, redis, textbook};
use crate::analysis::access::Access;
use crate::analysis::sampling::is_sampled;
use crate::analysis::size::{Capacity, Unit};
use crate::operation::Effect;

/// Reads and misses so far, and what the cache holds now, all scaled up from the sample.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::analysis) struct CacheStats {
    pub reads: u64,
    pub misses: u64,
    pub items: u64,
    pub bytes: u64,
}

impl CacheStats {
    pub(in crate::analysis) fn miss_ratio_since(&self, earlier: &Self) -> Option<f64> {
        crate::result::ratio(self.misses - earlier.misses, self.reads - earlier.reads).map(|ratio| ratio.min(1.0))
    }
}

pub(in crate::analysis) trait Cache {
    fn play(&mut self, accesses: &[Access]);
    fn stats(&self) -> CacheStats;
}

struct Simulator<E> {
    config: CacheConfig,
    capacity: u64,
    eviction: E,
    table: Table,
    /// The next slot to check for expiry.
    sweep: usize,
    reads: u64,
    misses: u64,
}

impl CacheConfig {
    pub(in crate::analysis) fn build(self) -> Box<dyn Cache> {
        fn simulator(config: CacheConfig, capacity: u64, eviction: impl Eviction + 'static) -> Box<dyn Cache> {
            let capacity = capacity >> config.shift;
            Box::new(Simulator { config, capacity, eviction, table: Table::default(), sweep: 0, reads: 0, misses: 0 })
        }
        debug_assert!(!self.policy.is_real_server() || self.capacity.unit == Unit::Bytes);
        let Self { policy, capacity: Capacity { amount, .. }, seed, .. } = self;
        match policy {
            Policy::Lru | Policy::Fifo | Policy::RandomAdmissionLru => {
                simulator(self, amount, textbook::Queue::new(policy, seed))
            }
            Policy::Lfu => simulator(self, amount, textbook::Lfu::default()),
            Policy::Random => simulator(self, amount, textbook::Random::new(seed)),
            Policy::S3Fifo => simulator(self, amount, textbook::S3Fifo::new(amount >> self.shift)),
            Policy::RedisLru | Policy::RedisLfu | Policy::RedisRandom => simulator(
                self,
                amount.saturating_sub(redis::fixed_bytes(self.connections)),
                redis::Redis::new(policy, seed),
            ),
            Policy::Memcached => simulator(self, amount, memcached::Memcached::new(amount, self.shift)),
        }
    }
}

impl<E: Eviction> Simulator<E> {
    #[inline]
    fn remove(&mut self, slot: Slot) {
        self.eviction.on_remove(&mut self.table, slot);
        self.table.remove(slot);
    }

    #[inline]
    fn has_expired(&self, slot: Slot, now_ms: u64) -> bool {
        (1..=now_ms).contains(&self.table[slot].expires_ms)
    }

    /// Frees expired entries in the background, as real servers do.
    fn sweep(&mut self, now_ms: u64) {
        for _ in 0..2 {
            self.sweep = if self.sweep + 1 < self.table.entries.len() { self.sweep + 1 } else { 0 };
            if self.has_expired(self.sweep as Slot, now_ms) {
                self.remove(self.sweep as Slot);
            }
        }
    }

    #[inline]
    fn store(&mut self, access: &Access, old: Option<Slot>, now_ms: u64) {
        let weight = self.eviction.weigh(access, &self.config);
        let expires_ms = if access.ttl_s == 0 { 0 } else { now_ms + u64::from(access.ttl_s) * 1000 };
        match old {
            Some(slot) if !E::REPLACES_ON_WRITE && self.table[slot].weight == weight => {
                self.table.set_contents(slot, weight, access.bytes(), expires_ms);
                return self.eviction.on_use(&mut self.table, slot, now_ms);
            }
            Some(slot) => self.remove(slot),
            None => {}
        }
        if !self.eviction.admits(weight, self.capacity) {
            return;
        }
        while self.eviction.is_full(&self.table, weight, self.capacity)
            && self.table.len() > 0
            && let Some(victim) = self.eviction.victim(&mut self.table, now_ms)
        {
            self.remove(victim);
        }
        let slot = self.table.insert(access.key);
        self.table.set_contents(slot, weight, access.bytes(), expires_ms);
        self.eviction.on_insert(&mut self.table, slot, now_ms);
    }
}

impl<E: Eviction> Cache for Simulator<E> {
    fn play(&mut self, accesses: &[Access]) {
        for access in accesses {
            self.reads += u64::from(access.effect == Effect::Read);
            if !is_sampled(access.key, self.config.shift) {
                continue;
            }
            let now_ms = access.time_ns / 1_000_000;
            let mut found = self.table.find(access.key);
            if self.table.expiring > 0 {
                found.take_if(|slot| self.has_expired(*slot, now_ms)).into_iter().for_each(|slot| self.remove(slot));
                self.sweep(now_ms);
            }
            match (access.effect, found) {
                (Effect::Read, Some(slot)) => self.eviction.on_use(&mut self.table, slot, now_ms),
                (Effect::Read, None) => {
                    self.misses += 1;
                    if self.config.fills_misses {
                        self.store(access, None, now_ms);
                    }
                }
                (Effect::Write, _) => self.store(access, found, now_ms),
                (Effect::Remove, Some(slot)) => self.remove(slot),
                (Effect::Remove, None) | (Effect::Unknown, _) => {}
            }
        }
    }

    fn stats(&self) -> CacheStats {
        let shift = self.config.shift;
        CacheStats {
            reads: self.reads,
            misses: self.misses << shift,
            items: self.table.len() << shift,
            bytes: self.table.bytes << shift,
        }
    }
}
