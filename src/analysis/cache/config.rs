//! The settings of a simulated cache.

use super::policy::Policy;
use crate::analysis::size::Capacity;

/// What to simulate.
#[derive(Debug, Clone, Copy)]
pub(in crate::analysis) struct CacheConfig {
    pub policy: Policy,
    pub capacity: Capacity,
    /// One key in 2^`shift` is simulated, in a cache that is smaller by the same factor.
    pub shift: u32,
    /// Clients take some of a Redis's memory.
    pub connections: u64,
    /// Added to each item of a textbook cache that is sized in bytes.
    pub overhead_bytes: u32,
    /// Whether a read that misses stores its key.
    pub fills_misses: bool,
    /// Whether an append or an increment creates a missing key, and a touch without a TTL keeps the old one. In
    /// memcached they do neither.
    pub has_redis_commands: bool,
    pub seed: u64,
}

impl CacheConfig {
    /// An ideal cache that fills its misses. It is the start from which others differ.
    pub(in crate::analysis) fn new(policy: Policy, capacity: Capacity, shift: u32, seed: u64) -> Self {
        Self {
            policy,
            capacity,
            shift,
            connections: 0,
            overhead_bytes: 0,
            fills_misses: true,
            has_redis_commands: false,
            seed,
        }
    }
}
