//! D-Zipfian (Barahmand and Ghandeharizadeh): assigns keys to shards so that each holds its quota of probability.
//!
//! The hottest keys (the head) are assigned one by one and the rest (the tail) in ranges, so neither time nor memory
//! depends on the number of keys. A *mass* is a sum of probabilities.

use std::collections::BinaryHeap;
use std::ops::Range;

use crate::workload::{Popularity, hash};

const FEWEST_HEAD_KEYS: u64 = 16_384;
const HEAD_KEYS_PER_SHARD: u64 = 32;
const REFINEMENT_ROUNDS: usize = 24;

/// Who owns each rank. Every shard works out the same one.
pub(super) struct Partition {
    head_owners: Vec<u16>,
    /// Where each range of the tail ends, and its owner.
    tail: Vec<(u64, u16)>,
    /// The probability that each shard really holds.
    pub masses: Vec<f64>,
}

/// A swap of keys between two shards, by their places in the shards' lists.
struct Exchange {
    given: usize,
    /// `None` if no key comes back.
    taken: Option<usize>,
    /// The probability that changes owner.
    moved: f64,
}

/// The exchange of one key for another, or for none, that comes nearest to moving `wanted` from `from` to `to`.
/// Both lists are hottest first.
fn best_exchange(from: &[u32], to: &[u32], probability: &[f64], wanted: f64) -> Option<Exchange> {
    let mut best = None;
    let mut least_error = wanted;
    let mut place = 0;
    for (index, given) in from.iter().map(|key| probability[*key as usize]).enumerate() {
        place += to[place..].iter().take_while(|key| probability[**key as usize] > given - wanted).count();
        for taken in [place.checked_sub(1), Some(place).filter(|place| *place < to.len()), None] {
            let moved = given - taken.map_or(0.0, |taken| probability[to[taken] as usize]);
            if (moved - wanted).abs() < least_error * 0.999 {
                best = Some(Exchange { given: index, taken, moved });
                least_error = (moved - wanted).abs();
            }
        }
    }
    best
}

impl Partition {
    /// The quotas add up to 1.
    pub(super) fn new(popularity: &Popularity, quotas: &[f64]) -> Self {
        let head_keys = popularity.keys().min(FEWEST_HEAD_KEYS.max(HEAD_KEYS_PER_SHARD * quotas.len() as u64));
        let probability: Vec<f64> =
            (0..head_keys).map(|rank| popularity.cdf(rank + 1) - popularity.cdf(rank)).collect();
        let mut partition =
            Self { head_owners: vec![0; head_keys as usize], tail: Vec::new(), masses: vec![0.0; quotas.len()] };

        // Each key in turn goes to the shard furthest below its quota.
        let shortfall = |shard: usize, mass: f64| (((quotas[shard] - mass) * 1e18) as i64, std::cmp::Reverse(shard));
        let mut by_shortfall: BinaryHeap<_> = (0..quotas.len()).map(|shard| shortfall(shard, 0.0)).collect();
        let mut keys_by_shard = vec![Vec::new(); quotas.len()];
        for (key, probability) in (0..).zip(&probability) {
            let Some((_, std::cmp::Reverse(shard))) = by_shortfall.pop() else { break };
            keys_by_shard[shard].push(key);
            partition.masses[shard] += probability;
            by_shortfall.push(shortfall(shard, partition.masses[shard]));
        }
        partition.assign_tail(popularity, quotas);
        partition.refine(&mut keys_by_shard, &probability, quotas);
        for (shard, keys) in (0..).zip(&keys_by_shard) {
            keys.iter().for_each(|key| partition.head_owners[*key as usize] = shard);
        }
        partition
    }

