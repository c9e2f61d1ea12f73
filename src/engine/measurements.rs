//! What the engine says about a measured stage. `experiment` builds a result from it.

use std::sync::Arc;
use std::time::Duration;

use super::control::Start;
use super::failure::Failure;
use super::recorder::Recorder;
use super::stage::Stage;
use crate::result::{Incident, Interval, ServerFigures, ServerResult, TargetInfo};

/// A stage that is ready to be measured, with what is known before it starts.
pub(crate) struct Setup {
    pub stage: Arc<Stage>,
    /// When it starts, if that was given or agreed on with other shards.
    pub(super) start: Option<Start>,
    /// How long ago the start that was given is, if it could not be kept.
    pub missed_start_by: Option<Duration>,
    pub started_unix: Duration,
    pub target: TargetInfo,
    pub has_builtin_server: bool,
    /// What each server said about itself.
    pub servers: Vec<ServerResult>,
    /// How many keys the servers held when the session connected.
    pub keys_before: Option<u64>,
}

pub(crate) struct Measurements {
    /// What the workers counted.
    pub counts: Recorder,
    pub intervals: Vec<Interval>,
    pub incidents: Vec<Incident>,
    /// For how long requests were due.
    pub offered_ns: u64,
    /// The same, and the wait for the last replies that came.
    pub elapsed_ns: u64,
    /// Whether it ended because there was nothing more to send, rather than by the clock or a stop.
    pub ran_out_of_requests: bool,
    /// What each server said about itself, and how many of its connections were missing at the end.
    pub servers: Vec<ServerResult>,
    /// The sum of the servers' own counters.
    pub server_total: ServerFigures,
    pub is_cluster: bool,
    /// The workers' processor time.
    pub cpu_ns: u64,
    /// The share of the time in which the busiest worker was working.
    pub busy: f64,
    /// The same, with the time in which a worker had work and waited for a core.
    pub cpu_demand: Option<f64>,
    /// The longest time for which a worker was kept from its sockets and its schedule.
    pub longest_pause_ns: u64,
    /// The share of the machine's processor time that its host took away.
    pub stolen: Option<f64>,
    pub is_interrupted: bool,
    pub failure: Option<Failure>,
}
