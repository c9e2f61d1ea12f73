//! Reads a trace once, and builds the fitted workload from what it found.

use std::collections::BTreeMap;

use super::document::Fit;
use super::locality::{Curve, distance, fit_locality};
use super::summary::{TraceSummary, as_mix};
use super::{counters, skew};
use crate::analysis::access::Access;
use crate::analysis::lru_stack::{self, LruStack};
use crate::analysis::size::Unit;
use crate::analysis::stream_model::StreamModel;
use crate::error::{Result, require};
use crate::result::{SCHEMA, ratio};
use crate::trace::{TraceFile, TraceReader};
use crate::units::Count;
use crate::workload::{Arrivals, Dist, LONGEST_KEY, Workload};

/// Locality is fitted on the trace's start, and the curves are compared on a longer stretch.
const SHORT_RECORDS: u64 = 300_000;
const LONG_RECORDS: u64 = 20_000_000;
/// More sizes or TTLs than this are grouped, each group this much above the last.
const MOST_LIST_ENTRIES: usize = 24;
const GROUP_RATIO: f64 = 1.35;

fn mean(weights: &BTreeMap<u32, f64>) -> Option<f64> {
    (!weights.is_empty()).then(|| {
        weights.iter().map(|(amount, weight)| f64::from(*amount) * weight).sum::<f64>() / weights.values().sum::<f64>()
    })
}

/// A short weighted list with the same mean, in the syntax of sizes and TTLs.
fn as_list<T: std::str::FromStr>(weights: &BTreeMap<u32, f64>) -> Option<T> {
    let group = |amount: u32| {
        if weights.len() <= MOST_LIST_ENTRIES {
            amount
        } else {
            (f64::from(amount).ln() / GROUP_RATIO.ln() + 1.0) as u32
        }
    };
    let entries: Vec<(u32, f64)> = weights.iter().map(|(amount, weight)| (*amount, *weight)).collect();
    let groups = entries.chunk_by(|a, b| group(a.0) == group(b.0)).map(|members| {
        let weight: f64 = members.iter().map(|(_, weight)| weight).sum();
        ((members.iter().map(|(amount, weight)| f64::from(*amount) * weight).sum::<f64>() / weight).round(), weight)
    });
    let list: Vec<String> = groups
        .map(|(amount, weight)| if weights.len() == 1 { amount.to_string() } else { format!("{amount}={weight}") })
        .collect();
    list.join(",").parse().ok()
}

/// Describes a trace in one pass, and fits a workload that holds none of its keys.
///
/// # Errors
/// If the trace cannot be read, or has a bad record.
pub fn fit(file: &TraceFile) -> Result<Fit> {
    let mut reader = TraceReader::open(file)?;
    let mut summary = TraceSummary::default();
    let mut stack = LruStack::new(Unit::Items, lru_stack::MOST_KEYS);
    let mut curves = Vec::new();
    while let Some(record) = reader.next_record()? {
        let access = Access::of_record(&record);
        summary.note(&record, access);
        if summary.records <= LONG_RECORDS {
            stack.play(&[access]);
        }
        curves.extend((summary.records == SHORT_RECORDS).then(|| Curve::of(&stack, SHORT_RECORDS)));
    }
    curves.push(Curve::of(&stack, summary.records.min(LONG_RECORDS)));
    require!(summary.key_counts.length > 0, "{} holds only deletes, so there is nothing to fit", file.path.display());

    let frequencies = summary.key_counts.frequencies();
    let distinct_keys: f64 = frequencies.values().map(|keys| keys.items).sum();
    let (zipf, best) = skew::fit(&StreamModel::of_frequencies(&frequencies, summary.key_counts.length));
    let key_sizes = summary.sizes(|stats| Some(stats.key_size.clamp(1, LONGEST_KEY)));
    let value_sizes = summary.sizes(|stats| stats.has_own_size.then_some(stats.value_size));
    let timing = summary.timing(reader.has_times_in_seconds());
    let mut workload = Workload {
        description: Some(format!("Fitted to a trace of {} requests", summary.records)),
        keys: Count(best.keys),
        dist: best.dist,
        key_size: as_list(&key_sizes).unwrap_or(Workload::default().key_size),
        value_size: as_list(&value_sizes).unwrap_or(file.value_size.clone()),
        ttl: as_list(&summary.ttls).filter(|_| summary.key_counts.has_ttls),
        mix: as_mix(&summary.ops)?,
        rate: timing.map(|(rate, _)| rate),
        arrivals: timing.map_or(Arrivals::default(), |(_, arrivals)| arrivals),
        requests: Some(Count(summary.records)),
        ..Workload::default()
    };
    counters::set_apart(&mut workload, &summary, &value_sizes)?;
    fit_locality(&mut workload, &curves[0], distinct_keys as u64)?;
    let curves = curves[curves.len() - 1].beside(&workload)?;

    let length = summary.key_counts.length as f64;
    let pairs =
        frequencies.iter().map(|(appearances, keys)| keys.items * *appearances as f64 * (*appearances as f64 - 1.0));
    Ok(Fit {
        schema: SCHEMA,
        trace: file.path.display().to_string(),
        format: reader.format().to_string(),
        records: summary.records,
        duration_s: timing.and(summary.latest).map(|latest| latest.time_ns as f64 / 1e9),
        distinct_keys: distinct_keys as u64,
        one_hit_wonders: frequencies.get(&1).map_or(0.0, |keys| keys.items / distinct_keys),
        repeats: ratio(summary.repeats, summary.records - 1).unwrap_or(0.0),
        repeats_if_shuffled: pairs.sum::<f64>() / (length * (length - 1.0)).max(1.0),
        zipf_exponent: if let Dist::Zipf(exponent) = zipf.dist { exponent } else { 0.0 },
        mean_key_bytes: mean(&key_sizes).unwrap_or(0.0),
        mean_value_bytes: mean(&value_sizes),
        hottest_keys: summary.hottest.into_iter().map(|hot| (hot.name, hot.requests)).collect(),
        workload,
        curve_distance: distance(&curves),
        curves,
        warnings: reader.warnings(),
    })
}
