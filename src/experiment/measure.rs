//! Runs a measured stage, and builds its result from the engine's measurements.

use std::sync::Arc;

use crate::engine::{Control, Event, Measurements, Session, Setup, Work, seconds};
use crate::error::Result;
use crate::result::{
    Concern, Generator, Latency, Layout, PhaseResult, Planned, RunResult, SCHEMA, ServerResult, ShardInfo, Sweep,
    Tally, TraceInfo, Warning,
};
use crate::workload::Plan;

/// What only the reader of a replayed trace knows, once the replay is over.
pub(super) struct TraceOutcome {
    pub warnings: Vec<Warning>,
    /// Why it ended the replay, if it did.
    pub failure: Option<String>,
    /// When its last request was due, if the replay kept to a schedule.
    pub last_due_ns: Option<u64>,
}

/// A stage that sends a workload's requests.
pub(super) fn measure_workload(
    session: &mut Session,
    plan: &Arc<Plan>,
    populated: Option<Sweep>,
    control: &mut Control<'_>,
) -> Result<RunResult> {
    measure(session, plan, Work::Measure, populated, None, control, || None)
}

/// `trace_outcome` is called when the stage is over.
pub(super) fn measure(
    session: &mut Session,
    plan: &Arc<Plan>,
    work: Work,
    populated: Option<Sweep>,
    trace: Option<TraceInfo>,
    control: &mut Control<'_>,
    trace_outcome: impl FnOnce() -> Option<TraceOutcome>,
) -> Result<RunResult> {
    let setup = session.set_up(plan, work, control)?;
    let initial_result = initial_result(&setup, populated, trace, &session.warnings());
    control.emit(Event::Measuring(&initial_result));
    let measurements = session.measure(&setup, control)?;
    let result = build_result(initial_result, &setup, measurements, trace_outcome());
    control.emit(Event::Measured(&result));
    Ok(result)
}

/// What views can show before there are figures: the settings, the targets and the warnings so far.
fn initial_result(
    setup: &Setup,
    populated: Option<Sweep>,
    trace: Option<TraceInfo>,
    warnings: &[Warning],
) -> RunResult {
    let stage = &setup.stage;
    let plan = &stage.plan;
    let started_late = setup.missed_start_by.map(|late| Concern::StartedLate { late_s: late.as_secs_f64() }.into());
    RunResult {
        schema: SCHEMA,
        skewer_version: env!("CARGO_PKG_VERSION").into(),
        started_unix_s: setup.started_unix.as_secs_f64(),
        shard: plan.shard.as_ref().map(|shard| ShardInfo::of(shard, trace.is_some())),
        target: setup.target.clone(),
        settings: plan.workload.clone(),
        seed: plan.seed,
        skew: plan.skew().filter(|_| trace.is_none()),
        planned: Planned {
            duration_s: stage.duration_ns().map(seconds),
            requests: stage.requests().filter(|_| plan.filtering_shard().is_none()),
        },
        target_rate: plan.mean_rate(stage.duration_ns().unwrap_or(1)).filter(|_| stage.is_open_loop),
        servers: setup.servers.clone(),
        keys_before: setup.keys_before,
        generator: Generator {
            threads: stage.workers,
            connections: plan.workload.connections.0,
            pipeline: stage.pipeline as u64,
            ..Generator::default()
        },
        warnings: warnings.iter().cloned().chain(started_late).collect(),
        populate: populated,
        trace,
        ..RunResult::default()
    }
}

