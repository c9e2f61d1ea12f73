//! memcached: slab classes that take pages as they come, each with a segmented LRU.

use super::config::CacheConfig;
use super::eviction::Eviction;
use super::expiry::Reclaiming;
use super::page_mover::{ClassFigures, PageMove, PageMover};
use super::table::{List, Slot, Table};
use crate::analysis::access::Access;
use crate::result::MemcachedModel;

const PAGE_BYTES: u32 = 1 << 20;
/// An LRU without segments moves an item to its head at most this often.
const BUMP_INTERVAL_S: u32 = 60;

const HOT: u8 = 0;
const WARM: u8 = 1;
const COLD: u8 = 2;

/// An entry's `count`: read once, or read again since it last moved.
const FETCHED: u8 = 1;
const ACTIVE: u8 = 2;

#[derive(Default)]
struct Class {
    chunk_bytes: u32,
    pages: u64,
    used_bytes: u64,
    queues: [List; 3],
    /// Whether an item has come since the background thread last looked.
    has_changed: bool,
    /// These two are since the page mover last looked.
    recent_evictions: u64,
    has_grown: bool,
}

pub(super) struct Memcached {
    model: MemcachedModel,
    classes: Vec<Class>,
    pages_left: u64,
    /// Sampling shrinks what a page holds, not the number of pages.
    shift: u32,
    maintained_ms: u64,
    /// The class that `is_full` was last asked about. Only evicting from that class makes room in it.
    class_to_evict_from: usize,
    mover: PageMover,
    pages_moved: u64,
    next_move_s: Option<u32>,
    /// A class that has lost a page, and may still hold more than its others do.
    class_giving_page: Option<usize>,
}

fn clock(now_ms: u64) -> u32 {
    (now_ms / 1000) as u32
}

impl Class {
    fn add_page(&mut self) {
        self.pages += 1;
        self.has_grown = true;
    }

    fn has_room_for(&self, bytes: u32, shift: u32) -> bool {
        let usable_page_bytes = u64::from(PAGE_BYTES - PAGE_BYTES % self.chunk_bytes);
        self.used_bytes + u64::from(bytes) <= (self.pages * usable_page_bytes) >> shift
    }

    fn next_victim(&self) -> Option<Slot> {
        [COLD, HOT, WARM].iter().find_map(|queue| self.queues[usize::from(*queue)].oldest())
    }

    fn move_to(&mut self, table: &mut Table, slot: Slot, queue: u8) {
        self.queues[usize::from(table[slot].queue)].unlink(table, slot);
        self.queues[usize::from(queue)].push(table, slot);
        table[slot].queue = queue;
        table[slot].count = table[slot].count.min(FETCHED);
    }

