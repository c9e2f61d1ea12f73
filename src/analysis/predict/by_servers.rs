//! Real servers' miss ratios, and the memory setting with which they meet the goal.

use super::curve::PolicyCurve;
use super::document::CurvePoint;
use super::memory_search::{MemorySearch, Trial};
use super::method::Method;
use super::options::{MIB, SHARES};
use super::pass::{self, MOST_ITEMS_OF_FEW, SimulatedCache, most_simulated_items};
use super::sizing::{NodeSizing, PlayedLengths, Sizing};
use super::source::{AccessSource, Progress};
use crate::analysis::cache::{CacheStats, Policy, bytes_to_hold};
use crate::analysis::nodes::{Clients, Node, Nodes};
use crate::analysis::sampling::shift_for;
use crate::analysis::size::{Capacity, Footprint, Unit};
use crate::error::Result;
use crate::result::{Concern, RedisModel, Warning, ratio};

const MOST_PASSES: usize = 5;
/// Once memcached moves more than this share of its pages, small differences decide which, and whether it goes on.
const MOST_MOVED_SHARE: f64 = 0.03;
/// A longer stream is played again only if the user has asked for the goal.
const MOST_ACCESSES_TO_REPEAT: u64 = 12_000_000;
/// While closing in on the goal, caches of more items are sampled.
const MOST_ITEMS_NEAR_GOAL: f64 = 250_000.0;
const MOST_ITEMS_FAR_FROM_GOAL: f64 = 16_000.0;
/// The first settings to try, as multiples of what an ideal cache's keys would take.
const AROUND_IDEAL: [f64; 4] = [0.75, 1.0, 1.2, 1.5];
const LEAST_MEMCACHED_BYTES: u64 = 2 << 20;
/// A Redis refuses writes unless it has this much for the requests under way while it is populated.
const POPULATING_BYTES: u64 = 512 << 10;

/// What is asked of each set of servers.
pub(super) struct Question {
    /// The settings of the curve.
    pub sizes: Vec<u64>,
    pub are_sizes_named: bool,
    pub hit_ratio: f64,
    /// Whether the goal is to be found however long that takes, and wherever it lies.
    pub needs_goal: bool,
}

/// One set of servers, and what has been simulated of it.
struct Inquiry<'a> {
    nodes: &'a Nodes,
    /// About what each key takes there.
    item_bytes: f64,
    search: MemorySearch,
    /// Each node's figures with the limit that it has now.
    present: Option<Vec<CacheStats>>,
    /// What each pass played.
    played: Vec<PlayedLengths>,
}

/// A setting to simulate. Without `bytes`, each node keeps its own limit.
#[derive(Clone, Copy)]
struct Attempt {
    inquiry: usize,
    bytes: Option<u64>,
    most_items: f64,
}

impl<'a> Inquiry<'a> {
    fn new(nodes: &'a Nodes, hit_ratio: f64, source: &dyn AccessSource) -> Self {
        let search = MemorySearch {
            trials: Vec::new(),
            goal_miss_ratio: 1.0 - hit_ratio,
            least_bytes: if nodes.is_memcached { LEAST_MEMCACHED_BYTES } else { least_redis_bytes(nodes, source) },
            // Nodes get unequal shares, and values can grow.
            most_bytes: (2.0 * bytes_for(nodes, source.working_set().items * nodes.all.len() as f64, source)) as u64,
            takes_whole_mib: nodes.is_memcached,
        };
        let many_keys = 1e12;
        let item_bytes = bytes_for(nodes, many_keys, source) * nodes.all.len() as f64 / many_keys;
        Self { nodes, item_bytes, search, present: None, played: Vec::new() }
    }

    fn policy(&self) -> Policy {
        self.nodes.all[0].policy
    }

    fn items_in(&self, bytes: Option<u64>, working_set: Footprint) -> f64 {
        let of_node = |node: &Node| bytes.or(node.limit_bytes).unwrap_or(u64::MAX);
        let amount = self.nodes.all.iter().map(of_node).fold(0, u64::saturating_add);
        (amount as f64 / self.item_bytes).min(working_set.items)
    }

