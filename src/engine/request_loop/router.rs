//! Which server a request goes to, by this worker's copy of the routes.

use std::sync::Arc;

use crate::engine::source::Source;
use crate::operation::Piece;
use crate::target::{Routes, Topology};
use crate::workload::{Plan, Request, Value};

/// Keys can share a command if their routes are equal.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Route {
    pub server: usize,
    pub slot: u16,
}

pub(super) struct Router {
    pub topology: Arc<Topology>,
    plan: Arc<Plan>,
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
    pub(super) fn new(topology: &Arc<Topology>, plan: &Arc<Plan>) -> Self {
        Self {
            topology: Arc::clone(topology),
            plan: Arc::clone(plan),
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
    pub(super) fn route(&mut self, source: &Source, request: &Request) -> Route {
        self.next_turn();
        self.route_in_turn(source, request)
    }

    /// Moves on to another replica.
    #[inline]
    pub(super) fn next_turn(&mut self) {
        // Scrambled, since a plain count would fall into step with the stream.
        self.turn = self.turn.wrapping_mul(0x2c92_77b5).wrapping_add(1);
    }

    /// Keys that are routed in the same turn read from the same replica.
    #[inline]
    pub(super) fn route_in_turn(&mut self, source: &Source, request: &Request) -> Route {
        if matches!(*self.routes, Routes::Single) { Route::default() } else { self.route_by_key(source, request) }
    }

    #[inline(never)]
    fn route_by_key(&mut self, source: &Source, request: &Request) -> Route {
        source.write_key(request, &mut self.key);
        let operation = self.plan.operation(request.op);
        let key = match operation.routing_argument() {
            Some(pieces) => render(pieces, &self.key, source.value(request), &mut self.argument),
            None => &self.key,
        };
        let (server, slot) = self.routes.route(key, operation.is_read(), self.turn >> 16);
        Route { server, slot }
    }
}

fn render<'a>(pieces: &[Piece], key: &[u8], value: Value, out: &'a mut Vec<u8>) -> &'a [u8] {
    out.clear();
    for piece in pieces {
        match piece {
            Piece::Text(text) => out.extend_from_slice(text),
            Piece::Key => out.extend_from_slice(key),
            Piece::Value => {
                let start = out.len();
                out.resize(start + value.len as usize, 0);
                value.fill(0, &mut out[start..]);
            }
        }
    }
    out
}
