//! An outage, failover, restart or stall of one server, and how the run recovered from it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::timeline::Interval;
use super::traffic::{Traffic, ratio};
use crate::format::seconds;

/// Trouble that returns within this time is the same incident.
pub(crate) const SAME_INCIDENT_S: f64 = 1.0;
/// How far back the time before an incident is looked at, to learn what is normal.
const BASELINE_S: f64 = 10.0;
/// Latency is back to normal when its p99 is within this factor, or this much, of what it was.
const LATENCY_FACTOR: f64 = 3.0;
const LATENCY_SLACK_US: f64 = 20_000.0;
/// The hit ratio is back to normal when it is within this of what it was, or within chance.
const HIT_RATIO_SLACK: f64 = 0.01;
/// An interval with fewer reads says too little about the hit ratio.
const FEWEST_READS: u64 = 20;

/// What kind of incident it was. If several apply, it is the last of them in this list.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum IncidentCause {
    /// The server kept its connections, but answered nothing for a while.
    Stall,
    /// It was out of reach, or refused every request.
    #[default]
    Outage,
    /// It came back as a new process.
    Restart,
    /// Another server took its place as the primary.
    Failover,
}

/// What skewer saw of an incident.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Symptom {
    /// The server owed replies, and sent none.
    NoReplies,
    /// That lasted for the whole timeout.
    Timeouts,
    /// Its connections closed.
    ConnectionsClosed,
    /// New connections could not be opened.
    CannotConnect,
    /// It answered with errors such as LOADING or CLUSTERDOWN.
    UnavailableReplies,
    /// Its statistics showed a new process.
    NewProcess,
    /// It stopped being the primary.
    NewPrimary,
}

/// An outage, failover, restart or stall of one server. Times are from the start of the measured phase.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Incident {
    /// The server's address.
    pub server: String,
    /// When it stopped serving.
    pub start_s: f64,
    /// When it, or its successor, served again. Null if that never happened.
    pub end_s: Option<f64>,
    /// What kind of incident it was.
    pub cause: IncidentCause,
    /// What skewer saw.
    pub seen: Vec<Symptom>,
    /// In a failover, the address of the new primary.
    pub successor: Option<String>,
    /// Requests that failed because of it.
    pub requests_failed: u64,
    /// Requests that were waiting when it ended, and were served late.
    pub requests_delayed: u64,
    /// The hit ratio of all servers, over up to ten seconds before it.
    pub hit_ratio_before: Option<f64>,
    /// The lowest hit ratio of an interval from its start to the next incident.
    pub hit_ratio_lowest: Option<f64>,
    /// From its start to the first interval with normal latency and no failures. 0 if latency never suffered; null if
    /// it never recovered, or if no interval came before the incident to compare with.
    pub latency_recovery_s: Option<f64>,
    /// The same for the hit ratio, which has recovered when it is within a point of what it was.
    pub hit_ratio_recovery_s: Option<f64>,
}

impl Incident {
    /// Adds what was seen, and names the cause by all that has been.
    pub(crate) fn note(&mut self, symptoms: impl IntoIterator<Item = Symptom>) {
        self.seen.extend(symptoms);
        self.seen.sort_unstable();
        self.seen.dedup();
        let cause_of = |symptom: &Symptom| match symptom {
            Symptom::NoReplies => IncidentCause::Stall,
            Symptom::Timeouts | Symptom::ConnectionsClosed | Symptom::CannotConnect | Symptom::UnavailableReplies => {
                IncidentCause::Outage
            }
            Symptom::NewProcess => IncidentCause::Restart,
            Symptom::NewPrimary => IncidentCause::Failover,
        };
        self.cause = self.seen.iter().map(cause_of).max().unwrap_or_default();
    }

    /// Whether the server was out of reach or refused requests, unlike in a stall or an orderly failover.
    pub(super) fn has_outage(&self) -> bool {
        self.seen.iter().any(|symptom| !matches!(symptom, Symptom::NoReplies | Symptom::NewPrimary))
    }

    /// What happened and when, as in "host:6379 stalled at 2.00s for 1.00s".
    pub fn summary(&self) -> String {
        let Self { server, start_s, .. } = self;
        if *start_s == 0.0 && self.seen.contains(&Symptom::CannotConnect) && self.successor.is_none() {
            let end = self.end_s.map_or("never came back".into(), |end_s| format!("was back at {}", seconds(end_s)));
            return format!("{server} was already down when measuring began, and {end}");
        }
        let start = seconds(*start_s);
        let Some(length) = self.end_s.map(|end_s| seconds(end_s - start_s)) else {
            let what = if self.cause == IncidentCause::Stall { "stalled" } else { "went down" };
            return format!("{server} {what} at {start} and never came back");
        };
        let successor = self.successor.as_deref().unwrap_or("another server");
        match self.cause {
            IncidentCause::Stall => format!("{server} stalled at {start} for {length}"),
            IncidentCause::Outage => format!("{server} went down at {start} and was back after {length}"),
            IncidentCause::Restart => format!("{server} restarted at {start} and was back after {length}"),
            IncidentCause::Failover if self.seen == [Symptom::NewPrimary] => {
                format!("{server} handed over to {successor} at {start}")
            }
            IncidentCause::Failover => format!("{server} failed at {start} and {successor} took over after {length}"),
        }
    }

