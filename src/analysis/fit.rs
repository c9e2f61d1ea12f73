//! `fit`: describes a trace, and finds a workload of the same shape.

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::access::{Access, Unit};
use super::census::{Census, KeyFacts};
use super::model::StreamModel;
use super::player::Player;
use super::skew;
use super::stack::{self, Stack};
use crate::error::{Result, require};
use crate::operation::Effect;
use crate::result::{SCHEMA, Warning, ratio};
use crate::trace::{Record, TraceFile, TraceReader};
use crate::units::{Count, Rate};
use crate::workload::{Arrivals, Dist, LONGEST_KEY, Limit, Plan, Workload};

const HOTTEST_KEYS: usize = 10;
/// Locality is fitted on the trace's start, and the curves are compared on a longer stretch.
const SHORT_RECORDS: u64 = 300_000;
const LONG_RECORDS: u64 = 20_000_000;
/// More sizes or TTLs than this are grouped, each group this much above the last.
const MOST_LIST_ENTRIES: usize = 24;
const GROUP_RATIO: f64 = 1.35;

/// What a trace is like, and a workload like it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Fit {
    /// The version of this format.
    pub schema: u32,
    /// The trace's path.
    pub trace: String,
    /// Its format.
    pub format: String,
    /// Its requests.
    pub records: u64,
    /// From its first request to its last, if it has times.
    pub duration_s: Option<f64>,
    /// The keys that it reads or writes.
    pub distinct_keys: u64,
    /// The share of those that appear only once.
    pub one_hit_wonders: f64,
    /// The share of requests that are for the same key as the one before.
    pub repeats: f64,
    /// What that share would be without locality.
    pub repeats_if_shuffled: f64,
    /// The exponent of the Zipf distribution that fits best.
    pub zipf_exponent: f64,
    /// The mean over distinct keys.
    pub mean_key_bytes: f64,
    /// The mean over distinct keys whose size the trace gives.
    pub mean_value_bytes: Option<f64>,
    /// The hottest keys, each with its requests. The workload holds none of them.
    pub hottest_keys: Vec<(String, u64)>,
    /// The fitted workload.
    #[serde(with = "crate::workload::saved")]
    #[schemars(with = "serde_json::Map<String, serde_json::Value>")]
    pub workload: Workload,
    /// LRU's miss ratios from an empty cache: a size in items, the trace's, and the workload's.
    pub curves: Vec<(u64, f64, f64)>,
    /// The largest gap between the two curves. It is null for a trace without reads.
    pub curve_distance: Option<f64>,
    /// Reasons to doubt the figures.
    pub warnings: Vec<Warning>,
}

/// Miss ratios by size, after so many records.
#[derive(Default, Clone)]
struct Curve {
    records: u64,
    points: Vec<(u64, f64)>,
}

impl Curve {
    fn of(stack: &Stack, records: u64) -> Self {
        let smallest = if stack.shift == 0 { 1 } else { 200 << stack.shift };
        let sizes = std::iter::successors(Some(smallest), |size| Some(size + size / 3 + 1))
            .take_while(|size| *size < stack.working_set());
        let points = sizes.chain([stack.working_set().max(1)]).filter(|_| stack.reads > 0);
        Self { records, points: points.map(|size| (size, stack.miss_ratio(size))).collect() }
    }

    /// Each size with this curve's miss ratio and the workload's.
    fn beside(&self, workload: &Workload) -> Result<Vec<(u64, f64, f64)>> {
        let plan = Arc::new(Plan::new(&Workload { seed: Some(0), ..workload.clone() })?);
        let mut player = Player::new(&plan, 1.0);
        let mut stack = Stack::new(Unit::Items, stack::MOST_KEYS);
        player.begin_measuring();
        player.play(Limit::Requests(self.records), &mut |accesses| stack.play(accesses));
        Ok(self.points.iter().map(|(size, own)| (*size, *own, stack.miss_ratio(*size))).collect())
    }
}

