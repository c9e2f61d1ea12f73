//! The servers and routes that all workers share, and how redirects, slot lists and failovers change them.

use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::routing::{Owners, SLOT_COUNT};
use super::spec::Address;
use super::{ReadFrom, Routes, Server};
use crate::protocol::{Decoder, ErrorLine, parse_decimal};

/// What a cluster gives as a node's host when it prefers host names and that node has none. Unlike an empty host, it
/// does not stand for the node that was asked.
pub(super) const UNKNOWN_ENDPOINT: &str = "?";
/// The pause between two questions about the layout, and how long an answer may take.
pub(super) const REFRESH_PAUSE: Duration = Duration::from_millis(100);
pub(super) const REFRESH_TIMEOUT: Duration = Duration::from_secs(1);
/// Bounds what a server that keeps naming new nodes can make us open.
const MOST_SERVERS: usize = 4096;

/// One entry of CLUSTER SLOTS.
pub(super) struct SlotRange {
    pub slots: RangeInclusive<u16>,
    pub primary: Server,
    pub replicas: Vec<Server>,
}

/// A MOVED or ASK reply.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Redirect<'a> {
    /// MOVED holds from now on; ASK, for one request.
    pub is_permanent: bool,
    slot: u16,
    host: &'a str,
    port: u16,
}

impl<'a> Redirect<'a> {
    pub(crate) fn parse(error: &'a [u8]) -> Option<Self> {
        let moved = error.strip_prefix(b"MOVED ");
        let (slot, address) = std::str::from_utf8(moved.or(error.strip_prefix(b"ASK "))?).ok()?.split_once(' ')?;
        let (host, port) = address.rsplit_once(':')?;
        let slot = parse_decimal(slot.as_bytes()).filter(|slot| *slot < SLOT_COUNT as u64)? as u16;
        Some(Self {
            is_permanent: moved.is_some(),
            slot,
            host: host.trim_matches(['[', ']']),
            port: port.parse().ok()?,
        })
    }
}

/// The part of a [`Topology`] that can change during a run.
struct State {
    /// Only grows, so that an index names the same server for the whole run.
    servers: Vec<Server>,
    routes: Arc<Routes>,
}

impl State {
    /// The server with this port, if there is just one.
    fn only_server_on(&self, port: u16) -> Option<Server> {
        let has_port = |server: &&Server| matches!(server.address, Address::Tcp { port: own, .. } if own == port);
        let mut servers = self.servers.iter().filter(has_port);
        servers.next().filter(|_| servers.next().is_none()).cloned()
    }

    /// The owners of every key, if there is one primary.
    fn only_owners(&self) -> Option<Owners> {
        if let Routes::Replicated(owners) = &*self.routes { Some(owners.clone()) } else { None }
    }

    fn index_of(&mut self, server: Server) -> Option<usize> {
        let known = self.servers.iter().position(|known| known.address == server.address);
        known.or_else(|| {
            (self.servers.len() < MOST_SERVERS).then(|| {
                self.servers.push(server);
                self.servers.len() - 1
            })
        })
    }
}

/// The servers and routes. Workers keep their own copy, and take the lock only when the version has changed.
pub(crate) struct Topology {
    state: Mutex<State>,
    version: AtomicU64,
    needs_refresh: AtomicBool,
    read_from: ReadFrom,
    pub(super) error_line: ErrorLine,
    pub follows_redirects: bool,
}

impl Topology {
    pub(crate) fn new(servers: Vec<Server>, routes: Routes, read_from: ReadFrom) -> Self {
        let state = Mutex::new(State { servers, routes: Arc::new(routes) });
        let error_line = ErrorLine::Unknown;
        Self {
            state,
            version: AtomicU64::new(0),
            needs_refresh: AtomicBool::new(false),
            read_from,
            error_line,
            follows_redirects: true,
        }
    }

    /// One primary, and those of its replicas that are to serve reads.
    pub(super) fn of_primary(primary: &Server, replicas: Vec<Server>, read_from: ReadFrom) -> Self {
        let routes = Routes::Replicated(Owners { primary: 0, readers: Vec::new() });
        let topology = Self::new(vec![primary.clone()], routes, read_from);
        topology.set_replicas(primary, replicas);
        topology
    }

    pub(super) fn read_from(&self) -> ReadFrom {
        self.read_from
    }

    /// A decoder for a new connection to any of the servers.
    pub(crate) fn decoder(&self) -> Decoder {
        Decoder::new(self.state().servers[0].protocol).with_error_line(self.error_line)
    }