fn build_result(
    initial_result: RunResult,
    setup: &Setup,
    measured: Measurements,
    trace_outcome: Option<TraceOutcome>,
) -> RunResult {
    let plan = &setup.stage.plan;
    let workload = &plan.workload;
    let counts = &measured.counts;
    let elapsed_s = seconds(measured.elapsed_ns);
    let servers = server_results(&measured);

    let mut target = initial_result.target.clone();
    target.servers = servers.iter().filter(|server| !server.retired).count();
    if measured.is_cluster {
        // A node that allows neither CLUSTER SLOTS nor INFO gives itself away only by redirecting.
        target.layout = Layout::Cluster;
    }

    let mut warnings = Vec::new();
    warnings.extend(setup.has_builtin_server.then(|| Concern::BuiltinServer.into()));
    warnings.extend(initial_result.warnings.iter().cloned());
    if plan.outgrows_key_size() && initial_result.trace.is_none() {
        warnings.push(Concern::KeySizeRaised.into());
    }
    warnings.extend(trace_outcome.iter().flat_map(|trace| trace.warnings.iter().cloned()));

    let mut result = RunResult {
        target,
        elapsed_s,
        schedule_s: setup.stage.is_open_loop.then(|| seconds(schedule_ns(&measured))),
        target_rate: target_rate(setup, &measured, trace_outcome.as_ref()),
        traffic: counts.total().traffic(elapsed_s),
        service_us: Latency::of(&counts.service),
        send_lag_us: Latency::of(&counts.send_lag),
        application_us: workload.fill_on_miss.then(|| Latency::of(&counts.application)),
        connect_us: (!counts.connect.is_empty()).then(|| Latency::of(&counts.connect)),
        handshake_us: (!counts.handshake.is_empty()).then(|| Latency::of(&counts.handshake)),
        ops: counts.op_results(elapsed_s),
        phases: phase_results(plan, &measured),
        errors: measured.counts.errors,
        verify: workload.verify.then_some(measured.counts.verification),
        server: measured.server_total,
        servers,
        generator: Generator {
            cpu_s: seconds(measured.cpu_ns),
            busy: measured.busy,
            cpu_wait: measured.cpu_demand.map(|demand| (demand - measured.busy).max(0.0)),
            stolen: measured.stolen,
            longest_pause_us: Some(measured.longest_pause_ns as f64 / 1e3),
            ..initial_result.generator
        },
        intervals: measured.intervals,
        incidents: measured.incidents,
        warnings,
        interrupted: measured.is_interrupted,
        failure: trace_outcome.and_then(|trace| trace.failure).or(measured.failure.map(|failure| failure.to_string())),
        ..initial_result
    };
    result.diagnose();
    result
}

/// How long the schedule of an open loop lasted. That is `offered_ns`, unless its requests ran out.
fn schedule_ns(measured: &Measurements) -> u64 {
    if !measured.ran_out_of_requests {
        return measured.offered_ns;
    }
    // It ended one mean gap after its last request was due, however late that was sent.
    let last_due_ns = measured.counts.last_due_ns;
    let gaps = measured.counts.total().requests.scheduled.saturating_sub(1).max(1);
    last_due_ns + last_due_ns / gaps
}

/// The mean rate at which requests were due, in an open loop.
fn target_rate(setup: &Setup, measured: &Measurements, trace: Option<&TraceOutcome>) -> Option<f64> {
    let plan = &setup.stage.plan;
    let scheduled = measured.counts.total().requests.scheduled as f64;
    if let Some(trace) = trace {
        let span_ns = trace.last_due_ns?.min(measured.elapsed_ns);
        return (span_ns > 0).then(|| scheduled / seconds(span_ns));
    }
    let planned_rate = plan.mean_rate(measured.offered_ns).filter(|_| setup.stage.is_open_loop)?;
    // A shard that keeps only the requests for its own keys knows its rate only afterwards.
    Some(if plan.filtering_shard().is_some() { scheduled / seconds(measured.offered_ns.max(1)) } else { planned_rate })
}

fn phase_results(plan: &Plan, measured: &Measurements) -> Vec<PhaseResult> {
    let nothing = Tally::default();
    let workload = &plan.workload;
    let mut results = Vec::new();
    for (index, covered_ns) in workload.phase_coverage_ns(measured.offered_ns).enumerate() {
        let duration_s = seconds(covered_ns);
        let traffic = measured.counts.phases.get(index).unwrap_or(&nothing).traffic(duration_s);
        results.push(PhaseResult { name: workload.phases[index].name.clone(), duration_s, traffic });
    }
    results
}

/// Joins what each server said about itself with what the workers counted for it.
fn server_results(measured: &Measurements) -> Vec<ServerResult> {
    let nothing = Default::default();
    let join = |(index, described): (usize, &ServerResult)| {
        let counted = measured.counts.servers.get(index).unwrap_or(&nothing);
        ServerResult {
            traffic: counted.tally.traffic(seconds(measured.elapsed_ns)),
            moved: counted.moved,
            asked: counted.asked,
            retried: counted.retried,
            disconnects: counted.disconnects,
            idle_closes: counted.idle_closes,
            port_failures: counted.port_failures,
            down_s: seconds(counted.down_ns),
            passed_over: counted.passed_over,
            ..described.clone()
        }
    };
    measured.servers.iter().enumerate().map(join).collect()
}
