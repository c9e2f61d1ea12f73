//! Sending a trace.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use super::guard::{TraceGuard, connect_checked, discover};
use super::measure::{TraceOutcome, measure};
use super::trace_counters::Counters;
use super::trace_dispatcher::{DispatchOptions, DispatchStats, TraceDispatcher};
use crate::engine::{Control, Event, Pacing, Replay, TraceBatch, Work};
use crate::error::{Error, Result, failed, require};
use crate::result::{Concern, RunResult, TraceInfo, Warning};
use crate::target::Deployment;
use crate::trace::{Format, TraceFile, TraceReader};
use crate::workload::{Dist, OnOutage, Plan, Stream, Workload, hash};

/// A file up to this size is read through before any load is sent.
const LARGEST_CHECKED_BYTES: u64 = 16 << 20;
/// Of a larger one, this many records are.
const CHECKED_RECORDS: u64 = 100_000;

/// A trace that lasts this share of the duration asked for is long enough.
const NEARLY_WHOLE: f64 = 0.99;

/// How to send a trace. The default keeps its keys and its timing.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct ReplayOptions {
    /// A multiple of the trace's own speed; infinity is a closed loop at full speed.
    pub speed: Option<f64>,
    /// Whether to write each of the trace's keys first.
    pub populate: bool,
    /// Put before each key that does not start with it already.
    pub prefix: String,
    /// Whether to start the trace again whenever it ends, until the workload's duration or count of requests is reached.
    pub loops: bool,
    /// Whether a Redis's other data commands, such as HSET, are sent as they are. Otherwise they are left out.
    pub all_commands: bool,
}

impl ReplayOptions {
    /// The pipeline at full speed, if the workload has none.
    pub const DEFAULT_PIPELINE: u64 = crate::engine::REPLAY_PIPELINE;
}

/// What the thread that reads the trace says when it ends.
struct ReaderReport {
    stats: DispatchStats,
    warnings: Vec<Warning>,
    outcome: Result<()>,
    /// Why the guard ended it, if it did.
    refusal: Option<Error>,
    /// How many keys the guard looked up meanwhile.
    lookups: u64,
}

/// Looks for bad records before any load is sent, notes the counters, and says whether the times ever advance.
fn check(file: &TraceFile, stored_bytes: u64, counters: &mut Counters) -> Result<bool> {
    let mut reader = TraceReader::open(file)?;
    let mut has_time_passed = false;
    for _ in 0..if stored_bytes <= LARGEST_CHECKED_BYTES { u64::MAX } else { CHECKED_RECORDS } {
        let Some(record) = reader.next_record()? else {
            counters.note_end_of_trace();
            return Ok(has_time_passed);
        };
        counters.note(record.op, hash::of_bytes(record.key));
        has_time_passed = record.time_ns > 0;
    }
    Ok(has_time_passed || reader.has_times_in_seconds())
}

/// Opening reads the first records, for which a pipe may keep us waiting.
fn open_unless_stopped(file: &TraceFile, control: &Control<'_>) -> Result<TraceReader> {
    let (done, opened) = channel();
    let file = file.clone();
    spawn_reader(move || drop(done.send(TraceReader::open(&file))))?;
    while !control.is_stopped() {
        match opened.recv_timeout(Duration::from_millis(50)) {
            Ok(outcome) => return outcome,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => break,
        }
    }
    Err(Error::Interrupted)
}

fn spawn_reader(read: impl FnOnce() + Send + 'static) -> Result<()> {
    let spawned = std::thread::Builder::new().name("trace".into()).spawn(read);
    spawned.map(drop).map_err(|why| failed!("cannot start the trace's reader: {why}"))
}

