//! `capture`: records the requests that live servers get, as a trace.
//!
//! | file | its job |
//! |---|---|
//! | `listen.rs` | [`capture`]: reads the servers' logs for a bounded time |
//! | `options.rs` | what to record |
//! | `writer.rs` | puts their requests in order, and writes them without values |

mod listen;
mod options;
mod writer;

pub use listen::{Capture, capture};
pub use options::CaptureOptions;
