//! Adds the shards of a run up into one result.

use std::collections::BTreeMap;

use super::shard_selection::select;
use super::{
    Concern, ErrorKind, Incident, Interval, Merged, Planned, RunResult, ServerFigures, ServerInterval, ServerResult,
    ShardInfo, Sweep, Warning, ratio,
};
use crate::error::{Result, usage};

impl ServerResult {
    /// Adds the view of a shard that ended later. The clients' counts add up. The server's own figures do not, since
    /// every shard read the same counters: they run from the earliest reading to the latest.
    fn merge(&mut self, other: &Self, elapsed_s: f64) {
        self.traffic.merge(&other.traffic, elapsed_s);
        self.moved += other.moved;
        self.asked += other.asked;
        self.retried += other.retried;
        self.disconnects += other.disconnects;
        self.idle_closes += other.idle_closes;
        self.port_failures += other.port_failures;
        self.unreachable = other.unreachable;
        self.passed_over += other.passed_over;
        self.connections_missing += other.connections_missing;
        self.retired |= other.retired;
        self.down_s = self.down_s.max(other.down_s);
        if other.statistics_unavailable.is_some() {
            return;
        }
        let was_known = self.statistics_unavailable.take().is_none();
        self.statistics_partial |= other.statistics_partial;
        if was_known && !self.statistics_partial {
            let (at_start, growth) =
                ServerFigures::spanning([&self.server_at_start, &self.server], [&other.server_at_start, &other.server]);
            self.server_at_start = at_start;
            self.server = growth;
        } else {
            self.server_at_start = other.server_at_start.clone();
            self.server = other.server.clone();
        }
    }
}

/// Shards that started apart are placed on the nearest interval. `shards` is in order of their ends.
fn merge_intervals(shards: &[&RunResult], merged: &RunResult) -> Vec<Interval> {
    let first_widths =
        shards.iter().filter(|shard| shard.intervals.len() > 1).map(|shard| shard.intervals[0].duration_s);
    let width_s = first_widths.fold(merged.settings.interval.0.as_secs_f64(), f64::max).max(1e-3);
    let mut slots = BTreeMap::<u64, Interval>::new();
    for shard in shards {
        let offset = ((shard.started_unix_s - merged.started_unix_s) / width_s).round() as u64;
        // A shard's intervals can be narrower than the merged ones.
        let mut own_slots = BTreeMap::<u64, Interval>::new();
        for interval in &shard.intervals {
            let index = offset.saturating_add((interval.start_s / width_s + 1e-6) as u64);
            own_slots.entry(index).and_modify(|earlier| earlier.extend(interval)).or_insert_with(|| interval.clone());
        }
        for (index, interval) in own_slots {
            let slot = slots
                .entry(index)
                .or_insert_with(|| Interval { start_s: index as f64 * width_s, ..Interval::default() });
            slot.duration_s = slot.duration_s.max(interval.end_s() + offset as f64 * width_s - slot.start_s);
            slot.traffic.merge(&interval.traffic, slot.duration_s);
            slot.servers.resize(merged.servers.len(), ServerInterval::default());
            for (part, server) in interval.servers.iter().zip(&shard.servers) {
                let own = merged.servers.iter().position(|known| known.address == server.address);
                own.into_iter().for_each(|own| slot.servers[own].add_shard(part));
            }
            slot.add_backlog(&interval);
            let has_servers_of_its_own = merged.target.throwaway && slot.server != ServerFigures::default();
            slot.server = if has_servers_of_its_own {
                ServerFigures::total([slot.server.clone(), interval.server])
            } else {
                interval.server
            };
        }
    }
    slots.into_values().collect()
}

impl RunResult {
    fn add_shard(&mut self, other: &Self) {
        let elapsed_s = self.elapsed_s;
        self.traffic.merge(&other.traffic, elapsed_s);
        self.service_us.merge(&other.service_us);
        self.send_lag_us.merge(&other.send_lag_us);
        self.application_us.iter_mut().zip(&other.application_us).for_each(|(own, other)| own.merge(other));
        for (own, other) in [(&mut self.connect_us, &other.connect_us), (&mut self.handshake_us, &other.handshake_us)] {
            other.iter().for_each(|other| own.get_or_insert_default().merge(other));
        }
        self.target_rate = self.target_rate.into_iter().chain(other.target_rate).reduce(|own, other| own + other);
        for (name, op) in &other.ops {
            self.ops.entry(name.clone()).or_default().merge(op, elapsed_s);
        }
        for (own, phase) in self.phases.iter_mut().zip(&other.phases) {
            own.duration_s = own.duration_s.max(phase.duration_s);
            own.traffic.merge(&phase.traffic, own.duration_s);
        }
        ErrorKind::add_all(&mut self.errors, other.errors.clone());
        self.verify.iter_mut().zip(other.verify.clone()).for_each(|(own, other)| own.add(other));
        for server in &other.servers {
            match self.servers.iter_mut().find(|known| known.address == server.address) {
                Some(own) => own.merge(server, elapsed_s),
                None => self.servers.push(server.clone()),
            }
        }
        for (own, other) in self.populate.iter_mut().zip(&other.populate) {
            *own = Sweep {
                keys_left: None,
                keys: own.keys + other.keys,
                removed: 0,
                elapsed_s: own.elapsed_s.max(other.elapsed_s),
                // Shards on the same servers each saw the same evictions.
                evictions: match self.target.throwaway {
                    true => own.evictions.zip(other.evictions).map(|(own, other)| own + other),
                    false => own.evictions.max(other.evictions),
                },
                warnings: Vec::new(),
            };
        }
        self.keys_before = self.keys_before.min(other.keys_before);
        let own = &mut self.generator;
        let others = &other.generator;
        let own_demand = own.cpu_demand();
        own.threads += others.threads;
        own.connections += if self.target.throwaway { 0 } else { others.connections };
        own.cpu_s += others.cpu_s;
        own.busy = own.busy.max(others.busy);
        if others.cpu_demand() > own_demand {
            own.cpu_wait = others.cpu_wait.map(|_| (others.cpu_demand() - own.busy).max(0.0));
        } else {
            own.cpu_wait = own.cpu_wait.map(|_| (own_demand - own.busy).max(0.0));
        }
        own.stolen = own.stolen.into_iter().chain(others.stolen).reduce(f64::max);
        own.longest_pause_us = own.longest_pause_us.into_iter().chain(others.longest_pause_us).reduce(f64::max);
        self.interrupted |= other.interrupted;
        let is_new = |warning: &&Warning| self.warnings.iter().all(|known| known.code != warning.code);
        self.warnings.extend(other.warnings.iter().filter(is_new).cloned().collect::<Vec<_>>());
    }

