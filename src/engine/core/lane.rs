//! A worker's view of one server: its connections, and the requests that wait for them.

use std::collections::VecDeque;

use super::inspect::Inspection;
use super::job::Job;
use super::output::Output;
use crate::protocol::Decoder;

/// Connecting for the first time is no outage.
const FIRST_CONNECT_GRACE_NS: u64 = 1_000_000_000;
/// A server that answers within this is never called slow.
const QUICK_ENOUGH_NS: u64 = 5_000_000;

pub(super) struct Connection {
    pub lane: usize,
    pub output: Output,
    pub in_flight: VecDeque<Job>,
    /// How many of the newest jobs have not been offered to the socket yet.
    pub unstamped: usize,
    pub decoder: Decoder,
    pub inspection: Inspection,
    /// The most jobs in flight; 0 while it is down or unused.
    pub depth: usize,
    /// It takes no new request while this much is waiting to be written.
    pub batch_bytes: usize,
    /// Whether it is in its lane's `ready`.
    pub is_listed: bool,
    pub is_write_blocked: bool,
    /// When the oldest job last got closer to its reply.
    pub progress_ns: u64,
    pub down_since_ns: Option<u64>,
}

impl Connection {
    pub(super) fn new(lane: usize, decoder: Decoder, now_ns: u64) -> Self {
        Self {
            lane,
            output: Output::default(),
            in_flight: VecDeque::new(),
            unstamped: 0,
            decoder,
            inspection: Inspection::default(),
            depth: 0,
            batch_bytes: 0,
            is_listed: false,
            is_write_blocked: false,
            progress_ns: 0,
            down_since_ns: Some(now_ns),
        }
    }

    #[inline]
    pub(super) fn has_room(&self) -> bool {
        self.in_flight.len() < self.depth
            && self.output.ready.len() < self.batch_bytes
            && !self.is_write_blocked
            && !self.output.has_large_value()
    }

    pub(super) fn down_ns(&self, now_ns: u64) -> u64 {
        self.down_since_ns.map_or(0, |since_ns| now_ns.saturating_sub(since_ns))
    }

    /// How long it has owed a reply without getting closer to it.
    pub(super) fn stalled_ns(&self, now_ns: u64) -> u64 {
        if self.in_flight.is_empty() { 0 } else { now_ns.saturating_sub(self.progress_ns) }
    }
}

pub(super) struct Lane {
    /// Exactly the connections that have room, least recently used first.
    pub ready: VecDeque<usize>,
    pub waiting: VecDeque<Job>,
    /// Jobs that go first, since a request that has begun depends on them.
    pub urgent: VecDeque<Job>,
    /// Whether any key is routed here.
    pub is_in_use: bool,
    pub connections_up: usize,
    /// Set while no connection is up.
    pub down_since_ns: Option<u64>,
    /// Since when it has lost requests and answered none.
    pub failing_since_ns: Option<u64>,
    pub pace: Pace,
}

impl Lane {
    pub(super) fn new(now_ns: u64) -> Self {
        Self {
            ready: VecDeque::new(),
            waiting: VecDeque::new(),
            urgent: VecDeque::new(),
            is_in_use: true,
            connections_up: 0,
            down_since_ns: Some(now_ns + FIRST_CONNECT_GRACE_NS),
            failing_since_ns: None,
            pace: Pace::default(),
        }
    }

    #[inline]
    pub(super) fn has_room(&self) -> bool {
        self.is_in_use && !self.ready.is_empty()
    }

    #[inline]
    pub(super) fn queued(&self) -> usize {
        self.waiting.len() + self.urgent.len()
    }

    pub(super) fn down_ns(&self, now_ns: u64) -> u64 {
        self.down_since_ns.map_or(0, |since_ns| now_ns.saturating_sub(since_ns))
    }
}

/// How fast a server has been lately, which tells a slow one from one that is merely popular.
#[derive(Default)]
pub(super) struct Pace {
    replies: u64,
    service_sum_ns: u64,
    /// Its lowest mean service time in any window.
    quickest_ns: Option<u64>,
    pub is_slow: bool,
}

impl Pace {
    #[inline]
    pub(super) fn count(&mut self, replies: u64, service_ns: u64) {
        self.replies += replies;
        self.service_sum_ns += replies * service_ns;
    }
}

/// A server is slow if all its connections together did under half of what one connection to another can do.
pub(super) fn judge_pace(lanes: &mut [Lane], window_ns: u64) {
    for Lane { pace, .. } in lanes.iter_mut() {
        pace.quickest_ns = pace.service_sum_ns.checked_div(pace.replies).into_iter().chain(pace.quickest_ns).min();
    }
    for index in 0..lanes.len() {
        let others = lanes.iter().enumerate().filter(|(other, _)| *other != index);
        let quickest_other_ns = others.filter_map(|(_, lane)| lane.pace.quickest_ns).min();
        let is_behind = lanes[index].queued() > 0;
        let pace = &mut lanes[index].pace;
        let is_quick = pace.service_sum_ns < pace.replies * QUICK_ENOUGH_NS;
        pace.is_slow =
            is_behind && !is_quick && quickest_other_ns.is_some_and(|other_ns| 2 * pace.replies * other_ns < window_ns);
        pace.replies = 0;
        pace.service_sum_ns = 0;
    }
}
