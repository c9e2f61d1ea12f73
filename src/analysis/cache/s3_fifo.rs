//! S3-FIFO (Yang et al., SOSP 2023), with the details that its authors' simulator, libCacheSim, has today.

use foldhash::fast::RandomState;
use lru::LruCache;

use super::eviction::Eviction;
use super::table::{Entry, List, Slot, Table};

const SMALL: u8 = 0;
const MAIN: u8 = 1;
const USES_TO_REACH_MAIN: u8 = 2;
const MOST_USES: u8 = 3;

/// New keys enter a small queue, a tenth of the cache, and move to the main queue if they are used again. The keys of
/// those evicted from the small queue are remembered (the paper's ghosts), and go straight to the main queue next time.
pub(super) struct S3Fifo {
    capacity: u64,
    queues: [List; 2],
    small_weight: u64,
    /// Each ghost's weight. None is ever used in place, so the least recent is the oldest.
    ghosts: LruCache<u64, u32, RandomState>,
    ghost_weight: u64,
    /// Whether the key that is entering was a ghost.
    has_returned: bool,
    has_evicted: bool,
}

impl S3Fifo {
    pub(super) fn new(capacity: u64) -> Self {
        Self {
            capacity,
            queues: [List::default(); 2],
            small_weight: 0,
            ghosts: LruCache::unbounded_with_hasher(RandomState::default()),
            ghost_weight: 0,
            has_returned: false,
            has_evicted: false,
        }
    }

    fn small_capacity(&self) -> u64 {
        self.capacity / 10
    }

    fn remember(&mut self, key: u64, weight: u32) {
        self.ghosts.put(key, weight);
        self.ghost_weight += u64::from(weight);
        while self.ghost_weight > self.capacity - self.capacity.div_ceil(10)
            && let Some((_, weight)) = self.ghosts.pop_lru()
        {
            self.ghost_weight -= u64::from(weight);
        }
    }

    fn enter(&mut self, table: &mut Table, slot: Slot, queue: u8) {
        table[slot].queue = queue;
        self.small_weight += if queue == SMALL { table[slot].weight.into() } else { 0 };
        self.queues[usize::from(queue)].push(table, slot);
    }

    fn move_to_main(&mut self, table: &mut Table, slot: Slot, uses: u8) {
        self.on_remove(table, slot);
        table[slot].count = uses;
        self.enter(table, slot, MAIN);
    }

    /// None if all of the small queue has moved on to the main one.
    fn victim_of_small(&mut self, table: &mut Table) -> Option<Slot> {
        loop {
            let slot = self.queues[usize::from(SMALL)].oldest()?;
            if table[slot].count < USES_TO_REACH_MAIN {
                self.remember(table[slot].key, table[slot].weight);
                return Some(slot);
            }
            self.move_to_main(table, slot, 0);
        }
    }

    fn victim_of_main(&mut self, table: &mut Table) -> Option<Slot> {
        loop {
            let slot = self.queues[usize::from(MAIN)].oldest()?;
            match table[slot].count {
                0 => return Some(slot),
                uses => self.move_to_main(table, slot, uses - 1),
            }
        }
    }
}

impl Eviction for S3Fifo {
    // It must be asked before the evictions that make room for the key, since they can push its ghost out.
    fn on_arrival(&mut self, key: u64) {
        let ghost = self.ghosts.pop(&key);
        self.ghost_weight -= u64::from(ghost.unwrap_or(0));
        self.has_returned = ghost.is_some();
    }

    fn on_insert(&mut self, table: &mut Table, slot: Slot, _: u64) {
        // While the cache first fills, what the small queue has no room for goes to the main one.
        let overflows = !self.has_evicted && self.small_weight >= self.small_capacity();
        self.enter(table, slot, if self.has_returned || overflows { MAIN } else { SMALL });
    }

    fn on_use(&mut self, table: &mut Table, slot: Slot, _: u64) {
        table[slot].count = (table[slot].count + 1).min(MOST_USES);
    }

    fn on_remove(&mut self, table: &mut Table, slot: Slot) {
        let queue = table[slot].queue;
        self.small_weight -= if queue == SMALL { table[slot].weight.into() } else { 0 };
        self.queues[usize::from(queue)].unlink(table, slot);
    }

    fn on_change(&mut self, table: &Table, slot: Slot, old: &Entry) {
        if table[slot].queue == SMALL {
            self.small_weight = self.small_weight + u64::from(table[slot].weight) - u64::from(old.weight);
        }
    }

    fn victim(&mut self, table: &mut Table, _: u64) -> Option<Slot> {
        self.has_evicted = true;
        let is_main_overfull = table.weight - self.small_weight > self.capacity - self.small_capacity();
        let of_small = if is_main_overfull { None } else { self.victim_of_small(table) };
        of_small.or_else(|| self.victim_of_main(table))
    }
}
