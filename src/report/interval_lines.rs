//! A line for each interval.

use crate::format::{bytes, count, micros, or_unknown, percent, rate};
use crate::result::Interval;

fn line([time, throughput, p50, p99, max, hits, server_hits, keys, memory, failed]: [&str; 10]) -> String {
    format!(
        "{time:>6} {throughput:>9} {p50:>6} {p99:>6} {max:>6} {hits:>7} {server_hits:>7} {keys:>10} {memory:>7} {failed:>6}"
    )
}

/// The heading of [`interval_line`]'s columns.
pub fn interval_heading() -> String {
    line(["time", "req/s", "p50", "p99", "max", "hits", "server", "keys", "memory", "failed"])
}

/// One interval's figures, with `-` for those that are unknown.
pub fn interval_line(interval: &Interval) -> String {
    let traffic = &interval.traffic;
    let server = &interval.server;
    let decimals = if interval.duration_s < 0.1 { 2 } else { 1 };
    let figures = line([
        &format!("{:.decimals$}s", interval.end_s()),
        &rate(traffic.throughput),
        &or_unknown(traffic.latency_us.p50, micros),
        &or_unknown(traffic.latency_us.p99, micros),
        &or_unknown(traffic.latency_us.max, micros),
        &or_unknown(traffic.hit_ratio, percent),
        &or_unknown(server.hit_ratio, percent),
        &or_unknown(server.keys, count),
        &or_unknown(server.memory_used_bytes, bytes),
        &count(traffic.requests.failed()),
    ]);
    if interval.has_outage() { figures + " outage" } else { figures }
}
