//! `predict`: the miss ratios of a workload or a trace, by cache size and policy, without a server.
//!
//! | file | its job |
//! |---|---|
//! | `assemble.rs` | [`predict`] and [`predict_trace`]: choose each policy's method, and assemble the prediction |
//! | `options.rs` | what to predict: the policies and the sizes |
//! | `document.rs` | [`Prediction`], the saved result |
//! | `source.rs` | `AccessSource` and `AccessSink`: where accesses come from and go to |
//! | `workload_source.rs` | a workload as a source, with its warm-up |
//! | `trace_source.rs` | a trace as a source |
//! | `by_model.rs` | LRU's miss ratios from formulas |
//! | `by_simulation.rs` | any policy's miss ratios from simulated caches |
//! | `workers.rs` | spreads those caches over the cores |
//! | `curve.rs` | what both methods return |
//! | `crawl.rs` | a crawl's seen set and frontier, by the model and as simulated |

mod assemble;
mod by_model;
mod by_simulation;
mod crawl;
mod curve;
mod document;
mod options;
mod source;
mod trace_source;
mod workers;
mod workload_source;

pub use assemble::{predict, predict_trace, predict_trace_with_progress, predict_with_progress};
pub use crawl::CrawlPoint;
pub use document::{Buffer, CurvePoint, GoalSize, Method, Prediction, WarmupPoint};
pub use options::PredictOptions;
pub use source::Progress;
