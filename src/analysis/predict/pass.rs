//! Plays the accesses once, on any number of caches.

use super::source::{AccessSink, AccessSource, Progress, Window};
use super::workers::in_parallel;
use crate::analysis::access::Access;
use crate::analysis::cache::{Cache, CacheStats, Policy, ShardedCache};
use crate::analysis::size::{Capacity, Footprint, Unit};
use crate::error::{Result, require};

/// The most items that a simulated cache holds before its keys are sampled, where there are few caches.
pub(super) const MOST_ITEMS_OF_FEW: f64 = 1e6;
/// The same where there are many.
const MOST_ITEMS_OF_MANY: f64 = 16_000.0;
const FEW_CACHES: usize = 12;

/// About how many items a cache of this size holds.
pub(super) fn items_in(size: Capacity, working_set: Footprint) -> f64 {
    let whole = if size.unit == Unit::Items { working_set.items } else { working_set.bytes };
    working_set.items * (size.amount as f64 / whole).min(1.0)
}

/// The most items that each of some caches, which would hold `items`, simulates. Sizes that the user named count as
/// few, and so are sampled less, if together they fit the same memory.
pub(super) fn most_simulated_items(items: &[f64], are_named: bool) -> f64 {
    let held: f64 = items.iter().map(|items| items.min(MOST_ITEMS_OF_FEW)).sum();
    let are_few = items.len() <= FEW_CACHES || (are_named && held <= FEW_CACHES as f64 * MOST_ITEMS_OF_FEW);
    if are_few { MOST_ITEMS_OF_FEW } else { MOST_ITEMS_OF_MANY }
}

pub(super) struct SimulatedCache {
    cache: ShardedCache,
    /// Each node's figures when the warm-up ended.
    at_start: Vec<CacheStats>,
    /// What is left of it.
    window: Window,
    is_counting: bool,
}

impl SimulatedCache {
    /// It holds about `items`, and the largest cache of its pass `largest_items`.
    pub(super) fn new(
        cache: ShardedCache,
        policy: Policy,
        items: f64,
        largest_items: f64,
        source: &dyn AccessSource,
    ) -> Self {
        let window = if policy.forgets_quickly() { source.window(items, largest_items) } else { Window::WHOLE };
        Self { at_start: cache.stats_by_node(), cache, window, is_counting: false }
    }

    /// Each node's reads and misses since the warm-up, and what it holds.
    pub(super) fn counted(&self) -> Vec<CacheStats> {
        let since = |(now, start): (CacheStats, &CacheStats)| CacheStats {
            reads: now.reads - start.reads,
            misses: now.misses - start.misses,
            ..now
        };
        self.cache.stats_by_node().into_iter().zip(&self.at_start).map(since).collect()
    }
}

impl AccessSink for SimulatedCache {
    fn play(&mut self, accesses: &[Access]) {
        let count = accesses.len() as u64;
        let Window { skipped, counted } = &mut self.window;
        if self.is_counting {
            // A miss ratio needs a read, however rare they are.
            if *counted > 0 || self.cache.stats().reads == self.at_start.iter().map(|start| start.reads).sum::<u64>() {
                self.cache.play(accesses);
            }
            *counted = counted.saturating_sub(count);
        } else if *skipped >= count {
            *skipped -= count;
        } else {
            *skipped = 0;
            self.cache.play(accesses);
        }
    }

    fn start_counting(&mut self) {
        self.at_start = self.cache.stats_by_node();
        self.is_counting = true;
    }
}

pub(super) fn play(
    source: &mut dyn AccessSource,
    sinks: Vec<&mut (dyn AccessSink + Send)>,
    largest_items: f64,
    show: &mut dyn FnMut(Progress),
) -> Result<()> {
    let mut progress = Progress { played: 0, expected: source.expected_accesses(largest_items) };
    let mut on_played = |count| {
        progress.played += count;
        show(progress);
    };
    let reads = in_parallel(sinks, &mut on_played, |workers| source.play(largest_items, workers))?;
    require!(reads > 0, "the stream has no reads, so it has no miss ratio; add get to --mix, or use a longer stream");
    Ok(())
}
