//! The page for a run.

use super::incidents;
use super::traffic_table::{TRAFFIC_COLUMNS, traffic_row};
use super::warnings::root_messages;
use crate::format::{bytes, count, micros, or_unknown, percent, plural, rate, seconds};
use crate::report::describe::{
    describe_check, describe_load, describe_skew, describe_target, describe_workload, joined, missed_conditions,
    populating_fact,
};
use crate::report::page::{Block, Page};
use crate::report::run_charts::charts;
use crate::result::{Counts, Latency, OpResult, RunResult, ServerFigures, ServerResult, Traffic};

/// A figure that only some operations have.
type OptionalFigure = fn(&OpResult) -> Option<u64>;

fn describe_requests(requests: &Counts) -> String {
    let kinds = [
        (requests.ok, "ok"),
        (requests.errors, "errors"),
        (requests.timeouts, "timed out"),
        (requests.lost, "lost"),
        (requests.unsent, "unsent"),
    ];
    match requests.failed() {
        0 => format!("{} scheduled, all ok", count(requests.scheduled)),
        _ => {
            let kinds = kinds.map(|(number, kind)| (number > 0).then(|| format!("{} {kind}", count(number))));
            format!("{} scheduled: {}", count(requests.scheduled), joined(kinds))
        }
    }
}

fn describe_server(server: &ServerFigures, elapsed_s: f64) -> String {
    let per_second = |total: u64| bytes((total as f64 / elapsed_s) as u64);
    let text = joined([
        server.keys.map(|keys| plural(keys, "key")),
        server.evictions.map(|evictions| format!("{} evicted", count(evictions))),
        server.expirations.map(|expirations| format!("{} expired", count(expirations))),
        server.memory_used_bytes.map(|used| format!("{} used", bytes(used))),
        server.memory_used_bytes.map(|_| match server.memory_free_bytes {
            Some(free) => format!("{} free", bytes(free)),
            None if server.memory_limit_unknown => "limit unknown".into(),
            None => "no limit".into(),
        }),
        server.bytes_in.map(|total| format!("{}/s in", per_second(total))),
        server.bytes_out.map(|total| format!("{}/s out", per_second(total))),
        server.cpu_us.map(|cpu_us| format!("CPU {:.0}%", cpu_us as f64 / 1e4 / elapsed_s)),
    ]);
    match (text.is_empty(), server.hits) {
        (true, None) => "statistics unavailable".into(),
        (true, Some(_)) => "keys and memory unknown".into(),
        (false, _) => text,
    }
}

fn describe_shards(result: &RunResult) -> Option<String> {
    let first = result.shard.as_ref().or_else(|| result.merged.as_ref()?.shards.first())?;
    Some(joined([
        Some(match &result.merged {
            Some(merged) => format!("{} of {} merged", merged.shards.len(), first.count),
            None => format!("shard {} of {}", first.index, first.count),
        }),
        Some(format!("from {}", first.source)),
        Some(if first.replicated { "each on all keys" } else { "each on its own keys" }.into()),
        result
            .shard
            .as_ref()
            .and_then(|shard| shard.share)
            .map(|share| format!("this one with {} of the load", percent(share))),
        result
            .merged
            .as_ref()
            .and_then(|merged| merged.distribution_error)
            .map(|error| format!("{} of requests out of proportion", percent(error))),
    ]))
}

fn verdict(result: &RunResult) -> String {
    let Traffic { throughput, latency_us, hit_ratio, requests, .. } = &result.traffic;
    joined([
        Some(format!("{} requests/s", rate(*throughput))),
        latency_us.p50.map(|p50| format!("p50 {}", micros(p50))),
        latency_us.p99.map(|p99| format!("p99 {}", micros(p99))),
        hit_ratio.map(|ratio| format!("hit ratio {}", percent(ratio))),
        (requests.failed() > 0).then(|| format!("{} failed", count(requests.failed()))),
        result.goal.as_ref().map(|_| match (result.missed_goal(), result.is_incomplete()) {
            (true, _) => "goal missed".into(),
            (false, true) => "goal undecided".into(),
            (false, false) => "goal met".into(),
        }),
        result.merged.as_ref().filter(|merged| !merged.missing.is_empty()).map(|_| "partial".into()),
        result.interrupted.then(|| "interrupted".into()),
    ])
}

