//! Views of a result. Knows nothing of how it was measured.
//!
//! Each kind of result says what to show as a [`Page`], which can then be drawn for the terminal.

mod format;
mod lines;
mod page;
mod run;
mod terminal;

pub use format::printable;
pub use lines::{interval_heading, interval_line};
pub use page::Page;
