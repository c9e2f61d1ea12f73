//! `replay`: sends a trace.

use std::path::PathBuf;

use clap::Args;
use skewer::{Error, ReplayOptions, Result};

use super::measure::MeasureArgs;
use super::trace_input::LayoutArgs;
use crate::cli::exit::Exit;
use crate::cli::output::Console;

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer replay trace.csv redis://localhost --populate
  skewer replay cluster4.zst memcached://a memcached://b --speed 10
  skewer replay monitor.log --speed max --prefix replay:")]
pub(crate) struct ReplayArgs {
    /// The trace, compressed or not; - is standard input
    #[arg(value_name = "FILE")]
    file: PathBuf,
    #[command(flatten)]
    layout: LayoutArgs,
    /// A multiple of the trace's speed, or max [default: 1, and max without timing]
    #[arg(long, value_name = "X", value_parser = speed, help_heading = "Trace")]
    speed: Option<f64>,
    /// Start the trace again whenever it ends, until --requests or --duration is reached
    #[arg(long = "loop", help_heading = "Trace")]
    loops: bool,
    /// Also send MONITOR's other data commands, such as HSET, as they are; never administrative ones
    #[arg(long, help_heading = "Trace")]
    all_commands: bool,
    #[command(flatten)]
    pub measure: MeasureArgs,
}

fn speed(text: &str) -> Result<f64> {
    match text {
        "max" => Ok(f64::INFINITY),
        _ => text
            .trim_end_matches('x')
            .parse()
            .map_err(|_| Error::Usage("write a multiple such as 2 or 0.5, or max".into())),
    }
}

impl ReplayArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        console.paths.protect_input(&self.file);
        let mut options = ReplayOptions::default();
        options.speed = self.speed;
        options.loops = self.loops;
        options.all_commands = self.all_commands;
        options.populate = self.measure.workload.populate;
        options.prefix = self.measure.workload.prefix.clone().unwrap_or_default();
        self.measure.once(console, |deployment, workload, control| {
            skewer::replay(
                &self.layout.file(self.file, Some(&workload.value_size)),
                &options,
                deployment,
                workload,
                control,
            )
        })
    }
}
