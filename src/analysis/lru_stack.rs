//! The whole LRU curve in one pass, from each read's depth in the recency stack.
//!
//! Memory is bounded by spatial sampling: when too many keys are known, half of them are dropped for good, and
//! those that remain count double.

use std::collections::BinaryHeap;

use foldhash::HashMap;

use super::access::{Access, only_updates};
use super::sampling::is_sampled;
use super::size::{Capacity, Footprint, Unit};
use crate::operation::Effect;
use crate::result::{Histogram, histogram, record};

pub(super) const MOST_KEYS: usize = 1 << 20;

/// A place in the stack. A removed key leaves a hole, as it leaves free room in every cache that held it.
#[derive(Clone, Copy)]
struct Place {
    key: Option<u64>,
    weight: u32,
}

/// A Fenwick tree of the places' weights.
struct FenwickTree(Vec<u64>);

impl FenwickTree {
    fn new(places: &[Place], room: usize) -> Self {
        let mut tree: Vec<u64> =
            places.iter().map(|place| place.weight.into()).chain(std::iter::repeat(0)).take(room).collect();
        for index in 0..room {
            if index | (index + 1) < room {
                tree[index | (index + 1)] += tree[index];
            }
        }
        Self(tree)
    }

    fn add(&mut self, mut index: usize, change: i64) {
        while let Some(sum) = self.0.get_mut(index) {
            *sum = sum.wrapping_add_signed(change);
            index |= index + 1;
        }
    }

    fn before(&self, mut end: usize) -> u64 {
        let mut sum = 0;
        while end > 0 {
            sum += self.0[end - 1];
            end &= end - 1;
        }
        sum
    }
}

/// Mattson's stack: every key in order of its last use. A read hits in any LRU cache that is at least as large as the
/// weight from the top of the stack down to its key.
///
/// A request that [only updates](only_updates) counts as a use if any cache could hold its key. That is too hopeful
/// for the caches that have evicted the key.
pub(super) struct LruStack {
    unit: Unit,
    most_keys: usize,
    pub shift: u32,
    /// Oldest first.
    places: Vec<Place>,
    place_of: HashMap<u64, u32>,
    holes: BinaryHeap<u32>,
    sums: FenwickTree,
    total_weight: u64,
    pub reads: u64,
    /// Reads of keys that no cache could have held.
    cold_reads: u64,
    /// How deep in the stack each read found its key.
    depths: Histogram,
    /// The count and the size of the keys that have entered.
    entered_keys: u64,
    entered_bytes: u64,
}

impl LruStack {
    pub(super) fn new(unit: Unit, most_keys: usize) -> Self {
        Self {
            unit,
            most_keys,
            shift: 0,
            places: Vec::new(),
            place_of: HashMap::default(),
            holes: BinaryHeap::new(),
            sums: FenwickTree(Vec::new()),
            total_weight: 0,
            reads: 0,
            cold_reads: 0,
            depths: histogram(),
            entered_keys: 0,
            entered_bytes: 0,
        }
    }

    pub(super) fn start_counting(&mut self) {
        self.reads = 0;
        self.cold_reads = 0;
        self.depths.reset();
    }

    pub(super) fn play(&mut self, accesses: &[Access]) {
        for access in accesses {
            self.reads += u64::from(access.effect.counts_as_read());
            if self.places.len() == self.sums.0.len() || self.place_of.len() > self.most_keys {
                self.compact();
            }
            if is_sampled(access.key, self.shift) {
                self.apply(access);
            }
        }
    }

