//! Views of a result. Knows nothing of how it was measured.
//!
//! Each kind of result says what to show as a [`Page`], which can then be drawn for the terminal or as HTML.

mod chart;
mod compare;
mod dashboard;
mod document;
mod export;
mod fit;
mod html;
mod lines;
mod page;
mod plot;
mod predict;
mod prometheus;
mod repeats;
mod run;
mod run_charts;
mod search;
mod terminal;

pub use crate::format::printable;
pub use dashboard::Dashboard;
pub use document::Document;
pub use export::{Export, Exporter};
pub use lines::{interval_heading, interval_line};
pub use page::Page;
pub use prometheus::Prometheus;
pub use search::step_line;
