//! What is shown while a run is being measured.

use std::cell::RefCell;
use std::net::{Ipv4Addr, SocketAddr};

use clap::Args;
use skewer::report::{Dashboard, Prometheus};
use skewer::result::Goal;
use skewer::{Error, Event, Result};

use super::console::Console;
use super::exports::{ExportArgs, Exports};

#[derive(Args)]
pub(crate) struct LiveArgs {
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
pub(crate) enum Verbosity {
    /// A dashboard, or else a line for each interval.
    Full,
    /// No intervals unless `--plain` asks for them. For the many short steps of a search, and for shards other than 0.
    Quiet,
}

pub(crate) struct Live {
    pub exports: Exports,
    prometheus: Option<Prometheus>,
    dashboard: RefCell<Option<Dashboard>>,
    has_lines: bool,
}

impl LiveArgs {
    /// Call it last, when it is known whether standard output carries data.
    pub(crate) fn open(&self, verbosity: Verbosity, console: &Console) -> Result<Live> {
        let exports = self.exports.open(console)?;
        let prometheus = self.prometheus.map(Prometheus::serve).transpose()?;
        prometheus
            .iter()
            .for_each(|endpoint| console.note(&format!("Metrics at http://{}/metrics", endpoint.address())));
        let dashboard =
            (verbosity == Verbosity::Full && !self.plain && !console.is_stdout_taken()).then(Dashboard::open).flatten();
        let has_lines = dashboard.is_none() && (verbosity == Verbosity::Full || self.plain);
        Ok(Live { exports, prometheus, dashboard: RefCell::new(dashboard), has_lines })
    }
}

impl Live {
    pub(crate) fn with_goal(mut self, goal: Option<&Goal>) -> Self {
        if let Some((dashboard, goal)) = self.dashboard.get_mut().as_mut().zip(goal) {
            dashboard.show_goal(goal.clone());
        }
        self
    }

    pub(crate) fn observe(&self, event: Event<'_>, console: &Console) {
        console.show_progress(event);
        if self.has_lines {
            console.show_lines(event);
        }
        self.dashboard.borrow_mut().iter_mut().for_each(|dashboard| dashboard.observe(event));
        self.prometheus.iter().for_each(|endpoint| endpoint.observe(event));
        self.exports.observe(event, console);
    }
}
