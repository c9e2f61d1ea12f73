//! memtier_benchmark's JSON file.

use std::path::PathBuf;

use clap::ValueEnum;
use serde::{Serialize, Serializer};
use serde_json::Value;
use skewer::target::without_passwords;

use super::args::{MemtierArgs, Pair};
use super::load::{DEFAULT_DATA_BYTES, DEFAULT_PATTERNS, DEFAULT_RATIO, Load};
use super::rows::{Row, RowInSecond, Section};
use super::text::length;

#[derive(Serialize)]
#[serde(untagged)]
enum Member {
    Plain(Value),
    Nested(Object),
}

/// An object that keeps its members in order, since programs go through the seconds as they find them.
#[derive(Default)]
pub(super) struct Object(Vec<(String, Member)>);

impl Serialize for Object {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, member)| (name, member)))
    }
}

impl Object {
    fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.0.push((name.into(), Member::Plain(value.into())));
        self
    }

    fn with_object(mut self, name: &str, object: Self) -> Self {
        self.0.push((name.into(), Member::Nested(object)));
        self
    }

    /// A `name = value` for each member, for `--show-config`.
    pub(super) fn lines(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|(name, member)| format!("{name} = {}", serde_json::to_string(member).unwrap_or_default()))
    }
}

fn rate(per_s: f64) -> f64 {
    (100.0 * per_s).round() / 100.0
}

fn ms(ms: f64) -> f64 {
    (1e3 * ms).round() / 1e3
}

/// Two decimals, unless it takes more to tell the percentile.
fn percentile_key(percent: f64) -> String {
    let digits = format!("{percent:.2}");
    if digits.parse() == Ok(percent) { format!("p{digits}") } else { format!("p{percent}") }
}

/// The settings. Those of options that skewer lacks have the value that stands for "not given".
pub(super) fn configuration(args: &MemtierArgs, load: &Load) -> Object {
    let path = |path: &Option<PathBuf>| path.as_ref().map(|path| path.display().to_string());
    let pair = |pair: Option<Pair<u32>>| pair.map_or("0:0".into(), |(first, second)| format!("{first}:{second}"));
    let sizes = args.data_size_list.iter().flat_map(|list| &list.0).map(|entry| pair(Some(*entry)));
    let has_one_size = args.data_size_range.is_none() && args.data_size_list.is_none();
    let (set_pattern, get_pattern) = args.key_pattern.unwrap_or(DEFAULT_PATTERNS);
    let family = [(args.ipv4, "AF_INET"), (args.ipv6, "AF_INET6")].into_iter().find(|(is_given, _)| *is_given);
    Object::default()
        .with("server", args.server.as_str())
        .with("port", args.port)
        .with("uri", args.uri.as_deref().map(without_passwords).unwrap_or_default())
        .with("unix socket", path(&args.unix_socket))
        .with("address family", family.map_or("Unspecified", |(_, name)| name))
        .with("protocol", args.protocol.to_possible_value().map(|value| value.get_name().to_owned()))
        .with("out_file", path(&args.out_file))
        .with("tls", args.tls.tls.to_string())
        .with("cert", path(&args.tls.cert))
        .with("key", path(&args.tls.key))
        .with("cacert", path(&args.tls.cacert))
        .with("tls_skip_verify", args.tls_skip_verify.to_string())
        .with("sni", args.tls.sni.clone())
        .with("client_stats", Value::Null)
        .with("run_count", args.run_count)
        .with("debug", 0)
        .with("requests", load.requests_per_client.unwrap_or(0))
        .with("rate_limit", args.rate_limiting.unwrap_or(0))
        .with("clients", args.clients)
        .with("threads", args.threads)
        .with("test_time", args.test_time.unwrap_or(0))
        .with("ratio", pair(args.ratio.or(Some(DEFAULT_RATIO))))
        .with("pipeline", args.pipeline)
        .with("data_size", args.data_size.unwrap_or(if has_one_size { DEFAULT_DATA_BYTES } else { 0 }))
        .with("data_offset", args.data_offset.unwrap_or(0))
        .with("random_data", args.random_data.to_string())
        .with("data_size_range", pair(args.data_size_range))
        .with("data_size_list", sizes.collect::<Vec<_>>().join(","))
        .with("data_size_pattern", args.data_size_pattern.as_str())
        .with("expiry_range", pair(args.expiry_range))
        .with("data_import", Value::Null)
        .with("data_verify", "false")
        .with("verify_only", "false")
        .with("generate_keys", "false")
        .with("key_prefix", args.key_prefix.as_str())
        .with("key_minimum", args.key_minimum.unwrap_or(0))
        .with("key_maximum", args.key_maximum)
        .with("key_pattern", format!("{set_pattern}:{get_pattern}"))
        .with("key_stddev", args.key_stddev.unwrap_or(0.0))
        .with("key_median", args.key_median.unwrap_or(0.0))
        .with("key_zipf_exp", args.key_zipf_exp.unwrap_or(0.0))
        .with("reconnect_interval", args.reconnect_interval.unwrap_or(0))
        .with("connection_timeout", 0)
        .with("thread_conn_start_min_jitter_micros", args.thread_conn_start_min_jitter_micros)
        .with("thread_conn_start_max_jitter_micros", args.thread_conn_start_max_jitter_micros)
        .with("multi_key_get", args.multi_key_get.unwrap_or(0))
        // A password is never saved.
        .with("authenticate", "")
        .with("select-db", args.select_db)
        .with("no-expiry", "false")
        .with("wait-ratio", "0:0")
        .with("num-slaves", "0:0")
        .with("wait-timeout", "0-0")
        .with("print-all-runs", args.print_all_runs.to_string())
}

