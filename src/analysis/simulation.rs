//! Plays one stream on every simulated cache at once.

use super::access::{Access, Capacity, Unit};
use super::cache::{Cache, Design, Score};
use super::stack::{self, Stack};
use super::subject::{Audience, Subject};
use super::{CurvePoint, Method, Policy};
use crate::error::{Result, require};

/// The items that a simulated cache holds before sampling sets in: one of few, and one of many.
const MOST_ITEMS_OF_FEW: f64 = 1e6;
const MOST_ITEMS_OF_MANY: f64 = 16_000.0;
const FEW_CACHES: usize = 12;
/// For this many sizes, a cache each is as quick as the stack, and exact.
const FEW_SIZES: usize = 6;

/// What was found for one policy. The goal is in items and bytes.
#[derive(Default)]
pub(super) struct Found {
    pub points: Vec<CurvePoint>,
    pub goal: Option<(f64, f64)>,
}

struct Bench {
    /// Each with its score when counting began.
    caches: Vec<(Design, Box<dyn Cache>, Score)>,
    stacks: Vec<(Unit, Stack)>,
}

impl Audience for Bench {
    fn play(&mut self, accesses: &[Access]) {
        self.caches.iter_mut().for_each(|(_, cache, _)| cache.play(accesses));
        self.stacks.iter_mut().for_each(|(_, stack)| stack.play(accesses));
    }

    fn start_counting(&mut self) {
        self.caches.iter_mut().for_each(|(_, cache, start)| *start = cache.score());
        self.stacks.iter_mut().for_each(|(_, stack)| stack.start_counting());
    }
}

/// How far to sample a cache of this many items, if it may hold `most_items`.
pub(super) fn shift_for(items: f64, most_items: f64) -> u32 {
    (items / most_items).log2().ceil().max(0.0) as u32
}

/// The goal's size, on the straight line between the two points around it, if they are near enough.
fn interpolate(points: &[CurvePoint], goal_miss_ratio: f64) -> Option<(f64, f64)> {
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
    Some((between(small.items, large.items), between(small.bytes, large.bytes)))
}

impl Stack {
    /// What a cache of this size holds, in items and bytes.
    fn held(&self, Capacity { unit, amount }: Capacity) -> (f64, f64) {
        let amount = amount.min(self.working_set()) as f64;
        let item_bytes = self.mean_item_bytes();
        if unit == Unit::Items { (amount, amount * item_bytes) } else { (amount / item_bytes.max(1.0), amount) }
    }
}

/// Finds each policy's curve, in the order of `policies`.
pub(super) fn run(
    subject: &mut impl Subject,
    policies: &[Policy],
    sizes: &[Capacity],
    wants_whole_curve: bool,
    goal_miss_ratio: f64,
) -> Result<Vec<Found>> {
    if policies.is_empty() {
        return Ok(Vec::new());
    }
    // The stack cannot honour TTLs: when a key expires depends on when each size last missed it.
    let uses_stack =
        policies.contains(&Policy::Lru) && !subject.has_ttls() && (wants_whole_curve || sizes.len() > FEW_SIZES);
    let direct: Vec<Policy> = policies
        .iter()
        .copied()
        .filter(|policy| *policy != Policy::Lru || !uses_stack || sizes.len() <= FEW_SIZES)
        .collect();
    let (all_items, all_bytes) = subject.working_set();
    let items_in = |size: &Capacity| {
        all_items * (size.amount as f64 / if size.unit == Unit::Items { all_items } else { all_bytes }).min(1.0)
    };

    // Sizes that were asked for by name are worth the wait, if they take no more memory than a few large ones.
    let held: f64 = sizes.iter().map(|size| items_in(size).min(MOST_ITEMS_OF_FEW) * direct.len() as f64).sum();
    let are_few =
        direct.len() * sizes.len() <= FEW_CACHES || !wants_whole_curve && held <= FEW_CACHES as f64 * MOST_ITEMS_OF_FEW;

    let mut bench = Bench { caches: Vec::new(), stacks: Vec::new() };
    for (policy, size) in direct.iter().flat_map(|policy| sizes.iter().map(move |size| (*policy, size))) {
        let shift = shift_for(items_in(size), if are_few { MOST_ITEMS_OF_FEW } else { MOST_ITEMS_OF_MANY });
        let (connections, seed) = subject.connections_and_seed();
        let design =
            Design { policy, capacity: *size, shift, connections, overhead_bytes: 0, fills_misses: true, seed };
        bench.caches.push((design, design.build(), Score::default()));
    }
    let units =
        [Unit::Items, Unit::Bytes].into_iter().filter(|unit| uses_stack && sizes.iter().any(|size| size.unit == *unit));
    bench.stacks.extend(units.map(|unit| (unit, Stack::new(unit, stack::MOST_KEYS))));
    let reads = subject.play(sizes.iter().map(items_in).fold(0.0, f64::max), &mut bench)?;
    require!(reads > 0, "the stream has no reads, so it has no miss ratio; add get to --mix, or use a longer stream");

    let point = |policy: Policy, size: &Capacity| {
        let cache = bench.caches.iter().find(|(design, ..)| (design.policy, design.capacity) == (policy, *size));
        let (held, miss_ratio, shift) = match cache {
            Some((design, cache, start)) => {
                let score = cache.score();
                ((score.items as f64, score.bytes as f64), score.miss_ratio_since(start)?, design.shift)
            }
            None => {
                let (_, stack) = bench.stacks.iter().find(|(unit, _)| *unit == size.unit)?;
                (stack.held(*size), stack.miss_ratio(size.amount), stack.shift)
            }
        };
        Some(CurvePoint::new(policy, Method::Simulation, *size, held, miss_ratio, shift))
    };
    let found = |policy: &Policy| {
        let points: Vec<CurvePoint> = sizes.iter().filter_map(|size| point(*policy, size)).collect();
        let goal = match bench.stacks.first().filter(|_| *policy == Policy::Lru) {
            Some((unit, stack)) => {
                stack.capacity_for(goal_miss_ratio).map(|amount| stack.held(Capacity { unit: *unit, amount }))
            }
            None => interpolate(&points, goal_miss_ratio),
        };
        Found { points, goal }
    };
    Ok(policies.iter().map(found).collect())
}
