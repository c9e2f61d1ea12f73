//! The line on standard error that shows a run's progress, as memtier_benchmark words it.

use std::io::{self, Write};

use skewer::result::Interval;

use super::args::MemtierArgs;
use super::load::Load;
use super::rows::Row;
use crate::cli::output::Console;

pub(super) struct Progress {
    run_number: u32,
    threads: u64,
    planned_requests: Option<u64>,
    planned_s: Option<u64>,
    settled: u64,
    ops: u64,
    bytes: f64,
    latency_ms: f64,
}

fn size(bytes: f64) -> String {
    match bytes / 1024.0 {
        kib if kib >= 1024.0 * 1024.0 => format!("{:.2}GB", kib / 1024.0 / 1024.0),
        kib if kib >= 1024.0 => format!("{:.2}MB", kib / 1024.0),
        kib => format!("{kib:.2}KB"),
    }
}

impl Progress {
    pub(super) fn start(run_number: u32, args: &MemtierArgs, load: &Load, console: &Console) -> Self {
        console.note(&format!("[RUN #{run_number}] Preparing benchmark client..."));
        Self {
            run_number,
            threads: args.threads,
            planned_requests: load.workload.requests.map(|requests| requests.0),
            planned_s: args.test_time,
            settled: 0,
            ops: 0,
            bytes: 0.0,
            latency_ms: 0.0,
        }
    }

    /// `totals` are the interval's, taken as one second long.
    pub(super) fn show(&mut self, interval: &Interval, totals: &Row) {
        self.settled += totals.count + interval.traffic.requests.failed();
        self.ops += totals.count;
        self.bytes += totals.bytes_per_s();
        self.latency_ms += totals.latencies.total_ms();
        let (elapsed_s, last_s) = (interval.end_s().max(1e-9), interval.duration_s.max(1e-9));
        let share_done = match self.planned_requests {
            Some(requests) => self.settled as f64 / requests as f64,
            None => elapsed_s / self.planned_s.unwrap_or(1) as f64,
        };
        let _ = write!(
            io::stderr(),
            "[RUN #{} {:.0}%, {elapsed_s:3.0} secs] {:2} threads: {:11} ops, {:7.0} (avg: {:7.0}) ops/sec, \
             {}/sec (avg: {}/sec), {:5.2} (avg: {:5.2}) msec latency\r",
            self.run_number,
            100.0 * share_done.min(1.0),
            self.threads,
            self.ops,
            totals.count as f64 / last_s,
            self.ops as f64 / elapsed_s,
            size(totals.bytes_per_s() / last_s),
            size(self.bytes / elapsed_s),
            totals.latencies.mean_ms(),
            self.latency_ms / self.ops.max(1) as f64,
        );
    }

    pub(super) fn finish(&self) {
        let _ = writeln!(io::stderr());
    }
}
