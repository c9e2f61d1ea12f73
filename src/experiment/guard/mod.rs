//! Keeps skewer from pushing out, overwriting or deleting keys that it did not write.
//!
//! | file | its job |
//! |---|---|
//! | `check.rs` | looks at all servers, and refuses, warns or sets the session's watch |
//! | `trace.rs` | the same for a replay |
//! | `verdict.rs` | decides about one server |
//! | `host.rs` | the servers as they were before anything was written |
//! | `writes.rs` | what a command will store, as a sample |
//! | `traffic.rs` | what its connections and requests take meanwhile |
//! | `room.rs` | whether that fits a server's memory |
//! | `survey.rs` | how many of a server's keys are other people's |
//! | `collisions.rs` | whether a name to be written is taken by one of those |
//! | `ownership.rs` | whose one key is |

mod check;
mod collisions;
mod host;
mod ownership;
mod room;
mod survey;
mod trace;
mod traffic;
mod verdict;
mod writes;

pub(super) use check::{Task, check, check_ahead, open_checked};
pub(super) use trace::TraceGuard;
