//! The one request loop, without I/O or a clock: the caller brings bytes and the time, and takes bytes away.

mod inspect;
mod job;
mod lane;
mod output;
mod receive;
mod send;
#[cfg(test)]
mod tests;
mod watch;

use std::collections::VecDeque;
use std::sync::Arc;

use super::ceiling::Allowance;
use super::feed::Feed;
use super::recorder::Recorder;
use super::stage::{Stage, Work};
use crate::protocol::Encoder;
use crate::target::{Routes, Topology};
use crate::workload::Positions;
use job::{Groups, Job};
use lane::{Connection, Lane};

/// A request that was due just before the end is still sent this long after it.
const LAST_CALL_NS: u64 = 100_000_000;

/// How often to look for more of a trace whose reader is behind.
const READER_POLL_NS: u64 = 200_000;

/// When the loop next has something to do, short of a socket becoming ready.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Wake {
    Now,
    /// A request is due then, so every microsecond counts.
    Sharp(u64),
    Around(u64),
}

pub(super) struct Core {
    stage: Arc<Stage>,
    feed: Feed,
    encoder: Encoder,
    allowance: Allowance,
    pub recorder: Recorder,

    topology: Arc<Topology>,
    routes: Arc<Routes>,
    routes_version: u64,
    /// Spreads reads over replicas.
    turn: usize,
    lanes: Vec<Lane>,
    /// Lane by lane, `connections_per_lane` each.
    connections: Vec<Connection>,
    connections_per_lane: usize,
    batch_bytes: usize,
    /// Connections with new output.
    dirty: Vec<usize>,

    groups: Groups,
    /// Fills that are sitting out the miss penalty, earliest first.
    fills: VecDeque<Job>,
    /// Jobs that a server asked to try again, each with when to do so, earliest first.
    retries: VecDeque<(u64, Job)>,
    /// Jobs that are waiting or in flight.
    jobs_alive: u64,
    fills_alive: u64,
    /// Scratch space for a key and for an argument of a custom command.
    key: Vec<u8>,
    argument: Vec<u8>,

    is_open_loop: bool,
    verifies: bool,
    fills_misses: bool,
    /// Whether each request goes to the next connection, rather than filling one pipeline after another.
    rotates: bool,
    /// Set while a full queue keeps new requests in the feed.
    is_held: bool,
    /// Set when dispatching stopped only to let replies be read.
    has_more: bool,
    last_call_ns: u64,
    deadline_ns: u64,
    /// When new requests stopped being taken.
    closed_ns: Option<u64>,
    ran_out_of_requests: bool,
    /// Whether an early stop has brought the deadline forward.
    is_cut_short: bool,
    last_tick_ns: u64,
    pace_window_start_ns: u64,
    pub failure: Option<String>,
}

impl Core {
    /// All connections start out down.
    pub(super) fn new(
        stage: &Arc<Stage>,
        worker: u64,
        topology: &Arc<Topology>,
        connections_per_lane: usize,
        encoder: Encoder,
    ) -> Self {
        let workload = &stage.plan.workload;
        let is_traffic = !stage.work.is_sweep();
        let after_end = |extra_ns: u64| stage.duration_ns().map_or(u64::MAX, |duration_ns| duration_ns + extra_ns);
        let mut core = Self {
            stage: Arc::clone(stage),
            feed: Feed::new(stage, worker),
            encoder,
            allowance: Allowance::default(),
            recorder: Recorder::new(!workload.phases.is_empty()),
            topology: Arc::clone(topology),
            routes: topology.routes().0,
            routes_version: u64::MAX,
            turn: 0,
            lanes: Vec::new(),
            connections: Vec::new(),
            connections_per_lane,
            batch_bytes: topology.server(0).batch_bytes(),
            dirty: Vec::new(),
            groups: Groups::default(),
            fills: VecDeque::new(),
            retries: VecDeque::new(),
            jobs_alive: 0,
            fills_alive: 0,
            key: Vec::new(),
            argument: Vec::new(),
            is_open_loop: stage.is_open_loop,
            verifies: workload.verify && is_traffic,
            fills_misses: workload.fill_on_miss && is_traffic,
            rotates: (stage.is_open_loop || stage.limiter.is_some()) && !matches!(stage.work, Work::Replay(_)),
            is_held: false,
            has_more: false,
            last_call_ns: after_end(if stage.is_open_loop { LAST_CALL_NS.min(stage.timeout_ns / 2) } else { 0 }),
            deadline_ns: after_end(stage.timeout_ns),
            closed_ns: None,
            ran_out_of_requests: false,
            is_cut_short: false,
            last_tick_ns: 0,
            pace_window_start_ns: 0,
            failure: None,
        };
        core.follow_topology(0);
        core
    }

