//! Miss ratios from playing the accesses once, on every simulated cache at the same time.

use super::curve::PolicyCurve;
use super::document::{CurvePoint, Method};
use super::source::{AccessSink, AccessSource, Progress, Window};
use super::workers::in_parallel;
use crate::analysis::access::Access;
use crate::analysis::cache::{Cache, CacheConfig, CacheStats, Policy};
use crate::analysis::lru_stack::{self, LruStack};
use crate::analysis::sampling::shift_for;
use crate::analysis::size::{Capacity, Footprint, Unit};
use crate::error::{Result, require};

/// The most items that a simulated cache holds before its keys are sampled, where there are few caches.
const MOST_ITEMS_OF_FEW: f64 = 1e6;
/// The same where there are many.
const MOST_ITEMS_OF_MANY: f64 = 16_000.0;
const FEW_CACHES: usize = 12;
/// Up to this many sizes, simulating an LRU cache for each is as quick as the LRU stack, and exact.
const FEW_SIZES: usize = 6;

struct SimulatedCache {
    config: CacheConfig,
    cache: Box<dyn Cache>,
    /// Its figures when the warm-up ended.
    at_start: CacheStats,
    /// What is left of it.
    window: Window,
    is_counting: bool,
}

impl AccessSink for SimulatedCache {
    fn play(&mut self, accesses: &[Access]) {
        let count = accesses.len() as u64;
        let Window { skipped, counted } = &mut self.window;
        if self.is_counting {
            // A miss ratio needs a read, however rare they are.
            if *counted > 0 || self.cache.stats().reads == self.at_start.reads {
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
        self.at_start = self.cache.stats();
        self.is_counting = true;
    }
}

impl AccessSink for LruStack {
    fn play(&mut self, accesses: &[Access]) {
        Self::play(self, accesses);
    }

    fn start_counting(&mut self) {
        Self::start_counting(self);
    }
}

/// Everything that one pass over the accesses feeds.
struct SimulatedCaches {
    caches: Vec<SimulatedCache>,
    /// Each stands for LRU caches of every size in its unit.
    stacks: Vec<(Unit, LruStack)>,
}

impl SimulatedCaches {
    fn sinks(&mut self) -> Vec<&mut (dyn AccessSink + Send)> {
        let stacks = self.stacks.iter_mut().map(|(_, stack)| stack as _);
        stacks.chain(self.caches.iter_mut().map(|cache| cache as _)).collect()
    }
}

/// The goal's size, on the straight line between the two points around it, if they are near enough.
fn interpolate(points: &[CurvePoint], goal_miss_ratio: f64) -> Option<Footprint> {
    let mut points: Vec<&CurvePoint> = points.iter().collect();
    points.sort_by_key(|point| point.bytes);
    let [small, large] = *points
        .array_windows()
        .find(|[small, large]| small.miss_ratio > goal_miss_ratio && large.miss_ratio <= goal_miss_ratio)?;
    if large.bytes > 3 * small.bytes && large.items > small.items + 1 {
        return None;
    }
    let way = (small.miss_ratio - goal_miss_ratio) / (small.miss_ratio - large.miss_ratio);
    let between = |small: u64, large: u64| small as f64 + way * (large as f64 - small as f64);
    Some(Footprint { items: between(small.items, large.items), bytes: between(small.bytes, large.bytes) })
}

/// Finds each policy's curve, in the order of `policies`.
pub(super) fn run(
    source: &mut impl AccessSource,
    policies: &[Policy],
    sizes: &[Capacity],
    wants_whole_curve: bool,
    goal_miss_ratio: f64,
    show: &mut dyn FnMut(Progress),
) -> Result<Vec<PolicyCurve>> {
    if policies.is_empty() {
        return Ok(Vec::new());
    }
    // The stack cannot honour TTLs: when a key expires depends on when each size last missed it. Nor can it
    // honour updates, which reach a key only in the sizes that hold it.
    let uses_stack = policies.contains(&Policy::Lru)
        && !source.has_ttls()
        && !source.has_updates()
        && (wants_whole_curve || sizes.len() > FEW_SIZES);
    let direct: Vec<Policy> = policies
        .iter()
        .copied()
        .filter(|policy| *policy != Policy::Lru || !uses_stack || sizes.len() <= FEW_SIZES)
        .collect();
    let Footprint { items: all_items, bytes: all_bytes } = source.working_set();
    let items_in = |size: &Capacity| {
        all_items * (size.amount as f64 / if size.unit == Unit::Items { all_items } else { all_bytes }).min(1.0)
    };

    // Sizes that the user named count as few, and so are sampled less, if together they fit the same memory.
    let held: f64 = sizes.iter().map(|size| items_in(size).min(MOST_ITEMS_OF_FEW) * direct.len() as f64).sum();
    let are_few =
        direct.len() * sizes.len() <= FEW_CACHES || !wants_whole_curve && held <= FEW_CACHES as f64 * MOST_ITEMS_OF_FEW;

    let largest_items = sizes.iter().map(items_in).fold(0.0, f64::max);
    let mut simulated = SimulatedCaches { caches: Vec::new(), stacks: Vec::new() };
    for (policy, size) in direct.iter().flat_map(|policy| sizes.iter().map(move |size| (*policy, size))) {
        let shift = shift_for(items_in(size), if are_few { MOST_ITEMS_OF_FEW } else { MOST_ITEMS_OF_MANY });
        let config = CacheConfig {
            policy,
            capacity: *size,
            shift,
            connections: source.connections(),
            overhead_bytes: 0,
            fills_misses: true,
            has_redis_commands: policy.is_redis(),
            seed: source.seed(),
        };
        let window =
            if policy.forgets_quickly() { source.window(items_in(size), largest_items) } else { Window::WHOLE };
        let (cache, at_start) = (config.build(), CacheStats::default());
        simulated.caches.push(SimulatedCache { config, cache, at_start, window, is_counting: false });
    }
    let units =
        [Unit::Items, Unit::Bytes].into_iter().filter(|unit| uses_stack && sizes.iter().any(|size| size.unit == *unit));
    simulated.stacks.extend(units.map(|unit| (unit, LruStack::new(unit, lru_stack::MOST_KEYS))));
    let mut progress = Progress { played: 0, expected: source.expected_accesses(largest_items) };
    let mut on_played = |count| {
        progress.played += count;
        show(progress);
    };
    let reads = in_parallel(simulated.sinks(), &mut on_played, |workers| source.play(largest_items, workers))?;
    require!(reads > 0, "the stream has no reads, so it has no miss ratio; add get to --mix, or use a longer stream");

    let point = |policy: Policy, size: &Capacity| {
        let cache = simulated.caches.iter().find(|one| one.config.policy == policy && one.config.capacity == *size);
        let (held, miss_ratio, shift) = match cache {
            Some(SimulatedCache { config, cache, at_start, .. }) => {
                let stats = cache.stats();
                let held = Footprint { items: stats.items as f64, bytes: stats.bytes as f64 };
                (held, stats.miss_ratio_since(at_start)?, config.shift)
            }
            None => {
                let (_, stack) = simulated.stacks.iter().find(|(unit, _)| *unit == size.unit)?;
                (stack.held(*size), stack.miss_ratio(size.amount), stack.shift)
            }
        };
        Some(CurvePoint::new(policy, Method::Simulation, *size, held, miss_ratio, shift))
    };
    let found = |policy: &Policy| {
        let points: Vec<CurvePoint> = sizes.iter().filter_map(|size| point(*policy, size)).collect();
        let goal = match simulated.stacks.first().filter(|_| *policy == Policy::Lru) {
            Some((unit, stack)) => {
                stack.capacity_for(goal_miss_ratio).map(|amount| stack.held(Capacity { unit: *unit, amount }))
            }
            None => interpolate(&points, goal_miss_ratio),
        };
        PolicyCurve { points, goal }
    };
    Ok(policies.iter().map(found).collect())
}
