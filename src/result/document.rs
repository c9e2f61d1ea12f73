//! The result of a run: one document from which every view is drawn.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Check, Code, Incident, Interval, Latency, Merged, OpResult, ServerFigures, ServerResult, ShardInfo, Traffic,
    Warning,
};
use crate::operation::{DELETE, Effect, Op, Operation};
use crate::workload::{Skew, Workload};

/// The version of the saved documents' format.
pub const SCHEMA: u32 = 1;

/// Everything that a run measured. A figure that is unknown is null.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RunResult {
    /// The version of this format.
    pub schema: u32,
    /// The version of skewer that measured it.
    pub skewer_version: String,
    /// A command line that sends the same requests, without credentials.
    pub command: Option<String>,
    /// Its name among the variants of a comparison.
    pub label: Option<String>,
    /// When the measured phase began, in seconds since 1970.
    pub started_unix_s: f64,
    /// What was loaded.
    pub target: TargetInfo,
    /// The workload, with the fields of a workload file.
    #[serde(with = "crate::workload::saved")]
    #[schemars(with = "serde_json::Map<String, serde_json::Value>")]
    pub settings: Workload,
    /// The trace that was replayed, in place of the workload's own requests.
    pub trace: Option<TraceInfo>,
    /// The seed of the request stream.
    pub seed: u64,
    /// What the workload's distribution means. It is null for a trace, and where the set of keys changes.
    #[serde(default)]
    pub skew: Option<Skew>,
    /// Where the measured phase was to end.
    pub planned: Planned,
    /// How long the measured phase took, up to its last successful reply if that came after the duration.
    pub elapsed_s: f64,
    /// In an open loop, the time over which its requests were due.
    #[serde(default)]
    pub schedule_s: Option<f64>,
    /// The mean rate that an open loop asked for.
    pub target_rate: Option<f64>,
    /// All scheduled requests. Fills and retired keys are only in `ops`.
    #[serde(flatten)]
    pub traffic: Traffic,
    /// The hit ratio that simulating the same requests on a model of the server gives, where that is cheap.
    pub predicted_hit_ratio: Option<f64>,
    /// From send to reply.
    pub service_us: Latency,
    /// From due to send.
    pub send_lag_us: Latency,
    /// With fill on miss, what an application would wait for a read: for a miss, the penalty and the store too.
    pub application_us: Option<Latency>,
    /// Opening a connection during the measured phase, handshake included. Null if none was opened.
    #[serde(default)]
    pub connect_us: Option<Latency>,
    /// The part of that after the transport was up: TLS, authentication and a first reply.
    #[serde(default)]
    pub handshake_us: Option<Latency>,
    /// Each operation by name. For one that is no read, hits are keys that were there.
    pub ops: BTreeMap<String, OpResult>,
    /// Error replies by kind.
    pub errors: BTreeMap<String, ErrorKind>,
    /// What checking the values found.
    pub verify: Option<Verification>,
    /// Each phase of the workload, by when its requests were due.
    pub phases: Vec<PhaseResult>,
    /// The servers' own figures, added up. Keys on replicas are not counted.
    pub server: ServerFigures,
    /// The keys that they held before skewer wrote any.
    pub keys_before: Option<u64>,
    /// Each server.
    pub servers: Vec<ServerResult>,
    /// With several servers, the busiest one's requests divided by the mean.
    pub imbalance: Option<f64>,
    /// The populating that came first.
    pub populate: Option<Sweep>,
    /// How hard skewer itself worked.
    pub generator: Generator,
    /// The time series. It adds up to the totals.
    pub intervals: Vec<Interval>,
    /// Each outage, failover, restart or stall of a server, in order of time.
    #[serde(default)]
    pub incidents: Vec<Incident>,
    /// Which shard this is, if it is one.
    pub shard: Option<ShardInfo>,
    /// The shards that it was merged from, if it was.
    pub merged: Option<Merged>,
    /// The conditions of the goal, if one was stated.
    pub goal: Option<Vec<Check>>,
    /// Reasons to doubt the figures, each with a remedy.
    pub warnings: Vec<Warning>,
    /// Whether it was stopped early on request.
    pub interrupted: bool,
    /// Why the run failed, if it did.
    pub failure: Option<String>,
}

