//! The charts of a comparison. Runs of a set count are drawn against requests, since their speeds differ.

use crate::report::chart::{Chart, GoalLine, Series, Shade};
use crate::report::run_charts::{hit_ratio_goals, latency_goals, percentile_chart, shades, throughput_goals};
use crate::report::scale::Scale;
use crate::result::{Interval, RunResult, ratio};

/// Intervals are joined until they have this share of a counted run's requests. A few requests say nothing.
const LEAST_SHARE: f64 = 0.02;
/// In a timed run, an interval with fewer reads has no hit ratio, unless that is usual for the run.
const FEWEST_READS: u64 = 20;

pub(super) fn label(result: &RunResult) -> &str {
    result.label.as_deref().unwrap_or("run")
}

/// One or more neighbouring intervals, and where they lie on the x axis.
struct Stretch<'a> {
    start: f64,
    end: f64,
    intervals: &'a [Interval],
}

fn requests(interval: &Interval) -> f64 {
    interval.traffic.requests.scheduled as f64
}

fn reads(interval: &Interval) -> u64 {
    interval.traffic.hits + interval.traffic.misses
}

impl Stretch<'_> {
    fn reads(&self) -> u64 {
        self.intervals.iter().map(reads).sum()
    }

    fn hit_ratio(&self) -> Option<f64> {
        ratio(self.intervals.iter().map(|interval| interval.traffic.hits).sum(), self.reads())
    }

    fn predicted_hit_ratio(&self) -> Option<f64> {
        let with_reads = self.intervals.iter().filter(|interval| reads(interval) > 0);
        let hits: Option<f64> = with_reads.map(|at| Some(at.predicted_hit_ratio? * reads(at) as f64)).sum();
        Some(hits? / self.reads() as f64).filter(|_| self.reads() > 0)
    }

    fn throughput(&self) -> Option<f64> {
        let ok: u64 = self.intervals.iter().map(|interval| interval.traffic.requests.ok).sum();
        let duration_s: f64 = self.intervals.iter().map(|interval| interval.duration_s).sum();
        (duration_s > 0.0).then(|| ok as f64 / duration_s)
    }
}

fn stretches_by_requests(intervals: &[Interval]) -> Vec<Stretch<'_>> {
    let total: f64 = intervals.iter().map(requests).sum();
    let mut stretches: Vec<Stretch<'_>> = Vec::new();
    let mut first = 0;
    let mut end = 0.0;
    for (index, interval) in intervals.iter().enumerate() {
        end += requests(interval);
        let start = stretches.last().map_or(0.0, |last| last.end);
        let is_enough = (end - start).min(total - end) >= LEAST_SHARE * total;
        if is_enough || index + 1 == intervals.len() {
            stretches.push(Stretch { start, end, intervals: &intervals[first..=index] });
            first = index + 1;
        }
    }
    stretches
}

pub(super) struct Charts<'a> {
    runs: &'a [RunResult],
    is_counted: bool,
}

impl<'a> Charts<'a> {
    pub(super) fn of(runs: &'a [RunResult]) -> Self {
        Self { runs, is_counted: runs.iter().all(|run| run.planned.requests.is_some()) }
    }

    fn stretches(&self, run: &'a RunResult) -> Vec<Stretch<'a>> {
        let by_time = |one: &'a [Interval]| Stretch { start: one[0].start_s, end: one[0].end_s(), intervals: one };
        if self.is_counted {
            stretches_by_requests(&run.intervals)
        } else {
            run.intervals.chunks(1).map(by_time).collect()
        }
    }

    /// A mean is drawn in the middle of its stretch, or a fast run's long stretches would seem to lag behind.
    fn means(&self, name: &str, run: &'a RunResult, mean: impl Fn(&Stretch<'_>) -> Option<f64>) -> Series {
        match &self.stretches(run)[..] {
            [whole] => Series::new(name, [(whole.start, mean(whole)), (whole.end, mean(whole))]),
            several => Series::new(name, several.iter().map(|at| (at.start.midpoint(at.end), mean(at)))),
        }
    }

