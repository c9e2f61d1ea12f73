//! Simulated caches: what they share, with each eviction policy plugged in.

mod ideal;
mod memcached;
pub(super) mod redis;
mod table;

use std::str::FromStr;

use super::access::{Access, Capacity, Unit, is_sampled};
use crate::error::{Error, Result};
use crate::operation::Effect;
use crate::units::{parse_variant, serde_as_text};
use table::{Slot, Table};

/// How a simulated cache chooses what to evict.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Policy {
    /// The least recently used.
    Lru,
    /// The least often used since it entered, and of those the least recently.
    Lfu,
    /// The first to have entered.
    Fifo,
    /// Any, at random.
    Random,
    /// LRU that admits each new key with probability ½.
    #[strum(serialize = "lru-admit")]
    RandomAdmissionLru,
    /// S3-FIFO (Yang et al., SOSP 2023).
    #[strum(serialize = "s3-fifo")]
    S3Fifo,
    /// Redis with `allkeys-lru`.
    #[strum(serialize = "redis-lru")]
    RedisLru,
    /// Redis with `allkeys-lfu`.
    #[strum(serialize = "redis-lfu")]
    RedisLfu,
    /// Redis with `allkeys-random`.
    #[strum(serialize = "redis-random")]
    RedisRandom,
    /// memcached's slabs and segmented LRU.
    Memcached,
}

impl FromStr for Policy {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_variant("policy", text)
    }
}

serde_as_text!(Policy);

impl Policy {
    /// Whether it follows a real server, whose size is its memory setting and whose clock matters.
    pub(super) fn is_real_server(self) -> bool {
        matches!(self, Self::RedisLru | Self::RedisLfu | Self::RedisRandom | Self::Memcached)
    }
}

/// What to simulate.
#[derive(Debug, Clone, Copy)]
pub(super) struct Design {
    pub policy: Policy,
    pub capacity: Capacity,
    /// One key in 2^`shift` is simulated, in a cache as much smaller.
    pub shift: u32,
    /// Clients take some of a Redis's memory.
    pub connections: u64,
    /// Added to each item of an ideal cache that is sized in bytes.
    pub overhead_bytes: u32,
    pub fills_misses: bool,
    pub seed: u64,
}

/// The part of a cache that differs between policies.
trait Eviction {
    fn weigh(&self, access: &Access, design: &Design) -> u32 {
        design.capacity.unit.weigh(access).saturating_add(design.overhead_bytes)
    }

    /// Whether a new key of this weight enters at all.
    fn admits(&mut self, weight: u32, capacity: u64) -> bool {
        u64::from(weight) <= capacity
    }

    /// Whether storing a key again makes it a new entry, rather than a use of the old one.
    const REPLACES_ON_WRITE: bool = false;

    fn on_insert(&mut self, table: &mut Table, slot: Slot, now_ms: u64);
    fn on_use(&mut self, table: &mut Table, slot: Slot, now_ms: u64);
    fn on_remove(&mut self, table: &mut Table, slot: Slot);

    /// Whether an entry must go before `incoming` more weight fits.
    fn is_full(&mut self, table: &Table, incoming: u32, capacity: u64) -> bool {
        table.weight + u64::from(incoming) > capacity
    }

    /// The entry to go next. The table is not empty.
    fn victim(&mut self, table: &mut Table, now_ms: u64) -> Option<Slot>;
}

/// Reads and misses so far, and what the cache holds now, all scaled up from the sample.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Score {
    pub reads: u64,
    pub misses: u64,
    pub items: u64,
    pub bytes: u64,
}

impl Score {
    pub(super) fn miss_ratio_since(&self, earlier: &Self) -> Option<f64> {
        crate::result::ratio(self.misses - earlier.misses, self.reads - earlier.reads).map(|ratio| ratio.min(1.0))
    }
}

pub(super) trait Cache {
    fn play(&mut self, accesses: &[Access]);
    fn score(&self) -> Score;
}

struct Simulator<E> {
    design: Design,
    capacity: u64,
    eviction: E,
    table: Table,
    /// The next slot to check for expiry.
    sweep: usize,
    reads: u64,
    misses: u64,
}

impl Design {
    pub(super) fn build(self) -> Box<dyn Cache> {
        fn simulator(design: Design, capacity: u64, eviction: impl Eviction + 'static) -> Box<dyn Cache> {
            let capacity = capacity >> design.shift;
            Box::new(Simulator { design, capacity, eviction, table: Table::default(), sweep: 0, reads: 0, misses: 0 })
        }
        debug_assert!(!self.policy.is_real_server() || self.capacity.unit == Unit::Bytes);
        let Self { policy, capacity: Capacity { amount, .. }, seed, .. } = self;
        match policy {
            Policy::Lru | Policy::Fifo | Policy::RandomAdmissionLru => {
                simulator(self, amount, ideal::Queue::new(policy, seed))
            }
            Policy::Lfu => simulator(self, amount, ideal::Lfu::default()),
            Policy::Random => simulator(self, amount, ideal::Random::new(seed)),
            Policy::S3Fifo => simulator(self, amount, ideal::S3Fifo::new(amount >> self.shift)),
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
        let weight = self.eviction.weigh(access, &self.design);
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
            if !is_sampled(access.key, self.design.shift) {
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
                    if self.design.fills_misses {
                        self.store(access, None, now_ms);
                    }
                }
                (Effect::Write, _) => self.store(access, found, now_ms),
                (Effect::Remove, Some(slot)) => self.remove(slot),
                (Effect::Remove, None) | (Effect::Unknown, _) => {}
            }
        }
    }

    fn score(&self) -> Score {
        let shift = self.design.shift;
        Score {
            reads: self.reads,
            misses: self.misses << shift,
            items: self.table.len() << shift,
            bytes: self.table.bytes << shift,
        }
    }
}
