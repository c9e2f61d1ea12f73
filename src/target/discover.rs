//! From a deployment as described to servers that answer: starting and probing them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::handshake::Cause;
use super::ketama::Ring;
use super::local::LocalServer;
use super::sentinel::{self, Sentinels};
use super::spec::{Endpoint, Family, LocalKind, Location};
use super::topology::SlotRange;
use super::{
    Admin, Deployment, KeyHash, Product, ReadFrom, Routes, Sample, Server, Software, TlsOptions, Topology, cluster,
    replicas, tls,
};
use crate::error::{Result, failed, require};
use crate::protocol::{ErrorLine, Protocol};
use crate::result::{Layout, TargetInfo};

/// Servers that are known to answer. Throwaway ones stop when this is dropped.
pub(crate) struct LiveDeployment {
    pub topology: Arc<Topology>,
    pub info: TargetInfo,
    pub protocol: Protocol,
    /// How many of the servers are skewer's own cache, inside this process.
    pub builtin_servers: usize,
    _locals: Vec<LocalServer>,
}

impl Deployment {
    /// Makes a [`Server`] of an endpoint, with all that is known without asking it.
    fn server_at(&self, endpoint: &Endpoint, is_local: bool, timeout: Duration) -> Result<Server> {
        let mut server = Server::new(endpoint.address.clone(), Protocol::Resp2, timeout);
        if endpoint.tls || self.tls != TlsOptions::default() {
            server.tls = Some(tls::connector(&self.tls)?);
            server.tls_name = self.tls.sni.clone();
        }
        if !is_local {
            server.user = endpoint.user.clone().or(self.user.clone());
            server.password = endpoint.password.clone().or(self.password.clone());
        }
        server.database = endpoint.database;
        Ok(server)
    }

    /// The Sentinels, if that is what the targets are. Credentials in one of their URLs hold for all.
    fn sentinels(&self, locations: &[Location], timeout: Duration) -> Result<Option<Sentinels>> {
        let all: Vec<(&Endpoint, &str)> = locations.iter().filter_map(Location::as_sentinel).collect();
        let with_password = all.iter().find(|(endpoint, _)| endpoint.password.is_some());
        let Some((settings, name)) = with_password.or(all.first()) else { return Ok(None) };
        let protocol = self.protocol.unwrap_or(Protocol::Resp2);
        let server = Server { protocol, ..self.server_at(settings, false, timeout)? };
        let servers = all.iter().map(|(endpoint, _)| Server { address: endpoint.address.clone(), ..server.clone() });
        Ok(Some(Sentinels::new(name, servers.collect())))
    }

    /// Makes a [`Server`] of an endpoint: settles its protocol and credentials, and connects once to see that it answers.
    pub(super) async fn resolve(&self, endpoint: &Endpoint, is_local: bool, timeout: Duration) -> Result<Server> {
        let mut server = self.server_at(endpoint, is_local, timeout)?;
        server.protocol = match (self.protocol, endpoint.family) {
            (Some(protocol), _) => protocol,
            (None, Some(Family::Redis)) => Protocol::Resp2,
            (None, None) if server.detect_family().await? == Family::Redis => Protocol::Resp2,
            (None, _) => Protocol::Text,
        };
        require!(
            server.protocol.is_redis() || server.database == 0,
            "memcached has no databases; drop the number from the target"
        );
        match server.connect().await {
            Ok(_) => Ok(server),
            Err(error) if error.cause == Cause::HungUp => {
                server.probe_with_get = true;
                server.connect().await.map(|_| server).map_err(|_| error.into())
            }
            Err(error) if error.cause == Cause::Rejected && server.protocol.is_redis() => {
                sentinel::refuse_as_target_anonymously(&server).await?;
                Err(error.into())
            }
            Err(error) => Err(error.into()),
        }
    }
}

/// What to call a server, and what it is if that is known. Fails on a Sentinel.
async fn identify(server: &Server) -> Result<(Option<String>, Option<Software>)> {
    Ok(match Admin::ask(server, Admin::sample).await {
        Ok(Sample { software, is_sentinel, .. }) => {
            if is_sentinel {
                sentinel::refuse_as_target(server).await?;
            }
            (software.as_ref().map(Software::to_string), software)
        }
        Err(_) => {
            let version = Admin::ask(server, Admin::memcached_version).await.ok();
            (version.map(|version| format!("memcached-compatible {version}")), None)
        }
    })
}

