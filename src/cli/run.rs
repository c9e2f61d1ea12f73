//! `run`, `populate` and `clean`.

use clap::Args;
use skewer::{Result, Workload};

use super::Exit;
use super::console::Console;
use super::measure::MeasureArgs;
use super::server_args::ServerArgs;
use super::setup::{Setup, usage};
use super::shards::ShardArgs;
use super::workload_args::WorkloadArgs;

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer run --rate 20k
  skewer run redis://localhost --keys 1M --dist zipf:1.1 -P 16 --duration 30s
  skewer run memcached://a memcached://b --rate 100k --mix get=9,set=1 --json result.json
  skewer run redis://localhost --rate 50k --slo 'p99<2ms' --repeat 5
  mpirun -n 4 skewer run redis://cache --rate 1M --rendezvous redis://other")]
pub(super) struct RunArgs {
    #[command(flatten)]
    measure: MeasureArgs,
    /// Make the whole run this many times, for confidence intervals
    #[arg(long, value_name = "N", help_heading = "Goal")]
    repeat: Option<usize>,
}

impl RunArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        match self.repeat {
            Some(count) => self.measure.repeatedly(count, console),
            None => self.measure.once(console, skewer::run),
        }
    }
}

#[derive(Args)]
struct SweepArgs {
    #[command(flatten)]
    workload: WorkloadArgs,
    #[command(flatten)]
    servers: ServerArgs,
    #[command(flatten)]
    shards: ShardArgs,
}

impl SweepArgs {
    fn setup(&self) -> Result<Setup> {
        if self.servers.targets.is_empty() {
            return usage("this needs a target, such as redis://localhost or memcached://localhost");
        }
        let mut setup = self.servers.setup(&self.workload, Workload::default())?;
        setup.workload.shard = self.shards.shard(false)?;
        Ok(setup)
    }
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer populate redis://localhost --keys 1M
  skewer populate memcached://a memcached://b --value-size 64..4KiB --ttl 1h")]
pub(super) struct PopulateArgs {
    #[command(flatten)]
    sweep: SweepArgs,
}

impl PopulateArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        let Setup { workload, deployment, .. } = self.sweep.setup()?;
        let sweep =
            skewer::populate(&deployment, &workload, &mut console.control(|event| console.show_progress(event)))?;
        console.print(&(sweep.describe_populating() + "\n"));
        Ok(Exit::Done)
    }
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer clean redis://localhost --keys 1M
  skewer clean memcached://a memcached://b --prefix test:")]
pub(super) struct CleanArgs {
    #[command(flatten)]
    sweep: SweepArgs,
}

impl CleanArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        let Setup { workload, deployment, .. } = self.sweep.setup()?;
        let sweep = skewer::clean(&deployment, &workload, &mut console.control(|event| console.show_progress(event)))?;
        console.print(&(sweep.describe_cleaning() + "\n"));
        Ok(Exit::Done)
    }
}
