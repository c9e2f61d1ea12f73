//! How several processes divide one workload. Each works out the same division, so they need not talk.
//!
//! | file | its job |
//! |---|---|
//! | `settings.rs` | [`Shard`]: which process this is, of how many |
//! | `plan.rs` | `ShardPlan`: this process's keys and its share of the requests |
//! | `partition.rs` | assigns keys to shards so that each gets its share of the probability |

mod partition;
mod plan;
mod settings;

pub(crate) use plan::{ShardPlan, Sharing};
pub use settings::Shard;
