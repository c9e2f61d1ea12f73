//! The formats that a trace can have.

use std::str::FromStr;

use crate::error::{Error, Result};
use crate::units::{parse_variant, serde_as_text};

/// The layout of a trace file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Format {
    /// skewer's CSV: `time_us,op,key,value_size,ttl`.
    Csv,
    /// Twitter's CSV: seconds, key, key size, value size, client, operation, TTL.
    Twitter,
    /// libCacheSim's binary records.
    OracleGeneral,
    /// The output of Redis's MONITOR.
    Monitor,
    /// One key on each line, each a read.
    Keys,
    /// The log of memcached's `watch`.
    Watch,
    /// The CSV of Meta's key-value cache traces, in the layout of any year.
    Kvcache,
    /// A Redis command on each line, as typed into redis-cli.
    Commands,
    /// Columns that [`TraceFile::columns`](super::TraceFile::columns) names.
    Columns,
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_variant("trace format", text)
    }
}

serde_as_text!(Format);