    fn curve(&self, sizes: &[u64], sizing: &Sizing) -> PolicyCurve {
        let point = |bytes: &u64| {
            let trial = self.search.trials.iter().find(|trial| trial.bytes == *bytes)?;
            let held = Footprint { items: trial.total().items as f64, bytes: trial.total().bytes as f64 };
            let capacity = Capacity { unit: Unit::Bytes, amount: *bytes };
            Some(CurvePoint::new(self.policy(), Method::Simulation, capacity, held, trial.miss_ratio(), trial.shift))
        };
        let items = sizing.nodes.iter().filter_map(|node| node.items).sum::<u64>() as f64;
        PolicyCurve {
            points: sizes.iter().filter_map(point).collect(),
            goal: sizing.bytes.map(|bytes| Footprint { items, bytes: bytes as f64 }),
        }
    }

    fn sizing(&self, hit_ratio: f64, source: &dyn AccessSource) -> Sizing {
        let Nodes { targets, is_throwaway, all, .. } = self.nodes;
        let found = self.search.found();
        let hit_ratio_of = |stats: CacheStats| Some(1.0 - stats.miss_ratio()?);
        let at_goal = |of: &dyn Fn(&Trial) -> Option<f64>| found.as_ref()?.figure(of);
        let node = |(index, node): (usize, &Node)| NodeSizing {
            address: node.address.clone(),
            software: node.software.clone(),
            other_keys: node.evictable_keys,
            memory_limit_bytes: node.limit_bytes,
            present_hit_ratio: self.present.as_ref().and_then(|present| hit_ratio_of(present[index])),
            share_of_reads: self
                .search
                .trials
                .last()
                .and_then(|trial| ratio(trial.by_node[index].reads, trial.total().reads)),
            items: at_goal(&|trial| Some(trial.by_node[index].items as f64)).map(|items| items.round() as u64),
            predicted_hit_ratio: at_goal(&|trial| hit_ratio_of(trial.by_node[index])),
            learnt: node.model.clone(),
        };
        let best = self.search.trials.iter().filter_map(|trial| hit_ratio_of(trial.total())).reduce(f64::max);
        let keeps_moving = |trial: &Trial| {
            let pages = trial.bytes / MIB * all.len() as u64;
            trial.total().pages_moved as f64 > MOST_MOVED_SHARE * pages as f64
        };
        let pages_move =
            found.as_ref().map_or(self.search.trials.iter().any(keeps_moving), |found| keeps_moving(found.above));
        Sizing {
            software: self.nodes.software(),
            targets: targets.clone(),
            throwaway: *is_throwaway,
            policy: self.policy().to_string(),
            eviction: self.policy().redis_setting(),
            method: Method::Simulation,
            hit_ratio,
            bytes: found.as_ref().map(|found| found.bytes),
            taken_bytes: found.as_ref().and_then(|found| {
                let taken = bytes_for(self.nodes, found.figure(|trial| Some(trial.total().items as f64))?, source);
                (self.nodes.is_memcached && taken > 1.5 * found.bytes as f64).then_some(taken as u64)
            }),
            most_tried_bytes: self.search.trials.iter().map(|trial| trial.bytes).max(),
            predicted_hit_ratio: at_goal(&|trial| hit_ratio_of(trial.total())).or(best),
            present_hit_ratio: self
                .present
                .as_ref()
                .and_then(|present| hit_ratio_of(CacheStats::total(present.iter().copied()))),
            nodes: all.iter().enumerate().map(node).collect(),
            played: self.played.get(found.map_or(0, |found| found.above.pass)).copied().unwrap_or_default(),
            confirm: None,
            warnings: pages_move.then(|| Concern::PagesMoving.into()).into_iter().collect(),
        }
    }
}

/// About what each node needs if together they are to hold this many keys.
fn bytes_for(nodes: &Nodes, keys: f64, source: &dyn AccessSource) -> f64 {
    let keys = keys / nodes.all.len() as f64;
    bytes_to_hold(&nodes.all[0].model, keys, source.sample(), source.has_ttls(), source.connections())
}

fn least_redis_bytes(nodes: &Nodes, source: &dyn AccessSource) -> u64 {
    let of_node =
        |node: &Node| bytes_to_hold(&node.model, 1.0, source.sample(), source.has_ttls(), source.connections());
    nodes.all.iter().map(of_node).fold(0.0, f64::max) as u64
        + source.connections() * RedisModel::NEW_CLIENT_BYTES
        + POPULATING_BYTES
}

