//! Chooses the sizes and each policy's method, and assembles the prediction.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::by_servers::{self, Question};
use super::curve::PolicyCurve;
use super::document::{Buffer, GoalSize, Prediction};
use super::method::Method;
use super::options::{PredictOptions, default_sizes};
use super::source::{AccessSource, Progress, Subject};
use super::trace_source::TraceSource;
use super::workload_source::WorkloadSource;
use super::{by_model, by_simulation};
use crate::analysis::cache::Policy;
use crate::analysis::nodes::Nodes;
use crate::analysis::size::{Capacity, Unit};
use crate::error::{Result, require, usage};
use crate::result::{Concern, SCHEMA};
use crate::target::ItemSizes;
use crate::units::Count;

/// A workload or a trace that has been checked, and what is asked of it.
pub(crate) struct Predictor<'a> {
    source: Box<dyn AccessSource>,
    options: &'a PredictOptions,
}

/// The servers that stand for a real server's policy.
fn nodes_with(policy: Policy, target: Option<&Nodes>) -> Result<Nodes> {
    let Some(mut nodes) = target.cloned() else { return Ok(Nodes::imagined(policy)) };
    let own = nodes.all[0].policy;
    require!(
        policy == own || (policy.is_redis() && own.is_redis()),
        "{} has no policy {}; leave the policy out, or the target",
        nodes.software(),
        policy.redis_setting().unwrap_or(policy.to_string())
    );
    nodes.all.iter_mut().for_each(|node| node.policy = policy);
    Ok(nodes)
}

impl<'a> Predictor<'a> {
    /// Once `stop` is set, its work ends with an error.
    pub(crate) fn new(subject: Subject<'_>, options: &'a PredictOptions, stop: Arc<AtomicBool>) -> Result<Self> {
        options.check()?;
        let source: Box<dyn AccessSource> = match subject {
            Subject::Workload(workload) => Box::new(WorkloadSource::new(workload, stop)?),
            Subject::Trace(file, workload) => Box::new(TraceSource::new(file, workload.connections.0, stop)?),
        };
        Ok(Self { source, options })
    }

    pub(crate) fn sample(&self) -> &[ItemSizes] {
        self.source.sample()
    }

    /// Each policy, with the servers that it follows unless it is an ideal one.
    fn policies(&self, target: Option<&Nodes>) -> Result<Vec<(Policy, Option<Nodes>)>> {
        let named = self.options.policies();
        let with_nodes =
            |policy: &Policy| Ok((*policy, policy.is_real_server().then(|| nodes_with(*policy, target)).transpose()?));
        let mut policies: Vec<_> = named.iter().map(with_nodes).collect::<Result<_>>()?;
        if let Some(target) = target {
            policies.retain(|(_, nodes)| {
                nodes.is_some() || (!self.options.policies.is_empty() && target.all[0].policy != Policy::Lru)
            });
            // The first goal is the target's.
            policies.sort_by_key(|(_, nodes)| nodes.is_none());
            if policies.first().is_none_or(|(_, nodes)| nodes.is_none()) {
                policies.insert(0, (target.all[0].policy, Some(target.clone())));
            }
        }
        if let Some((policy, _)) = policies.iter().find(|(policy, _)| policy.is_volatile() && !self.source.has_ttls()) {
            return Err(usage!(
                "{policy} evicts only keys with a TTL, so a full server would refuse writes; add --ttl, or try --eviction allkeys-lru",
                policy = policy.redis_setting().unwrap_or_default()
            ));
        }
        Ok(policies)
    }

    fn sizes(&self, target: Option<&Nodes>) -> Vec<Capacity> {
        let stated = self.options.stated_sizes();
        let target = match target {
            _ if !stated.is_empty() => return stated,
            None => return default_sizes(self.source.working_set(), self.options.has_real_server()),
            Some(target) => target,
        };
        let is_shared = |limit: &u64| target.all.iter().all(|node| node.limit_bytes == Some(*limit));
        let mut amounts = by_servers::default_sizes(target, &*self.source);
        amounts.extend(target.all[0].limit_bytes.filter(is_shared));
        amounts.sort_unstable();
        amounts.dedup();
        amounts.into_iter().map(|amount| Capacity { unit: Unit::Bytes, amount }).collect()
    }

