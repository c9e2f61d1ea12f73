//! Chooses the loads that a search tries, from the verdicts so far. A load is a rate or a number of clients.
//!
//! The load is doubled while it passes, or quartered while it fails, until one load has passed and one has failed.
//! The gap between the two is then bisected over whole numbers.

/// What one step showed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Verdict {
    pub passed: bool,
    /// Whether it was too far from the boundary for noise to have decided it.
    pub is_clear_cut: bool,
}

/// Which step at one load this is. Unless the first is clear-cut, the best of three decides.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Attempt {
    First,
    Confirmation { first_passed: bool },
    TieBreak,
}

/// What the search is to do now.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Next {
    /// Run a step, and pass its verdict to [`Climb::record`].
    Try {
        load: f64,
        attempt: Attempt,
    },
    Stop(Ending),
}

/// Why a climb is over.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Ending {
    /// The highest load allowed passed, so the capacity is above the range.
    AboveRange,
    /// The lowest load allowed failed, so the capacity is below the range.
    BelowRange { failed: f64 },
    /// A load that failed is within the precision of one that passed.
    WithinPrecision { failed: f64 },
    /// A load that failed is less than two above one that passed, which is too close to bisect in whole numbers.
    Adjacent { failed: f64 },
}

impl Ending {
    /// The lowest load that failed, if any did.
    pub(super) fn failed_load(self) -> Option<f64> {
        match self {
            Self::AboveRange => None,
            Self::BelowRange { failed } | Self::WithinPrecision { failed } | Self::Adjacent { failed } => Some(failed),
        }
    }
}

/// Where a climb starts, and how far it may go.
#[derive(Debug, Clone, Copy)]
pub(super) struct Limits {
    /// Lowered to `highest` if it is above that. It may be below `lowest`.
    pub first: f64,
    pub lowest: f64,
    pub highest: f64,
    /// The widest gap that is close enough, as a share of the load that passed.
    pub precision: f64,
}

/// The state of a search over one kind of load.
#[derive(Debug)]
pub(super) struct Climb {
    limits: Limits,
    highest_passed: Option<f64>,
    lowest_failed: Option<f64>,
    next: Next,
}

impl Climb {
    pub(super) fn new(limits: Limits) -> Self {
        let next = Next::Try { load: limits.first.min(limits.highest), attempt: Attempt::First };
        Self { limits, highest_passed: None, lowest_failed: None, next }
    }

    pub(super) fn next(&self) -> Next {
        self.next
    }

    /// The answer so far. A load that still awaits confirmation does not count.
    pub(super) fn highest_passed(&self) -> Option<f64> {
        self.highest_passed
    }

    /// Takes the verdict on the step that [`next`](Self::next) asked for.
    pub(super) fn record(&mut self, Verdict { passed, is_clear_cut }: Verdict) {
        let Next::Try { load, attempt } = self.next else { return };
        self.next = match attempt {
            Attempt::First if !is_clear_cut => {
                Next::Try { load, attempt: Attempt::Confirmation { first_passed: passed } }
            }
            Attempt::Confirmation { first_passed } if passed != first_passed => {
                Next::Try { load, attempt: Attempt::TieBreak }
            }
            _ if passed => self.after_pass(load),
            _ => self.after_failure(load),
        };
    }

    fn after_pass(&mut self, load: f64) -> Next {
        self.highest_passed = Some(load);
        match self.lowest_failed {
            Some(failed) => self.bisect(load, failed),
            None if load < self.limits.highest => first_try((load * 2.0).min(self.limits.highest)),
            None => Next::Stop(Ending::AboveRange),
        }
    }

    fn after_failure(&mut self, load: f64) -> Next {
        self.lowest_failed = Some(load);
        match self.highest_passed {
            Some(passed) => self.bisect(passed, load),
            None if load > self.limits.lowest => first_try((load / 4.0).round().max(self.limits.lowest)),
            None => Next::Stop(Ending::BelowRange { failed: load }),
        }
    }

    fn bisect(&self, passed: f64, failed: f64) -> Next {
        let is_too_wide = failed > passed * (1.0 + self.limits.precision);
        if !is_too_wide {
            Next::Stop(Ending::WithinPrecision { failed })
        } else if failed - passed < 2.0 {
            Next::Stop(Ending::Adjacent { failed })
        } else {
            first_try(passed.midpoint(failed).round())
        }
    }
}