    /// How many connections there should be. It grows when a cluster does.
    pub(super) fn connection_count(&self) -> usize {
        self.connections.len()
    }

    pub(super) fn set_unix_time(&mut self, unix_time_s: u64) {
        self.encoder.unix_time_s = unix_time_s;
    }

    pub(super) fn closed_ns(&self) -> Option<u64> {
        self.closed_ns
    }

    /// Whether it ended because there was nothing more to send, rather than by the clock or a stop.
    pub(super) fn ran_out_of_requests(&self) -> bool {
        self.ran_out_of_requests
    }

    pub(super) fn reached(&self) -> Positions {
        self.feed.reached()
    }

    pub(super) fn is_finished(&mut self, now_ns: u64) -> bool {
        if self.closed_ns.is_none() && self.jobs_alive == self.fills_alive && self.feed.is_exhausted() {
            // Fills that are still to come are no part of the time that the requests took.
            self.closed_ns = match self.stage.duration_ns() {
                Some(duration_ns) if now_ns >= duration_ns => Some(duration_ns),
                Some(_) if !self.feed.is_trace() => None,
                _ => Some(now_ns),
            };
            self.ran_out_of_requests = self.closed_ns.is_some() && self.closed_ns != self.stage.duration_ns();
        }
        self.closed_ns.is_some() && self.jobs_alive == 0
    }

    /// The servers that are needed, and have no connection or have not answered since they lost requests.
    pub(super) fn servers_down(&self) -> Vec<usize> {
        let is_down = |lane: &Lane| lane.is_in_use && (lane.connections_up == 0 || lane.failing_since_ns.is_some());
        (0..self.lanes.len()).filter(|lane| is_down(&self.lanes[*lane])).collect()
    }

    /// For each server, the connections that have long been down.
    pub(super) fn connections_missing(&self) -> Vec<u64> {
        let is_missing = |connection: &&Connection| connection.down_ns(self.last_tick_ns) > 1_000_000_000;
        self.connections
            .chunks(self.connections_per_lane)
            .map(|own| own.iter().filter(is_missing).count() as u64)
            .collect()
    }

    pub(super) fn next_wake(&mut self, now_ns: u64) -> Wake {
        if self.has_more {
            return Wake::Now;
        }
        let is_throttled = self.allowance.retry_ns > now_ns;
        let times = [
            self.fills.front().map(|fill| fill.request.due_ns),
            self.retries.front().map(|(retry_ns, _)| *retry_ns),
            Some(self.allowance.retry_ns),
            self.stage.duration_ns(),
            Some(self.last_call_ns),
        ];
        let around_ns =
            times.into_iter().flatten().filter(|time_ns| *time_ns > now_ns).fold(self.deadline_ns, u64::min);
        let can_take = self.closed_ns.is_none() && !is_throttled && self.can_take();
        match self.feed.peek().filter(|_| can_take) {
            None if can_take && self.feed.is_searching() => Wake::Now,
            Some(request) if request.due_ns <= now_ns => Wake::Now,
            Some(request) if request.due_ns <= around_ns.saturating_add(LAST_CALL_NS / 100) => {
                Wake::Sharp(request.due_ns.min(around_ns))
            }
            None if can_take && self.feed.is_trace() && !self.feed.is_exhausted() => {
                Wake::Around(around_ns.min(now_ns + READER_POLL_NS))
            }
            _ => Wake::Around(around_ns),
        }
    }

    fn address(&self, lane: usize) -> String {
        self.topology.server(lane).address.to_string()
    }

    /// Keeps `ready` exact after anything that may have changed a connection's room.
    #[inline]
    fn relist(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        if connection.has_room() == connection.is_listed {
            return;
        }
        connection.is_listed = !connection.is_listed;
        let ready = &mut self.lanes[connection.lane].ready;
        if connection.is_listed {
            ready.push_back(index);
        } else if ready.front() == Some(&index) {
            ready.pop_front();
        } else {
            ready.retain(|listed| *listed != index);
        }
    }
}
