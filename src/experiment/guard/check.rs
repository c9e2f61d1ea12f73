//! Checks a workload against the servers before anything is written.

use std::sync::Arc;

use super::admission::Guard;
use super::collisions::Collisions;
use super::ownership::Ownership;
use super::traffic::Traffic;
use super::writes::Writes;
use crate::engine::{Control, Event, Session};
use crate::error::Result;
use crate::result::Concern;
use crate::target::Deployment;
use crate::workload::OnOutage;
use crate::workload::Plan;

/// What a command does with its data set.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::experiment) enum Task {
    Run,
    Populate,
    Clean,
}

/// Reaches the servers, lets `check` refuse, and opens every connection.
pub(in crate::experiment) fn open_checked<T>(
    deployment: &Deployment,
    plan: &Plan,
    control: &mut Control<'_>,
    check: impl FnOnce(&mut Session, &mut Control<'_>) -> Result<T>,
) -> Result<(Session, T)> {
    let mut session = Session::discover(deployment, plan, control)?;
    // Connections take memory too, so the check comes first, unless a flush is to make room.
    if deployment.flush {
        session.connect(plan, control)?;
        control.emit(Event::Status("flushed the servers"));
    }
    let checked = check(&mut session, control)?;
    // The warnings are in the result too, but shown now they give the user time to stop the run.
    for warning in session.warnings() {
        control.emit(Event::Status(&format!("warning: {}", warning.message)));
    }
    if !deployment.flush {
        session.connect(plan, control)?;
    }
    Ok((session, checked))
}

/// Fails now if a run that is to come later would be refused. A server that cannot be reached is left for that
/// run to report.
pub(in crate::experiment) fn check_ahead(
    deployment: &Deployment,
    plan: &Arc<Plan>,
    control: &Control<'_>,
) -> Result<()> {
    if deployment.is_throwaway() || deployment.flush {
        return Ok(());
    }
    let Ok(mut session) = Session::discover(deployment, plan, control) else { return Ok(()) };
    check(&mut session, deployment, plan, Task::Run, control)
}

/// Fails if the task would cost other people's keys, or its data set cannot fit. Otherwise tells the session which
/// servers to watch for evictions.
pub(in crate::experiment) fn check(
    session: &mut Session,
    deployment: &Deployment,
    plan: &Arc<Plan>,
    task: Task,
    control: &Control<'_>,
) -> Result<()> {
    let guard = Guard::new(session, deployment, Ownership::of_data_set(plan, task == Task::Clean))?;
    let populates = task == Task::Populate || (task == Task::Run && plan.workload.populate);
    let sweeps = populates || task == Task::Clean;
    let mut collisions = Collisions::default();
    if guard.protects_keys() && (sweeps || plan.changes_keys()) {
        collisions.check_data_set(&guard.hosts, &guard.ownership, plan, sweeps, control)?;
        collisions.refuse(&guard.ownership, "use another --prefix")?;
    }

    let mut traffic = match task {
        Task::Run => Traffic::of_workload(plan, guard.is_throwaway),
        Task::Populate | Task::Clean => Traffic::of_sweep(plan, guard.is_throwaway),
    };
    let mut writes = Writes::default();
    if guard.needs_estimate(populates) && (populates || (task == Task::Run && plan.stores_keys())) {
        // Shards share the servers, unless each has throwaway ones.
        let whole = if guard.is_throwaway { Arc::clone(plan) } else { plan.unsharded()? };
        writes = Writes::of_data_set(&whole, populates);
        // The whole data set is a cheap upper bound. Only if it does not fit are the requests drawn for a closer one.
        if !populates && !guard.has_room_for(&writes, &traffic) {
            writes = Writes::of_traffic(&whole);
        }
    }
    writes.is_open_ended |= task == Task::Run && plan.has_custom_commands();
    // After an ejection, the other servers get keys that the estimate did not give them.
    writes.is_open_ended |= task == Task::Run && plan.workload.on_outage == OnOutage::Eject && plan.stores_keys();
    if session.workers() > 0 {
        traffic.new_connections = 0;
    }
    let mut protection = guard.admit(&writes, &traffic)?;
    protection.warnings.extend(collisions.warning());
    if task == Task::Populate && !guard.may_lose_data && guard.hosts.all.iter().any(|host| host.sample.is_none()) {
        protection.warnings.push(Concern::StatisticsUnavailable(Vec::new()).into());
    }
    session.protect(protection);
    Ok(())
}
