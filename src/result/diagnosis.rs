//! What follows from a run's figures: its imbalance, its warnings, and whether it failed.
//!
//! It reads nothing but the result, so that merged shards are judged as one run is.

use strum::IntoEnumIterator;

use super::causes::{explain, may_have_lost_keys};
use super::document::{ErrorKind, RunResult, Verification};
use super::incident::{Incident, IncidentCause};
use super::server::ServerResult;
use super::traffic::ratio;
use super::warning::{ByServer, Code, Concern, CountPair, FewSamples, MissCause, RateLimit, Warning};
use crate::operation::{Effect, Op};
use crate::workload::{OnOutage, lookalikes};

/// A busy machine makes shorter pauses all the time, and `send_lag` and `cpu_stolen` speak of those.
const LEAST_PAUSE_US: f64 = 250_000.0;

type Check = fn(&RunResult) -> Option<Concern>;

/// The check that finds this warning in a run's figures. There is none for a warning that is raised where it happens.
fn check_for(code: Code) -> Option<Check> {
    Some(match code {
        Code::MissingShards => missing_shards,
        Code::ShardsUneven => shards_uneven,
        Code::ClosedLoopShard => closed_loop_shard,
        Code::CommandSentLiterally => command_sent_literally,
        Code::OptionUnused => option_unused,
        Code::Outage => outage,
        Code::Failover => failover,
        Code::Stall => stall,
        Code::LocalPortsExhausted => local_ports_exhausted,
        Code::ConnectionsMissing => connections_missing,
        Code::SlowServer => slow_server,
        Code::Unanswered => unanswered,
        Code::ErrorReplies => error_replies,
        Code::RateNotReached => rate_not_reached,
        Code::NothingSent => nothing_sent,
        Code::GeneratorSaturated => generator_saturated,
        Code::GeneratorPaused => generator_paused,
        Code::CpuStolen => cpu_stolen,
        Code::SendLag => send_lag,
        Code::UnexpectedMisses => unexpected_misses,
        Code::ReadsFromPrimaries => reads_from_primaries,
        Code::ServerCountsDiffer => server_counts_differ,
        Code::StatisticsUnavailable => statistics_unavailable,
        Code::StatisticsPartial => statistics_partial,
        Code::FewSamples => few_samples,
        Code::KeySizeRaised
        | Code::WrongType
        | Code::KeysSpared
        | Code::KeysMisplaced
        | Code::StartedLate
        | Code::RepeatsShareCache
        | Code::PredictionMissed
        | Code::AlreadyEvicting
        | Code::KeysUnchecked
        | Code::BuiltinServer
        | Code::KeysLeftBehind
        | Code::BadTrace
        | Code::KeysMapped
        | Code::KeysLookedUp
        | Code::DeletesDiverted
        | Code::TraceTitle
        | Code::TraceColumns
        | Code::TraceCommands
        | Code::TraceWrites
        | Code::TraceTtls
        | Code::TraceSizes
        | Code::TraceTimes
        | Code::DuplicateShard
        | Code::MismatchedShard
        | Code::ShardsApart
        | Code::ModelDoesNotHold
        | Code::LengthUnused
        | Code::RateAssumed
        | Code::WarmupTooShort
        | Code::BeyondMemoryLimit
        | Code::KeysSampled
        | Code::TraceEnded
        | Code::TraceDatabases
        | Code::TraceLinesLost
        | Code::TraceWholeLines
        | Code::NewKeysStored
        | Code::PoorFit
        | Code::CostsAssumed
        | Code::EvictionAssumed
        | Code::KeysLeftOut
        | Code::NotSimulated
        | Code::PagesMoving
        | Code::WorkloadsDiffer
        | Code::SingleRun
        | Code::IncompleteRun
        | Code::DisturbedRun => return None,
    })
}

impl RunResult {
    /// Whether skewer, rather than the server, may have been the limit.
    pub fn is_generator_bound(&self) -> bool {
        self.generator.cpu_demand() > 0.9
    }

    /// Whether a pause of skewer's own makes up most of the longest wait.
    pub(crate) fn is_delayed_by_pause(&self) -> bool {
        let longest_wait_us = self.traffic.latency_us.max.unwrap_or(0.0);
        self.generator.longest_pause_us >= Some(LEAST_PAUSE_US.max(longest_wait_us / 2.0))
    }