    fn apply(&mut self, access: &Access) {
        if access.effect == Effect::Remove {
            if let Some(place) = self.place_of.remove(&access.key) {
                self.places[place as usize].key = None;
                self.holes.push(place);
            }
            return;
        }
        if only_updates(access.effect) && !self.place_of.contains_key(&access.key) {
            return;
        }
        let top = self.places.len();
        let old = self.place_of.insert(access.key, top as u32);
        match (access.effect.counts_as_read(), old) {
            (true, Some(old)) => {
                let depth = self.total_weight - self.sums.before(old as usize);
                record(&mut self.depths, depth << self.shift, 1 << self.shift);
            }
            (true, None) => self.cold_reads += 1 << self.shift,
            _ => {}
        }
        if old.is_none() {
            self.entered_keys += 1;
            self.entered_bytes += u64::from(access.bytes());
        }
        let weight = match (access.effect, old.map(|old| self.places[old as usize].weight)) {
            (Effect::Append, Some(weight)) if self.unit == Unit::Bytes => weight.saturating_add(access.value_size),
            (Effect::Read | Effect::Add | Effect::Increment | Effect::Touch, Some(weight)) => weight,
            _ => self.unit.weigh(access),
        };

        // Free room is used before anything is pushed down. So the holes above the key's old place shrink by its
        // weight, and what they lose becomes a hole at that place.
        let mut filled = 0;
        while let Some(&hole) = self.holes.peek().filter(|hole| filled < weight && Some(**hole) > old) {
            let room = self.places[hole as usize].weight;
            let taken = room.min(weight - filled);
            self.reweigh(hole as usize, room - taken);
            filled += taken;
            if taken == room {
                self.holes.pop();
            }
        }
        if let Some(old) = old {
            self.places[old as usize].key = None;
            self.reweigh(old as usize, filled);
            self.holes.extend((filled > 0).then_some(old));
        }
        self.places.push(Place { key: Some(access.key), weight: 0 });
        self.reweigh(top, weight);
    }

    fn reweigh(&mut self, index: usize, weight: u32) {
        let change = i64::from(weight) - i64::from(std::mem::replace(&mut self.places[index].weight, weight));
        self.sums.add(index, change);
        self.total_weight = self.total_weight.wrapping_add_signed(change);
    }

    /// Drops the places that have been vacated, and halves the sample if it has grown too large.
    #[cold]
    fn compact(&mut self) {
        let halves = self.place_of.len() > self.most_keys;
        self.shift += u32::from(halves);
        let mut keeps_hole = false;
        self.places.retain(|place| match place.key {
            Some(key) => is_sampled(key, self.shift),
            None if place.weight == 0 => false,
            None => {
                keeps_hole = !keeps_hole;
                keeps_hole || !halves
            }
        });
        self.places.dedup_by(|later, earlier| {
            let joined = earlier.weight.checked_add(later.weight).filter(|_| earlier.key.or(later.key).is_none());
            joined.map(|weight| earlier.weight = weight).is_some()
        });
        self.place_of.clear();
        self.holes.clear();
        for (index, place) in (0..).zip(&self.places) {
            match place.key {
                Some(key) => drop(self.place_of.insert(key, index)),
                None => self.holes.push(index),
            }
        }
        self.sums = FenwickTree::new(&self.places, (self.places.len() * 3).max(4096));
        self.total_weight = self.sums.before(self.places.len());
    }

    /// The sample's misses, scaled up, over the reads of all keys. Dividing by the sample's own reads would make
    /// the ratio depend on whether a few hot keys happen to be in it.
    pub(super) fn miss_ratio(&self, capacity: u64) -> f64 {
        let hits = self.depths.count_between(0, capacity);
        ((self.cold_reads + self.depths.len() - hits) as f64 / self.reads.max(1) as f64).min(1.0)
    }

    /// The smallest capacity with at most this miss ratio.
    pub(super) fn capacity_for(&self, miss_ratio: f64) -> Option<u64> {
        let deep_reads_allowed = miss_ratio * self.reads as f64 - self.cold_reads as f64;
        let quantile = 1.0 - deep_reads_allowed / self.depths.len().max(1) as f64;
        (deep_reads_allowed >= 0.0).then(|| self.depths.value_at_quantile(quantile.max(0.0)))
    }

    /// What a cache of this size holds.
    pub(super) fn held(&self, Capacity { unit, amount }: Capacity) -> Footprint {
        let amount = amount.min(self.working_set()) as f64;
        let item_bytes = self.entered_bytes as f64 / self.entered_keys.max(1) as f64;
        match unit {
            Unit::Items => Footprint { items: amount, bytes: amount * item_bytes },
            Unit::Bytes => Footprint { items: amount / item_bytes.max(1.0), bytes: amount },
        }
    }

    /// The size of a cache that would never have evicted.
    pub(super) fn working_set(&self) -> u64 {
        self.total_weight << self.shift
    }
}