    /// Splits the tail into bands that each end at twice the rank where they start, and each band among the shards in
    /// proportion to their shortfalls. So every shard gets both warm and cold keys.
    fn assign_tail(&mut self, popularity: &Popularity, quotas: &[f64]) {
        let mut start = self.head_owners.len() as u64;
        while start < popularity.keys() {
            let end = (start * 2).min(popularity.keys());
            let shortfalls: Vec<f64> =
                quotas.iter().zip(&self.masses).map(|(quota, mass)| (quota - mass).max(1e-300)).collect();
            let first = start;
            let low = popularity.cdf(start);
            let high = popularity.cdf(end);
            let total_shortfall = shortfalls.iter().sum::<f64>();
            let mut shortfall_so_far = 0.0;
            for (shard, shortfall) in shortfalls.iter().enumerate() {
                shortfall_so_far += shortfall;
                let cut = match shortfall_so_far / total_shortfall {
                    _ if shard + 1 == shortfalls.len() => end,
                    // Keys that are never asked for must still be populated by someone.
                    _ if high <= low => first + (end - first) * (shard as u64 + 1) / shortfalls.len() as u64,
                    share => {
                        popularity.quantile((low + (high - low) * share).min(1.0 - f64::EPSILON)).clamp(start, end)
                    }
                };
                if cut > start {
                    self.masses[shard] += popularity.cdf(cut) - popularity.cdf(start);
                    self.tail.push((cut, shard as u16));
                    start = cut;
                }
            }
        }
    }

    /// Evens out the shards furthest above and below their quotas, by exchanging keys of nearly equal probability.
    fn refine(&mut self, keys_by_shard: &mut [Vec<u32>], probability: &[f64], quotas: &[f64]) {
        for _ in 0..REFINEMENT_ROUNDS {
            let excess = |masses: &[f64], shard: usize| masses[shard] - quotas[shard];
            let mut order: Vec<usize> = (0..quotas.len()).collect();
            order.sort_by(|a, b| excess(&self.masses, *b).total_cmp(&excess(&self.masses, *a)));
            for (&from, &to) in order.iter().zip(order.iter().rev()).take(order.len() / 2) {
                let wanted = (excess(&self.masses, from) - excess(&self.masses, to)) / 2.0;
                let Some(Exchange { given, taken, moved }) =
                    best_exchange(&keys_by_shard[from], &keys_by_shard[to], probability, wanted)
                else {
                    continue;
                };
                let given = keys_by_shard[from].remove(given);
                let taken = taken.map(|taken| keys_by_shard[to].remove(taken));
                for (shard, key) in [(to, given)].into_iter().chain(taken.map(|key| (from, key))) {
                    let place = keys_by_shard[shard].partition_point(|other| *other < key);
                    keys_by_shard[shard].insert(place, key);
                }
                self.masses[from] -= moved;
                self.masses[to] += moved;
            }
        }
    }

    #[inline]
    pub(super) fn owner(&self, rank: u64) -> u16 {
        self.head_owners
            .get(rank as usize)
            .copied()
            .unwrap_or_else(|| self.tail[self.tail.partition_point(|(end, _)| *end <= rank)].1)
    }

    fn ranges(&self) -> impl Iterator<Item = (Range<u64>, u16)> {
        let ends = (1..).zip(self.head_owners.iter().copied()).chain(self.tail.iter().copied());
        ends.scan(0, |start, (end, owner)| Some((std::mem::replace(start, end)..end, owner)))
    }

    pub(super) fn digest(&self) -> u64 {
        self.ranges().fold(0, |digest, (range, owner)| hash::at(digest ^ u64::from(owner), range.end))
    }

    pub(super) fn keys_of(&self, shard: u16, popularity: &Popularity) -> OwnedKeys {
        let mut owned = OwnedKeys { ranges: Vec::new(), mass: 0.0, keys: 0 };
        for (ranks, _) in self.ranges().filter(|(_, owner)| *owner == shard) {
            let cdf = popularity.cdf(ranks.start);
            let len = ranks.end - ranks.start;
            let mass = popularity.cdf(ranks.end) - cdf;
            match owned.ranges.last_mut().filter(|last| last.ranks.end == ranks.start) {
                Some(last) => last.ranks.end = ranks.end,
                None => owned.ranges.push(OwnedRange { ranks, cdf, mass_before: owned.mass, keys_before: owned.keys }),
            }
            owned.mass += mass;
            owned.keys += len;
        }
        owned
    }
}

/// Consecutive ranks with one owner.
struct OwnedRange {
    ranks: Range<u64>,
    /// The whole distribution's CDF at its start.
    cdf: f64,
    /// The mass of the shard's earlier ranges.
    mass_before: f64,
    keys_before: u64,
}

/// One shard's keys: a subset of the probability mass.
pub(crate) struct OwnedKeys {
    ranges: Vec<OwnedRange>,
    pub mass: f64,
    pub keys: u64,
}

