//! Reads a Redis Cluster's layout, and keeps it up to date.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use redis::Value;
use tokio::time::{sleep, timeout};

use super::admin::AdminResult;
use super::topology::{REFRESH_PAUSE, REFRESH_TIMEOUT, SlotRange, UNKNOWN_ENDPOINT};
use super::{Admin, ReadFrom, Routes, Server, Topology};
use crate::error::{Result, failed, require};
use crate::protocol::ServerError;

const GOSSIP_TIMEOUT: Duration = Duration::from_secs(8);

/// A node as CLUSTER SLOTS lists it.
struct Node {
    /// Empty for the host that was asked.
    host: String,
    port: u16,
    id: String,
}

impl Node {
    fn parse(entry: &Value) -> Option<Self> {
        let text = |value: &Value| redis::from_redis_value_ref::<Option<String>>(value).ok().flatten();
        let [endpoint, Value::Int(port), rest @ ..] = entry.as_sequence()? else { return None };
        let mut host = text(endpoint).unwrap_or_default();
        if host == UNKNOWN_ENDPOINT {
            let details = rest.get(1).and_then(Value::as_sequence).unwrap_or_default();
            let ip = details.chunks_exact(2).find(|pair| text(&pair[0]).as_deref() == Some("ip"));
            host = ip.and_then(|pair| text(&pair[1])).unwrap_or(host);
        }
        Some(Self { host, port: u16::try_from(*port).ok()?, id: rest.first().and_then(text).unwrap_or_default() })
    }

    /// Its replicas that have not failed, from the text of CLUSTER NODES.
    fn replicas_in(&self, nodes: &str) -> Vec<Self> {
        let replica = |line: &str| {
            let [id, addresses, flags, primary_id, ..] = line.split(' ').collect::<Vec<_>>()[..] else { return None };
            let is_usable = !flags.split(',').any(|flag| ["fail", "fail?", "noaddr", "handshake"].contains(&flag));
            // The form is ip:port@bus-port,hostname, where the host name is optional.
            let (ip, port) = addresses.split('@').next()?.rsplit_once(':')?;
            let hostname = addresses.split(',').nth(1).filter(|name| !name.is_empty());
            let host = match hostname {
                _ if self.host.is_empty() => "",
                Some(hostname) if self.host.parse::<std::net::IpAddr>().is_err() => hostname,
                _ => ip,
            };
            let node = Self { host: host.into(), port: port.parse().ok()?, id: id.into() };
            (is_usable && primary_id == self.id).then_some(node)
        };
        nodes.lines().filter_map(replica).collect()
    }
}

/// What a node answered to CLUSTER SLOTS.
enum Slots {
    Known(Vec<SlotRange>),
    /// It has no address for the primary on this port.
    UnknownEndpoint {
        port: u16,
    },
}

impl Admin {
    /// Fails on anything but a cluster node.
    async fn cluster_slots(&mut self, read_from: ReadFrom) -> AdminResult<Slots> {
        let (entries,): (Vec<Vec<Value>>,) = self.query(redis::pipe().cmd("CLUSTER").arg("SLOTS")).await?;
        // CLUSTER SLOTS leaves out a replica until it has heard that something was replicated.
        let mut all_nodes = String::new();
        if read_from != ReadFrom::Primary && entries.iter().any(|entry| entry.len() == 3) {
            (all_nodes,) = self.query(redis::pipe().cmd("CLUSTER").arg("NODES")).await.unwrap_or_default();
        }
        let malformed = || "a malformed reply to CLUSTER SLOTS".to_owned();
        let server = |node: &Node| self.server.sibling(&node.host, node.port);
        let mut ranges = Vec::new();
        for entry in &entries {
            let [Value::Int(first), Value::Int(last), primary, replicas @ ..] = &entry[..] else {
                return Err(malformed());
            };
            let slot = |number: i64| u16::try_from(number).map_err(|_| malformed());
            let primary = Node::parse(primary).ok_or_else(malformed)?;
            if primary.host == UNKNOWN_ENDPOINT {
                return Ok(Slots::UnknownEndpoint { port: primary.port });
            }
            let mut replicas: Vec<Node> = replicas.iter().filter_map(Node::parse).collect();
            if replicas.is_empty() {
                replicas = primary.replicas_in(&all_nodes);
            }
            ranges.push(SlotRange {
                slots: slot(*first)?..=slot(*last)?,
                primary: server(&primary),
                replicas: replicas.iter().filter(|node| node.host != UNKNOWN_ENDPOINT).map(server).collect(),
            });
        }
        Ok(Slots::Known(ranges))
    }
}