/// The topology of one primary. Workers connect to every server in it, so replicas are left out unless they serve reads.
async fn topology_of_primary(primary: &Server, read_from: ReadFrom) -> Result<Topology> {
    let replicas = if read_from == ReadFrom::Primary { Vec::new() } else { replicas::find(primary).await? };
    Ok(Topology::of_primary(primary, replicas, read_from))
}

/// Keeps the topology up to date for as long as the runtime lasts.
async fn keep_current(topology: Arc<Topology>, sentinels: Option<Sentinels>) {
    let follow_primary = async {
        if let Some(sentinels) = sentinels {
            sentinels.follow(&topology).await;
        }
    };
    tokio::join!(cluster::refresh_on_request(&topology), replicas::follow(&topology), follow_primary);
}

impl LiveDeployment {
    /// `connections` is how many each server must accept.
    pub(crate) async fn open(deployment: &Deployment, reply_timeout: Duration, connections: u64) -> Result<Self> {
        let locations = deployment.locations();
        let timeout = reply_timeout.clamp(Duration::from_secs(2), Duration::from_secs(5));
        let mut locals = Vec::new();
        let mut endpoints = Vec::new();
        let mut servers = Vec::<Server>::new();
        let mut sentinels = deployment.sentinels(&locations, timeout)?;
        if let Some(sentinels) = &mut sentinels {
            servers.push(sentinels.find_primary().await?);
        }
        for location in locations.iter().filter(|location| location.as_sentinel().is_none()) {
            let endpoint = match location {
                Location::Remote(endpoint) => endpoint.clone(),
                Location::Local(kind) => {
                    let (local, mut endpoint) = LocalServer::start(*kind, deployment, connections).await?;
                    // Ports differ from run to run; the sharding should not.
                    endpoint.ring_name = Some(format!("local-{}", locals.len()));
                    locals.push(local);
                    endpoint
                }
            };
            let is_new = servers.iter().all(|server| server.address != endpoint.address);
            require!(is_new, "{} is named twice; name it once, with ?weight=2 if it should get more", endpoint.address);
            let server = deployment.resolve(&endpoint, matches!(location, Location::Local(_)), timeout).await?;
            let has_same_protocol = servers.first().is_none_or(|first| first.protocol == server.protocol);
            require!(
                has_same_protocol,
                "the targets must be all Redis or all memcached, and {} differs",
                server.address
            );
            servers.push(Server { skips_probe: deployment.no_ping, ..server });
            endpoints.push(endpoint);
        }

        let protocol = servers[0].protocol;
        let (software_name, software) = identify(&servers[0]).await?;
        for other in servers[1..].iter().filter(|other| other.protocol.is_redis()) {
            sentinel::refuse_as_target(other).await?;
        }
        let (layout, mut topology) = match sentinels {
            Some(_) => (Layout::Sentinel, topology_of_primary(&servers[0], deployment.read_from).await?),
            None => Self::discover_topology(deployment, servers, &endpoints).await?,
        };
        topology.follows_redirects = !deployment.no_cluster;
        topology.error_line = match software.map(|software| software.product) {
            Some(Product::MemcachedProxy) => ErrorLine::FailsOneKey,
            Some(Product::Mcrouter) => ErrorLine::EndsReply,
            _ => ErrorLine::Unknown,
        };
        let shown: Vec<String> = match &locations[..] {
            [Location::Local(kind)] => vec![kind.to_string()],
            _ => deployment.targets.iter().map(ToString::to_string).collect(),
        };
        let info = TargetInfo {
            targets: shown,
            software: software_name,
            layout,
            servers: topology.routes().1,
            protocol: protocol.to_string(),
            tls: topology.server(0).tls.is_some(),
            throwaway: deployment.is_throwaway(),
            read_from: (deployment.read_from != ReadFrom::Primary).then(|| deployment.read_from.to_string()),
        };
        let topology = Arc::new(topology);
        tokio::spawn(keep_current(Arc::clone(&topology), sentinels));
        let builtin_servers =
            locations.iter().filter(|location| **location == Location::Local(LocalKind::Builtin)).count();
        Ok(Self { topology, info, protocol, builtin_servers, _locals: locals })
    }

