//! All of a worker's servers and connections, and the ready lists that tie the two together.

use std::collections::VecDeque;
use std::mem::take;
use std::sync::Arc;

use super::connection::{Capacity, Connection, State};
use super::job::Job;
use super::router::Router;
use super::server_queue::ServerQueue;
use crate::engine::source::Source;
use crate::engine::stage::Stage;
use crate::target::Topology;
use crate::workload::hash;

/// A connection that is down this long is reported as missing.
const MISSING_AFTER_NS: u64 = 1_000_000_000;

pub(super) struct Servers {
    pub router: Router,
    /// One for each server of the topology.
    pub queues: Vec<ServerQueue>,
    /// Server by server, `per_server` each.
    pub connections: Vec<Connection>,
    per_server: usize,
    /// How many of those the stage uses.
    used_per_server: usize,
    capacity: Capacity,
    /// Connections with jobs that have not been offered to the socket.
    with_output: Vec<usize>,
}

impl Servers {
    /// It has none until [`Self::follow_topology`].
    pub(super) fn new(stage: &Stage, topology: &Arc<Topology>, per_server: usize) -> Self {
        Self {
            router: Router::new(topology, &stage.plan),
            queues: Vec::new(),
            connections: Vec::new(),
            per_server,
            used_per_server: per_server.min(stage.connections_per_worker),
            capacity: Capacity { pipeline: stage.pipeline, batch_bytes: topology.server(0).batch_bytes() },
            with_output: Vec::new(),
        }
    }

    fn new_connection(&self, server: usize, now_ns: u64) -> Connection {
        Connection::new(server, self.capacity, self.router.topology.decoder(), now_ns)
    }

    /// Adds the servers that a cluster has gained, and moves what waits for a replaced server to its successor.
    pub(super) fn follow_topology(&mut self, source: &Source, now_ns: u64) {
        let Some(server_count) = self.router.refresh() else { return };
        for server in self.queues.len()..server_count {
            self.queues.push(ServerQueue::new(now_ns));
            for _ in 0..self.per_server {
                self.connections.push(self.new_connection(server, now_ns));
            }
        }
        for server in 0..server_count {
            let is_in_use = self.router.routes().uses(server);
            let was_in_use = std::mem::replace(&mut self.queues[server].is_in_use, is_in_use);
            if was_in_use && !is_in_use {
                self.reroute_queue(server, source);
            }
        }
    }

    fn reroute_queue(&mut self, server: usize, source: &Source) {
        for job in take(&mut self.queues[server].waiting) {
            let successor = self.router.route(source, &job.request).server;
            self.queues[successor].waiting.push_back(job);
        }
        for job in take(&mut self.queues[server].urgent) {
            self.queue_urgently(Job { needs_asking: false, ..job }, source);
        }
    }

    /// Puts a job ahead of the new requests that wait for its server.
    pub(super) fn queue_urgently(&mut self, job: Job, source: &Source) {
        let server = self.router.route(source, &job.request).server;
        self.queues[server].urgent.push_back(job);
    }

    pub(super) fn on_connected(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        if index % self.per_server >= self.used_per_server {
            connection.state = State::Spare;
            return;
        }
        connection.state = State::Open;
        let queue = &mut self.queues[connection.server];
        queue.connections_up += 1;
        queue.down_since_ns = None;
        self.update_ready_list(index);
    }

    /// Returns the jobs that were in flight. Nothing of the old connection survives, so that a late reply can never
    /// meet a new request.
    pub(super) fn reset_connection(&mut self, index: usize, now_ns: u64) -> VecDeque<Job> {
        let Connection { server, is_listed, .. } = self.connections[index];
        let fresh = Connection { is_listed, ..self.new_connection(server, now_ns) };
        let old = std::mem::replace(&mut self.connections[index], fresh);
        self.update_ready_list(index);
        old.in_flight
    }

    /// Call after anything that may have changed a connection's room.
    #[inline]
    pub(super) fn update_ready_list(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        if connection.has_room() == connection.is_listed {
            return;
        }
        connection.is_listed = !connection.is_listed;
        let ready = &mut self.queues[connection.server].ready;
        if connection.is_listed {
            ready.push_back(index);
        } else if ready.front() == Some(&index) {
            ready.pop_front();
        } else {
            ready.retain(|listed| *listed != index);
        }
    }

    #[inline]
    pub(super) fn any_has_room(&self) -> bool {
        self.queues.iter().any(ServerQueue::has_room)
    }

    pub(super) fn another_has_room(&self, server: usize) -> bool {
        self.queues.iter().enumerate().any(|(other, queue)| other != server && queue.has_room())
    }

    /// The connection to `server` that carries all requests of a key, if it has room.
    pub(super) fn connection_of_key(&self, server: usize, key_hash: u64) -> Option<usize> {
        let index = server * self.per_server + hash::below(key_hash, self.used_per_server as u64) as usize;
        self.connections[index].is_listed.then_some(index)
    }

    /// Puts a job in flight whose bytes are in the connection's output.
    #[inline]
    pub(super) fn put_in_flight(&mut self, index: usize, job: Job) {
        let connection = &mut self.connections[index];
        if connection.unwritten == 0 {
            self.with_output.push(index);
        }
        connection.in_flight.push_back(job);
        connection.unwritten += 1;
    }

    #[inline]
    pub(super) fn next_with_output(&mut self) -> Option<usize> {
        self.with_output.pop()
    }

    /// Judges which servers were slow in the window of time that has just ended.
    pub(super) fn end_pace_window(&mut self, window_ns: u64) {
        self.queues.iter_mut().for_each(|queue| queue.pace.update_quickest());
        for server in 0..self.queues.len() {
            let others = self.queues.iter().enumerate().filter(|(other, _)| *other != server);
            let quickest_other_ns = others.filter_map(|(_, queue)| queue.pace.quickest_ns).min();
            let queue = &mut self.queues[server];
            queue.pace.end_window(window_ns, !queue.is_empty(), quickest_other_ns);
        }
    }

    pub(super) fn down(&self) -> Vec<usize> {
        (0..self.queues.len()).filter(|server| self.queues[*server].is_down()).collect()
    }

    /// For each server, how many connections have long been down.
    pub(super) fn connections_missing(&self, now_ns: u64) -> Vec<u64> {
        let is_missing = |connection: &&Connection| connection.down_ns(now_ns) > MISSING_AFTER_NS;
        self.connections.chunks(self.per_server).map(|own| own.iter().filter(is_missing).count() as u64).collect()
    }
}
