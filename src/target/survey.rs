//! A look at a deployment's servers without any load.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Admin, Deployment, LiveDeployment};
use crate::error::{Result, failed};
use crate::result::{Layout, TargetInfo};

/// What a deployment's servers say of themselves.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Survey {
    /// What a result would say of them.
    pub target: TargetInfo,
    /// Those that take writes.
    pub primaries: Vec<Primary>,
}

/// One server that takes writes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Primary {
    /// Its host and port, or its socket.
    pub address: String,
    /// Its id in a cluster.
    pub node_id: Option<String>,
    /// Those of the settings asked for that it would tell.
    pub settings: BTreeMap<String, String>,
}

impl Deployment {
    /// Finds the servers, and asks each Redis primary for these settings of CONFIG GET.
    ///
    /// # Errors
    /// If a server cannot be reached within `timeout`.
    pub fn survey(&self, settings: &[&str], timeout: Duration) -> Result<Survey> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        runtime.map_err(|why| failed!("cannot start: {why}"))?.block_on(async {
            let live = LiveDeployment::open(self, timeout, 1).await?;
            let is_cluster = live.info.layout == Layout::Cluster;
            let mut primaries = Vec::new();
            for (_, server) in live.topology.primaries() {
                let mut primary = Primary { address: server.address.to_string(), ..Primary::default() };
                let ask = async |admin: &mut Admin| {
                    if is_cluster {
                        primary.node_id = admin
                            .query::<(String,)>(redis::pipe().cmd("CLUSTER").arg("MYID"))
                            .await
                            .ok()
                            .map(|(id,)| id);
                    }
                    for name in settings {
                        let (found,): (BTreeMap<String, String>,) =
                            admin.query(redis::pipe().cmd("CONFIG").arg("GET").arg(name)).await?;
                        primary.settings.extend(found);
                    }
                    Ok(())
                };
                // Managed services refuse CONFIG.
                let _ = Admin::ask(&server, ask).await;
                primaries.push(primary);
            }
            Ok(Survey { target: live.info.clone(), primaries })
        })
    }
}
