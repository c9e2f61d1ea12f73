//! Predictions for real servers: those that the user names, or the installed ones.

use std::collections::BTreeMap;

use super::guard;
use super::learn::learn;
use crate::analysis::{Nodes, Policy, PredictOptions, Prediction, Predictor, Progress, Subject};
use crate::engine::Control;
use crate::error::{Error, Result, require};
use crate::target::{Admin, Deployment, ItemSizes, Topology};
use crate::workload::{Op, Plan, Request, Sizes, Workload};

const MOST_LOOKUPS: u64 = 2000;

fn workload_of<'a>(subject: Subject<'a>) -> &'a Workload {
    let (Subject::Workload(workload) | Subject::Trace(_, workload)) = subject;
    workload
}

/// The sizes of the values that a sample of the plan's keys has on the servers.
async fn stored_sizes(topology: &Topology, plan: &Plan) -> Result<Sizes> {
    let (routes, _) = topology.routes();
    let keys = plan.keys_of(0);
    let ids = (0..keys).step_by(keys.div_ceil(MOST_LOOKUPS) as usize);
    let names: Vec<Vec<u8>> = ids.map(|id| plan.key_name(&Request::new(Op::Get, 0, id))).collect();
    let mut counts = BTreeMap::<u32, u64>::new();
    for (index, server) in topology.primaries() {
        let own: Vec<&[u8]> =
            names.iter().map(Vec::as_slice).filter(|name| routes.route(name, false, 0).0 == index).collect();
        let found = Admin::ask(&server, async |admin| admin.look_up(&own).await).await.unwrap_or_default();
        found.into_iter().filter_map(|stored| stored?.len).for_each(|len| *counts.entry(len).or_default() += 1);
    }
    require!(!counts.is_empty(), "the sizes of the existing keys' values cannot be read; give --value-size");
    counts.iter().map(|(len, count)| format!("{len}={count}")).collect::<Vec<_>>().join(",").parse()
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
    let mut workload = plan.workload.clone();
    if workload.existing_keys.is_some() && workload.value_size == Sizes::ETC {
        workload.value_size = session.block_on(stored_sizes(session.topology(), &plan))?;
    }
    let subject = if let Subject::Workload(_) = subject { Subject::Workload(&workload) } else { subject };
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

/// Predicts without a target. Unless the options name policies, or sizes in items and no goal,
/// [`Prediction::sizings`] then has the memory that each installed Redis, Valkey and memcached needs. Where none is
/// installed, Redis 7.0 and memcached 1.6 are assumed.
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
    // Sizing the servers takes tens of simulations, and no real server is sized in items.
    let asks_only_about_items = !options.cache_items.is_empty() && options.hit_ratio.is_none();
    if options.policies.is_empty() && !asks_only_about_items {
        let servers = learn_installed(workload_of(subject), predictor.sample())?;
        predictor.add_sizings(&mut prediction, &servers, &mut show)?;
    }
    Ok(prediction)
}
