//! Counts, histograms, merging and the saved document. Knows nothing of terminals.
//!
//! | file | its job |
//! |---|---|
//! | `document.rs` | [`RunResult`], the one document from which every view is drawn |
//! | `traffic.rs` | what became of a set of requests |
//! | `latency.rs` | latency histograms, and their saved form |
//! | `timeline.rs` | the run interval by interval, in bounded memory |
//! | `incident.rs` | outages, failovers, restarts and stalls, and how the run recovered |
//! | `server.rs` | what the servers say about themselves |
//! | `server_model.rs` | what a server spends its memory on, as a prediction has learnt it |
//! | `shard.rs` | what a result says about its shards |
//! | `warning/` | every warning, with its code and its text |
//! | `gap_reason.rs` | why a hit ratio is far from its prediction |
//! | `diagnosis.rs` | which warnings and failures follow from a run's figures |
//! | `causes.rs` | which warning explains which |
//! | `goal.rs` | goals such as `p99<1ms`, and whether a run met them |
//! | `shard_selection.rs` | which results are shards of one run |
//! | `merge.rs` | adds shards up into one result |
//! | `series.rs` | results that are made of several runs |
//! | `statistics.rs` | means and margins over repeated runs |
//! | `diff.rs` | what changed between two results |

mod causes;
mod diagnosis;
mod diff;
mod document;
mod gap_reason;
mod goal;
mod incident;
mod latency;
mod merge;
mod series;
mod server;
mod server_model;
mod shard;
mod shard_selection;
mod statistics;
mod timeline;
mod traffic;
mod warning;

pub use diff::{Change, Diff, DiffSide};
pub use document::{
    ErrorKind, Generator, Layout, PhaseResult, Planned, RunResult, SCHEMA, Sweep, TargetInfo, TraceInfo, Verification,
};
pub(crate) use gap_reason::GapReason;
pub(crate) use goal::Metric;
pub use goal::{Check, Goal};
pub(crate) use incident::SAME_INCIDENT_S;
pub use incident::{Incident, IncidentCause, Symptom};
pub use latency::Latency;
pub(crate) use latency::{Histogram, histogram, record};
pub use series::{Bound, Comparison, Repeats, Search};
pub use server::{ServerFigures, ServerResult};
pub use server_model::{KeyCost, MemcachedModel, RedisModel, ServerModel, TableCost};
pub use shard::{Merged, ShardInfo};
pub use statistics::Estimate;
pub(crate) use statistics::{Figure, FigureKind};
pub(crate) use timeline::Timeline;
pub use timeline::{Interval, ServerInterval};
pub use traffic::{Counts, OpResult, Traffic};
pub(crate) use traffic::{Tally, ratio};
pub use warning::Warning;
pub(crate) use warning::{Code, Concern, FewSamples};
