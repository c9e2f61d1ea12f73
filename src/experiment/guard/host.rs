//! The servers as they were before anything was written.

use std::sync::Arc;

use futures_util::future::join_all;
use tokio::runtime::Runtime;

use crate::error::{Result, failed};
use crate::target::{Admin, Sample, Server, Stored, Topology};

pub(super) struct Host {
    pub server: Server,
    /// Absent if it gives no statistics of its own keys.
    pub sample: Option<Sample>,
}

impl Host {
    async fn new(server: Server) -> Self {
        let sample = Admin::ask(&server, Admin::sample).await.ok();
        let sample = sample.filter(|sample| sample.software.as_ref().is_none_or(|software| !software.is_proxy()));
        Self { server, sample }
    }

    /// Its statistics, unless it gives none or is a replica, which takes no writes.
    pub(super) fn with_statistics(&self) -> Option<&Sample> {
        self.sample.as_ref().filter(|sample| !sample.is_replica)
    }

    pub(super) async fn look_up(&self, keys: &[&[u8]]) -> Result<Vec<Option<Stored>>, String> {
        Admin::connect(&self.server).await?.look_up(keys).await
    }
}

/// All servers, with a runtime of their own so that blocking code on any thread can query them.
pub(super) struct Hosts {
    pub all: Vec<Host>,
    topology: Arc<Topology>,
    runtime: Runtime,
}

impl Hosts {
    pub(super) fn new(topology: &Arc<Topology>) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|why| failed!("cannot start: {why}"))?;
        let all = runtime.block_on(join_all(topology.servers().into_iter().map(Host::new)));
        Ok(Self { all, topology: Arc::clone(topology), runtime })
    }

    pub(super) fn block_on<T>(&self, work: impl Future<Output = T>) -> T {
        self.runtime.block_on(work)
    }

    /// Groups `things` by the host that each one's key is routed to.
    pub(super) fn route<T>(&self, things: impl Iterator<Item = T>, key_of: fn(&T) -> &[u8]) -> Vec<Vec<T>> {
        let (routes, _) = self.topology.routes();
        let mut routed: Vec<Vec<T>> = self.all.iter().map(|_| Vec::new()).collect();
        for thing in things {
            // A node that has joined the cluster since is not among the hosts.
            if let Some(own) = routed.get_mut(routes.route(key_of(&thing), false, 0).0) {
                own.push(thing);
            }
        }
        routed
    }
}