    /// The curves of ideal policies, in their order.
    fn ideal_curves(
        &mut self,
        policies: &[Policy],
        sizes: &[Capacity],
        prediction: &mut Prediction,
        show: &mut dyn FnMut(Progress),
    ) -> Result<Vec<PolicyCurve>> {
        let options = self.options;
        let source = &mut *self.source;
        let goal_miss_ratio = 1.0 - options.goal();
        let unmodelled = source.unmodelled_feature();
        let uses_model = policies.contains(&Policy::Lru)
            && options.method.map_or(unmodelled.is_none(), |method| method == Method::Model);
        if let Some(unmodelled) = unmodelled.filter(|_| uses_model || !options.buffers.is_empty()) {
            prediction.warnings.push(Concern::ModelDoesNotHold { because: unmodelled }.into());
        }
        prediction.simulated_because = unmodelled
            .filter(|_| options.method.is_none() && policies.contains(&Policy::Lru))
            .map(|unmodelled| format!("the model does not hold for {unmodelled}"));

        let simulated: Vec<Policy> =
            policies.iter().copied().filter(|policy| !(uses_model && *policy == Policy::Lru)).collect();
        let mut simulated_curves =
            by_simulation::run(source, &simulated, sizes, options.wants_whole_curve(), goal_miss_ratio, show)?
                .into_iter();
        let curve = |policy: &Policy| {
            if simulated.contains(policy) {
                return simulated_curves.next().unwrap_or_default();
            }
            let (curve, warmup) = by_model::run(source.model(), sizes, goal_miss_ratio);
            prediction.warmup = warmup;
            curve
        };
        Ok(policies.iter().map(curve).collect())
    }

    /// Without a `target`, a real server's policy follows an imagined one.
    pub(crate) fn predict(&mut self, target: Option<&Nodes>, show: &mut dyn FnMut(Progress)) -> Result<Prediction> {
        let options = self.options;
        if target.is_some() {
            options.check_for_server()?;
        }
        let policies = self.policies(target)?;
        let sizes = self.sizes(target);
        let servers: Vec<&Nodes> = policies.iter().filter_map(|(_, nodes)| nodes.as_ref()).collect();
        let ideal: Vec<Policy> =
            policies.iter().filter(|(_, nodes)| nodes.is_none()).map(|(policy, _)| *policy).collect();
        if let Some(nodes) = servers.first() {
            self.source.follow(nodes);
        }

        let mut prediction = Prediction { schema: SCHEMA, ..Prediction::default() };
        let mut ideal_curves = self.ideal_curves(&ideal, &sizes, &mut prediction, show)?.into_iter();
        let question = Question {
            sizes: sizes.iter().map(|size| size.amount).collect(),
            are_sizes_named: !options.stated_sizes().is_empty(),
            hit_ratio: options.goal(),
            needs_goal: options.hit_ratio.is_some() || (target.is_some() && options.wants_whole_curve()),
        };
        let mut answers = by_servers::run(&mut *self.source, &servers, &question, show)?.into_iter();
        let working_set = self.source.working_set();
        let item_bytes = working_set.bytes / working_set.items;
        for (policy, nodes) in &policies {
            let curve = match nodes.as_ref().and_then(|_| answers.next()) {
                Some((curve, sizing)) => {
                    prediction.sizings.push(sizing);
                    curve
                }
                None => ideal_curves.next().unwrap_or_default(),
            };
            let count = nodes.as_ref().map_or(1, |nodes| nodes.all.len()) as f64;
            if *policy == Policy::Memcached
                && curve.points.iter().any(|point| point.items as f64 * item_bytes > count * point.bytes as f64)
            {
                prediction.warnings.push(Concern::BeyondMemoryLimit.into());
            }
            let items = curve.goal.map(|held| held.items.round() as u64);
            let bytes = curve.goal.map(|held| held.bytes.round() as u64);
            prediction.goal.push(GoalSize { policy: policy.to_string(), hit_ratio: options.goal(), items, bytes });
            prediction.curve.extend(curve.points);
        }
        for Count(requests) in &options.buffers {
            let merged = self.source.model().at(*requests as f64);
            prediction.buffers.push(Buffer { requests: *requests, records: merged.keys, bytes: merged.bytes });
        }
        prediction.working_set_items = working_set.items.round() as u64;
        prediction.working_set_bytes = working_set.bytes.round() as u64;
        if self.source.unmodelled_feature().is_some() && prediction.curve.iter().any(|point| point.sampled < 1.0) {
            prediction.warnings.push(Concern::KeysSampled.into());
        }
        self.source.describe(&mut prediction);
        prediction.warnings.extend(self.source.take_warnings());
        prediction
            .warnings
            .extend(target.into_iter().flat_map(|nodes| by_servers::doubts(nodes, !options.has_real_server())));
        Ok(prediction)
    }

    /// Adds what each of these servers needs to reach the goal of a prediction for an ideal cache.
    pub(crate) fn add_sizings(
        &mut self,
        prediction: &mut Prediction,
        servers: &[Nodes],
        show: &mut dyn FnMut(Progress),
    ) -> Result<()> {
        let Some(first) = servers.first() else { return Ok(()) };
        self.source.follow(first);
        let ideal_items = prediction.goal.first().and_then(|goal| goal.items);
        let servers: Vec<&Nodes> = servers.iter().collect();
        prediction.sizings =
            by_servers::beside_ideal(&mut *self.source, &servers, self.options.goal(), ideal_items, show)?;
        let mut warnings = self.source.take_warnings();
        warnings.extend(
            prediction
                .sizings
                .iter()
                .any(|sizing| sizing.method == Method::Model)
                .then(|| Concern::NotSimulated.into()),
        );
        warnings.retain(|warning| !prediction.warnings.contains(warning));
        prediction.sizings[0].warnings.extend(warnings);
        Ok(())
    }
}
