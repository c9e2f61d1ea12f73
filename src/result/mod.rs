//! Counts, histograms, merging and the saved document. Knows nothing of terminals.

mod document;
mod latency;
mod series;
mod server;
mod timeline;
mod traffic;
mod warnings;

pub use document::{
    ErrorKind, Generator, Layout, OpResult, PhaseResult, RunResult, SCHEMA, Sweep, TargetInfo, TraceInfo, Verification,
};
pub use latency::Latency;
pub(crate) use latency::{Histogram, histogram, record};
pub use series::Comparison;
pub use server::{ServerFigures, ServerResult};
pub(crate) use timeline::Timeline;
pub use timeline::{Interval, ServerInterval};
pub(crate) use traffic::Tally;
pub use traffic::{Counts, Traffic};
pub use warnings::Warning;

/// `part / whole`, or unknown if there is no whole.
pub(crate) fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}