/// The slots of the server's cluster, or `None` if it is not a cluster node. A node that refuses CLUSTER SLOTS is
/// taken to own every slot, and its redirects then correct that.
pub(super) async fn slots(
    server: &Server,
    read_from: ReadFrom,
    needs_all_nodes: bool,
) -> Result<Option<Vec<SlotRange>>> {
    if !server.protocol.is_redis() {
        return Ok(None);
    }
    match Admin::ask(server, async |admin| admin.cluster_slots(read_from).await).await {
        Ok(Slots::Known(ranges)) => Ok(Some(ranges)),
        Ok(Slots::UnknownEndpoint { port }) => Err(failed!(
            "the cluster at {} announces no address ('{UNKNOWN_ENDPOINT}') for its node on port {port}; set \
             cluster-announce-hostname on that node, or cluster-preferred-endpoint-type to ip",
            server.address
        )),
        // Envoy's INFO always claims a cluster, while this answer comes from a server behind it.
        Err(why) if ServerError::of(why.as_bytes()) == ServerError::NotACluster => Ok(None),
        Err(why) if Admin::ask(server, Admin::sample).await.is_ok_and(|sample| sample.is_cluster_node) => {
            require!(
                !needs_all_nodes,
                "--flush needs the cluster's nodes, and CLUSTER SLOTS failed ({why}); allow that command"
            );
            Ok(Some(vec![SlotRange { slots: 0..=16_383, primary: server.clone(), replicas: Vec::new() }]))
        }
        Err(_) => Ok(None),
    }
}

/// A cluster that has just been created needs a moment to tell every node which of them are replicas. Until then
/// they have neither slots nor a primary.
pub(super) async fn await_roles(seed: &Server) {
    let deadline = Instant::now() + GOSSIP_TIMEOUT;
    let is_unsettled = |line: &str| match line.split(' ').collect::<Vec<_>>()[..] {
        // These are the lines without slots.
        [_, _, flags, "-", _, _, _, _] => !flags.contains("fail") && !flags.contains("noaddr"),
        _ => false,
    };
    let nodes = async |admin: &mut Admin| admin.query::<(String,)>(redis::pipe().cmd("CLUSTER").arg("NODES")).await;
    while Instant::now() < deadline
        && Admin::ask(seed, nodes).await.is_ok_and(|(nodes,)| nodes.lines().any(is_unsettled))
    {
        sleep(REFRESH_PAUSE).await;
    }
}

/// Fails if a node that the user did not name cannot be reached, and says where its address came from.
pub(super) async fn check_announced_nodes(topology: &Topology, seed: &Server) -> Result<()> {
    let announced: Vec<Server> = topology.servers().into_iter().filter(|node| node.address != seed.address).collect();
    let outcomes = join_all(announced.iter().map(Server::connect)).await;
    match outcomes.into_iter().find_map(Result::err) {
        None => Ok(()),
        Some(error) => Err(failed!(
            "{}. The cluster announced this address, through {}. Behind NAT, Docker or a tunnel, set \
             cluster-announce-ip and cluster-announce-port on each node, or run skewer inside that network",
            error.message,
            seed.address
        )),
    }
}

/// Reads the slots again, from the first node that answers. `next_node` is the node to begin with.
pub(super) async fn refresh(topology: &Topology, next_node: &mut usize) {
    let servers = topology.servers();
    for _ in 0..servers.len() {
        let read = Admin::ask(&servers[*next_node % servers.len()], async |admin| {
            admin.cluster_slots(topology.read_from()).await
        });
        if let Ok(Ok(Slots::Known(ranges))) = timeout(REFRESH_TIMEOUT, read).await {
            return topology.assign(ranges);
        }
        *next_node += 1;
    }
}

/// Reads the slots again whenever a worker has seen a redirect or a server that is down.
pub(super) async fn refresh_on_request(topology: &Topology) {
    let mut next_node = 0;
    loop {
        sleep(REFRESH_PAUSE).await;
        if matches!(*topology.routes().0, Routes::Cluster { .. }) && topology.take_refresh_request() {
            refresh(topology, &mut next_node).await;
        }
    }
}
