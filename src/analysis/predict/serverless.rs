//! Predictions that ask no server.

use std::sync::Arc;

use super::document::Prediction;
use super::options::PredictOptions;
use super::predictor::Predictor;
use super::source::{Progress, Subject};
use crate::error::Result;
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
    Predictor::new(Subject::Workload(workload), options, Arc::default())?.predict(None, &mut show)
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
    let workload = Workload { connections: Count(connections), ..Workload::default() };
    Predictor::new(Subject::Trace(file, &workload), options, Arc::default())?.predict(None, &mut show)
}
