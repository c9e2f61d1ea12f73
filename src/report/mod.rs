//! Views of a result. Knows nothing of how it was measured.
//!
//! Each kind of result says what to show as a [`Page`], which can then be drawn for the terminal.

mod chart;
mod compare;
mod document;
mod fit;
mod format;
mod lines;
mod page;
mod plot;
mod predict;
mod run;
mod run_charts;
mod terminal;

pub use document::Document;
pub use format::printable;
pub use lines::{interval_heading, interval_line};
pub use page::Page;