    /// The background thread's work: active items go to WARM, and the excess of HOT and WARM to COLD.
    fn maintain(&mut self, model: &MemcachedModel, table: &mut Table, now_ms: u64) {
        self.has_changed = false;
        let age = |table: &Table, slot: Slot| f64::from(clock(now_ms).saturating_sub(table[slot].stamp));
        let cold_age = self.queues[usize::from(COLD)].oldest().map_or(0.0, |slot| age(table, slot));
        let items: u64 = self.queues.iter().map(|queue| queue.len).sum();
        for queue in [HOT, WARM] {
            // The most items, in percent of the class, and the greatest age, as a multiple of that of COLD's oldest.
            let most_percent = model.segment_percents[usize::from(queue)];
            let age_factor = model.segment_age_factors[usize::from(queue)];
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
    pub(super) fn new(model: MemcachedModel, memory_bytes: u64, shift: u32) -> Self {
        let class = |(index, chunk_bytes): (usize, &u32)| Class {
            chunk_bytes: *chunk_bytes,
            pages: model.pages.get(index).copied().unwrap_or(0),
            ..Class::default()
        };
        Self {
            classes: model.chunk_bytes.iter().enumerate().map(class).collect(),
            pages_left: (memory_bytes / u64::from(PAGE_BYTES)).saturating_sub(model.pages.iter().sum()),
            shift,
            maintained_ms: 0,
            class_to_evict_from: 0,
            mover: PageMover::new(model.move_window_s, model.move_age_ratio),
            pages_moved: 0,
            next_move_s: None,
            class_giving_page: None,
            model,
        }
    }

    /// The page mover's work of one second.
    #[cold]
    fn move_page(&mut self, table: &Table, now_s: u32) {
        let figures = |class: &mut Class| ClassFigures {
            pages: class.pages,
            spare_pages: class.pages as f64 - (class.used_bytes << self.shift) as f64 / f64::from(PAGE_BYTES),
            age_s: class.queues[usize::from(COLD)].oldest().map_or(0, |slot| now_s.saturating_sub(table[slot].stamp)),
            evictions: std::mem::take(&mut class.recent_evictions),
            has_grown: std::mem::take(&mut class.has_grown),
        };
        let Some(PageMove { from, to }) = self.mover.after_second(self.classes.iter_mut().map(figures).collect())
        else {
            return;
        };
        self.pages_moved += 1;
        self.classes[from].pages -= 1;
        self.class_giving_page = Some(from);
        match to {
            Some(to) => self.classes[to].add_page(),
            None => self.pages_left += 1,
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
    const RECLAIMING: Reclaiming = Reclaiming::AsMemcached;
    const TTL_CLOCK_MS: u64 = 1000;

    fn weigh(&self, access: &Access, _: &CacheConfig) -> u32 {
        let bytes = access.bytes().min(2 * self.model.largest_item_bytes) + self.model.item_overhead_bytes;
        bytes.next_multiple_of(self.classes[self.class_index(bytes)].chunk_bytes)
    }

    fn admits(&mut self, weight: u32, _: u64) -> bool {
        weight <= self.model.largest_item_bytes
    }

    fn on_insert(&mut self, table: &mut Table, slot: Slot, now_ms: u64) {
        table[slot].stamp = clock(now_ms);
        let queue = if self.model.is_segmented { HOT } else { COLD };
        table[slot].queue = queue;
        let class = self.class(table[slot].weight);
        class.used_bytes += u64::from(table[slot].weight);
        class.queues[usize::from(queue)].push(table, slot);
        // The background thread sleeps for a millisecond when it is busiest.
        class.has_changed = true;
        let is_new_second = clock(now_ms) != clock(self.maintained_ms);
        if std::mem::replace(&mut self.maintained_ms, now_ms) != now_ms {
            self.classes
                .iter_mut()
                .filter(|class| class.has_changed || is_new_second)
                .for_each(|class| class.maintain(&self.model, table, now_ms));
        }
    }

    fn on_use(&mut self, table: &mut Table, slot: Slot, now_ms: u64) {
        let entry = &mut table[slot];
        if !self.model.is_segmented {
            if entry.stamp + BUMP_INTERVAL_S < clock(now_ms) {
                entry.stamp = clock(now_ms);
                self.class(entry.weight).move_to(table, slot, COLD);
            }
            return;
        }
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

    fn pages_moved(&self) -> u64 {
        self.pages_moved
    }

    fn is_full(&mut self, _: &Table, incoming: u32, _: u64) -> bool {
        self.class_to_evict_from = self.class_index(incoming);
        let class = &mut self.classes[self.class_to_evict_from];
        while !class.has_room_for(incoming, self.shift) {
            // A class gets its first page even beyond the limit.
            if self.pages_left == 0 && class.pages > 0 {
                return true;
            }
            class.add_page();
            self.pages_left = self.pages_left.saturating_sub(1);
        }
        false
    }

    fn victim(&mut self, _: &mut Table, _: u64) -> Option<Slot> {
        let class = &mut self.classes[self.class_to_evict_from];
        class.recent_evictions += 1;
        class.next_victim()
    }

    #[inline]
    fn background_victim(&mut self, table: &Table, now_ms: u64) -> Option<Slot> {
        loop {
            if let Some(class) = self.class_giving_page.map(|index| &self.classes[index]) {
                if !class.has_room_for(0, self.shift) {
                    return class.next_victim();
                }
                self.class_giving_page = None;
            }
            // After a long silence, further seconds of it change nothing.
            let earliest_s = clock(now_ms).saturating_sub(2 * self.model.move_window_s);
            let due_s = (*self.next_move_s.get_or_insert(clock(now_ms) + 1)).max(earliest_s);
            if !self.model.moves_pages || due_s > clock(now_ms) {
                return None;
            }
            self.next_move_s = Some(due_s + 1);
            self.move_page(table, due_s);
        }
    }
}