/// Starts reading the trace for a stage. `guard` is for a pipe, which could not be checked beforehand.
fn start_reading(
    mut reader: TraceReader,
    options: DispatchOptions,
    workers: usize,
    mut guard: Option<TraceGuard>,
) -> Result<(Work, Receiver<ReaderReport>)> {
    let (replay, senders) = Replay::new(options.pacing, workers);
    let (done, report) = channel();
    spawn_reader(move || {
        let mut refusal = None;
        let mut dispatcher = TraceDispatcher::new(options, workers, |batches: Vec<TraceBatch>| {
            refusal = guard.as_mut().and_then(|guard| guard.check_round(&batches).err());
            let mut batches = senders.iter().zip(batches).filter(|(_, batch)| !batch.is_empty());
            refusal.is_none() && batches.all(|(sender, batch)| sender.send(batch).is_ok())
        });
        let outcome = dispatcher.dispatch(&mut reader);
        let stats = dispatcher.stats;
        drop(senders);
        let lookups = guard.as_ref().map_or(0, TraceGuard::lookups);
        let _ = done.send(ReaderReport { stats, warnings: reader.warnings(), outcome, refusal, lookups });
    })?;
    Ok((Work::Replay(Arc::new(replay)), report))
}

impl ReaderReport {
    fn into_outcome(self, pacing: Pacing, workload: &Workload, elapsed: Duration) -> TraceOutcome {
        let Self { stats, mut warnings, outcome, refusal, lookups } = self;
        let sent_for = if pacing == Pacing::OnTime { Duration::from_nanos(stats.last_due_ns) } else { elapsed };
        let is_short = workload.requests.is_some_and(|wanted| stats.records < wanted.0)
            || workload.duration.is_some_and(|wanted| sent_for.div_duration_f64(wanted.0) < NEARLY_WHOLE);
        if stats.has_run_out && is_short {
            warnings.push(Concern::TraceEnded { records: stats.records }.into());
        }
        if lookups > 0 {
            warnings.push(Concern::KeysLookedUp { keys: lookups }.into());
        }
        if stats.mapped_keys > 0 {
            warnings.push(Concern::KeysMapped { requests: stats.mapped_keys }.into());
        }
        if stats.diverted_deletes > 0 {
            warnings.push(Concern::DeletesDiverted { deletes: stats.diverted_deletes }.into());
        }
        if refusal.is_none() && outcome.is_err() {
            warnings.push(Concern::BadTrace.into());
        }
        TraceOutcome {
            warnings,
            failure: refusal.or(outcome.err()).map(|error| error.to_string()),
            last_due_ns: (pacing == Pacing::OnTime).then_some(stats.last_due_ns),
        }
    }
}

