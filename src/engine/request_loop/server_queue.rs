//! A worker's view of one server: the jobs that wait for it, its connections with room, and its health.

use std::collections::VecDeque;

use super::job::Job;
use super::pace::Pace;

/// Connecting for the first time is no outage.
const FIRST_CONNECT_GRACE_NS: u64 = 1_000_000_000;

pub(super) struct ServerQueue {
    /// Exactly the connections that have room, least recently used first.
    pub ready: VecDeque<usize>,
    /// Those of them with nothing in flight, if such are preferred. One that has closed since may still be listed.
    pub idle: VecDeque<usize>,
    pub waiting: VecDeque<Job>,
    /// Jobs that go first, since a request that has begun depends on them: redirects, retries and fills.
    pub urgent: VecDeque<Job>,
    /// Whether any key is routed here.
    pub is_in_use: bool,
    pub is_primary: bool,
    /// Whether another server has taken its place as a primary.
    pub has_failed_over: bool,
    /// Set while it is down, if `--on-outage` says not to wait for it.
    pub is_marked_dead: bool,
    pub connections_up: usize,
    /// Set while no connection is up.
    pub down_since_ns: Option<u64>,
    /// Since when it has lost requests and answered none.
    pub failing_since_ns: Option<u64>,
    /// Set if the latest attempt to connect failed for want of a local port, with the text of that error.
    pub port_shortage: Option<String>,
    /// When it last sent anything.
    pub last_heard_ns: u64,
    /// When the newest request that it has answered was sent.
    pub newest_answered_ns: u64,
    pub pace: Pace,
}

impl ServerQueue {
    pub(super) fn new(now_ns: u64) -> Self {
        Self {
            ready: VecDeque::new(),
            idle: VecDeque::new(),
            waiting: VecDeque::new(),
            urgent: VecDeque::new(),
            is_in_use: true,
            is_primary: false,
            has_failed_over: false,
            is_marked_dead: false,
            connections_up: 0,
            down_since_ns: Some(now_ns + FIRST_CONNECT_GRACE_NS),
            failing_since_ns: None,
            port_shortage: None,
            last_heard_ns: 0,
            newest_answered_ns: 0,
            pace: Pace::default(),
        }
    }

    #[inline]
    pub(super) fn has_room(&self) -> bool {
        self.is_in_use && !self.ready.is_empty()
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.waiting.len() + self.urgent.len()
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(super) fn next_to_send(&self) -> Option<Job> {
        self.urgent.front().or(self.waiting.front()).copied()
    }

    pub(super) fn pop_next_to_send(&mut self) -> Option<Job> {
        self.urgent.pop_front().or_else(|| self.waiting.pop_front())
    }

    pub(super) fn pop_least_needed(&mut self) -> Option<Job> {
        self.waiting.pop_front().or_else(|| self.urgent.pop_front())
    }

    pub(super) fn down_ns(&self, now_ns: u64) -> u64 {
        self.down_since_ns.map_or(0, |since_ns| now_ns.saturating_sub(since_ns))
    }

    /// Whether it is needed, and has no connection or has not answered since it lost requests.
    pub(super) fn is_down(&self) -> bool {
        self.is_in_use && (self.connections_up == 0 || self.failing_since_ns.is_some())
    }
}
