//! The hash table that Redis draws its victims from.
//!
//! It takes the keys of neighbouring buckets, so some keys are drawn more often than others. That costs LFU most of a
//! point of hit ratio against an even draw.

use rand::{Rng, RngExt};

use super::table::{Slot, Table};

const END: Slot = Slot::MAX;
const ABSENT: Slot = Slot::MAX - 1;
const FEWEST_BUCKETS: usize = 4;
/// A table with more buckets than this for each key shrinks.
const MOST_BUCKETS_PER_KEY: usize = 10;
/// A sample looks at no more than this many buckets for each key that it wants.
const BUCKETS_PER_SAMPLE: usize = 10;

pub(super) struct Buckets {
    /// The first entry of each chain. Their number is a power of two.
    heads: Vec<Slot>,
    /// By slot: the next entry of its chain.
    next: Vec<Slot>,
    len: usize,
    /// In a table that is full.
    keys_per_bucket: usize,
}

impl Buckets {
    pub(super) fn new(keys_per_bucket: u32) -> Self {
        Self {
            heads: vec![END; FEWEST_BUCKETS],
            next: Vec::new(),
            len: 0,
            keys_per_bucket: keys_per_bucket.max(1) as usize,
        }
    }

    /// A key is a hash already, but sampling and sharding fix some of its bits.
    fn bucket_of(&self, key: u64) -> usize {
        (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - self.heads.len().ilog2())) as usize
    }

    fn chain(&self, bucket: usize) -> impl Iterator<Item = Slot> {
        let present = |slot: Slot| (slot != END).then_some(slot);
        std::iter::successors(present(self.heads[bucket]), move |slot| present(self.next[*slot as usize]))
    }

    fn link(&mut self, table: &Table, slot: Slot) {
        let bucket = self.bucket_of(table[slot].key);
        self.next[slot as usize] = std::mem::replace(&mut self.heads[bucket], slot);
    }

    fn resize(&mut self, table: &Table, buckets: usize) {
        let slots: Vec<Slot> = (0..self.heads.len()).flat_map(|bucket| self.chain(bucket)).collect();
        self.heads = vec![END; buckets.max(FEWEST_BUCKETS)];
        slots.into_iter().for_each(|slot| self.link(table, slot));
    }

    fn holds(&self, slot: Slot) -> bool {
        self.next.get(slot as usize).is_some_and(|next| *next != ABSENT)
    }

    /// The table grows when it is full, as far as the `most_room` for keys that the server can afford.
    pub(super) fn insert(&mut self, table: &Table, slot: Slot, most_room: u64) {
        if self.holds(slot) {
            return;
        }
        let room = self.heads.len() * self.keys_per_bucket;
        if self.len >= room && (room as u64) < most_room {
            self.resize(table, 2 * self.heads.len());
        }
        self.next.resize(table.entries.len(), ABSENT);
        self.link(table, slot);
        self.len += 1;
    }

    pub(super) fn remove(&mut self, table: &Table, slot: Slot) {
        if !self.holds(slot) {
            return;
        }
        let bucket = self.bucket_of(table[slot].key);
        let before = self.chain(bucket).take_while(|other| *other != slot).last();
        let after = std::mem::replace(&mut self.next[slot as usize], ABSENT);
        *before.map_or(&mut self.heads[bucket], |before| &mut self.next[before as usize]) = after;
        self.len -= 1;
        let needed = self.len.div_ceil(self.keys_per_bucket);
        if self.heads.len() > (MOST_BUCKETS_PER_KEY * needed).max(FEWEST_BUCKETS) {
            self.resize(table, needed.next_power_of_two());
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Any key of any bucket that has keys.
    pub(super) fn pick(&self, random: &mut impl Rng) -> Option<Slot> {
        while !self.is_empty() {
            let bucket = random.random_range(0..self.heads.len());
            if let len @ 1.. = self.chain(bucket).count() {
                return self.chain(bucket).nth(random.random_range(0..len));
            }
        }
        None
    }

    /// Replaces `sample` by up to `wanted` keys, from a random bucket onwards.
    pub(super) fn sample(&self, wanted: usize, random: &mut impl Rng, sample: &mut Vec<Slot>) {
        sample.clear();
        let mut bucket = random.random_range(0..self.heads.len());
        let mut empty_in_a_row = 0;
        for _ in 0..BUCKETS_PER_SAMPLE * wanted {
            empty_in_a_row = if self.heads[bucket] == END { empty_in_a_row + 1 } else { 0 };
            // The last chain is taken whole, and the keys to keep are then chosen at random.
            sample.extend(self.chain(bucket));
            if sample.len() >= wanted.min(self.len) {
                break;
            }
            if empty_in_a_row > wanted.max(4) {
                (bucket, empty_in_a_row) = (random.random_range(0..self.heads.len()), 0);
            }
            bucket = (bucket + 1) % self.heads.len();
        }
        while sample.len() > wanted {
            sample.swap_remove(random.random_range(0..sample.len()));
        }
    }
}
