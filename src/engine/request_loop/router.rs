//! Which server a request goes to, by this worker's copy of the routes.

use std::sync::Arc;

use super::job::{Job, Route};
use super::requests::Requests;
use crate::target::{Routes, Topology};
use crate::workload::{Draws, Request};

pub(super) struct Router {
    pub topology: Arc<Topology>,
    routes: Arc<Routes>,
    /// The topology's version when `routes` was copied.
    version: Option<u64>,
    /// Spreads reads over replicas.
    turn: usize,
    /// Scratch space for a key, and for the argument of a custom command that holds it.
    key: Vec<u8>,
    argument: Vec<u8>,
}

impl Router {
    pub(super) fn new(topology: &Arc<Topology>) -> Self {
        Self {
            topology: Arc::clone(topology),
            routes: topology.routes().0,
            version: None,
            turn: 0,
            key: Vec::new(),
            argument: Vec::new(),
        }
    }

    /// Copies the routes if they have changed, and then says how many servers there are.
    pub(super) fn refresh(&mut self) -> Option<usize> {
        let version = self.topology.version();
        if self.version.replace(version) == Some(version) {
            return None;
        }
        let (routes, server_count) = self.topology.routes();
        self.routes = routes;
        Some(server_count)
    }

    /// Routes a pool's keys to only those servers that are in. With none in, each key goes to its own server again.
    pub(super) fn keep_only(&mut self, is_in: &[bool]) {
        let (whole, _) = self.topology.routes();
        let reduced = is_in.contains(&true).then(|| whole.of_only(|server| is_in[server])).flatten();
        self.routes = reduced.map_or(whole, Arc::new);
    }

    pub(super) fn routes(&self) -> &Routes {
        &self.routes
    }

    pub(super) fn address(&self, server: usize) -> String {
        self.topology.server(server).address.to_string()
    }

    #[inline]
    pub(super) fn route(&mut self, requests: &Requests, job: &Job) -> Route {
        self.next_turn();
        self.route_in_turn(requests, &job.request, requests.further_keys.of(job))
    }

    /// Moves on to another replica.
    #[inline]
    pub(super) fn next_turn(&mut self) {
        // Scrambled, since a plain count would fall into step with the stream.
        self.turn = self.turn.wrapping_mul(0x2c92_77b5).wrapping_add(1);
    }

    /// Keys that are routed in the same turn read from the same replica.
    #[inline]
    pub(super) fn route_in_turn(&mut self, requests: &Requests, request: &Request, further_keys: &[u64]) -> Route {
        match *self.routes {
            Routes::Single => Route::default(),
            _ => self.route_by_key(requests, request, further_keys),
        }
    }

    #[inline(never)]
    fn route_by_key(&mut self, requests: &Requests, request: &Request, further_keys: &[u64]) -> Route {
        requests.source.write_key(request, &mut self.key);
        let operation = requests.plan.operation(request.op);
        let mut key = &self.key;
        if let Some(argument) = operation.routing_argument().filter(|argument| !argument.is_key()) {
            Draws::new(&requests.plan, request, &self.key, further_keys).render(argument, &mut self.argument);
            key = &self.argument;
        }
        let (server, slot) = self.routes.route(key, operation.reading.is_read_only, self.turn >> 16);
        Route { server, slot }
    }
}
