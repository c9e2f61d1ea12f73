//! Which server gets which key, and the record of that which all workers share.

use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::cluster::UNKNOWN_ENDPOINT;
use super::ketama::Ring;
use super::spec::Address;
use super::{ReadFrom, Server};
use crate::protocol::{Decoder, ErrorLine, parse_decimal};

const SLOT_COUNT: usize = 16_384;
/// Bounds what a server that keeps naming new nodes can make us open.
const MOST_SERVERS: usize = 4096;

/// One entry of CLUSTER SLOTS.
pub(super) struct SlotRange {
    pub slots: RangeInclusive<u16>,
    pub primary: Server,
    pub replicas: Vec<Server>,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Owners {
    primary: usize,
    readers: Vec<usize>,
}

/// Maps keys to indexes of servers.
#[derive(Clone)]
pub(crate) enum Routes {
    Single,
    Pool(Ring),
    Cluster { owners_of_slot: Vec<u16>, owners: Vec<Owners> },
}

/// Only the first non-empty `{tag}` is hashed, if there is one.
fn slot(key: &[u8]) -> u16 {
    let tag = memchr::memchr(b'{', key)
        .map(|open| &key[open + 1..])
        .and_then(|rest| memchr::memchr(b'}', rest).filter(|close| *close > 0).map(|close| &rest[..close]));
    crc16::State::<crc16::XMODEM>::calculate(tag.unwrap_or(key)) % SLOT_COUNT as u16
}

impl Routes {
    /// The server for a key, and the key's slot: keys can share a multi-get when both are equal.
    /// `turn` spreads reads over replicas.
    #[inline]
    pub(crate) fn route(&self, key: &[u8], is_read: bool, turn: usize) -> (usize, u16) {
        match self {
            Self::Single => (0, 0),
            Self::Pool(ring) => (ring.server(key), 0),
            Self::Cluster { owners_of_slot, owners } => {
                let slot = slot(key);
                let Owners { primary, readers } = &owners[usize::from(owners_of_slot[usize::from(slot)])];
                (if is_read && !readers.is_empty() { readers[turn % readers.len()] } else { *primary }, slot)
            }
        }
    }

    /// Whether any key is routed to this server.
    pub(crate) fn uses(&self, server: usize) -> bool {
        let Self::Cluster { owners_of_slot, owners } = self else { return true };
        let has_server = |owners: &Owners| owners.primary == server || owners.readers.contains(&server);
        (0..).zip(owners).any(|(index, owners)| has_server(owners) && owners_of_slot.contains(&index))
    }

    /// The primary for which this server serves reads, if it is a replica.
    pub(crate) fn primary_of(&self, server: usize) -> Option<usize> {
        let Self::Cluster { owners_of_slot, owners } = self else { return None };
        let is_replica = |owners: &Owners| owners.primary != server && owners.readers.contains(&server);
        let (_, owners) =
            (0..).zip(owners).find(|(index, owners)| is_replica(owners) && owners_of_slot.contains(index))?;
        Some(owners.primary)
    }

    fn assign(&mut self, slots: RangeInclusive<u16>, new: Owners) {
        if !matches!(self, Self::Cluster { .. }) {
            // Slots that nobody has claimed go to the first server, which will say what is wrong.
            *self = Self::Cluster {
                owners_of_slot: vec![0; SLOT_COUNT],
                owners: vec![Owners { primary: 0, readers: Vec::new() }],
            };
        }
        let Self::Cluster { owners_of_slot, owners } = self else { return };
        let index = owners.iter().position(|known| *known == new).unwrap_or_else(|| {
            owners.push(new);
            owners.len() - 1
        });
        let slots = usize::from(*slots.start())..=usize::from(*slots.end());
        owners_of_slot.get_mut(slots).unwrap_or_default().fill(index as u16);
    }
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

struct Layout {
    /// Only grows, so that an index names the same server for the whole run.
    servers: Vec<Server>,
    routes: Arc<Routes>,
}

impl Layout {
    /// The server with this port, if there is just one.
    fn only_server_on(&self, port: u16) -> Option<Server> {
        let has_port = |server: &&Server| matches!(server.address, Address::Tcp { port: own, .. } if own == port);
        let mut servers = self.servers.iter().filter(has_port);
        servers.next().filter(|_| servers.next().is_none()).cloned()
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
    layout: Mutex<Layout>,
    version: AtomicU64,
    needs_refresh: AtomicBool,
    read_from: ReadFrom,
    pub(super) error_line: ErrorLine,
}

impl Topology {
    pub(crate) fn new(servers: Vec<Server>, routes: Routes, read_from: ReadFrom) -> Self {
        let layout = Mutex::new(Layout { servers, routes: Arc::new(routes) });
        let error_line = ErrorLine::Unknown;
        Self { layout, version: AtomicU64::new(0), needs_refresh: AtomicBool::new(false), read_from, error_line }
    }

