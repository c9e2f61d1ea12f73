//! redis-benchmark's progress line, report, `-q` and `--csv`.

use skewer::result::{Interval, RunResult};
use skewer::target::Primary;

use super::args::BenchmarkArgs;
use super::load::extra_threads;
use super::suite::Test;
use crate::cli::output::Console;
use crate::cli::stand_in::latencies::{Latencies, Point};

const CSV_COLUMNS: [&str; 8] = [
    "test",
    "rps",
    "avg_latency_ms",
    "min_latency_ms",
    "p50_latency_ms",
    "p95_latency_ms",
    "p99_latency_ms",
    "max_latency_ms",
];

pub(super) struct Report<'a> {
    args: &'a BenchmarkArgs,
    primaries: Vec<Primary>,
    console: &'a Console,
    /// Of the test that is running.
    replies: u64,
    latency_us: f64,
    progress_len: usize,
}

fn csv_line(fields: impl IntoIterator<Item = String>) -> String {
    let quoted: Vec<String> = fields.into_iter().map(|field| format!("\"{}\"", field.replace('"', "\"\""))).collect();
    quoted.join(",") + "\n"
}

fn distribution(points: impl IntoIterator<Item = Point>) -> String {
    let line =
        |Point { percent, ms, count }| format!("{percent:.3}% <= {ms:.3} milliseconds (cumulative count {count})\n");
    points.into_iter().map(line).collect()
}

/// The average, least, p50, p95, p99 and greatest.
fn summary_ms(latencies: &Latencies) -> [f64; 6] {
    let [p50, p95, p99] = [50.0, 95.0, 99.0].map(|percent| latencies.percentile_ms(percent));
    [latencies.mean_ms(), latencies.min_ms(), p50, p95, p99, latencies.max_ms()]
}

impl<'a> Report<'a> {
    /// Prints what comes before the first test.
    pub(super) fn begin(args: &'a BenchmarkArgs, primaries: Vec<Primary>, console: &'a Console) -> Self {
        if args.cluster {
            console.print(&format!("Cluster has {} master nodes:\n\n", primaries.len()));
            for (index, primary) in primaries.iter().enumerate() {
                let id = primary.node_id.as_ref().map(|id| format!("{id} ")).unwrap_or_default();
                console.print(&format!("Master {index}: {id}{}\n", primary.address));
            }
            console.print("\n");
        }
        if args.csv {
            console.print(&csv_line(CSV_COLUMNS.map(Into::into)));
        }
        Self { args, primaries, console, replies: 0, latency_us: 0.0, progress_len: 0 }
    }

    pub(super) fn start(&mut self) {
        self.replies = 0;
        self.latency_us = 0.0;
    }

    pub(super) fn clear_progress(&mut self) {
        if !self.args.csv {
            self.console.print(&(" ".repeat(std::mem::take(&mut self.progress_len).max(1)) + "\r"));
        }
    }

    pub(super) fn progress(&mut self, test: &Test, interval: &Interval) {
        if self.args.csv {
            return;
        }
        let latency = &interval.traffic.latency_us;
        let mean_us = latency.mean.unwrap_or(f64::NAN);
        self.replies += latency.count;
        self.latency_us += latency.mean.unwrap_or(0.0) * latency.count as f64;
        let line = format!(
            "{}: rps={:.1} (overall: {:.1}) avg_msec={:.3} (overall: {:.3})\r",
            test.title,
            interval.traffic.throughput,
            self.replies as f64 / interval.end_s(),
            mean_us / 1e3,
            self.latency_us / self.replies as f64 / 1e3,
        );
        self.clear_progress();
        self.console.print(&line);
        self.progress_len = line.len();
    }

    /// The lines about the servers' persistence, for those that tell it.
    fn servers(&self) -> String {
        let settings = |primary: &'_ Primary| {
            primary.settings.get("save").cloned().zip(primary.settings.get("appendonly").cloned())
        };
        if !self.args.cluster {
            let lines = self.primaries.first().and_then(settings).map(|(save, appendonly)| {
                format!("  host configuration \"save\": {save}\n  host configuration \"appendonly\": {appendonly}\n")
            });
            return lines.unwrap_or_default();
        }
        let nodes = self.primaries.iter().enumerate().filter_map(|(index, primary)| {
            let (save, appendonly) = settings(primary)?;
            let save = if save.is_empty() { "NONE" } else { &save };
            Some(format!("  node [{index}] configuration:\n    save: {save}\n    appendonly: {appendonly}\n"))
        });
        format!("  cluster mode: yes ({} masters)\n{}", self.primaries.len(), nodes.collect::<String>())
    }

    fn block(&self, test: &Test, result: &RunResult, latencies: &Latencies) -> String {
        let threads = match extra_threads(self.args, self.primaries.len()) {
            0 => "no".into(),
            _ => format!("yes\n  threads: {}", result.generator.threads),
        };
        let mut by_percentile = latencies.by_percentile(1);
        // A percentile is shown only if it takes in more requests, but the last always is.
        by_percentile.dedup_by(|later, earlier| later.count == earlier.count && later.percent < 100.0);
        let summary_row = |cells: [String; 6]| format!("    {}\n", cells.map(|cell| format!("{cell:>9}")).join(" "));
        [
            format!("====== {} ======\n", test.title),
            format!("  {} requests completed in {:.2} seconds\n", result.traffic.requests.ok, result.elapsed_s),
            format!("  {} parallel clients\n", result.settings.connections.0 * self.primaries.len() as u64),
            format!("  {} bytes payload\n", self.payload_bytes(test)),
            format!("  keep alive: {}\n", self.args.keep_alive),
            self.servers(),
            format!("  multi-thread: {threads}\n\n"),
            format!("Latency by percentile distribution:\n{}\n", distribution(by_percentile)),
            format!("Cumulative distribution of latencies:\n{}\n", distribution(latencies.by_time())),
            format!("Summary:\n  throughput summary: {:.2} requests per second\n", result.traffic.throughput),
            "  latency summary (msec):\n".into(),
            summary_row(["avg", "min", "p50", "p95", "p99", "max"].map(Into::into)),
            summary_row(summary_ms(latencies).map(|ms| format!("{ms:.3}"))),
        ]
        .concat()
    }

    /// The value's size, or that of a whole command of the user's.
    fn payload_bytes(&self, test: &Test) -> u64 {
        if self.args.command.is_empty() {
            return self.args.data_bytes();
        }
        let header_len = |count: usize| format!("*{count}\r\n").len();
        let words: usize = test.words.iter().map(|word| header_len(word.len()) + word.len() + 2).sum();
        (header_len(test.words.len()) + words) as u64
    }

    pub(super) fn finish(&self, test: &Test, result: &RunResult) {
        let latencies = Latencies::of(&result.traffic.latency_us).coarsened(self.args.precision.max(1));
        let (title, throughput) = (&test.title, result.traffic.throughput);
        self.console.print(&if self.args.csv {
            let figures = summary_ms(&latencies).map(|ms| format!("{ms:.3}"));
            csv_line([title.clone(), format!("{throughput:.2}")].into_iter().chain(figures))
        } else if self.args.quiet {
            format!("{title}: {throughput:.2} requests per second, p50={:.3} msec\n", latencies.percentile_ms(50.0))
        } else {
            self.block(test, result, &latencies)
        });
    }

    pub(super) fn end_round(&self) {
        if !self.args.csv && self.args.command.is_empty() {
            self.console.print("\n");
        }
    }
}
