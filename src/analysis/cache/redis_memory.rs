//! What a Redis's keys and hash tables take.

use crate::analysis::access::Access;
use crate::result::{KeyCost, TableCost};
use crate::target::jemalloc_bytes;
use crate::workload::hash;

const DICT_ENTRY_BYTES: u32 = 24;
const OBJECT_BYTES: u32 = 16;
/// A value up to this long shares one allocation with its object.
const LONGEST_EMBEDDED_VALUE: u32 = 44;
/// A hash table that cannot afford to grow does so anyway beyond this load.
const MOST_LOAD: f64 = 1.618;
/// A table shrinks when it has room for more than this many times its keys.
const MOST_ROOM_PER_KEY: u64 = 8;

/// A string has a header that grows with its length, and a final zero.
fn string_bytes(len: u32) -> u32 {
    let header = match len {
        1..32 => 1,
        0 | 32..256 => 3,
        256..65_536 => 5,
        _ => 9,
    };
    jemalloc_bytes(header + len.min(1 << 30) + 1)
}

/// What a key takes with its value in Redis 7.0, apart from its buckets in the hash tables.
pub(crate) fn redis_7_key_bytes(key_len: u32, value_len: u32, expires: bool) -> u32 {
    let value_bytes = match value_len {
        0..=LONGEST_EMBEDDED_VALUE => jemalloc_bytes(OBJECT_BYTES + 3 + value_len + 1),
        _ => OBJECT_BYTES + string_bytes(value_len),
    };
    let dict_entries = if expires { 2 } else { 1 };
    dict_entries * jemalloc_bytes(DICT_ENTRY_BYTES) + string_bytes(key_len) + value_bytes
}

/// What the accessed key takes, apart from the hash tables. Without measured `costs`, the server is Redis 7.0.
#[inline]
pub(super) fn key_bytes(costs: &[KeyCost], access: &Access) -> u32 {
    let bytes = access.bytes();
    let Some(largest) = costs.last() else {
        return redis_7_key_bytes(access.key_size, access.value_size, access.ttl_s > 0);
    };
    let cost = costs.get(costs.partition_point(|cost| cost.up_to_bytes < bytes)).unwrap_or(largest);
    let mut overhead = if access.ttl_s > 0 { cost.overhead_with_ttl_bytes } else { cost.overhead_bytes };
    if bytes > largest.up_to_bytes {
        // Allocators waste an eighth or so of a large block.
        overhead = overhead.max(f64::from(bytes) / 8.0);
    }
    // Each key rounds in its own way, so that the mean keeps its fraction.
    ((f64::from(bytes) + overhead + hash::unit(hash::at(1, access.key))) as u32).max(1)
}

#[derive(Clone, Copy, Default)]
struct HashTable {
    keys: u64,
    room: u64,
    /// If each key keeps its own.
    overflow_bytes: f64,
}

impl HashTable {
    #[inline]
    fn bytes(&self, cost: &TableCost, fixed_bytes: f64) -> f64 {
        if self.room == 0 {
            return 0.0;
        }
        let overflow_bytes = match cost.keeps_overflow {
            true => self.overflow_bytes,
            // Overflow then follows the load at once, but builds up further as keys come and go.
            false => self.overflow_bytes.midpoint(self.keys as f64 * cost.overflow_bytes_at(self.load())),
        };
        fixed_bytes + self.room as f64 * cost.bucket_bytes_per_key + overflow_bytes
    }

    #[inline]
    fn load(&self) -> f64 {
        self.keys as f64 / self.room as f64
    }

    /// Moves the keys into new buckets, which fill up one after another.
    fn resize(&mut self, room: u64, cost: &TableCost) {
        self.room = room;
        self.overflow_bytes = self.keys as f64 * cost.overflow_bytes_at(self.load() / 2.0);
    }

    #[inline]
    fn add(&mut self, free_bytes: f64, cost: &TableCost) {
        if self.keys >= self.room {
            let can_afford = 2.0 * self.room as f64 * cost.bucket_bytes_per_key <= free_bytes;
            if can_afford || self.keys as f64 >= MOST_LOAD * self.room as f64 {
                self.resize((2 * self.room).max(cost.least_keys().into()), cost);
            }
        }
        self.overflow_bytes += cost.overflow_bytes_at(self.load());
        self.keys += 1;
    }

    #[inline]
    fn remove(&mut self, cost: &TableCost) {
        self.overflow_bytes -= self.overflow_bytes / self.keys as f64;
        self.keys -= 1;
        if self.keys == 0 {
            *self = Self::default();
        } else if self.keys * MOST_ROOM_PER_KEY < self.room {
            let least_keys = u64::from(cost.least_keys());
            self.resize(least_keys * self.keys.div_ceil(least_keys).next_power_of_two(), cost);
        }
    }
}

/// The table of keys or that of expiries; in some clusters, one for each slot.
pub(super) struct HashTables {
    cost: TableCost,
    /// For each.
    fixed_bytes: f64,
    tables: Vec<HashTable>,
    pub bytes: f64,
    /// How many keys all of them have room for.
    pub room: u64,
}

impl HashTables {
    /// One key in 2^`shift` is simulated, and so is one table in that many.
    pub(super) fn new(cost: &TableCost, fixed_bytes: f64, shift: u32) -> Self {
        let count = cost.count.checked_shr(shift).unwrap_or(0).max(1);
        Self {
            cost: cost.clone(),
            fixed_bytes,
            tables: vec![HashTable::default(); count as usize],
            bytes: 0.0,
            room: 0,
        }
    }

    #[inline]
    fn change(&mut self, key: u64, change: impl FnOnce(&mut HashTable, &TableCost)) {
        let count = self.tables.len() as u64;
        let table = &mut self.tables[if count == 1 { 0 } else { hash::below(hash::at(2, key), count) as usize }];
        let old = *table;
        change(table, &self.cost);
        self.bytes += table.bytes(&self.cost, self.fixed_bytes) - old.bytes(&self.cost, self.fixed_bytes);
        self.room = self.room + table.room - old.room;
    }

    /// A full table doubles if `free_bytes` allow that.
    #[inline]
    pub(super) fn add(&mut self, key: u64, free_bytes: f64) {
        self.change(key, |table, cost| table.add(free_bytes, cost));
    }

    #[inline]
    pub(super) fn remove(&mut self, key: u64) {
        self.change(key, HashTable::remove);
    }
}