impl RunResult {
    /// How many requests of this operation succeeded.
    pub fn count(&self, op: &str) -> u64 {
        self.ops.get(op).map_or(0, |op| op.count)
    }

    /// Whether a goal was stated and missed.
    pub fn missed_goal(&self) -> bool {
        self.goal.iter().flatten().any(|check| !check.met)
    }

    /// Whether it covers less than was asked for: it was interrupted, it failed, or shards are missing.
    pub fn is_incomplete(&self) -> bool {
        self.interrupted
            || self.failure.is_some()
            || self.merged.as_ref().is_some_and(|merged| !merged.missing.is_empty())
    }

    /// Whether it sent the load that was asked for, and met its goal.
    pub fn passed(&self) -> bool {
        !self.missed_goal() && !self.is_incomplete() && !self.warns_of(Code::RateNotReached)
    }

    /// The time over which an open loop's requests were due. A result without `schedule_s` gives its best guess.
    pub(crate) fn known_schedule_s(&self) -> Option<f64> {
        let by_rate_s = self.traffic.requests.scheduled as f64 / self.target_rate?;
        self.schedule_s.or(Some(self.planned.duration_s.unwrap_or(by_rate_s).min(self.elapsed_s)))
    }

    /// The rate at which an open loop's requests were due. Random gaps make it differ from the target.
    pub(crate) fn scheduled_rate(&self) -> Option<f64> {
        let schedule_s = self.known_schedule_s().filter(|schedule_s| *schedule_s > 0.0)?;
        Some(self.traffic.requests.scheduled as f64 / schedule_s)
    }

    /// Whether it has the warning of this code.
    pub fn has_warning(&self, code: &str) -> bool {
        self.warnings.iter().any(|warning| warning.code == code)
    }

    /// The warnings that no other explains, which are those that views show.
    pub fn root_warnings(&self) -> impl Iterator<Item = &Warning> {
        self.warnings.iter().filter(|warning| warning.cause.is_none())
    }

    pub(crate) fn warns_of(&self, code: Code) -> bool {
        self.warnings.iter().any(|warning| warning.is(code))
    }

    /// The figures of each built-in operation that passes `test`.
    pub(crate) fn ops_where(&self, test: impl Fn(&Operation) -> bool) -> impl Iterator<Item = &OpResult> {
        let operations = Op::all_built_in()
            .filter(move |(_, operation)| test(operation) && !self.settings.commands.contains_key(&*operation.name));
        operations.filter_map(|(_, operation)| self.ops.get(&*operation.name))
    }

    pub(crate) fn count_of(&self, op: Op) -> u64 {
        op.built_in().map_or(0, |operation| self.count(&operation.name))
    }

    /// The commands that the servers count as SETs, fills included. Unknown where `--populate-with` has stored
    /// keys during the run. Those in the commands of the mix are not counted.
    pub(crate) fn sets(&self) -> Option<u64> {
        let is_redis = self.target.protocol.starts_with("resp");
        let count = |effect| self.ops_where(|operation| operation.effect == effect).map(|op| op.count).sum::<u64>();
        // A cas stores only after a hit, and a Redis does not run the SET of an aborted transaction.
        let swaps = self.ops_where(|operation| operation.effect == Effect::CompareAndSwap);
        let swaps: u64 =
            swaps.map(|op| op.traffic.hits.saturating_sub(op.conflicts.filter(|_| is_redis).unwrap_or(0))).sum();
        let appends = if is_redis { 0 } else { count(Effect::Append) };
        let is_by_set = count(Effect::Write) == 0 || !self.settings.has_populate_with();
        is_by_set.then(|| count(Effect::Write) + count(Effect::Add) + count(Effect::Replace) + appends + swaps)
    }

    /// Successful DELETE commands, retired keys included.
    pub(crate) fn deletes(&self) -> u64 {
        self.ops_where(|operation| operation.sends(&DELETE)).map(|op| op.count).sum()
    }
}

/// Where a measured phase is to end. With neither, it is the end of a trace or of a shard's part of the stream.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Planned {
    /// After this time.
    pub duration_s: Option<f64>,
    /// After this many requests of this process.
    pub requests: Option<u64>,
}

/// How keys are spread over servers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Layout {
    /// One server.
    #[default]
    Single,
    /// Several, sharded by ketama.
    Pool,
    /// A Redis Cluster.
    Cluster,
    /// One primary, and those of its replicas that serve reads.
    Replicated,
    /// The same, with the primary that Sentinel names.
    Sentinel,
}

