//! `fit`: describes a trace, and writes a workload file like it.

use std::path::PathBuf;

use clap::Args;
use skewer::Result;
use skewer::report::Document;
use skewer::trace::Format;

use super::trace_input::trace_file;
use crate::cli::exit::Exit;
use crate::cli::output::{Console, Output, ViewArgs};

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer fit monitor.log --out shape.toml
  skewer fit cluster4.zst > shape.toml")]
pub(crate) struct FitArgs {
    /// The trace, compressed or not; - is standard input
    #[arg(value_name = "FILE")]
    file: PathBuf,
    /// csv, twitter, oraclegeneral, monitor or keys [default: detected]
    #[arg(long, value_name = "F", help_heading = "Trace")]
    format: Option<Format>,
    /// Where to write the workload file [default: standard output]
    #[arg(short, long, value_name = "FILE", help_heading = "Output")]
    out: Option<PathBuf>,
    #[command(flatten)]
    views: ViewArgs,
}

impl FitArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        console.paths.protect_input(&self.file);
        let views = self.views.open(console)?;
        let out = match &self.out {
            Some(path) => Some(Output::open("--out", path, console)?),
            // This fails only if `--json -` has taken standard output, and then the workload is in the JSON.
            None => Output::open("--out", "-".as_ref(), console).ok(),
        };
        let fit = skewer::analysis::fit(&trace_file(self.file, self.format, None))?;
        let workload_file = fit.workload.to_toml();
        views.show(&Document::Fit(fit.into()), console)?;
        out.map_or(Ok(()), |out| out.save(&workload_file, console)).map(|()| Exit::Done)
    }
}
