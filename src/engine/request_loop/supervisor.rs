//! Watches the servers' health: connections that open, close or time out, and servers that stall or go down.

use std::mem::{replace, take};

use super::backlog::held_up_by;
use super::connection::{CloseReason, Connection, State};
use super::lifecycle::{Intake, Lifecycle};
use super::requests::Requests;
use super::servers::Servers;
use crate::engine::failure::Failure;
use crate::engine::recorder::Outcome;
use crate::engine::source::{ConnectionChoice, Due};
use crate::result::Symptom;
use crate::target::ConnectError;
use crate::workload::OnOutage;

const PACE_WINDOW_NS: u64 = 200_000_000;
/// A cluster node that is silent this long may have been replaced.
const SUSPICIOUS_STALL_NS: u64 = 1_000_000_000;
/// A server has stalled if it owes replies and is silent for this long, and for this many of its usual service times.
const SHORTEST_STALL_NS: u64 = 500_000_000;
const STALL_SERVICE_TIMES: u64 = 10;
/// A connection is held up if a request that was sent this much later has been answered on another.
const OVERTAKEN_BY_NS: u64 = 20_000_000;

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

    pub(super) fn on_connected(&mut self, index: usize) {
        let server = self.servers.connections[index].server;
        // The handshake has had a reply.
        self.end_disruption(server);
        self.servers.on_connected(index);
        if self.servers.queues[server].connections_up > 0 {
            self.servers.mark_dead(server, false, self.requests);
        }
    }

    pub(super) fn on_connect_failed(&mut self, index: usize, error: ConnectError) {
        let server = self.servers.connections[index].server;
        let queue = &mut self.servers.queues[server];
        if error.is_final() {
            self.lifecycle.fail(Failure::CannotConnect(error.message), self.now_ns);
        } else if error.is_for_lack_of_ports() {
            self.requests.recorder.server(server).port_failures += 1;
            queue.port_shortage = Some(error.message);
        } else {
            self.on_unreachable(server);
        }
    }

    /// The server takes no new connection. That is an outage if it has none left.
    pub(super) fn on_unreachable(&mut self, server: usize) {
        let queue = &mut self.servers.queues[server];
        let Some(down_since_ns) = queue.down_since_ns.filter(|_| queue.is_in_use) else { return };
        // A first connection is given time, but not once it has been refused.
        let down_since_ns = *queue.down_since_ns.insert(down_since_ns.min(self.now_ns));
        self.requests.disruptions.note(server, Symptom::CannotConnect, down_since_ns);
        self.servers.mark_dead(server, true, self.requests);
    }

    /// The server has shown that it is alive.
    #[cold]
    pub(super) fn end_disruption(&mut self, server: usize) {
        let has_waiting = self.requests.disruptions.keeps_requests_waiting(server);
        let waiting = if has_waiting { held_up_by(server, self.requests, self.servers, self.now_ns) } else { 0 };
        self.requests.disruptions.end(server, waiting, self.now_ns);
    }

    /// Ends a connection's jobs, and notes what its closing says about the server.
    pub(super) fn close(&mut self, index: usize, reason: CloseReason) {
        let now_ns = self.now_ns;
        let server = self.servers.connections[index].server;
        let carried_requests = self.servers.connections[index].carries_requests();
        let silent_since_ns = self.silent_since_ns(&self.servers.connections[index]);
        let was_idle = self.servers.connections[index].has_long_been_idle(now_ns);
        let jobs = self.servers.reset_connection(index, now_ns);
        for job in &jobs {
            self.requests.fail(job, Some(server), reason.outcome(), now_ns);
        }
        let queue = &mut self.servers.queues[server];
        if reason == CloseReason::StageOver {
            queue.failing_since_ns.get_or_insert(now_ns);
        }
        if matches!(reason, CloseReason::StageOver | CloseReason::StageStopped) {
            return;
        }
        if carried_requests {
            queue.connections_up -= 1;
            queue.down_since_ns = (queue.connections_up == 0).then_some(now_ns);
        }
        if reason == CloseReason::Replaced {
            return;
        }

        let is_idle_close = reason == CloseReason::ByPeer && jobs.is_empty() && (was_idle || !queue.is_in_use);
        let tally = self.requests.recorder.server(server);
        tally.disconnects += 1;
        tally.idle_closes += u64::from(is_idle_close);
        if queue.is_in_use {
            self.note_symptom_of_close(server, reason, silent_since_ns);
        }
        if !jobs.is_empty() {
            self.on_requests_lost(server, reason);
        }
    }

    /// One connection's end is no incident, unless the whole server has gone or fallen silent with it.
    fn note_symptom_of_close(&mut self, server: usize, reason: CloseReason, silent_since_ns: Option<u64>) {
        let disruptions = &mut self.requests.disruptions;
        let has_cost = disruptions.has_recent_failures(server) || disruptions.is_ongoing(server);
        match (reason, silent_since_ns) {
            (CloseReason::ByPeer, _) if has_cost && self.servers.queues[server].connections_up == 0 => {
                disruptions.note(server, Symptom::ConnectionsClosed, self.now_ns);
            }
            (CloseReason::TimedOut, Some(since_ns))
                if self.now_ns - since_ns >= self.requests.plan.workload.timeout.ns() =>
            {
                disruptions.note(server, Symptom::Timeouts, since_ns);
                self.servers.mark_dead(server, true, self.requests);
            }
            _ => {}
        }
    }

    /// Since when the connection has been waiting for a prompt reply without a word from its server on any connection.
    fn silent_since_ns(&self, connection: &Connection) -> Option<u64> {
        let oldest = connection.oldest_written()?;
        let since_ns = connection.progress_ns.max(self.servers.queues[connection.server].last_heard_ns);
        (!self.requests.plan.operation(oldest.request.op).may_block).then_some(since_ns.min(self.now_ns))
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

    /// Fails a stage that would otherwise wait for this server for ever, which a timed one does not.
    fn give_up_on(&mut self, server: usize) {
        let rules = &self.requests.rules;
        let port_shortage = self.servers.queues[server].port_shortage.clone();
        // A closed loop with no server left has nothing to ride an outage out on.
        let is_stranded = self.servers.are_all_dead && rules.due == Due::WhenSent;
        let goes_on_without_it = rules.on_outage != OnOutage::Wait && !is_stranded && port_shortage.is_none();
        let is_irreplaceable =
            rules.connection_choice == ConnectionChoice::ByKey && self.servers.queues[server].connections_up > 0;
        if self.lifecycle.duration_ns.is_some() || (goes_on_without_it && !is_irreplaceable) {
            return;
        }
        let address = self.servers.router.topology.describe(server);
        let timeout = self.requests.plan.workload.timeout;
        let failure = port_shortage.map_or(Failure::NotBackInTime { address, timeout }, Failure::CannotConnect);
        self.lifecycle.fail(failure, self.now_ns);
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
            self.check_for_stall(server, read_up_to_ns);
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
        let queue = &self.servers.queues[connection.server];
        let has_been_replaced = queue.has_failed_over && !queue.is_in_use && stalled_ns >= SHORTEST_STALL_NS;
        if (queue.is_marked_dead && connection.carries_requests()) || has_been_replaced {
            return Some(CloseReason::ServerGivenUp);
        }
        let has_alternatives =
            matches!(self.requests.rules.connection_choice, ConnectionChoice::FillEach | ConnectionChoice::Rotate);
        let is_overtaken = stalled_ns > 0 && queue.newest_answered_ns > connection.progress_ns + OVERTAKEN_BY_NS;
        if has_alternatives && is_overtaken && connection.state == State::Open {
            self.servers.connections[index].state = State::HeldUp;
            self.servers.update_ready_list(index);
            return None;
        }
        // Its keys or its client's requests can go nowhere else without losing their order.
        let is_irreplaceable = match self.requests.rules.connection_choice {
            ConnectionChoice::ByKey => !queue.is_empty(),
            ConnectionChoice::ByClient => queue.is_in_use,
            ConnectionChoice::FillEach | ConnectionChoice::Rotate => false,
        };
        if is_irreplaceable && connection.down_ns(read_up_to_ns) > self.timeout_ns() {
            self.give_up_on(connection.server);
        }
        None
    }

    fn check_for_stall(&mut self, server: usize, read_up_to_ns: u64) {
        let queue = &self.servers.queues[server];
        let connections = &self.servers.connections[self.servers.connections_of(server)];
        let silences = connections.iter().filter_map(|connection| self.silent_since_ns(connection));
        // Without any connection, it is the handshakes that get no reply.
        let connecting_since_ns = queue.down_since_ns.filter(|_| queue.port_shortage.is_none());
        let Some(since_ns) = silences.chain(connecting_since_ns).min() else { return };
        let stall_ns = SHORTEST_STALL_NS.max(STALL_SERVICE_TIMES * queue.pace.quickest_ns.unwrap_or(0));
        if queue.is_in_use
            && read_up_to_ns.saturating_sub(since_ns) >= stall_ns
            && !self.requests.disruptions.is_ongoing(server)
        {
            self.requests.disruptions.note(server, Symptom::NoReplies, since_ns);
        }
    }

    fn check_server(&mut self, server: usize, since_last_tick_ns: u64) {
        let queue = &self.servers.queues[server];
        let down_ns = if queue.is_in_use || !queue.is_empty() { queue.down_ns(self.now_ns) } else { 0 };
        if self.requests.disruptions.is_ongoing(server) {
            let tally = self.requests.recorder.server(server);
            tally.incident_ns += since_last_tick_ns;
            tally.down_ns += queue.down_ns(self.now_ns).min(since_last_tick_ns);
            self.servers.router.topology.request_refresh();
        }
        if down_ns > self.timeout_ns() {
            self.give_up_on(server);
        }
        let is_not_worth_waiting_for =
            down_ns > 0 && self.requests.disruptions.is_ongoing(server) && self.lifecycle.intake != Intake::Open;
        if self.now_ns >= self.lifecycle.deadline_ns || is_not_worth_waiting_for {
            for job in take(&mut self.servers.queues[server].urgent) {
                self.requests.fail(&job, Some(server), Outcome::Unsent, self.now_ns);
            }
        }
    }
}
