//! Reasons to doubt a run's figures. Each names a remedy.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{RunResult, ServerResult};

/// A reason to doubt the figures.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Warning {
    /// A fixed name, for scripts.
    pub code: String,
    /// What happened, and what to do about it.
    pub message: String,
}

impl Warning {
    pub(crate) fn new(code: &str, message: impl Into<String>) -> Self {
        Self { code: code.into(), message: message.into() }
    }
}

type Check = fn(&RunResult) -> Option<String>;

const CHECKS: [(&str, Check); 20] = [
    ("missing_shards", missing_shards),
    ("shards_uneven", shards_uneven),
    ("closed_loop_shard", closed_loop_shard),
    ("outage", outage),
    ("connections_missing", connections_missing),
    ("slow_server", slow_server),
    ("unanswered", unanswered),
    ("error_replies", error_replies),
    ("rate_not_reached", rate_not_reached),
    ("nothing_sent", nothing_sent),
    ("generator_saturated", generator_saturated),
    ("cpu_stolen", cpu_stolen),
    ("send_lag", send_lag),
    ("unexpected_misses", unexpected_misses),
    ("reads_from_primaries", reads_from_primaries),
    ("server_counts_differ", server_counts_differ),
    ("statistics_unavailable", statistics_unavailable),
    ("statistics_partial", statistics_partial),
    ("few_samples", few_samples),
    ("builtin_server", builtin_server),
];

/// Those that follow from the figures, then any others that the result has.
pub(super) fn of(result: &RunResult) -> Vec<Warning> {
    let others = result.warnings.iter().filter(|warning| CHECKS.iter().all(|(code, _)| *code != warning.code));
    CHECKS.iter().filter_map(|(code, check)| Some(Warning::new(code, check(result)?))).chain(others.cloned()).collect()
}

impl RunResult {
    /// Whether skewer, rather than the server, may have been the limit.
    pub fn is_generator_bound(&self) -> bool {
        self.generator.busy > 0.9
    }
}

fn list(result: &RunResult, describe: impl Fn(&ServerResult) -> Option<String>) -> Option<String> {
    let mut parts: Vec<String> = result.servers.iter().filter_map(describe).collect();
    if parts.len() > 4 {
        let more = parts.drain(3..).count();
        parts.push(format!("{more} more"));
    }
    (!parts.is_empty()).then(|| parts.join(", "))
}

fn missing_shards(result: &RunResult) -> Option<String> {
    let missing = &result.merged.as_ref()?.missing;
    let names: Vec<String> =
        missing.iter().take(20).map(u16::to_string).chain((missing.len() > 20).then(|| "more".into())).collect();
    (!missing.is_empty()).then(|| format!("The result is partial: shard {} is missing, with its keys and its load. Add its file, or run the job again.", names.join(", ")))
}

fn is_timed_closed_loop(result: &RunResult) -> bool {
    result.target_rate.is_none() && result.settings.requests.is_none() && result.trace.is_none()
}

fn shards_uneven(result: &RunResult) -> Option<String> {
    let percent = result.merged.as_ref()?.distribution_error.filter(|_| is_timed_closed_loop(result))? * 100.0;
    (percent >= 0.5).then(|| format!("Each shard went at its own speed, which put {percent:.1}% of the requests on other keys than the distribution asks. Use --rate or --requests."))
}

fn closed_loop_shard(result: &RunResult) -> Option<String> {
    (!result.shard.as_ref()?.replicated && is_timed_closed_loop(result)).then(|| {
        "In a timed closed loop each shard goes at its own speed, which bends the distribution; the merged report says by how much. \
         Use --rate or --requests."
            .into()
    })
}

fn outage(result: &RunResult) -> Option<String> {
    let servers = list(result, |ServerResult { address, disconnects, down_s, .. }| {
        (*disconnects > 0)
            .then(|| format!("{address} lost {disconnects} connections and was out of reach for {down_s:.1}s"))
    })?;
    let blind = if result.target_rate.is_none() {
        " A closed loop sends nothing meanwhile; use --rate to see the wait."
    } else {
        ""
    };
    Some(format!("{servers}. The intervals show when; check the server's log.{blind}"))
}

