//! The run interval by interval, in bounded memory.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Counts, OpResult, ServerFigures, Traffic};

/// Beyond this many, neighbouring intervals are joined in pairs.
const MOST_INTERVALS: usize = 2048;

/// The requests that ended in a stretch of the run.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Interval {
    /// From the start of the measured phase.
    pub start_s: f64,
    /// How long it lasted.
    pub duration_s: f64,
    /// As the client saw them.
    #[serde(flatten)]
    pub traffic: Traffic,
    /// Requests that were due and had not ended when it closed, those in flight included.
    #[serde(default)]
    pub backlog: Option<u64>,
    /// How long the oldest of those had waited; 0 if there were none.
    #[serde(default)]
    pub oldest_wait_us: Option<f64>,
    /// See the result's `predicted_hit_ratio`.
    pub predicted_hit_ratio: Option<f64>,
    /// The servers' own figures, added up.
    pub server: ServerFigures,
    /// Each server's part, in the order of the result's `servers`.
    pub servers: Vec<ServerInterval>,
    /// Each operation's part, if [`Control::with_interval_ops`](crate::Control::with_interval_ops) asked for it. Only
    /// events have it.
    #[serde(skip)]
    pub ops: BTreeMap<String, OpResult>,
    /// For live views alone, which have no result yet to name the servers that joined during the run.
    #[serde(skip)]
    pub(crate) addresses: Vec<String>,
}

/// One server's part in an interval.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ServerInterval {
    /// What became of its requests.
    pub requests: Counts,
    /// Connections that went down or timed out.
    pub disconnects: u64,
    /// How many of those the server closed while they were idle, at no cost.
    #[serde(default)]
    pub idle_closes: u64,
    /// How long a worker had no connection to it.
    pub down_s: f64,
    /// How long it was in an incident: down, silent or refusing every request. A stall counts only from when it was
    /// recognised, half a second after its start.
    #[serde(default)]
    pub incident_s: f64,
    /// Its part of the interval's `backlog`. A multi-get counts once for each of its parts.
    #[serde(default)]
    pub backlog: Option<u64>,
    /// How long the oldest of those had waited; 0 if there were none.
    #[serde(default)]
    pub oldest_wait_us: Option<f64>,
}

/// The sum of the figures that are known.
fn sum(own: Option<u64>, other: Option<u64>) -> Option<u64> {
    own.into_iter().chain(other).reduce(u64::saturating_add)
}

fn longest(own: Option<f64>, other: Option<f64>) -> Option<f64> {
    own.into_iter().chain(other).reduce(f64::max)
}

impl ServerInterval {
    /// Whether it was out of reach, or connections to it went down in use.
    pub fn has_outage(&self) -> bool {
        self.down_s > 0.0 || self.disconnects > self.idle_closes
    }

    fn add_counts(&mut self, other: &Self) {
        self.requests.add(&other.requests);
        self.disconnects += other.disconnects;
        self.idle_closes += other.idle_closes;
    }

    /// Adds another shard's view of the same time.
    pub(super) fn add_shard(&mut self, other: &Self) {
        self.add_counts(other);
        self.down_s = self.down_s.max(other.down_s);
        self.incident_s = self.incident_s.max(other.incident_s);
        self.backlog = sum(self.backlog, other.backlog);
        self.oldest_wait_us = longest(self.oldest_wait_us, other.oldest_wait_us);
    }

    fn extend(&mut self, later: &Self) {
        self.add_counts(later);
        self.down_s += later.down_s;
        self.incident_s += later.incident_s;
        self.backlog = later.backlog;
        self.oldest_wait_us = later.oldest_wait_us;
    }
}

impl Interval {
    /// When it ended, from the start of the measured phase.
    pub fn end_s(&self) -> f64 {
        self.start_s + self.duration_s
    }

    /// Whether some server was out of reach in it.
    pub fn has_outage(&self) -> bool {
        self.servers.iter().any(ServerInterval::has_outage)
    }

    /// Whether some server was down, silent or refusing every request in it.
    pub fn has_incident(&self) -> bool {
        self.servers.iter().any(|server| server.incident_s > 0.0)
    }

    /// Adds the requests that waited in another shard at the same time.
    pub(super) fn add_backlog(&mut self, other: &Self) {
        self.backlog = sum(self.backlog, other.backlog);
        self.oldest_wait_us = longest(self.oldest_wait_us, other.oldest_wait_us);
    }

    pub(super) fn extend(&mut self, later: &Self) {
        self.backlog = later.backlog;
        self.oldest_wait_us = later.oldest_wait_us;
        self.duration_s = later.end_s() - self.start_s;
        self.traffic.merge(&later.traffic, self.duration_s);
        self.server = self.server.followed_by(&later.server);
        self.servers.resize(self.servers.len().max(later.servers.len()), ServerInterval::default());
        for (own, later) in self.servers.iter_mut().zip(&later.servers) {
            own.extend(later);
        }
    }
}

/// A run's intervals. Whenever there are too many, neighbours are joined, so no request is dropped.
#[derive(Default)]
pub(crate) struct Timeline {
    intervals: Vec<Interval>,
    pushed: u64,
    halvings: u32,
}

impl Timeline {
    pub(crate) fn push(&mut self, interval: Interval) {
        let starts_new = self.pushed.is_multiple_of(1 << self.halvings);
        self.pushed += 1;
        if let Some(last) = self.intervals.last_mut().filter(|_| !starts_new) {
            return last.extend(&interval);
        }
        if self.intervals.len() == MOST_INTERVALS {
            self.intervals = join(&self.intervals, 2);
            self.halvings += 1;
        }
        self.intervals.push(interval);
    }

    pub(crate) fn finish(self) -> Vec<Interval> {
        self.intervals
    }
}

/// Joins every `count` neighbours into one.
pub(super) fn join(intervals: &[Interval], count: usize) -> Vec<Interval> {
    let joined = |run: &[Interval]| {
        let mut first = run[0].clone();
        run[1..].iter().for_each(|later| first.extend(later));
        first
    };
    intervals.chunks(count).map(joined).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_keeps_every_request_in_few_intervals() {
        let mut timeline = Timeline::default();
        for second in 0..10_001 {
            let mut interval = Interval { start_s: second.into(), duration_s: 1.0, ..Interval::default() };
            interval.traffic.requests.ok = 3;
            timeline.push(interval);
        }
        let intervals = timeline.finish();
        assert_eq!(intervals.len(), 1251);
        assert_eq!((intervals[1].start_s, intervals[1].duration_s, intervals[1].traffic.throughput), (8.0, 8.0, 3.0));
        assert_eq!(intervals.iter().map(|interval| interval.traffic.requests.ok).sum::<u64>(), 30_003);
    }
}
