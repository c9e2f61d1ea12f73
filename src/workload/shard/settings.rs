//! The `--shard` option: which of several processes this is.

use std::str::FromStr;

use crate::error::{Error, Result, require, usage};

const MOST_SHARDS: u16 = 4096;

/// Which of several processes this is. Together they send one workload, each on keys of its own.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Shard {
    /// Its number, from 0.
    pub index: u16,
    /// How many there are.
    pub count: u16,
    /// The speed of each; empty if they are equal.
    pub weights: Vec<f64>,
    /// Lets every shard draw from all keys, rather than from its own.
    pub replicated: bool,
    /// Where its number came from, for the report.
    pub source: String,
}

impl FromStr for Shard {
    type Err = Error;

    /// Reads `I/N`.
    fn from_str(text: &str) -> Result<Self> {
        let numbers =
            text.split_once('/').and_then(|(index, count)| index.trim().parse().ok().zip(count.trim().parse().ok()));
        let (index, count) = numbers.ok_or_else(|| usage!("'{text}' is not a shard; write I/N, such as 0/4"))?;
        let shard = Self { index, count, weights: Vec::new(), replicated: false, source: "--shard".into() };
        shard.quotas().map(|_| shard)
    }
}

impl Shard {
    /// Checks the settings, and gives the share of the requests that each shard should send.
    pub(super) fn quotas(&self) -> Result<Vec<f64>> {
        let Self { index, count, weights, .. } = self;
        require!(
            index < count && *count <= MOST_SHARDS,
            "there is no shard {index}/{count}; shards count from 0, and there are at most {MOST_SHARDS}"
        );
        require!(
            weights.is_empty()
                || (weights.len() == usize::from(*count) && weights.iter().all(|weight| (1e-9..1e9).contains(weight))),
            "--weights needs {count} numbers above 0, one for each shard"
        );
        let weights = if weights.is_empty() { vec![1.0; usize::from(*count)] } else { weights.clone() };
        Ok(weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect())
    }
}
