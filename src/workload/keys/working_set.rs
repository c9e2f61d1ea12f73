//! Hoagie's working set: the keys that can be asked for, which change hour by hour.
//!
//! Each hour has a set of candidate keys. It inherits the most popular keys of earlier hours, and fills up with new
//! ids. A set is held as ranges of ids, so its size costs no memory.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::{Dist, Popularity};
use crate::error::{Result, require};
use crate::workload::timing::{CurrentSegment, Hoagie, Limit, Segment};

const MOST_HOURS: usize = 100_000;

/// Ranges in ascending order. Later ones are more popular, and within one, lower ids are.
type IdRanges = Vec<Range<u64>>;

fn size(set: &[Range<u64>]) -> u64 {
    set.iter().map(|range| range.end - range.start).sum()
}

fn most_popular(set: &IdRanges, mut count: u64) -> impl Iterator<Item = Range<u64>> {
    set.iter().rev().map_while(move |range| {
        let taken = count.min(range.end - range.start);
        count -= taken;
        (taken > 0).then(|| range.start..range.start + taken)
    })
}

/// Ranges that only touch stay apart, since each has its own order of popularity.
fn merged(ranges: impl Iterator<Item = Range<u64>>) -> IdRanges {
    let mut set: IdRanges = ranges.collect();
    set.sort_by_key(|range| range.start);
    set.dedup_by(|later, earlier| {
        let overlaps = later.start < earlier.end;
        earlier.end = if overlaps { earlier.end.max(later.end) } else { earlier.end };
        overlaps
    });
    set
}

fn without(set: &IdRanges, removed: &IdRanges) -> IdRanges {
    let mut left = IdRanges::new();
    for Range { mut start, end } in set.iter().cloned() {
        for gap in removed.iter().filter(|gap| gap.start < end) {
            left.extend((start < gap.start).then_some(start..gap.start));
            start = start.max(gap.end);
        }
        left.extend((start < end).then_some(start..end));
    }
    left
}

/// The size and popularity of each hour's set, and what it inherits. All workers share it.
pub(crate) struct WorkingSetPlan {
    inclusion: Vec<f64>,
    /// For each hour; its number of keys is the size of the candidate set.
    popularities: Vec<Popularity>,
    retires: bool,
}

impl WorkingSetPlan {
    pub(crate) fn new(hoagie: &Hoagie, segments: &[Segment], dist: Dist) -> Self {
        let popularity =
            |segment: &Segment| Popularity::new(dist, ((segment.requests() * hoagie.unique.0).round() as u64).max(1));
        Self {
            inclusion: hoagie.inclusion.clone(),
            popularities: segments.iter().map(popularity).collect(),
            retires: hoagie.retire,
        }
    }

    fn popularity(&self, hour: u64) -> &Popularity {
        &self.popularities[(hour % self.popularities.len() as u64) as usize]
    }

    /// How many keys the set of `hour` takes from the set `age` hours before it.
    fn inherited(&self, hour: u64, age: usize) -> u64 {
        (self.inclusion[age] * self.popularity(hour).keys() as f64 + 1e-6) as u64
    }

    /// The size of the populated database: every id that a run can ask for.
    pub(crate) fn key_count(self: &Arc<Self>, segments: &[Segment], limit: Limit) -> Result<u64> {
        let mut left = match limit {
            Limit::DurationNs(ns) => ns as f64,
            // Eight standard deviations more, since random gaps may push the last requests into a later hour.
            Limit::Requests(requests) => requests as f64 + 8.0 * (requests as f64).sqrt(),
        };
        let mut sets = WorkingSet::new(self);
        sets.stop_retiring();
        for segment in segments.iter().cycle().take(MOST_HOURS) {
            left -= match limit {
                Limit::DurationNs(_) => segment.length_ns as f64,
                Limit::Requests(_) => segment.requests(),
            };
            if left <= 0.0 {
                break;
            }
            sets.next_hour();
        }
        require!(left <= 0.0, "the run lasts over {MOST_HOURS} of Hoagie's hours; shorten it, or lengthen --hour");
        Ok(sets.next_id)
    }
}

/// The current hour's candidate set, and the earlier ones that later hours can inherit from.
#[derive(Clone)]
pub(crate) struct WorkingSet {
    plan: Arc<WorkingSetPlan>,
    hour: u64,
    /// This hour's set first.
    history: VecDeque<IdRanges>,
    next_id: u64,
    is_retiring: bool,
    /// The keys to retire during this hour, and how many of them are done.
    to_retire: IdRanges,
    to_retire_count: u64,
    retired_count: u64,
}

