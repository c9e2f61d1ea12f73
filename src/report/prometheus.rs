//! A Prometheus endpoint for a run in progress.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use super::printable;
use super::trouble::Addresses;
use crate::engine::Event;
use crate::error::{Result, usage};
use crate::result::{Counts, Interval, ServerFigures, ServerInterval};

const BUCKETS_US: [u64; 19] = [
    10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000,
    2_500_000, 5_000_000, 10_000_000,
];
const TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Metrics {
    info: Option<String>,
    addresses: Addresses,
    /// These three are as the latest interval left them.
    backlog: Option<u64>,
    oldest_wait_us: Option<f64>,
    latest_by_server: BTreeMap<String, ServerInterval>,
    requests: Counts,
    by_server: BTreeMap<String, Counts>,
    hits: u64,
    misses: u64,
    buckets: [u64; BUCKETS_US.len()],
    samples: u64,
    latency_sum_s: f64,
    server: ServerFigures,
    populate_evictions: Option<u64>,
}

fn label(name: &str, value: &str) -> String {
    format!("{name}=\"{}\"", printable(value).replace('\\', "\\\\").replace('"', "\\\""))
}

fn by_outcome(requests: Counts) -> impl Iterator<Item = (String, f64)> {
    let Counts { ok, errors, timeouts, lost, unsent, .. } = requests;
    [("ok", ok), ("error", errors), ("timeout", timeouts), ("lost", lost), ("unsent", unsent)]
        .into_iter()
        .map(|(outcome, count)| (label("outcome", outcome), count as f64))
}

impl Metrics {
    fn add(&mut self, Interval { traffic, server, servers, backlog, oldest_wait_us, .. }: &Interval) {
        self.backlog = *backlog;
        self.oldest_wait_us = *oldest_wait_us;
        self.latest_by_server.clear();
        self.requests.add(&traffic.requests);
        self.hits += traffic.hits;
        self.misses += traffic.misses;
        self.server = self.server.followed_by(server);
        for (index, part) in servers.iter().enumerate() {
            let address = self.addresses.name(index);
            self.latest_by_server.insert(address.clone(), *part);
            self.by_server.entry(address).or_default().add(&part.requests);
        }
        let histogram = traffic.latency_us.decoded();
        self.buckets
            .iter_mut()
            .zip(BUCKETS_US)
            .for_each(|(count, bound_us)| *count += histogram.count_between(0, bound_us * 1000));
        self.samples += histogram.len();
        self.latency_sum_s += histogram.mean() * histogram.len() as f64 / 1e9;
    }

    fn text(&self) -> String {
        let mut text = String::new();
        let mut family = |name: &str, kind: &str, help: &str, samples: Vec<(String, f64)>| {
            text.extend(
                (!samples.is_empty()).then(|| format!("# HELP skewer_{name} {help}\n# TYPE skewer_{name} {kind}\n")),
            );
            text.extend(samples.iter().map(|(rest, value)| format!("skewer_{name}{rest} {value}\n")));
        };
        let braced = |(labels, value): (String, f64)| (format!("{{{labels}}}"), value);
        let of_server = |(address, requests): (&String, &Counts)| {
            let server = label("server", address);
            by_outcome(*requests).map(move |(outcome, count)| (format!("{server},{outcome}"), count))
        };
        family(
            "info",
            "gauge",
            "What is being loaded.",
            self.info.iter().map(|labels| braced((labels.clone(), 1.0))).collect(),
        );
        family(
            "requests_total",
            "counter",
            "Requests by what became of them.",
            by_outcome(self.requests).map(braced).collect(),
        );
        family(
            "server_requests_total",
            "counter",
            "The same for each server.",
            self.by_server.iter().flat_map(of_server).map(braced).collect(),
        );
        let bounds = BUCKETS_US.iter().map(|bound_us| (*bound_us as f64 / 1e6).to_string()).chain(["+Inf".into()]);
        let buckets = bounds
            .zip(self.buckets.iter().chain([&self.samples]))
            .map(|(bound, count)| (format!("_bucket{{le=\"{bound}\"}}"), *count as f64));
        let totals = [("_sum".into(), self.latency_sum_s), ("_count".into(), self.samples as f64)];
        family(
            "latency_seconds",
            "histogram",
            "From when a request was due to its reply.",
            buckets.chain(totals).collect(),
        );
        let alone = |value: Option<f64>| value.map(|value| (String::new(), value)).into_iter().collect();
        let each = |figure: fn(&ServerInterval) -> Option<f64>| {
            let parts = self.latest_by_server.iter();
            parts.filter_map(|(address, part)| Some((label("server", address), figure(part)?))).map(braced).collect()
        };
        for (name, help, samples) in [
            ("backlog", "Requests that are due and have not ended.", alone(self.backlog.map(|backlog| backlog as f64))),
            ("server_backlog", "The same for each server.", each(|part| Some(part.backlog? as f64))),
            (
                "oldest_wait_seconds",
                "How long the oldest of them has waited.",
                alone(self.oldest_wait_us.map(|us| us / 1e6)),
            ),
            ("server_oldest_wait_seconds", "The same for each server.", each(|part| Some(part.oldest_wait_us? / 1e6))),
            (
                "server_in_incident",
                "1 if the server was down, stalled or refusing in the latest interval.",
                each(|part| Some(f64::from(part.incident_s > 0.0))),
            ),
        ] {
            family(name, "gauge", help, samples);
        }
        let server = &self.server;
        for (name, kind, help, value) in [
            ("hits_total", "counter", "Keys read and found.", Some(self.hits)),
            ("misses_total", "counter", "Keys read and not found.", Some(self.misses)),
            ("server_hits_total", "counter", "Hits as the servers count them.", server.hits),
            ("server_misses_total", "counter", "Misses as the servers count them.", server.misses),
            ("server_evictions_total", "counter", "Keys that the servers evicted.", server.evictions),
            ("populate_evictions", "gauge", "Keys that they evicted during populating.", self.populate_evictions),
            ("server_keys", "gauge", "Keys that the servers hold.", server.keys),
            ("server_memory_used_bytes", "gauge", "Memory that the servers use.", server.memory_used_bytes),
        ] {
            family(name, kind, help, alone(value.map(|value| value as f64)));
        }
        text
    }
}

