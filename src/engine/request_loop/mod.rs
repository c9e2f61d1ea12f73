//! The one request loop, without I/O or a clock: the worker brings bytes and the time, and takes bytes away.
//!
//! A request leaves the source in [`RequestLoop::dispatch`] as a job, or as several if it is a multi-get. It is routed,
//! waits in its server's queue if no connection has room, and is written. [`RequestLoop::on_bytes`] matches the reply
//! to it, and it is counted. [`RequestLoop::tick`] ends the jobs that no reply ends.
//!
//! This file only passes the worker's calls on to the parts, each of which owns its state:
//!
//! | file | its job |
//! |---|---|
//! | `job.rs` | what is queued and sent: a request, or the part of a multi-get for one server and slot |
//! | `requests.rs` | owns the source and the recorder. Starts and ends every job, and makes the fills |
//! | `multi_get.rs` | the multi-gets under way, and their parts |
//! | `further_keys.rs` | the keys for `{key:new}` of the jobs that are alive |
//! | `sender.rs` | takes the requests that are due, and picks a connection or a queue |
//! | `clients.rs` | does that for `--per-connection`, where each connection has requests of its own |
//! | `router.rs` | picks the server |
//! | `writer.rs` | turns a job into bytes, step by step |
//! | `batch_writer.rs` | does so faster for many plain reads or stores |
//! | `output.rs` | the bytes that a connection has yet to write |
//! | `reader.rs` | matches replies to jobs |
//! | `steps.rs` | follows the replies to a job's steps, and says whether a further one is due |
//! | `inspector.rs` | looks at values, for `--verify` and `--fill-on-miss` |
//! | `error_replies.rs` | redirects and retries |
//! | `servers.rs` | all queues and connections |
//! | `server_queue.rs` | one server's waiting jobs, ready connections and health |
//! | `connection.rs` | one connection's state, and the reasons for closing it |
//! | `pace.rs` | tells a slow server from a popular one |
//! | `supervisor.rs` | timeouts, closed connections, and servers that stall or go down |
//! | `topology_changes.rs` | takes up new routes, and recognises a failover |
//! | `disruptions.rs` | the times when a server did not serve, from which incidents are made |
//! | `backlog.rs` | counts the requests that are waiting |
//! | `lifecycle.rs` | when the stage stops taking requests, and when it gives up on replies |
//! | `tests/` | the loop in virtual time, against simulated servers |

mod backlog;
mod batch_writer;
mod clients;
mod connection;
mod disruptions;
mod error_replies;
mod further_keys;
mod inspector;
mod job;
mod lifecycle;
mod multi_get;
mod output;
mod pace;
mod reader;
mod requests;
mod router;
mod sender;
mod server_queue;
mod servers;
mod steps;
mod supervisor;
#[cfg(test)]
mod tests;
mod topology_changes;
mod writer;

pub(super) use connection::CloseReason;
pub(super) use disruptions::Disruption;

use std::mem::take;
use std::sync::Arc;

use super::failure::Failure;
use super::recorder::{Outcome, Recorder};
use super::source::Shortage;
use super::stage::Stage;
use crate::protocol::{Encoder, Expect, Malformed, Reply};
use crate::result::record;
use crate::target::{ConnectError, ConnectTimes, Topology};
use crate::workload::{OnOutage, Positions};
use clients::Clients;
use error_replies::ErrorReplies;
use lifecycle::{Intake, Lifecycle};
use reader::Reader;
use requests::Requests;
use sender::Sender;
use servers::Servers;
use steps::Answer;
use supervisor::{Supervisor, TickTimes};
use topology_changes::follow_topology;

/// Beyond this, a miss penalty does hold back other requests.
const MOST_WAITING_FILLS: usize = 1_000_000;
/// How often to look for more of a trace whose reader is behind.
const READER_POLL_NS: u64 = 200_000;
/// A wake-up that a request follows this closely must be as exact as that request's own.
const NEAR_A_REQUEST_NS: u64 = 1_000_000;

/// When the loop next has something to do, short of a socket becoming ready.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Wake {
    Now,
    /// A request is due then, so every microsecond counts.
    Exactly(u64),
    Around(u64),
}

/// How a loop ended.
#[derive(Debug)]
pub(super) struct LoopSummary {
    /// When it stopped taking requests, or else when the last of them ended.
    pub end_ns: u64,
    /// Whether it ended because there was nothing more to send, rather than by the clock or a stop.
    pub ran_out_of_requests: bool,
    pub reached: Positions,
    pub failure: Option<Failure>,
    pub disruptions: Vec<Disruption>,
    pub servers_down: Vec<usize>,
    /// For each server.
    pub connections_missing: Vec<u64>,
}

