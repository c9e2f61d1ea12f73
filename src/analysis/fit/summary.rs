//! The counts that one pass over a trace gathers.

use std::collections::BTreeMap;

use crate::analysis::access::Access;
use crate::analysis::key_counts::{KeyCounts, KeyStats};
use crate::error::Result;
use crate::trace::Record;
use crate::units::Rate;
use crate::workload::{Arrivals, Mix};

const HOTTEST_KEYS: usize = 10;

pub(super) struct HotKey {
    pub requests: u64,
    hash: u64,
    pub name: String,
}

/// The mix that has each operation in proportion to its count.
pub(super) fn as_mix(ops: &BTreeMap<&str, u64>) -> Result<Mix> {
    ops.iter().map(|(op, count)| format!("{op}={count}")).collect::<Vec<_>>().join(",").parse()
}

/// All that is gathered in the one pass.
#[derive(Default)]
pub(super) struct TraceSummary {
    pub key_counts: KeyCounts,
    pub records: u64,
    pub ops: BTreeMap<&'static str, u64>,
    pub ttls: BTreeMap<u32, f64>,
    /// Records with the same key as the one before.
    pub repeats: u64,
    squared_gaps_ns: f64,
    pub latest: Option<Access>,
    /// Hottest first.
    pub hottest: Vec<HotKey>,
}

impl TraceSummary {
    pub(super) fn note(&mut self, record: &Record<'_>, access: Access) {
        self.records += 1;
        if let Some(operation) = record.op.built_in() {
            *self.ops.entry(&operation.name).or_default() += 1;
        }
        if access.effect.stores_value() || record.ttl_s > 0 {
            // Once there are many TTLs they are cut to their leading digits, which bounds the map. The fitted
            // workload groups them more coarsely anyway.
            let step = 10u32.pow(record.ttl_s.max(1).ilog10().saturating_sub(3));
            let ttl_s = if self.ttls.len() < 1000 { record.ttl_s } else { record.ttl_s / step * step };
            *self.ttls.entry(ttl_s).or_default() += 1.0;
        }
        if let Some(latest) = self.latest.replace(access) {
            self.repeats += u64::from(latest.key == access.key);
            self.squared_gaps_ns += ((access.time_ns - latest.time_ns) as f64).powi(2);
        }
        let requests = self.key_counts.count(&access, record.has_own_size);
        if requests > self.hottest.get(HOTTEST_KEYS - 1).map_or(0, |coldest| coldest.requests) {
            match self.hottest.iter_mut().find(|hot| hot.hash == access.key) {
                Some(known) => known.requests = requests,
                None => {
                    let name = record.key[..record.key.len().min(250)].escape_ascii().to_string();
                    self.hottest.push(HotKey { requests, hash: access.key, name });
                }
            }
            self.hottest.sort_by_key(|hot| std::cmp::Reverse(hot.requests));
            self.hottest.truncate(HOTTEST_KEYS);
        }
    }

    /// For each size that `size_of` gives, the number of distinct keys.
    pub(super) fn sizes(&self, size_of: impl Fn(&KeyStats) -> Option<u32>) -> BTreeMap<u32, f64> {
        let mut sizes = BTreeMap::new();
        for (stats, size) in self.key_counts.keys.values().filter_map(|stats| Some((stats, size_of(stats)?))) {
            *sizes.entry(size).or_default() += stats.weight();
        }
        sizes
    }

    /// The rate, and the gaps' distribution from their variance.
    pub(super) fn timing(&self, has_times_in_seconds: bool) -> Option<(Rate, Arrivals)> {
        let span_ns = self.latest.map(|latest| latest.time_ns as f64).filter(|span_ns| *span_ns > 0.0)?;
        let is_whole_seconds = has_times_in_seconds && span_ns % 1e9 == 0.0;
        let mean_ns =
            if is_whole_seconds { (span_ns + 1e9) / self.records as f64 } else { span_ns / (self.records - 1) as f64 };
        let relative_variance = self.squared_gaps_ns / (self.records - 1) as f64 / mean_ns.powi(2) - 1.0;
        let arrivals = match ((1.0 - 1.0 / relative_variance) * 500.0).round() / 1000.0 {
            _ if is_whole_seconds => Arrivals::default(),
            _ if relative_variance < 0.15 => Arrivals::Fixed,
            shape if shape.abs() < 0.01 => Arrivals::Poisson,
            shape => Arrivals::Gpd(shape.max(-1.0)),
        };
        let rate = 1e9 / mean_ns;
        Some((Rate(if rate >= 100.0 { rate.round().min(1e12) } else { rate.max(1e-6) }), arrivals))
    }
}
