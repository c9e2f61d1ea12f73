//! One run of a tool's load.

use std::cell::Cell;

use skewer::result::{Interval, RunResult};
use skewer::target::Deployment;
use skewer::{Event, Result, Workload};

use super::crossing::equivalent_line;
use crate::cli::output::Console;

/// What a run does when a server closes its connections.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnLoss {
    /// It fails, as the tools do.
    Fail,
    Reconnect,
}

/// `observe` is given each interval, with its figures for each operation.
pub(super) fn run(
    deployment: &Deployment,
    workload: &Workload,
    on_loss: OnLoss,
    console: &Console,
    mut observe: impl FnMut(&Interval),
) -> Result<RunResult> {
    let has_lost_server = Cell::new(false);
    let control = console.control(|event| {
        let Event::Interval(interval) = event else { return };
        observe(interval);
        if on_loss == OnLoss::Fail && interval.has_outage() && !console.is_stopped() {
            has_lost_server.set(true);
            console.request_stop();
        }
    });
    let mut result = skewer::run(deployment, workload, &mut control.with_interval_ops())?;
    result.command = Some(equivalent_line(deployment, workload));
    if has_lost_server.get() {
        result.interrupted = false;
        result.failure = Some("a server closed its connections; check its log, or ride it out with skewer run".into());
    }
    Ok(result)
}
