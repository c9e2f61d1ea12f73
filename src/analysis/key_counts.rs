//! How often each key of a trace appears, in bounded memory.

use foldhash::HashMap;

use super::access::{Access, only_updates};
use super::item_sample::SAMPLE_KEYS;
use super::sampling::is_sampled;
use super::size::Footprint;
use super::stream_model::{Frequencies, StreamModel};
use crate::operation::Effect;
use crate::target::ItemSizes;

/// At this many keys, the sample is halved.
const MOST_KEYS: usize = 3 << 20;
/// When the sample is halved, this many of the hottest keys stay whatever their hash.
const PINNED_KEYS: usize = 10_000;

#[derive(Clone, Copy)]
pub(super) struct KeyStats {
    /// Requests other than deletes.
    pub appearances: u64,
    pub key_size: u32,
    pub value_size: u32,
    pub has_own_size: bool,
    pub is_incremented: bool,
    /// These three are for `fit` to keep: all requests, the place of the latest, and the TTL if one is known.
    pub requests: u64,
    pub latest_place: u64,
    pub ttl_s: Option<u32>,
    /// It stands for 2^`shift` keys.
    shift: u8,
}

impl KeyStats {
    pub(super) fn note_size(&mut self, access: &Access, has_own_size: bool) {
        // The others carry only a part of the value, or none of it.
        let effect = access.effect;
        if has_own_size && (effect.stores_value() || effect.counts_as_read() || effect == Effect::Increment) {
            self.value_size = access.value_size;
            self.has_own_size = true;
        }
    }

    /// How many keys of the trace it stands for.
    pub(super) fn weight(&self) -> f64 {
        (1u64 << self.shift) as f64
    }
}

#[derive(Default)]
pub(super) struct KeyCounts {
    pub keys: HashMap<u64, KeyStats>,
    shift: u32,
    /// Requests other than deletes, so far.
    pub length: u64,
    pub has_ttls: bool,
    /// Whether any request [only updates](only_updates).
    pub has_updates: bool,
}

impl KeyCounts {
    /// The key's figures, if it is in the sample.
    #[inline]
    pub(super) fn stats_of(&mut self, access: &Access) -> Option<&mut KeyStats> {
        if self.keys.len() == MOST_KEYS {
            self.halve();
        }
        if !is_sampled(access.key, self.shift) {
            return self.keys.get_mut(&access.key);
        }
        Some(self.keys.entry(access.key).or_insert(KeyStats {
            appearances: 0,
            key_size: access.key_size,
            value_size: access.value_size,
            has_own_size: false,
            is_incremented: false,
            requests: 0,
            latest_place: 0,
            ttl_s: None,
            shift: self.shift as u8,
        }))
    }

    /// Counts a request, unless it is a delete. Returns its key's figures, if the key is in the sample.
    #[inline]
    pub(super) fn count(&mut self, access: &Access, has_own_size: bool) -> Option<&mut KeyStats> {
        if access.effect == Effect::Remove {
            return self.stats_of(access);
        }
        self.length += 1;
        self.has_ttls |= access.ttl_s > 0;
        self.has_updates |= only_updates(access.effect);
        let stats = self.stats_of(access)?;
        stats.note_size(access, has_own_size);
        stats.is_incremented |= access.effect == Effect::Increment;
        stats.appearances += 1;
        Some(stats)
    }

    #[cold]
    fn halve(&mut self) {
        let mut counts: Vec<u64> = self.keys.values().map(|stats| stats.appearances).collect();
        let (_, &mut hot, _) = counts.select_nth_unstable_by(PINNED_KEYS, |a, b| b.cmp(a));
        self.shift += 1;
        self.keys.retain(|key, stats| {
            let is_pinned = stats.appearances > hot || u32::from(stats.shift) + 1 < self.shift;
            stats.shift += u8::from(!is_pinned);
            is_pinned || is_sampled(*key, self.shift)
        });
    }

    /// The sizes of the keys with the lowest hashes.
    pub(super) fn sample(&self) -> Vec<ItemSizes> {
        let mut hashes: Vec<u64> = self.keys.keys().copied().collect();
        hashes.sort_unstable();
        let sizes = |stats: &KeyStats| ItemSizes {
            key_len: stats.key_size,
            value_len: stats.value_size,
            is_number: stats.is_incremented,
        };
        hashes.iter().take(SAMPLE_KEYS).map(|hash| sizes(&self.keys[hash])).collect()
    }

    pub(super) fn frequencies(&self) -> Frequencies {
        let mut frequencies = Frequencies::new();
        for stats in self.keys.values().filter(|stats| stats.appearances > 0) {
            let Footprint { items, bytes } = frequencies.entry(stats.appearances).or_default();
            *items += stats.weight();
            *bytes += stats.weight() * (f64::from(stats.key_size) + f64::from(stats.value_size));
        }
        frequencies
    }

    pub(super) fn model(&self) -> StreamModel {
        StreamModel::of_frequencies(&self.frequencies(), self.length)
    }
}