    /// Fills in what follows from the measured figures. It may be called again after they change: the warnings that
    /// have a check are worked out afresh, and the others are kept.
    pub(crate) fn diagnose(&mut self) {
        let in_use = self.servers.iter().filter(|server| !server.retired);
        let loads: Vec<u64> = in_use.map(|server| server.traffic.requests.scheduled).collect();
        let busiest = loads.iter().max().unwrap_or(&0);
        self.imbalance = ratio(busiest * loads.len() as u64, loads.iter().sum()).filter(|_| loads.len() > 1);

        Incident::assess_all(&mut self.incidents, &self.intervals);

        let concerns: Vec<Concern> = Code::iter().filter_map(check_for).filter_map(|check| check(self)).collect();
        let found = explain(&concerns, self).into_iter();
        let has_check = |warning: &Warning| Code::iter().any(|code| warning.is(code) && check_for(code).is_some());
        let kept = self.warnings.iter().filter(|warning| !has_check(warning));
        self.warnings = found.chain(kept.cloned()).collect();
        self.failure = self.failure.take().or_else(|| failure_in_figures(self));
    }
}

fn failure_in_figures(result: &RunResult) -> Option<String> {
    if let Some(Verification { corrupt: corrupt @ 1.., corrupt_keys, .. }) = &result.verify {
        return Some(format!(
            "{corrupt} values read were corrupt, such as {}; check that the data set's options are those that \
             populated the server",
            corrupt_keys.join(", ")
        ));
    }
    let requests = result.traffic.requests;
    (requests.ok == 0 && requests.scheduled > 0 && !result.interrupted).then(|| match result.errors.values().next() {
        Some(ErrorKind { example, .. }) => format!("no request succeeded; the server answered \"{example}\""),
        None => "no request succeeded; check the server, or raise --timeout".into(),
    })
}

/// What `find` gives for each server, or `None` if it gives nothing for any.
fn by_server<T>(result: &RunResult, find: impl Fn(&ServerResult) -> Option<T>) -> Option<ByServer<T>> {
    let found: ByServer<T> =
        result.servers.iter().filter_map(|server| Some((server.address.clone(), find(server)?))).collect();
    (!found.is_empty()).then_some(found)
}

fn is_timed_closed_loop(result: &RunResult) -> bool {
    result.target_rate.is_none() && result.settings.requests.is_none() && result.trace.is_none()
}

fn missing_shards(result: &RunResult) -> Option<Concern> {
    let missing = &result.merged.as_ref()?.missing;
    (!missing.is_empty()).then(|| Concern::MissingShards(missing.clone()))
}

fn shards_uneven(result: &RunResult) -> Option<Concern> {
    let share = result.merged.as_ref()?.distribution_error?;
    (share >= 0.005 && is_timed_closed_loop(result)).then_some(Concern::ShardsUneven { share })
}

fn closed_loop_shard(result: &RunResult) -> Option<Concern> {
    (!result.shard.as_ref()?.replicated && is_timed_closed_loop(result)).then_some(Concern::ClosedLoopShard)
}

fn command_sent_literally(result: &RunResult) -> Option<Concern> {
    let mut found = Vec::new();
    for lookalike in result.settings.templates().flat_map(lookalikes) {
        if !found.contains(&lookalike) {
            found.push(lookalike);
        }
    }
    (!found.is_empty() && !result.settings.unchecked_commands).then_some(Concern::CommandSentLiterally(found))
}

/// Options that only built-in operations heed, in a mix of nothing but the user's commands.
fn option_unused(result: &RunResult) -> Option<Concern> {
    let settings = &result.settings;
    let was_sent =
        |test: fn(Effect) -> bool| result.ops_where(|own| test(own.effect)).any(|op| op.traffic.requests.scheduled > 0);
    let verify = settings.verify && !was_sent(Effect::counts_as_read);
    let stores = settings.populate || settings.fill_on_miss || was_sent(|effect| effect != Effect::Read);
    let has_own_ttls = settings.has_populate_with();
    let ttl = settings.ttl.is_some() && !stores && !has_own_ttls;
    (!settings.commands.is_empty() && (verify || ttl)).then_some(Concern::OptionUnused { verify, ttl })
}

fn incidents_where(result: &RunResult, test: impl Fn(&Incident) -> bool) -> Vec<Incident> {
    result.incidents.iter().filter(|incident| test(incident)).cloned().collect()
}

