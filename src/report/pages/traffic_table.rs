//! The columns that the tables of servers, phases and repeats share.

use crate::format::{count, micros, or_unknown, percent, rate};
use crate::result::Traffic;

pub(super) const TRAFFIC_COLUMNS: [&str; 5] = ["req/s", "failed", "p50", "p99", "hits"];

pub(super) fn traffic_row(name: &str, traffic: &Traffic, more: impl IntoIterator<Item = String>) -> Vec<String> {
    let Traffic { throughput, requests, latency_us, hit_ratio, .. } = traffic;
    let times = [latency_us.p50, latency_us.p99].map(|us| or_unknown(us, micros));
    [name.to_owned(), rate(*throughput), count(requests.failed())]
        .into_iter()
        .chain(times)
        .chain([or_unknown(*hit_ratio, percent)])
        .chain(more)
        .collect()
}
