//! Watches the servers' health: connections that close or time out, and servers that stay out of reach.

use std::mem::{replace, take};

use super::connection::CloseReason;
use super::lifecycle::{Intake, Lifecycle};
use super::requests::Requests;
use super::servers::Servers;
use crate::engine::failure::Failure;
use crate::engine::recorder::Outcome;
use crate::engine::source::ConnectionChoice;

const PACE_WINDOW_NS: u64 = 200_000_000;
/// A cluster node that is silent this long may have been replaced.
const SUSPICIOUS_STALL_NS: u64 = 1_000_000_000;

/// What the supervisor keeps from one tick to the next.
#[derive(Default)]
pub(super) struct TickTimes {
    pub latest_ns: u64,
    pace_window_start_ns: u64,
}

/// The parts of the loop that it acts on, at one moment.
pub(super) struct Supervisor<'a> {
    pub requests: &'a mut Requests,
    pub servers: &'a mut Servers,
    pub lifecycle: &'a mut Lifecycle,
    pub now_ns: u64,
}

impl Supervisor<'_> {
    fn timeout_ns(&self) -> u64 {
        self.requests.plan.workload.timeout.ns()
    }

    /// Ends a connection's jobs, and notes what its closing says about the server.
    pub(super) fn close(&mut self, index: usize, reason: CloseReason) {
        let now_ns = self.now_ns;
        let server = self.servers.connections[index].server;
        let carried_requests = self.servers.connections[index].carries_requests();
        let jobs = self.servers.reset_connection(index, now_ns);
        for job in &jobs {
            self.requests.fail(job, Some(server), reason.outcome(), now_ns);
        }
        let queue = &mut self.servers.queues[server];
        match reason {
            CloseReason::StageStopped => {}
            CloseReason::StageOver => {
                queue.failing_since_ns.get_or_insert(now_ns);
            }
            CloseReason::ByPeer | CloseReason::MalformedReply | CloseReason::TimedOut => {
                self.requests.recorder.server(server).disconnects += 1;
                if carried_requests {
                    queue.connections_up -= 1;
                    queue.down_since_ns = (queue.connections_up == 0).then_some(now_ns);
                }
                if !jobs.is_empty() {
                    self.on_requests_lost(server, reason);
                }
            }
        }
    }

    fn on_requests_lost(&mut self, server: usize, reason: CloseReason) {
        let failing_since_ns = *self.servers.queues[server].failing_since_ns.get_or_insert(self.now_ns);
        if self.requests.rules.must_all_succeed {
            let address = self.servers.router.address(server);
            let failure = match reason {
                CloseReason::TimedOut => Failure::StoppedAnswering { address },
                _ => Failure::ClosedConnection { address },
            };
            self.lifecycle.fail(failure, self.now_ns);
        } else if self.now_ns - failing_since_ns > self.timeout_ns() {
            self.give_up_on(server);
        }
    }

    /// A timed stage waits for a server as long as it lasts. A counted one would wait for ever, so it fails.
    fn give_up_on(&mut self, server: usize) {
        if self.lifecycle.duration_ns.is_none() {
            let address = self.servers.router.topology.describe(server);
            let timeout = self.requests.plan.workload.timeout;
            self.lifecycle.fail(Failure::NotBackInTime { address, timeout }, self.now_ns);
        }
    }

    /// Looks at every connection and server. Returns the connections that it closed.
    pub(super) fn tick(&mut self, times: &mut TickTimes) -> Vec<usize> {
        // Sockets have been read since the last tick. Judging by the time now would blame the server for a
        // pause of this process.
        let read_up_to_ns = replace(&mut times.latest_ns, self.now_ns);
        let mut closed = Vec::new();
        for index in 0..self.servers.connections.len() {
            if let Some(reason) = self.check_connection(index, read_up_to_ns) {
                self.close(index, reason);
                closed.push(index);
            }
        }
        for server in 0..self.servers.queues.len() {
            self.check_server(server, self.now_ns - read_up_to_ns);
        }
        let window_ns = self.now_ns - times.pace_window_start_ns;
        if window_ns >= PACE_WINDOW_NS {
            times.pace_window_start_ns = self.now_ns;
            self.servers.end_pace_window(window_ns);
        }
        closed
    }

    /// Why to close it, if it must be.
    fn check_connection(&mut self, index: usize, read_up_to_ns: u64) -> Option<CloseReason> {
        let connection = &self.servers.connections[index];
        let stalled_ns = connection.stalled_ns(read_up_to_ns);
        if stalled_ns >= SUSPICIOUS_STALL_NS {
            self.servers.router.topology.request_refresh();
        }
        if stalled_ns >= self.timeout_ns() {
            return Some(CloseReason::TimedOut);
        }
        if read_up_to_ns >= self.lifecycle.deadline_ns && !connection.in_flight.is_empty() {
            return Some(if self.lifecycle.is_cut_short { CloseReason::StageStopped } else { CloseReason::StageOver });
        }
        // Its keys can go nowhere else without losing their order.
        let is_irreplaceable = self.requests.rules.connection_choice == ConnectionChoice::ByKey
            && !self.servers.queues[connection.server].is_empty();
        if is_irreplaceable && connection.down_ns(read_up_to_ns) > self.timeout_ns() {
            self.give_up_on(connection.server);
        }
        None
    }

    fn check_server(&mut self, server: usize, since_last_tick_ns: u64) {
        let queue = &self.servers.queues[server];
        let down_ns = if queue.is_in_use || !queue.is_empty() { queue.down_ns(self.now_ns) } else { 0 };
        if down_ns > 0 {
            self.requests.recorder.server(server).down_ns += down_ns.min(since_last_tick_ns);
            self.servers.router.topology.request_refresh();
        }
        if down_ns > self.timeout_ns() {
            self.give_up_on(server);
        }
        let is_not_worth_waiting_for = down_ns > 0 && self.lifecycle.intake != Intake::Open;
        if self.now_ns >= self.lifecycle.deadline_ns || is_not_worth_waiting_for {
            for job in take(&mut self.servers.queues[server].urgent) {
                self.requests.fail(&job, Some(server), Outcome::Unsent, self.now_ns);
            }
        }
    }
}