fn outage(result: &RunResult) -> Option<Concern> {
    let incidents = incidents_where(result, Incident::has_outage);
    // Connections that went down while their server stayed up.
    let lost_connections = by_server(result, |server| {
        let is_in_incident = result
            .incidents
            .iter()
            .any(|incident| incident.server == server.address && incident.cause != IncidentCause::Stall);
        Some(server.disconnects - server.idle_closes.min(server.disconnects))
            .filter(|lost| *lost > 0 && !is_in_incident)
    });
    (!incidents.is_empty() || lost_connections.is_some()).then(|| Concern::Outage {
        incidents,
        lost_connections: lost_connections.unwrap_or_default(),
        is_closed_loop: result.target_rate.is_none() && result.settings.on_outage == OnOutage::Wait,
    })
}

fn failover(result: &RunResult) -> Option<Concern> {
    let incidents =
        incidents_where(result, |incident| incident.cause == IncidentCause::Failover && !incident.has_outage());
    (!incidents.is_empty()).then_some(Concern::Failover(incidents))
}

fn stall(result: &RunResult) -> Option<Concern> {
    let incidents = incidents_where(result, |incident| incident.cause == IncidentCause::Stall);
    (!incidents.is_empty()).then_some(Concern::Stall { incidents, is_closed_loop: result.target_rate.is_none() })
}

fn local_ports_exhausted(result: &RunResult) -> Option<Concern> {
    let attempts = result.servers.iter().map(|server| server.port_failures).sum();
    (attempts > 0).then_some(Concern::LocalPortsExhausted { attempts })
}

fn connections_missing(result: &RunResult) -> Option<Concern> {
    by_server(result, |server| Some(server.connections_missing).filter(|missing| *missing > 0 && !server.retired))
        .map(Concern::ConnectionsMissing)
}

fn slow_server(result: &RunResult) -> Option<Concern> {
    let passed_over = by_server(result, |server| Some(server.passed_over).filter(|requests| *requests > 0))?;
    Some(Concern::SlowServer { passed_over })
}

fn unanswered(result: &RunResult) -> Option<Concern> {
    let requests = result.traffic.requests;
    let upkeep = result.ops_where(|operation| operation.is_upkeep()).map(|op| op.traffic.requests.unanswered()).sum();
    (requests.unanswered() + upkeep > 0).then_some(Concern::Unanswered {
        timeouts: requests.timeouts,
        lost: requests.lost,
        unsent: requests.unsent,
        upkeep,
    })
}

fn error_replies(result: &RunResult) -> Option<Concern> {
    let (kind, commonest) = result.errors.iter().max_by_key(|(_, errors)| errors.count)?;
    let total = result.errors.values().map(|errors| errors.count).sum();
    Some(Concern::ErrorReplies { total, commonest_kind: kind.clone(), example: commonest.example.clone() })
}

/// Whether requests waited far longer in skewer than at the server, although there was room to send them.
fn was_sent_late(result: &RunResult) -> bool {
    let had_room = result.generator.pipeline >= 16
        && result.servers.iter().all(|server| server.disconnects == server.idle_closes && server.passed_over == 0)
        && result.generator.pipeline * result.generator.connections > result.traffic.requests.scheduled;
    had_room && result.send_lag_us.max > result.service_us.p99.map(|service_us| 10.0 * service_us)
}

/// Whether the connections to some server can have spent most of the run being opened.
fn was_mostly_connecting(result: &RunResult) -> bool {
    let connect_us = result.connect_us.iter().map(|times| times.count as f64 * times.mean.unwrap_or(0.0)).sum::<f64>();
    connect_us / 1e6 > 0.4 * result.elapsed_s * result.generator.connections as f64
}

