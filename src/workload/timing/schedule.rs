//! When each request is due.

use std::ops::RangeInclusive;
use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::Arrivals;

/// The rates that a schedule can keep, in requests per second.
pub(crate) const RATES: RangeInclusive<f64> = 1e-6..=1e12;

/// A stretch of time with one rate. A schedule is a list of them that repeats.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Segment {
    pub length_ns: u64,
    pub rate: f64,
    pub arrivals: Arrivals,
    pub phase: u8,
    /// How far the hot keys have moved, as a share of the key space.
    pub hot_shift: f64,
}

impl Segment {
    /// A century.
    pub(crate) const FOREVER_NS: u64 = 100 * 365 * 86_400 * 1_000_000_000;

    pub(crate) fn steady(rate: f64, arrivals: Arrivals) -> Self {
        Self { length_ns: Self::FOREVER_NS, rate, arrivals, phase: 0, hot_shift: 0.0 }
    }

    /// How many requests it expects.
    pub(crate) fn requests(&self) -> f64 {
        self.rate * self.length_ns as f64 / 1e9
    }
}

/// How many requests a repeating list of segments expects before `time_ns`.
pub(crate) fn expected_requests(segments: &[Segment], time_ns: u64) -> f64 {
    let cycle_ns: u64 = segments.iter().map(|segment| segment.length_ns).sum();
    let mut left_ns = time_ns % cycle_ns;
    let in_segment = |segment: &Segment| {
        let length_ns = segment.length_ns.min(left_ns);
        left_ns -= length_ns;
        (time_ns / cycle_ns) as f64 * segment.requests() + segment.rate * length_ns as f64 / 1e9
    };
    segments.iter().map(in_segment).sum()
}

/// The segment that a schedule has come to.
#[derive(Debug, Clone, Copy)]
pub(crate) struct CurrentSegment {
    pub segment: Segment,
    /// How many segments have ended, over all repeats of the list.
    pub segments_passed: u64,
    pub start_ns: u64,
}

/// Due times, computed one at a time. Gaps are drawn with a mean of 1 and stretched by the current rate,
/// so a gap that spans a change of rate is still right.
#[derive(Clone)]
pub(crate) struct Schedule {
    segments: Arc<[Segment]>,
    pub current: CurrentSegment,
    /// The next arrival's place in the segment, in mean gaps.
    position: f64,
    /// The length of the current segment, in mean gaps.
    segment_requests: f64,
    mean_gap_ns: f64,
    rng: Xoshiro256PlusPlus,
}

impl Schedule {
    pub(crate) fn new(segments: Arc<[Segment]>, seed: u64) -> Self {
        let segment = segments[0];
        Self {
            segments,
            current: CurrentSegment { segment, segments_passed: 0, start_ns: 0 },
            position: 0.0,
            segment_requests: segment.requests(),
            mean_gap_ns: 1e9 / segment.rate,
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    pub(crate) fn segments(&self) -> &[Segment] {
        &self.segments
    }

    #[inline]
    pub(crate) fn next_due_ns(&mut self) -> u64 {
        while self.position >= self.segment_requests {
            self.enter_next_segment();
        }
        let offset_ns = (self.position * self.mean_gap_ns + 0.5) as u64;
        self.position += self.current.segment.arrivals.gap(&mut self.rng);
        self.current.start_ns.saturating_add(offset_ns)
    }

    /// Passes over `count` arrivals as if their gaps were all the mean.
    pub(crate) fn skip_at_mean_gap(&mut self, count: u64) {
        self.position += count as f64;
    }

    #[cold]
    fn enter_next_segment(&mut self) {
        let count = self.segments.len() as u64;
        if self.current.segments_passed.is_multiple_of(count) {
            self.pass_empty_cycles();
        }
        self.position -= self.segment_requests;
        self.current.start_ns = self.current.start_ns.saturating_add(self.current.segment.length_ns);
        self.current.segments_passed += 1;
        self.current.segment = self.segments[(self.current.segments_passed % count) as usize];
        self.segment_requests = self.current.segment.requests();
        self.mean_gap_ns = 1e9 / self.current.segment.rate;
    }

    /// Skips whole repeats of the list in one step. At a tiny rate there can be too many to go through one by one.
    fn pass_empty_cycles(&mut self) {
        let cycle_requests: f64 = self.segments.iter().map(Segment::requests).sum();
        let cycle_ns: u64 = self.segments.iter().map(|segment| segment.length_ns).sum();
        // One repeat is not skipped, so that the arrival still lies beyond the current segment.
        let cycles = (self.position / cycle_requests - 1.0).floor();
        if cycles >= 1000.0 {
            self.position = cycle_requests + self.position % cycle_requests;
            self.current.start_ns = self.current.start_ns.saturating_add((cycles as u64).saturating_mul(cycle_ns));
            self.current.segments_passed += (cycles as u64).min(u32::MAX.into()) * self.segments.len() as u64;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sorted_gaps_us(arrivals: &str, rate: f64) -> Vec<f64> {
        let mut schedule = Schedule::new([Segment::steady(rate, arrivals.parse().unwrap())].into(), 1);
        let times: Vec<u64> = (0..=400_000).map(|_| schedule.next_due_ns()).collect();
        let mut gaps: Vec<f64> = times.windows(2).map(|pair| (pair[1] - pair[0]) as f64 / 1e3).collect();
        gaps.sort_by(f64::total_cmp);
        gaps
    }

    #[test]
    fn gaps_match_the_reference_table() {
        let gaps = sorted_gaps_us("gpd", 52_718.0);
        assert!((gaps.iter().sum::<f64>() / 400_000.0 / 18.969 - 1.0).abs() < 0.005);
        for (index, expected) in [(40_000, 1.703), (200_000, 11.729), (360_000, 44.352), (396_000, 107.72)] {
            assert!((gaps[index] / expected - 1.0).abs() < 0.02, "{}", gaps[index]);
        }
    }

    #[test]
    fn poisson_and_fixed_gaps_have_their_medians() {
        for (arrivals, median_us) in [("poisson", 693.1), ("gpd:0", 693.1), ("fixed", 1000.0)] {
            assert!((sorted_gaps_us(arrivals, 1000.0)[200_000] / median_us - 1.0).abs() < 0.01);
        }
    }
}