    /// Adds shards' counts, histograms and time series exactly, and counts each server's own figures once.
    /// Missing, duplicate and mismatched shards get warnings, and the last two are left out.
    ///
    /// # Errors
    /// If there is no result, or one is not a shard's.
    pub fn merge(results: Vec<Self>) -> Result<Self> {
        let mut warnings = Vec::new();
        let kept = select(results, &mut warnings)?;
        let (first_shard, first) = kept.first().ok_or_else(|| usage!("there is no shard to merge"))?;
        let mut by_end: Vec<&Self> = kept.iter().map(|(_, result)| result).collect();
        by_end.sort_by(|a, b| (a.started_unix_s + a.elapsed_s).total_cmp(&(b.started_unix_s + b.elapsed_s)));
        let starts = || by_end.iter().map(|result| result.started_unix_s);
        let started_unix_s = starts().fold(f64::MAX, f64::min);
        let last_start_s = starts().fold(f64::MIN, f64::max);
        let elapsed_s =
            by_end.iter().map(|result| result.started_unix_s - started_unix_s + result.elapsed_s).fold(0.0, f64::max);

        let schedule_end_s = |result: &&Self| Some(result.started_unix_s - started_unix_s + result.known_schedule_s()?);
        let mut merged = Self {
            started_unix_s,
            elapsed_s,
            schedule_s: by_end.iter().filter_map(schedule_end_s).reduce(f64::max),
            shard: None,
            goal: None,
            planned: Planned { requests: first.settings.requests.map(|total| total.0), ..first.planned },
            command: first.command.clone(),
            seed: first.seed,
            ..by_end[0].clone()
        };
        by_end[1..].iter().for_each(|result| merged.add_shard(result));
        let ops = merged.ops.values_mut().map(|op| &mut op.traffic);
        ops.chain(merged.servers.iter_mut().map(|server| &mut server.traffic))
            .for_each(|traffic| traffic.derive(elapsed_s));
        let is_alone = merged.servers.len() == 1;
        let has_any_left = merged.servers.iter().any(|server| !server.unreachable && !server.replica);
        let parts = merged.servers.iter().filter(|server| !server.retired || server.statistics_unavailable.is_none());
        merged.server = ServerFigures::total(parts.map(|server| {
            server.server.clone().into_share_of_total(
                server.replica && !is_alone,
                server.retired || (server.unreachable && has_any_left),
            )
        }));
        merged.intervals = merge_intervals(&by_end, &merged);
        let incidents = by_end.iter().flat_map(|shard| {
            shard.incidents.iter().map(|incident| incident.clone().delayed_by(shard.started_unix_s - started_unix_s))
        });
        merged.incidents = Incident::join(incidents.collect());
        merged.failure = kept
            .iter()
            .find_map(|(shard, result)| Some(format!("shard {}: {}", shard.index, result.failure.as_ref()?)));

        let missing: Vec<u16> =
            (0..first_shard.count).filter(|index| kept.iter().all(|(shard, _)| shard.index != *index)).collect();
        let surplus = |(shard, result): &(ShardInfo, Self)| {
            Some((ratio(result.traffic.requests.scheduled, merged.traffic.requests.scheduled)? - shard.share?).abs())
        };
        let distribution_error = kept
            .iter()
            .map(surplus)
            .sum::<Option<f64>>()
            .map(|sum| sum / 2.0)
            .filter(|_| missing.is_empty() && !first_shard.replicated);
        if last_start_s - started_unix_s > (0.05 * elapsed_s).max(0.01) {
            warnings.push(Concern::ShardsApart { apart_s: last_start_s - started_unix_s }.into());
        }
        merged.merged =
            Some(Merged { shards: kept.iter().map(|(shard, _)| shard.clone()).collect(), missing, distribution_error });
        merged.warnings.extend(warnings);
        merged.diagnose();
        Ok(merged)
    }
}