    /// A server's address for a message, and where it came from if the user did not give it.
    pub(crate) fn describe(&self, index: usize) -> String {
        let state = self.state();
        let origin =
            if matches!(*state.routes, Routes::Cluster { .. }) { " (as the cluster announced it)" } else { "" };
        format!("{}{origin}", state.servers[index].address)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn version(&self) -> u64 {
        self.version.load(Ordering::Acquire)
    }

    /// The routes, and the number of servers that they can name.
    pub(crate) fn routes(&self) -> (Arc<Routes>, usize) {
        let state = self.state();
        (Arc::clone(&state.routes), state.servers.len())
    }

    pub(crate) fn server(&self, index: usize) -> Server {
        self.state().servers[index].clone()
    }

    pub(crate) fn servers(&self) -> Vec<Server> {
        self.state().servers.clone()
    }

    /// The servers that take writes, each with its index.
    pub(crate) fn primaries(&self) -> Vec<(usize, Server)> {
        let (routes, _) = self.routes();
        self.servers().into_iter().enumerate().filter(|(index, _)| routes.is_primary(*index)).collect()
    }

    /// Asks for the cluster's slots, or the primary's replicas, to be read again.
    pub(crate) fn request_refresh(&self) {
        self.needs_refresh.store(true, Ordering::Relaxed);
    }

    pub(super) fn take_refresh_request(&self) -> bool {
        self.needs_refresh.swap(false, Ordering::Relaxed)
    }

    /// Learns from a redirect that server `from` sent, and returns the server that it names, if it names one.
    pub(crate) fn apply_redirect(&self, redirect: &Redirect<'_>, from: usize) -> Option<usize> {
        let mut state = self.state();
        let count_before = state.servers.len();
        let named = if redirect.host == UNKNOWN_ENDPOINT {
            self.request_refresh();
            state.only_server_on(redirect.port)?
        } else {
            state.servers[from].sibling(redirect.host, redirect.port)
        };
        let primary = state.index_of(named)?;
        if redirect.is_permanent {
            Arc::make_mut(&mut state.routes)
                .assign(redirect.slot..=redirect.slot, Owners { primary, readers: Vec::new() });
            self.request_refresh();
        }
        if redirect.is_permanent || state.servers.len() > count_before {
            self.version.fetch_add(1, Ordering::Release);
        }
        Some(primary)
    }

    /// The primary, if the routes have just one, which can change or have replicas.
    pub(super) fn only_primary(&self) -> Option<Server> {
        let state = self.state();
        Some(state.servers[state.only_owners()?.primary].clone())
    }

    /// The replicas that serve reads for the only primary.
    pub(super) fn replicas(&self) -> Vec<Server> {
        let state = self.state();
        let Some(Owners { primary, readers }) = state.only_owners() else { return Vec::new() };
        readers.into_iter().filter(|reader| *reader != primary).map(|reader| state.servers[reader].clone()).collect()
    }

    /// Has these replicas serve reads, unless `primary` has been replaced since it listed them.
    pub(super) fn set_replicas(&self, primary: &Server, replicas: Vec<Server>) {
        let mut state = self.state();
        let Some(old) = state.only_owners().filter(|old| state.servers[old.primary].address == primary.address) else {
            return;
        };
        let replicas = replicas.into_iter().filter_map(|replica| state.index_of(replica)).collect();
        self.set_only_owners(&mut state, old.primary, replicas);
    }

    /// Replaces the only primary. Its other replicas go on serving reads.
    pub(super) fn promote(&self, successor: Server) {
        let mut state = self.state();
        let Some(Owners { primary: former, mut readers }) = state.only_owners() else { return };
        let Some(primary) = state.index_of(successor) else { return };
        readers.retain(|reader| *reader != former);
        self.set_only_owners(&mut state, primary, readers);
    }

    /// Workers hear of it only if it changes anything.
    fn set_only_owners(&self, state: &mut State, primary: usize, mut readers: Vec<usize>) {
        readers.retain(|reader| *reader != primary);
        readers.extend((self.read_from == ReadFrom::Any).then_some(primary));
        readers.sort_unstable();
        readers.dedup();
        let owners = Owners { primary, readers };
        if state.only_owners().as_ref() != Some(&owners) {
            state.routes = Arc::new(Routes::Replicated(owners));
            self.version.fetch_add(1, Ordering::Release);
        }
    }

    /// Routes by the slots that CLUSTER SLOTS listed.
    pub(super) fn assign(&self, ranges: Vec<SlotRange>) {
        let mut state = self.state();
        for SlotRange { slots, primary, replicas } in ranges {
            let Some(primary) = state.index_of(primary) else { continue };
            let replicas = replicas.into_iter().filter(|_| self.read_from != ReadFrom::Primary);
            let mut readers: Vec<usize> = replicas.filter_map(|replica| state.index_of(replica)).collect();
            readers.extend((self.read_from == ReadFrom::Any).then_some(primary));
            Arc::make_mut(&mut state.routes).assign(slots, Owners { primary, readers });
        }
        self.version.fetch_add(1, Ordering::Release);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_promotion_moves_the_writes_and_only_a_change_has_a_new_version() {
        let server = |port| {
            Server::new(Address::Tcp { host: "a".into(), port }, crate::protocol::Protocol::Resp2, Duration::ZERO)
        };
        let topology = Topology::of_primary(&server(0), vec![server(1), server(2)], ReadFrom::Any);
        let version = topology.version();
        topology.set_replicas(&server(0), vec![server(2), server(1)]);
        assert_eq!(topology.version(), version);

        topology.promote(server(1));
        topology.set_replicas(&server(0), Vec::new());
        let (routes, _) = topology.routes();
        let roles = [0, 1, 2].map(|index| (routes.uses(index), routes.is_primary(index), routes.primary_of(index)));
        assert_eq!(roles, [(false, false, None), (true, true, None), (true, false, Some(1))]);
        assert_eq!(topology.version(), version + 1);
    }

    #[test]
    fn redirects_name_ipv6_and_unknown_hosts() {
        assert_eq!(
            Redirect::parse(b"ASK 7 ::1:6380"),
            Some(Redirect { is_permanent: false, slot: 7, host: "::1", port: 6380 })
        );
        assert_eq!(Redirect::parse(b"MOVED 7 :1"), Some(Redirect { is_permanent: true, slot: 7, host: "", port: 1 }));
        assert_eq!(Redirect::parse(b"MOVED 16384 a:1"), None);
    }
}