    pub(super) fn delayed_by(self, delay_s: f64) -> Self {
        Self { start_s: self.start_s + delay_s, end_s: self.end_s.map(|end_s| end_s + delay_s), ..self }
    }

    /// Whether the two were at the same time, give or take `slack_s`.
    pub(crate) fn overlaps(&self, other: &Self, slack_s: f64) -> bool {
        let starts_in_time = |one: &Self, other: &Self| other.end_s.is_none_or(|end_s| one.start_s <= end_s + slack_s);
        starts_in_time(self, other) && starts_in_time(other, self)
    }

    /// Adds the requests that another view of the same event counted.
    pub(crate) fn add_cost(&mut self, other: &Self) {
        self.requests_failed += other.requests_failed;
        self.requests_delayed += other.requests_delayed;
    }

    /// Makes one incident of those that several workers or shards saw on the same server at the same time.
    pub(crate) fn join(mut views: Vec<Self>) -> Vec<Self> {
        views.sort_by(|one, other| one.start_s.total_cmp(&other.start_s));
        let mut joined: Vec<Self> = Vec::new();
        for view in views {
            let latest = joined.iter_mut().rfind(|known| known.server == view.server);
            let Some(known) = latest.filter(|known| known.overlaps(&view, SAME_INCIDENT_S)) else {
                joined.push(view);
                continue;
            };
            known.add_cost(&view);
            known.end_s = known.end_s.zip(view.end_s).map(|(own, other)| own.max(other));
            known.successor = known.successor.take().or(view.successor);
            known.note(view.seen);
        }
        joined
    }

    /// Works out from the time series how far the run was set back by each incident, and for how long.
    pub(super) fn assess_all(incidents: &mut [Self], intervals: &[Interval]) {
        let starts_s: Vec<f64> = incidents.iter().map(|incident| incident.start_s).collect();
        for incident in incidents {
            let first = intervals.partition_point(|interval| interval.end_s() <= incident.start_s);
            let (before, after) = intervals.split_at(first);
            let next_start_s = starts_s.iter().find(|start_s| **start_s > incident.start_s + SAME_INCIDENT_S);
            let until_next =
                after.partition_point(|interval| next_start_s.is_none_or(|next_s| interval.end_s() <= *next_s));
            let recent = before.iter().filter(|interval| interval.end_s() > incident.start_s - BASELINE_S);
            let normal: Vec<&Traffic> =
                recent.filter(|interval| !interval.has_incident()).map(|one| &one.traffic).collect();
            incident.latency_recovery_s = incident.latency_recovery_s(&normal, after);
            incident.assess_hit_ratio(&normal, after, until_next.max(1));
        }
    }

    fn latency_recovery_s(&self, normal: &[&Traffic], after: &[Interval]) -> Option<f64> {
        let mut p99s_us: Vec<f64> = normal.iter().filter_map(|traffic| traffic.latency_us.p99).collect();
        p99s_us.sort_by(f64::total_cmp);
        let usual_us = p99s_us.get(p99s_us.len() / 2)?;
        let limit_us = (usual_us * LATENCY_FACTOR).max(usual_us + LATENCY_SLACK_US);
        let usual_failed = normal.iter().filter_map(|traffic| traffic.requests.failed_share()).fold(0.0, f64::max);
        let is_normal = |interval: &Interval| {
            let Traffic { requests, latency_us, .. } = &interval.traffic;
            latency_us.p99.is_some_and(|p99_us| p99_us <= limit_us)
                && interval.oldest_wait_us.is_none_or(|wait_us| wait_us <= limit_us)
                && requests.failed_share().is_some_and(|failed| failed <= 2.0 * usual_failed)
        };
        // An incident late in an interval may show only in the next.
        let Some(first_bad) = after.iter().take(2).position(|interval| !is_normal(interval)) else {
            return after.first().map(|_| 0.0);
        };
        after[first_bad..].iter().find(|interval| is_normal(interval)).map(|interval| interval.start_s - self.start_s)
    }

