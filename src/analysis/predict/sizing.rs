//! The answer in a server's own terms.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::method::Method;
use crate::result::{ServerModel, Warning};

/// The memory that one server, or each node of a pool or a cluster, needs for a hit ratio.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Sizing {
    /// Its name and version.
    pub software: String,
    /// The servers that were measured. If there are none, `software` is assumed, with its default settings.
    pub targets: Vec<String>,
    /// Whether skewer started them itself.
    pub throwaway: bool,
    /// The policy's name in skewer.
    pub policy: String,
    /// Its `maxmemory-policy`, if it is a Redis or a Valkey.
    pub eviction: Option<String>,
    /// `model` if the figure is only what an ideal cache's keys would take there.
    pub method: Method,
    /// The hit ratio asked for.
    pub hit_ratio: f64,
    /// The `maxmemory`, or memcached's `-m` in bytes, for each node. It is null if no size that was tried tells.
    pub bytes: Option<u64>,
    /// About what memcached then takes, if that is far more: each slab class gets a page even beyond the limit.
    pub taken_bytes: Option<u64>,
    /// The largest setting that was simulated.
    pub most_tried_bytes: Option<u64>,
    /// The hit ratio with `bytes`, which is rounded up. Without it, the best that was found.
    pub predicted_hit_ratio: Option<f64>,
    /// The hit ratio with the limits that the servers have now, if they have any.
    pub present_hit_ratio: Option<f64>,
    /// The primaries.
    pub nodes: Vec<NodeSizing>,
    /// What skewer chose for the simulation, and a run must have too.
    pub played: PlayedLengths,
    /// The command line that would confirm the answer.
    pub confirm: Option<String>,
    /// Reasons to doubt it, besides those of the whole prediction.
    pub warnings: Vec<Warning>,
}

/// One node's part in a [`Sizing`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct NodeSizing {
    /// Host and port, or a socket's path.
    pub address: String,
    /// Its name and version.
    pub software: String,
    /// The keys that it holds now, and that the figures leave out.
    pub other_keys: u64,
    /// Its limit now.
    pub memory_limit_bytes: Option<u64>,
    /// Its hit ratio with that.
    pub present_hit_ratio: Option<f64>,
    /// Its share of the keys read.
    pub share_of_reads: Option<f64>,
    /// The keys that it holds with the memory of the answer.
    pub items: Option<u64>,
    /// Its hit ratio then.
    pub predicted_hit_ratio: Option<f64>,
    /// What was learnt of its memory and its eviction.
    pub learnt: ServerModel,
}

/// Each is null where the workload has its own.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct PlayedLengths {
    /// Requests per second.
    pub rate: Option<f64>,
    /// The warm-up.
    pub warmup_s: Option<f64>,
    /// The requests that were counted.
    pub requests: Option<u64>,
}
