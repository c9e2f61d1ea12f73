//! Reads Redis's INFO and memcached's `stats` into one shape.

use std::collections::HashMap;

use crate::result::ServerFigures;

/// A server's own figures at one moment. Counters run from its start.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sample {
    pub figures: ServerFigures,
    /// Such as "Redis 7.0.15".
    pub software: Option<String>,
    pub eviction: Option<String>,
    pub is_replica: bool,
    pub is_cluster_node: bool,
    /// Differs after a restart.
    pub process: Option<String>,
    pub pid: Option<u64>,
}

struct Fields<'a>(HashMap<&'a str, &'a str>);

impl Fields<'_> {
    fn text(&self, name: &str) -> Option<String> {
        self.0.get(name).map(|value| (*value).to_owned())
    }

    fn number(&self, name: &str) -> Option<u64> {
        self.0.get(name)?.parse().ok()
    }

    fn sum(&self, names: &[&str]) -> Option<u64> {
        names.iter().filter_map(|name| self.number(name)).reduce(u64::saturating_add)
    }

    fn sum_us(&self, names: [&str; 2]) -> Option<u64> {
        let seconds: Option<f64> = names.iter().map(|name| self.0.get(name)?.parse::<f64>().ok()).sum();
        seconds.map(|seconds| (seconds * 1e6).round() as u64)
    }

    /// The first number of a line such as `db0:keys=3,expires=0`. Redis leaves the line out while it would be 0.
    fn leading(&self, name: &str) -> u64 {
        self.0.get(name).and_then(|line| line.split(['=', ',']).nth(1)?.parse().ok()).unwrap_or(0)
    }
}

impl Sample {
    pub(super) fn from_redis_info(info: &str, database: u32) -> Self {
        let fields = Fields(info.lines().filter_map(|line| line.split_once(':')).collect());
        let calls = |command| info.contains("# Commandstats").then(|| fields.leading(&format!("cmdstat_{command}")));
        let names = [
            ("skewer_builtin_version", "skewer's built-in LRU cache"),
            ("valkey_version", "Valkey"),
            ("redis_version", "Redis"),
        ];
        Self {
            figures: ServerFigures {
                hits: fields.number("keyspace_hits"),
                misses: fields.number("keyspace_misses"),
                gets: calls("get"),
                sets: calls("set"),
                deletes: calls("del"),
                evictions: fields.number("evicted_keys"),
                expirations: fields.number("expired_keys"),
                bytes_in: fields.number("total_net_input_bytes"),
                bytes_out: fields.number("total_net_output_bytes"),
                cpu_us: fields.sum_us(["used_cpu_user", "used_cpu_sys"]),
                keys: info.contains("# Keyspace").then(|| fields.leading(&format!("db{database}"))),
                memory_used_bytes: fields.number("used_memory"),
                memory_limit_bytes: fields.number("maxmemory").filter(|limit| *limit > 0),
                ..ServerFigures::default()
            },
            software: names.iter().find_map(|(field, name)| Some(format!("{name} {}", fields.text(field)?))),
            eviction: fields.text("maxmemory_policy"),
            is_replica: fields.0.get("role") == Some(&"slave"),
            is_cluster_node: fields.number("cluster_enabled") == Some(1),
            process: fields.text("run_id"),
            pid: fields.number("process_id"),
        }
    }

    pub(super) fn from_memcached_stats(stats: &[(String, String)]) -> Self {
        let fields = Fields(stats.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect());
        // In a container the pid is always the same, but the start time is not.
        let started = fields.number("time").zip(fields.number("uptime")).map(|(now, up)| now.saturating_sub(up));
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
                cpu_us: fields.sum_us(["rusage_user", "rusage_system"]),
                keys: fields.number("curr_items"),
                memory_used_bytes: fields.number("bytes"),
                memory_limit_bytes: fields.number("limit_maxbytes"),
                ..ServerFigures::default()
            },
            software: fields.text("version").map(|version| format!("memcached {version}")),
            eviction: None,
            is_replica: false,
            is_cluster_node: false,
            process: fields.text("pid").map(|pid| format!("{pid} {started:?}")),
            pid: fields.number("pid"),
        }
    }
}
