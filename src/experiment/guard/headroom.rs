//! Whether a set of writes fits a server's memory.

use super::host::Host;
use super::writes::SampledKey;
use crate::analysis::redis_7_key_bytes;
use crate::target::{Admin, Product, Sample, Slabs, jemalloc_bytes};

/// Enough to tell to about 2% how much of a data set is there already.
const MOST_LOOKUPS: usize = 2000;
/// A server still counts as full with this share of its memory free.
const FULL_FREE_SHARE: f64 = 0.15;
/// What a Redis spends on the few connections that read its statistics, and on growing buffers.
const ADMIN_BYTES: u64 = 512 << 10;

/// Which keys a full server removes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Evicts {
    AnyKey,
    ExpiringKeys,
    Nothing,
}

impl Evicts {
    pub(super) fn of(sample: &Sample) -> Self {
        match sample.eviction.as_deref() {
            Some("noeviction") => Self::Nothing,
            Some(policy) if policy.starts_with("volatile-") => Self::ExpiringKeys,
            _ => Self::AnyKey,
        }
    }
}

/// What a server of the Redis family spends on a key and a connection. The figures were read from the
/// `used_memory` of Redis 7.0, Redis 8.2 and Valkey 9.1.
#[derive(Debug, Clone, Copy)]
struct RedisCosts {
    /// Whether the key, and a short value, share one allocation with their object.
    embeds_keys: bool,
    /// For each entry in the table of keys, and in that of expiries.
    table_bytes: u64,
    connection_bytes: u64,
    uses_jemalloc: bool,
}

impl RedisCosts {
    /// An unknown server is given Valkey's low costs. If they are too low, the watch for evictions still stops the run.
    fn of(sample: &Sample) -> Self {
        let valkey =
            Self { embeds_keys: true, table_bytes: 14, connection_bytes: 18_000, uses_jemalloc: sample.uses_jemalloc };
        match sample.software.as_ref().map(|software| (software.product, software.release())) {
            Some((Product::Redis, release)) if release < (8, 2) => {
                Self { embeds_keys: false, table_bytes: 11, connection_bytes: 38_000, ..valkey }
            }
            Some((Product::Redis, _)) => Self { table_bytes: 20, ..valkey },
            _ => valkey,
        }
    }

    fn key_bytes(self, key_len: usize, value_len: u32, expires: bool) -> u64 {
        let tables = self.table_bytes * if expires { 2 } else { 1 };
        if !self.embeds_keys {
            return tables + u64::from(redis_7_key_bytes(key_len as u32, value_len, expires));
        }
        let allocated =
            |bytes: u32| u64::from(if self.uses_jemalloc { jemalloc_bytes(bytes) } else { bytes.next_multiple_of(8) });
        // The object's 16 bytes, the expiry's 8, and each string's header and final zero.
        let object_bytes = 16 + if expires { 8 } else { 0 } + key_len as u32 + 3;
        let value_bytes = value_len + 4;
        match object_bytes + value_bytes {
            together @ ..=80 => tables + allocated(together),
            _ => tables + allocated(object_bytes) + allocated(value_bytes),
        }
    }
}

enum Memory {
    Redis { free_bytes: u64, costs: RedisCosts },
    Memcached { free_pages: u64, slabs: Slabs },
}

/// The free memory of a server that has a memory limit.
pub(super) struct Headroom {
    memory: Memory,
    pub evicts: Evicts,
    pub is_full: bool,
}

/// How much of a set of writes only replaces what a server holds already.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct AlreadyStored {
    pub share_of_keys: f64,
    pub share_of_bytes: f64,
}

impl Headroom {
    pub(super) async fn of(host: &Host) -> Option<Self> {
        let sample = host.with_statistics()?;
        let limit_bytes = sample.figures.memory_limit_bytes?;
        let mut free_bytes = sample.free_bytes()?;
        let mut evicts = Evicts::of(sample);
        let memory = if host.server.protocol.is_redis() {
            Memory::Redis { free_bytes, costs: RedisCosts::of(sample) }
        } else {
            let slabs = Admin::ask(&host.server, Admin::slabs).await.ok()?;
            let free_pages = slabs.free_pages(limit_bytes);
            let free_in_classes = slabs.classes.iter().map(|class| class.free_chunks.saturating_mul(class.chunk_bytes));
            // Even on a full server each class may have one partly used page, so that much does not count as free.
            let spare_bytes: u64 = free_in_classes.map(|bytes| bytes.saturating_sub(Slabs::PAGE_BYTES)).sum();
            free_bytes = free_pages * Slabs::PAGE_BYTES + spare_bytes;
            evicts = if slabs.evicts { Evicts::AnyKey } else { Evicts::Nothing };
            Memory::Memcached { free_pages, slabs }
        };
        Some(Self { memory, evicts, is_full: free_bytes as f64 <= FULL_FREE_SHARE * limit_bytes as f64 })
    }

