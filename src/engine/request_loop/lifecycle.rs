//! When a stage stops taking requests, how long it then waits for replies, and why it ended.

use crate::engine::failure::Failure;
use crate::engine::source::SendRules;
use crate::engine::stage::Stage;

/// How long replies are awaited after an early stop.
const WAIT_AFTER_STOP_NS: u64 = 500_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Intake {
    /// New requests are taken from the source.
    Open,
    /// The time was up, or the stage was stopped.
    Closed { at_ns: u64 },
    /// The source had no more.
    RanOut { at_ns: u64 },
}

pub(super) struct Lifecycle {
    pub intake: Intake,
    /// Absent in a counted stage.
    pub duration_ns: Option<u64>,
    /// When the intake is to close.
    pub last_send_ns: u64,
    /// When whatever is still alive is given up.
    pub deadline_ns: u64,
    /// Whether an early stop has brought the deadline forward.
    pub is_cut_short: bool,
    pub failure: Option<Failure>,
    ends_with_source: bool,
}

impl Lifecycle {
    pub(super) fn new(stage: &Stage, rules: &SendRules) -> Self {
        let duration_ns = stage.duration_ns();
        let after_end = |extra_ns: u64| duration_ns.map_or(u64::MAX, |duration_ns| duration_ns + extra_ns);
        Self {
            intake: Intake::Open,
            duration_ns,
            last_send_ns: after_end(rules.late_send_ns),
            deadline_ns: after_end(stage.timeout_ns),
            is_cut_short: false,
            failure: None,
            ends_with_source: rules.ends_with_source,
        }
    }

    /// The end of the time in which requests were due, once that is known.
    pub(super) fn end_ns(&self) -> Option<u64> {
        match self.intake {
            Intake::Open => None,
            Intake::Closed { at_ns } | Intake::RanOut { at_ns } => Some(at_ns),
        }
    }

    /// Closes the intake if it is time to, and then says up to when requests were due.
    #[inline]
    pub(super) fn close_if_due(&mut self, now_ns: u64) -> Option<u64> {
        if now_ns < self.last_send_ns || self.intake != Intake::Open {
            return None;
        }
        let at_ns = self.duration_ns.map_or(now_ns, |duration_ns| duration_ns.min(now_ns));
        self.intake = Intake::Closed { at_ns };
        Some(at_ns)
    }

    /// Every request of the source has ended.
    pub(super) fn on_all_ended(&mut self, now_ns: u64) {
        self.intake = match self.duration_ns {
            Some(at_ns) if now_ns >= at_ns => Intake::Closed { at_ns },
            // A schedule may be quiet at its end, which is part of the run.
            Some(_) if !self.ends_with_source => Intake::Open,
            _ => Intake::RanOut { at_ns: now_ns },
        };
    }

    /// Ends the stage early.
    pub(super) fn stop(&mut self, now_ns: u64) {
        self.is_cut_short |= now_ns + WAIT_AFTER_STOP_NS < self.deadline_ns;
        self.deadline_ns = self.deadline_ns.min(now_ns + WAIT_AFTER_STOP_NS);
        self.last_send_ns = self.last_send_ns.min(now_ns);
    }

    /// Ends the stage early. The first failure is the one that is reported.
    pub(super) fn fail(&mut self, failure: Failure, now_ns: u64) {
        self.failure.get_or_insert(failure);
        self.stop(now_ns);
    }
}