impl OwnedKeys {
    /// Draws among these keys in proportion to their probability.
    #[inline]
    pub(crate) fn quantile(&self, u: f64, popularity: &Popularity) -> u64 {
        let mass = u * self.mass;
        let OwnedRange { ranks, cdf, mass_before, .. } =
            &self.ranges[self.ranges.partition_point(|range| range.mass_before <= mass) - 1];
        match ranks.end - ranks.start {
            1 => ranks.start,
            _ => popularity
                .quantile((cdf + mass - mass_before).min(1.0 - f64::EPSILON))
                .clamp(ranks.start, ranks.end - 1),
        }
    }

    /// The rank of the shard's key number `index`, hottest first.
    pub(crate) fn nth(&self, index: u64) -> u64 {
        let range = &self.ranges[self.ranges.partition_point(|range| range.keys_before <= index) - 1];
        range.ranks.start + index - range.keys_before
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn quotas(speeds: &[f64]) -> Vec<f64> {
        speeds.iter().map(|speed| speed / speeds.iter().sum::<f64>()).collect()
    }

    /// The paper's eq. 2, from plain sums: each shard sends `shares` of the requests.
    fn chi_squared(partition: &Partition, keys: u32, exponent: f64, shares: &[f64]) -> f64 {
        let total: f64 = (1..=keys).map(|rank| f64::from(rank).powf(-exponent)).sum();
        let owned = || {
            (1..=keys).map(|rank| {
                (usize::from(partition.owner(u64::from(rank) - 1)), f64::from(rank).powf(-exponent) / total)
            })
        };
        let mut held = vec![0.0; shares.len()];
        owned().for_each(|(shard, p)| held[shard] += p);
        owned().map(|(shard, p)| (shares[shard] * p / held[shard] - p).powi(2) / p).sum()
    }

    #[test]
    fn the_partition_alone_beats_every_cell_of_table_3() {
        let table = [
            ([1., 1., 2., 2.], 1.91e-8),
            ([1., 1.25, 1.5, 2.], 1.49e-10),
            ([1., 2., 2., 2.], 1.08e-9),
            ([1., 1., 1., 2.], 1.19e-10),
            ([1., 4., 4., 4.], 6.13e-9),
        ];
        for (speeds, published) in table {
            let partition =
                Partition::new(&Popularity::new("zipf:theta=0.27".parse().unwrap(), 10_000), &quotas(&speeds));
            let error = chi_squared(&partition, 10_000, 0.73, &quotas(&speeds));
            println!("{speeds:?}: {error:.1e}");
            assert!(error <= published, "{speeds:?}: {error}");
        }
    }

    #[test]
    fn scaled_requests_are_exact_even_when_one_key_outweighs_a_quota() {
        for (keys, count) in [10_000, 200_000].into_iter().flat_map(|keys| [1, 2, 3, 16, 64].map(|count| (keys, count)))
        {
            let partition = Partition::new(
                &Popularity::new("zipf:theta=0.01".parse().unwrap(), keys.into()),
                &quotas(&vec![1.0; count]),
            );
            let error = chi_squared(&partition, keys, 0.99, &partition.masses);
            println!("{keys} keys, {count} shards: {error:.1e}");
            assert!(error < 1e-12, "{keys} {count}: {error}");
        }
    }

    #[test]
    fn shards_cover_a_huge_key_space_once_and_evenly() {
        for dist in ["uniform", "zipf:0.7", "hotspot:1%,100%", "pareto:0.001"] {
            let popularity = Popularity::new(dist.parse().unwrap(), 10_000_000_000);
            let partition = Partition::new(&popularity, &quotas(&[1.0; 7]));
            let keys_by_shard: Vec<OwnedKeys> = (0..7).map(|shard| partition.keys_of(shard, &popularity)).collect();
            assert_eq!(keys_by_shard.iter().map(|owned| owned.keys).sum::<u64>(), 10_000_000_000);
            for (shard, owned) in (0..).zip(&keys_by_shard) {
                assert!((owned.mass * 7.0 - 1.0).abs() < 1e-6, "{dist}: {}", owned.mass);
                let ranks = [1e-12, 0.3, 1.0 - 1e-16]
                    .map(|u| owned.quantile(u, &popularity))
                    .into_iter()
                    .chain([owned.nth(0), owned.nth(owned.keys - 1)]);
                assert!(ranks.into_iter().all(|rank| partition.owner(rank) == shard));
            }
        }
    }
}
