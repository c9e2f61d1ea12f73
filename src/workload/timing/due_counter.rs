//! Counts how many of a schedule's requests are due, without drawing them.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use super::schedule::{Schedule, expected_requests};

/// Any more requests than this at once are counted from the rate.
const MOST_COUNTED_EXACTLY: f64 = 200_000.0;
/// Workers are seldom more intervals apart than this.
const COUNTS_KEPT: usize = 16;

/// A copy of a stream's schedule that runs ahead of the stream.
#[derive(Clone)]
pub(crate) struct DueCounter {
    schedule: Schedule,
    /// The number of the first request that has not been counted, and when it is due.
    index: u64,
    due_ns: u64,
}

impl DueCounter {
    /// `index` is the number of the schedule's next request.
    pub(in crate::workload) fn new(mut schedule: Schedule, index: u64) -> Self {
        Self { due_ns: schedule.next_due_ns(), schedule, index }
    }

    /// How many requests of the whole stream are due before `time_ns`. The time must not go back between calls.
    pub(crate) fn count_before(&mut self, time_ns: u64) -> u64 {
        if self.due_ns >= time_ns {
            return self.index;
        }
        let expected_before = |time_ns| expected_requests(self.schedule.segments(), time_ns);
        let skipped = (expected_before(time_ns) - expected_before(self.due_ns) - MOST_COUNTED_EXACTLY) as u64;
        if skipped > 0 {
            self.schedule.skip_at_mean_gap(skipped);
            self.index += skipped;
        }
        while self.due_ns < time_ns {
            self.due_ns = self.schedule.next_due_ns();
            self.index += 1;
        }
        self.index
    }
}

/// One counter for all workers, which ask about the same times: the ends of intervals.
#[derive(Default)]
pub(crate) struct SharedDueCounter(Mutex<Counted>);

#[derive(Default)]
struct Counted {
    counter: Option<DueCounter>,
    by_time_ns: BTreeMap<u64, u64>,
}

impl SharedDueCounter {
    /// The same as [`DueCounter::count_before`], for any time. `own` makes a counter at the asker's request `own_index`.
    pub(crate) fn count_before(&self, time_ns: u64, own_index: u64, own: impl FnOnce() -> Option<DueCounter>) -> u64 {
        let Counted { counter, by_time_ns } = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        match by_time_ns.range(time_ns..).next() {
            Some((counted_ns, count)) if *counted_ns == time_ns => return *count,
            Some(_) => return own().map_or(0, |mut own| own.count_before(time_ns)),
            None => {}
        }
        if counter.as_ref().is_none_or(|counter| counter.index < own_index) {
            *counter = own();
        }
        let count = counter.as_mut().map_or(0, |counter| counter.count_before(time_ns));
        by_time_ns.insert(time_ns, count);
        if by_time_ns.len() > COUNTS_KEPT {
            by_time_ns.pop_first();
        }
        count
    }
}
