//! The options that say how to read a trace.

use std::path::PathBuf;

use clap::Args;
use skewer::Result;
use skewer::trace::{ColumnNames, Format, TraceFile};
use skewer::workload::Sizes;

use crate::cli::exit::usage;

#[derive(Args, Default, PartialEq)]
pub(super) struct LayoutArgs {
    /// csv, twitter, kvcache, oraclegeneral, monitor, watch, commands or keys [default: detected]
    #[arg(long, value_name = "F", help_heading = "Trace")]
    format: Option<Format>,
    /// What each column of any other file holds, such as time,key,-,size or key=2,size=bytes. The names are time (in
    /// seconds), time_ms, time_us, time_ns, op, key, key_size, size, ttl and count
    #[arg(long, value_name = "NAMES", allow_hyphen_values = true, help_heading = "Trace")]
    columns: Option<ColumnNames>,
    /// What separates those columns: one character, tab or space [default: detected]
    #[arg(long, value_name = "C", value_parser = delimiter, help_heading = "Trace")]
    delimiter: Option<u8>,
}

fn delimiter(text: &str) -> Result<u8> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        [byte] if !b"\"\r\n".contains(byte) => Ok(*byte),
        _ => usage("write one character such as ':', or tab or space"),
    }
}

impl LayoutArgs {
    /// `value_size` is for a trace that has no sizes of its own.
    pub(super) fn file(&self, path: PathBuf, value_size: Option<&Sizes>) -> TraceFile {
        let mut file = TraceFile::new(path);
        file.format = self.format;
        file.columns.clone_from(&self.columns);
        file.delimiter = self.delimiter;
        file.value_size = value_size.cloned().unwrap_or(file.value_size);
        file
    }
}
