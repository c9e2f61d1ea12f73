//! What became of a set of requests.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Histogram, Latency, histogram};

/// `part / whole`, or unknown if there is no whole.
pub(crate) fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

/// Requests by what became of them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Counts {
    /// Always the sum of the others.
    pub scheduled: u64,
    /// Answered with success; a miss is one.
    pub ok: u64,
    /// Answered with an error.
    pub errors: u64,
    /// Sent, and not answered in time.
    pub timeouts: u64,
    /// Sent on a connection that then went down.
    pub lost: u64,
    /// Due, and never sent.
    pub unsent: u64,
}

impl Counts {
    /// Those that got no reply at all.
    pub fn unanswered(&self) -> u64 {
        self.timeouts + self.lost + self.unsent
    }

    /// Those that did not succeed.
    pub fn failed(&self) -> u64 {
        self.errors + self.unanswered()
    }

    pub(super) fn failed_share(&self) -> Option<f64> {
        ratio(self.failed(), self.scheduled)
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.scheduled += other.scheduled;
        self.ok += other.ok;
        self.errors += other.errors;
        self.timeouts += other.timeouts;
        self.lost += other.lost;
        self.unsent += other.unsent;
    }
}

/// A set of requests as the client saw them.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Traffic {
    /// What became of them.
    pub requests: Counts,
    /// Successful requests per second.
    pub throughput: f64,
    /// Keys that were read and found.
    pub hits: u64,
    /// Keys that were read and not found.
    pub misses: u64,
    /// Hits per key read.
    pub hit_ratio: Option<f64>,
    /// From due to reply. A request without a reply counts with the time it had waited; an error reply does not count.
    pub latency_us: Latency,
}

impl Traffic {
    /// Adds the other's requests; together they took `elapsed_s`.
    pub(crate) fn merge(&mut self, other: &Self, elapsed_s: f64) {
        self.requests.add(&other.requests);
        self.hits += other.hits;
        self.misses += other.misses;
        self.latency_us.merge(&other.latency_us);
        self.derive(elapsed_s);
    }

    /// Works out the throughput and the hit ratio from the counts.
    pub(super) fn derive(&mut self, elapsed_s: f64) {
        self.throughput = if elapsed_s > 0.0 { self.requests.ok as f64 / elapsed_s } else { 0.0 };
        self.hit_ratio = ratio(self.hits, self.hits + self.misses);
    }
}

/// [`Traffic`] while it is being counted.
#[derive(Debug, Clone)]
pub(crate) struct Tally {
    pub requests: Counts,
    pub hits: u64,
    pub misses: u64,
    pub latency: Histogram,
}

impl Default for Tally {
    fn default() -> Self {
        Self { requests: Counts::default(), hits: 0, misses: 0, latency: histogram() }
    }
}

impl Tally {
    /// Moves the other's counts here. It keeps its histogram's allocation, for reuse.
    pub(crate) fn absorb(&mut self, other: &mut Self) {
        self.add(other);
        other.requests = Counts::default();
        other.hits = 0;
        other.misses = 0;
        other.latency.reset();
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.requests.add(&other.requests);
        self.hits += other.hits;
        self.misses += other.misses;
        self.latency += &other.latency;
    }

    pub(crate) fn traffic(&self, elapsed_s: f64) -> Traffic {
        let Self { requests, hits, misses, .. } = *self;
        let mut traffic =
            Traffic { requests, hits, misses, latency_us: Latency::of(&self.latency), ..Traffic::default() };
        traffic.derive(elapsed_s);
        traffic
    }
}

/// One operation's requests.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct OpResult {
    /// How many succeeded.
    pub count: u64,
    /// All of them.
    #[serde(flatten)]
    pub traffic: Traffic,
    /// For `cas`: the successes that wrote nothing, since the key had changed after it was read.
    #[serde(default)]
    pub conflicts: Option<u64>,
    /// For a command with a transaction: the successes whose EXEC ran nothing, since a watched key had changed.
    #[serde(default)]
    pub aborted: Option<u64>,
    /// The bytes of its commands, before any TLS. Those that were sent again count again.
    #[serde(default)]
    pub bytes_sent: Option<u64>,
    /// The bytes of their replies.
    #[serde(default)]
    pub bytes_received: Option<u64>,
}

impl OpResult {
    /// Adds the other's requests; together they took `elapsed_s`.
    pub(crate) fn merge(&mut self, other: &Self, elapsed_s: f64) {
        self.count += other.count;
        self.traffic.merge(&other.traffic, elapsed_s);
        for (own, other) in [
            (&mut self.conflicts, other.conflicts),
            (&mut self.aborted, other.aborted),
            (&mut self.bytes_sent, other.bytes_sent),
            (&mut self.bytes_received, other.bytes_received),
        ] {
            *own = own.iter().copied().chain(other).reduce(|own, other| own + other);
        }
    }
}