/// Sends a trace, keeping each key's requests in order, in memory that does not depend on its length.
///
/// `workload` gives the connections, limits and cache-aside options. If it has a rate, that replaces the trace's
/// timing. Without a duration or a request count, the whole trace is sent.
///
/// # Errors
/// As [`run`](super::run). A bad record beyond those checked beforehand ends the replay with a failure and the
/// warning `bad_trace`.
pub fn replay(
    file: &TraceFile,
    options: &ReplayOptions,
    deployment: &Deployment,
    workload: &Workload,
    control: &mut Control<'_>,
) -> Result<RunResult> {
    require!(options.speed.is_none_or(|speed| speed >= 1e-6), "--speed must be above 0, or max");
    require!(
        options.speed.is_none() || !workload.is_open_loop(),
        "--speed and --rate both set the pace; give one of them"
    );
    require!(!workload.verify, "a trace does not say what a key must hold; drop --verify");
    require!(
        workload.shard.as_ref().is_none_or(|shard| !shard.replicated),
        "shards of a replay must own their keys, to keep each key's order; drop --replicated"
    );
    // Keys in a fixed order make a shard keep the whole schedule and own its keys by hash, as a trace needs.
    let plan = Plan::new(&Workload {
        populate: options.populate,
        dist: Dist::Sequential,
        walk: None,
        // The trace has the keys, and says what is stored.
        key_format: None,
        first_id: None,
        key_file: None,
        existing_keys: None,
        value_file: None,
        populate_with: Vec::new(),
        spaces: Vec::new(),
        classes: Vec::new(),
        scale: None,
        size_by: Default::default(),
        per_connection: false,
        dist_of: Default::default(),
        same_keys: false,
        connection_rate: None,
        ..workload.clone()
    })?;
    let file = &TraceFile { keeps_commands: options.all_commands, ..file.clone() };
    let stored_bytes = file.stored_bytes();
    require!(
        !options.loops || stored_bytes.is_some(),
        "--loop reads the trace again, so it needs a file and not a pipe"
    );
    require!(
        !options.loops || workload.requests.is_some() || workload.duration.is_some(),
        "--loop would never end; add --requests or --duration"
    );
    require!(
        !options.populate || stored_bytes.is_some(),
        "--populate reads the trace twice, so it needs a file and not a pipe"
    );
    // Only populating and fills store a value for a record that need not have a size.
    let needs_sizes = stored_bytes.is_some() && (options.populate || workload.fill_on_miss);
    let file = &if needs_sizes { file.with_stated_sizes(|| control.is_stopped())? } else { file.clone() };
    let reader = open_unless_stopped(&TraceFile { loops: options.loops, ..file.clone() }, control)?;
    require!(
        !options.all_commands || matches!(reader.format(), Format::Monitor | Format::Commands),
        "--all-commands needs whole commands, as MONITOR shows them, and this trace is in the format {}; drop it",
        reader.format()
    );
    let mut counters = Counters::default();
    let has_times = stored_bytes.map_or(Ok(true), |bytes| check(file, bytes, &mut counters))? && reader.has_times();
    let speed = options.speed.unwrap_or(if has_times { 1.0 } else { f64::INFINITY });
    require!(has_times || speed.is_infinite(), "the trace has no timing to speed up; drop --speed, or give --rate");
    let pacing = if speed.is_finite() || plan.is_open_loop() { Pacing::OnTime } else { Pacing::FullSpeed };
    let trace = TraceInfo {
        path: file.path.display().to_string(),
        format: reader.format().to_string(),
        speed: (speed.is_finite() && !plan.is_open_loop()).then_some(speed),
    };

    let (mut session, mut plan) = discover(deployment, &plan, control)?;
    if options.all_commands {
        require!(session.is_redis(), "--all-commands sends Redis's commands; drop it for memcached");
        plan = Arc::new(plan.with_traced_commands());
    }
    let (dispatch, pipe_guard) = connect_checked(&mut session, deployment, &plan, control, |session, control| {
        let mut dispatch = DispatchOptions {
            pacing,
            speed,
            schedule: plan.is_open_loop().then(|| Stream::measured(&plan)),
            most_requests: workload.requests.map_or(u64::MAX, |requests| requests.0),
            prefix: options.prefix.clone().into(),
            plan: Arc::clone(&plan),
            is_memcached: !session.is_redis(),
            guards_deletes: false,
            counters,
        };
        let guard = TraceGuard::new(session, deployment, &dispatch)?;
        require!(
            workload.on_outage != OnOutage::Eject || !options.prefix.is_empty() || !guard.protects_keys(),
            "after an ejection the trace's keys go to other servers, where they could overwrite keys that skewer did not \
             write; add --prefix sk:, or give --allow-data-loss"
        );
        dispatch.guards_deletes = options.prefix.is_empty() && !options.populate && guard.protects_keys();
        if stored_bytes.is_some() {
            return guard.check_file(file, &dispatch, session, control).map(|()| (dispatch, None));
        }
        guard.watch_pipe(session)?;
        Ok((dispatch, Some(guard).filter(TraceGuard::protects_keys)))
    })?;
    let mut populate = None;
    if options.populate {
        control.emit(Event::Status("populating from the trace"));
        let populating = DispatchOptions { pacing: Pacing::Populating, ..dispatch.clone() };
        let (work, report) = start_reading(TraceReader::open(file)?, populating, session.workers(), None)?;
        populate = Some(session.sweep(&plan, work, control)?);
        report.recv().map_err(|_| Error::Interrupted)?.outcome?;
    }
    session.await_replicas(control)?;
    let (work, report) = start_reading(reader, dispatch, session.workers(), pipe_guard)?;
    // The reader may be stuck on a pipe that has nothing more to give.
    let started = Instant::now();
    let outcome = || {
        let elapsed = started.elapsed();
        report.recv_timeout(Duration::from_secs(1)).ok().map(|report| report.into_outcome(pacing, workload, elapsed))
    };
    measure(&mut session, &plan, work, populate, Some(trace), control, outcome)
}
