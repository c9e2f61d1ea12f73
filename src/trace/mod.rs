//! The same requests, from and to files. Knows nothing of servers.

mod detect;
mod lines;
mod monitor;
mod reader;
mod table;
#[cfg(test)]
mod tests;
mod writer;

pub use reader::{Record, TraceReader};
pub use writer::TraceWriter;
pub(crate) use writer::write_csv_field;

use std::io::Read;
use std::path::PathBuf;
use std::str::FromStr;

use tempfile::NamedTempFile;

use crate::error::{Error, Result, usage};
use crate::units::{parse_variant, serde_as_text};
use crate::workload::Sizes;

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
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_variant("trace format", text)
    }
}

serde_as_text!(Format);

/// A trace to read. It may be compressed with zstd or gzip.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct TraceFile {
    /// Where it is; `-` is standard input.
    pub path: PathBuf,
    /// Detected if absent.
    pub format: Option<Format>,
    /// For records that give no value size.
    pub value_size: Sizes,
}

impl TraceFile {
    /// The trace at `path`, whatever its format.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), format: None, value_size: Sizes::ETC }
    }

    /// Copies what can be read only once into a temporary file.
    pub(crate) fn spool(&self) -> Result<NamedTempFile> {
        let mut input = self.input()?;
        let mut spool = NamedTempFile::new();
        let copied = spool.as_mut().map_err(|why| why.kind().into()).and_then(|spool| std::io::copy(&mut input, spool));
        copied
            .and(spool)
            .map_err(|why| usage!("cannot copy {} to a temporary file: {why}; give a file", self.path.display()))
    }

    fn input(&self) -> Result<Box<dyn Read + Send>> {
        if self.path.as_os_str() == "-" {
            return Ok(Box::new(std::io::stdin()));
        }
        let file = std::fs::File::open(&self.path)
            .map_err(|why| usage!("cannot open {}: {why}; check the path", self.path.display()))?;
        Ok(Box::new(file))
    }

    /// Its size on disk, if it is a file that can be read more than once.
    pub(crate) fn stored_bytes(&self) -> Option<u64> {
        std::fs::metadata(&self.path)
            .ok()
            .filter(|file| file.is_file() && self.path.as_os_str() != "-")
            .map(|file| file.len())
    }
}

const ORACLE_RECORD_BYTES: usize = 24;
