//! Hoagie (Ghandeharizadeh and Huang): a working set that moves hour by hour, held as ranges of ids.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::popularity::Popularity;
use super::schedule::{Schedule, Segment};
use super::settings::RATES;
use super::{Arrivals, Dist, Limit, Workload};
use crate::error::{Result, require};
use crate::units::{Share, Span};

const MOST_ENTRIES: usize = 1000;
const MOST_HOURS: usize = 100_000;
const MOST_CANDIDATES: f64 = 1e12;

/// The parameters of a working set that moves. The default is the authors', with an hour of ten seconds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Hoagie {
    /// How long each candidate set lasts.
    pub hour: Span,
    /// An hour's candidate keys per request.
    pub unique: Share,
    /// The share of an hour's candidates that is new, that comes from one hour ago, from two, and so on.
    pub inclusion: Vec<f64>,
    /// The scale in microseconds and the shape of each hour's gaps. They repeat.
    pub gaps: Vec<(f64, f64)>,
    /// Whether to delete keys that can never be asked for again.
    pub retire: bool,
}

impl Default for Hoagie {
    fn default() -> Self {
        // The preset is the one place that holds the published figures.
        let preset: toml::Table =
            super::preset("hoagie").ok().and_then(|text| text.parse().ok()).expect("a valid preset");
        fn field<T: serde::de::DeserializeOwned>(preset: &toml::Table, name: &str) -> T {
            preset["hoagie"][name].clone().try_into().expect("a valid preset")
        }
        let inclusion = field(&preset, "inclusion");
        let gaps = field(&preset, "gaps");
        Self { hour: field(&preset, "hour"), unique: field(&preset, "unique"), inclusion, gaps, retire: false }
    }
}

impl Hoagie {
    /// One for each hour. The workload's rate, if it has one, becomes their mean.
    pub(super) fn segments(&self, workload: &Workload) -> Result<Vec<Segment>> {
        let Self { hour, unique, inclusion, gaps, .. } = self;
        require!(
            workload.phases.is_empty() && workload.spaces.is_empty(),
            "[hoagie] makes its own keys and hours; remove the spaces and phases"
        );
        require!((1_000_000..=604_800_000_000_000).contains(&hour.ns()), "Hoagie's hour must be from 1ms to 7d");
        require!(unique.0 > 0.0, "Hoagie's share of unique keys must be above 0");
        require!(
            inclusion.len() <= MOST_ENTRIES
                && inclusion.iter().all(|share| *share >= 0.0)
                && (inclusion.iter().sum::<f64>() - 1.0).abs() < 1e-6,
            "Hoagie's inclusion takes up to {MOST_ENTRIES} shares that add up to 1, starting with that of new keys"
        );
        require!((1..=MOST_ENTRIES).contains(&gaps.len()), "Hoagie needs the gaps of 1 to {MOST_ENTRIES} hours");
        let own_rate = |(scale_us, shape): &(f64, f64)| (1.0 - shape) / scale_us * 1e6;
        let factor =
            workload.rate.map_or(1.0, |rate| rate.0 * gaps.len() as f64 / gaps.iter().map(own_rate).sum::<f64>());
        let segment = |gap: &(f64, f64)| {
            let arrivals = if workload.arrivals == Arrivals::default() {
                Arrivals::Gpd(gap.1).check()?
            } else {
                workload.arrivals
            };
            let segment = Segment { length_ns: hour.ns(), ..Segment::steady(own_rate(gap) * factor, arrivals) };
            require!(
                gap.0 > 0.0 && RATES.contains(&segment.rate) && (1.0..MOST_CANDIDATES).contains(&segment.requests()),
                "each of Hoagie's hours needs from 1 to 1e12 requests; change its hour, its gaps or --rate"
            );
            Ok(segment)
        };
        gaps.iter().map(segment).collect()
    }
}

/// Ranges in ascending order. Later ones are more popular, and within one, lower ids are.
type Set = Vec<Range<u64>>;

fn size(set: &[Range<u64>]) -> u64 {
    set.iter().map(|range| range.end - range.start).sum()
}

fn most_popular(set: &Set, mut count: u64) -> impl Iterator<Item = Range<u64>> {
    set.iter().rev().map_while(move |range| {
        let taken = count.min(range.end - range.start);
        count -= taken;
        (taken > 0).then(|| range.start..range.start + taken)
    })
}

/// Ranges that only touch stay apart, since each has its own order of popularity.
fn merged(ranges: impl Iterator<Item = Range<u64>>) -> Set {
    let mut set: Set = ranges.collect();
    set.sort_by_key(|range| range.start);
    set.dedup_by(|later, earlier| {
        let overlaps = later.start < earlier.end;
        earlier.end = if overlaps { earlier.end.max(later.end) } else { earlier.end };
        overlaps
    });
    set
}

fn without(set: &Set, removed: &Set) -> Set {
    let mut left = Set::new();
    for Range { mut start, end } in set.iter().cloned() {
        for gap in removed.iter().filter(|gap| gap.start < end) {
            left.extend((start < gap.start).then_some(start..gap.start));
            start = start.max(gap.end);
        }
        left.extend((start < end).then_some(start..end));
    }
    left
}

/// What stays the same through a run.
pub(super) struct Day {
    inclusion: Vec<f64>,
    /// For each hour; its number of keys is the size of the candidate set.
    popularities: Vec<Popularity>,
    retires: bool,
}

