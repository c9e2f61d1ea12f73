//! `fit`: describes a trace, and writes a workload file like it.

use std::path::PathBuf;

use clap::Args;
use skewer::Result;
use skewer::analysis::{FitModel, fit_model};
use skewer::report::Document;
use skewer::workload::Sizes;

use super::trace_input::LayoutArgs;
use crate::cli::exit::Exit;
use crate::cli::output::{Console, Output, ViewArgs};

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer fit monitor.log --out shape.toml
  skewer fit cluster4.zst > shape.toml
  skewer fit cdn.log --columns time,key,size --out shape.toml")]
pub(crate) struct FitArgs {
    /// The trace, compressed or not; - is standard input
    #[arg(value_name = "FILE")]
    file: PathBuf,
    #[command(flatten)]
    layout: LayoutArgs,
    /// Value length, if the trace gives none
    #[arg(long, value_name = "S", help_heading = "Trace")]
    value_size: Option<Sizes>,
    /// gaps, which follows how soon each key comes again; or zipf, a fixed set of keys
    #[arg(long, value_name = "M", help_heading = "Output")]
    model: Option<FitModel>,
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
        let file = self.layout.file(self.file, self.value_size.as_ref());
        console.start_waiting("reading");
        let fit = fit_model(&file, self.model.unwrap_or_default(), |progress| console.show_records(progress.played))?;
        console.finish_progress();
        let workload_file = fit.workload_file();
        views.show(&Document::Fit(fit.into()), console)?;
        out.map_or(Ok(()), |out| out.save(&workload_file, console)).map(|()| Exit::Done)
    }
}