fn rate_not_reached(result: &RunResult) -> Option<Concern> {
    // With random gaps the schedule's own rate differs from the target, so the run is judged against the schedule.
    let due_per_s = result.scheduled_rate()?;
    let schedule_s = result.known_schedule_s()?;
    let requests = result.traffic.requests;
    let sent_per_s = (requests.scheduled - requests.unsent) as f64 / result.elapsed_s.max(schedule_s);
    let limit = match result.settings.max_rate {
        Some(ceiling) if ceiling.0 < due_per_s.max(result.target_rate?) * 1.01 => RateLimit::MaxRate,
        _ if result.is_generator_bound() => RateLimit::BusyWorker,
        _ if was_mostly_connecting(result) => RateLimit::Connecting,
        _ if result.is_delayed_by_pause() || was_sent_late(result) => RateLimit::LateMachine,
        _ => RateLimit::Server,
    };
    // In a short run, a few late replies make a large share.
    let tolerance = 0.01 + 5.0 / (requests.scheduled as f64).sqrt();
    let quickest_s = result.traffic.latency_us.min.unwrap_or(0.0) / 1e6;
    let late_s = result.elapsed_s - schedule_s - quickest_s;
    let fell_behind = late_s > 0.05 * schedule_s + 0.05 || late_s > (tolerance * schedule_s).max(0.05);
    (requests.scheduled > 0 && (fell_behind || requests.unsent * 100 > requests.scheduled))
        .then_some(Concern::RateNotReached { sent_per_s, due_per_s, limit })
}

fn nothing_sent(result: &RunResult) -> Option<Concern> {
    (result.traffic.requests.scheduled == 0 && !result.is_incomplete())
        .then_some(Concern::NothingSent { is_shard: result.shard.is_some() })
}

fn generator_saturated(result: &RunResult) -> Option<Concern> {
    (result.is_generator_bound() && result.traffic.requests.scheduled > 0).then_some(Concern::GeneratorSaturated {
        busy: result.generator.busy,
        cpu_wait: result.generator.cpu_wait.unwrap_or(0.0),
    })
}

fn generator_paused(result: &RunResult) -> Option<Concern> {
    let pause_us = result.generator.longest_pause_us?;
    (pause_us >= LEAST_PAUSE_US).then_some(Concern::GeneratorPaused { pause_us })
}

fn cpu_stolen(result: &RunResult) -> Option<Concern> {
    let share = result.generator.stolen?;
    (share > 0.1 && result.elapsed_s >= 1.0).then_some(Concern::CpuStolen { share })
}

fn send_lag(result: &RunResult) -> Option<Concern> {
    let lag_us = result.send_lag_us.p99?;
    let service_us = result.service_us.p99?;
    // Beside an incident, a lag of milliseconds says nothing new, and is not its doing.
    let least_lag_us = if result.incidents.is_empty() { 250.0 } else { 50_000.0 };
    (lag_us > service_us.max(least_lag_us) && rate_not_reached(result).is_none())
        .then_some(Concern::SendLag { lag_us, service_us })
}

fn unexpected_misses(result: &RunResult) -> Option<Concern> {
    if !result.settings.classes.is_empty() {
        // The gap model keeps bringing new keys.
        return None;
    }
    let misses = Some(result.traffic.misses).filter(|misses| *misses > 0)?;
    let has_only_missed =
        |name: &&String| result.ops.get(*name).is_some_and(|op| op.traffic.hits == 0 && op.traffic.misses > 0);
    if let Some(name) = result.settings.commands.keys().find(has_only_missed) {
        let cause = MissCause::CommandFoundNothing { name: name.clone() };
        return Some(Concern::UnexpectedMisses { misses: result.ops[name].traffic.misses, cause });
    }
    let cause = match &result.populate {
        None => cause_of_misses_without_populating(result)?,
        Some(_) if may_remove_keys(result) => return None,
        Some(populating) => match populating.evictions.unwrap_or(0) + result.server.evictions.unwrap_or(0) {
            0 if result.count_of(Op::Insert) > 0 => MissCause::InsertOvertaken,
            0 if result.count_of(Op::Retire) > 0 => MissCause::Retired,
            0 => MissCause::Unknown,
            evictions if result.incidents.iter().any(|incident| may_have_lost_keys(incident, result)) => {
                MissCause::EvictedOrLost { evictions }
            }
            evictions => MissCause::Evicted { evictions },
        },
    };
    Some(Concern::UnexpectedMisses { misses, cause })
}

/// Whether the workload itself can take away keys that it will ask for.
fn may_remove_keys(result: &RunResult) -> bool {
    let settings = &result.settings;
    let has_ttl = settings.ttl.is_some() || settings.spaces.iter().any(|space| space.ttl.is_some());
    let mut removals = result.ops_where(|operation| operation.effect == Effect::Remove && !operation.is_upkeep());
    result.trace.is_some() || has_ttl || removals.any(|op| op.count > 0) || !settings.commands.is_empty()
}

