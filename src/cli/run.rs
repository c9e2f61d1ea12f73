//! `run`, `populate` and `clean`.

use std::path::PathBuf;

use clap::Args;
use skewer::report::Page;
use skewer::target::without_passwords;
use skewer::{Result, Workload};

use super::console::Console;
use super::output::Output;
use super::setup::{ServerArgs, Setup, WorkloadArgs, usage};
use super::{Exit, arguments};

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
    /// Save the result as JSON; - puts only that on standard output
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    json: Option<PathBuf>,
}

/// This command line without its passwords, and with the seed that was used.
fn reproducing_command(targets: &[String], seed: u64) -> String {
    let mut words: Vec<String> =
        arguments().map(|word| if targets.contains(&word) { without_passwords(&word) } else { word }).collect();
    if !words.iter().any(|word| word == "--seed" || word.starts_with("--seed=")) {
        words.extend(["--seed".into(), seed.to_string()]);
    }
    format!("skewer {}", shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default())
}

impl RunArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        let Setup { workload, deployment, .. } = self.servers.setup(&self.workload, Workload::default())?;
        self.workload.check_for_use(&workload)?;
        let json = self.json.map(|path| Output::open("--json", &path, console)).transpose()?;
        let mut control = console.control(|event| {
            console.show_progress(event);
            console.show_lines(event);
        });
        let mut result = skewer::run(&deployment, &workload, &mut control)?;
        result.command = Some(reproducing_command(&self.servers.targets, result.seed));
        console.print(&Page::from(&result).to_text());
        if let Some(json) = json {
            json.save(&serde_json::to_string_pretty(&result).unwrap(), console)?;
        }
        Ok(if result.interrupted {
            Exit::Interrupted
        } else if result.failure.is_some() {
            Exit::Failed
        } else {
            Exit::Done
        })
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
