//! What the servers say about themselves.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{ServerModel, Traffic, ratio};

/// Servers' own figures: counts over a stretch of time, and levels at its end. What a server does not tell is null.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ServerFigures {
    /// Keys looked up and found.
    pub hits: Option<u64>,
    /// Keys looked up and not found.
    pub misses: Option<u64>,
    /// Hits per lookup.
    pub hit_ratio: Option<f64>,
    /// GET commands; memcached counts each key of a multi-get as one.
    pub gets: Option<u64>,
    /// SET commands.
    pub sets: Option<u64>,
    /// DELETE commands.
    pub deletes: Option<u64>,
    /// Keys evicted to make room.
    pub evictions: Option<u64>,
    /// Keys removed because their TTL ran out.
    pub expirations: Option<u64>,
    /// Bytes received.
    pub bytes_in: Option<u64>,
    /// Bytes sent.
    pub bytes_out: Option<u64>,
    /// Processor time, user and system.
    pub cpu_us: Option<u64>,
    /// Keys held.
    pub keys: Option<u64>,
    /// Memory in use.
    pub memory_used_bytes: Option<u64>,
    /// The memory limit; null without one, or if it is unknown.
    pub memory_limit_bytes: Option<u64>,
    /// True if a server that gave other figures did not say whether it has a limit.
    #[serde(default)]
    pub memory_limit_unknown: bool,
    /// Memory left under the limit.
    pub memory_free_bytes: Option<u64>,
}

type Field = fn(&mut ServerFigures) -> &mut Option<u64>;

/// The figures that only grow. Processor time must stay last: resetting the statistics leaves it alone.
const COUNTERS: [Field; 10] = [
    |f| &mut f.hits,
    |f| &mut f.misses,
    |f| &mut f.gets,
    |f| &mut f.sets,
    |f| &mut f.deletes,
    |f| &mut f.evictions,
    |f| &mut f.expirations,
    |f| &mut f.bytes_in,
    |f| &mut f.bytes_out,
    |f| &mut f.cpu_us,
];
/// The figures that rise and fall.
const LEVELS: [Field; 3] = [|f| &mut f.keys, |f| &mut f.memory_used_bytes, |f| &mut f.memory_limit_bytes];

impl ServerFigures {
    /// Sets each of `fields` to `rule(own, other)`, and works out again the figures that follow from them.
    fn combine(
        mut self,
        other: &Self,
        fields: &[Field],
        rule: impl Fn(Option<u64>, Option<u64>) -> Option<u64>,
    ) -> Self {
        let mut other = other.clone();
        for field in fields {
            *field(&mut self) = rule(*field(&mut self), *field(&mut other));
        }
        self.memory_limit_unknown |= other.memory_limit_unknown;
        self.hit_ratio = self.hits.zip(self.misses).and_then(|(hits, misses)| ratio(hits, hits.saturating_add(misses)));
        self.memory_free_bytes =
            self.memory_limit_bytes.zip(self.memory_used_bytes).map(|(limit, used)| limit.saturating_sub(used));
        self
    }

    /// Whether the counters have been set back to zero. It takes two that have fallen, as one may be a server's quirk.
    pub(crate) fn was_reset_since(&self, earlier: &Self) -> bool {
        let mut now = self.clone();
        let mut earlier = earlier.clone();
        let has_fallen = |field: &&Field| field(&mut now).is_some_and(|now| Some(now) < *field(&mut earlier));
        COUNTERS[..COUNTERS.len() - 1].iter().filter(has_fallen).count() >= 2
    }

    /// The counters as a reset leaves them. Only a restart resets processor time.
    pub(crate) fn zeroed(&self, was_restarted: bool) -> Self {
        let reset = if was_restarted { &COUNTERS[..] } else { &COUNTERS[..COUNTERS.len() - 1] };
        self.clone().combine(self, reset, |counter, _| counter.and(Some(0)))
    }

    /// The counts since `earlier`. That of a counter which has fallen is unknown.
    pub(crate) fn since(&self, earlier: &Self) -> Self {
        self.clone().combine(earlier, &COUNTERS, |now, earlier| now?.checked_sub(earlier?))
    }

    /// These counters, each moved on to `later`'s unless that is unknown or lower.
    pub(crate) fn advanced_to(&self, later: &Self) -> Self {
        later.clone().combine(self, &COUNTERS, Option::max)
    }

    /// These figures, without the counters that `other` does not know.
    pub(crate) fn known_in(&self, other: &Self) -> Self {
        self.clone().combine(other, &COUNTERS, |own, other| other.and(own))
    }

