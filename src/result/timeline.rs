//! The run interval by interval, in bounded memory.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Counts, ServerFigures, Traffic};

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
    /// See the result's `predicted_hit_ratio`.
    pub predicted_hit_ratio: Option<f64>,
    /// The servers' own figures, added up.
    pub server: ServerFigures,
    /// Each server's part, in the order of the result's `servers`.
    pub servers: Vec<ServerInterval>,
}

/// One server's part in an interval.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ServerInterval {
    /// What became of its requests.
    pub requests: Counts,
    /// Connections that went down or timed out.
    pub disconnects: u64,
    /// How long a worker had no connection to it.
    pub down_s: f64,
}

impl ServerInterval {
    /// `join_down` combines the times out of reach: they add up between intervals, but overlap between shards.
    pub(super) fn add(&mut self, other: &Self, join_down: fn(f64, f64) -> f64) {
        self.requests.add(&other.requests);
        self.disconnects += other.disconnects;
        self.down_s = join_down(self.down_s, other.down_s);
    }
}

impl Interval {
    /// When it ended, from the start of the measured phase.
    pub fn end_s(&self) -> f64 {
        self.start_s + self.duration_s
    }

    /// Whether some server was out of reach in it.
    pub fn has_outage(&self) -> bool {
        self.servers.iter().any(|server| server.down_s > 0.0 || server.disconnects > 0)
    }

    fn extend(&mut self, later: &Self) {
        self.duration_s = later.end_s() - self.start_s;
        self.traffic.merge(&later.traffic, self.duration_s);
        self.server = self.server.followed_by(&later.server);
        self.servers.resize(self.servers.len().max(later.servers.len()), ServerInterval::default());
        for (own, later) in self.servers.iter_mut().zip(&later.servers) {
            own.add(later, |earlier_s, later_s| earlier_s + later_s);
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
