//! Judges one step of a search by its result.

use super::climb::Verdict;
use crate::result::{Bound, Check, Code, RunResult};

/// A figure within this share of its bound is borderline.
const MARGIN: f64 = 0.25;
/// A step that reached less than this share of its rate has clearly failed.
const CLEARLY_BEHIND: f64 = 0.85;

impl RunResult {
    /// Whether it sent the load that was asked for, and met its goal.
    pub fn passed(&self) -> bool {
        !self.missed_goal() && !self.is_incomplete() && !self.warns_of(Code::RateNotReached)
    }
}

pub(super) fn verdict_on(step: &RunResult) -> Verdict {
    let passed = step.passed();
    let is_clear_cut = if passed {
        step.goal.iter().flatten().all(is_far_from_bound)
    } else {
        // One stall can make any step miss a latency goal, so only falling behind the schedule is a clear failure.
        step.scheduled_rate().is_some_and(|due| step.traffic.throughput < CLEARLY_BEHIND * due)
    };
    Verdict { passed, is_clear_cut }
}

fn is_far_from_bound(check: &Check) -> bool {
    check.measured.is_some_and(|measured| measured == 0.0 || (measured - check.bound).abs() > MARGIN * check.bound)
}

/// Whether the server or skewer itself made this step fail.
pub(super) fn cause_of_failure(step: &RunResult) -> Bound {
    // With a pipeline depth that the user set, a slow server also delays sending, so lag says nothing of skewer.
    let was_late = step.settings.pipeline.is_none() && step.warns_of(Code::SendLag);
    let was_too_slow = step.warns_of(Code::RateNotReached) || step.goal.iter().flatten().any(Check::missed_on_speed);
    if was_too_slow && (step.is_generator_bound() || was_late) { Bound::Generator } else { Bound::Server }
}
