//! Predictions for real servers: those that the user names, or the installed ones.

use super::guard;
use super::learn::learn;
use crate::analysis::{Nodes, Policy, PredictOptions, Prediction, Predictor, Progress, Subject};
use crate::engine::Control;
use crate::error::{Error, Result, require};
use crate::target::{Deployment, ItemSizes};
use crate::workload::{Plan, Workload};

fn workload_of<'a>(subject: Subject<'a>) -> &'a Workload {
    let (Subject::Workload(workload) | Subject::Trace(_, workload)) = subject;
    workload
}

/// Predicts for these very servers. Each Redis or Valkey is first measured with a few keys under the workload's
/// prefix, which are removed again. `show` is called many times a second while it simulates.
///
/// # Errors
/// If the options are wrong, or a server cannot be reached or measured, or would evict other people's keys for that.
pub fn predict_for(
    deployment: &Deployment,
    subject: Subject<'_>,
    options: &PredictOptions,
    control: &mut Control<'_>,
    mut show: impl FnMut(Progress),
) -> Result<Prediction> {
    options.check_for_server()?;
    require!(!deployment.flush, "a prediction needs no empty server; drop --flush");
    let (session, plan) = guard::discover(deployment, &Plan::new(workload_of(subject))?, control)?;
    let subject = if let Subject::Workload(_) = subject { Subject::Workload(&plan.workload) } else { subject };
    let mut predictor = Predictor::new(subject, options, control.stop_flag())?;
    let nodes = learn(&session, deployment, &plan, predictor.sample())?;
    drop(session);
    predictor.predict(Some(&nodes), &mut show)
}

/// Starts and measures a throwaway server of each kind that is installed, all at once.
fn learn_installed(workload: &Workload, items: &[ItemSizes]) -> Result<Vec<Nodes>> {
    let plan = Plan::new(workload)?;
    let learn_one = |deployment: &Deployment| {
        let (session, plan) = guard::discover(deployment, &plan, &mut Control::default())?;
        let mut nodes = learn(&session, deployment, &plan, items)?;
        nodes.all.iter_mut().for_each(|node| node.limit_bytes = None);
        Ok::<_, Error>(nodes)
    };
    let installed = Deployment::installed();
    let mut servers: Vec<Nodes> = std::thread::scope(|scope| {
        let threads: Vec<_> = installed.iter().map(|deployment| scope.spawn(|| learn_one(deployment))).collect();
        threads.into_iter().filter_map(|thread| thread.join().ok()?.ok()).collect()
    });
    if servers.iter().all(|nodes| nodes.is_memcached) {
        servers.insert(0, Nodes::imagined(Policy::RedisLru));
    }
    if servers.iter().all(|nodes| !nodes.is_memcached) && plan.check_for_memcached().is_ok() {
        servers.push(Nodes::imagined(Policy::Memcached));
    }
    Ok(servers)
}

/// Predicts without a target. Unless the options name policies, [`Prediction::sizings`] then has the memory that each
/// installed Redis, Valkey and memcached needs. Where none is installed, Redis 7.0 and memcached 1.6 are assumed.
///
/// # Errors
/// If the workload, the trace or the options are wrong.
pub fn predict_for_installed(
    subject: Subject<'_>,
    options: &PredictOptions,
    control: &mut Control<'_>,
    mut show: impl FnMut(Progress),
) -> Result<Prediction> {
    let mut predictor = Predictor::new(subject, options, control.stop_flag())?;
    let mut prediction = predictor.predict(None, &mut show)?;
    if options.policies.is_empty() {
        let servers = learn_installed(workload_of(subject), predictor.sample())?;
        predictor.add_sizings(&mut prediction, &servers, &mut show)?;
    }
    Ok(prediction)
}
