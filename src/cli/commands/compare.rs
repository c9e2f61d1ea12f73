//! `compare`: one run for each combination of the repeated options.

use std::time::Duration;

use clap::Args;
use skewer::report::Document;
use skewer::result::RunResult;
use skewer::target::Target;
use skewer::units::{Count, Span};
use skewer::workload::Dist;
use skewer::{Result, Variant, Workload};

use crate::cli::exit::{Exit, Outcome, usage};
use crate::cli::goal_args::GoalArgs;
use crate::cli::invocation::reproducing_command;
use crate::cli::output::{Console, ViewArgs};
use crate::cli::server_args::ServerArgs;
use crate::cli::setup::{Label, Setup};
use crate::cli::shard_args::refuse_launcher;
use crate::cli::workload_args::WorkloadArgs;

const MOST_VARIANTS: usize = 100;
/// What is compared if no option is repeated.
pub(crate) const DEFAULT_DISTS: [Dist; 3] = [Dist::Uniform, Dist::Zipf(0.99), Dist::Pareto(0.54)];

pub(crate) fn default_workload() -> Workload {
    let mut workload = Workload::default();
    workload.mix = "get=1,set=1".parse().expect("a valid mix");
    workload.requests = Some(Count(300_000));
    workload.interval = Span(Duration::from_millis(100));
    workload
}

#[derive(Args)]
#[command(
    long_about = "Several workloads or targets side by side, each from a cold cache.\n\n\
    Repeat any of --dist, --walk, --memory, --eviction, --keys, --value-size, --mix, --rate, --connections, \
    --pipeline, --protocol or --workload, or give several targets; every combination is run. Join the members of a \
    pool with commas. On a server of your own, each variant uses its own keys and removes them afterwards.",
    after_help = "\
Examples:
  skewer compare --dist uniform --dist zipf:0.99 --dist pareto:0.54
  skewer compare --mix get --fill-on-miss --memory 8mb --eviction allkeys-lru --eviction allkeys-lfu
  skewer compare local:redis local:memcached --walk 0 --walk 0.0625"
)]
pub(crate) struct CompareArgs {
    #[command(flatten)]
    pub workload: WorkloadArgs,
    #[command(flatten)]
    servers: ServerArgs,
    #[command(flatten)]
    goal: GoalArgs,
    #[command(flatten)]
    views: ViewArgs,
}

/// The servers of one variant, which are written as targets joined by commas.
struct TargetList(Vec<Target>);

impl TargetList {
    fn parse(text: &str) -> Result<Self> {
        let mut members: Vec<String> = Vec::new();
        for piece in text.split(',') {
            // A comma can also be part of a password.
            match members.last_mut().filter(|_| text.contains('@') && !piece.contains("://")) {
                Some(member) => *member += &format!(",{piece}"),
                None => members.push(piece.into()),
            }
        }
        members.iter().map(|member| member.parse()).collect::<Result<_>>().map(Self)
    }
}

impl std::fmt::Display for TargetList {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0.iter().map(Target::to_string).collect::<Vec<_>>().join(","))
    }
}

impl CompareArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        refuse_launcher("compare")?;
        let goal = self.goal.goal()?;
        let mut setups = self.workload.setups(default_workload(), console)?;
        self.servers.apply(&mut setups);
        let lists =
            self.servers.access.targets.iter().map(|text| TargetList::parse(text)).collect::<Result<Vec<_>>>()?;
        setups.vary("target", Label::Value, &lists, |setup, list| setup.deployment.targets.clone_from(&list.0));
        if setups.all.len() == 1 && !self.workload.chooses_key_distribution() {
            setups.vary_dist(&DEFAULT_DISTS);
        }
        if setups.all.len() > MOST_VARIANTS {
            return usage(format!(
                "that makes {} variants; repeat fewer options, for at most {MOST_VARIANTS}",
                setups.all.len()
            ));
        }
        let variant = |Setup { label, workload, deployment }| {
            self.workload.check_for_use(&workload)?;
            Ok(Variant::new(
                if label.is_empty() { workload.dist.to_string() } else { label.join(", ") },
                deployment,
                workload,
            ))
        };
        let variants = setups.all.into_iter().map(variant).collect::<Result<Vec<_>>>()?;
        let views = self.views.open(console)?;

        let mut comparison =
            skewer::compare(&variants, &mut console.control(|event| console.show_progress_of_runs(event)))?;
        comparison.command = Some(reproducing_command(comparison.runs.first().map(|run| run.seed)));
        comparison.runs.iter_mut().for_each(|run| run.goal = goal.as_ref().map(|goal| goal.check(&run.traffic)));
        let exit = Outcome {
            was_interrupted: comparison.interrupted,
            has_failed: comparison.failure.is_some(),
            missed_goal: comparison.runs.iter().any(RunResult::missed_goal),
        }
        .exit();
        views.show(&Document::Comparison(comparison), console).map(|()| exit)
    }
}
