//! Several workloads or servers side by side, each from a cold cache.

use std::sync::Arc;

use rand::distr::{Alphanumeric, SampleString};

use super::guard::{self, Task};
use super::learn::learn_for_run;
use super::run::{measure, open};
use super::sequence::Sequence;
use crate::analysis::add_expected_hit_ratio;
use crate::engine::Control;
use crate::error::{Result, require};
use crate::result::{Code, Comparison, Concern, RunResult, SCHEMA};
use crate::target::Deployment;
use crate::workload::{Plan, Workload};

/// One of the things to compare.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Variant {
    /// What the report calls it.
    pub label: String,
    /// Its servers.
    pub deployment: Deployment,
    /// Its traffic.
    pub workload: Workload,
}

impl Variant {
    /// A variant of these parts.
    pub fn new(label: impl Into<String>, deployment: Deployment, workload: Workload) -> Self {
        Self { label: label.into(), deployment, workload }
    }

    /// Whether its servers hold other keys, which must be left alone.
    fn shares_servers(&self) -> bool {
        !self.deployment.is_throwaway() && !self.deployment.flush
    }

    fn plan(&self, seed: Option<u64>) -> Result<Arc<Plan>> {
        let mut workload = Workload { populate: false, seed: self.workload.seed.or(seed), ..self.workload.clone() };
        require!(
            workload.key_patterns().next().is_none(),
            "each variant starts from a cold cache, which has no existing keys; use --key-file, or `run` and `diff`"
        );
        if self.shares_servers() {
            require!(
                workload.templates().next().is_none(),
                "the keys of custom commands could not be removed again; use a throwaway server, or --flush"
            );
            // A random prefix gives a cold cache without a flush.
            workload.prefix += &(Alphanumeric.sample_string(&mut rand::rng(), 5) + ":");
        }
        let plan = Plan::new(&workload)?;
        require!(
            plan.stores_keys() || plan.has_custom_commands(),
            "a cold cache would stay empty; add --fill-on-miss, or give --mix some writes, as in get=9,set=1"
        );
        self.deployment.check_for(&plan)?;
        Ok(Arc::new(plan))
    }

    fn run(&self, plan: &Arc<Plan>, control: &mut Control<'_>) -> Result<RunResult> {
        let (mut session, plan) = open(&self.deployment, plan, Task::Run, control)?;
        let plan = &plan;
        let nodes = learn_for_run(&mut session, &self.deployment, plan, true, control)?;
        let outcome = measure(&mut session, plan, control);
        // The variant's keys are removed even after a failure or a request to stop.
        let cleaned = if self.deployment.is_throwaway() {
            Ok(())
        } else {
            control.ignoring_stop(|control| session.remove_written_keys(plan, control))
        };
        let mut result = outcome?;
        if let Err(problem) = cleaned {
            let Workload { prefix, keys, key_size, key_format, key_file, .. } = &plan.workload;
            let names = match (key_format, key_file) {
                (Some(format), _) => format!("--key-format '{format}'"),
                (_, Some(path)) => format!("--key-file {}", path.display()),
                (None, None) => format!("--key-size {key_size}"),
            };
            let clean_options = format!("--prefix {prefix} --keys {keys} {names}");
            result.warnings.push(Concern::KeysLeftBehind { problem: problem.to_string(), clean_options }.into());
        }
        // A variant starts with none of its keys stored, so misses are expected.
        result.warnings.retain(|warning| !warning.is(Code::UnexpectedMisses));
        nodes.iter().for_each(|nodes| add_expected_hit_ratio(plan, &mut result, nodes));
        Ok(result)
    }
}

/// Runs each variant in turn from a cold cache, with one seed for those that have none.
///
/// A throwaway server is started afresh for each. On any other, each variant uses keys of its own, or with
/// [`Deployment::flush`] an emptied server, and removes its keys afterwards.
///
/// # Errors
/// If any variant's options are wrong, or the first cannot start. A later failure ends the comparison, and is
/// in [`Comparison::failure`].
pub fn compare(variants: &[Variant], control: &mut Control<'_>) -> Result<Comparison> {
    let seed = Workload::default().seeded().seed;
    let plans = variants.iter().map(|variant| variant.plan(seed)).collect::<Result<Vec<_>>>()?;
    // No variant should begin if the guard will refuse a later one. Each is checked again when its turn comes.
    for (variant, plan) in variants.iter().zip(&plans).skip(1) {
        guard::check_ahead(&variant.deployment, plan, control)?;
    }
    let labels: Vec<String> = variants.iter().map(|variant| variant.label.clone()).collect();
    let Sequence { runs, interrupted, failure } =
        Sequence::run(&labels, control, |index, control| variants[index].run(&plans[index], control))?;
    Ok(Comparison { schema: SCHEMA, command: None, runs, shares_cache: false, interrupted, failure })
}
