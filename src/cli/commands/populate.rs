//! `populate` and `clean`: write or delete every key of the data set.

use clap::Args;
use skewer::{Result, Workload};

use crate::cli::exit::{Exit, usage};
use crate::cli::output::Console;
use crate::cli::server_args::ServerArgs;
use crate::cli::setup::Setup;
use crate::cli::shard_args::ShardArgs;
use crate::cli::workload_args::WorkloadArgs;

#[derive(Args)]
pub(crate) struct SweepArgs {
    #[command(flatten)]
    pub workload: WorkloadArgs,
    #[command(flatten)]
    servers: ServerArgs,
    #[command(flatten)]
    shards: ShardArgs,
}

impl SweepArgs {
    fn setup(&self, console: &Console) -> Result<Setup> {
        if self.servers.access.targets.is_empty() {
            return usage("this needs a target, such as redis://localhost or memcached://localhost");
        }
        let mut setup = self.servers.setup(&self.workload, Workload::default(), console)?;
        setup.workload.shard = self.shards.shard()?;
        Ok(setup)
    }
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer populate redis://localhost --keys 1M
  skewer populate memcached://a memcached://b --value-size 64..4KiB --ttl 1h")]
pub(crate) struct PopulateArgs {
    #[command(flatten)]
    pub sweep: SweepArgs,
}

impl PopulateArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        let Setup { workload, deployment, .. } = self.sweep.setup(console)?;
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
pub(crate) struct CleanArgs {
    #[command(flatten)]
    pub sweep: SweepArgs,
}

impl CleanArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        let Setup { workload, deployment, .. } = self.sweep.setup(console)?;
        let sweep = skewer::clean(&deployment, &workload, &mut console.control(|event| console.show_progress(event)))?;
        console.print(&(sweep.describe_cleaning() + "\n"));
        Ok(Exit::Done)
    }
}