    pub(super) fn read_from(&self) -> ReadFrom {
        self.read_from
    }

    /// A decoder for a new connection to any of the servers.
    pub(crate) fn decoder(&self) -> Decoder {
        Decoder::new(self.layout().servers[0].protocol).with_error_line(self.error_line)
    }

    /// A server's address for a message, and where it came from if the user did not give it.
    pub(crate) fn describe(&self, index: usize) -> String {
        let layout = self.layout();
        let origin =
            if matches!(*layout.routes, Routes::Cluster { .. }) { " (as the cluster announced it)" } else { "" };
        format!("{}{origin}", layout.servers[index].address)
    }

    fn layout(&self) -> MutexGuard<'_, Layout> {
        self.layout.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn version(&self) -> u64 {
        self.version.load(Ordering::Acquire)
    }

    /// The routes, and the number of servers that they can name.
    pub(crate) fn routes(&self) -> (Arc<Routes>, usize) {
        let layout = self.layout();
        (Arc::clone(&layout.routes), layout.servers.len())
    }

    pub(crate) fn server(&self, index: usize) -> Server {
        self.layout().servers[index].clone()
    }

    pub(crate) fn servers(&self) -> Vec<Server> {
        self.layout().servers.clone()
    }

    /// Asks for the cluster's slots to be read again.
    pub(crate) fn request_refresh(&self) {
        self.needs_refresh.store(true, Ordering::Relaxed);
    }

    pub(super) fn take_refresh_request(&self) -> bool {
        self.needs_refresh.swap(false, Ordering::Relaxed)
    }

    /// Learns from a redirect that server `from` sent, and returns the server that it names, if it names one.
    pub(crate) fn follow(&self, redirect: &Redirect<'_>, from: usize) -> Option<usize> {
        let mut layout = self.layout();
        let count_before = layout.servers.len();
        let named = if redirect.host == UNKNOWN_ENDPOINT {
            self.request_refresh();
            layout.only_server_on(redirect.port)?
        } else {
            layout.servers[from].sibling(redirect.host, redirect.port)
        };
        let primary = layout.index_of(named)?;
        if redirect.is_permanent {
            Arc::make_mut(&mut layout.routes)
                .assign(redirect.slot..=redirect.slot, Owners { primary, readers: Vec::new() });
            self.request_refresh();
        }
        if redirect.is_permanent || layout.servers.len() > count_before {
            self.version.fetch_add(1, Ordering::Release);
        }
        Some(primary)
    }

    pub(super) fn assign(&self, ranges: Vec<SlotRange>) {
        let mut layout = self.layout();
        for SlotRange { slots, primary, replicas } in ranges {
            let Some(primary) = layout.index_of(primary) else { continue };
            let replicas = replicas.into_iter().filter(|_| self.read_from != ReadFrom::Primary);
            let mut readers: Vec<usize> = replicas.filter_map(|replica| layout.index_of(replica)).collect();
            readers.extend((self.read_from == ReadFrom::Any).then_some(primary));
            Arc::make_mut(&mut layout.routes).assign(slots, Owners { primary, readers });
        }
        self.version.fetch_add(1, Ordering::Release);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_follow_the_cluster_specification() {
        assert_eq!(slot(b"123456789"), 0x31c3);
        assert_eq!(slot(b"{user1000}.following"), slot(b"user1000"));
        assert_eq!(slot(b"foo{{bar}}zap"), slot(b"{bar"));
        assert_eq!(slot(b"foo{bar}{zap}"), slot(b"bar"));
        assert_ne!(slot(b"foo{}{bar}"), slot(b"bar"));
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