impl WorkingSet {
    pub(crate) fn new(plan: &Arc<WorkingSetPlan>) -> Self {
        let next_id = plan.popularity(0).keys();
        let history = VecDeque::from([IdRanges::from([Range { start: 0, end: next_id }])]);
        Self {
            plan: Arc::clone(plan),
            hour: 0,
            history,
            next_id,
            is_retiring: plan.retires,
            to_retire: IdRanges::new(),
            to_retire_count: 0,
            retired_count: 0,
        }
    }

    pub(crate) fn stop_retiring(&mut self) {
        self.is_retiring = false;
        self.to_retire_count = 0;
        self.retired_count = 0;
    }

    fn next_hour(&mut self) {
        let reachable_before = self.is_retiring.then(|| self.reachable());
        self.hour += 1;
        let ages = (1..self.plan.inclusion.len()).zip(&self.history);
        let mut set =
            merged(ages.flat_map(|(age, earlier)| most_popular(earlier, self.plan.inherited(self.hour, age))));
        let fresh = self.plan.popularity(self.hour).keys().saturating_sub(size(&set));
        set.extend((fresh > 0).then(|| self.next_id..self.next_id + fresh));
        self.next_id += fresh;
        self.history.push_front(set);
        self.history.truncate(self.plan.inclusion.len());
        if let Some(before) = reachable_before {
            self.to_retire = without(&before, &self.reachable());
            self.to_retire_count = size(&self.to_retire);
            self.retired_count = 0;
        }
    }

    /// This hour's keys, and those of earlier hours that a later set will still take.
    fn reachable(&self) -> IdRanges {
        merged(self.history.iter().enumerate().flat_map(|(age, set)| {
            let inherited = (age + 1..self.plan.inclusion.len())
                .map(|later_age| self.plan.inherited(self.hour + (later_age - age) as u64, later_age));
            most_popular(set, if age == 0 { u64::MAX } else { inherited.max().unwrap_or(0) })
        }))
    }

    /// Moves on to a request that is due now. Retirements are spread evenly over the hour.
    #[inline]
    pub(crate) fn advance(&mut self, current: &CurrentSegment, due_ns: u64, mut retire: impl FnMut(u64)) {
        while self.hour < current.segments_passed {
            self.retire_up_to(self.to_retire_count, &mut retire);
            self.next_hour();
        }
        if self.retired_count < self.to_retire_count {
            let progress = (due_ns - current.start_ns) as f64 / current.segment.length_ns as f64;
            self.retire_up_to(((progress * self.to_retire_count as f64) as u64).min(self.to_retire_count), &mut retire);
        }
    }

    fn retire_up_to(&mut self, count: u64, retire: &mut impl FnMut(u64)) {
        while self.retired_count < count
            && let Some(range) = self.to_retire.last_mut()
        {
            match range.next_back() {
                Some(id) => {
                    retire(id);
                    self.retired_count += 1;
                }
                None => drop(self.to_retire.pop()),
            }
        }
    }

    /// The key at quantile `u` of this hour's set.
    #[inline]
    pub(crate) fn key(&self, u: f64) -> u64 {
        let mut rank = self.plan.popularity(self.hour).quantile(u);
        for range in self.history[0].iter().rev() {
            if rank < range.end - range.start {
                return range.start + rank;
            }
            rank -= range.end - range.start;
        }
        unreachable!("a set has as many keys as its hour has ranks")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_papers_worked_example() {
        let plan = WorkingSetPlan {
            inclusion: vec![0.7, 0.2, 0.1],
            popularities: vec![Popularity::new(Dist::Uniform, 4000)],
            retires: false,
        };
        let history = [vec![401..501, 1001..1201, 1701..2401], vec![101..201, 401..601, 1001..1701]].into();
        let mut sets = WorkingSet { history, next_id: 2401, ..WorkingSet::new(&Arc::new(plan)) };
        sets.next_hour();
        assert_eq!(sets.history[0], [1001..1401, 1701..2401, 2401..5301]);
        assert_eq!([0.5, 2899.5, 2900.5, 3999.5].map(|rank| sets.key(rank / 4000.0)), [2401, 5300, 1701, 1400]);
    }
}
