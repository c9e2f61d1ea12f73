//! Checks a workload against the servers before anything is written.

use std::sync::Arc;

use super::admission::Guard;
use super::collisions::Collisions;
use super::ownership::Ownership;
use super::traffic::Traffic;
use super::writes::{Writes, expected_inserts};
use crate::engine::{Control, Event, Session};
use crate::error::Result;
use crate::operation::{Argument, Effect};
use crate::result::Concern;
use crate::target::Deployment;
use crate::workload::{OnOutage, Plan, Space};

/// What a command does with its data set.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::experiment) enum Task {
    Run,
    Populate,
    Clean,
}

/// Reaches the servers, and tells the plan what they say.
pub(in crate::experiment) fn discover(
    deployment: &Deployment,
    plan: &Plan,
    control: &mut Control<'_>,
) -> Result<(Session, Arc<Plan>)> {
    let mut session = Session::discover(deployment, plan, control)?;
    let plan = session.inform(plan, control)?;
    Ok((session, Arc::new(plan)))
}

/// Lets `check` refuse, and opens every connection.
pub(in crate::experiment) fn connect_checked<T>(
    session: &mut Session,
    deployment: &Deployment,
    plan: &Plan,
    control: &mut Control<'_>,
    check: impl FnOnce(&mut Session, &mut Control<'_>) -> Result<T>,
) -> Result<T> {
    // Connections take memory too, so the check comes first, unless a flush is to make room.
    if deployment.flush {
        session.connect(plan, control)?;
        control.emit(Event::Status("flushed the servers"));
    }
    let checked = check(session, control)?;
    // The warnings are in the result too, but shown now they give the user time to stop the run.
    for warning in session.warnings() {
        control.emit(Event::Status(&format!("warning: {}", warning.message)));
    }
    if !deployment.flush {
        session.connect(plan, control)?;
    }
    Ok(checked)
}

/// Fails now if a run that is to come later would be refused. A server that cannot be reached is left for that
/// run to report.
pub(in crate::experiment) fn check_ahead(
    deployment: &Deployment,
    plan: &Arc<Plan>,
    control: &mut Control<'_>,
) -> Result<()> {
    if deployment.is_throwaway() || deployment.flush {
        return Ok(());
    }
    let Ok((mut session, plan)) = discover(deployment, plan, control) else { return Ok(()) };
    check(&mut session, deployment, &plan, Task::Run, control)
}

/// For each key space, the arguments that name what the task can overwrite or remove.
fn names_at_risk(plan: &Plan, task: Task, populates: bool) -> Result<Vec<Vec<Argument>>> {
    let of_space = |(index, space): (u8, &Space)| {
        let names = plan.names_of(index)?;
        let mut at_risk = match task {
            Task::Clean => names.populated,
            _ if populates && !space.has_existing_keys => names.changed_by_populating,
            _ => Vec::new(),
        };
        for name in names.changed_by_traffic.into_iter().filter(|_| task == Task::Run) {
            at_risk.extend((!at_risk.iter().any(|known| known.is_same_as(&name))).then_some(name));
        }
        Ok(at_risk)
    };
    (0..).zip(plan.spaces.iter()).map(of_space).collect()
}

/// What the mix's commands made is no part of the data set, so a doubt about it does not stop `clean`.
fn spare_foreign_keys_of_mix(session: &mut Session, guard: &Guard, plan: &Plan, control: &Control<'_>) -> Result<()> {
    let names = (0..plan.spaces.len() as u8).map(|space| Ok(plan.names_of(space)?.made_by_mix));
    let names: Vec<Vec<Argument>> = names.collect::<Result<_>>()?;
    let mut collisions = Collisions::default();
    collisions.check_data_set(&guard.hosts, &guard.ownership, plan, &names, true, control)?;
    if collisions.refuse(&guard.ownership, "").is_err() {
        let typed = names.iter().flatten().map(|name| String::from_utf8_lossy(&name.typed).into_owned());
        session.spare_keys_of_mix(Concern::KeysSpared { names: typed.collect() }.into());
    }
    Ok(())
}

/// How to keep clear of other people's keys.
fn remedy(plan: &Plan, task: Task) -> &'static str {
    if plan.spaces.iter().any(|space| space.has_existing_keys) {
        if task == Task::Clean { "narrow the pattern" } else { "keep to a mix that only reads" }
    } else if task == Task::Clean {
        "if skewer did, give the options for values and commands that wrote them"
    } else if plan.has_templates() {
        "use other names, such as with --prefix sk:"
    } else {
        "use another --prefix"
    }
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
    let populates = task == Task::Populate || (task == Task::Run && plan.workload.populate);
    let sweeps = populates || task == Task::Clean;
    let with_inserts = match task == Task::Run && plan.adds_keys() {
        true => Arc::new(plan.with_inserted(expected_inserts(plan, session.positions()))),
        false if task == Task::Run && plan.clients.is_some() => {
            Arc::new(plan.with_inserted(plan.clients.iter().map(|clients| clients.keys_beyond_end()).collect()))
        }
        false => Arc::clone(plan),
    };
    let guard = Guard::new(session, deployment, Ownership::of_data_set(&with_inserts, task == Task::Clean))?;
    let mut collisions = Collisions::default();
    if guard.protects_keys() {
        let names = names_at_risk(plan, task, populates)?;
        collisions.check_data_set(&guard.hosts, &guard.ownership, &with_inserts, &names, sweeps, control)?;
        collisions.refuse(&guard.ownership, remedy(plan, task))?;
        if task == Task::Clean {
            spare_foreign_keys_of_mix(session, &guard, plan, control)?;
        }
    }

    let mut traffic = match task {
        Task::Run => Traffic::of_workload(plan, guard.is_throwaway),
        Task::Populate | Task::Clean => Traffic::of_sweep(plan, guard.is_throwaway),
    };
    let mut writes = Writes::default();
    if guard.needs_estimate(populates) && (populates || (task == Task::Run && plan.stores_keys())) {
        // Shards share the servers, unless each has throwaway ones.
        let whole = if guard.is_throwaway { Arc::clone(plan) } else { plan.unsharded()? };
        writes = Writes::of_data_set(&whole, populates)?;
        // The whole data set is a cheap upper bound. Only if it does not fit are the requests drawn for a closer one.
        if !populates && !guard.has_room_for(&writes, &traffic) {
            writes = Writes::of_traffic(&whole)?;
        }
    }
    let keeps_growing =
        plan.clients.is_some() || plan.has_custom_commands() || plan.adds_keys() || plan.has_effect(Effect::Append);
    // What a collection takes is only roughly known.
    writes.is_open_ended |= (task == Task::Run && keeps_growing) || (task != Task::Clean && plan.has_templates());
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
