//! Which of a run's warnings explains which, so that a view gives one diagnosis and only its advice.

use super::document::RunResult;
use super::incident::{Incident, IncidentCause};
use super::warning::{ByServer, Code, Concern, MissCause, RateLimit, Warning};
use crate::protocol::ServerError;
use crate::workload::OnOutage;

/// A run whose oldest request has waited less than this is keeping up.
const KEEPING_UP_US: f64 = 250_000.0;

/// Whether keys can have gone missing with it.
pub(super) fn may_have_lost_keys(incident: &Incident, result: &RunResult) -> bool {
    match incident.cause {
        IncidentCause::Stall => false,
        IncidentCause::Restart | IncidentCause::Failover => true,
        // Without statistics, a restart looks like any other outage.
        IncidentCause::Outage => result.settings.on_outage == OnOutage::Eject || incident.end_s.is_some(),
    }
}

/// Whether the load was met until the first incident, so that falling behind is its doing.
fn kept_up_until_incident(result: &RunResult) -> bool {
    let Some(first) = result.incidents.first() else { return false };
    let mut before = result.intervals.iter().take_while(|interval| interval.end_s() <= first.start_s);
    before.all(|interval| interval.traffic.requests.unanswered() == 0 && interval.oldest_wait_us < Some(KEEPING_UP_US))
}

fn all_had_incidents<T>(servers: &ByServer<T>, result: &RunResult) -> bool {
    // A failover also brings in servers that the run did not start with.
    let touches =
        |incident: &Incident, address: &str| incident.server == address || incident.cause == IncidentCause::Failover;
    servers.iter().all(|(address, _)| result.incidents.iter().any(|incident| touches(incident, address)))
}

/// The warnings that would explain this one, the likeliest first.
fn possible_causes(concern: &Concern, result: &RunResult) -> Vec<Code> {
    let incident_if = |holds: bool| if holds { vec![Code::Outage, Code::Failover, Code::Stall] } else { Vec::new() };
    let has_incident = !result.incidents.is_empty();
    let delays = || {
        let mut causes = incident_if(kept_up_until_incident(result));
        causes.extend([Code::LocalPortsExhausted, Code::SlowServer]);
        causes.extend(result.is_delayed_by_pause().then_some(Code::GeneratorPaused));
        causes
    };
    match concern {
        Concern::ConnectionsMissing(servers) => {
            [incident_if(all_had_incidents(servers, result)), vec![Code::LocalPortsExhausted]].concat()
        }
        Concern::SlowServer { passed_over } => incident_if(all_had_incidents(passed_over, result)),
        Concern::StatisticsUnavailable(servers) => {
            let is_out_of_reach =
                |address: &String| result.servers.iter().any(|own| own.address == *address && own.unreachable);
            incident_if(has_incident && servers.iter().all(|(address, _)| is_out_of_reach(address)))
        }
        Concern::StatisticsPartial(servers) => incident_if(all_had_incidents(servers, result)),
        Concern::ReadsFromPrimaries { .. } | Concern::ServerCountsDiffer(_) => incident_if(has_incident),
        Concern::Unanswered { timeouts: 0, lost: 1.., unsent: 0, .. } => incident_if(true),
        Concern::Unanswered { timeouts: 0, lost: 0, unsent: 1.., .. } => {
            [delays(), vec![Code::RateNotReached]].concat()
        }
        Concern::Unanswered { .. } => delays(),
        Concern::RateNotReached { limit: RateLimit::MaxRate | RateLimit::Connecting, .. } => Vec::new(),
        Concern::RateNotReached { .. } => [delays(), vec![Code::GeneratorSaturated]].concat(),
        Concern::SendLag { .. } => [delays(), vec![Code::GeneratorSaturated, Code::CpuStolen]].concat(),
        Concern::ErrorReplies { commonest_kind, .. } => {
            let error = ServerError::of(commonest_kind.as_bytes());
            incident_if(
                has_incident
                    && matches!(error, ServerError::Unavailable | ServerError::ClusterDown | ServerError::ReadOnly),
            )
        }
        Concern::UnexpectedMisses { cause, .. } => {
            let losing = result.incidents.iter().find(|incident| may_have_lost_keys(incident, result));
            incident_if(losing.is_some_and(|incident| match incident.hit_ratio_before {
                Some(before) => before == 1.0,
                None => matches!(cause, MissCause::Unknown),
            }))
        }
        _ => Vec::new(),
    }
}

/// Puts the concerns into words. One that follows from another gives no advice, and is named in that one's message.
pub(super) fn explain(concerns: &[Concern], result: &RunResult) -> Vec<Warning> {
    let direct_cause = |concern: &&Concern| {
        let find = |code: Code| concerns.iter().find(|other| Code::from(*other) == code);
        possible_causes(concern, result).into_iter().find_map(find)
    };
    let root_cause =
        |concern: &Concern| std::iter::successors(direct_cause(&concern), direct_cause).last().map(Code::from);
    let explain_one = |concern: &Concern| match root_cause(concern) {
        Some(cause) => concern.as_following_from(cause),
        None => {
            let effects = concerns.iter().filter(|other| root_cause(other) == Some(Code::from(concern)));
            concern.as_leading_to(effects)
        }
    };
    concerns.iter().map(explain_one).collect()
}
