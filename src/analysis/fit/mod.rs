//! `fit`: describes a trace, and finds a workload of the same shape.
//!
//! | file | its job |
//! |---|---|
//! | `assemble.rs` | [`fit`]: reads the trace once, and builds the workload |
//! | `document.rs` | [`Fit`], the saved result |
//! | `summary.rs` | the counts that the pass gathers: operations, sizes, TTLs, gaps and hot keys |
//! | `skew.rs` | finds the key distribution and the number of keys |
//! | `counters.rs` | keeps increments away from values that cannot be numbers |
//! | `locality.rs` | finds the order of keys that gives the trace's miss ratios |
//! | `minimise.rs` | the Nelder–Mead search that `skew.rs` uses |

mod assemble;
mod counters;
mod document;
mod locality;
mod minimise;
mod skew;
mod summary;

pub use assemble::fit;
pub use document::Fit;
