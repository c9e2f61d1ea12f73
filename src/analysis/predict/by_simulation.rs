//! Ideal policies' miss ratios, from playing the accesses once on every simulated cache at the same time.

use super::curve::PolicyCurve;
use super::document::CurvePoint;
use super::method::Method;
use super::pass::{self, SimulatedCache, items_in, most_simulated_items};
use super::source::{AccessSink, AccessSource, Progress};
use crate::analysis::access::Access;
use crate::analysis::cache::{CacheConfig, CacheStats, Policy, ShardedCache};
use crate::analysis::lru_stack::{self, LruStack};
use crate::analysis::sampling::shift_for;
use crate::analysis::size::{Capacity, Footprint, Unit};
use crate::error::Result;
use crate::result::ServerModel;

/// Up to this many sizes, simulating an LRU cache for each is as quick as the LRU stack, and exact.
const FEW_SIZES: usize = 6;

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
    caches: Vec<(CacheConfig, SimulatedCache)>,
    /// Each stands for LRU caches of every size in its unit.
    stacks: Vec<(Unit, LruStack)>,
}

impl SimulatedCaches {
    fn sinks(&mut self) -> Vec<&mut (dyn AccessSink + Send)> {
        let stacks = self.stacks.iter_mut().map(|(_, stack)| stack as _);
        stacks.chain(self.caches.iter_mut().map(|(_, cache)| cache as _)).collect()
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
    source: &mut dyn AccessSource,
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
    let working_set = source.working_set();
    let items: Vec<f64> = sizes.iter().map(|size| items_in(*size, working_set)).collect();
    let most_items = most_simulated_items(&items.repeat(direct.len()), !wants_whole_curve);
    let largest_items = items.iter().copied().fold(0.0, f64::max);
    let mut simulated = SimulatedCaches { caches: Vec::new(), stacks: Vec::new() };
    for policy in direct {
        for (size, items) in sizes.iter().zip(&items) {
            let config = CacheConfig::new(policy, *size, shift_for(*items, most_items), source.seed());
            let cache = ShardedCache::new(vec![config.build(&ServerModel::default())]);
            simulated.caches.push((config, SimulatedCache::new(cache, policy, *items, largest_items, source)));
        }
    }
    let units =
        [Unit::Items, Unit::Bytes].into_iter().filter(|unit| uses_stack && sizes.iter().any(|size| size.unit == *unit));
    simulated.stacks.extend(units.map(|unit| (unit, LruStack::new(unit, lru_stack::MOST_KEYS))));
    pass::play(source, simulated.sinks(), largest_items, show)?;

    let point = |policy: Policy, size: &Capacity| {
        let cache = simulated.caches.iter().find(|(config, _)| config.policy == policy && config.capacity == *size);
        let (held, miss_ratio, shift) = match cache {
            Some((config, cache)) => {
                let stats = CacheStats::total(cache.counted());
                (Footprint { items: stats.items as f64, bytes: stats.bytes as f64 }, stats.miss_ratio()?, config.shift)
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