    /// This stretch of time and the next, as one.
    pub(crate) fn followed_by(&self, later: &Self) -> Self {
        let sum = |a: Option<u64>, b: Option<u64>| a.into_iter().chain(b).reduce(u64::saturating_add);
        self.clone().combine(later, &COUNTERS, sum).combine(later, &LEVELS, |earlier, later| later.or(earlier))
    }

    /// Joins two shards' readings of one server, each given as the counters at its start and their growth since.
    /// Returns the same pair, from the earliest start to the latest end. The levels are those of the second shard,
    /// which ended later.
    pub(super) fn spanning([start, growth]: [&Self; 2], [later_start, later_growth]: [&Self; 2]) -> (Self, Self) {
        let first_start = start.clone().combine(later_start, &COUNTERS, Option::min);
        let last_end =
            later_start.followed_by(later_growth).combine(&start.followed_by(growth), &COUNTERS, Option::max);
        let growth = last_end.since(&first_start);
        (first_start, growth)
    }

    /// What it adds to a sum over several servers. A replica's keys are its primary's again, and what a
    /// server held that is retired or out of reach no longer serves the cache.
    pub(crate) fn into_share_of_total(mut self, is_replica: bool, is_gone: bool) -> Self {
        if is_gone {
            LEVELS.iter().for_each(|level| *level(&mut self) = Some(0));
        } else if is_replica {
            self.keys = self.keys.and(Some(0));
        }
        self
    }

    /// The counts alone, for a server whose present state is unknown.
    pub(crate) fn without_levels(&self) -> Self {
        self.clone().combine(self, &LEVELS, |_, _| None)
    }

    /// The sum over servers. It is unknown if any part is.
    pub(crate) fn total(servers: impl IntoIterator<Item = Self>) -> Self {
        let sum = |a: Option<u64>, b: Option<u64>| Some(a?.saturating_add(b?));
        let add = |total: Self, one: Self| total.combine(&one, &COUNTERS, sum).combine(&one, &LEVELS, sum);
        let mut total = servers.into_iter().reduce(add).unwrap_or_default();
        // Only servers that are gone add up to a limit of zero.
        total.memory_limit_unknown |= total.memory_limit_bytes.take_if(|limit| *limit == 0).is_some();
        total.memory_free_bytes = total.memory_limit_bytes.and(total.memory_free_bytes);
        total
    }
}

/// One server's part in a run.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ServerResult {
    /// Host and port, or a socket's path.
    pub address: String,
    /// Its name and version.
    pub software: Option<String>,
    /// Its eviction policy, where it tells.
    pub eviction: Option<String>,
    /// Whether it was a replica at the end.
    pub replica: bool,
    /// Whether it had left the cluster's routes by the end.
    pub retired: bool,
    /// The requests that it got. A multi-get counts once for each of its parts.
    #[serde(flatten)]
    pub traffic: Traffic,
    /// MOVED replies that were followed.
    pub moved: u64,
    /// ASK replies that were followed.
    pub asked: u64,
    /// Replies, such as TRYAGAIN, after which the request was sent again.
    #[serde(default)]
    pub retried: u64,
    /// Connections that went down or timed out.
    pub disconnects: u64,
    /// How many of those the server closed while they were idle, at no cost.
    #[serde(default)]
    pub idle_closes: u64,
    /// Attempts to connect to it that failed because this machine had no local port left.
    #[serde(default)]
    pub port_failures: u64,
    /// Whether it was out of reach at the end. What it held is then unknown, and is not in the totals.
    #[serde(default)]
    pub unreachable: bool,
    /// How long a worker had no connection to it.
    pub down_s: f64,
    /// Connections that had been down for over a second at the end.
    pub connections_missing: u64,
    /// Requests left unsent so that it would not hold back the other servers.
    pub passed_over: u64,
    /// Its own figures.
    pub server: ServerFigures,
    /// Its counters, from its own start, when the measured phase began.
    pub server_at_start: ServerFigures,
    /// Why it gave no statistics, if it gave none.
    pub statistics_unavailable: Option<String>,
    /// Whether its figures miss part of the run, because it was reset or did not answer at the start or end.
    pub statistics_partial: bool,
    /// What was learnt of its memory and its eviction for the prediction. It is null if it had room for all keys.
    #[serde(default)]
    pub learnt: Option<ServerModel>,
    /// The hit ratio predicted for the keys that it is the primary of.
    #[serde(default)]
    pub predicted_hit_ratio: Option<f64>,
}
