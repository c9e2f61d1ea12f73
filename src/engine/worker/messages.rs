//! What a session and its workers send each other.

use std::sync::Arc;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender};

use super::clock::Clock;
use crate::engine::recorder::Recorder;
use crate::engine::request_loop::LoopSummary;
use crate::engine::stage::Stage;

/// Tells a worker to run a stage.
pub(in crate::engine) struct StageStart {
    pub stage: Arc<Stage>,
    pub clock: Clock,
    pub reports: UnboundedSender<Report>,
    /// Recorders come back emptied, so that handing one over is a swap.
    pub spare_recorders: UnboundedReceiver<Recorder>,
}

/// One worker's figures for one interval.
pub(in crate::engine) struct Report {
    pub worker: usize,
    pub interval: u64,
    pub recorder: Recorder,
    /// Comes with the last one.
    pub summary: Option<WorkerSummary>,
}

/// How a stage went for one worker.
pub(in crate::engine) struct WorkerSummary {
    pub loop_summary: LoopSummary,
    pub cpu_ns: u64,
    /// The share of the time in which it was working.
    pub busy: f64,
    /// The same, with the time in which it had work and waited for a core.
    pub cpu_demand: Option<f64>,
    /// The longest time for which it was kept from its sockets and its schedule.
    pub longest_pause_ns: u64,
}
