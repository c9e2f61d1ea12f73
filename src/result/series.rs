//! Results that are made of several runs.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Estimate, RunResult};

/// The result of `compare`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Comparison {
    /// The version of this format.
    pub schema: u32,
    /// A command line that sends the same requests, without credentials.
    pub command: Option<String>,
    /// The variants, in the order asked.
    pub runs: Vec<RunResult>,
    /// Whether each run found the cache as the one before had left it, and not cold.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub shares_cache: bool,
    /// Whether it was stopped early on request.
    pub interrupted: bool,
    /// Why it failed, if it did.
    pub failure: Option<String>,
}

/// The result of `run --repeat`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Repeats {
    /// The version of this format.
    pub schema: u32,
    /// A command line that sends the same requests, without credentials.
    pub command: Option<String>,
    /// Means and confidence intervals, over the runs that were completed.
    pub estimates: Vec<Estimate>,
    /// The runs, in order.
    pub runs: Vec<RunResult>,
    /// Whether it was stopped early on request.
    pub interrupted: bool,
    /// Why it failed, if it did.
    pub failure: Option<String>,
}

/// What kept a search from going higher.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Bound {
    /// The server missed the goal.
    Server,
    /// skewer could not send more on time, so the server may take more.
    Generator,
    /// The highest load that was allowed met the goal.
    Range,
}

/// The result of `search`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Search {
    /// The version of this format.
    pub schema: u32,
    /// A command line that searches the same way, without credentials.
    pub command: Option<String>,
    /// The conditions.
    pub goal: Option<String>,
    /// The highest rate that met them; null if none did.
    pub best_rate: Option<f64>,
    /// What kept it from being higher.
    pub rate_bound: Option<Bound>,
    /// The open-loop runs, in the order in which they were made.
    pub steps: Vec<RunResult>,
    /// The most connections in a closed loop that met them; null if none did, or nobody asked.
    pub best_clients: Option<u64>,
    /// What kept them from being more.
    pub clients_bound: Option<Bound>,
    /// The closed-loop runs.
    pub client_steps: Vec<RunResult>,
    /// Whether it was stopped early on request.
    pub interrupted: bool,
    /// Why it failed, if it did.
    pub failure: Option<String>,
}

impl Search {
    /// Whether there was a goal, and no load met it.
    pub fn missed_goal(&self) -> bool {
        self.goal.is_some()
            && (self.best_rate.is_none() || (self.best_clients.is_none() && !self.client_steps.is_empty()))
    }
}
