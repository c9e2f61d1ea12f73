//! A pass over every key of the data set, in blocks that workers can claim.

use super::{Op, Plan, Request};

const BLOCK_KEYS: u64 = 128;

impl Plan {
    /// The number of keys in the data set, over all shards.
    pub(crate) fn key_count(&self) -> u64 {
        self.spaces.iter().map(|space| space.keys).sum()
    }

    /// How many ids a pass looks at in a space. A shard with a partition looks only at its own.
    fn swept_ids(&self, space: u8) -> u64 {
        self.shard
            .as_ref()
            .and_then(|shard| shard.owned_keys(space))
            .map_or(self.spaces[usize::from(space)].keys, |owned| owned.keys)
    }

    /// How many keys a pass covers; an estimate for a shard that owns them by hash.
    pub(crate) fn swept_keys(&self) -> u64 {
        let in_space = |space| match &self.shard {
            Some(shard) if shard.owned_keys(space).is_none() => shard.portion(self.swept_ids(space)),
            _ => self.swept_ids(space),
        };
        (0..self.spaces.len() as u8).map(in_space).sum()
    }

    /// Appends block number `block` of the pass, coldest first in each space. False after the last.
    pub(crate) fn sweep_block(&self, block: u64, op: Op, out: &mut Vec<Request>) -> bool {
        let spaces = 0..self.spaces.len() as u8;
        let blocks = spaces.clone().map(|space| self.swept_ids(space)).sum::<u64>().div_ceil(BLOCK_KEYS);
        for space in spaces.filter(|_| block < blocks) {
            let edge = |block: u64| {
                (u128::from(self.swept_ids(space)) * u128::from(blocks - block) / u128::from(blocks)) as u64
            };
            let keys = (edge(block + 1)..edge(block)).rev().filter_map(|id| match &self.shard {
                Some(shard) => {
                    shard.owned_keys(space).map_or(shard.owns(space, id).then_some(id), |owned| Some(owned.nth(id)))
                }
                None => Some(id),
            });
            out.extend(keys.map(|key| Request::new(op, space, key)));
        }
        block < blocks
    }

    /// The block to start from, so that the rest of the pass covers about `keys` keys: the hottest.
    pub(crate) fn sweep_block_before_last(&self, keys: u64) -> u64 {
        let ids: u64 = (0..self.spaces.len() as u8).map(|space| self.swept_ids(space)).sum();
        ids.saturating_sub(keys) / BLOCK_KEYS
    }
}
