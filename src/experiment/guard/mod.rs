//! Keeps skewer from evicting, overwriting or deleting keys that it did not write.
//!
//! Before a command writes, two things are checked: whether its names are taken, and whether its data fits.
//!
//! | file | its job |
//! |---|---|
//! | `check.rs` | the entry points: checks a workload |
//! | `trace.rs` | the same for a replay |
//! | `probe.rs` | the same for the keys with which a server is measured |
//! | `collisions.rs` | finds names to be written or deleted that hold other people's values |
//! | `inserted.rs` | how many keys earlier runs have inserted |
//! | `admission.rs` | combines the verdicts on all servers: refuses, warns, or has servers watched for evictions |
//! | `verdict.rs` | decides about one server |
//! | `host.rs` | the servers as they were before anything was written |
//! | `writes.rs` | what a command will store, as a sample |
//! | `traffic.rs` | the memory that its connections and requests in flight take |
//! | `headroom.rs` | whether those two fit a server's free memory |
//! | `foreign_keys.rs` | estimates how many of a server's keys are other people's |
//! | `ownership.rs` | tells whether skewer wrote one key |
//! | `evidence.rs` | the same for a key that the user's commands wrote, by its elements |

mod admission;
mod check;
mod collisions;
mod evidence;
mod foreign_keys;
mod headroom;
mod host;
mod inserted;
mod ownership;
mod probe;
mod trace;
mod traffic;
mod verdict;
mod writes;

pub(super) use check::{Task, check, check_ahead, connect_checked, discover};
pub(super) use inserted::count_inserted;
pub(super) use probe::allow_probe;
pub(super) use trace::TraceGuard;
pub(super) use writes::expected_inserts;
