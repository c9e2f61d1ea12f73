//! Reads Redis's INFO and memcached's `stats` into one shape. A field that is absent or odd is unknown.

use std::collections::HashMap;

use super::{Product, Software};
use crate::result::ServerFigures;

/// Each product's own field in INFO. All but Redis also give the `redis_version` that they are compatible with.
const VERSION_FIELDS: [(&str, Product); 10] = [
    ("skewer_builtin_version", Product::Builtin),
    ("dragonfly_version", Product::Dragonfly),
    ("garnet_version", Product::Garnet),
    ("kvrocks_version", Product::Other("Kvrocks")),
    ("pika_version", Product::Other("Pika")),
    ("redict_version", Product::Other("Redict")),
    ("upstash_version", Product::Other("Upstash")),
    ("memurai_version", Product::Other("Memurai")),
    ("valkey_version", Product::Valkey),
    ("redis_version", Product::Redis),
];

/// A database that holds keys. memcached has one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Database {
    pub index: u32,
    pub keys: u64,
    /// How many of them have a TTL, if the server says.
    pub expiring: Option<u64>,
}

/// A server's own figures at one moment. Counters run from its start.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sample {
    pub figures: ServerFigures,
    pub software: Option<Software>,
    pub eviction: Option<String>,
    pub databases: Vec<Database>,
    /// The part of the used memory that does not count against the limit.
    pub uncounted_bytes: u64,
    pub uses_jemalloc: bool,
    /// Whether it passes its writes on, to replicas or to a log.
    pub propagates_writes: bool,
    pub is_replica: bool,
    pub is_cluster_node: bool,
    pub is_sentinel: bool,
    /// How far it has come in the replication stream. A replica that is not linked to its primary has none.
    pub replication_offset: Option<u64>,
    /// By its own clock.
    pub unix_time_us: Option<u64>,
    pub pid: Option<u64>,
    run_id: Option<String>,
    uptime_s: Option<u64>,
}

/// The fields of INFO or `stats`, by name.
pub(super) struct StatFields<'a>(HashMap<String, &'a str>);

impl<'a> StatFields<'a> {
    pub(super) fn of_stats(stats: &'a [(String, String)]) -> Self {
        Self(stats.iter().map(|(name, value)| (name.clone(), value.trim())).collect())
    }

    pub(super) fn of_info(info: &'a str) -> Self {
        let pairs = info.lines().filter_map(|line| line.split_once(':'));
        Self(pairs.map(|(name, value)| (name.to_lowercase(), value.trim())).collect())
    }

    pub(super) fn text(&self, name: &str) -> Option<&'a str> {
        self.0.get(name).copied()
    }

    pub(super) fn number(&self, name: &str) -> Option<u64> {
        self.text(name)?.parse().ok()
    }

    /// The sum of those of the fields that are there.
    fn sum(&self, names: &[&str]) -> Option<u64> {
        let present = names.iter().filter(|name| self.0.contains_key(**name));
        present.map(|name| self.number(name)).reduce(|sum, next| sum?.checked_add(next?))?
    }

    /// One value of a line such as `db0:keys=3,expires=0`.
    pub(super) fn part_text(&self, name: &str, part: &str) -> Option<&'a str> {
        let mut parts = self.text(name)?.split(',').filter_map(|pair| pair.split_once('='));
        Some(parts.find(|(own, _)| *own == part)?.1)
    }

    pub(super) fn part(&self, name: &str, part: &str) -> Option<u64> {
        self.part_text(name, part)?.parse().ok()
    }

    /// The same, for a line that is left out while it would be 0.
    fn part_or_zero(&self, name: &str, part: &str) -> Option<u64> {
        if self.0.contains_key(name) { self.part(name, part) } else { Some(0) }
    }

    fn sum_us(&self, names: [&str; 2], read_us: fn(&str) -> Option<u64>) -> Option<u64> {
        let [user, system] = names.map(|name| read_us(self.text(name)?));
        user?.checked_add(system?)
    }
}

fn decimal_seconds_us(text: &str) -> Option<u64> {
    let seconds: f64 = text.parse().ok()?;
    (0.0..1e12).contains(&seconds).then(|| (seconds * 1e6).round() as u64)
}

