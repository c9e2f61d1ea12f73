//! Judges one step of a search by its result.

use super::climb::Verdict;
use crate::result::{Bound, Check, Code, RunResult};

/// A figure within this share of its bound is borderline.
const MARGIN: f64 = 0.25;
/// A step that reached less than this share of its rate has clearly failed.
const CLEARLY_BEHIND: f64 = 0.85;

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
    let was_held_up = step.is_generator_bound() || step.is_delayed_by_pause() || was_late;
    if was_too_slow && was_held_up { Bound::Generator } else { Bound::Server }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::result::{Goal, Latency, histogram, record};

    /// A step at 1000 requests a second, with a goal of 10ms for the median.
    fn step(p50_ms: f64, throughput: f64, busy: f64) -> RunResult {
        let mut step = RunResult { target_rate: Some(1000.0), schedule_s: Some(1.0), ..RunResult::default() };
        step.elapsed_s = 1000.0 / throughput;
        step.traffic.requests.scheduled = 1000;
        step.traffic.requests.ok = 1000;
        step.traffic.throughput = throughput;
        let mut latency = histogram();
        record(&mut latency, (p50_ms * 1e6) as u64, 1000);
        step.traffic.latency_us = Latency::of(&latency);
        step.generator.busy = busy;
        step.goal = Some("p50<10ms".parse::<Goal>().unwrap().check(&step.traffic));
        step
    }

    #[test]
    fn a_step_near_its_bound_or_failed_by_latency_alone_is_not_clear_cut() {
        let cases = [
            (1.0, 1000.0, true, true),
            (9.0, 1000.0, true, false),
            (50.0, 1000.0, false, false),
            (50.0, 500.0, false, true),
        ];
        for (p50_ms, throughput, passed, is_clear_cut) in cases {
            assert_eq!(verdict_on(&step(p50_ms, throughput, 0.1)), Verdict { passed, is_clear_cut }, "{p50_ms}");
        }
    }

    #[test]
    fn a_slow_step_is_blamed_on_the_server_unless_skewer_had_no_time_to_spare() {
        assert_eq!(cause_of_failure(&step(50.0, 500.0, 0.1)), Bound::Server);
        assert_eq!(cause_of_failure(&step(50.0, 500.0, 1.0)), Bound::Generator);
    }
}
