//! All of a worker's servers and connections, and the ready lists that tie the two together.

use std::collections::VecDeque;
use std::mem::take;
use std::ops::Range;
use std::sync::Arc;

use super::connection::{Capacity, Connection, State};
use super::job::{Job, Role};
use super::requests::Requests;
use super::router::Router;
use super::server_queue::ServerQueue;
use crate::engine::source::{ConnectionChoice, SendRules};
use crate::engine::stage::Stage;
use crate::target::Topology;
use crate::workload::{OnOutage, hash};

/// A connection that is down this long is reported as missing.
const MISSING_AFTER_NS: u64 = 1_000_000_000;

/// A server that has become a primary.
pub(super) struct Promotion {
    pub server: usize,
    pub at_ns: u64,
}

/// The clients that may be able to send, each listed once.
pub(super) struct WakeList {
    clients: VecDeque<usize>,
    is_listed: Vec<bool>,
}

impl WakeList {
    fn new(clients: usize) -> Self {
        Self { clients: VecDeque::new(), is_listed: vec![false; clients] }
    }

    #[inline]
    pub(super) fn wake(&mut self, client: usize) {
        if !std::mem::replace(&mut self.is_listed[client], true) {
            self.clients.push_back(client);
        }
    }

    #[inline]
    pub(super) fn next(&mut self) -> Option<usize> {
        self.clients.pop_front().inspect(|client| self.is_listed[*client] = false)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.clients.is_empty()
    }
}

pub(super) struct Servers {
    pub router: Router,
    /// One for each server of the topology.
    pub queues: Vec<ServerQueue>,
    /// Server by server, `per_server` each.
    pub connections: Vec<Connection>,
    /// Recent ones that no failover accounts for yet, oldest first.
    pub promotions: VecDeque<Promotion>,
    per_server: usize,
    /// How many of those the stage uses.
    used_per_server: usize,
    capacity: Capacity,
    prefers_idle: bool,
    on_outage: OnOutage,
    /// Whether every server in use is marked dead.
    pub are_all_dead: bool,
    /// Connections with jobs that have not been offered to the socket.
    with_output: Vec<usize>,
    /// With `--per-connection`, the clients that have a connection with room, in place of the ready lists.
    pub woken_clients: Option<WakeList>,
}

impl Servers {
    /// It has none until [`Self::add_server`].
    pub(super) fn new(stage: &Stage, rules: &SendRules, topology: &Arc<Topology>, per_server: usize) -> Self {
        Self {
            router: Router::new(topology),
            queues: Vec::new(),
            connections: Vec::new(),
            promotions: VecDeque::new(),
            per_server,
            used_per_server: per_server.min(stage.connections_per_worker),
            capacity: Capacity {
                pipeline: stage.pipeline,
                batch_bytes: topology.server(0).batch_bytes(),
                lifetime_jobs: rules.requests_per_connection,
                has_whole_batches: rules.has_whole_batches,
            },
            prefers_idle: rules.connection_choice == ConnectionChoice::Rotate,
            on_outage: rules.on_outage,
            are_all_dead: false,
            with_output: Vec::new(),
            woken_clients: (rules.connection_choice == ConnectionChoice::ByClient).then(|| WakeList::new(per_server)),
        }
    }

    fn new_connection(&self, server: usize, now_ns: u64) -> Connection {
        Connection::new(server, self.capacity, self.router.topology.decoder(), now_ns)
    }

    pub(super) fn add_server(&mut self, now_ns: u64) {
        for _ in 0..self.per_server {
            self.connections.push(self.new_connection(self.queues.len(), now_ns));
        }
        self.queues.push(ServerQueue::new(now_ns));
    }

    /// Takes up new routes: what waits for a server that has been replaced goes to its successor.
    pub(super) fn apply_routes(&mut self, requests: &Requests) {
        for server in 0..self.queues.len() {
            let routes = self.router.routes();
            let queue = &mut self.queues[server];
            let has_lost_role =
                (queue.is_in_use && !routes.uses(server)) || (queue.is_primary && !routes.is_primary(server));
            queue.is_in_use = routes.uses(server);
            queue.is_primary = routes.is_primary(server);
            if has_lost_role {
                self.reroute_queue(server, requests, |_| true);
            }
        }
        self.check_if_all_dead();
    }

