//! The hit ratio that a finished run should have had, found by simulating its requests.

use std::sync::Arc;

use super::access_stream::AccessStream;
use super::cache::{Cache, CacheConfig, Policy, ShardedCache};
use super::sampling::shift_for;
use super::size::{Capacity, Unit};
use crate::operation::Effect;
use crate::result::{Code, Concern, GapReason, RunResult, ServerResult};
use crate::target::{ENTRY_OVERHEAD_BYTES, Product, Software};
use crate::workload::{Limit, Plan};

/// A longer run is not simulated. This many take about a second.
const MOST_REQUESTS: f64 = 12e6;
/// With more keys than this, only a sample of them is simulated.
const MOST_ITEMS: f64 = 250_000.0;

/// A measured hit ratio that is further from the prediction gets a warning.
const MOST_GAP_POINTS: f64 = 2.0;
/// The share by which the number of keys held can differ without being blamed for such a gap.
const MOST_KEYS_APART: f64 = 0.03;
/// With no more requests under way than this, they hardly overtake each other.
const FEW_IN_FLIGHT: f64 = 10.0;
/// With this many reads, chance moves a hit ratio by well under a point.
const ENOUGH_READS: u64 = 10_000;

/// The policy that simulates a server, and its overhead in bytes per item. `None` unless the simulation has been
/// checked against that product and release.
fn policy_of(server: &ServerResult, software: Option<&Software>) -> Option<(Policy, u32)> {
    let software = software?;
    match (software.product, software.release(), server.eviction.as_deref()) {
        _ if server.server.memory_limit_unknown => None,
        // A server that never evicts needs no model of its own.
        _ if server.server.memory_limit_bytes.is_none() => Some((Policy::Fifo, 0)),
        (Product::Memcached, (1, 6), _) => Some((Policy::Memcached, 0)),
        (Product::Builtin, ..) => Some((Policy::Lru, ENTRY_OVERHEAD_BYTES as u32)),
        (Product::Redis, (7, 0), Some(setting)) => Some((Policy::of_redis(setting)?, 0)),
        _ => None,
    }
}

/// What is known of a run's servers besides what its result says.
pub(crate) struct KnownServers {
    /// What each one is, where it has said.
    pub software: Vec<Option<Software>>,
    /// Whether some get more keys than others.
    pub is_weighted: bool,
    /// Whether no key of the data set can have been there before.
    pub has_own_keys: bool,
}

