//! What happens to the loop from outside: connections that come and go, timeouts, new routes, and the end.

use std::mem::take;

use super::Core;
use super::job::{Job, NOT_SENT, Role};
use super::lane::{Connection, Lane, judge_pace};
use crate::engine::recorder::{Amount, Ending, Outcome};
use crate::result::record;
use crate::units::Span;

const PACE_WINDOW_NS: u64 = 200_000_000;
/// A cluster node that is silent this long may have been replaced.
const SUSPICIOUS_STALL_NS: u64 = 1_000_000_000;
/// How long replies are awaited after an early stop.
const PARTING_NS: u64 = 500_000_000;

impl Core {
    pub(in crate::engine) fn on_connected(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        connection.down_since_ns = None;
        let is_used = index % self.connections_per_lane < self.stage.connections_per_worker;
        if is_used {
            connection.depth = self.stage.pipeline;
            connection.batch_bytes = self.batch_bytes;
            let lane = &mut self.lanes[connection.lane];
            lane.connections_up = lane.connections_up + 1;
            lane.down_since_ns = None;
        }
        self.relist(index);
    }

    /// The connection went down, with whatever was in flight.
    pub(in crate::engine) fn on_closed(&mut self, index: usize, now_ns: u64) {
        self.disconnect(index, Outcome::Lost, now_ns);
    }

    fn disconnect(&mut self, index: usize, outcome: Outcome, now_ns: u64) {
        let Connection { lane, depth, ref in_flight, .. } = self.connections[index];
        let had_jobs = !in_flight.is_empty();
        self.reset_connection(index, outcome, now_ns);
        self.recorder.server(lane).disconnects += 1;
        let own = &mut self.lanes[lane];
        if depth > 0 {
            own.connections_up -= 1;
            own.down_since_ns = (own.connections_up == 0).then_some(now_ns);
        }
        if !had_jobs {
            return;
        }
        let failing_ns = now_ns - *own.failing_since_ns.get_or_insert(now_ns);
        if self.stage.work.is_sweep() {
            let problem = if outcome == Outcome::Timeout { "stopped answering" } else { "closed a connection" };
            self.fail(format!("{} {problem}", self.address(lane)), now_ns);
        } else if failing_ns > self.stage.timeout_ns {
            self.give_up_on(lane, now_ns);
        }
    }

    /// Nothing of the old connection survives, so that a late reply can never meet a new request.
    fn reset_connection(&mut self, index: usize, outcome: Outcome, now_ns: u64) {
        let Connection { lane, is_listed, .. } = self.connections[index];
        let fresh = Connection { is_listed, ..Connection::new(lane, self.topology.decoder(), now_ns) };
        for job in std::mem::replace(&mut self.connections[index], fresh).in_flight {
            self.end_job(&job, Some(lane), outcome, 0, now_ns);
        }
        self.relist(index);
    }

    /// A timed run waits for a server as long as it lasts. A counted one would wait for ever.
    fn give_up_on(&mut self, lane: usize, now_ns: u64) {
        if self.stage.duration_ns().is_none() {
            let (address, timeout): (_, Span) = (self.topology.describe(lane), self.stage.plan.workload.timeout);
            self.fail(
                format!(
                    "a connection to {address} never came back within {timeout}; check the server, or raise --timeout"
                ),
                now_ns,
            );
        }
    }

    /// Call every few milliseconds, after reading. Returns the connections that must be closed.
    pub(in crate::engine) fn tick(&mut self, now_ns: u64) -> Vec<usize> {
        self.follow_topology(now_ns);
        // Sockets have been read since the last tick. Judging by the time now would blame the server for a
        // pause of this process.
        let read_up_to_ns = std::mem::replace(&mut self.last_tick_ns, now_ns);
        let mut closed = Vec::new();
        for index in 0..self.connections.len() {
            let connection = &self.connections[index];
            let lane = connection.lane;
            let stalled_ns = connection.stalled_ns(read_up_to_ns);
            if stalled_ns >= SUSPICIOUS_STALL_NS {
                self.topology.request_refresh();
            }
            if stalled_ns >= self.stage.timeout_ns {
                self.disconnect(index, Outcome::Timeout, now_ns);
                closed.push(index);
            } else if read_up_to_ns >= self.deadline_ns && !connection.in_flight.is_empty() {
                self.lanes[lane].failing_since_ns =
                    self.lanes[lane].failing_since_ns.or((!self.is_cut_short).then_some(now_ns));
                self.reset_connection(index, if self.is_cut_short { Outcome::Lost } else { Outcome::Timeout }, now_ns);
                closed.push(index);
            } else if self.feed.is_trace()
                && self.lanes[lane].queued() > 0
                && connection.down_ns(read_up_to_ns) > self.stage.timeout_ns
            {
                // Its keys can go nowhere else without losing their order.
                self.give_up_on(lane, now_ns);
            }
        }
        let since_last_ns = now_ns - read_up_to_ns;
        (0..self.lanes.len()).for_each(|lane| self.watch_lane(lane, since_last_ns, now_ns));
        if now_ns >= self.deadline_ns {
            self.close_intake(now_ns);
            take(&mut self.fills).iter().for_each(|fill| self.end_job(fill, None, Outcome::Unsent, 0, now_ns));
            take(&mut self.retries).iter().for_each(|(_, job)| self.end_job(job, None, Outcome::Unsent, 0, now_ns));
        }
        if now_ns - self.pace_window_start_ns >= PACE_WINDOW_NS {
            judge_pace(&mut self.lanes, now_ns - std::mem::replace(&mut self.pace_window_start_ns, now_ns));
        }
        closed
    }