    fn check_if_all_dead(&mut self) {
        self.are_all_dead = self.queues.iter().all(|queue| queue.is_marked_dead || !queue.is_in_use);
    }

    /// Marks a server dead or alive, unless its requests are to wait for it.
    pub(super) fn mark_dead(&mut self, server: usize, is_dead: bool, requests: &Requests) {
        if self.on_outage == OnOutage::Wait || self.queues[server].is_marked_dead == is_dead {
            return;
        }
        self.queues[server].is_marked_dead = is_dead;
        self.check_if_all_dead();
        if self.on_outage == OnOutage::Eject {
            let is_in: Vec<bool> = self.queues.iter().map(|queue| !queue.is_marked_dead).collect();
            self.router.keep_only(&is_in);
            // The keys of a multi-get's part no longer share a server, so such a job stays, and fails.
            self.reroute_queue(server, requests, |job| !matches!(job.role, Role::Part(_)));
        }
    }

    fn reroute_queue(&mut self, server: usize, requests: &Requests, can_move: fn(&Job) -> bool) {
        let mut successor = |job: &Job| if can_move(job) { self.router.route(requests, job).server } else { server };
        for job in take(&mut self.queues[server].waiting) {
            self.queues[successor(&job)].waiting.push_back(job);
        }
        for job in take(&mut self.queues[server].urgent) {
            self.queues[successor(&job)].urgent.push_back(Job { needs_asking: false, ..job });
        }
    }

    /// Puts a job ahead of the new requests that wait for its server.
    pub(super) fn queue_urgently(&mut self, job: Job, requests: &Requests) {
        let server = self.router.route(requests, &job).server;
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
        queue.port_shortage = None;
        self.update_ready_list(index);
    }

    /// Returns the jobs that were in flight. Nothing of the old connection survives, so that a late reply can never
    /// meet a new request.
    pub(super) fn reset_connection(&mut self, index: usize, now_ns: u64) -> VecDeque<Job> {
        let Connection { server, is_listed, is_listed_idle, .. } = self.connections[index];
        let fresh = Connection { is_listed, is_listed_idle, ..self.new_connection(server, now_ns) };
        let old = std::mem::replace(&mut self.connections[index], fresh);
        self.update_ready_list(index);
        old.in_flight
    }

    /// Call after anything that may have changed a connection's room.
    #[inline]
    pub(super) fn update_ready_list(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        let has_room = connection.has_room();
        if let Some(woken) = &mut self.woken_clients {
            connection.is_listed = has_room;
            if has_room {
                woken.wake(index - connection.server * self.per_server);
            }
            return;
        }
        if self.prefers_idle && has_room && connection.in_flight.is_empty() && !connection.is_listed_idle {
            connection.is_listed_idle = true;
            self.queues[connection.server].idle.push_back(index);
        }
        if has_room == connection.is_listed {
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

    /// The connection to `server` that has been idle the longest, or else the next in turn that has room.
    #[inline]
    pub(super) fn idle_or_next_connection(&mut self, server: usize) -> Option<usize> {
        let queue = &mut self.queues[server];
        while let Some(closed) = queue.idle.pop_front_if(|index| !self.connections[*index].is_listed) {
            self.connections[closed].is_listed_idle = false;
        }
        queue.idle.front().or(queue.ready.front()).copied()
    }

    /// Gives the turn to the connection after `index`, which [`Self::idle_or_next_connection`] chose and has got a job.
    #[inline]
    pub(super) fn pass_turn(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        let queue = &mut self.queues[connection.server];
        if queue.idle.pop_front_if(|idle| *idle == index).is_some() {
            connection.is_listed_idle = false;
        } else if connection.has_room() {
            queue.ready.rotate_left(1);
        }
    }

    /// The indexes of a server's connections.
    pub(super) fn connections_of(&self, server: usize) -> Range<usize> {
        server * self.per_server..(server + 1) * self.per_server
    }

    /// The connection to `server` that carries all requests of a key, if it has room.
    pub(super) fn connection_of_key(&self, server: usize, key_hash: u64) -> Option<usize> {
        let index = server * self.per_server + hash::below(key_hash, self.used_per_server as u64) as usize;
        self.connections[index].is_listed.then_some(index)
    }

    /// A client's connection to `server`, if it has room.
    #[inline]
    pub(super) fn connection_of_client(&self, server: usize, client: usize) -> Option<usize> {
        let index = server * self.per_server + client;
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