fn facts(result: &RunResult) -> Block {
    let mut facts = vec![
        ("Target", describe_target(&result.target, &result.servers)),
        match &result.trace {
            Some(trace) => ("Trace", format!("{} ({})", trace.path, trace.format)),
            None => ("Workload", describe_workload(&result.settings)),
        },
        ("Load", describe_load(result)),
        ("Requests", format!("{}, in {}", describe_requests(&result.traffic.requests), seconds(result.elapsed_s))),
        ("Server", describe_server(&result.server, result.elapsed_s)),
    ];
    result.skew.iter().for_each(|skew| facts.insert(2, ("Skew", describe_skew(skew))));
    facts.extend(populating_fact([result]));
    facts.extend(describe_shards(result).map(|shards| ("Shards", shards)));
    facts.extend(
        result.goal.as_ref().map(|checks| ("Goal", joined(checks.iter().map(|check| Some(describe_check(check)))))),
    );
    if !result.errors.is_empty() {
        facts.push((
            "Errors",
            joined(result.errors.iter().map(|(kind, errors)| Some(format!("{} {kind}", count(errors.count))))),
        ));
    }
    let total = |figure: fn(&ServerResult) -> u64| result.servers.iter().map(figure).sum::<u64>();
    let moved = total(|own| own.moved);
    let asked = total(|own| own.asked);
    let retried = total(|own| own.retried);
    if moved + asked + retried > 0 {
        let retried = if retried > 0 { format!(", {} tried again", count(retried)) } else { String::new() };
        facts.push(("Redirects", format!("{} MOVED, {} ASK{retried}", count(moved), count(asked))));
    }
    facts.extend(
        result.imbalance.map(|times| ("Imbalance", format!("the busiest server got {times:.2} times the mean"))),
    );
    facts.extend(
        result
            .verify
            .as_ref()
            .map(|found| ("Verified", format!("{}, {} corrupt", plural(found.checked, "value"), count(found.corrupt)))),
    );
    Block::Facts(facts)
}

fn latency_table(result: &RunResult) -> Block {
    let row = |name: &str, latency: &Latency| {
        let figures =
            [latency.p50, latency.p90, latency.p99, latency.p999, latency.max].map(|us| or_unknown(us, micros));
        [name.to_owned(), count(latency.count)].into_iter().chain(figures).collect::<Vec<_>>()
    };
    let mut rows = vec![row("latency", &result.traffic.latency_us)];
    let ops: Vec<_> = result.ops.iter().filter(|(_, op)| op.traffic.requests.scheduled > 0).collect();
    if ops.len() > 1 {
        rows.extend(ops.iter().map(|(name, op)| row(&format!("  {name}"), &op.traffic.latency_us)));
    }
    // In a closed loop a request is due when it is sent, so these would only repeat the first row.
    if result.target_rate.is_some() {
        rows.extend([row("service time", &result.service_us), row("send lag", &result.send_lag_us)]);
    }
    rows.extend(result.application_us.as_ref().map(|latency| row("application read", latency)));
    rows.extend(result.connect_us.as_ref().map(|latency| row("connect", latency)));
    rows.extend(result.handshake_us.as_ref().map(|latency| row("  handshake", latency)));
    Block::table(["", "samples", "p50", "p90", "p99", "p99.9", "max"], rows)
}

fn counts_table(result: &RunResult) -> Block {
    let traffic = &result.traffic;
    let server = &result.server;
    let row = |name: &str, ratio: Option<f64>, counts: [Option<u64>; 4]| {
        [name.to_owned(), or_unknown(ratio, percent)]
            .into_iter()
            .chain(counts.map(|number| or_unknown(number, count)))
            .collect()
    };
    // What the user's commands set and delete, only the server counts.
    let is_built_in = result.settings.commands.is_empty();
    let ours = [
        Some(traffic.hits),
        Some(traffic.misses),
        result.sets().filter(|_| is_built_in),
        is_built_in.then(|| result.deletes()),
    ];
    let rows = [
        row("client", traffic.hit_ratio, ours),
        row("server", server.hit_ratio, [server.hits, server.misses, server.sets, server.deletes]),
    ];
    let predicted = result.predicted_hit_ratio.map(|ratio| vec!["predicted".into(), percent(ratio)]);
    Block::table(["", "hit ratio", "hits", "misses", "sets", "deletes"], rows.into_iter().chain(predicted))
}