impl Day {
    pub(super) fn new(hoagie: &Hoagie, segments: &[Segment], dist: Dist) -> Self {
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
    pub(super) fn key_count(self: &Arc<Self>, segments: &[Segment], limit: Limit) -> Result<u64> {
        let (mut left, amount): (f64, fn(&Segment) -> f64) = match limit {
            Limit::DurationNs(ns) => (ns as f64, |segment| segment.length_ns as f64),
            // Random gaps may fit the last requests into a later hour.
            Limit::Requests(requests) => (requests as f64 + 8.0 * (requests as f64).sqrt(), Segment::requests),
        };
        let mut sets = WorkingSet::new(self);
        sets.stop_retiring();
        for segment in segments.iter().cycle().take(MOST_HOURS) {
            left -= amount(segment);
            if left <= 0.0 {
                break;
            }
            sets.next_hour();
        }
        require!(left <= 0.0, "the run lasts over {MOST_HOURS} of Hoagie's hours; shorten it, or lengthen --hour");
        Ok(sets.next_id)
    }
}

/// The candidate sets that still matter.
#[derive(Clone)]
pub(super) struct WorkingSet {
    day: Arc<Day>,
    hour: u64,
    /// This hour's set first.
    history: VecDeque<Set>,
    next_id: u64,
    is_retiring: bool,
    /// The keys to retire during this hour, and how many of them are done.
    doomed: Set,
    doomed_count: u64,
    retired_count: u64,
}

impl WorkingSet {
    pub(super) fn new(day: &Arc<Day>) -> Self {
        let next_id = day.popularity(0).keys();
        let history = VecDeque::from([Set::from([Range { start: 0, end: next_id }])]);
        Self {
            day: Arc::clone(day),
            hour: 0,
            history,
            next_id,
            is_retiring: day.retires,
            doomed: Set::new(),
            doomed_count: 0,
            retired_count: 0,
        }
    }

    pub(super) fn stop_retiring(&mut self) {
        self.is_retiring = false;
        self.doomed_count = 0;
        self.retired_count = 0;
    }

    fn next_hour(&mut self) {
        let reachable_before = self.is_retiring.then(|| self.reachable());
        self.hour += 1;
        let ages = (1..self.day.inclusion.len()).zip(&self.history);
        let mut set = merged(ages.flat_map(|(age, earlier)| most_popular(earlier, self.day.inherited(self.hour, age))));
        let fresh = self.day.popularity(self.hour).keys().saturating_sub(size(&set));
        set.extend((fresh > 0).then(|| self.next_id..self.next_id + fresh));
        self.next_id += fresh;
        self.history.push_front(set);
        self.history.truncate(self.day.inclusion.len());
        if let Some(before) = reachable_before {
            self.doomed = without(&before, &self.reachable());
            self.doomed_count = size(&self.doomed);
            self.retired_count = 0;
        }
    }

    /// This hour's keys, and those of earlier hours that a later set will still take.
    fn reachable(&self) -> Set {
        merged(self.history.iter().enumerate().flat_map(|(age, set)| {
            let takings = (age + 1..self.day.inclusion.len())
                .map(|later_age| self.day.inherited(self.hour + (later_age - age) as u64, later_age));
            most_popular(set, if age == 0 { u64::MAX } else { takings.max().unwrap_or(0) })
        }))
    }

    /// Moves on to a request that is due now. Retirements are spread evenly over the hour.
    #[inline]
    pub(super) fn advance(&mut self, schedule: &Schedule, due_ns: u64, mut retire: impl FnMut(u64)) {
        while self.hour < schedule.passed {
            self.retire_up_to(self.doomed_count, &mut retire);
            self.next_hour();
        }
        if self.retired_count < self.doomed_count {
            let progress = (due_ns - schedule.segment_start_ns) as f64 / schedule.segment.length_ns as f64;
            self.retire_up_to(((progress * self.doomed_count as f64) as u64).min(self.doomed_count), &mut retire);
        }
    }

    fn retire_up_to(&mut self, count: u64, retire: &mut impl FnMut(u64)) {
        while self.retired_count < count
            && let Some(range) = self.doomed.last_mut()
        {
            match range.next_back() {
                Some(id) => {
                    retire(id);
                    self.retired_count += 1;
                }
                None => drop(self.doomed.pop()),
            }
        }
    }

    #[inline]
    pub(super) fn key(&self, u: f64) -> u64 {
        let mut rank = self.day.popularity(self.hour).quantile(u);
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
        let day = Day {
            inclusion: vec![0.7, 0.2, 0.1],
            popularities: vec![Popularity::new(Dist::Uniform, 4000)],
            retires: false,
        };
        let history = [vec![401..501, 1001..1201, 1701..2401], vec![101..201, 401..601, 1001..1701]].into();
        let mut sets = WorkingSet { history, next_id: 2401, ..WorkingSet::new(&Arc::new(day)) };
        sets.next_hour();
        assert_eq!(sets.history[0], [1001..1401, 1701..2401, 2401..5301]);
        assert_eq!([0.5, 2899.5, 2900.5, 3999.5].map(|rank| sets.key(rank / 4000.0)), [2401, 5300, 1701, 1400]);
    }
}
