//! Learns from the servers what a prediction needs to know of them.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;

use super::guard::allow_probe;
use crate::analysis::{Node, Nodes, Policy, may_be_predicted, sample_items};
use crate::engine::{Control, Session, populating_connections};
use crate::error::{Result, failed};
use crate::operation::Effect;
use crate::protocol::ServerError;
use crate::result::ServerModel;
use crate::target::{Admin, Deployment, ItemSizes, Probe, ProbeSite, Product, Routes, Sample, Server};
use crate::workload::{Limit, Plan, Workload};

/// How many slots of a cluster's node a probe may use.
const TAGS: usize = 6;
/// No server spends more on a key than this, besides a share for rounding up.
const MOST_KEY_OVERHEAD_BYTES: f64 = 200.0;
const MOST_ROUNDING: f64 = 1.3;
/// Nor does a Redis spend more on its own needs and its connections' buffers, or memcached on pages that are begun.
const MOST_UPKEEP_BYTES: u64 = 1 << 20;
const MOST_CLIENT_BYTES: u64 = 50_000;
const MOST_BEGUN_PAGES_BYTES: u64 = 64 << 20;

/// A Redis reads the time ten times a second, so its clock has surely ticked this long after the second.
const TICK_LAG_US: u64 = 105_000;

/// All that decides how one server is measured.
struct Learner<'a> {
    deployment: &'a Deployment,
    plan: &'a Arc<Plan>,
    routes: Arc<Routes>,
    probe: Probe,
}

/// A node of which nothing is known that its statistics do not say.
fn plain_node(index: usize, server: &Server, sample: &Sample) -> Node {
    let policy = sample.eviction.as_deref().and_then(Policy::of_redis);
    Node {
        server: index,
        address: server.address.to_string(),
        software: sample.software.as_ref().map(ToString::to_string).unwrap_or_default(),
        policy: policy.unwrap_or(Policy::RedisLru),
        evicts: policy.is_some(),
        limit_bytes: sample.figures.memory_limit_bytes,
        evictable_keys: sample.keys_held() - sample.unevictable_keys(),
        model: ServerModel::default(),
    }
}

impl<'a> Learner<'a> {
    fn new(session: &Session, deployment: &'a Deployment, plan: &'a Arc<Plan>, items: &[ItemSizes]) -> Self {
        let workload = &plan.workload;
        // The user's prefix may be the only one that the server lets them write.
        let is_usable = !workload.prefix.is_empty() && !workload.prefix.contains('{');
        let prefix = if is_usable { workload.prefix.clone() } else { Workload::default().prefix };
        let pipeline = workload.pipeline.filter(|_| !plan.is_open_loop()).map_or(1, |depth| depth.0);
        let probe =
            Probe::new(prefix.as_bytes(), items, pipeline * plan.widest_request(), populating_connections(plan));
        Self { deployment, plan, routes: session.topology().routes().0, probe }
    }

    /// The error says why it cannot be measured.
    async fn learn(&self, index: usize, server: &Server) -> Result<Node, String> {
        let sample =
            Admin::ask(server, Admin::sample).await.map_err(|why| format!("it gives no statistics ({why})"))?;
        let software = sample.software.clone().ok_or("it does not say what it is")?;
        let node = plain_node(index, server, &sample);
        match software.product {
            Product::Builtin => Ok(Node { policy: Policy::Lru, evicts: true, ..node }),
            Product::Memcached => {
                let slabs = Admin::ask(server, Admin::slabs)
                    .await
                    .map_err(|why| format!("it does not tell its slab classes ({why})"))?;
                let model = ServerModel { memcached: Some(slabs.model), ..ServerModel::default() };
                Ok(Node { policy: Policy::Memcached, evicts: slabs.evicts, model, ..node })
            }
            _ if software.is_proxy() => Err("it is a proxy; name the servers behind it".into()),
            _ if !software.evicts_as_redis() => Err(format!("skewer has no model of how {software} evicts")),
            _ if sample.is_replica => Err("it is a replica; name its primary".into()),
            _ => {
                if let Some(setting) =
                    sample.eviction.as_ref().filter(|setting| !node.evicts && *setting != "noeviction")
                {
                    return Err(format!("skewer has no model of the policy {setting}"));
                }
                allow_probe(server, &sample, self.probe.needed_bytes(), self.deployment, self.plan).await?;
                let tags = self.routes.tags_of(index).take(TAGS).collect();
                let site = ProbeSite { server: server.clone(), sample, tags, slots: self.routes.slots_of(index) };
                let with_remedy = |why: String| match ServerError::of(why.as_bytes()) {
                    ServerError::NoPermission => {
                        format!("{why}; use a user that may write, with a --prefix that it allows")
                    }
                    _ => why,
                };
                Ok(Node { model: self.probe.measure(&site).await.map_err(with_remedy)?, ..node })
            }
        }
    }
}

fn nodes_of(session: &Session, all: Vec<Node>) -> Nodes {
    let target = session.target();
    Nodes {
        targets: target.targets.clone(),
        is_throwaway: target.throwaway,
        is_memcached: !session.is_redis(),
        all,
        routes: Some(session.topology().routes().0),
    }
}