    /// Finds out whether the servers are a cluster, a pool, or one with or without its replicas, and builds their routes.
    async fn discover_topology(
        deployment: &Deployment,
        servers: Vec<Server>,
        endpoints: &[Endpoint],
    ) -> Result<(Layout, Topology)> {
        let read_from = deployment.read_from;
        let seed = Server { read_only: read_from != ReadFrom::Primary, ..servers[0].clone() };
        if read_from != ReadFrom::Primary && seed.protocol.is_redis() {
            cluster::await_roles(&seed).await;
        }
        let slots =
            if deployment.no_cluster { None } else { cluster::slots(&seed, read_from, deployment.flush).await? };
        let primaries = |slots: &Option<Vec<SlotRange>>| {
            slots.iter().flatten().map(|range| range.primary.address.to_string()).collect::<BTreeSet<_>>()
        };
        for other in servers[1..].iter().filter(|_| !deployment.no_cluster) {
            let first = primaries(&slots);
            let own = primaries(&cluster::slots(other, read_from, deployment.flush).await?);
            require!(
                first == own || !first.is_disjoint(&own),
                "{} and {} are not nodes of one cluster, nor both standalone; name one cluster, or a pool",
                seed.address,
                other.address
            );
        }
        if let Some(mut ranges) = slots {
            if ranges.is_empty() {
                return Err(failed!(
                    "{} is a cluster node, but no slots are assigned; create the cluster first",
                    seed.address
                ));
            }
            let has_no_pool_options =
                deployment.hash.is_none() && endpoints.iter().all(|endpoint| endpoint.weight == 1);
            require!(has_no_pool_options, "a Redis Cluster routes by slot; drop --hash and the weights");
            ranges.sort_by_key(|range| *range.slots.start());
            let topology = Topology::new(Vec::new(), Routes::Single, read_from);
            topology.assign(ranges);
            cluster::check_announced_nodes(&topology, &seed).await?;
            return Ok((Layout::Cluster, topology));
        }
        if read_from != ReadFrom::Primary {
            require!(
                servers.len() == 1 && seed.protocol.is_redis(),
                "--read-from needs a Redis Cluster, a Sentinel or one Redis primary, whose replicas skewer then finds; \
                 name only that, or drop --read-from"
            );
            return Ok((Layout::Replicated, topology_of_primary(&servers[0], read_from).await?));
        }
        Ok(match servers.len() {
            1 => (Layout::Single, Topology::new(servers, Routes::Single, read_from)),
            _ => {
                let ring = Ring::new(endpoints, deployment.hash.unwrap_or(KeyHash::Md5));
                (Layout::Pool, Topology::new(servers, Routes::Pool(ring), read_from))
            }
        })
    }

    /// Removes every key from every server that takes writes.
    pub(crate) async fn flush(&self) -> Result<()> {
        for server in self.topology.only_primary().map_or_else(|| self.topology.servers(), |primary| vec![primary]) {
            let flush = async {
                if Admin::ask(&server, Admin::sample).await.is_ok_and(|sample| sample.is_replica)
                    && self.info.layout == Layout::Cluster
                {
                    return Ok(());
                }
                Admin::connect(&server).await?.flush().await
            };
            timeout(Duration::from_secs(120), flush)
                .await
                .unwrap_or_else(|_| Err("no answer in two minutes".into()))
                .map_err(|why| failed!("cannot flush {}: {why}; drop --flush, or allow the command", server.address))?;
        }
        Ok(())
    }
}

#[cfg(test)]
impl Topology {
    /// Redis servers that nothing connects to, at `server:0`, `server:1` and so on.
    pub(crate) fn of_imaginary_pool(size: usize) -> Self {
        let address = |index| super::spec::Address::Tcp { host: "server".into(), port: index as u16 };
        let endpoints: Vec<Endpoint> = (0..size).map(|index| Endpoint::new(None, address(index))).collect();
        let servers = (0..size).map(|index| Server::new(address(index), Protocol::Resp2, Duration::ZERO)).collect();
        let routes = if size == 1 { Routes::Single } else { Routes::Pool(Ring::new(&endpoints, KeyHash::Md5)) };
        Self::new(servers, routes, ReadFrom::Primary)
    }
}
