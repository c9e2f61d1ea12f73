//! One shard's part of a workload: which keys it owns, and what share of the requests it sends.

use super::Shard;
use super::partition::{OwnedKeys, Partition};
use crate::error::{Result, require};
use crate::workload::weighted::Weighted;
use crate::workload::{Space, hash};

/// How a shard gets its requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sharing {
    /// It draws from its own keys, at its share of the rate.
    OwnKeys,
    /// It draws the whole stream and keeps the requests for its keys. That costs more, and is the only exact
    /// way when one request depends on the last, or the hot keys move.
    Filtered,
    /// It draws from all keys, at its share of the rate.
    Replicated,
}

/// How one key space is divided, and this shard's keys in it.
struct PartitionedSpace {
    partition: Partition,
    owned: OwnedKeys,
}

pub(crate) struct ShardPlan {
    pub shard: Shard,
    pub sharing: Sharing,
    /// One for each key space. `None` where keys have no fixed probabilities, and are divided by hash instead.
    partitioned: Vec<Option<PartitionedSpace>>,
    /// Picks the owner of a hash, in proportion to the shards' weights.
    by_weight: Weighted<u16>,
    /// Each shard's share of the requests.
    shares: Vec<f64>,
    /// With `--replicated`, the share of the shards before this one; otherwise 0.
    share_before: f64,
    /// False where the shares are only the weights, since keys do not keep their probabilities.
    pub has_exact_shares: bool,
    /// Of the keys that are listed, if any are.
    list_digests: Vec<u64>,
}

impl ShardPlan {
    pub(crate) fn new(shard: &Shard, spaces: &[Space], space_weights: &Weighted<u8>, keys_move: bool) -> Result<Self> {
        let quotas = shard.quotas()?;
        let partition_space = |space: &Space| {
            let partition = (space.dist.is_random() && !keys_move && !shard.replicated)
                .then(|| Partition::new(&space.popularity, &quotas))?;
            let owned = partition.keys_of(shard.index, &space.popularity);
            Some(PartitionedSpace { partition, owned })
        };
        let partitioned: Vec<_> = spaces.iter().map(partition_space).collect();
        let share_of = |shard: usize| {
            let in_spaces = space_weights.shares().zip(&partitioned).map(|((_, weight), space)| {
                weight * space.as_ref().map_or(quotas[shard], |space| space.partition.masses[shard])
            });
            in_spaces.sum()
        };
        let shares: Vec<f64> = (0..quotas.len()).map(share_of).collect();
        require!(
            shares.iter().all(|share| *share > 1e-12),
            "there are too few keys for {} shards; raise --keys, or use --replicated",
            shard.count
        );
        let is_all_partitioned = partitioned.iter().all(Option::is_some);
        let sharing = match shard.replicated {
            true => Sharing::Replicated,
            false if is_all_partitioned && spaces.iter().all(|space| space.walk.is_none()) => Sharing::OwnKeys,
            false => Sharing::Filtered,
        };
        Ok(Self {
            shard: shard.clone(),
            sharing,
            partitioned,
            by_weight: Weighted::new((0..).zip(quotas)),
            share_before: if shard.replicated { shares[..shard.index.into()].iter().sum() } else { 0.0 },
            shares,
            has_exact_shares: is_all_partitioned || shard.replicated,
            list_digests: spaces.iter().filter_map(|space| Some(space.data.list()?.digest)).collect(),
        })
    }

    /// This shard's share of the requests.
    pub(crate) fn share(&self) -> f64 {
        self.shares[usize::from(self.shard.index)]
    }

    /// This shard's part of `total`. The parts of all shards add up to it exactly.
    pub(crate) fn portion(&self, total: u64) -> u64 {
        let before = |index: u16| match index == self.shard.count {
            true => total,
            false => ((self.shares[..index.into()].iter().sum::<f64>() * total as f64).round() as u64).min(total),
        };
        before(self.shard.index + 1) - before(self.shard.index)
    }

    /// Where this shard begins in the space's fixed order.
    #[inline]
    pub(crate) fn first_place(&self, space: &Space) -> u64 {
        let places = space.crawled.as_ref().map_or(space.keys, |crawled| crawled.links.len() as u64);
        (self.share_before * places as f64) as u64
    }

    /// This shard's keys in a space, unless the space is divided by hash.
    #[inline]
    pub(crate) fn owned_keys(&self, space: u8) -> Option<&OwnedKeys> {
        self.partitioned[usize::from(space)].as_ref().map(|space| &space.owned)
    }

    #[inline]
    pub(crate) fn owns(&self, space: u8, key: u64) -> bool {
        match &self.partitioned[usize::from(space)] {
            Some(space) => space.partition.owner(key) == self.shard.index,
            // Multiples of the golden ratio spread any run of neighbouring ids evenly.
            None => self.owns_hash(key.wrapping_mul(0x9e37_79b9_7f4a_7c15)),
        }
    }

    #[inline]
    pub(crate) fn owns_hash(&self, bits: u64) -> bool {
        self.by_weight.pick(bits) == self.shard.index
    }

    /// A hash of who owns which key, by which shards can tell that they agree.
    pub(crate) fn digest(&self) -> u64 {
        let of_partitions = self.partitioned.iter().flatten().map(|space| space.partition.digest());
        of_partitions.chain(self.list_digests.iter().copied()).fold(0, hash::at)
    }
}
