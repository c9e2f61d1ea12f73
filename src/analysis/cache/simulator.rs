//! What all simulated caches share: lookups, expiry, making room, and counting.

use super::config::CacheConfig;
use super::eviction::Eviction;
use super::expiry::ExpirySweep;
use super::policy::Policy;
use super::table::{Slot, Table};
use super::{memcached, redis, s3_fifo, textbook};
use crate::analysis::access::Access;
use crate::analysis::sampling::is_sampled;
use crate::analysis::size::{Capacity, Unit};
use crate::operation::Effect;
use crate::result::ServerModel;

/// Reads and misses so far, and what the cache holds now, all scaled up from the sample.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::analysis) struct CacheStats {
    pub reads: u64,
    pub misses: u64,
    pub items: u64,
    pub bytes: u64,
    /// Between memcached's slab classes.
    pub pages_moved: u64,
}

impl CacheStats {
    pub(in crate::analysis) fn total(parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().fold(Self::default(), |sum, one| Self {
            reads: sum.reads + one.reads,
            misses: sum.misses + one.misses,
            items: sum.items + one.items,
            bytes: sum.bytes + one.bytes,
            pages_moved: sum.pages_moved + one.pages_moved,
        })
    }

    pub(in crate::analysis) fn miss_ratio(&self) -> Option<f64> {
        self.miss_ratio_since(&Self::default())
    }

    pub(in crate::analysis) fn miss_ratio_since(&self, earlier: &Self) -> Option<f64> {
        crate::result::ratio(self.misses - earlier.misses, self.reads - earlier.reads).map(|ratio| ratio.min(1.0))
    }
}

pub(in crate::analysis) trait Cache: Send {
    fn play(&mut self, accesses: &[Access]);
    fn stats(&self) -> CacheStats;
}

struct Simulator<E> {
    config: CacheConfig,
    capacity: u64,
    eviction: E,
    table: Table,
    sweep: ExpirySweep,
    /// What it has just found. It is kept to reuse its memory.
    expired: Vec<Slot>,
    reads: u64,
    misses: u64,
}

impl CacheConfig {
    /// A real server's policy follows `model`, or the default where that has nothing for it.
    pub(in crate::analysis) fn build(self, model: &ServerModel) -> Box<dyn Cache> {
        fn simulator(config: CacheConfig, capacity: u64, eviction: impl Eviction + 'static) -> Box<dyn Cache> {
            let capacity = capacity >> config.shift;
            Box::new(Simulator {
                config,
                capacity,
                eviction,
                table: Table::default(),
                sweep: ExpirySweep::default(),
                expired: Vec::new(),
                reads: 0,
                misses: 0,
            })
        }
        debug_assert!(!self.policy.is_real_server() || self.capacity.unit == Unit::Bytes);
        let Self { policy, capacity: Capacity { amount, .. }, seed, .. } = self;
        match policy {
            Policy::Lru | Policy::Fifo | Policy::RandomAdmissionLru => {
                simulator(self, amount, textbook::Queue::new(policy, seed))
            }
            Policy::Lfu => simulator(self, amount, textbook::Lfu::default()),
            Policy::Random => simulator(self, amount, textbook::Random::new(seed)),
            Policy::S3Fifo => simulator(self, amount, s3_fifo::S3Fifo::new(amount >> self.shift)),
            Policy::RedisLru
            | Policy::RedisLfu
            | Policy::RedisRandom
            | Policy::RedisVolatileLru
            | Policy::RedisVolatileLfu
            | Policy::RedisVolatileRandom
            | Policy::RedisVolatileTtl => {
                let redis = model.redis.clone().unwrap_or_default();
                let fixed_bytes = redis.idle_bytes + redis.client_bytes * self.connections;
                simulator(self, amount.saturating_sub(fixed_bytes), redis::Redis::new(redis, &self))
            }
            Policy::Memcached => {
                let memcached = model.memcached.clone().unwrap_or_default();
                simulator(self, amount, memcached::Memcached::new(memcached, amount, self.shift))
            }
        }
    }
}

impl<E: Eviction> Simulator<E> {
    #[inline]
    fn remove(&mut self, slot: Slot) {
        self.eviction.on_remove(&mut self.table, slot);
        self.table.remove(slot);
    }

    /// Gives an entry other contents, in its place.
    #[inline]
    fn change(&mut self, slot: Slot, weight: u32, bytes: u32, expires_ms: u64) {
        let old = self.table[slot];
        self.table.set_contents(slot, weight, bytes, expires_ms);
        if weight != old.weight || (expires_ms > 0) != (old.expires_ms > 0) {
            self.eviction.on_change(&self.table, slot, &old);
        }
    }

    /// Frees expired entries in the background, as real servers do.
    fn sweep(&mut self, now_ms: u64) {
        self.sweep.find(E::RECLAIMING, &self.table, now_ms, self.config.shift, &mut self.expired);
        while let Some(slot) = self.expired.pop() {
            self.remove(slot);
        }
    }

    /// When the access's TTL runs out; 0 for never.
    #[inline]
    fn expiry_ms(access: &Access, now_ms: u64) -> u64 {
        if access.ttl_s == 0 { 0 } else { now_ms - now_ms % E::TTL_CLOCK_MS + u64::from(access.ttl_s) * 1000 }
    }

