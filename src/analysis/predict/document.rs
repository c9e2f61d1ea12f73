//! The result of `predict`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::crawl::CrawlPoint;
use super::method::Method;
use super::sizing::Sizing;
use crate::result::Warning;
use crate::workload::Workload;

/// Miss ratios by cache size, for a cache that stores each key that a read misses.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Prediction {
    /// The version of this format.
    pub schema: u32,
    /// A command line that gives the same prediction.
    pub command: Option<String>,
    /// The workload, unless this is about a trace.
    #[serde(with = "crate::workload::saved::optional")]
    #[schemars(with = "Option<serde_json::Map<String, serde_json::Value>>")]
    pub settings: Option<Workload>,
    /// The trace's path, if this is about one.
    pub trace: Option<String>,
    /// True for the steady state; false for the whole stream, from an empty cache.
    pub steady_state: bool,
    /// Why LRU was simulated, where nobody asked for that.
    pub simulated_because: Option<String>,
    /// The keys read, written or removed in simulation, warm-up included.
    pub simulated_requests: u64,
    /// The distinct keys that there are to hold.
    pub working_set_items: u64,
    /// Their keys' and values' bytes.
    pub working_set_bytes: u64,
    /// A point for each policy and size.
    pub curve: Vec<CurvePoint>,
    /// For each policy, the size that gives the hit ratio asked for.
    pub goal: Vec<GoalSize>,
    /// The same in the terms of real servers: the target's, those of a real server's policy, or the installed ones.
    #[serde(default)]
    pub sizings: Vec<Sizing>,
    /// From the model: an empty cache warming up.
    pub warmup: Vec<WarmupPoint>,
    /// From the model: buffers that merge duplicates.
    pub buffers: Vec<Buffer>,
    /// For a crawl, its seen set and frontier as it goes.
    pub crawl: Vec<CrawlPoint>,
    /// Reasons to doubt the figures.
    pub warnings: Vec<Warning>,
}

/// One cache's miss ratio.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct CurvePoint {
    /// The policy's name.
    pub policy: String,
    /// How it was worked out.
    pub method: Method,
    /// Whether `bytes` is the cache's limit and `items` what it then holds, or the other way round.
    pub sized_in_bytes: bool,
    /// Its size in items.
    pub items: u64,
    /// Its size in bytes: keys and values, or for a real server the memory setting of each node.
    pub bytes: u64,
    /// Misses per key read.
    pub miss_ratio: f64,
    /// The share of the keys that was simulated.
    pub sampled: f64,
}

/// The size that gives a hit ratio. It is null if no size that was tried tells.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct GoalSize {
    /// The policy's name.
    pub policy: String,
    /// The hit ratio asked for.
    pub hit_ratio: f64,
    /// The size in items.
    pub items: Option<u64>,
    /// The size in bytes: keys and values, or for a real server the memory setting of each node.
    pub bytes: Option<u64>,
}

/// A moment in the life of a cache that started empty.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct WarmupPoint {
    /// Requests so far.
    pub requests: u64,
    /// The chance that this one is for a new key.
    pub new_key_probability: f64,
    /// Distinct keys so far.
    pub distinct_keys: f64,
    /// Their bytes.
    pub distinct_bytes: f64,
    /// LRU's miss ratio at this moment, for each of the curve's points from the model.
    pub miss_ratios: Vec<f64>,
}

/// A buffer that collects requests, merges those for the same key, and then writes.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Buffer {
    /// Requests per flush.
    pub requests: u64,
    /// Records written per flush.
    pub records: f64,
    /// Their bytes.
    pub bytes: f64,
}
