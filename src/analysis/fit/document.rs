//! The result of `fit`.

use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::result::Warning;
use crate::units::parse_variant;
use crate::workload::Workload;

/// Begins a file with the gap model.
const GAP_MODEL_COMMENT: &str = "\
# Each [[class]] stands for the trace's keys with at least `name` requests (n: counters).
#   weight   its requests
#   keys     its keys within the length of the trace
#   returns  `10=0.2` means that in 20% of cases a key is asked for again within 10 requests
# A class has the settings at the top unless it gives its own. The `keys`, `dist` and spaces there are a simpler fit, for
# options such as --dist and --walk that take the place of the classes.
";

/// The kind of workload to fit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum FitModel {
    /// The gaps between each key's requests, for several classes of keys.
    #[default]
    Gaps,
    /// A fixed set of keys, with a distribution such as Zipf's and perhaps the walk.
    Zipf,
}

impl FromStr for FitModel {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_variant("model", text)
    }
}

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
    /// Those of them that store a key after a read has missed it. The other figures leave them out.
    #[serde(default)]
    pub fills: u64,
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
    /// The largest gap between the two curves, for the worst of three seeds that the fit was not tuned on. It is null for
    /// a trace without reads.
    pub curve_distance: Option<f64>,
    /// The mean gap for that seed.
    #[serde(default)]
    pub mean_curve_distance: Option<f64>,
    /// Reasons to doubt the figures.
    pub warnings: Vec<Warning>,
}

impl Fit {
    /// The text of the workload's file.
    pub fn workload_file(&self) -> String {
        let comment = if self.workload.classes.is_empty() { "" } else { GAP_MODEL_COMMENT };
        format!("{comment}{}", self.workload.to_toml())
    }
}