fn distance(curves: &[(u64, f64, f64)]) -> Option<f64> {
    curves.iter().map(|(_, trace, fitted)| (trace - fitted).abs()).reduce(f64::max)
}

/// All that is gathered in the one pass.
#[derive(Default)]
struct Survey {
    census: Census,
    records: u64,
    ops: BTreeMap<&'static str, u64>,
    ttls: BTreeMap<u32, f64>,
    repeats: u64,
    squared_gaps_ns: f64,
    latest: Option<Access>,
    /// Hottest first: requests, hash and name.
    hottest: Vec<(u64, u64, String)>,
}

impl Survey {
    fn note(&mut self, record: &Record<'_>, access: Access) {
        self.records += 1;
        if let Some(operation) = record.op.built_in() {
            *self.ops.entry(&operation.name).or_default() += 1;
        }
        if access.effect == Effect::Write || record.ttl_s > 0 {
            // Three digits bound the map, and lose nothing that the workload would keep.
            let step = 10u32.pow(record.ttl_s.max(1).ilog10().saturating_sub(3));
            *self
                .ttls
                .entry(if self.ttls.len() < 1000 { record.ttl_s } else { record.ttl_s / step * step })
                .or_default() += 1.0;
        }
        if let Some(latest) = self.latest.replace(access) {
            self.repeats += u64::from(latest.key == access.key);
            self.squared_gaps_ns += ((access.time_ns - latest.time_ns) as f64).powi(2);
        }
        let requests = self.census.count(&access, record.has_own_size);
        if requests > self.hottest.get(HOTTEST_KEYS - 1).map_or(0, |coldest| coldest.0) {
            match self.hottest.iter_mut().find(|(_, key, _)| *key == access.key) {
                Some(known) => known.0 = requests,
                None => self.hottest.push((
                    requests,
                    access.key,
                    record.key[..record.key.len().min(250)].escape_ascii().to_string(),
                )),
            }
            self.hottest.sort_by_key(|(requests, ..)| std::cmp::Reverse(*requests));
            self.hottest.truncate(HOTTEST_KEYS);
        }
    }

    fn sizes(&self, size_of: impl Fn(&KeyFacts) -> Option<u32>) -> BTreeMap<u32, f64> {
        let mut sizes = BTreeMap::new();
        for (facts, size) in self.census.keys.values().filter_map(|facts| Some((facts, size_of(facts)?))) {
            *sizes.entry(size).or_default() += facts.weight();
        }
        sizes
    }

