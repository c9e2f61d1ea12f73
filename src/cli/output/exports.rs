//! Files that are written interval by interval, so that they can be followed during a run.

use std::cell::RefCell;
use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use clap::Args;
use skewer::report::{Export, Exporter};
use skewer::{Event, Result};

use super::console::Console;
use super::file::Output;

#[derive(Args)]
pub(crate) struct ExportArgs {
    /// Write a CSV row for each interval
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    csv: Option<PathBuf>,
    /// Write a line of JSON for each interval
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    jsonl: Option<PathBuf>,
    /// Write an HdrHistogram interval log of latency in nanoseconds
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    hdr_log: Option<PathBuf>,
}

struct ExportFile {
    output: Output,
    exporter: Exporter,
    /// Opened when measuring begins, so that a run that fails earlier leaves an old file as it was.
    file: Option<File>,
    /// The first error, after which nothing more is written.
    problem: Option<std::io::Error>,
}

pub(crate) struct Exports(RefCell<Vec<ExportFile>>);

impl ExportArgs {
    pub(crate) fn open(&self, console: &Console) -> Result<Exports> {
        let mut exports = Vec::new();
        for (flag, path, format) in [
            ("--csv", &self.csv, Export::Csv),
            ("--jsonl", &self.jsonl, Export::JsonLines),
            ("--hdr-log", &self.hdr_log, Export::HdrLog),
        ] {
            exports.extend(Output::open_if_given(flag, path.as_deref(), console)?.map(|output| ExportFile {
                output,
                exporter: Exporter::new(format),
                file: None,
                problem: None,
            }));
        }
        Ok(Exports(RefCell::new(exports)))
    }
}

impl Exports {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.borrow().is_empty()
    }

    pub(crate) fn observe(&self, event: Event<'_>, console: &Console) {
        for ExportFile { output, exporter, file, problem } in
            self.0.borrow_mut().iter_mut().filter(|export| export.problem.is_none())
        {
            let text = match event {
                Event::Measuring(result) => exporter.begin(result),
                Event::Interval(interval) => exporter.interval(interval),
                _ => return,
            };
            let written = file
                .take()
                .map_or_else(|| output.stream(), Ok)
                .and_then(|open| file.insert(open).write_all(text.as_bytes()));
            *problem = console.stop_if_pipe_closed(written).err();
        }
    }

    /// A full disk does not stop a run, but is an error at its end.
    pub(crate) fn finish(&self) -> Result<()> {
        self.0
            .borrow()
            .iter()
            .try_for_each(|export| export.problem.as_ref().map_or(Ok(()), |why| Err(export.output.failure(why))))
    }
}
