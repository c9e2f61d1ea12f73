//! Keys in a fixed order, and how far a stream has come in it, so that one stage can continue from another.

use super::{Crawl, Crawled};
use crate::workload::shared_sequence::SharedSequence;

/// A sequence of keys that repeats.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Order {
    Sequential,
    Crawl(Crawl),
}

impl Order {
    /// The graph that has to be crawled to know this order, if any.
    pub(crate) fn crawl(self) -> Option<Crawl> {
        match self {
            Self::Sequential => None,
            Self::Crawl(crawl) => Some(crawl),
        }
    }

    /// The key at `place`, in a space of `keys` keys. `crawled` is the result of [`Self::crawl`].
    #[inline]
    pub(crate) fn key_at(self, place: u64, keys: u64, crawled: Option<&Crawled>) -> u64 {
        match self {
            Self::Sequential => place % keys,
            Self::Crawl(_) => {
                let links = &crawled.expect("a space crawls its graph when it is built").links;
                links[(place % links.len() as u64) as usize].into()
            }
        }
    }
}

/// How far one key space has come in its order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Position {
    /// The place of the next request.
    pub next: u64,
    /// Where a shard looks for the next key of its own, if the mix has multi-gets.
    pub next_own: u64,
}

/// How far each key space has come. The default is the beginning.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Positions {
    in_order: Vec<Position>,
    /// How many keys have been inserted into each.
    inserted: Vec<u64>,
    pub(crate) gaps: GapPosition,
}

/// How far the gap model's stream has come.
#[derive(Debug, Clone, Default)]
pub(crate) struct GapPosition {
    pub next: u64,
    /// The stream itself, since going on with it saves drawing it again. Later stages keep it whatever their seed.
    pub sequence: Option<SharedSequence>,
}

impl PartialEq for GapPosition {
    fn eq(&self, other: &Self) -> bool {
        self.next == other.next
    }
}

impl Eq for GapPosition {}

fn entry<T: Default + Clone>(entries: &mut Vec<T>, space: usize) -> &mut T {
    if space >= entries.len() {
        entries.resize(space + 1, T::default());
    }
    &mut entries[space]
}

impl Positions {
    pub(crate) fn of(&self, space: usize) -> Position {
        self.in_order.get(space).copied().unwrap_or_default()
    }

    #[inline]
    pub(crate) fn set(&mut self, space: usize, position: Position) {
        *entry(&mut self.in_order, space) = position;
    }

    pub(crate) fn inserted(&self, space: usize) -> u64 {
        self.inserted.get(space).copied().unwrap_or(0)
    }

    pub(crate) fn set_inserted(&mut self, space: usize, keys: u64) {
        *entry(&mut self.inserted, space) = keys;
    }

    /// Moves each space on to where `other` has it, if that is further.
    pub(crate) fn advance_to(&mut self, other: &Self) {
        if other.gaps.next > self.gaps.next {
            self.gaps = other.gaps.clone();
        }
        for (space, other) in other.in_order.iter().enumerate() {
            let own = self.of(space);
            self.set(space, Position { next: own.next.max(other.next), next_own: own.next_own.max(other.next_own) });
        }
        for (space, other) in other.inserted.iter().enumerate() {
            self.set_inserted(space, self.inserted(space).max(*other));
        }
    }
}
