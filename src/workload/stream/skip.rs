//! Passes over requests that are other workers', or that are counted but not sent.

use std::ops::Range;

use super::{Cursor, Stream};
use crate::workload::keys::WorkingSet;
use crate::workload::{Limit, hash};

impl Stream {
    /// Passes over `count` requests, at the least cost that keeps the rest of the stream, up to `limit`, as it is.
    pub(crate) fn skip(&mut self, count: u64, limit: Limit) {
        if self.has_multi_key_steps || self.has_inserts {
            // How far a request moves a fixed order or the newest key depends on its operation, its phase and its owner.
            let reached = std::mem::take(&mut self.reached);
            let mut discarded = Vec::new();
            for _ in 0..count {
                self.draw(limit.end_ns(), &mut discarded);
                discarded.clear();
            }
            self.reached = reached;
            return;
        }
        let skipped = self.index..self.index + count;
        self.index = skipped.end;
        self.skip_due_times(skipped.clone(), limit.end_ns());
        let steps_walks = self.shared.is_none() && self.serial.has_walk();
        if let [Cursor::FixedOrder(position)] = &mut self.cursors[..] {
            position.next += count;
        } else if steps_walks || self.cursors.iter().any(|cursor| matches!(cursor, Cursor::FixedOrder(_))) {
            for index in skipped {
                let space_index = usize::from(self.plan.space_weights.pick(hash::at(self.op_seed, index) << 32));
                match (&mut self.cursors[space_index], &mut self.serial.walks[space_index]) {
                    (Cursor::FixedOrder(position), _) => position.next += 1,
                    (_, Some(walk)) if steps_walks => drop(walk.step()),
                    _ => {}
                }
            }
        }
    }

    /// The keys that Hoagie retires with these requests are left to the workers that send them.
    #[inline]
    fn skip_due_times(&mut self, mut skipped: Range<u64>, end_ns: u64) {
        match (&mut self.shared, &mut self.serial.schedule, &mut self.working_set) {
            (Some(shared), _, Some(working_set)) => {
                if let Some((draw, Some(current))) = skipped.next_back().map(|last| shared.at(last))
                    && draw.due_ns < end_ns
                {
                    working_set.advance(current, draw.due_ns, drop);
                }
            }
            (None, Some(schedule), working_set) => {
                for _ in skipped {
                    let due_ns = schedule.next_due_ns();
                    if let Some(working_set) = working_set.as_mut().filter(|_| due_ns < end_ns) {
                        working_set.advance(&schedule.current, due_ns, drop);
                    }
                }
            }
            _ => {}
        }
    }

    /// Stops listing Hoagie's retired keys, for the part of a stream that is counted but not sent.
    pub(crate) fn stop_retiring(&mut self) {
        self.working_set.iter_mut().for_each(WorkingSet::stop_retiring);
    }

    /// Passes over `count` requests at once. What follows is a fair sample, but no longer the exact stream.
    pub(crate) fn skip_approximately(&mut self, count: u64) {
        if count == 0 {
            return;
        }
        if let Some(shared) = self.shared.take() {
            self.serial = shared.into_state(self.index);
        }
        if let Some(schedule) = &mut self.serial.schedule {
            schedule.skip_at_mean_gap(count);
        }
        // The gap model's keys can only be drawn one by one, so they go on where they were.
        self.gaps.iter_mut().for_each(|gaps| gaps.first_place = gaps.first_place.wrapping_sub(count));
        self.index += count;
    }
}
