//! How often each key of a trace appears, in bounded memory.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::access::{Access, is_sampled};
use super::model::StreamModel;
use crate::error::Result;
use crate::operation::Effect;
use crate::trace::{Record, TraceReader};
use crate::workload::hash;

const MOST_KEYS: usize = 3 << 20;
/// When the sample is halved, this many of the hottest keys stay whatever their hash.
const PINNED_KEYS: usize = 10_000;

impl Access {
    pub(super) fn of_record(record: &Record<'_>) -> Self {
        let Record { time_ns, key_size, value_size, ttl_s, .. } = *record;
        Self {
            time_ns,
            key: hash::of_bytes(record.key),
            key_size,
            value_size,
            ttl_s,
            effect: record.op.built_in().map_or(Effect::Unknown, |operation| operation.effect),
        }
    }
}

/// Passes a whole trace to `sink` in batches.
pub(super) fn read_all(reader: &mut TraceReader, mut sink: impl FnMut(&[Access])) -> Result<()> {
    let mut batch = Vec::with_capacity(4096);
    while let Some(record) = reader.next_record()? {
        batch.push(Access::of_record(&record));
        if batch.len() == batch.capacity() {
            sink(&batch);
            batch.clear();
        }
    }
    sink(&batch);
    Ok(())
}

#[derive(Clone, Copy)]
pub(super) struct KeyFacts {
    /// Reads and writes.
    pub appearances: u64,
    pub key_size: u32,
    pub value_size: u32,
    pub has_own_size: bool,
    /// It stands for 2^`shift` keys.
    shift: u8,
}

impl KeyFacts {
    pub(super) fn weight(&self) -> f64 {
        (1u64 << self.shift) as f64
    }
}

#[derive(Default)]
pub(super) struct Census {
    pub keys: HashMap<u64, KeyFacts>,
    shift: u32,
    pub length: u64,
    pub has_ttls: bool,
}

impl Census {
    /// Returns the key's appearances so far, or 0 if it is not followed.
    pub(super) fn count(&mut self, access: &Access, has_own_size: bool) -> u64 {
        if access.effect == Effect::Remove {
            return 0;
        }
        self.length += 1;
        self.has_ttls |= access.ttl_s > 0;
        if self.keys.len() == MOST_KEYS {
            self.halve();
        }
        let Access { key_size, value_size, .. } = *access;
        let facts = match is_sampled(access.key, self.shift) {
            true => Some(self.keys.entry(access.key).or_insert(KeyFacts {
                appearances: 0,
                key_size,
                value_size,
                has_own_size,
                shift: self.shift as u8,
            })),
            false => self.keys.get_mut(&access.key),
        };
        facts.map_or(0, |facts| {
            if has_own_size {
                facts.value_size = value_size;
                facts.has_own_size = true;
            }
            facts.appearances += 1;
            facts.appearances
        })
    }

    #[cold]
    fn halve(&mut self) {
        let mut counts: Vec<u64> = self.keys.values().map(|facts| facts.appearances).collect();
        let (_, &mut hot, _) = counts.select_nth_unstable_by(PINNED_KEYS, |a, b| b.cmp(a));
        self.shift += 1;
        self.keys.retain(|key, facts| {
            let is_pinned = facts.appearances > hot || u32::from(facts.shift) + 1 < self.shift;
            facts.shift += u8::from(!is_pinned);
            is_pinned || is_sampled(*key, self.shift)
        });
    }

    /// For each number of appearances, the keys that make it and their bytes.
    pub(super) fn frequencies(&self) -> BTreeMap<u64, (f64, f64)> {
        let mut frequencies = BTreeMap::<u64, (f64, f64)>::new();
        for facts in self.keys.values() {
            let (keys, bytes) = frequencies.entry(facts.appearances).or_default();
            *keys = *keys + facts.weight();
            *bytes = *bytes + facts.weight() * (f64::from(facts.key_size) + f64::from(facts.value_size));
        }
        frequencies
    }

    pub(super) fn model(&self) -> StreamModel {
        StreamModel::of_frequencies(&self.frequencies(), self.length)
    }
}
