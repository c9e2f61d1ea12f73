//! What a server spends its memory on and how it evicts: all that a prediction needs to know of it.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What was learnt from one server.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct ServerModel {
    /// Present for Redis and Valkey.
    pub redis: Option<RedisModel>,
    /// Present for memcached.
    pub memcached: Option<MemcachedModel>,
    /// What the server would not tell, and what was taken in its place.
    pub assumed: Vec<String>,
}

/// The default is Redis 7.0 with jemalloc and its own default settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct RedisModel {
    /// What it uses without keys and without the workload's connections.
    pub idle_bytes: u64,
    /// What each of those connections takes, on average.
    pub client_bytes: u64,
    /// What a new connection takes besides, until the server has trimmed its buffer to the size of its replies.
    pub untrimmed_client_bytes: u64,
    /// What keys take, from the smallest to the largest. If it is empty, Redis 7.0's sizes are worked out.
    pub keys: Vec<KeyCost>,
    /// What the table of keys takes, and likewise that of expiries.
    pub tables: TableCost,
    /// `maxmemory-samples`.
    pub samples: u32,
    /// `lfu-log-factor`.
    pub lfu_log_factor: u32,
    /// `lfu-decay-time`; 0 for never.
    pub lfu_decay_minutes: u32,
}

impl RedisModel {
    /// A new connection has about this much more than one with tiny replies, until the server tends it a second time.
    pub(crate) const NEW_CLIENT_BYTES: u64 = 18 << 10;

    /// How long it takes to tend this many connections: five in each tenth of a second, and all within a second.
    pub(crate) fn client_round(connections: u64) -> Duration {
        Duration::from_millis(100 * connections.div_ceil(5).clamp(1, 10))
    }
}

impl Default for RedisModel {
    fn default() -> Self {
        Self {
            // Both were read from `used_memory` of an empty Redis 7.0.15 that was serving skewer.
            idle_bytes: 1_043_250,
            client_bytes: 23_250,
            untrimmed_client_bytes: Self::NEW_CLIENT_BYTES,
            keys: Vec::new(),
            tables: TableCost::default(),
            samples: 5,
            lfu_log_factor: 10,
            lfu_decay_minutes: 1,
        }
    }
}

/// The mean cost of a group of keys of similar size.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct KeyCost {
    /// The largest name and value in the group, together.
    pub up_to_bytes: u32,
    /// What a key takes beyond its name and value, apart from the tables. A number can take less than its digits.
    pub overhead_bytes: f64,
    /// The same for a key with a TTL.
    pub overhead_with_ttl_bytes: f64,
}

/// A hash table that doubles when it is full.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct TableCost {
    /// How many share the keys: 1, or the node's slots where each has its own.
    pub count: u32,
    /// What each of several takes besides its buckets: a table of keys, and one of expiries.
    pub fixed_bytes: [f64; 2],
    /// How many keys a full table has for each bucket.
    pub keys_per_bucket: u32,
    /// What the buckets take for each key that the table has room for.
    pub bucket_bytes_per_key: f64,
    /// What overflowing buckets take for each key while keys come and go, when it is five eighths full and when full.
    pub overflow_bytes_per_key: [f64; 2],
    /// Whether a key keeps the overflow that it came with. Otherwise that follows how full the table is now.
    pub keeps_overflow: bool,
}

impl TableCost {
    pub(crate) const MIDDLE_LOAD: f64 = 0.625;

    /// For each key, on straight lines through the two measured loads. A full table has a load of 1.
    #[inline]
    pub(crate) fn overflow_bytes_at(&self, load: f64) -> f64 {
        let [middle, full] = self.overflow_bytes_per_key;
        // Beyond full, nearly every bucket has overflowed already, and the cost for each key levels off.
        let load = load.min(1.0) + (load - 1.0).max(0.0) / 3.0;
        match load - Self::MIDDLE_LOAD {
            ..0.0 => middle * load / Self::MIDDLE_LOAD,
            beyond => (middle + (full - middle) * beyond / (1.0 - Self::MIDDLE_LOAD)).max(0.0),
        }
    }

    /// What the smallest table has room for.
    pub(crate) fn least_keys(&self) -> u32 {
        self.keys_per_bucket.max(4)
    }
}

impl Default for TableCost {
    fn default() -> Self {
        Self {
            count: 1,
            fixed_bytes: [0.0; 2],
            keys_per_bucket: 1,
            bucket_bytes_per_key: 8.0,
            overflow_bytes_per_key: [0.0; 2],
            keeps_overflow: false,
        }
    }
}

/// The default is memcached 1.6 with its own default settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct MemcachedModel {
    /// The size of an item in each slab class.
    pub chunk_bytes: Vec<u32>,
    /// The pages that each class holds when the simulation starts. If it is empty, none has any.
    pub pages: Vec<u64>,
    /// What an item takes besides its key and its value.
    pub item_overhead_bytes: u32,
    /// `item_size_max`.
    pub largest_item_bytes: u32,
    /// `lru_segmented`.
    pub is_segmented: bool,
    /// `hot_lru_pct` and `warm_lru_pct`.
    pub segment_percents: [u64; 2],
    /// `hot_max_factor` and `warm_max_factor`.
    pub segment_age_factors: [f64; 2],
    /// Whether it moves pages between classes: `slab_automove`.
    pub moves_pages: bool,
    /// `slab_automove_window`.
    pub move_window_s: u32,
    /// `slab_automove_ratio`.
    pub move_age_ratio: f64,
}

impl Default for MemcachedModel {
    fn default() -> Self {
        const LARGEST_CHUNK_BYTES: u32 = 1 << 19;
        const GROWTH_FACTOR: f64 = 1.25;
        let grown = |bytes: &u32| Some(((f64::from(*bytes) * GROWTH_FACTOR) as u32).next_multiple_of(8));
        let smaller = std::iter::successors(Some(96), grown)
            .take_while(|bytes| f64::from(*bytes) < f64::from(LARGEST_CHUNK_BYTES) / GROWTH_FACTOR);
        Self {
            chunk_bytes: smaller.chain([LARGEST_CHUNK_BYTES]).collect(),
            pages: Vec::new(),
            // The header, the CAS number, the key's final zero and the value's CRLF.
            item_overhead_bytes: 48 + 8 + 1 + 2,
            largest_item_bytes: 1 << 20,
            is_segmented: true,
            segment_percents: [20, 40],
            segment_age_factors: [0.2, 2.0],
            moves_pages: true,
            move_window_s: 30,
            move_age_ratio: 0.8,
        }
    }
}
