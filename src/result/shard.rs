//! What a result says about the shards that measured it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::workload::{Shard, ShardPlan};

/// Which part of a run one process sent.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ShardInfo {
    /// Its number, from 0.
    pub index: u16,
    /// How many there are.
    pub count: u16,
    /// Their speeds; empty if equal.
    pub weights: Vec<f64>,
    /// Whether every shard draws from all keys.
    pub replicated: bool,
    /// Where its number came from, such as "Open MPI".
    pub source: String,
    /// The share of the requests that is its due; null where the hot keys move.
    pub share: Option<f64>,
    /// A digest of how the keys are dealt out, which all shards must agree on.
    pub partition: String,
}

impl ShardInfo {
    pub(crate) fn of(part: &ShardPlan, is_of_trace: bool) -> Self {
        let Shard { index, count, weights, replicated, source } = part.shard.clone();
        let share = Some(part.share()).filter(|_| part.has_exact_shares && !is_of_trace);
        Self { index, count, weights, replicated, source, share, partition: format!("{:016x}", part.digest()) }
    }
}

/// The shards that a result was merged from.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Merged {
    /// Those that are in it.
    pub shards: Vec<ShardInfo>,
    /// Those that are not, which makes it partial.
    pub missing: Vec<u16>,
    /// The share of the requests that would have to move between shards to give each its due.
    pub distribution_error: Option<f64>,
}