fn connections_missing(result: &RunResult) -> Option<String> {
    let servers = list(result, |server| {
        (server.connections_missing > 0 && !server.retired)
            .then(|| format!("{} to {}", server.connections_missing, server.address))
    })?;
    Some(format!(
        "The run ended with fewer connections than asked, as these could not be opened again: {servers}. Check the server and its connection limit."
    ))
}

fn slow_server(result: &RunResult) -> Option<String> {
    let servers = list(result, |server| {
        (server.passed_over > 0).then(|| format!("{} for {}", server.passed_over, server.address))
    })?;
    Some(format!(
        "Requests were left unsent so that a slow server would not hold back the others: {servers}. The totals lean \
         towards the other servers; go by the figures for each."
    ))
}

fn unanswered(result: &RunResult) -> Option<String> {
    let requests = result.traffic.requests;
    let upkeep: u64 =
        ["fill", "retire"].iter().filter_map(|op| result.ops.get(*op)).map(|op| op.traffic.requests.unanswered()).sum();
    if requests.unanswered() == 0 && upkeep > 0 {
        return Some(format!(
            "{upkeep} fills or retirements were not done when the run ended. Raise --timeout, or lower --miss-penalty."
        ));
    }
    let upkeep_note = if upkeep > 0 { format!(" Nor did {upkeep} fills or retirements.") } else { String::new() };
    (requests.unanswered() > 0).then(|| {
        format!(
            "{} requests got no reply ({} timed out, {} lost, {} never sent).{upkeep_note} They count with the time they \
             had waited, so the true latency is higher still. Lower --rate, or raise --timeout.",
            requests.unanswered(),
            requests.timeouts,
            requests.lost,
            requests.unsent
        )
    })
}

fn error_replies(result: &RunResult) -> Option<String> {
    let (kind, commonest) = result.errors.iter().max_by_key(|(_, errors)| errors.count)?;
    let total: u64 = result.errors.values().map(|errors| errors.count).sum();
    let remedy = match kind.as_str() {
        "OOM" => "Give the server more memory or an eviction policy.",
        "TOO_LARGE" => "Lower --value-size, or raise memcached's -I.",
        "READONLY" => "Load the primary, or use --mix get.",
        "WRONGTYPE" => "Use another --prefix, or give custom commands keys of their own.",
        "NOPERM" | "NOAUTH" => "Use a user that may run every command of the mix.",
        _ => "Check the server's state and log.",
    };
    Some(format!(
        "{total} error replies are outside throughput and latency; the commonest was \"{}\". {remedy}",
        commonest.example
    ))
}

/// Whether requests waited far longer in skewer than at the server, although there was room to send them.
fn was_sent_late(result: &RunResult) -> bool {
    let had_room = result.generator.pipeline >= 16
        && result.servers.iter().all(|server| server.disconnects + server.passed_over == 0)
        && result.generator.pipeline * result.generator.connections > result.traffic.requests.scheduled;
    had_room && result.send_lag_us.max > result.service_us.p99.map(|service_us| 10.0 * service_us)
}

fn rate_not_reached(result: &RunResult) -> Option<String> {
    // Random gaps put more or fewer requests into a run than the target does, which is no one's fault.
    let (due, schedule_s) = (result.scheduled_rate()?, result.known_schedule_s()?);
    let requests = result.traffic.requests;
    let sent = (requests.scheduled - requests.unsent) as f64 / result.elapsed_s.max(schedule_s);
    // In a short run, a few late replies make a large share.
    let tolerance = 0.01 + 5.0 / (requests.scheduled as f64).sqrt();
    let remedy = match result.settings.max_rate {
        Some(ceiling) if ceiling.0 < due.max(result.target_rate?) * 1.01 => "Raise --max-rate.",
        _ if result.is_generator_bound() => "Add --threads, or lower --rate.",
        _ if was_sent_late(result) => "This machine was late in sending them: give skewer idle cores.",
        _ => "The server or the connections were the limit: lower --rate, or raise --connections or --pipeline.",
    };
    let quickest_s = result.traffic.latency_us.min.unwrap_or(0.0) / 1e6;
    let late_s = result.elapsed_s - schedule_s - quickest_s;
    let fell_behind = late_s > 0.05 * schedule_s + 0.05 || late_s > (tolerance * schedule_s).max(0.05);
    let decimals = if due < 100.0 { 2 } else { 0 };
    (requests.scheduled > 0 && (fell_behind || requests.unsent * 100 > requests.scheduled))
        .then(|| format!("Sent {sent:.decimals$} of the {due:.decimals$} requests/s that were due. {remedy}"))
}

