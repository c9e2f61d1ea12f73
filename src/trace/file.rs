//! Where a trace is, and opening it.

use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;

use tempfile::NamedTempFile;

use super::column_names::ColumnNames;
use super::format::Format;
use super::stated_sizes::StatedSizes;
use crate::error::{Result, usage};
use crate::workload::Sizes;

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
    /// What its columns hold, for a layout that is not detected.
    pub columns: Option<ColumnNames>,
    /// What separates those columns; detected if absent.
    pub delimiter: Option<u8>,
    /// The path that the user gave, if this is a copy.
    pub(crate) original: Option<PathBuf>,
    /// Whether Redis's other data commands become records too.
    pub(crate) keeps_commands: bool,
    /// Whether it starts again at its end.
    pub(crate) loops: bool,
    /// If present, it comes before `value_size`.
    pub(crate) stated_sizes: Option<Arc<StatedSizes>>,
}

impl TraceFile {
    /// The trace at `path`, whatever its format.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            format: None,
            value_size: Sizes::ETC,
            columns: None,
            delimiter: None,
            original: None,
            keeps_commands: false,
            loops: false,
            stated_sizes: None,
        }
    }

    /// What messages call it.
    pub(crate) fn name(&self) -> String {
        let path = self.original.as_ref().unwrap_or(&self.path);
        if path.as_os_str() == "-" { "standard input".into() } else { path.display().to_string() }
    }

    /// Copies it into a temporary file, so that a pipe can be read more than once.
    pub(crate) fn copy_to_temp_file(&self) -> Result<NamedTempFile> {
        let mut input = self.input()?;
        let mut spool = NamedTempFile::new();
        let copied = spool.as_mut().map_err(|why| why.kind().into()).and_then(|spool| std::io::copy(&mut input, spool));
        copied.and(spool).map_err(|why| usage!("cannot copy {} to a temporary file: {why}; give a file", self.name()))
    }

    pub(super) fn input(&self) -> Result<Box<dyn Read + Send>> {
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
