//! Ahmed and Loguinov's model of a stream without locality: new keys, distinct keys, and LRU misses.

use std::collections::BTreeMap;

use super::size::{Capacity, Footprint, Unit};
use crate::operation::Effect;
use crate::workload::{Plan, Popularity, Space, hash};

/// The hottest keys are taken one by one, with their own sizes.
const HEAD_KEYS: u64 = 1024;
/// The others go in groups that grow by this factor, within which probabilities hardly differ.
const GROUP_GROWTH: f64 = 1.005;
const SIZE_SAMPLES: u64 = 200_000;

/// For each number of appearances in a stream, the keys that appear so often.
pub(super) type Frequencies = BTreeMap<u64, Footprint>;

/// Keys that are equally popular.
#[derive(Debug, Clone, Copy)]
struct Group {
    keys: f64,
    bytes: f64,
    /// Its share of the reads.
    reads: f64,
    /// How fast a key stops being unseen: −ln(1 − p) for independent draws, or its number of appearances.
    rate: f64,
}

/// A stream of accesses, described only by how popular its keys are.
pub(super) struct StreamModel {
    groups: Vec<Group>,
    /// The length of a shuffled stream. Independent draws have none.
    length: Option<f64>,
}

/// What a stream has brought after some requests.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Progress {
    /// The chance that a read is of a new key (eq. 13).
    pub new_key: f64,
    /// Distinct keys so far (eq. 16).
    pub keys: f64,
    pub bytes: f64,
}

impl Progress {
    pub(super) fn footprint(&self) -> Footprint {
        Footprint { items: self.keys, bytes: self.bytes }
    }

    pub(super) fn amount(&self, unit: Unit) -> f64 {
        if unit == Unit::Items { self.keys } else { self.bytes }
    }
}

/// Divides the ranks into `head` single keys, then ranges that grow by the factor `growth`. Gives each range's first
/// rank, its number of keys, and the probability of one of them.
fn ranges(popularity: &Popularity, head: u64, growth: f64) -> impl Iterator<Item = (u64, f64, f64)> {
    let keys = popularity.keys();
    let step = popularity.step().unwrap_or(keys);
    let next_edge = move |edge: u64| {
        let grown = if edge < head { edge + 1 } else { (edge as f64 * growth) as u64 };
        grown.min(if edge < step { step } else { keys })
    };
    std::iter::successors(Some(0), move |edge| Some(next_edge(*edge))).take_while(move |edge| *edge < keys).map(
        move |start| {
            let end = next_edge(start);
            let middle =
                popularity.probability(start.midpoint(end - 1)).midpoint(popularity.probability(start.midpoint(end)));
            (start, (end - start) as f64, middle)
        },
    )
}

fn rate_of(probability: f64) -> f64 {
    -(-probability.min(1.0 - 1e-16)).ln_1p()
}

fn groups_of(space: &Space, access_share: f64, read_share: f64) -> impl Iterator<Item = Group> {
    let bytes_of = |id| space.data.item_bytes(id) as f64;
    let tail = space.popularity.keys().saturating_sub(HEAD_KEYS);
    let samples = tail.min(SIZE_SAMPLES);
    let sampled_id = |index| HEAD_KEYS + if samples == tail { index } else { hash::below(hash::at(1, index), tail) };
    let mean_bytes = (0..samples).map(|index| bytes_of(sampled_id(index))).sum::<f64>() / samples.max(1) as f64;
    ranges(&space.popularity, HEAD_KEYS, GROUP_GROWTH).map(move |(start, keys, probability)| Group {
        keys,
        bytes: if start < HEAD_KEYS { bytes_of(start) } else { keys * mean_bytes },
        reads: keys * probability * read_share,
        rate: rate_of(probability * access_share),
    })
}

