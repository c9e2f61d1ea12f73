//! Results that are made of several runs.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::RunResult;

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
    /// Whether it was stopped early on request.
    pub interrupted: bool,
    /// Why it failed, if it did.
    pub failure: Option<String>,
}
