//! What to show of each kind of document, as a [`Page`](super::Page).
//!
//! | file | its job |
//! |---|---|
//! | `run.rs` | the page for `run` and `replay` |
//! | `repeats.rs` | the page for `run --repeat` |
//! | `search.rs` | the page for `search`, and the line for each of its steps |
//! | `compare.rs` | the page for `compare` |
//! | `compare_charts.rs` | its charts |
//! | `diff.rs` | the page for `diff` |
//! | `predict.rs` | the page for `predict` |
//! | `sizing.rs` | its answer in the terms of real servers |
//! | `fit.rs` | the page for `fit` |
//! | `figures.rs` | names and units of the figures that repeats and differences list |
//! | `traffic_table.rs` | the columns that the tables of servers, phases and repeats share |
//! | `incidents.rs` | the entries for incidents, and their part in a headline |
//! | `warnings.rs` | the warnings that a page shows, of one run or several |

mod compare;
mod compare_charts;
mod diff;
mod figures;
mod fit;
mod incidents;
mod predict;
mod repeats;
mod run;
mod search;
mod sizing;
mod traffic_table;
mod warnings;

pub use search::step_line;
