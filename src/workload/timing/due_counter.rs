//! Counts how many of a schedule's requests are due, without drawing them.

use super::schedule::{Schedule, expected_requests};

/// Any more requests than this at once are counted from the rate.
const MOST_COUNTED_EXACTLY: f64 = 200_000.0;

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

    pub(crate) fn index(&self) -> u64 {
        self.index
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
