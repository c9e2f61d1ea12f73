//! Where the key spaces with a set order (sequential, crawl) stand, so that one stage can go on from another.

/// How far one key space has come in its order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Position {
    /// The place of the next request.
    pub next: u64,
    /// Where a shard looks for the next key of its own, if the mix has multi-gets.
    pub next_own: u64,
}

/// The position of each key space. The default is the beginning.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Positions(Vec<Position>);

impl Positions {
    pub(super) fn of(&self, space: usize) -> Position {
        self.0.get(space).copied().unwrap_or_default()
    }

    #[inline]
    pub(super) fn set(&mut self, space: usize, position: Position) {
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
