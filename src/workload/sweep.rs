//! A pass over every key of the data set, in blocks that workers can claim.

use super::command::{Storing, removal};
use super::plan::Pass;
use super::{Dist, Op, Plan, Request};
use crate::error::Result;
use crate::operation::{Argument, Operation};

const BLOCK_KEYS: u64 = 128;

/// One sweep of populating or cleaning.
pub(crate) struct PlannedPass {
    pub plan: Plan,
    /// Whether each of its requests is for one more key of the data set.
    pub counts_keys: bool,
}

impl Plan {
    /// The number of keys in the data set, over all shards.
    pub(crate) fn key_count(&self) -> u64 {
        (0..self.spaces.len() as u8).map(|space| self.keys_of(space)).sum()
    }

    pub(crate) fn keys_of(&self, space: u8) -> u64 {
        self.spaces[usize::from(space)].keys + self.pass.inserted.get(usize::from(space)).unwrap_or(&0)
    }

    /// The same plan, whose sweeps also cover this many inserted keys in each space.
    pub(crate) fn with_inserted(&self, inserted: Vec<u64>) -> Self {
        Self { pass: Pass { inserted, ..Pass::default() }, ..self.clone() }
    }

    /// The plan of a sweep that sends each space's keys the operation that it has here.
    fn of_pass(&self, operations: Vec<Option<Operation>>, is_once: bool) -> Self {
        let mut plan = self.clone();
        plan.operations.truncate(Op::Custom(0).index());
        plan.pass.is_once = is_once;
        for operation in operations {
            let op = Op::Custom((plan.operations.len() - Op::Custom(0).index()) as u8);
            plan.pass.ops.push(operation.is_some().then_some(op));
            plan.operations.extend(operation);
        }
        plan
    }

    /// The sweeps that write the data set. With `are_keys_apart`, commands on different keys may be for different
    /// servers, and get a sweep each. With `is_empty`, there is nothing to remove first.
    pub(crate) fn populating_passes(&self, are_keys_apart: bool, is_empty: bool) -> Result<Vec<PlannedPass>> {
        let mut of_spaces = Vec::new();
        for space in self.spaces.iter() {
            let operations =
                Storing::new(space, &self.workload.context.servers.commands)?.populating(are_keys_apart, is_empty);
            of_spaces.push(operations.into_iter().filter(|_| !space.has_existing_keys).collect::<Vec<_>>().into_iter());
        }
        let passes = of_spaces.iter().map(ExactSizeIterator::len).max().unwrap_or(0);
        let pass = |index| PlannedPass {
            plan: self.of_pass(of_spaces.iter_mut().map(Iterator::next).collect(), false),
            counts_keys: index == 0,
        };
        Ok((0..passes).map(pass).collect())
    }

    /// The sweeps that remove the data set, and perhaps what the mix's commands can have stored for each of its keys.
    pub(crate) fn cleaning_passes(&self, with_keys_of_mix: bool) -> Result<Vec<PlannedPass>> {
        let names: Vec<_> = (0..self.spaces.len() as u8).map(|space| self.names_of(space)).collect::<Result<_>>()?;
        let mut passes = Vec::new();
        let mut add_passes = |of_spaces: Vec<Vec<&Argument>>, is_once, counts_keys| {
            for index in 0..of_spaces.iter().map(Vec::len).max().unwrap_or(0) {
                let operations = of_spaces.iter().map(|names| names.get(index).map(|name| removal(name))).collect();
                passes.push(PlannedPass { plan: self.of_pass(operations, is_once), counts_keys });
            }
        };
        let populated = |test: fn(&Argument) -> bool| {
            names.iter().map(|names| names.populated.iter().filter(|name| test(name)).collect()).collect()
        };
        add_passes(populated(Argument::follows_from_key), false, true);
        add_passes(populated(|name| !name.follows_from_key() && !name.is_fixed()), false, false);
        add_passes(populated(Argument::is_fixed), true, false);
        if with_keys_of_mix {
            add_passes(names.iter().map(|names| names.made_by_mix.iter().collect()).collect(), false, false);
        }
        Ok(passes)
    }

    /// What this plan's pass sends for the keys of a space.
    pub(crate) fn pass_operation(&self, space: u8) -> Option<&Operation> {
        self.pass.ops.get(usize::from(space)).copied().flatten().map(|op| self.operation(op))
    }

    /// The same as [`Self::sweep_block`], with the operations of this plan's pass if it has any.
    pub(crate) fn pass_block(&self, block: u64, op: Op, out: &mut Vec<Request>) -> bool {
        let has_more = self.sweep_block(block, op, out);
        if !self.pass.ops.is_empty() {
            out.iter_mut().for_each(|request| request.op = self.pass.ops[usize::from(request.space)].unwrap_or(op));
        }
        has_more
    }

    /// How many ids a pass looks at in a space. A shard with a partition looks only at its own.
    fn swept_ids(&self, space: u8) -> u64 {
        let owned = self.shard.as_ref().and_then(|shard| shard.owned_keys(space));
        let ids = owned.map_or(self.keys_of(space), |owned| owned.keys);
        match self.pass.ops.get(usize::from(space)) {
            Some(None) => 0,
            _ if self.pass.is_once => ids.min(1),
            _ => ids,
        }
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
        // The gap model's keys go in the order in which they were last asked for, whatever their class.
        let by_age = self
            .gap_model
            .as_ref()
            .filter(|_| block < blocks)
            .map(|model| [block, block + 1].map(|edge| model.latest_keys((blocks - edge) * BLOCK_KEYS)));
        let by_age = by_age
            .filter(|_| spaces.clone().all(|space| self.swept_ids(space) == self.spaces[usize::from(space)].keys));
        for space in spaces.filter(|_| block < blocks) {
            let edge = |edge: u64| match &by_age {
                Some(edges) => edges[(edge - block) as usize][usize::from(space)],
                None => (u128::from(self.swept_ids(space)) * u128::from(blocks - edge) / u128::from(blocks)) as u64,
            };
            let is_newest_hottest = self.spaces[usize::from(space)].dist == Dist::Latest;
            let id_of = |rank: u64| if is_newest_hottest { self.swept_ids(space) - 1 - rank } else { rank };
            let keys = (edge(block + 1)..edge(block)).rev().map(id_of).filter_map(|id| match &self.shard {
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
