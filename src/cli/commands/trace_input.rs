//! Names the trace that a command reads.

use std::path::PathBuf;

use skewer::trace::{Format, TraceFile};
use skewer::workload::Sizes;

/// `value_size` is for a trace that has no sizes of its own.
pub(super) fn trace_file(path: PathBuf, format: Option<Format>, value_size: Option<&Sizes>) -> TraceFile {
    let mut file = TraceFile::new(path);
    file.format = format;
    file.value_size = value_size.cloned().unwrap_or(file.value_size);
    file
}