/// Fills in `predicted_hit_ratio`, by simulating the run's own requests from what the servers say of their
/// settings. It stays null if that would be slow, or if the cache's contents at the start are unknown.
pub(crate) fn add_expected_hit_ratio(
    plan: &Arc<Plan>,
    result: &mut RunResult,
    KnownServers { software, is_weighted, has_own_keys }: &KnownServers,
) {
    let workload = &plan.workload;
    let is_predictable = result.traffic.hit_ratio.is_some()
        && (workload.populate || *has_own_keys || result.keys_before == Some(0))
        && result.traffic.requests.failed() == 0
        && !result.interrupted
        && plan.shard.is_none()
        && !plan.has_templates()
        && !workload.per_connection
        && workload.setup.is_empty()
        && plan.spaces.iter().all(|space| !space.has_existing_keys)
        && workload.miss_penalty.ns() == 0;
    let primaries: Vec<&ServerResult> = result.servers.iter().filter(|server| !server.replica).collect();
    let of_primaries = result.servers.iter().zip(software).filter(|(server, _)| !server.replica);
    let policies: Option<Vec<_>> =
        of_primaries.map(|(server, software)| policy_of(server, software.as_ref())).collect();
    let Some(policies) = policies.filter(|policies| is_predictable && policies.len() == primaries.len()) else {
        return;
    };
    let has_limit = primaries.iter().any(|server| server.server.memory_limit_bytes.is_some());
    if !has_limit
        && workload.populate
        && !plan.has_effect(Effect::Remove)
        && result.deletes() == 0
        && plan.longest_ttl_s() == 0
    {
        result.predicted_hit_ratio = Some(1.0);
        return result.intervals.iter_mut().for_each(|interval| interval.predicted_hit_ratio = Some(1.0));
    }

    let rate = result.traffic.throughput;
    let width = plan.widest_request() as f64;
    let populated = if workload.populate { plan.key_count() } else { 0 };
    let work = populated as f64 + width * rate * (workload.warmup.0.as_secs_f64() + result.elapsed_s);
    if work * (1.0 + primaries.len() as f64 / 50.0) > MOST_REQUESTS || (has_limit && *is_weighted) {
        return;
    }
    let items = result.server.keys.map_or(work, |keys| keys as f64);
    let is_memcached = software.iter().flatten().any(|software| software.product == Product::Memcached);
    let config = |(server, (policy, overhead_bytes)): (&&ServerResult, (Policy, u32))| CacheConfig {
        policy,
        capacity: Capacity { unit: Unit::Bytes, amount: server.server.memory_limit_bytes.unwrap_or(u64::MAX) },
        shift: shift_for(items, MOST_ITEMS),
        connections: workload.connections.0,
        overhead_bytes,
        fills_misses: workload.fill_on_miss,
        has_redis_commands: !is_memcached,
        seed: plan.seed,
    };
    let caches = primaries.iter().zip(policies).map(|server| config(server).build()).collect();
    let mut cache = ShardedCache::new(caches);
    let mut stream = AccessStream::new(plan, rate);
    if workload.populate {
        stream.populate(populated, &mut |accesses| cache.play(accesses));
    }
    stream.play(Limit::DurationNs(workload.warmup.ns()), &mut |accesses| cache.play(accesses));
    stream.begin_measuring();
    let start = cache.stats();
    let mut requests = 0;
    for interval in &mut result.intervals {
        let before = cache.stats();
        requests += interval.traffic.requests.scheduled;
        stream.play(Limit::Requests(requests), &mut |accesses| cache.play(accesses));
        interval.predicted_hit_ratio = cache.stats().miss_ratio_since(&before).map(|miss_ratio| 1.0 - miss_ratio);
    }
    result.predicted_hit_ratio = cache.stats().miss_ratio_since(&start).map(|miss_ratio| 1.0 - miss_ratio);
    let gap =
        result.traffic.hit_ratio.zip(result.predicted_hit_ratio).map(|(own, predicted)| 100.0 * (own - predicted));
    if let Some(points) = gap.filter(|points| points.abs() > MOST_GAP_POINTS) {
        let reason = gap_reason(result, points, has_limit.then_some(cache.stats().items));
        result.warnings.push(Concern::PredictionMissed { points, reason }.into());
    }
}

/// `predicted_keys` is what the simulation holds at the end, if memory limits that.
fn gap_reason(result: &RunResult, points: f64, predicted_keys: Option<u64>) -> GapReason {
    let traffic = &result.traffic;
    // Little's law.
    let in_flight = traffic.throughput * traffic.latency_us.mean.unwrap_or(0.0) / 1e6;
    let are_apart =
        |(measured, predicted): &(u64, u64)| measured.abs_diff(*predicted) as f64 > MOST_KEYS_APART * *predicted as f64;
    if result.warns_of(Code::ServerCountsDiffer) {
        GapReason::OtherClients
    } else if let Some((measured, predicted)) = result.server.keys.zip(predicted_keys).filter(are_apart) {
        GapReason::KeysHeld { measured, predicted }
    } else if in_flight > FEW_IN_FLIGHT && result.settings.fill_on_miss && points < 0.0 {
        GapReason::LateFills { in_flight: in_flight as u64 }
    } else if in_flight > FEW_IN_FLIGHT && result.ops.keys().filter(|name| *name != "fill").count() > 1 {
        GapReason::Reordering { in_flight: in_flight as u64 }
    } else if traffic.hits + traffic.misses < ENOUGH_READS {
        GapReason::FewReads(traffic.hits + traffic.misses)
    } else {
        GapReason::Unknown
    }
}
