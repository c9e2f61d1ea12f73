//! One of several generators, and its part of a workload.

use std::str::FromStr;

use super::partition::{Hand, Partition};
use super::weighted::Weighted;
use super::{Space, hash};
use crate::error::{Error, Result, require, usage};

const MOST_SHARDS: u16 = 4096;

/// Which of several processes this is. Together they send one workload, each on keys of its own.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Shard {
    /// Its number, from 0.
    pub index: u16,
    /// How many there are.
    pub count: u16,
    /// The speed of each; empty if they are equal.
    pub weights: Vec<f64>,
    /// Lets every shard draw from all keys, rather than from its own.
    pub replicated: bool,
    /// Where its number came from, for the report.
    pub source: String,
}

impl FromStr for Shard {
    type Err = Error;

    /// Reads `I/N`.
    fn from_str(text: &str) -> Result<Self> {
        let numbers =
            text.split_once('/').and_then(|(index, count)| index.trim().parse().ok().zip(count.trim().parse().ok()));
        let (index, count) = numbers.ok_or_else(|| usage!("'{text}' is not a shard; write I/N, such as 0/4"))?;
        let shard = Self { index, count, weights: Vec::new(), replicated: false, source: "--shard".into() };
        shard.quotas().map(|_| shard)
    }
}

impl Shard {
    /// Each shard's weight, as a share.
    fn quotas(&self) -> Result<Vec<f64>> {
        let Self { index, count, weights, .. } = self;
        require!(
            index < count && *count <= MOST_SHARDS,
            "there is no shard {index}/{count}; shards count from 0, and there are at most {MOST_SHARDS}"
        );
        require!(
            weights.is_empty()
                || (weights.len() == usize::from(*count) && weights.iter().all(|weight| (1e-9..1e9).contains(weight))),
            "--weights needs {count} numbers above 0, one for each shard"
        );
        let weights = if weights.is_empty() { vec![1.0; usize::from(*count)] } else { weights.clone() };
        Ok(weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect())
    }
}

/// How a shard comes by its requests.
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

pub(crate) struct ShardPlan {
    pub shard: Shard,
    pub sharing: Sharing,
    /// For each space whose keys keep their probabilities.
    dealt: Vec<Option<(Partition, Hand)>>,
    by_weight: Weighted<u16>,
    /// Each shard's share of the requests.
    shares: Vec<f64>,
    /// With `--replicated`, the share of the shards before this one; otherwise 0.
    share_before: f64,
    /// False where the shares are only the weights, since keys do not keep their probabilities.
    pub has_exact_shares: bool,
}

impl ShardPlan {
    pub(super) fn new(shard: &Shard, spaces: &[Space], space_weights: &Weighted<u8>, keys_move: bool) -> Result<Self> {
        let quotas = shard.quotas()?;
        let deal = |space: &Space| {
            let partition = (space.dist.is_random() && !keys_move && !shard.replicated)
                .then(|| Partition::new(&space.popularity, &quotas))?;
            let hand = partition.hand(shard.index, &space.popularity);
            Some((partition, hand))
        };
        let dealt: Vec<_> = spaces.iter().map(deal).collect();
        let share_of = |shard: usize| {
            let in_space = |((_, weight), dealt): ((u8, f64), &Option<(Partition, Hand)>)| {
                weight * dealt.as_ref().map_or(quotas[shard], |(partition, _)| partition.masses[shard])
            };
            space_weights.shares().zip(&dealt).map(in_space).sum()
        };
        let shares: Vec<f64> = (0..quotas.len()).map(share_of).collect();
        require!(
            shares.iter().all(|share| *share > 1e-12),
            "there are too few keys for {} shards; raise --keys, or use --replicated",
            shard.count
        );
        let is_all_dealt = dealt.iter().all(Option::is_some);
        let sharing = match shard.replicated {
            true => Sharing::Replicated,
            false if is_all_dealt && spaces.iter().all(|space| space.walk.is_none()) => Sharing::OwnKeys,
            false => Sharing::Filtered,
        };
        Ok(Self {
            shard: shard.clone(),
            sharing,
            dealt,
            by_weight: Weighted::new((0..).zip(quotas)),
            share_before: if shard.replicated { shares[..shard.index.into()].iter().sum() } else { 0.0 },
            shares,
            has_exact_shares: is_all_dealt || shard.replicated,
        })
    }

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

    /// Where this shard begins in the space's set order.
    #[inline]
    pub(super) fn first_place(&self, space: &Space) -> u64 {
        let places = space.crawled.as_ref().map_or(space.keys, |crawled| crawled.links.len() as u64);
        (self.share_before * places as f64) as u64
    }

    #[inline]
    pub(super) fn hand(&self, space: u8) -> Option<&Hand> {
        self.dealt[usize::from(space)].as_ref().map(|(_, hand)| hand)
    }

    #[inline]
    pub(super) fn owns(&self, space: u8, key: u64) -> bool {
        match &self.dealt[usize::from(space)] {
            Some((partition, _)) => partition.owner(key) == self.shard.index,
            // Multiples of the golden ratio spread any run of neighbouring ids evenly.
            None => self.owns_hash(key.wrapping_mul(0x9e37_79b9_7f4a_7c15)),
        }
    }

    #[inline]
    pub(crate) fn owns_hash(&self, bits: u64) -> bool {
        self.by_weight.pick(bits) == self.shard.index
    }

    pub(crate) fn digest(&self) -> u64 {
        self.dealt.iter().flatten().fold(0, |digest, (partition, _)| hash::at(digest, partition.digest()))
    }
}