/// Dragonfly prints seconds, a dot and microseconds without leading zeros: 1.098415 s is `1.98415`.
fn unpadded_seconds_us(text: &str) -> Option<u64> {
    let (seconds, micros) = text.split_once('.').unwrap_or((text, "0"));
    let micros = micros.parse().ok().filter(|micros| *micros < 1_000_000)?;
    seconds.parse::<u64>().ok()?.checked_mul(1_000_000)?.checked_add(micros)
}

fn redis_software(fields: &StatFields<'_>) -> Option<Software> {
    let (product, version) = VERSION_FIELDS.iter().find_map(|(name, product)| Some((*product, fields.text(name)?)))?;
    Some(match product {
        Product::Dragonfly => Software::new(product, version.trim_start_matches("df-").trim_start_matches('v')),
        // KeyDB gives its own version as Redis's.
        Product::Redis if fields.text("server_threads").is_some() => Software::new(Product::Other("KeyDB"), version),
        _ => Software::new(product, version),
    })
}

fn memcached_software(fields: &StatFields<'_>) -> Option<Software> {
    let version = fields.text("version");
    if fields.text("proxy_conn_requests").is_some() {
        return Some(Software::new(Product::MemcachedProxy, version.unwrap_or_default()));
    }
    if fields.text("commandargs").is_some() || version?.contains("mcrouter") {
        return Some(Software::new(Product::Mcrouter, version.unwrap_or_default().replace("mcrouter", "").trim()));
    }
    Some(Software::new(Product::Memcached, version?))
}

fn databases(fields: &StatFields<'_>) -> Vec<Database> {
    let database = |name: &String| {
        let index = name.strip_prefix("db")?.parse().ok()?;
        Some(Database { index, keys: fields.part(name, "keys")?, expiring: fields.part(name, "expires") })
    };
    fields.0.keys().filter_map(database).filter(|database| database.keys > 0).collect()
}

impl Sample {
    pub(super) fn from_redis_info(info: &str, database: u32) -> Self {
        let fields = StatFields::of_info(info);
        let software = redis_software(&fields);
        let is = |product| software.as_ref().is_some_and(|software| software.product == product);
        let databases = databases(&fields);

        // Two INFOs are sent, so a server that counts commands has at least one `cmdstat_` line by the second.
        let counts_commands = fields.0.keys().any(|name| name.starts_with("cmdstat_"));
        let calls = |command| fields.part_or_zero(&format!("cmdstat_{command}"), "calls").filter(|_| counts_commands);
        // Garnet can leave the section empty whatever it holds.
        let counts_keys = !databases.is_empty() || (info.contains("# Keyspace") && !is(Product::Garnet));
        // The server has just read INFO, so a total of 0 means that it does not count bytes.
        let counts_bytes = fields.number("total_net_input_bytes") != Some(0);
        let read_us = if is(Product::Dragonfly) { unpadded_seconds_us } else { decimal_seconds_us };
        let is_replica = matches!(fields.text("role"), Some("slave" | "replica"));
        Self {
            figures: ServerFigures {
                hits: fields.number("keyspace_hits"),
                misses: fields.number("keyspace_misses"),
                gets: calls("get"),
                sets: calls("set"),
                deletes: calls("del"),
                evictions: fields.number("evicted_keys"),
                expirations: fields.number("expired_keys"),
                bytes_in: fields.number("total_net_input_bytes").filter(|_| counts_bytes),
                bytes_out: fields.number("total_net_output_bytes").filter(|_| counts_bytes),
                cpu_us: fields.sum_us(["used_cpu_user", "used_cpu_sys"], read_us),
                keys: fields.part_or_zero(&format!("db{database}"), "keys").filter(|_| counts_keys),
                memory_used_bytes: fields.number("used_memory"),
                memory_limit_bytes: fields.number("maxmemory").filter(|limit| *limit > 0),
                memory_limit_unknown: fields.number("maxmemory").is_none(),
                ..ServerFigures::default()
            },
            eviction: fields.text("maxmemory_policy").map(String::from),
            databases,
            uncounted_bytes: fields.number("mem_not_counted_for_evict").unwrap_or(0),
            uses_jemalloc: fields.text("mem_allocator").is_some_and(|name| name.starts_with("jemalloc")),
            propagates_writes: ["aof_enabled", "repl_backlog_active"].iter().any(|name| fields.number(name) == Some(1)),
            is_replica,
            is_cluster_node: fields.number("cluster_enabled") == Some(1),
            is_sentinel: fields.text("redis_mode").or(fields.text("server_mode")) == Some("sentinel"),
            replication_offset: match is_replica {
                true => fields.number("slave_repl_offset").filter(|_| fields.text("master_link_status") == Some("up")),
                false => fields.number("master_repl_offset"),
            },
            unix_time_us: fields.number("server_time_usec"),
            pid: fields.number("process_id"),
            run_id: fields.text("run_id").map(String::from),
            uptime_s: fields.number("uptime_in_seconds"),
            software,
        }
    }

