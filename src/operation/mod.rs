//! What a request can do, as data. The request loop, the codecs, traces and the simulator all read this one table.
//!
//! | file | its job |
//! |---|---|
//! | `table.rs` | every built-in operation, and how each protocol spells its commands. A new one goes here |
//! | `description.rs` | the types in which an operation is described |
//! | `step.rs` | one step of an operation: what it sends, when, and what its reply means |
//! | `command.rs` | the types in which a built-in command is spelt |
//! | `template.rs` | a user's Redis command, with its placeholders and what is known of it |

mod command;
mod description;
mod step;
mod table;
mod template;

pub use command::Command;
pub(crate) use command::{ANY_NUMBER, BinaryWords, ReplyKind, Sends, Words};
pub(crate) use description::{Effect, Keys, Operation, Origin, Reading};
pub(crate) use step::{Finding, Miss, Place, Step, StepCommand, When};
pub use table::{DELETE, GET, Op, SET};
pub(crate) use template::{Argument, CommandFacts, DataType, Piece, Segment, SizeDraw, Template};
