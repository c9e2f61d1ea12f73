//! Builds the fitted workload from what the pass over the trace found, and judges it.

use super::classes::{self, KeySizes};
use super::curve::{PointPair, distance, mean_distance};
use super::document::{Fit, FitModel};
use super::locality::fit_locality;
use super::reading::Reading;
use super::summary::{TraceSummary, as_mix};
use super::{counters, skew};
use crate::analysis::predict::Progress;
use crate::analysis::stream_model::StreamModel;
use crate::error::{Result, require};
use crate::operation::Op;
use crate::result::{Code, Concern, SCHEMA, ratio};
use crate::trace::{TraceFile, TraceReader};
use crate::units::Count;
use crate::workload::{Arrivals, Dist, Workload};

/// Long lists of sizes and TTLs are grouped, each group this much above the last. The first that fits the file is used.
const GROUP_RATIOS: [f64; 4] = [1.35, 2.0, 4.0, 16.0];
const MOST_FILE_BYTES: usize = 19_000;
/// The fit has not been tuned on any of them.
const JUDGING_SEEDS: [u64; 3] = [1, 2, 3];
/// A larger gap model is judged scaled down.
const MOST_JUDGED_REQUESTS: f64 = 3e6;
const MOST_JUDGED_KEYS: f64 = 500e3;
/// A fit is poor if its miss ratio is anywhere further from the trace's.
const MOST_DISTANCE: f64 = 0.04;

/// Describes a trace in one pass, and fits a distribution of popularity to it. [`fit_model`] fits more closely.
///
/// # Errors
/// If the trace cannot be read, or has a bad record.
pub fn fit(file: &TraceFile) -> Result<Fit> {
    fit_model(file, FitModel::Zipf, |_| {})
}

/// Gives the workload the trace's sizes and TTLs, and its classes if it is to have any.
fn add_sizes(workload: &mut Workload, summary: &TraceSummary, whole: &KeySizes, model: FitModel) -> Result<()> {
    let figures = if model == FitModel::Gaps { classes::figures(summary) } else { Vec::new() };
    let total_requests = classes::total_requests(&figures);
    let has_ttls = summary.ttls.0.keys().any(|ttl_s| *ttl_s > 0);
    for group_ratio in GROUP_RATIOS {
        workload.key_size = whole.keys.as_list(group_ratio).unwrap_or(workload.key_size.clone());
        workload.value_size = whole.values.as_list(group_ratio).unwrap_or(workload.value_size.clone());
        workload.ttl = summary.ttls.as_list(group_ratio).filter(|_| has_ttls);
        let classes = figures.iter().map(|class| class.settings(summary, whole, total_requests, group_ratio));
        workload.classes = classes.collect::<Result<_>>()?;
        if workload.to_toml().len() <= MOST_FILE_BYTES {
            break;
        }
    }
    counters::set_apart(workload, summary, &whole.values)
}