/// `None` where misses are to be expected, as in a run that starts from an empty cache or fills it.
fn cause_of_misses_without_populating(result: &RunResult) -> Option<MissCause> {
    let is_replay = result.trace.is_some();
    if result.settings.key_patterns().next().is_some() {
        return (!may_remove_keys(result)).then_some(MissCause::ListedKeysGone);
    }
    let has_stored = result.ops_where(|operation| operation.effect.may_create_key()).any(|op| op.count > 0);
    if result.traffic.hits == 0 && !has_stored {
        return Some(MissCause::NothingStored { is_replay });
    }
    if is_replay || result.settings.fill_on_miss || result.keys_before == Some(0) {
        return None;
    }
    match result.keys_before.zip(result.settings.key_count()) {
        Some((held, keys)) if held < keys => Some(MissCause::TooFewStored { held, keys }),
        _ => (!may_remove_keys(result)).then_some(MissCause::OtherKeysStored),
    }
}

fn reads_from_primaries(result: &RunResult) -> Option<Concern> {
    let read_from = result.target.read_from.clone()?;
    if result.incidents.iter().any(|incident| incident.cause == IncidentCause::Failover) {
        // The roles are known only for the end of the run.
        return None;
    }
    let primaries = result.servers.iter().filter(|server| !server.replica);
    let from_primaries = primaries.map(|server| server.traffic.hits + server.traffic.misses).sum();
    let keys_read = result.traffic.hits + result.traffic.misses;
    let is_unwanted = result.target.reads_only_from_replicas() || result.servers.iter().all(|server| !server.replica);
    (from_primaries > 0 && is_unwanted).then_some(Concern::ReadsFromPrimaries { read_from, from_primaries, keys_read })
}

fn server_counts_differ(result: &RunResult) -> Option<Concern> {
    let saw_each_once =
        |server: &ServerResult| !server.statistics_partial && server.moved + server.asked + server.retried == 0;
    let is_comparable = result.settings.templates().next().is_none()
        && result.shard.is_none()
        && result.merged.as_ref().is_none_or(|merged| merged.missing.is_empty())
        && result.ops.values().all(|op| op.traffic.requests.failed() == op.traffic.requests.unsent)
        && result.servers.iter().all(saw_each_once)
        && !result.warns_of(Code::KeysLookedUp)
        && !result.warns_of(Code::ShardsApart);
    // Replicas run the writes again.
    let has_replica = result.servers.iter().any(|server| server.replica);
    // Some servers and protocols count a touch as a read.
    let has_touches = result.count_of(Op::Touch) > 0;
    let differing = |name, ours, theirs: Option<u64>| {
        theirs.filter(|theirs| *theirs != ours).map(|theirs| CountPair { name, ours, theirs })
    };
    let pairs = [
        differing("hits", result.traffic.hits, result.server.hits.filter(|_| !has_touches)),
        differing("misses", result.traffic.misses, result.server.misses.filter(|_| !has_touches)),
        result.sets().and_then(|sets| differing("SETs", sets, result.server.sets.filter(|_| !has_replica))),
        differing("DELETEs", result.deletes(), result.server.deletes.filter(|_| !has_replica)),
    ];
    let pairs: Vec<CountPair> = pairs.into_iter().flatten().collect();
    (is_comparable && !pairs.is_empty()).then_some(Concern::ServerCountsDiffer(pairs))
}

fn statistics_unavailable(result: &RunResult) -> Option<Concern> {
    by_server(result, |server| server.statistics_unavailable.clone().filter(|_| !server.retired))
        .map(Concern::StatisticsUnavailable)
}

fn statistics_partial(result: &RunResult) -> Option<Concern> {
    by_server(result, |server| server.statistics_partial.then_some(())).map(Concern::StatisticsPartial)
}

fn few_samples(result: &RunResult) -> Option<Concern> {
    let samples = result.traffic.latency_us.count;
    let needs = [(20, "p50"), (100, "p90"), (1000, "p99"), (10_000, "p99.9")];
    let (needed, percentile) = needs.into_iter().find(|(needed, _)| (1..*needed).contains(&samples))?;
    Some(Concern::FewSamples(FewSamples::ForPercentile { samples, percentile, needed }))
}