fn nothing_sent(result: &RunResult) -> Option<String> {
    (result.traffic.requests.scheduled == 0 && !result.is_incomplete()).then(|| match result.shard {
        Some(_) => "No request fell to this shard. Use fewer shards, or more keys and requests.".into(),
        None => "No request was sent in this time. Run longer, or raise --rate and --max-rate.".into(),
    })
}

fn generator_saturated(result: &RunResult) -> Option<String> {
    (result.is_generator_bound() && result.traffic.requests.scheduled > 0).then(|| {
        format!(
            "A worker was {:.0}% busy, so these figures may show skewer's limit rather than the server's. Add --threads, \
             raise --pipeline, or use more machines.",
            result.generator.busy * 100.0
        )
    })
}

fn cpu_stolen(result: &RunResult) -> Option<String> {
    let percent = result.generator.stolen.filter(|share| *share > 0.1 && result.elapsed_s >= 1.0)? * 100.0;
    Some(format!(
        "This virtual machine's host withheld {percent:.0}% of the CPU time it wanted, which adds to every latency. Use a quieter machine."
    ))
}

fn send_lag(result: &RunResult) -> Option<String> {
    let (lag_us, service_us) = (result.send_lag_us.p99?, result.service_us.p99?);
    (lag_us > service_us.max(250.0) && rate_not_reached(result).is_none()).then(|| {
        format!(
            "At p99, requests waited {lag_us:.0}us to be sent and {service_us:.0}us for the server. Unless connections \
             were full or down, this machine was late: give skewer idle cores."
        )
    })
}

fn unexpected_misses(result: &RunResult) -> Option<String> {
    let (misses, populate, settings) = (result.traffic.misses, result.populate.as_ref(), &result.settings);
    if misses > 0 && result.traffic.hits == 0 && populate.is_none() && result.sets() == 0 {
        if result.trace.is_some() {
            return Some("Every read missed. Add --populate or --fill-on-miss.".into());
        }
        return Some(
            "Every read missed. Populate the server first, with the same --keys, --prefix and --key-size.".into(),
        );
    }
    let has_ttl =
        result.trace.is_some() || settings.ttl.is_some() || settings.spaces.iter().any(|space| space.ttl.is_some());
    let may_remove = has_ttl || result.count("delete") > 0 || !settings.commands.is_empty();
    if populate.is_none() {
        return misses_of_unstored_keys(result, may_remove);
    }
    let evictions = populate?.evictions.unwrap_or(0) + result.server.evictions.unwrap_or(0);
    (misses > 0 && !may_remove).then(|| match evictions {
        0 if result.count("retire") > 0 => format!("{misses} reads missed keys that were populated. A read that is late by an hour of Hoagie's can find its key retired: lengthen --hour."),
        0 => format!("{misses} reads missed keys that were populated. Check for restarts, flushes, lagging replicas and other clients."),
        _ => format!("{misses} reads missed, as the server evicted {evictions} keys. If that is not the test, add memory or lower --keys."),
    })
}

