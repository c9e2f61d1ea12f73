//! `search`: the highest load that meets a goal.

use clap::Args;
use skewer::report::Document;
use skewer::units::{Count, Rate, Share};
use skewer::{Result, SearchOptions, Workload};

use crate::cli::exit::{Exit, Outcome};
use crate::cli::goal_args::GoalArgs;
use crate::cli::invocation::reproducing_command;
use crate::cli::output::{Console, LiveArgs, Verbosity, ViewArgs};
use crate::cli::server_args::ServerArgs;
use crate::cli::setup::Setup;
use crate::cli::shard_args::refuse_launcher;
use crate::cli::workload_args::WorkloadArgs;

pub(crate) const DEFAULT_MOST_CLIENTS: Count = Count(1000);

#[derive(Args)]
#[command(
    long_about = "The highest load that meets a latency goal.\n\n\
    It populates once, doubles the rate from --rate until the goal is missed, and bisects. Each step lasts \
    --duration, and one that is borderline is decided by the best of three.",
    after_help = "\
Examples:
  skewer search --slo 'p99<1ms'
  skewer search redis://localhost --slo 'p99.9<5ms,hit_ratio>99%' --clients --duration 10s
  skewer search memcached://a --rates 10k,50k,100k --html sweep.html"
)]
pub(crate) struct SearchArgs {
    #[command(flatten)]
    goal: GoalArgs,
    /// Measure these rates once each, in place of a search
    #[arg(long, value_name = "R,…", value_delimiter = ',', conflicts_with = "rate", help_heading = "Goal")]
    rates: Vec<Rate>,
    /// Also find the most concurrent clients that meet the goal
    #[arg(long, help_heading = "Goal")]
    clients: bool,
    /// Try no more clients than this; implies --clients
    #[arg(long, value_name = "N", help_heading = "Goal")]
    max_clients: Option<Count>,
    /// Stop when a load that passed is this close to one that failed
    #[arg(long, value_name = "SHARE", help_heading = "Goal")]
    precision: Option<Share>,
    #[command(flatten)]
    pub workload: WorkloadArgs,
    #[command(flatten)]
    servers: ServerArgs,
    #[command(flatten)]
    views: ViewArgs,
    #[command(flatten)]
    live: LiveArgs,
}

impl SearchArgs {
    #[deny(unused_variables)]
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        let Self { goal, rates, clients, max_clients, precision, workload: workload_args, servers, views, live } = self;
        refuse_launcher("search")?;
        let mut options = SearchOptions::default();
        options.goal = goal.goal()?;
        options.rates = rates;
        options.precision = precision;
        options.most_clients = max_clients.or(clients.then_some(DEFAULT_MOST_CLIENTS));
        let Setup { workload, deployment, .. } = servers.setup(&workload_args, Workload::default(), console)?;
        // The search sets a rate for each step, so the options of an open loop are valid without --rate.
        let mut with_rate = workload.clone();
        with_rate.set_rate(Rate(1.0));
        workload_args.check_for_use(&with_rate)?;
        let views = views.open(console)?;
        let live = live.open(Verbosity::Quiet, console)?;

        let mut search = skewer::search(
            &deployment,
            &workload,
            &options,
            &mut console.control(|event| live.observe(event, console)),
        )?;
        search.command = Some(reproducing_command(search.steps.first().map(|step| step.seed)));
        let exit = Outcome {
            was_interrupted: search.interrupted,
            has_failed: search.failure.is_some(),
            missed_goal: search.missed_goal(),
        }
        .exit();
        views.show(&Document::Search(search), console).and(live.exports.finish()).map(|()| exit)
    }
}
