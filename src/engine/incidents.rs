//! Makes incidents of what the workers and the servers' statistics saw.

use std::time::Instant;

use super::collector::{Collector, seconds};
use super::monitor::Restart;
use super::request_loop::Disruption;
use crate::result::{Incident, IncidentCause, SAME_INCIDENT_S, Symptom};
use crate::target::Topology;

/// Sentinel tells the other servers of a failover within this time, and hangs up on their clients as it does.
const FAILOVER_AFTERMATH_S: f64 = 15.0;

pub(super) fn incidents(collector: &Collector, restarts: &[Restart], topology: &Topology) -> Vec<Incident> {
    let address = |server: usize| topology.server(server).address.to_string();
    let view_of = |disruption: &Disruption| {
        let mut view = Incident {
            server: address(disruption.server),
            start_s: seconds(disruption.start_ns),
            end_s: disruption.end_ns.map(seconds),
            successor: disruption.successor.map(address),
            requests_failed: disruption.failed,
            requests_delayed: disruption.delayed,
            ..Incident::default()
        };
        view.note(disruption.seen.iter().copied());
        view
    };
    let disruptions = collector.summaries.iter().flat_map(|worker| &worker.loop_summary.disruptions);
    let mut incidents = Incident::join(disruptions.map(view_of).collect());

    let stage_s = |time: Instant| time.saturating_duration_since(collector.start).as_secs_f64();
    for restart in restarts {
        let mut view = Incident {
            server: address(restart.server),
            start_s: stage_s(restart.after),
            end_s: Some(stage_s(restart.before)),
            ..Incident::default()
        };
        view.note([Symptom::NewProcess]);
        // The workers know better when it was, unless it cost them nothing.
        match incidents.iter_mut().rfind(|known| known.server == view.server && known.overlaps(&view, 0.0)) {
            Some(known) => known.note(view.seen),
            None => incidents.push(view),
        }
    }
    incidents.sort_by(|one, other| one.start_s.total_cmp(&other.start_s));
    without_side_effects(incidents)
}

/// Whether `effect` is only what another server shows of `cause`.
fn follows_from(effect: &Incident, cause: &Incident) -> bool {
    // A cluster's other nodes answer CLUSTERDOWN, and replicas MASTERDOWN.
    let only_refused = |incident: &Incident| incident.seen == [Symptom::UnavailableReplies];
    let only_reconfigured = |incident: &Incident| {
        incident.seen.iter().all(|seen| matches!(seen, Symptom::ConnectionsClosed | Symptom::UnavailableReplies))
    };
    if cause.cause == IncidentCause::Failover {
        return only_reconfigured(effect) && effect.overlaps(cause, FAILOVER_AFTERMATH_S);
    }
    only_refused(effect) && !only_refused(cause) && effect.overlaps(cause, SAME_INCIDENT_S)
}

/// Adds each incident that only follows from another to the cost of that one.
fn without_side_effects(mut incidents: Vec<Incident>) -> Vec<Incident> {
    for index in (0..incidents.len()).rev() {
        if incidents.iter().any(|cause| follows_from(&incidents[index], cause)) {
            let effect = incidents.remove(index);
            for cause in incidents.iter_mut().filter(|cause| follows_from(&effect, cause)).take(1) {
                cause.add_cost(&effect);
                cause.note(effect.seen.iter().copied());
            }
        }
    }
    incidents
}
