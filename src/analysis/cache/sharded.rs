//! The caches of a pool or a cluster, which act as one.

use super::simulator::{Cache, CacheStats};
use crate::analysis::access::Access;

/// Each access goes to the cache of its node.
pub(in crate::analysis) struct ShardedCache {
    caches: Vec<Box<dyn Cache>>,
    /// The accesses for each. They are kept to reuse their memory.
    parts: Vec<Vec<Access>>,
}

impl ShardedCache {
    pub(in crate::analysis) fn new(caches: Vec<Box<dyn Cache>>) -> Self {
        Self { parts: vec![Vec::new(); caches.len()], caches }
    }

    pub(in crate::analysis) fn stats_by_node(&self) -> Vec<CacheStats> {
        self.caches.iter().map(|cache| cache.stats()).collect()
    }
}

impl Cache for ShardedCache {
    fn play(&mut self, accesses: &[Access]) {
        if let [only] = &mut self.caches[..] {
            return only.play(accesses);
        }
        accesses.iter().for_each(|access| self.parts[usize::from(access.node)].push(*access));
        for (cache, part) in self.caches.iter_mut().zip(&mut self.parts) {
            cache.play(part);
            part.clear();
        }
    }

    fn stats(&self) -> CacheStats {
        CacheStats::total(self.caches.iter().map(|cache| cache.stats()))
    }
}
