//! Adds up the workers' reports: interval by interval, and then into a result.

use std::collections::BTreeMap;

use super::recorder::Recorder;
use super::stage::Stage;
use super::worker::{Parting, Report};
use crate::result::{Interval, Latency, OpResult, PhaseResult, RunResult, ServerInterval, ServerResult, Tally};
use crate::workload::{Op, Plan};

pub(super) struct Collector {
    interval_ns: u64,
    /// The intervals that some worker has reported and that are not closed yet.
    open: BTreeMap<u64, Recorder>,
    /// How many intervals each worker has reported, until it parts.
    reported: Vec<Option<u64>>,
    closed: u64,
    pub partings: Vec<Parting>,
    pub total: Recorder,
    /// Why the stage was stopped for the sake of other people's keys, if it was.
    pub risk: Option<String>,
}

fn seconds(ns: u64) -> f64 {
    ns as f64 / 1e9
}

impl Collector {
    pub(super) fn new(stage: &Stage) -> Self {
        Self {
            interval_ns: stage.interval_ns,
            open: BTreeMap::new(),
            reported: vec![Some(0); stage.workers as usize],
            closed: 0,
            partings: Vec::new(),
            total: Recorder::new(true),
            risk: None,
        }
    }

    /// Returns the report's recorder, emptied.
    pub(super) fn add(&mut self, mut report: Report) -> Recorder {
        self.open.entry(report.interval).or_insert_with(|| self.total.blank()).absorb(&mut report.recorder, u64::max);
        self.reported[report.worker] = report.parting.is_none().then_some(report.interval + 1);
        self.partings.extend(report.parting);
        report.recorder
    }

    pub(super) fn have_all_parted(&self) -> bool {
        self.partings.len() == self.reported.len()
    }

    pub(super) fn failure(&self) -> Option<String> {
        self.risk.clone().or_else(|| self.partings.iter().find_map(|parting| parting.failure.clone()))
    }

    /// How many intervals are complete. The last one is not among them.
    pub(super) fn complete(&self) -> u64 {
        let last = self.open.last_key_value().map_or(0, |(interval, _)| *interval);
        self.reported.iter().flatten().min().map_or(last, |fewest| *fewest).saturating_sub(self.closed)
    }

    /// How long the stage took. Waiting for replies that never came is not part of it.
    pub(super) fn elapsed_ns(&self) -> u64 {
        let last_success_ns = self.open.values().chain([&self.total]).map(|recorder| recorder.last_success_ns);
        self.partings.iter().map(|parting| parting.end_ns).chain(last_success_ns).max().unwrap_or(0)
    }

    /// Closes the oldest open interval, which is the last one if none is complete.
    pub(super) fn close_interval(&mut self) -> Interval {
        let start_ns = self.closed * self.interval_ns;
        let duration_s =
            seconds(if self.complete() > 0 { self.interval_ns } else { self.elapsed_ns().saturating_sub(start_ns) });
        let mut recorder = self.open.remove(&self.closed).unwrap_or_else(|| self.total.blank());
        self.closed += 1;
        let servers = recorder.servers.iter().map(|server| ServerInterval {
            requests: server.tally.requests,
            disconnects: server.disconnects,
            down_s: seconds(server.down_ns),
        });
        let traffic = recorder.total().traffic(duration_s);
        let servers = servers.collect();
        self.total.absorb(&mut recorder, u64::saturating_add);
        Interval { start_s: seconds(start_ns), duration_s, traffic, servers, ..Interval::default() }
    }

    /// Fills in what the client measured. `result.servers` must name every server already.
    pub(super) fn describe(mut self, plan: &Plan, is_open_loop: bool, result: &mut RunResult) {
        let elapsed_ns = self.elapsed_ns();
        let workload = &plan.workload;
        let elapsed_s = seconds(elapsed_ns);
        let nothing = Tally::default();
        let offered_ns = self.partings.iter().map(|parting| parting.end_ns).max().unwrap_or(0);
        result.elapsed_s = elapsed_s;
        result.target_rate = result.target_rate.and(plan.mean_rate(offered_ns));
        // A schedule that ran out ended one mean gap after its last request was due, however late that was sent.
        let gaps = self.total.total().requests.scheduled.saturating_sub(1).max(1);
        let ran_out_ns = self.total.last_due_ns + self.total.last_due_ns / gaps;
        let ran_out = self.partings.iter().all(|parting| parting.ran_out_of_requests);
        result.schedule_s = is_open_loop.then(|| seconds(if ran_out { ran_out_ns } else { offered_ns }));
        result.traffic = self.total.total().traffic(elapsed_s);
        if plan.filter().is_some() {
            // Which of the stream's requests are this shard's is known only afterwards.
            result.target_rate =
                result.target_rate.map(|_| result.traffic.requests.scheduled as f64 / seconds(offered_ns.max(1)));
        }
        result.service_us = Latency::of(&self.total.service);
        result.send_lag_us = Latency::of(&self.total.send_lag);
        result.application_us = workload.fill_on_miss.then(|| Latency::of(&self.total.application));
        for (index, operation) in plan.operations.iter().enumerate() {
            let tally = self.total.ops.get(index).unwrap_or(&nothing);
            if tally.requests.scheduled > 0
                || operation.is_always_reported
                || (index == Op::Fill.index() && workload.fill_on_miss)
            {
                result.ops.insert(
                    operation.name.to_string(),
                    OpResult { count: tally.requests.ok, traffic: tally.traffic(elapsed_s) },
                );
            }
        }
        for (index, (phase, covered_ns)) in
            workload.phases.iter().zip(workload.phase_coverage_ns(offered_ns)).enumerate()
        {
            let duration_s = seconds(covered_ns);
            let traffic = self.total.phases.get(index).unwrap_or(&nothing).traffic(duration_s);
            result.phases.push(PhaseResult { name: phase.name.clone(), duration_s, traffic });
        }
        for (index, server) in result.servers.iter_mut().enumerate() {
            let own = self.total.server(index);
            *server = ServerResult {
                traffic: own.tally.traffic(elapsed_s),
                moved: own.moved,
                asked: own.asked,
                retried: own.retried,
                disconnects: own.disconnects,
                down_s: seconds(own.down_ns),
                passed_over: own.passed_over,
                connections_missing: self
                    .partings
                    .iter()
                    .filter_map(|parting| parting.connections_missing.get(index))
                    .sum(),
                ..std::mem::take(server)
            };
        }
        result.generator.cpu_s = seconds(self.partings.iter().map(|parting| parting.cpu_ns).sum());
        result.generator.busy = self.partings.iter().map(|parting| parting.busy).fold(0.0, f64::max);
        result.errors = self.total.errors;
        result.verify = workload.verify.then_some(self.total.verification);
    }
}
