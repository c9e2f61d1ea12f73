//! The keys that a stream has inserted into one key space, and which of them is how new.

use std::collections::VecDeque;

/// An inserted key is read only from this many requests later, by when its insert has nearly always been answered.
const READ_LAG_REQUESTS: u64 = 2048;

#[derive(Clone, Default)]
pub(crate) struct Inserts {
    /// By earlier streams. Their last few may have been drawn and never sent, so none of them is read.
    earlier: u64,
    own: u64,
    /// The numbers of the requests whose keys are too new to read.
    unsettled: VecDeque<u64>,
}

impl Inserts {
    pub(crate) fn after(earlier: u64) -> Self {
        Self { earlier, ..Self::default() }
    }

    /// By this stream and those before it.
    pub(crate) fn total(&self) -> u64 {
        self.earlier + self.own
    }

    /// Moves on to request number `index`.
    pub(crate) fn advance(&mut self, index: u64) {
        while self.unsettled.pop_front_if(|inserted| *inserted + READ_LAG_REQUESTS <= index).is_some() {}
    }

    /// The id of the key that request number `index` inserts into a data set of `keys`.
    pub(crate) fn insert(&mut self, index: u64, keys: u64) -> u64 {
        self.unsettled.push_back(index);
        self.own += 1;
        keys + self.total() - 1
    }

    /// The id of the key that has `age` newer ones, where the age is below `keys`.
    #[inline]
    pub(crate) fn key_of_age(&self, age: u64, keys: u64) -> u64 {
        let settled = self.own - self.unsettled.len() as u64;
        if age < settled { keys + self.earlier + settled - 1 - age } else { keys - 1 - (age - settled) }
    }
}
