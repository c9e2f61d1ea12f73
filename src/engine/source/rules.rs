//! How each kind of source wants its requests sent. The request loop reads these rules, and never asks for the kind.

use crate::engine::stage::{Stage, Work};
use crate::workload::OnOutage;

/// A scheduled request that was due just before the end is still sent this long after it.
const LATE_SEND_NS: u64 = 100_000_000;
/// How many keys may wait for one server while others are served.
const MOST_WAITING_OPEN_LOOP: usize = 32_768;
const MOST_WAITING_CLOSED_LOOP: usize = 1024;

/// When a request is due, which is where its latency starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Due {
    /// At its time in the schedule, whether or not it can be sent then.
    OnSchedule,
    /// When it is sent.
    WhenSent,
}

/// Which of its server's connections a request takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ConnectionChoice {
    /// The same one until its pipeline is full, so that one write carries many requests.
    FillEach,
    /// Each idle one in turn, as independent clients would. If none is idle, each in turn.
    Rotate,
    /// Always the same one for a key, which keeps that key's requests in order.
    ByKey,
    /// That of the client whose request it is.
    ByClient,
}

/// Whether a server's full queue gives up its oldest requests as unsent. That keeps the server from slowing the
/// others. If it does not, it holds back all new requests, which keeps the mix of keys exact.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum DropWhenFull {
    Always,
    IfServerIsSlow,
    Never,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct SendRules {
    pub due: Due,
    pub connection_choice: ConnectionChoice,
    /// The length of a full queue, in requests.
    pub most_waiting: usize,
    pub drop_when_full: DropWhenFull,
    /// How long after the end of a timed stage a request that was due before it is still sent.
    pub late_send_ns: u64,
    /// Whether a timed stage ends early when the source has no more.
    pub ends_with_source: bool,
    /// Whether the first request that fails ends the stage, because every key must be reached.
    pub must_all_succeed: bool,
    pub on_outage: OnOutage,
    /// After this many, a connection is replaced.
    pub requests_per_connection: u64,
    pub has_whole_batches: bool,
    pub verifies: bool,
    pub fills_misses: bool,
}

impl SendRules {
    pub(crate) fn of(stage: &Stage) -> Self {
        let workload = &stage.plan.workload;
        let is_open_loop = stage.is_open_loop;
        let is_trace = matches!(stage.work, Work::Replay(_));
        let is_sweep = stage.work.is_sweep();
        let is_timed = stage.duration_ns().is_some();
        let most_waiting_keys = if is_open_loop { MOST_WAITING_OPEN_LOOP } else { MOST_WAITING_CLOSED_LOOP };
        Self {
            due: if is_open_loop { Due::OnSchedule } else { Due::WhenSent },
            connection_choice: if is_trace {
                ConnectionChoice::ByKey
            } else if stage.clients().is_some() {
                ConnectionChoice::ByClient
            } else if is_open_loop || (stage.limiter.is_some() && !workload.whole_batches) {
                ConnectionChoice::Rotate
            } else {
                ConnectionChoice::FillEach
            },
            most_waiting: (most_waiting_keys / stage.keys_per_request).max(16),
            // With --requests, every one is to be sent, unless a slow server would make an open loop late for the others.
            drop_when_full: if is_timed && is_open_loop {
                DropWhenFull::Always
            } else if is_timed || is_open_loop {
                DropWhenFull::IfServerIsSlow
            } else {
                DropWhenFull::Never
            },
            late_send_ns: if is_open_loop { LATE_SEND_NS.min(stage.timeout_ns / 2) } else { 0 },
            ends_with_source: is_trace,
            must_all_succeed: is_sweep,
            on_outage: if is_sweep { OnOutage::Wait } else { workload.on_outage },
            requests_per_connection: workload.reconnect_every.filter(|_| !is_sweep).map_or(u64::MAX, |count| count.0),
            has_whole_batches: workload.whole_batches && !is_sweep && !is_open_loop,
            verifies: workload.verify && !is_sweep,
            fills_misses: workload.fill_on_miss && !is_sweep,
        }
    }
}
