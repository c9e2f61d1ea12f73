//! The counts that one pass over a trace gathers.

use std::collections::BTreeMap;

use super::amounts::Amounts;
use super::gap_log::GapLog;
use crate::analysis::access::Access;
use crate::analysis::key_counts::KeyCounts;
use crate::error::Result;
use crate::trace::Record;
use crate::units::Rate;
use crate::workload::{Arrivals, Mix};

const HOTTEST_KEYS: usize = 10;
pub(super) const LONGEST_NAME: usize = 250;

pub(super) struct HotKey {
    pub requests: u64,
    hash: u64,
    pub name: String,
}

/// By the operation's name.
pub(super) type OpCounts = BTreeMap<&'static str, u64>;

/// The mix that has each operation in proportion to its count.
pub(super) fn as_mix(ops: &OpCounts) -> Result<Mix> {
    ops.iter().map(|(op, count)| format!("{op}={count}")).collect::<Vec<_>>().join(",").parse()
}

/// All that is gathered in the one pass. A request is a record that is not a fill.
#[derive(Default)]
pub(super) struct TraceSummary {
    pub key_counts: KeyCounts,
    pub gap_log: GapLog,
    pub requests: u64,
    pub fills: u64,
    pub ops: OpCounts,
    /// Of the records that store a value or set a TTL.
    pub ttls: Amounts,
    /// Requests with the same key as the one before.
    pub repeats: u64,
    squared_gaps_ns: f64,
    pub latest: Option<Access>,
    /// Hottest first.
    pub hottest: Vec<HotKey>,
}

impl TraceSummary {
    /// The TTL that the access gives its key, if it gives one or takes it away.
    fn note_ttl(&mut self, access: &Access) -> Option<u32> {
        if !access.effect.stores_value() && access.ttl_s == 0 {
            return None;
        }
        // Once there are many TTLs they are cut to their leading digits, which bounds the map. The fitted workload
        // groups them more coarsely anyway.
        let step = 10u32.pow(access.ttl_s.max(1).ilog10().saturating_sub(3));
        let ttl_s = if self.ttls.0.len() < 1000 { access.ttl_s } else { access.ttl_s / step * step };
        self.ttls.add(ttl_s, 1.0);
        Some(ttl_s)
    }

    /// A fill tells only its key's size and TTL.
    pub(super) fn note_fill(&mut self, record: &Record<'_>, access: Access) {
        self.fills += 1;
        let ttl_s = self.note_ttl(&access);
        if let Some(stats) = self.key_counts.stats_of(&access) {
            stats.note_size(&access, record.has_own_size);
            stats.ttl_s = ttl_s;
        }
    }

    pub(super) fn note(&mut self, record: &Record<'_>, access: Access) {
        self.requests += 1;
        if let Some(operation) = record.op.built_in() {
            *self.ops.entry(&operation.name).or_default() += 1;
        }
        if let Some(latest) = self.latest.replace(access) {
            self.repeats += u64::from(latest.key == access.key);
            self.squared_gaps_ns += ((access.time_ns - latest.time_ns) as f64).powi(2);
        }
        let ttl_s = self.note_ttl(&access);
        let Some(stats) = self.key_counts.count(&access, record.has_own_size) else { return };
        let gap = (stats.requests > 0).then(|| self.requests - stats.latest_place);
        self.gap_log.note(self.requests, access.key, record.op, gap);
        stats.requests += 1;
        stats.latest_place = self.requests;
        stats.ttl_s = ttl_s.or(stats.ttl_s);
        let requests = stats.appearances;
        if requests > self.hottest.get(HOTTEST_KEYS - 1).map_or(0, |coldest| coldest.requests) {
            match self.hottest.iter_mut().find(|hot| hot.hash == access.key) {
                Some(known) => known.requests = requests,
                None => {
                    let name = record.key[..record.key.len().min(LONGEST_NAME)].escape_ascii().to_string();
                    self.hottest.push(HotKey { requests, hash: access.key, name });
                }
            }
            self.hottest.sort_by_key(|hot| std::cmp::Reverse(hot.requests));
            self.hottest.truncate(HOTTEST_KEYS);
        }
    }

    /// The rate, and the gaps' distribution from their variance.
    pub(super) fn timing(&self, has_times_in_seconds: bool) -> Option<(Rate, Arrivals)> {
        let span_ns = self.latest.map(|latest| latest.time_ns as f64).filter(|span_ns| *span_ns > 0.0)?;
        let is_whole_seconds = has_times_in_seconds && span_ns % 1e9 == 0.0;
        let mean_ns = if is_whole_seconds {
            (span_ns + 1e9) / self.requests as f64
        } else {
            span_ns / (self.requests - 1) as f64
        };
        let relative_variance = self.squared_gaps_ns / (self.requests - 1) as f64 / mean_ns.powi(2) - 1.0;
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
