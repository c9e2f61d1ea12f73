//! What to record.

use crate::units::{Count, Span};

/// What to record. The default is ten seconds, with the keys as they are.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct CaptureOptions {
    /// How long to record.
    pub duration: Span,
    /// Stop sooner, after this many requests.
    pub requests: Option<Count>,
    /// Whether to replace each key by a hash, with a secret that is then forgotten.
    pub hash_keys: bool,
    /// Whether to compress the trace with zstd.
    pub compress: bool,
}

impl Default for CaptureOptions {
    fn default() -> Self {
        Self { duration: Span::seconds(10), requests: None, hash_keys: false, compress: false }
    }
}
