//! Puts incidents into words, for the top of a page and for its headline.

use crate::format::{count, percent, plural, seconds};
use crate::report::describe::{incident_name, joined};
use crate::report::page::IncidentEntry;
use crate::result::{Incident, Interval, RunResult, Symptom};

fn describe_symptom(symptom: Symptom) -> &'static str {
    match symptom {
        Symptom::NoReplies => "no replies",
        Symptom::Timeouts => "timeouts",
        Symptom::ConnectionsClosed => "connections closed",
        Symptom::CannotConnect => "could not connect",
        Symptom::UnavailableReplies => "replies that it was unavailable",
        Symptom::NewProcess => "a new process",
        Symptom::NewPrimary => "a new primary",
    }
}

fn describe_latency(incident: &Incident, result: &RunResult) -> String {
    let is_baseline = |interval: &Interval| {
        interval.end_s() <= incident.start_s && !interval.has_incident() && interval.traffic.latency_us.p99.is_some()
    };
    match incident.latency_recovery_s {
        Some(recovery_s) if recovery_s <= 0.0 => "p99 stayed normal".into(),
        Some(recovery_s) => format!("normal again {} after it began", seconds(recovery_s)),
        None if result.intervals.iter().any(is_baseline) => "still slow or failing at the end of the run".into(),
        None => "recovery unknown, with nothing before it to compare".into(),
    }
}

fn describe_hit_ratio(incident: &Incident) -> Option<String> {
    let lowest = percent(incident.hit_ratio_lowest?);
    let Some(before) = incident.hit_ratio_before.map(percent) else { return Some(format!("{lowest} at its lowest")) };
    Some(match incident.hit_ratio_recovery_s {
        Some(recovery_s) if recovery_s <= 0.0 => format!("held among the reads that were answered (lowest {lowest})"),
        Some(recovery_s) => format!("fell from {before} to {lowest}, back {} after it began", seconds(recovery_s)),
        None => format!("fell from {before} to {lowest}, not back by the end of the run"),
    })
}

/// An entry for each incident of a run.
pub(super) fn entries(result: &RunResult) -> Vec<IncidentEntry> {
    let entry = |incident: &Incident| {
        let seen = joined(incident.seen.iter().map(|symptom| Some(describe_symptom(*symptom).into())));
        let cost = format!("{} failed, {} delayed", count(incident.requests_failed), count(incident.requests_delayed));
        let mut facts = vec![("Seen", seen), ("Requests", cost), ("Latency", describe_latency(incident, result))];
        facts.extend(describe_hit_ratio(incident).map(|text| ("Hit ratio", text)));
        facts.retain(|(_, text)| !text.is_empty());
        IncidentEntry { summary: incident.summary(), facts }
    };
    result.incidents.iter().map(entry).collect()
}

/// The entries of several runs, each with its run's name.
pub(super) fn entries_of<'a>(runs: impl Iterator<Item = (String, &'a RunResult)>) -> Vec<IncidentEntry> {
    let named = |(name, run): (String, &RunResult)| {
        let with_name =
            move |entry: IncidentEntry| IncidentEntry { summary: format!("{name}: {}", entry.summary), ..entry };
        entries(run).into_iter().map(with_name)
    };
    runs.flat_map(named).collect()
}

/// Puts the incidents of these runs before a verdict, since they change what its figures mean.
pub(super) fn headline<'a>(runs: impl IntoIterator<Item = &'a RunResult>, verdict: String) -> String {
    match runs.into_iter().flat_map(|run| &run.incidents).collect::<Vec<_>>()[..] {
        [] => verdict,
        [only] => format!("{}; {verdict}", incident_name(only)),
        ref several => format!("{}; {verdict}", plural(several.len() as u64, "incident")),
    }
}
