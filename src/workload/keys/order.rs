//! Keys in a fixed order, and how far a stream has come in it, so that one stage can continue from another.

use super::{Crawl, Crawled};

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

/// The position of each key space. The default is the beginning.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Positions(Vec<Position>);

impl Positions {
    pub(crate) fn of(&self, space: usize) -> Position {
        self.0.get(space).copied().unwrap_or_default()
    }

    #[inline]
    pub(crate) fn set(&mut self, space: usize, position: Position) {
        if space >= self.0.len() {
            self.0.resize(space + 1, Position::default());
        }
        self.0[space] = position;
    }

    /// Moves each space on to where `other` has it, if that is further.
    pub(crate) fn advance_to(&mut self, other: &Self) {
        for (space, other) in other.0.iter().enumerate() {
            let own = self.of(space);
            self.set(space, Position { next: own.next.max(other.next), next_own: own.next_own.max(other.next_own) });
        }
    }
}
