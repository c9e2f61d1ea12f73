//! memcached 1.6 with default settings: slab classes that take pages as they come, each with a segmented LRU.

use super::config::CacheConfig;
use super::eviction::Eviction;
use super::table::{List, Slot, Table};
use crate::analysis::access::Access;

const PAGE_BYTES: u32 = 1 << 20;
const SMALLEST_CHUNK_BYTES: u32 = 96;
const LARGEST_CHUNK_BYTES: u32 = PAGE_BYTES / 2;
const GROWTH_FACTOR: f64 = 1.25;
/// The header, the CAS number, the key's final zero and the value's CRLF.
const ITEM_OVERHEAD_BYTES: u32 = 48 + 8 + 1 + 2;

const HOT: u8 = 0;
const WARM: u8 = 1;
const COLD: u8 = 2;
/// For HOT and WARM: the most items, in percent of the class, and the greatest age, as a multiple of that of COLD's
/// oldest item.
const LIMITS: [(u8, u64, f64); 2] = [(HOT, 20, 0.2), (WARM, 40, 2.0)];

/// An entry's `count`: read once, or read again since it last moved.
const FETCHED: u8 = 1;
const ACTIVE: u8 = 2;

struct Class {
    chunk_bytes: u32,
    pages: u64,
    used_bytes: u64,
    queues: [List; 3],
}

pub(super) struct Memcached {
    classes: Vec<Class>,
    pages_left: u64,
    /// Sampling shrinks what a page holds, not the number of pages.
    shift: u32,
    maintained_ms: u64,
    /// The class that `is_full` was last asked about. Only evicting from that class makes room in it.
    class_to_evict_from: usize,
}

fn clock(now_ms: u64) -> u32 {
    (now_ms / 1000) as u32
}

impl Class {
    fn move_to(&mut self, table: &mut Table, slot: Slot, queue: u8) {
        self.queues[usize::from(table[slot].queue)].unlink(table, slot);
        self.queues[usize::from(queue)].push(table, slot);
        table[slot].queue = queue;
        table[slot].count = table[slot].count.min(FETCHED);
    }

    /// The background thread's work: active items go to WARM, and the excess of HOT and WARM to COLD.
    fn maintain(&mut self, table: &mut Table, now_ms: u64) {
        let age = |table: &Table, slot: Slot| f64::from(clock(now_ms).saturating_sub(table[slot].stamp));
        let cold_age = self.queues[usize::from(COLD)].oldest().map_or(0.0, |slot| age(table, slot));
        let items: u64 = self.queues.iter().map(|queue| queue.len).sum();
        for (queue, most_percent, age_factor) in LIMITS {
            while let Some(slot) = self.queues[usize::from(queue)].oldest() {
                let is_over = self.queues[usize::from(queue)].len * 100 > items * most_percent;
                if table[slot].count == ACTIVE {
                    self.move_to(table, slot, WARM);
                } else if is_over || age(table, slot) > (cold_age * age_factor).floor() {
                    self.move_to(table, slot, COLD);
                } else {
                    break;
                }
            }
        }
    }
}

impl Memcached {
    pub(super) fn new(memory_bytes: u64, shift: u32) -> Self {
        let grown = |bytes: &u32| Some(((f64::from(*bytes) * GROWTH_FACTOR) as u32).next_multiple_of(8));
        let sizes = std::iter::successors(Some(SMALLEST_CHUNK_BYTES), grown)
            .take_while(|bytes| f64::from(*bytes) < f64::from(LARGEST_CHUNK_BYTES) / GROWTH_FACTOR)
            .chain([LARGEST_CHUNK_BYTES]);
        let classes =
            sizes.map(|chunk_bytes| Class { chunk_bytes, pages: 0, used_bytes: 0, queues: [List::default(); 3] });
        Self {
            classes: classes.collect(),
            pages_left: memory_bytes / u64::from(PAGE_BYTES),
            shift,
            maintained_ms: 0,
            class_to_evict_from: 0,
        }
    }

    fn class_index(&self, bytes: u32) -> usize {
        self.classes.partition_point(|class| class.chunk_bytes < bytes).min(self.classes.len() - 1)
    }

    fn class(&mut self, bytes: u32) -> &mut Class {
        let index = self.class_index(bytes);
        &mut self.classes[index]
    }
}

impl Eviction for Memcached {
    const REPLACES_ON_WRITE: bool = true;

    fn weigh(&self, access: &Access, _: &CacheConfig) -> u32 {
        let bytes = access.bytes().min(2 * PAGE_BYTES) + ITEM_OVERHEAD_BYTES;
        bytes.next_multiple_of(self.classes[self.class_index(bytes)].chunk_bytes)
    }

    fn admits(&mut self, weight: u32, _: u64) -> bool {
        weight <= PAGE_BYTES
    }

    fn on_insert(&mut self, table: &mut Table, slot: Slot, now_ms: u64) {
        table[slot].stamp = clock(now_ms);
        table[slot].queue = HOT;
        let class = self.class(table[slot].weight);
        class.used_bytes += u64::from(table[slot].weight);
        class.queues[usize::from(HOT)].push(table, slot);
        // The background thread sleeps for a millisecond when it is busiest.
        if std::mem::replace(&mut self.maintained_ms, now_ms) != now_ms {
            self.classes
                .iter_mut()
                .filter(|class| class.used_bytes > 0)
                .for_each(|class| class.maintain(table, now_ms));
        }
    }

    fn on_use(&mut self, table: &mut Table, slot: Slot, now_ms: u64) {
        let entry = &mut table[slot];
        if entry.count == FETCHED {
            entry.stamp = clock(now_ms);
        }
        entry.count = (entry.count + 1).min(ACTIVE);
        if entry.count == ACTIVE && entry.queue == COLD {
            self.class(entry.weight).move_to(table, slot, WARM);
        }
    }

    fn on_remove(&mut self, table: &mut Table, slot: Slot) {
        let class = self.class(table[slot].weight);
        class.used_bytes -= u64::from(table[slot].weight);
        class.queues[usize::from(table[slot].queue)].unlink(table, slot);
    }

    fn is_full(&mut self, _: &Table, incoming: u32, _: u64) -> bool {
        self.class_to_evict_from = self.class_index(incoming);
        let class = &mut self.classes[self.class_to_evict_from];
        let usable_page_bytes = u64::from(PAGE_BYTES - PAGE_BYTES % class.chunk_bytes);
        while class.used_bytes + u64::from(incoming) > (class.pages * usable_page_bytes) >> self.shift {
            // A class gets its first page even beyond the limit.
            if self.pages_left == 0 && class.pages > 0 {
                return true;
            }
            class.pages += 1;
            self.pages_left = self.pages_left.saturating_sub(1);
        }
        false
    }

    fn victim(&mut self, _: &mut Table, _: u64) -> Option<Slot> {
        [COLD, HOT, WARM]
            .iter()
            .find_map(|queue| self.classes[self.class_to_evict_from].queues[usize::from(*queue)].oldest())
    }
}
