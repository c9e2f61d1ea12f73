//! Adds up the workers' reports, interval by interval.

use std::collections::BTreeMap;
use std::time::Instant;

use super::failure::Failure;
use super::recorder::Recorder;
use super::stage::Stage;
use super::worker::{Report, WorkerSummary};
use crate::result::{Interval, ServerInterval};

pub(super) struct Collector {
    /// When the stage's clock started.
    pub start: Instant,
    interval_ns: u64,
    /// The intervals that some worker has reported and that are not closed yet.
    open: BTreeMap<u64, Recorder>,
    /// How many intervals each worker has reported, until it has finished.
    reported: Vec<Option<u64>>,
    closed: u64,
    /// Of the workers that have finished.
    pub summaries: Vec<WorkerSummary>,
    /// The sum of the closed intervals.
    pub total: Recorder,
    /// Why the session stopped the stage, if it did.
    pub stop_reason: Option<Failure>,
}

pub(crate) fn seconds(ns: u64) -> f64 {
    ns as f64 / 1e9
}

impl Collector {
    pub(super) fn new(stage: &Stage, start: Instant) -> Self {
        Self {
            start,
            interval_ns: stage.interval_ns,
            open: BTreeMap::new(),
            reported: vec![Some(0); stage.workers as usize],
            closed: 0,
            summaries: Vec::new(),
            total: Recorder::new(&stage.plan),
            stop_reason: None,
        }
    }

    /// Returns the report's recorder, emptied.
    pub(super) fn add(&mut self, mut report: Report) -> Recorder {
        self.open.entry(report.interval).or_insert_with(|| self.total.blank()).absorb(&mut report.recorder, u64::max);
        self.reported[report.worker] = report.summary.is_none().then_some(report.interval + 1);
        self.summaries.extend(report.summary);
        report.recorder
    }

    pub(super) fn have_all_finished(&self) -> bool {
        self.summaries.len() == self.reported.len()
    }

    pub(super) fn failure(&self) -> Option<&Failure> {
        self.stop_reason
            .as_ref()
            .or_else(|| self.summaries.iter().find_map(|worker| worker.loop_summary.failure.as_ref()))
    }

    /// How many open intervals every worker has reported. The stage's last one is not among them.
    pub(super) fn complete(&self) -> u64 {
        let last = self.open.last_key_value().map_or(0, |(interval, _)| *interval);
        self.reported.iter().flatten().min().map_or(last, |fewest| *fewest).saturating_sub(self.closed)
    }

    /// For how long requests were due.
    pub(super) fn offered_ns(&self) -> u64 {
        self.summaries.iter().map(|worker| worker.loop_summary.end_ns).max().unwrap_or(0)
    }

    /// How long the stage took. Waiting for replies that never came is not part of it.
    pub(super) fn elapsed_ns(&self) -> u64 {
        let last_success_ns = self.open.values().chain([&self.total]).map(|recorder| recorder.last_success_ns);
        last_success_ns.fold(self.offered_ns(), u64::max)
    }

    /// Closes the oldest open interval, which is the last one if none is complete.
    pub(super) fn close_interval(&mut self, with_ops: bool) -> Interval {
        let start_ns = self.closed * self.interval_ns;
        let duration_s =
            seconds(if self.complete() > 0 { self.interval_ns } else { self.elapsed_ns().saturating_sub(start_ns) });
        let mut recorder = self.open.remove(&self.closed).unwrap_or_else(|| self.total.blank());
        self.closed += 1;
        let servers = recorder.servers.iter().map(|server| ServerInterval {
            requests: server.tally.requests,
            disconnects: server.disconnects,
            idle_closes: server.idle_closes,
            down_s: seconds(server.down_ns),
            incident_s: seconds(server.incident_ns).min(duration_s),
            backlog: Some(server.backlog.requests),
            oldest_wait_us: Some(server.backlog.oldest_wait_ns as f64 / 1e3),
        });
        let traffic = recorder.total().traffic(duration_s);
        let servers = servers.collect();
        let ops = if with_ops { recorder.op_results(duration_s) } else { BTreeMap::new() };
        let backlog = Some(recorder.backlog.requests);
        let oldest_wait_us = Some(recorder.backlog.oldest_wait_ns as f64 / 1e3);
        self.total.absorb(&mut recorder, u64::saturating_add);
        Interval {
            start_s: seconds(start_ns),
            duration_s,
            traffic,
            backlog,
            oldest_wait_us,
            servers,
            ops,
            ..Interval::default()
        }
    }
}