/// Settings from the least with which the servers work to enough for all keys.
pub(super) fn default_sizes(nodes: &Nodes, source: &dyn AccessSource) -> Vec<u64> {
    let search = Inquiry::new(nodes, 1.0, source).search;
    // A little more, since the nodes' shares differ.
    let for_share =
        |share: f64| bytes_for(nodes, 1.05 * share * source.working_set().items, source).max(search.least_bytes as f64);
    SHARES.map(|share| search.rounded(two_digits_up(for_share(share) / MIB as f64) * MIB as f64)).into()
}

fn two_digits_up(number: f64) -> f64 {
    let step = 10f64.powf(number.log10().floor() - 1.0).max(0.25);
    (number / step).ceil() * step
}

fn largest_items(inquiries: &[Inquiry<'_>], attempts: &[Attempt], source: &dyn AccessSource) -> f64 {
    let working_set = source.working_set();
    attempts.iter().map(|attempt| inquiries[attempt.inquiry].items_in(attempt.bytes, working_set)).fold(0.0, f64::max)
}

fn is_quick(inquiries: &[Inquiry<'_>], attempts: &[Attempt], source: &dyn AccessSource) -> bool {
    source
        .expected_accesses(largest_items(inquiries, attempts, source))
        .is_none_or(|accesses| accesses <= MOST_ACCESSES_TO_REPEAT)
}

/// Makes all attempts in one pass.
fn simulate(
    source: &mut dyn AccessSource,
    inquiries: &mut [Inquiry<'_>],
    attempts: &[Attempt],
    show: &mut dyn FnMut(Progress),
) -> Result<()> {
    let clients = Clients { connections: source.connections(), fill_misses: true, seed: source.seed() };
    let working_set = source.working_set();
    let largest_items = largest_items(inquiries, attempts, source);
    let mut caches = Vec::new();
    for attempt in attempts {
        let inquiry = &inquiries[attempt.inquiry];
        let items = inquiry.items_in(attempt.bytes, working_set);
        let shift = shift_for(items, attempt.most_items);
        let cache = inquiry.nodes.caches(attempt.bytes, shift, clients);
        caches.push((SimulatedCache::new(cache, inquiry.policy(), items, largest_items, source), shift));
    }
    pass::play(source, caches.iter_mut().map(|(cache, _)| cache as _).collect(), largest_items, show)?;
    for (attempt, (cache, shift)) in attempts.iter().zip(caches) {
        let inquiry = &mut inquiries[attempt.inquiry];
        let by_node = cache.counted();
        if inquiry.nodes.all.iter().all(|node| attempt.bytes.is_none_or(|bytes| node.limit_bytes == Some(bytes))) {
            inquiry.present.get_or_insert_with(|| by_node.clone());
        }
        let pass = inquiry.played.len();
        inquiry.search.trials.extend(attempt.bytes.map(|bytes| Trial { bytes, shift, pass, by_node }));
    }
    inquiries.iter_mut().for_each(|inquiry| inquiry.played.push(source.played_lengths(largest_items)));
    Ok(())
}

/// Simulates further settings until each inquiry has its answer.
fn close_in(
    source: &mut dyn AccessSource,
    inquiries: &mut [Inquiry<'_>],
    needs_goal: bool,
    show: &mut dyn FnMut(Progress),
) -> Result<()> {
    for _ in 1..MOST_PASSES {
        let of_inquiry = |(index, inquiry): (usize, &Inquiry<'_>)| {
            let sizes = inquiry.search.next_sizes().into_iter();
            sizes.map(move |bytes| Attempt { inquiry: index, bytes: Some(bytes), most_items: MOST_ITEMS_NEAR_GOAL })
        };
        let attempts: Vec<Attempt> = inquiries.iter().enumerate().flat_map(of_inquiry).collect();
        if attempts.is_empty() || !(needs_goal || is_quick(inquiries, &attempts, source)) {
            break;
        }
        simulate(source, inquiries, &attempts, show)?;
    }
    Ok(())
}

/// The curve and the answer for each set of servers, in their order.
pub(super) fn run(
    source: &mut dyn AccessSource,
    servers: &[&Nodes],
    question: &Question,
    show: &mut dyn FnMut(Progress),
) -> Result<Vec<(PolicyCurve, Sizing)>> {
    let mut inquiries: Vec<Inquiry<'_>> =
        servers.iter().map(|nodes| Inquiry::new(nodes, question.hit_ratio, source)).collect();
    let working_set = source.working_set();
    let items = inquiries
        .iter()
        .flat_map(|inquiry| question.sizes.iter().map(|bytes| inquiry.items_in(Some(*bytes), working_set)));
    let most_items = most_simulated_items(&items.collect::<Vec<_>>(), question.are_sizes_named);
    let mut attempts = Vec::new();
    for (inquiry, nodes) in servers.iter().enumerate() {
        let is_present = |bytes: u64| nodes.all.iter().all(|node| node.limit_bytes == Some(bytes));
        attempts.extend(question.sizes.iter().map(|bytes| Attempt {
            inquiry,
            bytes: Some(*bytes),
            most_items: if is_present(*bytes) { MOST_ITEMS_OF_FEW } else { most_items },
        }));
        let has_limit = nodes.all.iter().any(|node| node.limit_bytes.is_some());
        if has_limit && !question.are_sizes_named && !question.sizes.iter().copied().any(is_present) {
            attempts.push(Attempt { inquiry, bytes: None, most_items: MOST_ITEMS_OF_FEW });
        }
    }
    if !attempts.is_empty() {
        simulate(source, &mut inquiries, &attempts, show)?;
    }
    if question.needs_goal || !question.are_sizes_named {
        close_in(source, &mut inquiries, question.needs_goal, show)?;
    }
    let answer = |inquiry: &Inquiry<'_>| {
        let sizing = inquiry.sizing(question.hit_ratio, source);
        (inquiry.curve(&question.sizes, &sizing), sizing)
    };
    Ok(inquiries.iter().map(answer).collect())
}

/// The answer for each set of servers, given the items with which an ideal cache meets the goal, if it does.
pub(super) fn beside_ideal(
    source: &mut dyn AccessSource,
    servers: &[&Nodes],
    hit_ratio: f64,
    ideal_items: Option<u64>,
    show: &mut dyn FnMut(Progress),
) -> Result<Vec<Sizing>> {
    let mut inquiries: Vec<Inquiry<'_>> = servers.iter().map(|nodes| Inquiry::new(nodes, hit_ratio, source)).collect();
    let items = ideal_items.map_or(source.working_set().items, |items| items as f64);
    let setting_for =
        |inquiry: &Inquiry<'_>, items: f64| inquiry.search.rounded(bytes_for(inquiry.nodes, items, source));
    let mut attempts = Vec::new();
    for (index, inquiry) in inquiries.iter().enumerate() {
        attempts.extend(AROUND_IDEAL.map(|factor| Attempt {
            inquiry: index,
            bytes: Some(setting_for(inquiry, factor * items)),
            most_items: MOST_ITEMS_FAR_FROM_GOAL,
        }));
    }
    if !is_quick(&inquiries, &attempts, source) {
        let estimate = |inquiry: &Inquiry<'_>| Sizing {
            method: Method::Model,
            bytes: ideal_items.map(|_| setting_for(inquiry, items)),
            played: source.played_lengths(items),
            ..inquiry.sizing(hit_ratio, source)
        };
        return Ok(inquiries.iter().map(estimate).collect());
    }
    simulate(source, &mut inquiries, &attempts, show)?;
    close_in(source, &mut inquiries, false, show)?;
    Ok(inquiries.iter().map(|inquiry| inquiry.sizing(hit_ratio, source)).collect())
}

/// What the user should know of a target. `has_own_policy` is false if they named another.
pub(super) fn doubts(nodes: &Nodes, has_own_policy: bool) -> Vec<Warning> {
    let mut concerns = Vec::new();
    if has_own_policy && nodes.all.iter().any(|node| !node.evicts) {
        let setting = nodes.all[0]
            .policy
            .redis_setting()
            .map_or("start it without -M".into(), |name| format!("set maxmemory-policy {name}"));
        concerns.push(Concern::EvictionAssumed { setting });
    }
    let mut assumed: Vec<String> = Vec::new();
    for assumption in nodes.all.iter().flat_map(|node| &node.model.assumed) {
        assumed.extend((!assumed.contains(assumption)).then(|| assumption.clone()));
    }
    concerns.extend((!assumed.is_empty()).then_some(Concern::CostsAssumed(assumed)));
    let keys = nodes.all.iter().map(|node| node.evictable_keys).sum();
    concerns.extend((keys > 0).then_some(Concern::KeysLeftOut { keys }));
    concerns.into_iter().map(Warning::from).collect()
}
