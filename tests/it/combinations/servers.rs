//! The servers that all cases share, each behind a recording proxy.

use std::sync::PoisonError;

use super::case::{Layout, Target};
use super::proxy::{self, Log, Seen};
use crate::support::{Release, Server, cluster_of, wait_until};

pub struct Node {
    pub server: Server,
    pub proxy_port: u16,
}

pub struct Servers {
    /// One of each release.
    redis: Vec<Node>,
    memcached: Vec<Node>,
    cluster: Vec<Node>,
    log: Log,
}

impl Servers {
    pub fn start() -> Self {
        let log = Log::default();
        let behind_proxy = |server: Server| Node { proxy_port: proxy::start(&server, &log), server };
        let redis = Release::ALL.into_iter().map(|release| behind_proxy(release.start(""))).collect();
        let memcached = (0..3).map(|_| behind_proxy(Server::memcached(""))).collect();
        let cluster: Vec<Node> = cluster_of(Release::Redis8, false).into_iter().map(behind_proxy).collect();
        announce_proxies(&cluster);
        Self { redis, memcached, cluster, log }
    }

    pub fn nodes(&self, target: &Target) -> &[Node] {
        let family = if target.is_redis { &self.redis } else { &self.memcached };
        match target.layout {
            Layout::Single(index) => &family[index..=index],
            Layout::Pool => family,
            Layout::Cluster => &self.cluster,
        }
    }

    /// The target as skewer takes it.
    pub fn urls(&self, target: &Target) -> String {
        let scheme = if target.is_redis { "redis" } else { "memcached" };
        let url = |node: &Node| format!("{scheme}://127.0.0.1:{}", node.proxy_port);
        let nodes = self.nodes(target);
        if target.layout != Layout::Pool {
            return url(&nodes[0]);
        }
        // With names, a key's server does not depend on the ports, which differ from one test run to the next.
        let named = nodes.iter().enumerate().map(|(index, node)| format!("'{}?name=node{index}'", url(node)));
        named.collect::<Vec<_>>().join(" ")
    }

    /// What the servers were asked since the last call.
    pub fn take_log(&self) -> Vec<Seen> {
        std::mem::take(&mut self.log.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn empty(&self) {
        self.take_log();
        for Node { server, .. } in self.redis.iter().chain(&self.cluster) {
            server.ask::<()>("FLUSHALL");
        }
        // After flush_all, memcached would go on counting the keys. A list of keys may miss some that are busy.
        for Node { server, .. } in &self.memcached {
            while server.counter("curr_items") > 0 {
                let deletes: String = server.keys().iter().map(|key| format!("delete {key} noreply\r\n")).collect();
                server.lines(&format!("{deletes}stats"));
            }
        }
    }
}

/// skewer goes to the nodes that the cluster names, so the cluster must name the proxies.
fn announce_proxies(cluster: &[Node]) {
    for node in cluster {
        node.server.ask::<()>(&format!("CONFIG SET cluster-announce-port {}", node.proxy_port));
    }
    for node in cluster {
        wait_until("the node knows every proxy", || {
            let known: String = node.server.ask("CLUSTER NODES");
            cluster.iter().all(|other| known.contains(&format!(":{}@", other.proxy_port)))
        });
    }
    // On a busy machine, a node that stalls must not count as failed.
    for node in cluster {
        node.server.ask::<()>("CONFIG SET cluster-node-timeout 60000");
    }
    for node in cluster {
        wait_until("the cluster is up", || node.server.ask::<String>("CLUSTER INFO").contains("cluster_state:ok"));
    }
}