    /// Where a moment of the run lies on the x axis.
    fn place(&self, run: &RunResult, time_s: f64) -> f64 {
        let passed = |at: &Interval| requests(at) * ((time_s - at.start_s) / at.duration_s.max(1e-9)).clamp(0.0, 1.0);
        if self.is_counted { run.intervals.iter().map(passed).sum() } else { time_s }
    }

    fn shades_of(&self, run: &RunResult) -> Vec<Shade> {
        // The axis goes on to the end of the longest run.
        let end_s = run.intervals.last().map(Interval::end_s);
        let placed = |shade: Shade| Shade {
            name: format!("{}: {}", label(run), shade.name),
            from: self.place(run, shade.from),
            to: shade.to.or(end_s).map(|to_s| self.place(run, to_s)),
            ..shade
        };
        shades(run).into_iter().map(placed).collect()
    }

    fn chart(&self, figure: &str, y: Scale, series: impl IntoIterator<Item = Series>) -> Chart {
        let (x, along) =
            if self.is_counted { (Scale::Requests, "by requests sent") } else { (Scale::Seconds, "over time") };
        let shades = self.runs.iter().flat_map(|run| self.shades_of(run)).collect();
        Chart::new(format!("{figure} {along}"), x, y, series).shaded(shades)
    }

    /// All variants have the same goal.
    fn goals(&self, of_run: fn(&RunResult) -> Vec<GoalLine>) -> Vec<GoalLine> {
        self.runs.first().map_or(Vec::new(), of_run)
    }

    pub(super) fn hit_ratios(&self, with_predictions: bool) -> Chart {
        let of_run = |run: &'a RunResult| {
            let mean_reads = (run.traffic.hits + run.traffic.misses) / run.intervals.len().max(1) as u64;
            let has_enough = |stretch: &Stretch<'_>| stretch.reads() >= FEWEST_READS.min(mean_reads / 2);
            let measured = self.means(label(run), run, |at| at.hit_ratio().filter(|_| has_enough(at)));
            let name = format!("{}, predicted", label(run));
            let predicted = self.means(&name, run, |at| at.predicted_hit_ratio().filter(|_| has_enough(at)));
            [measured].into_iter().chain(with_predictions.then(|| predicted.predicting(label(run))))
        };
        let figure = if with_predictions { "Hit ratio and prediction" } else { "Hit ratio" };
        self.chart(figure, Scale::Share, self.runs.iter().flat_map(of_run)).with_goals(self.goals(hit_ratio_goals))
    }

    /// `stored` says how many of the servers' keys are the run's.
    pub(super) fn keys(&self, stored: impl Fn(&RunResult, Option<u64>) -> Option<u64>) -> Chart {
        let of_run = |run: &'a RunResult| {
            let keys = |at: &Stretch<'_>| Some(stored(run, at.intervals.last()?.server.keys)? as f64);
            Series::new(label(run), self.stretches(run).iter().map(|at| (at.end, keys(at))))
        };
        self.chart("Keys stored", Scale::Count, self.runs.iter().map(of_run))
    }

    pub(super) fn throughput(&self) -> Chart {
        let series = self.runs.iter().map(|run| self.means(label(run), run, |stretch| stretch.throughput()));
        self.chart("Requests per second", Scale::Count, series).with_goals(self.goals(throughput_goals))
    }

    pub(super) fn latency(&self) -> Chart {
        percentile_chart(self.runs.iter().map(|run| (label(run).into(), &run.traffic.latency_us)))
            .with_goals(self.goals(latency_goals))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stall_and_a_short_last_interval_make_no_gap_or_spike() {
        let mut run = RunResult::default();
        run.planned.requests = Some(3001);
        for (hits, misses) in [(500, 500), (0, 0), (1, 0), (499, 500), (500, 500), (1, 0)] {
            let traffic = &mut run.intervals.push_mut(Interval::default()).traffic;
            traffic.hits = hits;
            traffic.misses = misses;
            traffic.requests.scheduled = hits + misses;
        }
        let points = &Charts::of(&[run]).hit_ratios(false).series[0].points;
        assert_eq!(points, &[(500.0, Some(0.5)), (1500.0, Some(0.5)), (2500.5, Some(501.0 / 1001.0))]);
    }
}