    fn watch_lane(&mut self, lane: usize, since_last_ns: u64, now_ns: u64) {
        let own = &self.lanes[lane];
        let down_ns = if own.is_in_use || own.queued() > 0 { own.down_ns(now_ns) } else { 0 };
        if down_ns > 0 {
            self.recorder.server(lane).down_ns += down_ns.min(since_last_ns);
            self.topology.request_refresh();
        }
        if down_ns > self.stage.timeout_ns {
            self.give_up_on(lane, now_ns);
        }
        if now_ns >= self.deadline_ns || (down_ns > 0 && self.closed_ns.is_some()) {
            for job in take(&mut self.lanes[lane].urgent) {
                self.end_job(&job, Some(lane), Outcome::Unsent, 0, now_ns);
            }
        }
    }

    pub(super) fn follow_topology(&mut self, now_ns: u64) {
        let version = self.topology.version();
        if version == std::mem::replace(&mut self.routes_version, version) {
            return;
        }
        let server_count;
        (self.routes, server_count) = self.topology.routes();
        for lane in self.lanes.len()..server_count {
            self.lanes.push(Lane::new(now_ns));
            self.connections
                .extend((0..self.connections_per_lane).map(|_| Connection::new(lane, self.topology.decoder(), now_ns)));
        }
        for lane in 0..server_count {
            let is_in_use = self.routes.uses(lane);
            if !std::mem::replace(&mut self.lanes[lane].is_in_use, is_in_use) || is_in_use {
                continue;
            }
            // The server has been replaced, so what waits for it goes to its successor.
            for job in take(&mut self.lanes[lane].waiting) {
                let (successor, _) = self.route(&job.request);
                self.lanes[successor].waiting.push_back(job);
            }
            for job in take(&mut self.lanes[lane].urgent) {
                let (successor, _) = self.route(&job.request);
                self.lanes[successor].urgent.push_back(Job { needs_asking: false, ..job });
            }
        }
    }

    /// Ends the stage early, as a failure.
    pub(in crate::engine) fn fail(&mut self, reason: String, now_ns: u64) {
        self.failure.get_or_insert(reason);
        self.stop(now_ns);
    }

    /// Ends the stage early.
    pub(in crate::engine) fn stop(&mut self, now_ns: u64) {
        self.is_cut_short |= now_ns + PARTING_NS < self.deadline_ns;
        self.deadline_ns = self.deadline_ns.min(now_ns + PARTING_NS);
        self.close_intake(now_ns);
    }

    /// Takes no more requests, and accounts for those that were due and are still unsent.
    pub(super) fn close_intake(&mut self, now_ns: u64) {
        if self.closed_ns.is_some() {
            return;
        }
        let end_ns = self.stage.duration_ns().map_or(now_ns, |duration_ns| duration_ns.min(now_ns));
        self.closed_ns = Some(end_ns);
        for lane in 0..self.lanes.len() {
            for job in take(&mut self.lanes[lane].waiting) {
                if self.is_open_loop || job.role != Role::Whole {
                    self.end_job(&job, Some(lane), Outcome::Unsent, 0, now_ns);
                } else {
                    // In a closed loop nothing is due until there is room for it.
                    self.jobs_alive -= 1;
                }
            }
        }
        let Self { feed, recorder, routes, fills_misses, .. } = self;
        feed.write_off(end_ns, |request, key, requests| {
            let server = Some(routes.route(key, request.op.is_read(), 0).0 as u16);
            let due_ns = request.due_ns;
            let op = request.op;
            let phase = request.phase;
            let outcome = Outcome::Unsent;
            let ending =
                Ending { due_ns, sent_ns: NOT_SENT, ended_ns: now_ns, op, phase, outcome, is_whole: true, server };
            recorder.record(ending, Amount { requests, hits: 0, misses: 0 });
            if *fills_misses && op.is_read() {
                record(&mut recorder.application, now_ns.saturating_sub(due_ns), requests);
            }
        });
    }
}
