//! `run`, `populate` and `clean`.

use clap::Args;
use skewer::report::Document;
use skewer::{Result, Workload};

use super::Exit;
use super::console::Console;
use super::setup::{ServerArgs, Setup, WorkloadArgs, usage};
use super::views::ViewArgs;

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer run --rate 20k
  skewer run redis://localhost --keys 1M --dist zipf:1.1 -P 16 --duration 30s
  skewer run memcached://a memcached://b --rate 100k --mix get=9,set=1 --json result.json")]
pub(super) struct RunArgs {
    #[command(flatten)]
    workload: WorkloadArgs,
    #[command(flatten)]
    servers: ServerArgs,
    #[command(flatten)]
    views: ViewArgs,
}

impl RunArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        let Setup { workload, deployment, .. } = self.servers.setup(&self.workload, Workload::default())?;
        self.workload.check_for_use(&workload)?;
        let views = self.views.open(console)?;
        let mut control = console.control(|event| {
            console.show_progress(event);
            console.show_lines(event);
        });
        let mut result = skewer::run(&deployment, &workload, &mut control)?;
        result.command = Some(super::reproducing_command(Some(result.seed)));
        let exit = Exit::after(result.interrupted, result.failure.is_some());
        views.show(&Document::Run(result.into()), console).map(|()| exit)
    }
}

#[derive(Args)]
struct SweepArgs {
    #[command(flatten)]
    workload: WorkloadArgs,
    #[command(flatten)]
    servers: ServerArgs,
}

impl SweepArgs {
    fn setup(&self) -> Result<Setup> {
        if self.servers.targets.is_empty() {
            return usage("this needs a target, such as redis://localhost or memcached://localhost");
        }
        self.servers.setup(&self.workload, Workload::default())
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
