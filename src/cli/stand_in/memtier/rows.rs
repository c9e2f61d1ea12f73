//! A result's figures, by the rows of memtier_benchmark's table.

use std::collections::BTreeMap;

use skewer::result::{Interval, OpResult, RunResult};

use super::load::RowSpec;
use crate::cli::stand_in::latencies::Latencies;

/// What is known of the requests with one verb, or of all.
#[derive(Clone, Default)]
pub(super) struct Row {
    /// None in the row of totals.
    pub verb: Option<String>,
    /// Replies that were not errors.
    pub count: u64,
    pub ops_per_s: f64,
    pub hits_per_s: f64,
    pub misses_per_s: f64,
    pub received_bytes_per_s: f64,
    pub sent_bytes_per_s: f64,
    pub latencies: Latencies,
}

impl Row {
    fn of<'a>(verb: Option<&str>, ops: impl Iterator<Item = &'a OpResult>, elapsed_s: f64) -> Self {
        let per_s = |count: u64| if elapsed_s > 0.0 { count as f64 / elapsed_s } else { 0.0 };
        let mut row = Self { verb: verb.map(Into::into), ..Self::default() };
        for op in ops {
            row.count += op.traffic.requests.ok;
            row.ops_per_s += per_s(op.traffic.requests.ok);
            row.hits_per_s += per_s(op.traffic.hits);
            row.misses_per_s += per_s(op.traffic.misses);
            row.received_bytes_per_s += per_s(op.bytes_received.unwrap_or(0));
            row.sent_bytes_per_s += per_s(op.bytes_sent.unwrap_or(0));
            row.latencies.add(&Latencies::of(&op.traffic.latency_us));
        }
        row
    }

    /// A row for each spec, and last the totals.
    pub(super) fn all(specs: &[RowSpec], ops: &BTreeMap<String, OpResult>, elapsed_s: f64) -> Vec<Self> {
        let of_spec =
            |spec: &RowSpec| Self::of(Some(&spec.verb), spec.ops.iter().filter_map(|op| ops.get(op)), elapsed_s);
        specs.iter().map(of_spec).chain([Self::of(None, ops.values(), elapsed_s)]).collect()
    }

    /// Its heading, such as `Gets`.
    pub(super) fn name(&self) -> String {
        let Some(verb) = &self.verb else { return "Totals".into() };
        let mut letters = verb.chars();
        let first = letters.next().unwrap_or('?');
        format!("{first}{}s", letters.as_str().to_lowercase())
    }

    pub(super) fn bytes_per_s(&self) -> f64 {
        self.received_bytes_per_s + self.sent_bytes_per_s
    }

    /// Adds one of `runs` runs to their average.
    fn add_to_average(&mut self, other: &Self, runs: f64) {
        self.verb.clone_from(&other.verb);
        self.count += other.count;
        self.ops_per_s += other.ops_per_s / runs;
        self.hits_per_s += other.hits_per_s / runs;
        self.misses_per_s += other.misses_per_s / runs;
        self.received_bytes_per_s += other.received_bytes_per_s / runs;
        self.sent_bytes_per_s += other.sent_bytes_per_s / runs;
        self.latencies.add(&other.latencies);
    }
}

/// One row in one second, without the histogram, which a long run would have too many of.
#[derive(Clone)]
pub(super) struct RowInSecond {
    pub count: u64,
    pub received_bytes: u64,
    pub sent_bytes: u64,
    pub mean_ms: f64,
    pub min_ms: f64,
    pub max_ms: f64,
    pub percentiles_ms: Vec<f64>,
}

#[derive(Clone)]
pub(super) struct Second {
    pub number: u64,
    pub rows: Vec<RowInSecond>,
}

