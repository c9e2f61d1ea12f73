//! The multi-gets that are under way. Each is sent as one part for each server, and in a cluster for each slot.

use std::ops::{Index, IndexMut};

use super::job::{NOT_SENT, Part, Route};
use crate::engine::recorder::{Amount, Outcome};
use crate::workload::Request;

/// One key of a read.
#[derive(Debug, Clone, Copy)]
pub(super) struct ReadKey {
    pub request: Request,
    pub route: Route,
    /// Set only if values are inspected.
    pub is_found: bool,
}

impl ReadKey {
    pub(super) fn new(request: Request) -> Self {
        Self { request, route: Route::default(), is_found: false }
    }
}

/// It ends when its last part does.
pub(super) struct MultiGet {
    /// Ordered by route, so that each part is a range.
    pub keys: Vec<ReadKey>,
    pub parts_left: usize,
    pub first_sent_ns: u64,
    /// The worst of its parts' outcomes.
    pub outcome: Outcome,
    pub amount: Amount,
}

impl MultiGet {
    /// Counts a part's end, and says whether that was the last.
    pub(super) fn end_part(&mut self, sent_ns: u64, outcome: Outcome, amount: Amount) -> bool {
        self.parts_left -= 1;
        self.first_sent_ns = self.first_sent_ns.min(sent_ns);
        self.outcome = self.outcome.max(outcome);
        self.amount.hits += amount.hits;
        self.amount.misses += amount.misses;
        self.parts_left == 0
    }
}

/// Entries are reused with their memory, so that a multi-get allocates nothing.
#[derive(Default)]
pub(super) struct MultiGets {
    all: Vec<MultiGet>,
    free_indexes: Vec<u32>,
}

impl MultiGets {
    /// Starts one, whose keys have yet to be routed.
    pub(super) fn open(&mut self, requests: &[Request]) -> u32 {
        let reused = self.free_indexes.pop();
        let mut keys = reused.map_or_else(Vec::new, |index| std::mem::take(&mut self[index].keys));
        keys.clear();
        keys.extend(requests.iter().copied().map(ReadKey::new));
        let amount = Amount { requests: 1, hits: 0, misses: 0 };
        let multi_get = MultiGet { keys, parts_left: 0, first_sent_ns: NOT_SENT, outcome: Outcome::Ok, amount };
        match reused {
            Some(index) => self[index] = multi_get,
            None => self.all.push(multi_get),
        }
        reused.unwrap_or(self.all.len() as u32 - 1)
    }

    /// Orders the routed keys into parts, and says how many there are.
    pub(super) fn split(&mut self, index: u32) -> usize {
        let multi_get = &mut self[index];
        multi_get.keys.sort_unstable_by_key(|key| key.route);
        multi_get.parts_left = multi_get.keys.chunk_by(|one, next| one.route == next.route).count();
        multi_get.parts_left
    }

    /// The part that starts at this key, and that key.
    pub(super) fn part_at(&self, index: u32, start: u16) -> (Part, ReadKey) {
        let rest = &self[index].keys[start.into()..];
        let len = rest.iter().take_while(|key| key.route == rest[0].route).count() as u16;
        (Part { multi_get: index, start, len }, rest[0])
    }

    pub(super) fn keys(&self, part: Part) -> &[ReadKey] {
        &self[part.multi_get].keys[part.range()]
    }

    pub(super) fn close(&mut self, index: u32) {
        self.free_indexes.push(index);
    }
}

impl Index<u32> for MultiGets {
    type Output = MultiGet;

    fn index(&self, index: u32) -> &MultiGet {
        &self.all[index as usize]
    }
}

impl IndexMut<u32> for MultiGets {
    fn index_mut(&mut self, index: u32) -> &mut MultiGet {
        &mut self.all[index as usize]
    }
}
