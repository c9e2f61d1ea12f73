//! Chooses the sizes and each policy's method, and assembles the prediction.

use super::document::{Buffer, GoalSize, Method, Prediction};
use super::options::{PredictOptions, default_sizes};
use super::source::{AccessSource, Progress};
use super::trace_source::TraceSource;
use super::workload_source::WorkloadSource;
use super::{by_model, by_simulation};
use crate::analysis::cache::Policy;
use crate::error::{Result, usage};
use crate::result::{Concern, SCHEMA};
use crate::trace::TraceFile;
use crate::units::Count;
use crate::workload::Workload;

/// Predicts a workload's miss ratios without a server, for a cache that stores each key that a read misses.
///
/// # Errors
/// If the workload or the options are wrong.
pub fn predict(workload: &Workload, options: &PredictOptions) -> Result<Prediction> {
    predict_with_progress(workload, options, |_| {})
}

/// As [`predict`], and calls `show` many times a second while it simulates.
///
/// # Errors
/// If the workload or the options are wrong.
pub fn predict_with_progress(
    workload: &Workload,
    options: &PredictOptions,
    mut show: impl FnMut(Progress),
) -> Result<Prediction> {
    options.check()?;
    predict_for(&mut WorkloadSource::new(workload, options.has_real_server())?, options, &mut show)
}

/// Predicts the miss ratios over the whole of a trace, from an empty cache that stores each key that a read
/// misses. `connections` matters to Redis's policies, since clients take some of its memory.
///
/// # Errors
/// If the trace or the options are wrong.
pub fn predict_trace(file: &TraceFile, connections: u64, options: &PredictOptions) -> Result<Prediction> {
    predict_trace_with_progress(file, connections, options, |_| {})
}

/// As [`predict_trace`], and calls `show` many times a second while it simulates.
///
/// # Errors
/// If the trace or the options are wrong.
pub fn predict_trace_with_progress(
    file: &TraceFile,
    connections: u64,
    options: &PredictOptions,
    mut show: impl FnMut(Progress),
) -> Result<Prediction> {
    options.check()?;
    predict_for(&mut TraceSource::new(file, connections)?, options, &mut show)
}

fn predict_for(
    source: &mut impl AccessSource,
    options: &PredictOptions,
    show: &mut dyn FnMut(Progress),
) -> Result<Prediction> {
    let working_set = source.working_set();
    let mut sizes = options.stated_sizes();
    if sizes.is_empty() {
        sizes = default_sizes(working_set, options.has_real_server());
    }
    let policies = options.policies();
    if let Some(policy) = policies.iter().find(|policy| policy.is_volatile() && !source.has_ttls()) {
        return Err(usage!("{policy} evicts only keys with a TTL, so a full server would refuse writes; add --ttl"));
    }
    let hit_ratio = options.hit_ratio.map_or(0.95, |share| share.0);
    let mut prediction = Prediction { schema: SCHEMA, ..Prediction::default() };
    let unmodelled = source.unmodelled_feature();
    let uses_model = policies.contains(&Policy::Lru)
        && options.method.map_or(unmodelled.is_none(), |method| method == Method::Model);
    if let Some(unmodelled) = unmodelled.filter(|_| uses_model || !options.buffers.is_empty()) {
        prediction.warnings.push(Concern::ModelDoesNotHold { because: unmodelled }.into());
    }
    prediction.simulated_because = unmodelled
        .filter(|_| options.method.is_none())
        .map(|unmodelled| format!("the model does not hold for {unmodelled}"));

    let simulated: Vec<Policy> =
        policies.iter().copied().filter(|policy| !(uses_model && *policy == Policy::Lru)).collect();
    let wants_whole_curve = options.hit_ratio.is_some() || options.stated_sizes().is_empty();
    let mut simulated_curves =
        by_simulation::run(source, &simulated, &sizes, wants_whole_curve, 1.0 - hit_ratio, show)?.into_iter();
    let item_bytes = working_set.bytes / working_set.items;
    for policy in policies {
        let curve = if simulated.contains(&policy) {
            simulated_curves.next().unwrap_or_default()
        } else {
            let (curve, warmup) = by_model::run(source.model(), &sizes, 1.0 - hit_ratio);
            prediction.warmup = warmup;
            curve
        };
        if policy == Policy::Memcached
            && curve.points.iter().any(|point| point.items as f64 * item_bytes > point.bytes as f64)
        {
            prediction.warnings.push(Concern::BeyondMemoryLimit.into());
        }
        let items = curve.goal.map(|held| held.items.round() as u64);
        let bytes = curve.goal.map(|held| held.bytes.round() as u64);
        prediction.goal.push(GoalSize { policy: policy.to_string(), hit_ratio, items, bytes });
        prediction.curve.extend(curve.points);
    }
    for Count(requests) in &options.buffers {
        let merged = source.model().at(*requests as f64);
        prediction.buffers.push(Buffer { requests: *requests, records: merged.keys, bytes: merged.bytes });
    }
    prediction.working_set_items = working_set.items.round() as u64;
    prediction.working_set_bytes = working_set.bytes.round() as u64;
    if unmodelled.is_some() && prediction.curve.iter().any(|point| point.sampled < 1.0) {
        prediction.warnings.push(Concern::KeysSampled.into());
    }
    source.describe(&mut prediction);
    Ok(prediction)
}
