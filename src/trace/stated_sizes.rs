//! The sizes that a trace states for its keys, for the records that state none. A capture of Redis has no size in any read.

use foldhash::HashMap;

use crate::workload::hash;

/// About 70 MB. Further keys are treated as if the trace had no size for them.
const MOST_KEYS: usize = 3 << 20;
const MOST_EXAMPLES: usize = 100_000;

#[derive(Debug, Default, PartialEq)]
pub(crate) struct StatedSizes {
    /// The first size of each key, by its hash.
    by_key: HashMap<u64, u32>,
    /// Those of the first keys, unless the user has said what size other keys have.
    examples: Vec<u32>,
}

impl StatedSizes {
    pub(super) fn note(&mut self, key_hash: u64, size: u32, may_be_example: bool) {
        if self.by_key.len() < MOST_KEYS && !self.by_key.contains_key(&key_hash) {
            self.by_key.insert(key_hash, size);
            self.examples.extend((may_be_example && self.examples.len() < MOST_EXAMPLES).then_some(size));
        }
    }

    pub(super) fn of_key(&self, key_hash: u64) -> Option<u32> {
        self.by_key.get(&key_hash).copied()
    }

    /// A size like those of the other keys.
    pub(super) fn example_for(&self, key_hash: u64) -> Option<u32> {
        self.examples.get(hash::below(key_hash, self.examples.len() as u64) as usize).copied()
    }

    pub(super) fn has_examples(&self) -> bool {
        !self.examples.is_empty()
    }
}
