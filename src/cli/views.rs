//! Where a command's figures go: while it runs, and when it is done.

use std::cell::RefCell;
use std::fs::File;
use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use clap::Args;
use skewer::report::{Dashboard, Document, Export, Exporter, Prometheus};
use skewer::{Error, Event, Result};

use super::console::Console;
use super::output::Output;

#[derive(Args)]
pub(super) struct ViewArgs {
    /// Save the result as JSON; - puts only that on standard output
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    json: Option<PathBuf>,
    /// Save it as a page that works offline
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,
}

pub(super) struct Views {
    json: Option<Output>,
    html: Option<Output>,
}

fn open(flag: &str, path: Option<&Path>, console: &Console) -> Result<Option<Output>> {
    path.map(|path| Output::open(flag, path, console)).transpose()
}

impl ViewArgs {
    pub(super) fn open(&self, console: &Console) -> Result<Views> {
        Ok(Views {
            json: open("--json", self.json.as_deref(), console)?,
            html: open("--html", self.html.as_deref(), console)?,
        })
    }
}

impl Views {
    pub(super) fn without_own_copies(self) -> Self {
        Self { json: self.json.map(Output::without_own_copy), html: self.html.map(Output::without_own_copy) }
    }

    /// Saves before it prints, and tries every file even if one fails.
    pub(super) fn show(&self, document: &Document, console: &Console) -> Result<()> {
        let saved = self.save(document, console, |_| true);
        console.print(&document.page().to_text());
        saved
    }

    pub(super) fn save(&self, document: &Document, console: &Console, is_wanted: fn(&Output) -> bool) -> Result<()> {
        let json = self
            .json
            .iter()
            .filter(|output| is_wanted(output))
            .try_for_each(|output| output.save(&document.to_json(), console));
        json.and(
            self.html
                .iter()
                .filter(|output| is_wanted(output))
                .try_for_each(|output| output.save(&document.page().to_html(), console)),
        )
    }
}

#[derive(Args)]
pub(super) struct ExportArgs {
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

/// An export that is written as the run goes, so that it can be followed. Its file is replaced only when the
/// first figures are near.
struct Feed {
    output: Output,
    exporter: Exporter,
    file: Option<File>,
    problem: Option<std::io::Error>,
}

pub(super) struct Exports(RefCell<Vec<Feed>>);

impl ExportArgs {
    pub(super) fn open(&self, console: &Console) -> Result<Exports> {
        let mut feeds = Vec::new();
        for (flag, path, format) in [
            ("--csv", &self.csv, Export::Csv),
            ("--jsonl", &self.jsonl, Export::JsonLines),
            ("--hdr-log", &self.hdr_log, Export::HdrLog),
        ] {
            feeds.extend(open(flag, path.as_deref(), console)?.map(|output| Feed {
                output,
                exporter: Exporter::new(format),
                file: None,
                problem: None,
            }));
        }
        Ok(Exports(RefCell::new(feeds)))
    }
}

impl Exports {
    pub(super) fn is_empty(&self) -> bool {
        self.0.borrow().is_empty()
    }

    pub(super) fn observe(&self, event: Event<'_>, console: &Console) {
        for Feed { output, exporter, file, problem } in
            self.0.borrow_mut().iter_mut().filter(|feed| feed.problem.is_none())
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
            *problem = console.unless_pipe_closed(written).err();
        }
    }

    /// A full disk does not stop a run, but is an error at its end.
    pub(super) fn finish(&self) -> Result<()> {
        self.0
            .borrow()
            .iter()
            .try_for_each(|feed| feed.problem.as_ref().map_or(Ok(()), |why| Err(feed.output.failure(why))))
    }
}

#[derive(Args)]
pub(super) struct LiveArgs {
    /// Print a line for each interval, even on a terminal
    #[arg(long, help_heading = "Output")]
    plain: bool,
    #[command(flatten)]
    exports: ExportArgs,
    /// Serve Prometheus metrics during the run, at a port on loopback or at ADDRESS:PORT
    #[arg(long, value_name = "PORT", value_parser = listening_address, help_heading = "Output")]
    prometheus: Option<SocketAddr>,
}

fn listening_address(text: &str) -> Result<SocketAddr> {
    let on_loopback = text
        .trim_start_matches("localhost")
        .trim_start_matches(':')
        .parse()
        .map(|port: u16| (Ipv4Addr::LOCALHOST, port).into());
    on_loopback
        .or_else(|_| text.parse())
        .map_err(|_| Error::Usage("write a port such as 9464, or an address such as 0.0.0.0:9464".into()))
}

/// How the measured phase is shown on the terminal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Display {
    Full,
    /// For many short runs, or a shard that leaves the talking to shard 0.
    Quiet,
}

pub(super) struct Live {
    pub exports: Exports,
    prometheus: Option<Prometheus>,
    dashboard: RefCell<Option<Dashboard>>,
    has_lines: bool,
}

impl LiveArgs {
    /// Call it last, when it is known whether standard output carries data.
    pub(super) fn open(&self, display: Display, console: &Console) -> Result<Live> {
        let exports = self.exports.open(console)?;
        let prometheus = self.prometheus.map(Prometheus::serve).transpose()?;
        prometheus
            .iter()
            .for_each(|endpoint| console.note(&format!("Metrics at http://{}/metrics", endpoint.address())));
        let dashboard =
            (display == Display::Full && !self.plain && !console.is_stdout_taken()).then(Dashboard::open).flatten();
        let has_lines = dashboard.is_none() && (display == Display::Full || self.plain);
        Ok(Live { exports, prometheus, dashboard: RefCell::new(dashboard), has_lines })
    }
}

impl Live {
    pub(super) fn observe(&self, event: Event<'_>, console: &Console) {
        console.show_progress(event);
        if self.has_lines {
            console.show_lines(event);
        }
        self.dashboard.borrow_mut().iter_mut().for_each(|dashboard| dashboard.observe(event));
        self.prometheus.iter().for_each(|endpoint| endpoint.observe(event));
        self.exports.observe(event, console);
    }
}
