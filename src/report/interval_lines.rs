//! A line for each interval, and under it one for each server in trouble.

use super::trouble::{Addresses, alerts, written_off};
use crate::format::{bytes, count, micros, or_unknown, percent, plural, rate};
use crate::result::{Interval, RunResult};

const MOST_ALERTS: usize = 4;

/// The lines of one run. Unlike [`interval_line`], they name its servers.
#[derive(Debug, Clone, Default)]
pub struct IntervalLines {
    addresses: Addresses,
    /// Set for a saved result that has no such figures.
    lacks_backlog: bool,
}

impl IntervalLines {
    /// For a run that is about to be measured, or for a saved one.
    pub fn new(result: &RunResult) -> Self {
        let lacks_backlog = result.intervals.first().is_some_and(|interval| interval.backlog.is_none());
        Self { addresses: Addresses::of(result), lacks_backlog }
    }

    fn columns(&self, cells: [&str; 12]) -> String {
        let [time, throughput, p50, p99, max, hits, server_hits, keys, memory, failed, waiting, oldest] = cells;
        let line = format!(
            "{time:>6} {throughput:>9} {p50:>6} {p99:>6} {max:>6} {hits:>7} {server_hits:>7} {keys:>10} {memory:>7} {failed:>6}"
        );
        if self.lacks_backlog { line } else { format!("{line} {waiting:>9} {oldest:>6}") }
    }

    /// The heading of the columns.
    pub fn heading(&self) -> String {
        self.columns([
            "time", "req/s", "p50", "p99", "max", "hits", "server", "keys", "memory", "failed", "waiting", "oldest",
        ])
    }

    fn figures(&self, interval: &Interval) -> String {
        let traffic = &interval.traffic;
        let server = &interval.server;
        let decimals = if interval.duration_s < 0.1 { 2 } else { 1 };
        self.columns([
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
            &or_unknown(interval.backlog, count),
            &or_unknown(interval.oldest_wait_us, micros),
        ])
    }

    /// One interval's figures, with `-` for those that are unknown. What is wrong follows on lines marked with `!`.
    pub fn interval(&self, interval: &Interval) -> String {
        let figures = self.figures(interval);
        if self.lacks_backlog {
            return figures + if interval.has_outage() { " outage" } else { "" };
        }
        let alerts = alerts(interval, &self.addresses.joined_by(interval), MOST_ALERTS);
        alerts.iter().fold(figures, |lines, alert| format!("{lines}\n     ! {alert}"))
    }

    /// What there is to say about the last line, once the run is over.
    pub fn footnote(result: &RunResult) -> Option<String> {
        let requests = plural(written_off(result)?, "request");
        Some(format!("The last interval counts {requests} that had piled up and never got a reply."))
    }
}

/// The heading of [`interval_line`]'s columns.
pub fn interval_heading() -> String {
    IntervalLines::default().heading()
}

/// One interval's figures, with `-` for those that are unknown, and a `!` if something is wrong.
pub fn interval_line(interval: &Interval) -> String {
    let lines = IntervalLines::default();
    let is_calm = alerts(interval, &lines.addresses, MOST_ALERTS).is_empty();
    lines.figures(interval) + if is_calm { "" } else { " !" }
}
