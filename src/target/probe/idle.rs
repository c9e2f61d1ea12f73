//! What a server takes without any keys that it could evict.

use super::meter::{info, used_bytes};
use crate::format::{bytes, plural};
use crate::target::admin::AdminResult;
use crate::target::statistics::StatFields;
use crate::target::{Admin, Sample};

/// The parts of the used memory that a server accounts for, other than its keys.
const OVERHEADS: [&str; 5] = [
    "used_memory_startup",
    "mem_clients_normal",
    "mem_cluster_links",
    "mem_replication_backlog",
    "used_memory_scripts",
];
/// It does not account for the histogram that it keeps of each command's latencies.
const HISTOGRAM_BYTES: u64 = 25_000;

pub(super) async fn measure(admin: &mut Admin, sample: &Sample, assumed: &mut Vec<String>) -> AdminResult<u64> {
    let memory = info(admin, "memory").await?;
    let replication = info(admin, "replication").await?;
    let (fields, replication) = (StatFields::of_info(&memory), StatFields::of_info(&replication));
    let number = |name: &str| fields.number(name).unwrap_or(0);
    // Under load, the backlog for replicas grows to its full size.
    let backlog_bytes =
        replication.number("repl_backlog_size").filter(|_| replication.text("repl_backlog_active") == Some("1"));
    let backlog_to_come = backlog_bytes.unwrap_or(0).saturating_sub(number("mem_replication_backlog"));
    let latencies = info(admin, "latencystats").await?;
    let histograms = latencies.matches("latency_percentiles_usec_").count() as u64;
    let unused_commands = ["usec_get:", "usec_set:"].iter().filter(|line| histograms > 0 && !latencies.contains(*line));
    let to_come = backlog_to_come + unused_commands.count() as u64 * HISTOGRAM_BYTES;
    if !info(admin, "keyspace").await?.contains("keys=") {
        return Ok((used_bytes(&memory)? as u64).saturating_sub(number("mem_not_counted_for_evict")) + to_come);
    }
    assumed.push("it holds keys, so its idle memory is the sum of the overheads that it reports".into());
    let idle_bytes = OVERHEADS.into_iter().map(number).sum::<u64>() + histograms * HISTOGRAM_BYTES;
    let staying_keys = sample.unevictable_keys();
    let data_bytes = (used_bytes(&memory)? as u64).saturating_sub(idle_bytes + sample.uncounted_bytes);
    let staying_bytes = (data_bytes as f64 * staying_keys as f64 / sample.keys_held().max(1) as f64) as u64;
    if staying_keys > 0 {
        let keys = plural(staying_keys, "key");
        assumed.push(format!("{keys} without a TTL cannot be evicted, and add about {} to it", bytes(staying_bytes)));
    }
    Ok(idle_bytes + staying_bytes + to_come)
}
