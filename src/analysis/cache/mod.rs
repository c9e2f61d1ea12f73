//! Simulated caches: one simulator, into which each eviction policy is plugged.
//!
//! To add a policy, give [`Policy`] a variant and implement `Eviction`; the compiler then asks for its arm in
//! `CacheConfig::build`.
//!
//! | file | its job |
//! |---|---|
//! | `policy.rs` | [`Policy`]: the eviction policies that a user can name |
//! | `config.rs` | the settings of a simulated cache |
//! | `simulator.rs` | what all caches share: lookups, expiry, making room, and counting |
//! | `eviction.rs` | what a policy must implement |
//! | `expiry.rs` | finds the entries that have expired |
//! | `textbook.rs` | LRU, LFU, FIFO and random |
//! | `s3_fifo.rs` | S3-FIFO |
//! | `buckets.rs` | the hash table that Redis draws its victims from |
//! | `redis.rs` | Redis's sampled eviction |
//! | `redis_memory.rs` | what its keys and hash tables take |
//! | `memcached.rs` | memcached's slab classes and segmented LRU |
//! | `page_mover.rs` | when memcached moves a page from one class to another |
//! | `estimate.rs` | what those two servers need for some number of keys, without simulation |
//! | `table.rs` | a cache's entries, and linked lists through them |
//! | `sharded.rs` | the caches of a pool or a cluster |

mod buckets;
mod config;
mod estimate;
mod eviction;
mod expiry;
mod memcached;
mod page_mover;
mod policy;
mod redis;
mod redis_memory;
mod s3_fifo;
mod sharded;
mod simulator;
mod table;
mod textbook;

pub(super) use config::CacheConfig;
pub(super) use estimate::bytes_to_hold;
pub use policy::Policy;
pub(crate) use redis_memory::redis_7_key_bytes;
pub(super) use sharded::ShardedCache;
pub(super) use simulator::{Cache, CacheStats};
