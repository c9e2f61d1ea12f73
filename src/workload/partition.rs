//! D-Zipfian (Barahmand and Ghandeharizadeh): deals keys out to shards so that each holds its quota of probability.
//!
//! The hottest keys are dealt one by one, and the rest in ranges, so neither time nor memory depends on their number.

use std::collections::BinaryHeap;
use std::ops::Range;

use super::{Popularity, hash};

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

/// The exchange of one key for another, or for none, that comes nearest to moving `wanted` from `from` to `to`.
/// Both lists are hottest first.
fn best_exchange(from: &[u32], to: &[u32], probability: &[f64], wanted: f64) -> Option<(usize, Option<usize>, f64)> {
    let mut best = None;
    let mut least_miss = wanted;
    let mut place = 0;
    for (index, given) in from.iter().map(|key| probability[*key as usize]).enumerate() {
        place += to[place..].iter().take_while(|key| probability[**key as usize] > given - wanted).count();
        for taken in [place.checked_sub(1), Some(place).filter(|place| *place < to.len()), None] {
            let moved = given - taken.map_or(0.0, |taken| probability[to[taken] as usize]);
            if (moved - wanted).abs() < least_miss * 0.999 {
                best = Some((index, taken, moved));
                least_miss = (moved - wanted).abs();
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
        let mut neediest: BinaryHeap<_> = (0..quotas.len()).map(|shard| shortfall(shard, 0.0)).collect();
        let mut hands = vec![Vec::new(); quotas.len()];
        for (key, probability) in (0..).zip(&probability) {
            let Some((_, std::cmp::Reverse(shard))) = neediest.pop() else { break };
            hands[shard].push(key);
            partition.masses[shard] += probability;
            neediest.push(shortfall(shard, partition.masses[shard]));
        }
        partition.deal_tail(popularity, quotas);
        partition.refine(&mut hands, &probability, quotas);
        for (shard, hand) in (0..).zip(&hands) {
            hand.iter().for_each(|key| partition.head_owners[*key as usize] = shard);
        }
        partition
    }

    /// Cuts each doubling of the ranks among the shards by what they still lack, so that all get warm and cold keys.
    fn deal_tail(&mut self, popularity: &Popularity, quotas: &[f64]) {
        let mut start = self.head_owners.len() as u64;
        while start < popularity.keys() {
            let end = (start * 2).min(popularity.keys());
            let lacks: Vec<f64> =
                quotas.iter().zip(&self.masses).map(|(quota, mass)| (quota - mass).max(1e-300)).collect();
            let first = start;
            let low = popularity.cdf(start);
            let high = popularity.cdf(end);
            let all_lack = lacks.iter().sum::<f64>();
            let mut lack_so_far = 0.0;
            for (shard, lack) in lacks.iter().enumerate() {
                lack_so_far += lack;
                let cut = match lack_so_far / all_lack {
                    _ if shard + 1 == lacks.len() => end,
                    // Keys that are never asked for must still be populated by someone.
                    _ if high <= low => first + (end - first) * (shard as u64 + 1) / lacks.len() as u64,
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
    fn refine(&mut self, hands: &mut [Vec<u32>], probability: &[f64], quotas: &[f64]) {
        for _ in 0..REFINEMENT_ROUNDS {
            let excess = |masses: &[f64], shard: usize| masses[shard] - quotas[shard];
            let mut order: Vec<usize> = (0..quotas.len()).collect();
            order.sort_by(|a, b| excess(&self.masses, *b).total_cmp(&excess(&self.masses, *a)));
            for (&from, &to) in order.iter().zip(order.iter().rev()).take(order.len() / 2) {
                let wanted = (excess(&self.masses, from) - excess(&self.masses, to)) / 2.0;
                let Some((given, taken, moved)) = best_exchange(&hands[from], &hands[to], probability, wanted) else {
                    continue;
                };
                let given = hands[from].remove(given);
                let taken = taken.map(|taken| hands[to].remove(taken));
                for (shard, key) in [(to, given)].into_iter().chain(taken.map(|key| (from, key))) {
                    let place = hands[shard].partition_point(|other| *other < key);
                    hands[shard].insert(place, key);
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

    pub(super) fn hand(&self, shard: u16, popularity: &Popularity) -> Hand {
        let mut hand = Hand { pieces: Vec::new(), mass: 0.0, keys: 0 };
        for (ranks, _) in self.ranges().filter(|(_, owner)| *owner == shard) {
            let cdf = popularity.cdf(ranks.start);
            let len = ranks.end - ranks.start;
            let mass = popularity.cdf(ranks.end) - cdf;
            match hand.pieces.last_mut().filter(|last| last.ranks.end == ranks.start) {
                Some(last) => last.ranks.end = ranks.end,
                None => hand.pieces.push(Piece { ranks, cdf, mass_before: hand.mass, keys_before: hand.keys }),
            }
            hand.mass = hand.mass + mass;
            hand.keys = hand.keys + len;
        }
        hand
    }
}

struct Piece {
    ranks: Range<u64>,
    /// The whole distribution's CDF at its start.
    cdf: f64,
    mass_before: f64,
    keys_before: u64,
}

/// One shard's keys: a subset of the probability mass.
pub(super) struct Hand {
    pieces: Vec<Piece>,
    pub mass: f64,
    pub keys: u64,
}

impl Hand {
    /// Draws among these keys in proportion to their probability.
    #[inline]
    pub(super) fn quantile(&self, u: f64, popularity: &Popularity) -> u64 {
        let mass = u * self.mass;
        let Piece { ranks, cdf, mass_before, .. } =
            &self.pieces[self.pieces.partition_point(|piece| piece.mass_before <= mass) - 1];
        match ranks.end - ranks.start {
            1 => ranks.start,
            _ => popularity
                .quantile((cdf + mass - mass_before).min(1.0 - f64::EPSILON))
                .clamp(ranks.start, ranks.end - 1),
        }
    }

    /// The rank of the shard's key number `index`, hottest first.
    pub(super) fn nth(&self, index: u64) -> u64 {
        let piece = &self.pieces[self.pieces.partition_point(|piece| piece.keys_before <= index) - 1];
        piece.ranks.start + index - piece.keys_before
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
    fn hands_cover_a_huge_key_space_once_and_evenly() {
        for dist in ["uniform", "zipf:0.7", "hotspot:1%,100%", "pareto:0.001"] {
            let popularity = Popularity::new(dist.parse().unwrap(), 10_000_000_000);
            let partition = Partition::new(&popularity, &quotas(&[1.0; 7]));
            let hands: Vec<Hand> = (0..7).map(|shard| partition.hand(shard, &popularity)).collect();
            assert_eq!(hands.iter().map(|hand| hand.keys).sum::<u64>(), 10_000_000_000);
            for (shard, hand) in (0..).zip(&hands) {
                assert!((hand.mass * 7.0 - 1.0).abs() < 1e-6, "{dist}: {}", hand.mass);
                let ranks = [1e-12, 0.3, 1.0 - 1e-16]
                    .map(|u| hand.quantile(u, &popularity))
                    .into_iter()
                    .chain([hand.nth(0), hand.nth(hand.keys - 1)]);
                assert!(ranks.into_iter().all(|rank| partition.owner(rank) == shard));
            }
        }
    }
}
