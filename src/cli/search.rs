//! `search`.

use clap::Args;
use skewer::report::Document;
use skewer::units::{Count, Rate, Share};
use skewer::{Result, SearchOptions, Workload};

use super::Exit;
use super::console::Console;
use super::measure::GoalArgs;
use super::server_args::ServerArgs;
use super::setup::Setup;
use super::shards::refuse_launcher;
use super::views::{Display, LiveArgs, ViewArgs};
use super::workload_args::WorkloadArgs;

#[derive(Args)]
#[command(
    long_about = "The highest load that meets a latency goal.\n\n\
    It populates once, doubles the rate from --rate (1k) until the goal is missed, and bisects. Each step lasts \
    --duration (2s), and one that is borderline is decided by the best of three.",
    after_help = "\
Examples:
  skewer search --slo 'p99<1ms'
  skewer search redis://localhost --slo 'p99.9<5ms,hit_ratio>99%' --clients --duration 10s
  skewer search memcached://a --rates 10k,50k,100k --html sweep.html"
)]
pub(super) struct SearchArgs {
    #[command(flatten)]
    goal: GoalArgs,
    /// Measure these rates once each, in place of a search
    #[arg(long, value_name = "R,…", value_delimiter = ',', conflicts_with = "rate", help_heading = "Goal")]
    rates: Vec<Rate>,
    /// Also find the most concurrent clients that meet the goal
    #[arg(long, help_heading = "Goal")]
    clients: bool,
    /// Try no more clients than this; implies --clients [default: 1000]
    #[arg(long, value_name = "N", help_heading = "Goal")]
    max_clients: Option<Count>,
    /// Stop when a load that passed is this close to one that failed [default: 2%]
    #[arg(long, value_name = "SHARE", help_heading = "Goal")]
    precision: Option<Share>,
    #[command(flatten)]
    workload: WorkloadArgs,
    #[command(flatten)]
    servers: ServerArgs,
    #[command(flatten)]
    views: ViewArgs,
    #[command(flatten)]
    live: LiveArgs,
}

impl SearchArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        refuse_launcher("search")?;
        let mut options = SearchOptions::default();
        options.goal = self.goal.goal()?;
        options.rates = self.rates;
        options.precision = self.precision;
        options.most_clients = self.max_clients.or(self.clients.then_some(Count(1000)));
        let Setup { workload, deployment, .. } = self.servers.setup(&self.workload, Workload::default())?;
        let mut with_rate = workload.clone();
        with_rate.set_rate(Rate(1.0));
        self.workload.check_for_use(&with_rate)?;
        let views = self.views.open(console)?;
        let live = self.live.open(Display::Quiet, console)?;

        let mut search = skewer::search(
            &deployment,
            &workload,
            &options,
            &mut console.control(|event| live.observe(event, console)),
        )?;
        search.command = Some(super::reproducing_command(search.steps.first().map(|step| step.seed)));
        let exit = Exit::after(search.interrupted, search.failure.is_some(), search.missed_goal());
        views.show(&Document::Search(search), console).and(live.exports.finish()).map(|()| exit)
    }
}