/// What was loaded.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct TargetInfo {
    /// The targets, without credentials.
    pub targets: Vec<String>,
    /// The first server's name and version.
    pub software: Option<String>,
    /// How keys are spread.
    pub layout: Layout,
    /// The number of servers in use.
    pub servers: usize,
    /// The protocol's name.
    pub protocol: String,
    /// Whether connections used TLS.
    pub tls: bool,
    /// Whether skewer started the servers itself.
    pub throwaway: bool,
    /// `replicas` or `any`, if reads were to go to other nodes than the primaries.
    #[serde(default)]
    pub read_from: Option<String>,
}

impl TargetInfo {
    /// Whether no read was meant for a primary. `read_from` holds the value of `--read-from`, as it is saved.
    pub(super) fn reads_only_from_replicas(&self) -> bool {
        self.read_from.as_deref() == Some("replicas")
    }
}

/// A trace that was replayed.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct TraceInfo {
    /// Its path.
    pub path: String,
    /// Its format.
    pub format: String,
    /// The multiple of its own speed, if its timing was kept.
    pub speed: Option<f64>,
}

/// Error replies of one kind.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ErrorKind {
    /// How many there were.
    pub count: u64,
    /// The first one's text.
    pub example: String,
}

impl ErrorKind {
    pub(crate) fn add_all(own: &mut BTreeMap<String, Self>, others: BTreeMap<String, Self>) {
        for (kind, other) in others {
            own.entry(kind).and_modify(|own| own.count += other.count).or_insert(other);
        }
    }
}

/// What checking the values found.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Verification {
    /// Values read and checked.
    pub checked: u64,
    /// Those that were not what their key must hold.
    pub corrupt: u64,
    /// The first ten keys that held such values.
    pub corrupt_keys: Vec<String>,
}

impl Verification {
    /// Notes a corrupt key, unless ten are known already.
    pub(crate) fn note_corrupt_key(&mut self, key: String) {
        if self.corrupt_keys.len() < 10 && !self.corrupt_keys.contains(&key) {
            self.corrupt_keys.push(key);
        }
    }

    pub(crate) fn add(&mut self, other: Self) {
        self.checked += other.checked;
        self.corrupt += other.corrupt;
        other.corrupt_keys.into_iter().for_each(|key| self.note_corrupt_key(key));
    }
}

/// One phase's requests.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct PhaseResult {
    /// Its name in the workload.
    pub name: String,
    /// How much of the run it covered, over all repeats.
    pub duration_s: f64,
    /// Its requests.
    #[serde(flatten)]
    pub traffic: Traffic,
}

/// A pass over the whole data set, to write or remove it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Sweep {
    /// Keys written, or asked to be removed.
    pub keys: u64,
    /// Of those asked to be removed, how many were there.
    pub removed: u64,
    /// How long it took.
    pub elapsed_s: f64,
    /// Keys that the servers evicted meanwhile.
    pub evictions: Option<u64>,
    /// After cleaning, how many keys the servers still hold, whoever wrote them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub keys_left: Option<u64>,
    /// What there is to say about a sweep that is not part of a run.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
}

/// How hard skewer itself worked.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Generator {
    /// Worker threads.
    pub threads: u64,
    /// Connections per server.
    pub connections: u64,
    /// The most requests in flight on a connection.
    pub pipeline: u64,
    /// The workers' processor time.
    pub cpu_s: f64,
    /// The busiest worker's share of a core, without the time that it spent watching the clock.
    pub busy: f64,
    /// The share of the time, beyond `busy`, in which a worker had work and waited for a core. Only Linux tells.
    #[serde(default)]
    pub cpu_wait: Option<f64>,
    /// On a virtual machine, the share of the processor time it wanted that the host gave to others.
    pub stolen: Option<f64>,
    /// The longest time for which a worker looked at neither its sockets nor its schedule, as when skewer is suspended.
    #[serde(default)]
    pub longest_pause_us: Option<f64>,
}

impl Generator {
    /// The share of the time in which a worker was working, or waiting for a core to work on.
    pub(crate) fn cpu_demand(&self) -> f64 {
        self.busy + self.cpu_wait.unwrap_or(0.0)
    }
}
