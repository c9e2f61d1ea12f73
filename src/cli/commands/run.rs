//! `run`: populate, warm up, measure, report.

use clap::Args;
use skewer::Result;

use super::measure::MeasureArgs;
use crate::cli::exit::Exit;
use crate::cli::output::Console;

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer run --rate 20k
  skewer run redis://localhost --keys 1M --dist zipf:1.1 -P 16 --duration 30s
  skewer run memcached://a memcached://b --rate 100k --mix get=9,set=1 --json result.json
  skewer run redis://localhost --rate 50k --slo 'p99<2ms' --repeat 5
  mpirun -n 4 skewer run redis://cache --rate 1M --rendezvous redis://other")]
pub(crate) struct RunArgs {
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