fn operations_table(result: &RunResult) -> Block {
    let ops: Vec<_> = result.ops.iter().filter(|(_, op)| op.traffic.requests.scheduled > 0).collect();
    let optional_columns: [(&str, OptionalFigure); 2] =
        [("conflicts", |op| op.conflicts), ("aborted", |op| op.aborted)];
    let used = || optional_columns.iter().filter(|(_, figure)| ops.iter().any(|(_, op)| figure(op).is_some()));
    let rows = ops.iter().map(|(name, op)| {
        let Traffic { throughput, requests, hit_ratio, .. } = &op.traffic;
        let figures =
            [(*name).clone(), rate(*throughput), count(requests.failed()), hit_ratio.map_or(String::new(), percent)];
        let sizes = [op.bytes_sent, op.bytes_received].map(|size| or_unknown(size, bytes));
        figures
            .into_iter()
            .chain(sizes)
            .chain(used().map(|(_, figure)| figure(op).map_or(String::new(), count)))
            .collect()
    });
    let headings = ["operation", "req/s", "failed", "found", "sent", "received"]
        .into_iter()
        .chain(used().map(|(heading, _)| *heading));
    Block::table(headings, rows)
}

fn server_name(server: &ServerResult) -> String {
    match joined([server.replica.then(|| "replica".into()), server.unreachable.then(|| "unreachable".into())]) {
        marks if marks.is_empty() => server.address.clone(),
        marks => format!("{} ({marks})", server.address),
    }
}

fn servers_table(result: &RunResult) -> Block {
    let rows = result.servers.iter().map(|server| {
        traffic_row(
            &server_name(server),
            &server.traffic,
            [or_unknown(server.server.keys, count), or_unknown(server.server.memory_used_bytes, bytes)],
        )
    });
    Block::table(["server"].into_iter().chain(TRAFFIC_COLUMNS).chain(["keys", "memory"]), rows)
}

fn server_figures_table(result: &RunResult) -> Block {
    let rows = result.servers.iter().map(|server| {
        let own = &server.server;
        let counts = [own.hits, own.misses, own.evictions, own.expirations, Some(server.disconnects)]
            .map(|number| or_unknown(number, count));
        let sizes = [own.memory_free_bytes, own.bytes_in, own.bytes_out].map(|size| or_unknown(size, bytes));
        let texts = [server_name(server), or_unknown(server.software.clone(), |name| name)];
        texts.into_iter().chain(counts).chain(sizes).chain([or_unknown(own.cpu_us, |us| micros(us as f64))]).collect()
    });
    Block::table(
        ["server", "version", "hits", "misses", "evicted", "expired", "disconnects", "free", "in", "out", "CPU"],
        rows,
    )
}

fn phases_table(result: &RunResult) -> Block {
    let rows = result.phases.iter().map(|phase| traffic_row(&phase.name, &phase.traffic, [seconds(phase.duration_s)]));
    Block::table(["phase"].into_iter().chain(TRAFFIC_COLUMNS).chain(["time"]), rows)
}

impl From<&RunResult> for Page {
    fn from(result: &RunResult) -> Self {
        let mut blocks = vec![facts(result), latency_table(result), counts_table(result)];
        blocks.extend((result.traffic.requests.scheduled > 0).then(|| operations_table(result)));
        blocks.extend((result.servers.len() > 1).then(|| servers_table(result)));
        blocks.extend((!result.phases.is_empty()).then(|| phases_table(result)));
        Self {
            title: "run",
            verdict: incidents::headline([result], verdict(result)),
            incidents: incidents::entries(result),
            problems: result.failure.iter().cloned().chain(missed_conditions(result)).collect(),
            warnings: root_messages(&result.warnings),
            blocks,
            details: charts(result).into_iter().map(Block::Chart).chain([server_figures_table(result)]).collect(),
            command: result.command.clone(),
        }
    }
}