    #[inline]
    fn store(&mut self, access: &Access, old: Option<Slot>, now_ms: u64) {
        self.store_until(Self::expiry_ms(access, now_ms), access, old, now_ms);
    }

    #[inline]
    fn store_until(&mut self, expires_ms: u64, access: &Access, old: Option<Slot>, now_ms: u64) {
        let weight = self.eviction.weigh(access, &self.config);
        match old {
            Some(slot) if !E::REPLACES_ON_WRITE && self.table[slot].weight == weight => {
                self.change(slot, weight, access.bytes(), expires_ms);
                return self.eviction.on_use(&mut self.table, slot, now_ms);
            }
            Some(slot) => self.remove(slot),
            None => {}
        }
        if !self.eviction.admits(weight, self.capacity) {
            return;
        }
        self.eviction.on_arrival(access.key);
        if !self.make_room(weight, now_ms) && E::REFUSES_WHEN_FULL {
            return;
        }
        let slot = self.table.insert(access.key);
        self.table.set_contents(slot, weight, access.bytes(), expires_ms);
        self.eviction.on_insert(&mut self.table, slot, now_ms);
    }

    /// False if the policy has no victim left, though there are entries.
    #[inline]
    fn make_room(&mut self, weight: u32, now_ms: u64) -> bool {
        while self.eviction.is_full(&self.table, weight, self.capacity) && self.table.len() > 0 {
            let Some(victim) = self.eviction.victim(&mut self.table, now_ms) else { return false };
            self.remove(victim);
        }
        true
    }

    /// Uses an entry, adds `more_bytes` to its value and sets its expiry. A value that would outgrow the cache stays
    /// as it is, as when a server refuses the command.
    fn update(&mut self, access: &Access, slot: Slot, more_bytes: u32, expires_ms: u64, now_ms: u64) {
        let value_size = self.table[slot].bytes.saturating_sub(access.key_size).saturating_add(more_bytes);
        // The weight depends only on whether there is a TTL.
        let updated = Access { value_size, ttl_s: (expires_ms > 0).into(), ..*access };
        let weight = self.eviction.weigh(&updated, &self.config);
        if E::REPLACES_ON_WRITE && more_bytes > 0 && self.eviction.admits(weight, self.capacity) {
            return self.store_until(expires_ms, &updated, Some(slot), now_ms);
        }
        self.eviction.on_use(&mut self.table, slot, now_ms);
        let old_weight = self.table[slot].weight;
        if weight == old_weight {
            self.change(slot, weight, updated.bytes(), expires_ms);
        } else if !E::REPLACES_ON_WRITE && u64::from(weight) <= self.capacity {
            self.change(slot, weight, updated.bytes(), expires_ms);
            self.make_room(0, now_ms);
        }
    }

    #[inline]
    fn on_found(&mut self, access: &Access, slot: Slot, now_ms: u64) {
        match access.effect {
            Effect::Read | Effect::Add | Effect::Increment => self.eviction.on_use(&mut self.table, slot, now_ms),
            Effect::Write | Effect::Replace | Effect::CompareAndSwap => self.store(access, Some(slot), now_ms),
            Effect::Append => self.update(access, slot, access.value_size, self.table[slot].expires_ms, now_ms),
            Effect::Touch if access.ttl_s == 0 && self.config.has_redis_commands => {
                self.eviction.on_use(&mut self.table, slot, now_ms);
            }
            Effect::Touch => self.update(access, slot, 0, Self::expiry_ms(access, now_ms), now_ms),
            Effect::Remove => self.remove(slot),
            Effect::Unknown => {}
        }
    }

    #[inline]
    fn on_missing(&mut self, access: &Access, now_ms: u64) {
        match access.effect {
            Effect::Read | Effect::CompareAndSwap => {
                self.misses += 1;
                if self.config.fills_misses {
                    self.store(access, None, now_ms);
                }
            }
            Effect::Write | Effect::Add => self.store(access, None, now_ms),
            Effect::Append if self.config.has_redis_commands => {
                self.store(&Access { ttl_s: 0, ..*access }, None, now_ms)
            }
            // The new counter holds "1".
            Effect::Increment if self.config.has_redis_commands => {
                self.store(&Access { value_size: 1, ttl_s: 0, ..*access }, None, now_ms);
            }
            Effect::Replace | Effect::Append | Effect::Increment | Effect::Touch | Effect::Remove | Effect::Unknown => {
            }
        }
    }
}

impl<E: Eviction> Cache for Simulator<E> {
    fn play(&mut self, accesses: &[Access]) {
        for access in accesses {
            self.reads += u64::from(access.effect.counts_as_read());
            if !is_sampled(access.key, self.config.shift) {
                continue;
            }
            let now_ms = access.time_ns / 1_000_000;
            while let Some(victim) = self.eviction.background_victim(&self.table, now_ms) {
                self.remove(victim);
            }
            let mut found = self.table.find(access.key);
            if self.table.expiring > 0 {
                found
                    .take_if(|slot| self.table[*slot].has_expired(now_ms))
                    .into_iter()
                    .for_each(|slot| self.remove(slot));
                self.sweep(now_ms);
            }
            match found {
                Some(slot) => self.on_found(access, slot, now_ms),
                None => self.on_missing(access, now_ms),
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
            pages_moved: self.eviction.pages_moved(),
        }
    }
}
