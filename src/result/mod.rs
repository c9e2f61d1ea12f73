//! Counts, histograms, merging and the saved document. Knows nothing of terminals.

mod diff;
mod document;
mod goal;
mod latency;
mod merge;
mod series;
mod server;
mod statistics;
mod timeline;
mod traffic;
mod warnings;

pub use diff::{Change, Diff};
pub use document::{
    ErrorKind, Generator, Layout, OpResult, PhaseResult, Planned, RunResult, SCHEMA, Sweep, TargetInfo, TraceInfo,
    Verification,
};
pub use goal::{Check, Goal};
pub use latency::Latency;
pub(crate) use latency::{Histogram, histogram, record};
pub use merge::{Merged, ShardInfo};
pub use series::{Bound, Comparison, Repeats, Search};
pub use server::{ServerFigures, ServerResult};
pub use statistics::Estimate;
pub(crate) use statistics::{FIGURES, Kind};
pub(crate) use timeline::Timeline;
pub use timeline::{Interval, ServerInterval};
pub(crate) use traffic::Tally;
pub use traffic::{Counts, Traffic};
pub use warnings::Warning;

/// `part / whole`, or unknown if there is no whole.
pub(crate) fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}