    /// The fall is looked for in the first `own` of the intervals `after`.
    fn assess_hit_ratio(&mut self, normal: &[&Traffic], after: &[Interval], own: usize) {
        let hits = normal.iter().map(|traffic| traffic.hits).sum();
        let reads = normal.iter().map(|traffic| traffic.hits + traffic.misses).sum();
        self.hit_ratio_before = ratio(hits, reads);
        let reads_of = |interval: &Interval| interval.traffic.hits + interval.traffic.misses;
        let ratio_of = |interval: &Interval| interval.traffic.hit_ratio.filter(|_| reads_of(interval) >= FEWEST_READS);
        let ratios =
            after.iter().take(own).enumerate().filter_map(|(index, interval)| Some((index, ratio_of(interval)?)));
        let lowest = ratios.min_by(|(_, one), (_, other)| one.total_cmp(other));
        self.hit_ratio_lowest = lowest.map(|(_, ratio)| ratio);
        self.hit_ratio_recovery_s = None;
        let (Some(before), Some((lowest_index, _))) = (self.hit_ratio_before, lowest) else { return };
        let is_normal = |interval: &Interval| {
            let chance = 3.0 * (before * (1.0 - before) / reads_of(interval) as f64).sqrt();
            ratio_of(interval).is_some_and(|ratio| ratio >= before - chance.max(HIT_RATIO_SLACK))
        };
        self.hit_ratio_recovery_s = match after[lowest_index..].iter().position(is_normal) {
            Some(0) => Some(0.0),
            later => later.map(|count| after[lowest_index + count].start_s - self.start_s),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn incident(server: &str, start_s: f64, end_s: Option<f64>, symptom: Symptom) -> Incident {
        let mut incident =
            Incident { server: server.into(), start_s, end_s, requests_failed: 1, ..Incident::default() };
        incident.note([symptom]);
        incident
    }

    /// An interval of 1000 reads for each pair of a p99 in milliseconds and a number of hits.
    fn assessed(start_s: f64, seconds: &[(f64, u64)]) -> Incident {
        let interval = |(second, (p99_ms, hits)): (u32, &(f64, u64))| {
            let mut interval = Interval { start_s: second.into(), duration_s: 1.0, ..Interval::default() };
            interval.traffic.requests.scheduled = 1000;
            interval.traffic.requests.ok = 1000;
            interval.traffic.hits = *hits;
            interval.traffic.misses = 1000 - hits;
            interval.traffic.latency_us.p99 = Some(p99_ms * 1000.0);
            interval.traffic.derive(1.0);
            interval
        };
        let intervals: Vec<Interval> = (0..).zip(seconds).map(interval).collect();
        let mut incidents = [incident("a", start_s, None, Symptom::CannotConnect)];
        Incident::assess_all(&mut incidents, &intervals);
        incidents[0].clone()
    }

    #[test]
    fn views_of_one_event_are_joined_and_separate_events_are_not() {
        let joined = Incident::join(vec![
            incident("a", 2.1, Some(4.0), Symptom::NewProcess),
            incident("b", 2.0, Some(3.0), Symptom::NoReplies),
            incident("a", 2.0, Some(3.0), Symptom::ConnectionsClosed),
            incident("a", 9.0, None, Symptom::CannotConnect),
        ]);
        let summary: Vec<_> =
            joined.iter().map(|one| (&*one.server, one.end_s, one.cause, one.requests_failed)).collect();
        let expected = [
            ("b", Some(3.0), IncidentCause::Stall, 1),
            ("a", Some(4.0), IncidentCause::Restart, 2),
            ("a", None, IncidentCause::Outage, 1),
        ];
        assert_eq!(summary, expected);
    }

    #[test]
    fn recovery_runs_from_the_start_to_the_first_normal_interval() {
        let one = assessed(2.5, &[(1.0, 990), (1.0, 1000), (1.0, 800), (900.0, 600), (2.0, 900), (1.0, 990)]);
        assert_eq!((one.hit_ratio_before, one.hit_ratio_lowest), (Some(0.995), Some(0.6)));
        assert_eq!((one.latency_recovery_s, one.hit_ratio_recovery_s), (Some(1.5), Some(2.5)));
    }

    #[test]
    fn what_never_suffered_takes_no_time_and_what_never_recovered_is_unknown() {
        let unharmed = assessed(1.5, &[(1.0, 900), (1.0, 890), (2.0, 905)]);
        assert_eq!((unharmed.latency_recovery_s, unharmed.hit_ratio_recovery_s), (Some(0.0), Some(0.0)));
        let lasting = assessed(1.5, &[(1.0, 900), (500.0, 700), (500.0, 700)]);
        assert_eq!((lasting.latency_recovery_s, lasting.hit_ratio_recovery_s), (None, None));
        let at_once = assessed(0.5, &[(500.0, 700), (1.0, 900)]);
        assert_eq!((at_once.hit_ratio_before, at_once.latency_recovery_s), (None, None));
    }
}