    /// The memory that is left, or if negative is lacking, when each item stands for `weight` new keys, the
    /// connections are open, and `in_flight_bytes` of values are under way.
    pub(super) fn left_bytes(&self, items: &[&SampledKey], weight: f64, connections: u64, in_flight_bytes: u64) -> f64 {
        match &self.memory {
            Memory::Redis { free_bytes, costs } => {
                let sampled: u64 =
                    items.iter().map(|item| costs.key_bytes(item.key.len(), item.value_len, item.expires)).sum();
                let for_connections =
                    if connections > 0 { connections * costs.connection_bytes + ADMIN_BYTES } else { 0 };
                *free_bytes as f64 - sampled as f64 * weight - for_connections as f64 - in_flight_bytes as f64
            }
            Memory::Memcached { free_pages, slabs } => {
                let mut chunks = vec![0; slabs.classes.len()];
                let mut sampled_bytes = 1;
                for item in items {
                    let (class, count) = slabs.place(item.key.len(), item.value_len);
                    chunks[class] += count;
                    sampled_bytes += count * slabs.classes[class].chunk_bytes;
                }
                // A value that is being stored has its chunks before the one that it replaces gives up its own.
                let weight = weight + in_flight_bytes as f64 / sampled_bytes as f64;
                let mut new_pages = 0.0;
                let mut must_evict = false;
                for (class, chunks) in slabs.classes.iter().zip(chunks) {
                    let new_chunks = ((chunks as f64 * weight).round() - class.free_chunks as f64).max(0.0);
                    let pages = (new_chunks / class.chunks_per_page() as f64).ceil();
                    new_pages += pages;
                    // A class gets its first page even beyond the limit.
                    must_evict |= pages > f64::from(class.pages == 0);
                }
                let left_pages = *free_pages as f64 - new_pages;
                Slabs::PAGE_BYTES as f64 * if must_evict { left_pages } else { left_pages.max(0.0) }
            }
        }
    }

    /// Whether the values that it sends take memory that counts against its limit.
    pub(super) fn buffers_replies(&self) -> bool {
        matches!(self.memory, Memory::Redis { .. })
    }

    /// The room that an item takes, and how much of that the value of `old_len` bytes which it replaces gives back.
    fn taken_and_freed(&self, item: &SampledKey, old_len: Option<u32>) -> (u64, u64) {
        match &self.memory {
            Memory::Redis { costs, .. } => {
                let bytes = |len| costs.key_bytes(item.key.len(), len, item.expires);
                (bytes(item.value_len), old_len.map_or(0, bytes))
            }
            Memory::Memcached { slabs, .. } => {
                let (class, chunks) = slabs.place(item.key.len(), item.value_len);
                let old = old_len.map(|len| slabs.place(item.key.len(), len));
                // A chunk is of no use to another class.
                let freed_chunks = old.filter(|(old_class, _)| *old_class == class).map_or(0, |(_, chunks)| chunks);
                (chunks * slabs.classes[class].chunk_bytes, freed_chunks * slabs.classes[class].chunk_bytes)
            }
        }
    }

    /// Looks some of the items up. If that fails, none counts as present.
    pub(super) async fn present(&self, host: &Host, items: &[&SampledKey]) -> AlreadyStored {
        if items.is_empty() || host.sample.as_ref().is_some_and(|sample| sample.figures.keys == Some(0)) {
            return AlreadyStored::default();
        }
        let chosen: Vec<&SampledKey> = items.iter().copied().step_by(items.len().div_ceil(MOST_LOOKUPS)).collect();
        let keys: Vec<&[u8]> = chosen.iter().map(|item| &item.key[..]).collect();
        let Ok(found) = host.look_up(&keys).await else { return AlreadyStored::default() };
        let mut taken_bytes = 0;
        let mut freed_bytes = 0;
        for (item, stored) in chosen.iter().zip(&found) {
            let (taken, freed) = self.taken_and_freed(item, stored.as_ref().and_then(|stored| stored.len));
            taken_bytes += taken;
            freed_bytes += freed;
        }
        AlreadyStored {
            share_of_keys: found.iter().flatten().filter(|stored| stored.len.is_some()).count() as f64
                / chosen.len() as f64,
            share_of_bytes: freed_bytes as f64 / taken_bytes as f64,
        }
    }
}
