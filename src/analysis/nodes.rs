//! The real servers that a prediction is for, and the simulated caches that stand for them.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::cache::{CacheConfig, Policy, ShardedCache};
use super::size::{Capacity, Unit};
use crate::result::ServerModel;
use crate::target::{ENTRY_OVERHEAD_BYTES, Routes};

/// One server that takes writes.
#[derive(Debug, Clone)]
pub(crate) struct Node {
    /// Its index among the deployment's servers.
    pub server: usize,
    pub address: String,
    /// Its name and version.
    pub software: String,
    /// How it evicts, or would if it were set to. Only the built-in cache has an ideal policy.
    pub policy: Policy,
    pub evicts: bool,
    pub limit_bytes: Option<u64>,
    /// The keys that it holds now, and would evict for the workload's.
    pub evictable_keys: u64,
    pub model: ServerModel,
}

/// One server, a pool or a cluster.
#[derive(Clone, Default)]
pub(crate) struct Nodes {
    /// As the user named them. There are none if the servers are only imagined.
    pub targets: Vec<String>,
    pub is_throwaway: bool,
    pub is_memcached: bool,
    pub all: Vec<Node>,
    pub routes: Option<Arc<Routes>>,
}

/// What the simulated servers need to know of those who use them.
#[derive(Clone, Copy)]
pub(super) struct Clients {
    pub connections: u64,
    pub fill_misses: bool,
    pub seed: u64,
}

/// Finds the node of a key, as a run does.
#[derive(Clone)]
pub(super) struct Router {
    routes: Arc<Routes>,
    node_of_server: Vec<u16>,
}

impl Router {
    #[inline]
    pub(super) fn node_of(&self, key: &[u8]) -> u16 {
        self.node_of_server.get(self.routes.route(key, false, 0).0).copied().unwrap_or(0)
    }
}

impl Nodes {
    /// The server that a policy stands for when there is none to ask.
    pub(crate) fn imagined(policy: Policy) -> Self {
        let is_memcached = policy == Policy::Memcached;
        let model = ServerModel {
            redis: (!is_memcached).then(Default::default),
            memcached: is_memcached.then(Default::default),
            assumed: Vec::new(),
        };
        let node = Node {
            server: 0,
            address: String::new(),
            software: if is_memcached { "memcached 1.6" } else { "Redis 7.0" }.into(),
            policy,
            evicts: true,
            limit_bytes: None,
            evictable_keys: 0,
            model,
        };
        Self { is_memcached, all: vec![node], ..Self::default() }
    }

    /// What they are, each kind once.
    pub(super) fn software(&self) -> String {
        let kinds: BTreeSet<&str> = self.all.iter().map(|node| node.software.as_str()).collect();
        Vec::from_iter(kinds).join(" and ")
    }

    pub(super) fn router(&self) -> Option<Router> {
        let routes = self.routes.clone().filter(|_| self.all.len() > 1)?;
        let mut node_of_server = vec![0; self.all.iter().map(|node| node.server + 1).max()?];
        (0..).zip(&self.all).for_each(|(index, node)| node_of_server[node.server] = index);
        Some(Router { routes, node_of_server })
    }

    /// A cache for each node, of `bytes` or else of the node's own limit. One key in 2^`shift` is simulated.
    pub(super) fn caches(&self, bytes: Option<u64>, shift: u32, clients: Clients) -> ShardedCache {
        let cache = |node: &Node| {
            let limit_bytes = bytes.or(node.limit_bytes);
            // A server that never evicts needs no model of its own.
            let policy = if limit_bytes.is_some() { node.policy } else { Policy::Fifo };
            let capacity = Capacity { unit: Unit::Bytes, amount: limit_bytes.unwrap_or(u64::MAX) };
            let config = CacheConfig {
                connections: clients.connections,
                fills_misses: clients.fill_misses,
                overhead_bytes: if policy == Policy::Lru { ENTRY_OVERHEAD_BYTES as u32 } else { 0 },
                has_redis_commands: !self.is_memcached,
                ..CacheConfig::new(policy, capacity, shift, clients.seed)
            };
            config.build(&node.model)
        };
        ShardedCache::new(self.all.iter().map(cache).collect())
    }
}