fn second(row: &RowInSecond, percentiles: &[f64]) -> Object {
    let mut object = Object::default()
        .with("Bytes RX", row.received_bytes)
        .with("Bytes TX", row.sent_bytes)
        .with("Count", row.count);
    if row.count > 0 {
        object = object
            .with("Average Latency", ms(row.mean_ms))
            .with("Accumulated Latency", (row.mean_ms * row.count as f64) as u64)
            .with("Min Latency", ms(row.min_ms))
            .with("Max Latency", ms(row.max_ms));
        for (percent, latency_ms) in percentiles.iter().zip(&row.percentiles_ms) {
            object = object.with(&percentile_key(*percent), ms(*latency_ms));
        }
    }
    object
}

fn row(args: &MemtierArgs, section: &Section, index: usize) -> Object {
    let row @ Row { latencies, .. } = &section.rows[index];
    let percentiles = &args.print_percentiles.0;
    let part_per_s = |count| Section::part_of(row, count).map(|count| rate(section.per_s(count)));
    let seconds = section.seconds.iter().fold(Object::default(), |seconds, own| {
        seconds.with_object(&own.number.to_string(), second(&own.rows[index], percentiles))
    });
    let by_percentile = percentiles.iter().fold(Object::default(), |object, percent| {
        object.with(&percentile_key(*percent), ms(latencies.percentile_ms(*percent)))
    });
    let histogram = Object::default().with("Compressed Histogram", latencies.compressed_us());

    let mut object = Object::default()
        .with("Count", row.count)
        .with("Ops/sec", rate(row.ops_per_s))
        .with("Hits/sec", rate(row.hits_per_s))
        .with("Misses/sec", rate(row.misses_per_s));
    if args.cluster_mode {
        object = object.with("MOVED/sec", part_per_s(section.moved)).with("ASK/sec", part_per_s(section.asked));
    }
    object
        .with("Connection Errors/sec", part_per_s(section.connection_errors))
        .with("Connection Errors", Section::part_of(row, section.connection_errors))
        .with("Latency", ms(latencies.mean_ms()))
        .with("Average Latency", ms(latencies.mean_ms()))
        .with("Accumulated Latency", latencies.total_ms() as u64)
        .with("Min Latency", ms(latencies.min_ms()))
        .with("Max Latency", ms(latencies.max_ms()))
        .with("KB/sec", rate(row.bytes_per_s() / 1024.0))
        .with("KB/sec RX/TX", rate(row.bytes_per_s() / 1024.0))
        .with("KB/sec RX", rate(row.received_bytes_per_s / 1024.0))
        .with("KB/sec TX", rate(row.sent_bytes_per_s / 1024.0))
        .with_object("Time-Serie", seconds)
        .with_object("Percentile Latencies", by_percentile.with_object("Histogram log format", histogram))
}

fn section(args: &MemtierArgs, section: &Section) -> Object {
    let runtime = Object::default()
        .with("Start time", section.started_unix_ms)
        .with("Finish time", section.finished_unix_ms)
        .with("Total duration", section.finished_unix_ms.saturating_sub(section.started_unix_ms))
        .with("Time unit", "MILLISECONDS")
        .with("Interrupted", section.is_interrupted.to_string());
    let rows = section.rows.iter().enumerate();
    rows.fold(Object::default().with_object("Runtime", runtime), |object, (index, own)| {
        object.with_object(&own.name(), row(args, section, index))
    })
}

pub(super) fn report(args: &MemtierArgs, load: &Load, sections: &[Section]) -> String {
    let (length, unit) = length(args, load);
    let information = Object::default()
        .with("Threads", args.threads)
        .with("Connections per thread", args.clients)
        .with(unit, length)
        .with("Format version", 2);
    let head = Object::default()
        .with_object("configuration", configuration(args, load))
        .with_object("run information", information);
    let whole = sections.iter().fold(head, |whole, own| whole.with_object(&own.heading, section(args, own)));
    serde_json::to_string_pretty(&whole).unwrap_or_default() + "\n"
}
