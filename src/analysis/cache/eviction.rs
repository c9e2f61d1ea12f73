//! What an eviction policy must implement.

use super::config::CacheConfig;
use super::expiry::Reclaiming;
use super::table::{Entry, Slot, Table};
use crate::analysis::access::Access;

/// The part of a cache that differs between policies.
pub(super) trait Eviction: Send {
    /// What the accessed item counts against the capacity.
    fn weigh(&self, access: &Access, config: &CacheConfig) -> u32 {
        config.capacity.unit.weigh(access).saturating_add(config.overhead_bytes)
    }

    /// Whether a new key of this weight enters at all.
    fn admits(&mut self, weight: u32, capacity: u64) -> bool {
        u64::from(weight) <= capacity
    }

    /// Whether storing a key again makes it a new entry, rather than a use of the old one.
    const REPLACES_ON_WRITE: bool = false;

    /// Whether a write fails if nothing more can be evicted for it. Otherwise the cache goes beyond its capacity.
    const REFUSES_WHEN_FULL: bool = false;

    /// The tick of the clock from which a TTL counts.
    const TTL_CLOCK_MS: u64 = 1;

    const RECLAIMING: Reclaiming = Reclaiming::Promptly;

    /// Called for a key that is about to enter, before room is made for it.
    fn on_arrival(&mut self, _key: u64) {}

    fn on_insert(&mut self, table: &mut Table, slot: Slot, now_ms: u64);
    fn on_use(&mut self, table: &mut Table, slot: Slot, now_ms: u64);
    fn on_remove(&mut self, table: &mut Table, slot: Slot);

    /// Called when an entry that keeps its place has got another weight, or has gained or lost its TTL.
    fn on_change(&mut self, _table: &Table, _slot: Slot, _old: &Entry) {}

    /// Does what a server does in the background, and returns an entry that this costs. It is called until there is none.
    fn background_victim(&mut self, _table: &Table, _now_ms: u64) -> Option<Slot> {
        None
    }

    /// How many pages memcached has moved between its slab classes.
    fn pages_moved(&self) -> u64 {
        0
    }

    /// Whether an entry must go before `incoming` more weight fits.
    fn is_full(&mut self, table: &Table, incoming: u32, capacity: u64) -> bool {
        table.weight + u64::from(incoming) > capacity
    }

    /// The entry to go next. The table is not empty.
    fn victim(&mut self, table: &mut Table, now_ms: u64) -> Option<Slot>;
}
