//! The result of `fit`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::result::Warning;
use crate::workload::Workload;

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
