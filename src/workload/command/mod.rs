//! The user's Redis commands, from their text to operations that the engine can send.
//!
//! | file | its job |
//! |---|---|
//! | `arguments.rs` | splits a command into its arguments |
//! | `placeholders.rs` | finds the placeholders in an argument |
//! | `lookalike.rs` | finds what was probably meant to be one |
//! | `catalog.rs` | what each of Redis's commands does, for servers that will not say |
//! | `facts.rs` | joins that with what a server says |
//! | `steps.rs` | turns commands into the steps of a request, and checks their transactions |
//! | `custom.rs` | `--command`: makes an operation of those steps |
//! | `storing.rs` | `--populate-with`: makes the operations that store and remove a key |
//! | `setup.rs` | `--setup` |
//! | `traced.rs` | a capture's commands that are replayed as they are |
//! | `type_check.rs` | finds commands that would meet a key of the wrong type |
//! | `draws.rs` | what the placeholders of one request stand for |
//! | `step_lists.rs` | how commands of several steps are held in a workload, and written in a file |

mod arguments;
mod catalog;
mod custom;
mod draws;
mod facts;
mod lookalike;
mod placeholders;
mod setup;
pub(super) mod step_lists;
mod steps;
mod storing;
mod traced;
mod type_check;

#[cfg(test)]
pub(crate) use catalog::examples as catalog_examples;
pub(super) use custom::{CommandOptions, custom_operation};
pub(crate) use draws::{Draws, Filling};
pub(crate) use facts::{KnownCommands, ServerCommand, sample_commands};
pub(crate) use lookalike::{Lookalike, lookalikes};
pub(crate) use setup::setup_command;
pub(crate) use storing::Storing;
pub(super) use storing::removal;
pub(crate) use traced::TracedCommand;
pub(crate) use type_check::TypeConflict;
