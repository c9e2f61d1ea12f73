//! The entries of a simulated cache, and linked lists through them.

use std::ops::{Index, IndexMut};

use hashbrown::HashTable;

pub(super) type Slot = u32;
const NONE: Slot = Slot::MAX;

#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    pub key: u64,
    /// In milliseconds of the stream's clock; 0 for never.
    pub expires_ms: u64,
    /// What it counts against the capacity; 0 marks a free slot.
    pub weight: u32,
    pub bytes: u32,
    newer: Slot,
    older: Slot,
    /// These three are the policy's to use.
    pub stamp: u32,
    pub count: u8,
    pub queue: u8,
}

impl Entry {
    #[inline]
    pub(super) fn has_expired(&self, now_ms: u64) -> bool {
        (1..=now_ms).contains(&self.expires_ms)
    }
}

/// A key is a hash already. But sampling fixes its lowest bits and sharding its highest, and the hash table uses
/// both ends, so the halves are swapped.
#[inline]
fn hash_of(key: u64) -> u64 {
    key.rotate_left(32)
}

#[derive(Default)]
pub(super) struct Table {
    /// The slots in use, found by their entries' keys. It does not hold the keys, so that it fits the CPU's cache.
    index: HashTable<Slot>,
    pub entries: Vec<Entry>,
    free: Vec<Slot>,
    pub weight: u64,
    pub bytes: u64,
    /// How many entries have a TTL.
    pub expiring: u64,
}

impl Table {
    #[inline]
    pub(super) fn find(&self, key: u64) -> Option<Slot> {
        self.index.find(hash_of(key), |slot| self[*slot].key == key).copied()
    }

    pub(super) fn len(&self) -> u64 {
        self.index.len() as u64
    }

    #[inline]
    pub(super) fn insert(&mut self, key: u64) -> Slot {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.entries.push(Entry::default());
            self.entries.len() as Slot - 1
        });
        self[slot] = Entry { key, ..Entry::default() };
        let rehash = |slot: &Slot| hash_of(self.entries[*slot as usize].key);
        // At most half full, so that evictions seldom leave tombstones.
        self.index.reserve(self.index.len(), rehash);
        self.index.insert_unique(hash_of(key), slot, rehash);
        slot
    }

    #[inline]
    pub(super) fn set_contents(&mut self, slot: Slot, weight: u32, bytes: u32, expires_ms: u64) {
        let entry = &mut self.entries[slot as usize];
        self.weight = self.weight + u64::from(weight) - u64::from(entry.weight);
        self.bytes = self.bytes + u64::from(bytes) - u64::from(entry.bytes);
        self.expiring = self.expiring + u64::from(expires_ms > 0) - u64::from(entry.expires_ms > 0);
        entry.weight = weight;
        entry.bytes = bytes;
        entry.expires_ms = expires_ms;
    }

    #[inline]
    pub(super) fn remove(&mut self, slot: Slot) {
        self.set_contents(slot, 0, 0, 0);
        if let Ok(found) = self.index.find_entry(hash_of(self[slot].key), |other| *other == slot) {
            found.remove();
        }
        self.free.push(slot);
    }
}

impl Index<Slot> for Table {
    type Output = Entry;

    #[inline]
    fn index(&self, slot: Slot) -> &Entry {
        &self.entries[slot as usize]
    }
}

impl IndexMut<Slot> for Table {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut Entry {
        &mut self.entries[slot as usize]
    }
}

/// A queue of entries. An entry is in at most one.
#[derive(Clone, Copy)]
pub(super) struct List {
    newest: Slot,
    oldest: Slot,
    pub len: u64,
}

impl Default for List {
    fn default() -> Self {
        Self { newest: NONE, oldest: NONE, len: 0 }
    }
}

impl List {
    #[inline]
    pub(super) fn oldest(&self) -> Option<Slot> {
        Some(self.oldest).filter(|slot| *slot != NONE)
    }

    #[inline]
    pub(super) fn push(&mut self, table: &mut Table, slot: Slot) {
        table[slot].newer = NONE;
        table[slot].older = self.newest;
        if self.newest == NONE {
            self.oldest = slot;
        } else {
            table[self.newest].newer = slot;
        }
        self.newest = slot;
        self.len += 1;
    }

    #[inline]
    pub(super) fn unlink(&mut self, table: &mut Table, slot: Slot) {
        let Entry { newer, older, .. } = table[slot];
        if newer == NONE {
            self.newest = older;
        } else {
            table[newer].older = older;
        }
        if older == NONE {
            self.oldest = newer;
        } else {
            table[older].newer = newer;
        }
        self.len -= 1;
    }

    #[inline]
    pub(super) fn renew(&mut self, table: &mut Table, slot: Slot) {
        self.unlink(table, slot);
        self.push(table, slot);
    }
}