fn first_try(load: f64) -> Next {
    Next::Try { load, attempt: Attempt::First }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATES: Limits = Limits { first: 1000.0, lowest: 50.0, highest: 1e9, precision: 0.02 };
    const CLIENTS: Limits = Limits { first: 1.0, lowest: 1.0, highest: 1000.0, precision: 0.02 };

    const PASS: Verdict = Verdict { passed: true, is_clear_cut: true };
    const FAIL: Verdict = Verdict { passed: false, is_clear_cut: true };
    const NARROW_PASS: Verdict = Verdict { passed: true, is_clear_cut: false };
    const NARROW_FAIL: Verdict = Verdict { passed: false, is_clear_cut: false };

    struct Finished {
        loads: Vec<f64>,
        best: Option<f64>,
        ending: Ending,
    }

    fn finish(limits: Limits, mut judge: impl FnMut(f64, Attempt) -> Verdict) -> Finished {
        let mut climb = Climb::new(limits);
        let mut loads = Vec::new();
        loop {
            assert!(loads.len() < 200, "the climb does not end: {loads:?}");
            match climb.next() {
                Next::Try { load, attempt } => {
                    loads.push(load);
                    climb.record(judge(load, attempt));
                }
                Next::Stop(ending) => return Finished { loads, best: climb.highest_passed(), ending },
            }
        }
    }

    /// Climbs against a server that clearly passes every load up to `capacity`, and clearly fails the rest.
    fn with_capacity(limits: Limits, capacity: f64) -> Finished {
        finish(limits, |load, _| if load <= capacity { PASS } else { FAIL })
    }

    fn after(verdicts: &[Verdict]) -> Climb {
        let mut climb = Climb::new(RATES);
        verdicts.iter().for_each(|verdict| climb.record(*verdict));
        climb
    }

    #[test]
    fn a_capacity_above_the_first_load_is_found_by_doubling_and_bisecting() {
        let found = with_capacity(RATES, 5300.0);
        assert_eq!(found.loads, [1000.0, 2000.0, 4000.0, 8000.0, 6000.0, 5000.0, 5500.0, 5250.0, 5375.0, 5313.0]);
        assert_eq!(found.best, Some(5250.0));
        assert_eq!(found.ending, Ending::WithinPrecision { failed: 5313.0 });
    }

    #[test]
    fn a_capacity_below_the_first_load_is_found_by_quartering_and_bisecting() {
        let found = with_capacity(RATES, 200.0);
        assert_eq!(found.loads, [1000.0, 250.0, 63.0, 157.0, 204.0, 181.0, 193.0, 199.0, 202.0]);
        assert_eq!(found.best, Some(199.0));
        assert_eq!(found.ending, Ending::WithinPrecision { failed: 202.0 });
    }

    #[test]
    fn a_capacity_above_the_range_ends_at_the_highest_load() {
        let found = with_capacity(Limits { highest: 4750.0, ..RATES }, 1e6);
        assert_eq!(found.loads, [1000.0, 2000.0, 4000.0, 4750.0]);
        assert_eq!(found.best, Some(4750.0));
        assert_eq!(found.ending, Ending::AboveRange);
        assert_eq!(found.ending.failed_load(), None);
    }

    #[test]
    fn a_capacity_below_the_range_ends_at_the_lowest_load() {
        let found = with_capacity(RATES, 49.0);
        assert_eq!(found.loads, [1000.0, 250.0, 63.0, 50.0]);
        assert_eq!(found.best, None);
        assert_eq!(found.ending, Ending::BelowRange { failed: 50.0 });
        assert_eq!(found.ending.failed_load(), Some(50.0));
    }

    #[test]
    fn a_failure_at_the_highest_load_is_bisected() {
        let found = with_capacity(Limits { highest: 1200.0, ..RATES }, 1199.0);
        assert_eq!(found.loads, [1000.0, 1200.0, 1100.0, 1150.0, 1175.0, 1188.0]);
        assert_eq!(found.ending, Ending::WithinPrecision { failed: 1200.0 });
    }

    #[test]
    fn a_first_load_above_the_range_is_lowered() {
        let found = with_capacity(Limits { highest: 475.0, ..RATES }, 1e6);
        assert_eq!(found.loads, [475.0]);
        assert_eq!(found.ending, Ending::AboveRange);
    }

    #[test]
    fn a_first_load_below_the_range_is_tried_as_it_is() {
        let limits = Limits { first: 10.0, ..RATES };
        assert_eq!(with_capacity(limits, 5.0).ending, Ending::BelowRange { failed: 10.0 });
        assert_eq!(with_capacity(limits, 15.0).loads, [10.0, 20.0, 15.0, 18.0, 17.0, 16.0]);
    }

    #[test]
    fn the_precision_decides_when_bisecting_stops() {
        let loads = |precision| with_capacity(Limits { precision, ..RATES }, 1100.0).loads;
        assert_eq!(loads(1.0), [1000.0, 2000.0]);
        // A gap of exactly the precision is close enough.
        assert_eq!(loads(0.25), [1000.0, 2000.0, 1500.0, 1250.0]);
        assert_eq!(loads(0.24), [1000.0, 2000.0, 1500.0, 1250.0, 1125.0]);
    }

    #[test]
    fn clients_are_bisected_down_to_neighbours() {
        let found = with_capacity(CLIENTS, 5.0);
        assert_eq!(found.loads, [1.0, 2.0, 4.0, 8.0, 6.0, 5.0]);
        assert_eq!(found.best, Some(5.0));
        assert_eq!(found.ending, Ending::Adjacent { failed: 6.0 });
    }

    #[test]
    fn a_range_of_one_load_takes_one_step() {
        let limits = Limits { highest: 1.0, ..CLIENTS };
        assert_eq!(with_capacity(limits, 1.0).ending, Ending::AboveRange);
        assert_eq!(with_capacity(limits, 0.0).ending, Ending::BelowRange { failed: 1.0 });
    }

    #[test]
    fn every_capacity_is_found_to_the_precision() {
        for capacity in (50..20_000).map(f64::from) {
            assert_eq!(with_capacity(Limits { precision: 0.0, ..RATES }, capacity).best, Some(capacity));
            let found = with_capacity(RATES, capacity);
            let best = found.best.unwrap();
            let failed = found.ending.failed_load().unwrap();
            assert!(best <= capacity && capacity < failed && failed <= best * 1.02, "{capacity}: {best}, {failed}");
        }
    }

    #[test]
    fn a_narrow_verdict_is_confirmed_before_it_counts() {
        for first in [NARROW_PASS, NARROW_FAIL] {
            let climb = after(&[first]);
            let attempt = Attempt::Confirmation { first_passed: first.passed };
            assert_eq!(climb.next(), Next::Try { load: 1000.0, attempt });
            assert_eq!(climb.highest_passed(), None);
        }
        assert_eq!(after(&[NARROW_PASS, NARROW_PASS]).next(), first_try(2000.0));
        assert_eq!(after(&[NARROW_FAIL, NARROW_FAIL]).next(), first_try(250.0));
    }

    #[test]
    fn a_third_step_breaks_a_tie_even_if_the_second_was_clear_cut() {
        for [first, second] in
            [[NARROW_PASS, NARROW_FAIL], [NARROW_FAIL, NARROW_PASS], [NARROW_PASS, FAIL], [NARROW_FAIL, PASS]]
        {
            assert_eq!(after(&[first, second]).next(), Next::Try { load: 1000.0, attempt: Attempt::TieBreak });
            assert_eq!(after(&[first, second, NARROW_PASS]).next(), first_try(2000.0));
            assert_eq!(after(&[first, second, NARROW_FAIL]).next(), first_try(250.0));
        }
    }

    #[test]
    fn one_stall_does_not_lower_the_answer() {
        let found = finish(CLIENTS, |load, attempt| match attempt {
            Attempt::First if load == 2.0 => NARROW_FAIL,
            _ if load <= 5.0 => PASS,
            _ => FAIL,
        });
        assert_eq!(found.loads, [1.0, 2.0, 2.0, 2.0, 4.0, 8.0, 6.0, 5.0]);
        assert_eq!(found.best, Some(5.0));
    }

    #[test]
    fn a_climb_that_is_cut_short_has_its_best_so_far() {
        assert_eq!(after(&[]).highest_passed(), None);
        assert_eq!(after(&[PASS, PASS, FAIL, NARROW_PASS]).highest_passed(), Some(2000.0));
    }

    #[test]
    fn verdicts_after_the_end_change_nothing() {
        let climb = after(&[FAIL, FAIL, FAIL, FAIL, PASS]);
        assert_eq!(climb.next(), Next::Stop(Ending::BelowRange { failed: 50.0 }));
        assert_eq!(climb.highest_passed(), None);
    }
}
