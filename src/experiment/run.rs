//! Populate, warm up, measure.

use std::sync::Arc;

use crate::analysis::add_expected_hit_ratio;
use crate::engine::{Control, Event, Session, Work};
use crate::error::Result;
use crate::result::{RunResult, Sweep};
use crate::target::Deployment;
use crate::workload::{Model, Workload};

/// Populates the servers, warms them up, and measures the workload on them.
///
/// It blocks, and starts runtimes of its own: from async code, call it on a blocking thread.
///
/// # Errors
/// If anything goes wrong before the measured phase. From then on there is always a result, and
/// [`RunResult::failure`] says whether the run failed.
pub fn run(deployment: &Deployment, workload: &Workload, control: &mut Control<'_>) -> Result<RunResult> {
    let model = Arc::new(Model::new(workload)?);
    let mut result = measure(&mut Session::open(deployment, &model, control)?, &model, control)?;
    add_expected_hit_ratio(&model, &mut result, false);
    Ok(result)
}

pub(super) fn measure(session: &mut Session, model: &Arc<Model>, control: &mut Control<'_>) -> Result<RunResult> {
    let populate = prepare(session, model, control)?;
    session.measure(model, Work::Measure, RunResult { populate, ..RunResult::default() }, control)
}

/// Populates and warms up, as far as the workload asks for it.
pub(super) fn prepare(session: &mut Session, model: &Arc<Model>, control: &mut Control<'_>) -> Result<Option<Sweep>> {
    let workload = &model.workload;
    let populated = workload.populate.then(|| session.sweep(model, Work::Populate, control)).transpose()?;
    if workload.warmup.ns() > 0 {
        control.emit(Event::Status(&format!("warming up for {}", workload.warmup)));
        session.warm_up(model, control)?;
    }
    Ok(populated)
}

/// Writes every key of the workload's data set, coldest first.
///
/// # Errors
/// If the options are wrong, a server cannot be reached, or any write fails.
pub fn populate(deployment: &Deployment, workload: &Workload, control: &mut Control<'_>) -> Result<Sweep> {
    sweep(deployment, workload, Work::Populate, control)
}

/// Removes every key of the workload's data set, and no other.
///
/// # Errors
/// If the options are wrong, a server cannot be reached, or any delete fails.
pub fn clean(deployment: &Deployment, workload: &Workload, control: &mut Control<'_>) -> Result<Sweep> {
    sweep(deployment, workload, Work::Clean, control)
}

fn sweep(deployment: &Deployment, workload: &Workload, work: Work, control: &mut Control<'_>) -> Result<Sweep> {
    let model = Arc::new(Model::new(workload)?);
    Session::open(deployment, &model, control)?.sweep(&model, work, control)
}