impl Second {
    /// `rows` are the interval's, taken as one second long, so that their rates are counts.
    pub(super) fn of(interval: &Interval, rows: &[Row], percentiles: &[f64]) -> Self {
        let summary = |row: &Row| RowInSecond {
            count: row.count,
            received_bytes: row.received_bytes_per_s as u64,
            sent_bytes: row.sent_bytes_per_s as u64,
            mean_ms: row.latencies.mean_ms(),
            min_ms: row.latencies.min_ms(),
            max_ms: row.latencies.max_ms(),
            percentiles_ms: percentiles.iter().map(|percent| row.latencies.percentile_ms(*percent)).collect(),
        };
        Self { number: interval.start_s.round() as u64, rows: rows.iter().map(summary).collect() }
    }
}

/// One table: a run, or the average of several.
#[derive(Clone, Default)]
pub(super) struct Section {
    pub heading: String,
    pub started_unix_ms: u64,
    pub finished_unix_ms: u64,
    pub elapsed_s: f64,
    pub is_interrupted: bool,
    /// The totals are last.
    pub rows: Vec<Row>,
    pub moved: u64,
    pub asked: u64,
    pub connection_errors: u64,
    pub seconds: Vec<Second>,
}

impl Section {
    pub(super) fn of_run(specs: &[RowSpec], result: &RunResult, seconds: Vec<Second>) -> Self {
        let servers = || result.servers.iter();
        let started_unix_ms = (1e3 * result.started_unix_s) as u64;
        Self {
            heading: String::new(),
            started_unix_ms,
            finished_unix_ms: started_unix_ms + (1e3 * result.elapsed_s).ceil() as u64,
            elapsed_s: result.elapsed_s,
            is_interrupted: result.interrupted,
            rows: Row::all(specs, &result.ops, result.elapsed_s),
            moved: servers().map(|server| server.moved).sum(),
            asked: servers().map(|server| server.asked).sum(),
            connection_errors: servers().map(|server| server.disconnects).sum(),
            seconds,
        }
    }

    pub(super) fn per_s(&self, count: u64) -> f64 {
        if self.elapsed_s > 0.0 { count as f64 / self.elapsed_s } else { 0.0 }
    }

    /// A row's part of a count that is kept only for the whole run: known for the totals, or if it is 0.
    pub(super) fn part_of(row: &Row, count: u64) -> Option<u64> {
        (row.verb.is_none() || count == 0).then_some(count)
    }

    fn ops_per_s(&self) -> f64 {
        self.rows.last().map_or(0.0, |totals| totals.ops_per_s)
    }

    fn average(runs: &[Self]) -> Self {
        let rows = vec![Row::default(); runs[0].rows.len()];
        let mut average = Self { started_unix_ms: runs[0].started_unix_ms, rows, ..Self::default() };
        for run in runs {
            average.finished_unix_ms = run.finished_unix_ms;
            average.elapsed_s += run.elapsed_s;
            average.is_interrupted |= run.is_interrupted;
            average.moved += run.moved;
            average.asked += run.asked;
            average.connection_errors += run.connection_errors;
            average.rows.iter_mut().zip(&run.rows).for_each(|(own, row)| own.add_to_average(row, runs.len() as f64));
        }
        average
    }

    /// The tables for these runs, of which there is at least one.
    pub(super) fn headed(runs: Vec<Self>, shows_all: bool) -> Vec<Self> {
        let headed = |heading: String, section: &Self| Self { heading, ..section.clone() };
        if let [only] = &runs[..] {
            return vec![headed("ALL STATS".into(), only)];
        }
        let mut by_speed: Vec<&Self> = runs.iter().collect();
        by_speed.sort_by(|one, other| other.ops_per_s().total_cmp(&one.ops_per_s()));
        let each = runs.iter().zip(1..).map(|(run, number)| headed(format!("RUN #{number} RESULTS"), run));
        let summaries = [
            headed("BEST RUN RESULTS".into(), by_speed[0]),
            headed("WORST RUN RESULTS".into(), by_speed[runs.len() - 1]),
            headed(format!("AGGREGATED AVERAGE RESULTS ({} runs)", runs.len()), &Self::average(&runs)),
        ];
        each.take(if shows_all { runs.len() } else { 0 }).chain(summaries).collect()
    }
}