pub(super) struct RequestLoop {
    requests: Requests,
    servers: Servers,
    sender: Sender,
    /// Present if requests come from them, and not from the source.
    clients: Option<Clients>,
    reader: Reader,
    error_replies: ErrorReplies,
    lifecycle: Lifecycle,
    tick_times: TickTimes,
}

impl RequestLoop {
    /// All connections start out down. They are numbered server by server.
    pub(super) fn new(
        stage: &Arc<Stage>,
        worker: u64,
        topology: &Arc<Topology>,
        connections_per_server: usize,
        encoder: Encoder,
    ) -> Self {
        let mut requests = Requests::new(stage, worker);
        let mut servers = Servers::new(stage, &requests.rules, topology, connections_per_server);
        follow_topology(&mut requests, &mut servers, 0);
        Self {
            sender: Sender::new(stage, encoder),
            clients: stage.clients().map(|plan| Clients::new(plan, stage, worker, connections_per_server)),
            reader: Reader::new(&requests.rules),
            error_replies: ErrorReplies::new(stage, encoder.protocol),
            lifecycle: Lifecycle::new(stage, &requests.rules),
            tick_times: TickTimes::default(),
            requests,
            servers,
        }
    }

    /// How many connections there should be. It grows when a cluster does.
    pub(super) fn connection_count(&self) -> usize {
        self.servers.connections.len()
    }

    /// Returns the figures of the interval that ends at `end_ns`, and counts on in `spare` or a new recorder.
    pub(super) fn close_interval(&mut self, end_ns: u64, spare: Option<Recorder>) -> Recorder {
        let retries = self.error_replies.retries.iter().map(|retry| &retry.job);
        let backlogs = backlog::measure(&mut self.requests, &self.servers, retries, end_ns);
        let recorder = &mut self.requests.recorder;
        recorder.backlog = backlogs.total;
        for (server, backlog) in backlogs.of_server.into_iter().enumerate() {
            recorder.server(server).backlog = backlog;
        }
        let next = spare.unwrap_or_else(|| recorder.blank());
        std::mem::replace(recorder, next)
    }

