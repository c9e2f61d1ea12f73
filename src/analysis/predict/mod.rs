//! `predict`: the miss ratios of a workload or a trace, by cache size and policy.
//!
//! | file | its job |
//! |---|---|
//! | `serverless.rs` | [`predict`] and [`predict_trace`], which ask no server |
//! | `predictor.rs` | chooses each policy's method, and assembles the prediction |
//! | `options.rs` | what to predict: the policies and the sizes |
//! | `method.rs` | [`Method`]: by the model, or by simulation |
//! | `document.rs` | [`Prediction`], the saved result |
//! | `source.rs` | `AccessSource` and `AccessSink`: where accesses come from and go to |
//! | `workload_source.rs` | a workload as a source, with its warm-up |
//! | `trace_source.rs` | a trace as a source |
//! | `by_model.rs` | LRU's miss ratios from formulas |
//! | `by_simulation.rs` | an ideal policy's miss ratios from simulated caches |
//! | `by_servers.rs` | the same for real servers, with the memory setting that meets the goal |
//! | `memory_search.rs` | which settings to try for that |
//! | `sizing.rs` | [`Sizing`], the answer in a server's own terms |
//! | `pass.rs` | plays the accesses once, on any number of caches |
//! | `workers.rs` | spreads those caches over the cores |
//! | `curve.rs` | what both methods return |
//! | `crawl.rs` | a crawl's seen set and frontier, by the model and as simulated |

mod by_model;
mod by_servers;
mod by_simulation;
mod crawl;
mod curve;
mod document;
mod memory_search;
mod method;
mod options;
mod pass;
mod predictor;
mod serverless;
mod sizing;
mod source;
mod trace_source;
mod workers;
mod workload_source;

pub use crawl::CrawlPoint;
pub use document::{Buffer, CurvePoint, GoalSize, Prediction, WarmupPoint};
pub use method::Method;
pub use options::PredictOptions;
pub(crate) use predictor::Predictor;
pub use serverless::{predict, predict_trace, predict_trace_with_progress, predict_with_progress};
pub use sizing::{NodeSizing, PlayedLengths, Sizing};
pub use source::{Progress, Subject};