/// The curves of the seed that does worst.
fn judge(workload: &Workload, reading: &Reading) -> Result<Vec<PointPair>> {
    let scale = match workload.keys_of_classes() {
        0 => 1.0,
        keys => (MOST_JUDGED_KEYS / keys as f64).min(MOST_JUDGED_REQUESTS / reading.summary.requests as f64),
    };
    // Few keys are quick to judge at any length, and a share of them would say nothing.
    let scale = scale.max(MOST_JUDGED_KEYS / 10.0 / workload.keys_of_classes().max(1) as f64).min(1.0);
    let curve = &reading.curve();
    let of_seeds = std::thread::scope(|scope| {
        let threads = JUDGING_SEEDS.map(|seed| scope.spawn(move || curve.beside(workload, seed, scale)));
        threads.map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    let of_seeds: Vec<Vec<PointPair>> = of_seeds.into_iter().collect::<Result<_>>()?;
    let worst = of_seeds.into_iter().max_by(|a, b| distance(a).unwrap_or(0.0).total_cmp(&distance(b).unwrap_or(0.0)));
    Ok(worst.unwrap_or_default())
}

/// Describes a trace in one pass, and fits a workload that holds none of its keys. It calls `show` now and then.
///
/// # Errors
/// If the trace cannot be read, or has a bad record.
pub fn fit_model(file: &TraceFile, model: FitModel, mut show: impl FnMut(Progress)) -> Result<Fit> {
    let mut reader = TraceReader::open(file)?;
    let reading = Reading::of(&mut reader, model, &mut |played| show(Progress { played, expected: None }))?;
    let summary = &reading.summary;
    require!(summary.key_counts.length > 0, "{} holds only deletes, so there is nothing to fit", file.name());

    let frequencies = summary.key_counts.frequencies();
    let distinct_keys: f64 = frequencies.values().map(|keys| keys.items).sum();
    let (zipf, best) = skew::fit(&StreamModel::of_frequencies(&frequencies, summary.key_counts.length));
    let mut sizes = KeySizes::default();
    summary.key_counts.keys.values().filter(|stats| stats.appearances > 0).for_each(|stats| sizes.add(stats));
    let timing = summary.timing(reader.has_times_in_seconds());
    let is_in_trace = |name: &str| summary.ops.contains_key(name);
    let stores_keys =
        Op::all_built_in().any(|(_, operation)| operation.effect.may_create_key() && is_in_trace(&operation.name));
    // Without fills, the keys of a trace that only reads would never be there.
    let fill_on_miss = summary.fills > 0 || (model == FitModel::Gaps && !stores_keys);
    let mut workload = Workload {
        description: Some(format!("Fitted to a trace of {} requests", reading.records())),
        keys: Count(best.keys),
        dist: best.dist,
        value_size: file.value_size.clone(),
        mix: as_mix(&summary.ops)?,
        fill_on_miss,
        populate: model == FitModel::Zipf && !fill_on_miss,
        rate: timing.map(|(rate, _)| rate),
        arrivals: timing.map_or(Arrivals::default(), |(_, arrivals)| arrivals),
        requests: Some(Count(summary.requests)),
        ..Workload::default()
    };
    add_sizes(&mut workload, summary, &sizes, model)?;
    if model == FitModel::Zipf {
        fit_locality(&mut workload, &reading.start_curve(), distinct_keys as u64)?;
    }
    let curves = judge(&workload, &reading)?;
    let curve_distance = distance(&curves);
    let mut warnings = reader.warnings();
    // The workload's sizes then follow those that are known.
    warnings.retain(|warning| !warning.is(Code::TraceSizes) || sizes.values.mean().is_none());
    let is_gap_model = model == FitModel::Gaps;
    let too_far = curve_distance.filter(|distance| *distance > MOST_DISTANCE);
    warnings.extend(too_far.map(|distance| Concern::PoorFit { points: 100.0 * distance, is_gap_model }.into()));

    let length = summary.key_counts.length as f64;
    let pairs =
        frequencies.iter().map(|(appearances, keys)| keys.items * *appearances as f64 * (*appearances as f64 - 1.0));
    Ok(Fit {
        schema: SCHEMA,
        trace: file.path.display().to_string(),
        format: reader.format().to_string(),
        records: reading.records(),
        fills: summary.fills,
        duration_s: timing.and(summary.latest).map(|latest| latest.time_ns as f64 / 1e9),
        distinct_keys: distinct_keys as u64,
        one_hit_wonders: frequencies.get(&1).map_or(0.0, |keys| keys.items / distinct_keys),
        repeats: ratio(summary.repeats, summary.requests - 1).unwrap_or(0.0),
        repeats_if_shuffled: pairs.sum::<f64>() / (length * (length - 1.0)).max(1.0),
        zipf_exponent: if let Dist::Zipf(exponent) = zipf.dist { exponent } else { 0.0 },
        mean_key_bytes: sizes.keys.mean().unwrap_or(0.0),
        mean_value_bytes: sizes.values.mean(),
        hottest_keys: summary.hottest.iter().map(|hot| (hot.name.clone(), hot.requests)).collect(),
        workload,
        curve_distance,
        mean_curve_distance: mean_distance(&curves),
        curves,
        warnings,
    })
}