    fn supervisor(&mut self, now_ns: u64) -> Supervisor<'_> {
        Supervisor { requests: &mut self.requests, servers: &mut self.servers, lifecycle: &mut self.lifecycle, now_ns }
    }

    pub(super) fn set_unix_time(&mut self, unix_time_s: u64) {
        self.sender.writer.encoder.unix_time_s = unix_time_s;
    }

    /// Encodes whatever is due and has a connection with room.
    pub(super) fn dispatch(&mut self, now_ns: u64) {
        self.close_intake_if_due(now_ns);
        let Self { requests, servers, sender, error_replies: ErrorReplies { retries, .. }, .. } = self;
        while let Some(fill) = requests.fills.pop_front_if(|fill| fill.request.due_ns <= now_ns) {
            servers.queue_urgently(fill, requests);
        }
        while let Some(retry) = retries.pop_front_if(|retry| retry.at_ns <= now_ns) {
            servers.queue_urgently(retry.job, requests);
        }
        sender.is_held_back =
            requests.fills.len() >= MOST_WAITING_FILLS || retries.len() >= requests.rules.most_waiting;
        sender.has_more = false;
        sender.send_waiting(requests, servers, now_ns);
        match &mut self.clients {
            _ if self.lifecycle.intake != Intake::Open => {}
            Some(clients) => clients.send_new(sender, requests, servers, now_ns),
            None => sender.send_new(requests, servers, now_ns),
        }
    }

    /// The next connection with new output.
    #[inline]
    pub(super) fn next_with_output(&mut self) -> Option<usize> {
        self.servers.next_with_output()
    }

    /// The bytes to write. Requests that are new among them count as sent now.
    #[inline]
    pub(super) fn output(&mut self, index: usize, now_ns: u64) -> &[u8] {
        self.servers.connections[index].start_write(self.requests.rules.due, now_ns)
    }

    /// The socket took `len` bytes. Says whether there are more to write.
    #[inline]
    pub(super) fn on_written(&mut self, index: usize, len: usize, now_ns: u64) -> bool {
        let has_more = self.servers.connections[index].end_write(len, now_ns);
        self.servers.update_ready_list(index);
        has_more
    }

    /// Takes bytes from a connection. After an error, the caller must close it.
    pub(super) fn on_bytes(&mut self, index: usize, mut input: &[u8], now_ns: u64) -> Result<(), CloseReason> {
        let connection = &mut self.servers.connections[index];
        connection.on_bytes(now_ns);
        let server = connection.server;
        let owed_before = connection.in_flight.len() - connection.unwritten;
        let oldest_sent_ns = connection.in_flight.front().map_or(now_ns, |job| job.sent_ns);
        if owed_before > 0 {
            self.servers.queues[server].last_heard_ns = now_ns;
            self.requests.disruptions.on_reply(server);
            if self.requests.disruptions.is_ongoing(server) && !self.servers.queues[server].is_marked_dead {
                self.supervisor(now_ns).end_disruption(server);
            }
        }
        while !input.is_empty() {
            let connection = &mut self.servers.connections[index];
            if connection.oldest_written().is_none() {
                self.on_unasked_bytes(index, input, now_ns)?;
                break;
            }
            match self.reader.read(connection, &mut input, &mut self.requests, now_ns) {
                Ok(None) => {}
                Ok(Some(answer)) => self.on_answer(index, answer, now_ns),
                Err(malformed) => return Err(self.on_malformed(server, malformed, now_ns)),
            }
        }
        let connection = &mut self.servers.connections[index];
        let answered = owed_before - (connection.in_flight.len() - connection.unwritten);
        connection.count_answered(answered);
        if answered > 0 {
            let queue = &mut self.servers.queues[server];
            queue.failing_since_ns = None;
            queue.newest_answered_ns = queue.newest_answered_ns.max(oldest_sent_ns);
            queue.pace.count(answered as u64, now_ns.saturating_sub(oldest_sent_ns));
        }
        if connection.jobs_left == 0 && connection.in_flight.is_empty() {
            return Err(CloseReason::Replaced);
        }
        self.servers.update_ready_list(index);
        Ok(())
    }

    #[inline]
    fn on_answer(&mut self, index: usize, answer: Answer, now_ns: u64) {
        let Self { requests, servers, lifecycle, .. } = self;
        let connection = &mut servers.connections[index];
        let Some(job) = connection.in_flight.pop_front() else { return };
        match answer {
            Answer::Success(amount) => requests.end(&job, Some(connection.server), Outcome::Ok, amount, now_ns),
            Answer::Conflict(amount) => {
                requests.recorder.op(job.request.op).conflicts += 1;
                requests.end(&job, Some(connection.server), Outcome::Ok, amount, now_ns);
            }
            Answer::Error => self.error_replies.handle(job, index, requests, servers, lifecycle, now_ns),
            Answer::NextStep => {
                self.sender.writer.write(&job, requests, connection);
                servers.put_in_flight(index, job);
            }
        }
    }

    /// A server may push messages, or say goodbye with an error. Anything else would answer the next request.
    #[cold]
    fn on_unasked_bytes(&mut self, index: usize, unasked: &[u8], now_ns: u64) -> Result<(), CloseReason> {
        let connection = &mut self.servers.connections[index];
        let server = connection.server;
        let mut input = unasked;
        match connection.decoder.decode(&mut input, Expect::Anything, &mut ()) {
            Ok(None) => Ok(()),
            Ok(Some(Reply::Error)) => Err(CloseReason::ByPeer),
            Ok(Some(Reply::Found(_))) => Err(self.on_malformed(server, Malformed::unasked(unasked), now_ns)),
            Err(malformed) => Err(self.on_malformed(server, malformed, now_ns)),
        }
    }

    #[cold]
    fn on_malformed(&mut self, server: usize, malformed: Malformed, now_ns: u64) -> CloseReason {
        self.lifecycle
            .fail(Failure::MalformedReply { address: self.servers.router.address(server), malformed }, now_ns);
        CloseReason::MalformedReply
    }

    /// `times` is absent for a connection that was opened before the stage.
    pub(super) fn on_connected(&mut self, index: usize, times: Option<ConnectTimes>, now_ns: u64) {
        if let Some(ConnectTimes { total, handshake }) = times {
            record(&mut self.requests.recorder.connect, total.as_nanos() as u64, 1);
            record(&mut self.requests.recorder.handshake, handshake.as_nanos() as u64, 1);
        }
        self.supervisor(now_ns).on_connected(index);
    }

    /// The server was down when the stage before ended. Call once the connections that are up have been named.
    pub(super) fn resume_outage(&mut self, server: usize) {
        self.supervisor(0).on_unreachable(server);
    }

    /// Whether a server is to get requests as soon as it answers at all, even if only to say that it is loading.
    pub(super) fn takes_any_answer(&self) -> bool {
        self.requests.rules.on_outage == OnOutage::Wait
    }

    /// An attempt to open a connection has failed.
    pub(super) fn on_connect_failed(&mut self, index: usize, error: ConnectError, now_ns: u64) {
        self.supervisor(now_ns).on_connect_failed(index, error);
    }

    /// The connection went down, with whatever was in flight.
    pub(super) fn on_closed(&mut self, index: usize, reason: CloseReason, now_ns: u64) {
        self.supervisor(now_ns).close(index, reason);
    }

    /// Call every few milliseconds, after reading. Returns the connections whose sockets must be closed.
    pub(super) fn tick(&mut self, now_ns: u64) -> Vec<usize> {
        let Self { requests, servers, lifecycle, .. } = self;
        follow_topology(requests, servers, now_ns);
        self.sender.on_tick(requests.rules.due, servers);
        let closed = Supervisor { requests, servers, lifecycle, now_ns }.tick(&mut self.tick_times);
        if now_ns >= self.lifecycle.deadline_ns {
            self.close_intake_if_due(now_ns);
            let retries = take(&mut self.error_replies.retries).into_iter().map(|retry| retry.job);
            for job in take(&mut self.requests.fills).into_iter().chain(retries) {
                self.requests.fail(&job, None, Outcome::Unsent, now_ns);
            }
        }
        closed
    }

    /// Ends the stage early.
    pub(super) fn stop(&mut self, now_ns: u64) {
        self.lifecycle.stop(now_ns);
        self.close_intake_if_due(now_ns);
    }

    /// Takes no more requests once it is time, and accounts for those that were due and are still unsent.
    #[inline]
    fn close_intake_if_due(&mut self, now_ns: u64) {
        let Some(end_ns) = self.lifecycle.close_if_due(now_ns) else { return };
        for (server, queue) in self.servers.queues.iter_mut().enumerate() {
            for job in take(&mut queue.waiting) {
                self.requests.cancel(&job, server, now_ns);
            }
        }
        self.requests.close_source(self.servers.router.routes(), end_ns, now_ns);
    }

    /// The end of the time in which requests were due, once that is known.
    pub(super) fn end_ns(&self) -> Option<u64> {
        self.lifecycle.end_ns()
    }

    pub(super) fn is_finished(&mut self, now_ns: u64) -> bool {
        // Fills that are still to come are no part of the time that the requests took.
        if self.lifecycle.intake == Intake::Open && self.requests.have_all_ended() {
            self.lifecycle.on_all_ended(now_ns);
        }
        self.lifecycle.intake != Intake::Open && !self.requests.any_alive()
    }

    pub(super) fn next_wake(&mut self, now_ns: u64) -> Wake {
        let Self { requests, sender, lifecycle, .. } = self;
        let is_open = lifecycle.intake == Intake::Open;
        if sender.has_more || (is_open && now_ns >= lifecycle.last_send_ns) {
            return Wake::Now;
        }
        let times = [
            requests.fills.front().map(|fill| fill.request.due_ns),
            self.error_replies.retries.front().map(|retry| retry.at_ns),
            Some(sender.allowance.retry_ns),
            lifecycle.duration_ns,
            Some(lifecycle.last_send_ns),
        ];
        let future_times = times.into_iter().flatten().filter(|time_ns| *time_ns > now_ns);
        let around_ns = future_times.fold(lifecycle.deadline_ns, u64::min);
        if let Some(clients) = self.clients.as_ref().filter(|_| is_open) {
            let is_any_woken = self.servers.woken_clients.as_ref().is_some_and(|woken| !woken.is_empty());
            return if is_any_woken { Wake::Now } else { Wake::Around(around_ns.min(clients.resume_ns)) };
        }
        if !is_open || sender.allowance.retry_ns > now_ns || !sender.can_take(&self.servers) {
            return Wake::Around(around_ns);
        }
        match requests.source.peek().map(|request| request.due_ns) {
            Some(due_ns) if due_ns <= now_ns => Wake::Now,
            Some(due_ns) if due_ns <= around_ns.saturating_add(NEAR_A_REQUEST_NS) => {
                Wake::Exactly(due_ns.min(around_ns))
            }
            Some(_) => Wake::Around(around_ns),
            None => match requests.source.shortage() {
                Shortage::Searching => Wake::Now,
                Shortage::AwaitingReader => Wake::Around(around_ns.min(now_ns + READER_POLL_NS)),
                Shortage::Exhausted | Shortage::LeftToClients => Wake::Around(around_ns),
            },
        }
    }

    /// Call once it is finished. The recorder has what was counted since it was last swapped.
    pub(super) fn finish(self, now_ns: u64) -> (LoopSummary, Recorder) {
        let summary = LoopSummary {
            end_ns: self.lifecycle.end_ns().unwrap_or(now_ns),
            ran_out_of_requests: matches!(self.lifecycle.intake, Intake::RanOut { .. }),
            reached: self.requests.source.reached(),
            failure: self.lifecycle.failure,
            disruptions: self.requests.disruptions.all,
            servers_down: self.servers.down(),
            connections_missing: self.servers.connections_missing(self.tick_times.latest_ns),
        };
        (summary, self.requests.recorder)
    }
}