impl StreamModel {
    /// For independent draws. A "request" is then one key read or written.
    pub(super) fn of_workload(plan: &Plan) -> Self {
        let keys_per_request = |space: &Space, is_counted: fn(Effect) -> bool| -> f64 {
            let counted = space.mixes[0].shares().filter(|(op, _)| is_counted(plan.operation(*op).effect));
            counted.map(|(op, share)| share * plan.keys_per_request(op) as f64).sum()
        };
        // Each key space's share of the accesses whose effect is counted.
        let shares = |is_counted: fn(Effect) -> bool| {
            let weights = plan.space_weights.shares().zip(plan.spaces.iter());
            let weights: Vec<f64> =
                weights.map(|((_, weight), space)| weight * keys_per_request(space, is_counted)).collect();
            let total = weights.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            weights.into_iter().map(move |weight| weight / total)
        };
        let uses_key = |effect| !matches!(effect, Effect::Remove | Effect::Unknown);
        let spaces = plan.spaces.iter().zip(shares(uses_key).zip(shares(Effect::counts_as_read)));
        let groups = spaces.flat_map(|(space, (accesses, reads))| groups_of(space, accesses, reads));
        Self { groups: groups.filter(|group| group.rate > 0.0).collect(), length: None }
    }

    /// A rougher and quicker one without sizes, for searching among distributions.
    pub(super) fn of_popularity(popularity: &Popularity) -> Self {
        let group =
            |(_, keys, probability)| Group { keys, bytes: 0.0, reads: keys * probability, rate: rate_of(probability) };
        Self { groups: ranges(popularity, 32, 1.06).map(group).collect(), length: None }
    }

    /// For a shuffled stream of `length` requests.
    pub(super) fn of_frequencies(frequencies: &Frequencies, length: u64) -> Self {
        let length = length.max(1) as f64;
        let group = |(&appearances, &Footprint { items: keys, bytes }): (&u64, &Footprint)| Group {
            keys,
            bytes,
            reads: keys * appearances as f64 / length,
            rate: appearances as f64,
        };
        Self { groups: frequencies.iter().map(group).collect(), length: Some(length) }
    }

    /// What is expected after this many requests.
    pub(super) fn at(&self, requests: f64) -> Progress {
        // A key is still unseen with probability e^(−rate · exposure).
        let exposure = self.length.map_or(requests, |length| -(-(requests / length).min(1.0 - 1e-16)).ln_1p());
        self.groups.iter().fold(Progress::default(), |sum, group| {
            let seen = -(-group.rate * exposure).exp_m1();
            let was_unseen = match self.length {
                None => (-group.rate * (requests - 1.0).max(0.0)).exp(),
                Some(_) => (-(group.rate - 1.0) * exposure).exp(),
            };
            Progress {
                new_key: (sum.new_key + group.reads * was_unseen).min(1.0),
                keys: sum.keys + group.keys * seen,
                bytes: sum.bytes + group.bytes * seen,
            }
        })
    }

    /// The end of the stream, or a time by which every key has been seen.
    pub(super) fn horizon(&self) -> f64 {
        self.length.unwrap_or(1e30)
    }

    /// The fewest requests after which `is_reached` holds, or the horizon.
    pub(super) fn first(&self, is_reached: impl Fn(f64, Progress) -> bool) -> f64 {
        let mut low = 0.0;
        let mut high = self.horizon().ln();
        for _ in 0..40 {
            let middle: f64 = (low + high) / 2.0;
            if is_reached(middle.exp(), self.at(middle.exp())) {
                high = middle;
            } else {
                low = middle;
            }
        }
        high.exp().min(self.horizon())
    }

    /// The paper's τ: when a cache of this size is full.
    pub(super) fn filling_time(&self, capacity: Capacity) -> f64 {
        if capacity.amount as f64 >= self.at(self.horizon()).amount(capacity.unit) * (1.0 - 1e-12) {
            return self.horizon();
        }
        self.first(|_, progress| progress.amount(capacity.unit) >= capacity.amount as f64)
    }

    /// LRU's miss ratio, for a cache that is full after `filling_time`: in the steady state of independent
    /// draws (eq. 32), or over the whole of a shuffled stream.
    pub(super) fn miss_ratio(&self, filling_time: f64) -> f64 {
        // The first request to meet a full cache is the one after `filling_time`.
        let Some(length) = self.length else { return self.at(filling_time + 1.0).new_key };
        let Progress { new_key, keys, .. } = self.at(filling_time);
        ((keys + (length - filling_time) * new_key) / length).min(1.0)
    }
}
