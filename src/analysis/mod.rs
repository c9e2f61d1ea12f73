//! Models and cache simulation. Knows nothing of sockets.
//!
//! A workload or a trace becomes a stream of accesses. Miss ratios then come from formulas (`stream_model.rs`), or
//! from playing the accesses on simulated caches (`cache/`, `lru_stack.rs`).
//!
//! | file | its job |
//! |---|---|
//! | `predict/` | the `predict` command: miss ratios by cache size and policy |
//! | `fit/` | the `fit` command: a workload of the same shape as a trace |
//! | `run_hit_ratio.rs` | the hit ratio that a finished run should have had |
//! | `access.rs` | a request as a cache sees it |
//! | `access_stream.rs` | a workload's requests as accesses, on a simulated clock |
//! | `item_sample.rs` | the sizes of some keys, by which a server is measured |
//! | `nodes.rs` | the real servers that a prediction is for |
//! | `key_counts.rs` | how often each key of a trace appears |
//! | `stream_model.rs` | Ahmed and Loguinov's formulas for distinct keys and LRU misses |
//! | `cache/` | simulated caches and their eviction policies |
//! | `lru_stack.rs` | LRU's miss ratio at every size, in one pass |
//! | `size.rs` | sizes of caches and of their contents |
//! | `sampling.rs` | following only some keys, to bound time and memory |
//! | `tests.rs` | the model and the simulators against known results |

mod access;
mod access_stream;
mod cache;
mod fit;
mod item_sample;
mod key_counts;
mod lru_stack;
mod nodes;
mod predict;
mod run_hit_ratio;
mod sampling;
mod size;
mod stream_model;
#[cfg(test)]
mod tests;

pub use cache::Policy;
pub(crate) use cache::redis_7_key_bytes;
pub use fit::{Fit, FitModel, fit, fit_model};
pub(crate) use item_sample::sample_items;
pub(crate) use nodes::{Node, Nodes};
pub(crate) use predict::Predictor;
pub use predict::{
    Buffer, CrawlPoint, CurvePoint, GoalSize, Method, NodeSizing, PlayedLengths, PredictOptions, Prediction, Progress,
    Sizing, Subject, WarmupPoint, predict, predict_trace, predict_trace_with_progress, predict_with_progress,
};
pub(crate) use run_hit_ratio::{add_expected_hit_ratio, may_be_predicted};