/// Measures every primary, for keys like `items`. It is not interrupted, so that its keys are always removed.
pub(super) fn learn(
    session: &Session,
    deployment: &Deployment,
    plan: &Arc<Plan>,
    items: &[ItemSizes],
) -> Result<Nodes> {
    let learner = Learner::new(session, deployment, plan, items);
    let primaries = session.topology().primaries();
    let learnt = session.block_on(join_all(primaries.iter().map(|(index, server)| learner.learn(*index, server))));
    let mut all = Vec::new();
    for ((_, server), node) in primaries.iter().zip(learnt) {
        let mut node = node.map_err(|why| {
            failed!(
                "cannot measure what {} spends its memory on: {why}. An empty server of the same version and settings \
                 gives the same answer, and without a target skewer starts one",
                server.address
            )
        })?;
        // Another memory setting means a fresh start.
        node.model.memcached.iter_mut().for_each(|memcached| memcached.pages.clear());
        if plan.spaces.iter().any(|space| space.has_existing_keys) {
            node.evictable_keys = node.evictable_keys.saturating_sub(plan.key_count());
        }
        all.push(node);
    }
    Ok(nodes_of(session, all))
}

/// More than a run can take of one server's memory, if there is a bound.
fn most_bytes(plan: &Plan, items: &[ItemSizes], is_redis: bool) -> Option<u64> {
    let workload = &plan.workload;
    if plan.adds_keys() || plan.has_effect(Effect::Append) {
        return None;
    }
    let keys = match plan.limit {
        Limit::Requests(requests) if !workload.populate && workload.warmup.ns() == 0 => {
            plan.key_count().min(requests.saturating_mul(plan.widest_request()))
        }
        _ => plan.key_count(),
    };
    // The sample has equal parts of spaces that need not be equal, so the largest counts for all.
    let mean_bytes =
        |part: &[ItemSizes]| part.iter().map(|item| f64::from(item.bytes())).sum::<f64>() / part.len() as f64;
    let item_bytes = items.chunks(items.len() / plan.spaces.len()).map(mean_bytes).fold(0.0, f64::max);
    let upkeep_bytes =
        if is_redis { MOST_UPKEEP_BYTES + workload.connections.0 * MOST_CLIENT_BYTES } else { MOST_BEGUN_PAGES_BYTES };
    Some(((keys as f64 * (MOST_ROUNDING * item_bytes + MOST_KEY_OVERHEAD_BYTES)) as u64).saturating_add(upkeep_bytes))
}

/// Redis's LRU tells the ages of keys by whole seconds. Where one begins while the data set is written decides which keys
/// are left, and so moves a short run's hit ratio by points. Starting just after a tick makes runs alike.
async fn await_next_tick(server: &Server) {
    if let Ok(Sample { unix_time_us: Some(now_us), .. }) = Admin::ask(server, Admin::sample).await {
        tokio::time::sleep(Duration::from_micros((1_000_000 + TICK_LAG_US - now_us % 1_000_000) % 1_000_000)).await;
    }
}

/// The servers of a connected session as the prediction beside a run needs them, or `None` if there can be none. Only
/// those that may evict are measured. `has_own_keys` says that no key of the data set can be there already.
pub(super) fn learn_for_run(
    session: &mut Session,
    deployment: &Deployment,
    plan: &Arc<Plan>,
    has_own_keys: bool,
    control: &Control<'_>,
) -> Result<Option<Nodes>> {
    if !may_be_predicted(plan) || !(plan.workload.populate || has_own_keys || session.keys_before() == Some(0)) {
        return Ok(None);
    }
    let items = sample_items(plan);
    let most_bytes = most_bytes(plan, &items, session.is_redis()).unwrap_or(u64::MAX);
    let mut all = Vec::new();
    let mut evicting = Vec::new();
    for (index, server) in session.topology().primaries() {
        let sample = session.sample(index).filter(|sample| !sample.figures.memory_limit_unknown);
        let Some(sample) =
            sample.filter(|sample| sample.software.as_ref().is_some_and(|software| !software.is_proxy()))
        else {
            return Ok(None);
        };
        let has_room =
            sample.figures.memory_limit_bytes.is_none() || sample.free_bytes().is_some_and(|free| free >= most_bytes);
        let refuses_writes = sample.eviction.as_deref() == Some("noeviction");
        // A write that is refused fails the run, and a server that is watched ends it if it evicts.
        if has_room || refuses_writes || session.is_watched(&server) {
            all.push(Node { limit_bytes: None, ..plain_node(index, &server, sample) });
        } else {
            evicting.push((index, server));
        }
    }
    if !evicting.is_empty() {
        // Connections that are open would be taken for the server's own needs.
        let reconnects = session.is_redis();
        if reconnects {
            session.disconnect();
        }
        let learner = Learner::new(session, deployment, plan, &items);
        let learnt = session.block_on(join_all(evicting.iter().map(|(index, server)| learner.learn(*index, server))));
        let has_lru_clock = |node: &Node| matches!(node.policy, Policy::RedisLru | Policy::RedisVolatileLru);
        if plan.workload.populate && learnt.iter().flatten().any(has_lru_clock) {
            session.block_on(await_next_tick(&evicting[0].1));
        }
        if reconnects {
            session.reconnect(plan, control)?;
        }
        let Ok(learnt) = learnt.into_iter().collect::<Result<Vec<Node>, String>>() else { return Ok(None) };
        all.extend(
            learnt.into_iter().map(|node| Node { limit_bytes: node.limit_bytes.filter(|_| node.evicts), ..node }),
        );
    }
    Ok(Some(nodes_of(session, all)))
}
