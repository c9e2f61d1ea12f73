//! `--size-by`: what decides the size of a value that the traffic stores.

use std::str::FromStr;

use crate::error::{Error, Result};
use crate::units::{parse_variant, serde_as_text};

/// What decides the size of a value that the traffic stores.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum SizeBy {
    /// Each key has one size and one TTL, drawn at random.
    #[default]
    Key,
    /// Each write draws its own size and TTL.
    Request,
    /// Each connection goes through the list of sizes, using each as often as its weight says. TTLs are as for `Request`.
    Cycle,
    /// The size rises with the key's number, from the smallest to the largest. TTLs are as for `Request`.
    Rank,
}

impl FromStr for SizeBy {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_variant("choice of --size-by", text)
    }
}

serde_as_text!(SizeBy);
