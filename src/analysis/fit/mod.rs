//! `fit`: describes a trace, and finds a workload of the same shape.
//!
//! | file | its job |
//! |---|---|
//! | `assemble.rs` | [`fit_model`]: builds the workload, and judges it |
//! | `document.rs` | [`Fit`], the saved result |
//! | `reading.rs` | the one pass over the trace |
//! | `fills.rs` | tells a cache-aside client's fills from its other writes |
//! | `summary.rs` | the counts that the pass gathers: operations, TTLs, timing and hot keys |
//! | `gap_log.rs` | the gaps between each key's requests |
//! | `classes.rs` | sorts the keys into the classes of the gap model |
//! | `survival.rs` | estimates how soon a class's keys come again |
//! | `amounts.rs` | sizes and TTLs as short lists |
//! | `skew.rs` | the simple fit's distribution and number of keys |
//! | `counters.rs` | keeps its increments away from values that cannot be numbers |
//! | `locality.rs` | finds its order of keys |
//! | `minimise.rs` | the Nelder–Mead search that `skew.rs` uses |
//! | `curve.rs` | sets a workload's miss ratios beside the trace's |

mod amounts;
mod assemble;
mod classes;
mod counters;
mod curve;
mod document;
mod fills;
mod gap_log;
mod locality;
mod minimise;
mod reading;
mod skew;
mod summary;
mod survival;

pub use assemble::{fit, fit_model};
pub use document::{Fit, FitModel};
