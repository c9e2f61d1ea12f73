//! What a request can do, as data. The request loop, the codecs, traces and the simulator all read this one table.
//!
//! | file | its job |
//! |---|---|
//! | `table.rs` | every built-in operation, and how each protocol spells its commands. A new one goes here |
//! | `description.rs` | the types in which an operation is described |

mod description;
mod table;

pub use description::Command;
pub(crate) use description::{Effect, Hit, Keys, Operation, Piece, ReplyKind, Step, StepCommand, When, Words};
pub use table::{DELETE, GET, Op, SET};
