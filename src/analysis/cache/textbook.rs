//! Textbook eviction policies.

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;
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

const SMALL: u8 = 0;
const MAIN: u8 = 1;

/// New keys enter a small queue, a tenth of the cache, and move to the main queue if they are used again. The keys of
/// those evicted from the small queue are remembered (the paper's ghosts), and go straight to the main queue next time.
pub(super) struct S3Fifo {
    capacity: u64,
    queues: [List; 2],
    small_weight: u64,
    /// Each ghost's key, weight and serial number, oldest first.
    ghosts: VecDeque<(u64, u32, u64)>,
    serial_of_ghost: HashMap<u64, u64>,
    ghost_weight: u64,
    serial: u64,
}

impl S3Fifo {
    pub(super) fn new(capacity: u64) -> Self {
        Self {
            capacity,
            queues: [List::default(); 2],
            small_weight: 0,
            ghosts: VecDeque::new(),
            serial_of_ghost: HashMap::default(),
            ghost_weight: 0,
            serial: 0,
        }
    }

    fn remember(&mut self, key: u64, weight: u32) {
        self.serial += 1;
        self.serial_of_ghost.insert(key, self.serial);
        self.ghosts.push_back((key, weight, self.serial));
        self.ghost_weight += u64::from(weight);
        while self.ghost_weight > self.capacity - self.capacity / 10
            && let Some((key, weight, serial)) = self.ghosts.pop_front()
        {
            self.ghost_weight -= u64::from(weight);
            if self.serial_of_ghost.get(&key) == Some(&serial) {
                self.serial_of_ghost.remove(&key);
            }
        }
    }

    fn enter(&mut self, table: &mut Table, slot: Slot, queue: u8) {
        table[slot].queue = queue;
        self.small_weight += if queue == SMALL { table[slot].weight.into() } else { 0 };
        self.queues[usize::from(queue)].push(table, slot);
    }
}

impl Eviction for S3Fifo {
    fn on_insert(&mut self, table: &mut Table, slot: Slot, _: u64) {
        let has_returned = self.serial_of_ghost.remove(&table[slot].key).is_some();
        self.enter(table, slot, if has_returned { MAIN } else { SMALL });
    }

    fn on_use(&mut self, table: &mut Table, slot: Slot, _: u64) {
        table[slot].count = (table[slot].count + 1).min(3);
    }

    fn on_remove(&mut self, table: &mut Table, slot: Slot) {
        let queue = table[slot].queue;
        self.small_weight -= if queue == SMALL { table[slot].weight.into() } else { 0 };
        self.queues[usize::from(queue)].unlink(table, slot);
    }

    fn on_reweigh(&mut self, table: &Table, slot: Slot, weight: u32) {
        if table[slot].queue == SMALL {
            self.small_weight = self.small_weight + u64::from(weight) - u64::from(table[slot].weight);
        }
    }

    fn victim(&mut self, table: &mut Table, _: u64) -> Option<Slot> {
        loop {
            let is_small_full = self.small_weight > self.capacity / 10 || self.queues[usize::from(MAIN)].len == 0;
            let slot = self.queues[usize::from(if is_small_full { SMALL } else { MAIN })].oldest()?;
            let uses = table[slot].count;
            if is_small_full && uses <= 1 {
                self.remember(table[slot].key, table[slot].weight);
                return Some(slot);
            } else if uses == 0 {
                return Some(slot);
            }
            self.on_remove(table, slot);
            table[slot].count = if is_small_full { 0 } else { uses - 1 };
            self.enter(table, slot, MAIN);
        }
    }
}