/// For a run that did not populate. Misses are what one that starts from an empty cache or fills it is there to see.
fn misses_of_unstored_keys(result: &RunResult, may_remove: bool) -> Option<String> {
    let (misses, settings) = (result.traffic.misses, &result.settings);
    if misses == 0 || result.trace.is_some() || settings.fill_on_miss || result.keys_before == Some(0) {
        return None;
    }
    let remedy = "If that is not the test, populate first, with the same --keys, --prefix and --key-size.";
    match result.keys_before.zip(settings.key_count()) {
        Some((held, keys)) if held < keys => {
            Some(format!("{misses} reads missed, as the server held {held} keys and the workload has {keys}. {remedy}"))
        }
        _ if may_remove => None,
        _ => Some(format!("{misses} reads missed keys that the server did not hold. {remedy}")),
    }
}

fn reads_from_primaries(result: &RunResult) -> Option<String> {
    let read_from = result.target.read_from.as_deref()?;
    let primaries = result.servers.iter().filter(|server| !server.replica);
    let from_primaries: u64 = primaries.map(|server| server.traffic.hits + server.traffic.misses).sum();
    let keys_read = result.traffic.hits + result.traffic.misses;
    let is_unwanted = read_from == "replicas" || result.servers.iter().all(|server| !server.replica);
    (from_primaries > 0 && is_unwanted).then(|| {
        format!(
            "Despite --read-from {read_from}, {from_primaries} of {keys_read} keys were read from primaries, for want \
             of a replica. Give each primary one, and check CLUSTER NODES."
        )
    })
}

fn server_counts_differ(result: &RunResult) -> Option<String> {
    let is_comparable = result.settings.commands.is_empty()
        && result.shard.is_none()
        && result.merged.as_ref().is_none_or(|merged| merged.missing.is_empty())
        && result.ops.values().all(|op| op.traffic.requests.failed() == op.traffic.requests.unsent)
        && result
            .servers
            .iter()
            .all(|server| !server.statistics_partial && server.moved + server.asked + server.retried == 0)
        && !result.has_warning("keys_looked_up")
        && !result.has_warning("shards_apart");
    // Replicas run the writes again.
    let has_replica = result.servers.iter().any(|server| server.replica);
    let pairs = [
        ("hits", result.traffic.hits, result.server.hits),
        ("misses", result.traffic.misses, result.server.misses),
        ("SETs", result.sets(), result.server.sets.filter(|_| !has_replica)),
        ("DELETEs", result.deletes(), result.server.deletes.filter(|_| !has_replica)),
    ];
    let differing = |(name, ours, theirs): (&str, u64, Option<u64>)| {
        theirs.filter(|theirs| *theirs != ours).map(|theirs| format!("{theirs} {name} against our {ours}"))
    };
    let differences: Vec<String> = pairs.into_iter().filter_map(differing).collect();
    (is_comparable && !differences.is_empty()).then(|| {
        format!(
            "The server counted {}. Another client is probably using it; stop that one for clean server figures.",
            differences.join(", ")
        )
    })
}

fn statistics_unavailable(result: &RunResult) -> Option<String> {
    let servers =
        list(result, |server| Some(format!("{} ({})", server.address, server.statistics_unavailable.as_ref()?)))?;
    Some(format!("No statistics from {servers}. To get them, allow INFO or `stats`, or go round the proxy."))
}

fn statistics_partial(result: &RunResult) -> Option<String> {
    let servers = list(result, |server| server.statistics_partial.then(|| server.address.clone()))?;
    Some(format!(
        "The figures of {servers} miss part of the run, as it was reset, restarted or out of reach. Go by the client's counts."
    ))
}

fn few_samples(result: &RunResult) -> Option<String> {
    let count = result.traffic.latency_us.count;
    let needs = [(20, "p50"), (100, "p90"), (1000, "p99"), (10_000, "p99.9")];
    let (needed, percentile) = needs.into_iter().find(|(needed, _)| (1..*needed).contains(&count))?;
    Some(format!(
        "{count} samples are too few to trust {percentile} and above, which needs {needed}. Run longer or faster."
    ))
}

fn builtin_server(result: &RunResult) -> Option<String> {
    result.target.targets.iter().any(|target| target == "local:builtin").then(|| {
        "This measured skewer's built-in cache, which says nothing about a real server. Install redis-server, or name a target.".into()
    })
}
