//! Whether a server may be written to in order to measure it.

use std::sync::Arc;

use super::foreign_keys::{self, Effort};
use super::headroom::Evicts;
use super::host::Host;
use super::ownership::Ownership;
use crate::format::{bytes, plural};
use crate::target::{Deployment, Sample, Server};
use crate::workload::Plan;

/// It may if it has `needed_bytes` free, or would evict only keys that it may lose. The error says why not.
pub(in crate::experiment) async fn allow_probe(
    server: &Server,
    sample: &Sample,
    needed_bytes: u64,
    deployment: &Deployment,
    plan: &Arc<Plan>,
) -> Result<(), String> {
    let Some(free_bytes) = sample.free_bytes().filter(|free_bytes| *free_bytes < needed_bytes) else { return Ok(()) };
    let shortage = format!("that takes {} for a moment, and it has {} free", bytes(needed_bytes), bytes(free_bytes));
    let evicts = Evicts::of(sample);
    if evicts == Evicts::Nothing || sample.keys_held() == sample.unevictable_keys() {
        return Err(format!("{shortage}; raise its maxmemory"));
    }
    if deployment.allow_data_loss || deployment.is_throwaway() {
        return Ok(());
    }
    let host = Host { server: server.clone(), sample: Some(sample.clone()) };
    let foreign =
        foreign_keys::estimate(&host, sample, &Ownership::of_data_set(plan, false), evicts, Effort::Thorough, 0).await;
    match foreign.keys {
        0 => Ok(()),
        keys => Err(format!(
            "{shortage}, so it would evict some of about {} that skewer did not write; raise its maxmemory, or give --allow-data-loss",
            plural(keys, "key")
        )),
    }
}