    pub(super) fn from_memcached_stats(stats: &[(String, String)]) -> Self {
        let fields = StatFields::of_stats(stats);
        let software = memcached_software(&fields);
        if software.as_ref().is_some_and(Software::is_proxy) {
            return Self { software, pid: fields.number("pid"), ..Self::default() };
        }
        let keys = fields.number("curr_items");
        Self {
            figures: ServerFigures {
                hits: fields.number("get_hits"),
                misses: fields.number("get_misses"),
                gets: fields.number("cmd_get"),
                sets: fields.number("cmd_set"),
                deletes: fields.sum(&["delete_hits", "delete_misses"]),
                evictions: fields.number("evictions"),
                expirations: fields.sum(&["get_expired", "reclaimed", "crawler_reclaimed"]),
                bytes_in: fields.number("bytes_read"),
                bytes_out: fields.number("bytes_written"),
                cpu_us: fields.sum_us(["rusage_user", "rusage_system"], decimal_seconds_us),
                keys,
                memory_used_bytes: fields.number("bytes"),
                memory_limit_bytes: fields.number("limit_maxbytes").filter(|limit| *limit > 0),
                memory_limit_unknown: fields.number("limit_maxbytes").is_none(),
                ..ServerFigures::default()
            },
            software,
            databases: Vec::from_iter(keys.filter(|keys| *keys > 0).map(|keys| Database {
                index: 0,
                keys,
                expiring: None,
            })),
            pid: fields.number("pid"),
            uptime_s: fields.number("uptime"),
            ..Self::default()
        }
    }

    /// Whether the server has been started again since `earlier`. In a container the pid stays the same.
    pub(crate) fn was_restarted_since(&self, earlier: &Self) -> bool {
        fn differs<T: PartialEq>(now: Option<T>, earlier: Option<T>) -> bool {
            now.zip(earlier).is_some_and(|(now, earlier)| now != earlier)
        }
        differs(self.run_id.as_ref(), earlier.run_id.as_ref())
            || differs(self.pid, earlier.pid)
            || self.uptime_s.zip(earlier.uptime_s).is_some_and(|(now, earlier)| now < earlier)
    }

    /// The keys of all databases.
    pub(crate) fn keys_held(&self) -> u64 {
        self.databases.iter().fold(0, |sum, database| sum.saturating_add(database.keys))
    }

    /// The keys without a TTL, if it evicts only those with one.
    pub(crate) fn unevictable_keys(&self) -> u64 {
        let is_volatile = self.eviction.as_ref().is_some_and(|policy| policy.starts_with("volatile-"));
        let lasting = |database: &Database| database.keys.saturating_sub(database.expiring.unwrap_or(database.keys));
        if is_volatile { self.databases.iter().map(lasting).sum() } else { 0 }
    }

    /// What it can still take before it must evict or refuse.
    pub(crate) fn free_bytes(&self) -> Option<u64> {
        let counted_bytes = self.figures.memory_used_bytes?.saturating_sub(self.uncounted_bytes);
        Some(self.figures.memory_limit_bytes?.saturating_sub(counted_bytes))
    }
}
