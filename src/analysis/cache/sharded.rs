//! Several simulated caches that act as one.

use super::simulator::{Cache, CacheStats};
use crate::analysis::access::Access;
use crate::workload::hash;

/// Servers that share the keys evenly.
pub(in crate::analysis) struct ShardedCache {
    caches: Vec<Box<dyn Cache>>,
    /// The accesses for one of them. It is kept to reuse its memory.
    part: Vec<Access>,
}

impl ShardedCache {
    pub(in crate::analysis) fn new(caches: Vec<Box<dyn Cache>>) -> Self {
        Self { caches, part: Vec::new() }
    }
}

impl Cache for ShardedCache {
    fn play(&mut self, accesses: &[Access]) {
        let count = self.caches.len() as u64;
        for (index, cache) in (0..).zip(&mut self.caches) {
            self.part.clear();
            self.part.extend(accesses.iter().filter(|access| hash::below(access.key, count) == index));
            cache.play(&self.part);
        }
    }

    fn stats(&self) -> CacheStats {
        let add = |sum: CacheStats, one: CacheStats| CacheStats {
            reads: sum.reads + one.reads,
            misses: sum.misses + one.misses,
            items: sum.items + one.items,
            bytes: sum.bytes + one.bytes,
        };
        self.caches.iter().map(|cache| cache.stats()).fold(CacheStats::default(), add)
    }
}