fn answer(mut stream: &TcpStream, metrics: &Mutex<Metrics>) -> io::Result<()> {
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.set_write_timeout(Some(TIMEOUT))?;
    let head: Vec<String> = BufReader::new(stream.take(16 << 10))
        .lines()
        .map_while(io::Result::ok)
        .take_while(|line| !line.is_empty())
        .collect();
    let path = head.first().and_then(|line| line.strip_prefix("GET ")?.split([' ', '?']).next());
    let (status, body) = match path {
        Some("/metrics") => ("200 OK", metrics.lock().unwrap_or_else(PoisonError::into_inner).text()),
        _ => ("404 Not Found", "The metrics are at /metrics\n".into()),
    };
    let len = body.len();
    stream.write_all(format!("HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {len}\r\nConnection: close\r\n\r\n{body}").as_bytes())
}

/// Serves `/metrics` until it is dropped. The figures move once per interval.
pub struct Prometheus {
    address: SocketAddr,
    metrics: Option<Arc<Mutex<Metrics>>>,
}

impl Prometheus {
    /// Starts listening.
    ///
    /// # Errors
    /// If the address cannot be had.
    pub fn serve(address: SocketAddr) -> Result<Self> {
        let start = || {
            let listener = TcpListener::bind(address)?;
            let metrics = Arc::default();
            let address = listener.local_addr()?;
            let shared: Weak<Mutex<Metrics>> = Arc::downgrade(&metrics);
            std::thread::Builder::new().name("metrics".into()).spawn(move || {
                for (stream, metrics) in listener.incoming().map_while(|stream| Some((stream, shared.upgrade()?))) {
                    let _ = stream.and_then(|stream| answer(&stream, &metrics));
                }
            })?;
            Ok(Self { address, metrics: Some(metrics) })
        };
        start().map_err(|why: io::Error| usage!("cannot serve --prometheus on {address}: {why}; choose another port"))
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Takes in what has happened.
    pub fn observe(&self, event: Event<'_>) {
        let metrics = || self.metrics.iter().map(|metrics| metrics.lock().unwrap_or_else(PoisonError::into_inner));
        match event {
            Event::Measuring(result) => metrics().for_each(|mut metrics| {
                let software = result.target.software.as_deref().unwrap_or_default();
                metrics.info =
                    Some([label("target", &result.target.targets.join(" ")), label("software", software)].join(","));
                metrics.populate_evictions = result.populate.as_ref().and_then(|sweep| sweep.evictions);
                metrics.addresses = Addresses::of(result);
            }),
            Event::Interval(interval) => metrics().for_each(|mut metrics| {
                metrics.addresses = metrics.addresses.joined_by(interval);
                metrics.add(interval);
            }),
            _ => {}
        }
    }
}

impl Drop for Prometheus {
    fn drop(&mut self) {
        // The thread ends when it finds the metrics gone, but looks only after accepting a connection.
        self.metrics = None;
        let _ = TcpStream::connect_timeout(&self.address, TIMEOUT);
    }
}
