//! Makes shards one job: through a Redis that all can reach, they agree on a seed, start together, and send their
//! results to shard 0. The client of that Redis is [`RendezvousStore`](crate::target::RendezvousStore).
//!
//! | file | its job |
//! |---|---|
//! | `job.rs` | the public API: join the job, and gather its results |
//! | `agreement.rs` | what each shard announces, and how shard 0 checks that they match and picks the seed |
//! | `protocol.rs` | the keys in the store, and who writes and waits for each |

mod agreement;
mod job;
mod protocol;

pub use job::{Rendezvous, RendezvousOptions};
