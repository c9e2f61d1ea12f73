//! The entries that have a TTL, for Redis's volatile policies, which evict no others.

use rand::{Rng, RngExt};

use super::table::{Slot, Table};

#[derive(Default)]
pub(super) struct Expiring {
    /// Every entry with a TTL. One that has gone or lost its TTL is dropped when it is next drawn.
    slots: Vec<Slot>,
    /// By slot.
    is_listed: Vec<bool>,
}

impl Expiring {
    /// Lists an entry that has a TTL, or may be about to get one.
    pub(super) fn add(&mut self, slot: Slot) {
        let index = slot as usize;
        if index >= self.is_listed.len() {
            self.is_listed.resize(index + 1, false);
        }
        if !std::mem::replace(&mut self.is_listed[index], true) {
            self.slots.push(slot);
        }
    }

    /// Any entry with a TTL, if there is one.
    pub(super) fn pick(&mut self, table: &Table, random: &mut impl Rng) -> Option<Slot> {
        while !self.slots.is_empty() {
            let place = random.random_range(0..self.slots.len());
            if table[self.slots[place]].expires_ms > 0 {
                return Some(self.slots[place]);
            }
            self.is_listed[self.slots.swap_remove(place) as usize] = false;
        }
        None
    }
}
