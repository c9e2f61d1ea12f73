//! The hit ratio that a finished run should have had, found by simulating its requests.

use std::sync::Arc;

use super::access_stream::AccessStream;
use super::cache::Cache;
use super::nodes::{Clients, Nodes};
use super::sampling::shift_for;
use crate::operation::Effect;
use crate::result::{Code, Concern, GapReason, RunResult};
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

/// Whether the workload is one that can be simulated.
pub(crate) fn may_be_predicted(plan: &Plan) -> bool {
    let workload = &plan.workload;
    let has_reads = plan.has_effect(Effect::Read) || plan.has_effect(Effect::CompareAndSwap);
    has_reads
        && plan.shard.is_none()
        && !plan.has_templates()
        && !workload.per_connection
        && workload.setup.is_empty()
        && plan.spaces.iter().all(|space| !space.has_existing_keys)
        && workload.miss_penalty.ns() == 0
}

/// Fills in `predicted_hit_ratio`, by simulating the run's own requests on `nodes`, which held none of its keys but
/// those that it populated. It stays null if that would be slow.
pub(crate) fn add_expected_hit_ratio(plan: &Arc<Plan>, result: &mut RunResult, nodes: &Nodes) {
    let workload = &plan.workload;
    for node in nodes.all.iter().filter(|node| node.model != Default::default()) {
        result.servers.get_mut(node.server).into_iter().for_each(|server| server.learnt = Some(node.model.clone()));
    }
    if result.traffic.hit_ratio.is_none() || result.traffic.requests.failed() > 0 || result.interrupted {
        return;
    }
    let has_limit = nodes.all.iter().any(|node| node.limit_bytes.is_some());
    if !has_limit
        && workload.populate
        && plan.gap_model.is_none()
        && !plan.has_effect(Effect::Remove)
        && result.deletes() == 0
        && plan.longest_ttl_s() == 0
    {
        result.predicted_hit_ratio = Some(1.0);
        set_for_nodes(result, nodes, |_| Some(1.0));
        return result.intervals.iter_mut().for_each(|interval| interval.predicted_hit_ratio = Some(1.0));
    }

    let rate = result.traffic.throughput;
    let width = plan.widest_request() as f64;
    let populated = if workload.populate { plan.key_count() } else { 0 };
    let work = populated as f64 + width * rate * (workload.warmup.0.as_secs_f64() + result.elapsed_s);
    if work > MOST_REQUESTS {
        return;
    }
    let items = result.server.keys.map_or(work, |keys| keys as f64);
    let clients = Clients { connections: workload.connections.0, fill_misses: workload.fill_on_miss, seed: plan.seed };
    let mut cache = nodes.caches(None, shift_for(items, MOST_ITEMS), clients);
    let mut stream = AccessStream::new(plan, rate);
    stream.router = nodes.router();
    if let Some(sweep) = &result.populate {
        stream.populate_gap_ns = (sweep.elapsed_s * 1e9 / sweep.keys.max(1) as f64) as u64;
        stream.populate(populated, &mut |accesses| cache.play(accesses));
    }
    stream.play(Limit::DurationNs(workload.warmup.ns()), &mut |accesses| cache.play(accesses));
    stream.begin_measuring();
    let start = cache.stats();
    let start_by_node = cache.stats_by_node();
    let mut requests = 0;
    for interval in &mut result.intervals {
        let before = cache.stats();
        requests += interval.traffic.requests.scheduled;
        stream.play(Limit::Requests(requests), &mut |accesses| cache.play(accesses));
        interval.predicted_hit_ratio = cache.stats().miss_ratio_since(&before).map(|miss_ratio| 1.0 - miss_ratio);
    }
    result.predicted_hit_ratio = cache.stats().miss_ratio_since(&start).map(|miss_ratio| 1.0 - miss_ratio);
    let end_by_node = cache.stats_by_node();
    set_for_nodes(result, nodes, |node| Some(1.0 - end_by_node[node].miss_ratio_since(&start_by_node[node])?));
    let gap =
        result.traffic.hit_ratio.zip(result.predicted_hit_ratio).map(|(own, predicted)| 100.0 * (own - predicted));
    if let Some(points) = gap.filter(|points| points.abs() > MOST_GAP_POINTS) {
        let reason = gap_reason(result, points, has_limit.then_some(cache.stats().items));
        result.warnings.push(Concern::PredictionMissed { points, reason }.into());
    }
}

fn set_for_nodes(result: &mut RunResult, nodes: &Nodes, hit_ratio_of: impl Fn(usize) -> Option<f64>) {
    for (index, node) in nodes.all.iter().enumerate() {
        result
            .servers
            .get_mut(node.server)
            .into_iter()
            .for_each(|server| server.predicted_hit_ratio = hit_ratio_of(index));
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
