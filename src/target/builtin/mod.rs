//! A small LRU cache that speaks RESP, so that skewer can be tried where no server is installed.
//!
//! | file | its job |
//! |---|---|
//! | `server.rs` | listens, and splits each connection's bytes into requests |
//! | `client.rs` | one connection's transaction and watched keys |
//! | `command.rs` | reads a command's arguments, carries it out and replies as Redis does |
//! | `store.rs` | the keys, their expiry and eviction, and the counters |
//! | `tests.rs` | conversations with it |

mod client;
mod command;
mod server;
mod store;
#[cfg(test)]
mod tests;

pub(super) use server::Builtin;
pub(crate) use store::ENTRY_OVERHEAD_BYTES;