    /// The rate, and the gaps' distribution from their variance.
    fn timing(&self, is_coarse: bool) -> Option<(Rate, Arrivals)> {
        let span_ns = self.latest.map(|latest| latest.time_ns as f64).filter(|span_ns| *span_ns > 0.0)?;
        let is_whole_seconds = is_coarse && span_ns % 1e9 == 0.0;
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

/// Tries a set order and walks of many scales, and keeps one only if it clearly helps.
fn fit_locality(workload: &mut Workload, curve: &Curve, distinct_keys: u64) -> Result<()> {
    let miss = |candidate: &Workload| curve.beside(candidate).map(|curves| distance(&curves).unwrap_or(0.0));
    let without: f64 = miss(workload)?;
    if without < 0.004 {
        return Ok(());
    }
    let in_order = Workload { dist: Dist::Sequential, keys: Count(distinct_keys), ..workload.clone() };
    let mut best = (miss(&in_order)?, in_order);
    let mut best_walk = (f64::MAX, 0.01);
    for (factor, reach) in [(4f64, 4), (1.6, 2), (1.15, 2), (1.04, 2)] {
        let centre = best_walk.1;
        for scale in (-reach..=reach).map(|step| centre * factor.powi(step)).filter(|scale| *scale <= 1.0) {
            let candidate = Workload { walk: format!("{scale:.2e}").parse().ok(), ..workload.clone() };
            let distance = miss(&candidate)?;
            best_walk = if distance < best_walk.0 { (distance, scale) } else { best_walk };
            best = if distance < best.0 { (distance, candidate) } else { best };
        }
    }
    if best.0 < 0.6 * without {
        *workload = best.1;
    }
    Ok(())
}

/// Describes a trace in one pass, and fits a workload that holds none of its keys.
///
/// # Errors
/// If the trace cannot be read, or has a bad record.
pub fn fit(file: &TraceFile) -> Result<Fit> {
    let mut reader = TraceReader::open(file)?;
    let mut survey = Survey::default();
    let mut stack = Stack::new(Unit::Items, stack::MOST_KEYS);
    let mut curves = Vec::new();
    while let Some(record) = reader.next_record()? {
        let access = Access::of_record(&record);
        survey.note(&record, access);
        if survey.records <= LONG_RECORDS {
            stack.play(&[access]);
        }
        curves.extend((survey.records == SHORT_RECORDS).then(|| Curve::of(&stack, SHORT_RECORDS)));
    }
    curves.push(Curve::of(&stack, survey.records.min(LONG_RECORDS)));
    require!(survey.census.length > 0, "{} holds only deletes, so there is nothing to fit", file.path.display());

    let frequencies = survey.census.frequencies();
    let distinct_keys: f64 = frequencies.values().map(|(keys, _)| keys).sum();
    let (zipf, best) = skew::fit(&StreamModel::of_frequencies(&frequencies, survey.census.length));
    let key_sizes = survey.sizes(|facts| Some(facts.key_size.clamp(1, LONGEST_KEY)));
    let value_sizes = survey.sizes(|facts| facts.has_own_size.then_some(facts.value_size));
    let timing = survey.timing(reader.is_coarse());
    let mix: Vec<String> = survey.ops.iter().map(|(op, count)| format!("{op}={count}")).collect();
    let mut workload = Workload {
        description: Some(format!("Fitted to a trace of {} requests", survey.records)),
        keys: Count(best.keys),
        dist: best.dist,
        key_size: as_list(&key_sizes).unwrap_or(Workload::default().key_size),
        value_size: as_list(&value_sizes).unwrap_or(file.value_size.clone()),
        ttl: as_list(&survey.ttls).filter(|_| survey.census.has_ttls),
        mix: mix.join(",").parse()?,
        rate: timing.map(|(rate, _)| rate),
        arrivals: timing.map_or(Arrivals::default(), |(_, arrivals)| arrivals),
        requests: Some(Count(survey.records)),
        ..Workload::default()
    };
    fit_locality(&mut workload, &curves[0], distinct_keys as u64)?;
    let curves = curves[curves.len() - 1].beside(&workload)?;

    let length = survey.census.length as f64;
    let pairs =
        frequencies.iter().map(|(appearances, (keys, _))| keys * *appearances as f64 * (*appearances as f64 - 1.0));
    Ok(Fit {
        schema: SCHEMA,
        trace: file.path.display().to_string(),
        format: reader.format().to_string(),
        records: survey.records,
        duration_s: timing.and(survey.latest).map(|latest| latest.time_ns as f64 / 1e9),
        distinct_keys: distinct_keys as u64,
        one_hit_wonders: frequencies.get(&1).map_or(0.0, |(keys, _)| keys / distinct_keys),
        repeats: ratio(survey.repeats, survey.records - 1).unwrap_or(0.0),
        repeats_if_shuffled: pairs.sum::<f64>() / (length * (length - 1.0)).max(1.0),
        zipf_exponent: if let Dist::Zipf(exponent) = zipf.dist { exponent } else { 0.0 },
        mean_key_bytes: mean(&key_sizes).unwrap_or(0.0),
        mean_value_bytes: mean(&value_sizes),
        hottest_keys: survey.hottest.into_iter().map(|(requests, _, name)| (name, requests)).collect(),
        workload,
        curve_distance: distance(&curves),
        curves,
        warnings: reader.warnings(),
    })
}
