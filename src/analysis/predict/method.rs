//! How a prediction is made.

use std::str::FromStr;

use schemars::JsonSchema;

use crate::error::{Error, Result};
use crate::units::{parse_variant, serde_as_text};

/// How a miss ratio is worked out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, JsonSchema, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
#[schemars(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// Ahmed and Loguinov's formulas: for LRU, on streams without locality.
    Model,
    /// Playing the stream on a simulated cache.
    Simulation,
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_variant("method", text)
    }
}

serde_as_text!(Method);
