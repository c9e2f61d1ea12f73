//! The memory that a real server needs to hold some number of keys, without simulating it.

use super::redis_memory::key_bytes;
use crate::analysis::access::Access;
use crate::operation::Effect;
use crate::result::ServerModel;
use crate::target::{ENTRY_OVERHEAD_BYTES, ItemSizes};

const PAGE_BYTES: f64 = (1 << 20) as f64;

/// For `keys` keys that are like those of `sample`.
pub(in crate::analysis) fn bytes_to_hold(
    model: &ServerModel,
    keys: f64,
    sample: &[ItemSizes],
    has_ttls: bool,
    connections: u64,
) -> f64 {
    let keys_per_item = keys / sample.len().max(1) as f64;
    if let Some(redis) = &model.redis {
        let access = |(key, item): (u64, &ItemSizes)| Access {
            time_ns: 0,
            key,
            key_size: item.key_len,
            value_size: item.value_len,
            ttl_s: has_ttls.into(),
            effect: Effect::Write,
            node: 0,
        };
        let sample_bytes: f64 = (0..).zip(sample).map(|item| f64::from(key_bytes(&redis.keys, &access(item)))).sum();
        let tables = &redis.tables;
        // A table is between half full and full.
        let bytes_per_key = tables.bucket_bytes_per_key / 2f64.ln() + tables.overflow_bytes_at(2f64.ln());
        let table_bytes = |fixed_bytes: &f64| keys * bytes_per_key + f64::from(tables.count).min(keys) * fixed_bytes;
        let used_tables = &tables.fixed_bytes[..if has_ttls { 2 } else { 1 }];
        (redis.idle_bytes + connections * redis.client_bytes) as f64
            + sample_bytes * keys_per_item
            + used_tables.iter().map(table_bytes).sum::<f64>()
    } else if let Some(memcached) = &model.memcached {
        let chunks = &memcached.chunk_bytes;
        let mut bytes_of_class = vec![0.0; chunks.len()];
        for item in sample {
            let bytes = item.bytes().min(1 << 30) + memcached.item_overhead_bytes;
            let class = chunks.partition_point(|chunk| *chunk < bytes).min(chunks.len() - 1);
            bytes_of_class[class] += f64::from(bytes.next_multiple_of(chunks[class])) * keys_per_item;
        }
        bytes_of_class.iter().map(|bytes| (bytes / PAGE_BYTES).ceil() * PAGE_BYTES).sum()
    } else {
        sample.iter().map(|item| f64::from(item.bytes()) + ENTRY_OVERHEAD_BYTES as f64).sum::<f64>() * keys_per_item
    }
}
