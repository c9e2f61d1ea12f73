//! Textbook eviction policies.

use std::collections::BTreeMap;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::eviction::Eviction;
use super::policy::Policy;
use super::table::{List, Slot, Table};

/// LRU, FIFO, and LRU with random admission.
pub(super) struct Queue {
    list: List,
    renews_on_use: bool,
    /// Decides whether a new key is admitted. Without it, all are.
    admission_rng: Option<Xoshiro256PlusPlus>,
}

impl Queue {
    pub(super) fn new(policy: Policy, seed: u64) -> Self {
        let admission_rng = (policy == Policy::RandomAdmissionLru).then(|| Xoshiro256PlusPlus::seed_from_u64(seed));
        Self { list: List::default(), renews_on_use: policy != Policy::Fifo, admission_rng }
    }
}

impl Eviction for Queue {
    fn admits(&mut self, weight: u32, capacity: u64) -> bool {
        u64::from(weight) <= capacity && self.admission_rng.as_mut().is_none_or(|rng| rng.random())
    }

    fn on_insert(&mut self, table: &mut Table, slot: Slot, _: u64) {
        self.list.push(table, slot);
    }

    #[inline]
    fn on_use(&mut self, table: &mut Table, slot: Slot, _: u64) {
        if self.renews_on_use {
            self.list.renew(table, slot);
        }
    }

    fn on_remove(&mut self, table: &mut Table, slot: Slot) {
        self.list.unlink(table, slot);
    }

    fn victim(&mut self, _: &mut Table, _: u64) -> Option<Slot> {
        self.list.oldest()
    }
}

/// A list for each number of uses, which an entry keeps in its stamp.
#[derive(Default)]
pub(super) struct Lfu(BTreeMap<u32, List>);

impl Eviction for Lfu {
    fn on_insert(&mut self, table: &mut Table, slot: Slot, _: u64) {
        table[slot].stamp = table[slot].stamp.saturating_add(1);
        self.0.entry(table[slot].stamp).or_default().push(table, slot);
    }

    fn on_use(&mut self, table: &mut Table, slot: Slot, now_ms: u64) {
        self.on_remove(table, slot);
        self.on_insert(table, slot, now_ms);
    }

    fn on_remove(&mut self, table: &mut Table, slot: Slot) {
        let uses = table[slot].stamp;
        let list = self.0.entry(uses).or_default();
        list.unlink(table, slot);
        if list.len == 0 {
            self.0.remove(&uses);
        }
    }

    fn victim(&mut self, _: &mut Table, _: u64) -> Option<Slot> {
        self.0.first_key_value()?.1.oldest()
    }
}

pub(super) struct Random(pub Xoshiro256PlusPlus);

impl Random {
    pub(super) fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// Any entry in use. The table must not be empty.
    pub(super) fn pick(&mut self, table: &Table) -> Slot {
        loop {
            let slot = self.0.random_range(0..table.entries.len() as Slot);
            if table[slot].weight > 0 {
                return slot;
            }
        }
    }
}

impl Eviction for Random {
    fn on_insert(&mut self, _: &mut Table, _: Slot, _: u64) {}
    fn on_use(&mut self, _: &mut Table, _: Slot, _: u64) {}
    fn on_remove(&mut self, _: &mut Table, _: Slot) {}

    fn victim(&mut self, table: &mut Table, _: u64) -> Option<Slot> {
        Some(self.pick(table))
    }
}
