//! Populate, warm up, measure.

use std::sync::Arc;

use super::commands::{check_routes, check_types};
use super::guard::{self, Task};
use super::learn::learn_for_run;
use super::measure::measure_workload;
use crate::analysis::add_expected_hit_ratio;
use crate::engine::{Control, Event, Session};
use crate::error::{Result, require};
use crate::result::{Concern, RunResult, Sweep};
use crate::target::Deployment;
use crate::workload::{Plan, Positions, Workload};

const YEAR_S: f64 = 365.0 * 86_400.0;

/// Populates the servers, warms them up, and measures the workload on them.
///
/// It blocks, and starts runtimes of its own: from async code, call it on a blocking thread.
///
/// # Errors
/// If anything goes wrong before the measured phase, or keys that skewer did not write would be lost. From then on
/// there is always a result, and [`RunResult::failure`] says whether the run failed.
pub fn run(deployment: &Deployment, workload: &Workload, control: &mut Control<'_>) -> Result<RunResult> {
    run_from(deployment, workload, &mut Positions::default(), control)
}

/// A run whose fixed orders go on from `positions`, which it moves on.
pub(super) fn run_from(
    deployment: &Deployment,
    workload: &Workload,
    positions: &mut Positions,
    control: &mut Control<'_>,
) -> Result<RunResult> {
    let (mut session, plan) = open(deployment, &Plan::new(workload)?, Task::Run, control)?;
    let nodes = learn_for_run(&mut session, deployment, &plan, false, control)?;
    session.positions().clone_from(positions);
    let mut result = measure(&mut session, &plan, control)?;
    positions.clone_from(session.positions());
    drop(session);
    nodes.iter().for_each(|nodes| add_expected_hit_ratio(&plan, &mut result, nodes));
    Ok(result)
}

/// A connected session and the plan as its servers have informed it, once the task has been found to be safe and able
/// to end.
pub(super) fn open(
    deployment: &Deployment,
    plan: &Plan,
    task: Task,
    control: &mut Control<'_>,
) -> Result<(Session, Arc<Plan>)> {
    let workload = &plan.workload;
    if let Some(ceiling) = workload.max_rate.filter(|_| task != Task::Run || workload.populate) {
        let own_rate = ceiling.0 * plan.shard.as_ref().map_or(1.0, |shard| shard.share());
        require!(
            plan.swept_keys().max(1) as f64 / own_rate < YEAR_S,
            "going through the data set would take over a year at this --max-rate; raise it, or use --no-populate"
        );
    }
    let (mut session, mut plan) = guard::discover(deployment, plan, control)?;
    let populates = task == Task::Populate || (task == Task::Run && plan.workload.populate);
    check_routes(&session, &plan, task == Task::Run, populates)?;
    if task == Task::Run && populates {
        check_types(&mut session, &plan)?;
    }
    let none = vec![0; plan.spaces.len()];
    if task == Task::Clean && plan.adds_keys() {
        // Many of the gap model's new keys are never stored, or soon evicted, so a row of absent ones is not their end.
        let least =
            if plan.gap_model.is_some() { guard::expected_inserts(&plan, &Positions::default()) } else { none.clone() };
        plan = Arc::new(plan.with_inserted(guard::count_inserted(&session, &plan, &least, control)?));
    }
    let may_hold_keys = task == Task::Run && !deployment.is_throwaway() && !deployment.flush && plan.shard.is_none();
    if may_hold_keys
        && plan.gap_model.is_some()
        && guard::count_inserted(&session, &plan, &none, control).is_ok_and(|counts| counts != none)
    {
        session.add_notice(Concern::NewKeysStored.into());
    }
    let check =
        |session: &mut Session, control: &mut Control<'_>| guard::check(session, deployment, &plan, task, control);
    guard::connect_checked(&mut session, deployment, &plan, control, check)?;
    Ok((session, plan))
}

pub(super) fn measure(session: &mut Session, plan: &Arc<Plan>, control: &mut Control<'_>) -> Result<RunResult> {
    let populate = prepare(session, plan, control)?;
    measure_workload(session, plan, populate, control)
}

/// Populates and warms up, as far as the workload asks for it.
pub(super) fn prepare(session: &mut Session, plan: &Arc<Plan>, control: &mut Control<'_>) -> Result<Option<Sweep>> {
    let workload = &plan.workload;
    let populated = workload.populate.then(|| session.populate(plan, control)).transpose()?;
    session.await_replicas(control)?;
    if workload.warmup.ns() > 0 {
        control.emit(Event::Status(&format!("warming up for {}", workload.warmup)));
        session.warm_up(plan, control)?;
    }
    Ok(populated)
}

/// Writes every key of the workload's data set, coldest first.
///
/// # Errors
/// If the options are wrong, a server cannot be reached, or any write fails.
pub fn populate(deployment: &Deployment, workload: &Workload, control: &mut Control<'_>) -> Result<Sweep> {
    sweep(deployment, workload, Task::Populate, control)
}

/// Removes every key of the workload's data set, and those that its mix makes for each of them, and no other.
///
/// # Errors
/// If the options are wrong, a server cannot be reached, or any delete fails.
pub fn clean(deployment: &Deployment, workload: &Workload, control: &mut Control<'_>) -> Result<Sweep> {
    sweep(deployment, &Workload { setup: Vec::new(), ..workload.clone() }, Task::Clean, control)
}

fn sweep(deployment: &Deployment, workload: &Workload, task: Task, control: &mut Control<'_>) -> Result<Sweep> {
    let plan = Plan::new(workload)?;
    require!(
        task == Task::Clean || plan.spaces.iter().any(|space| !space.has_existing_keys),
        "existing keys are there already, so there is nothing to populate; drop --existing-keys"
    );
    let (mut session, plan) = open(deployment, &plan, task, control)?;
    let sweep = if task == Task::Clean { session.clean(&plan, control)? } else { session.populate(&plan, control)? };
    Ok(Sweep { warnings: session.warnings(), ..sweep })
}

/// The same workload, holding the keys of its [`Workload::existing_keys`] as these servers have them now. It can then
/// be used without a server, as for a trace or a prediction.
///
/// # Errors
/// If the options are wrong, a server will not list its keys, or none matches.
pub fn list_existing_keys(deployment: &Deployment, workload: &Workload, control: &mut Control<'_>) -> Result<Workload> {
    let (_, plan) = guard::discover(deployment, &Plan::new(workload)?, control)?;
    Ok(Workload { context: plan.workload.context.clone(), ..workload.clone() })
}
