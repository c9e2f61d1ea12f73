//! What changed between two results, and whether by more than the noise.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::statistics::{FIGURES, Figure, FigureKind, moments, t_critical_value};
use super::{Code, Concern, Incident, Interval, Latency, RunResult, SCHEMA, TargetInfo, Warning, timeline};
use crate::format::micros;
use crate::units::Share;
use crate::workload::Difference;

/// A single run's noise is estimated by cutting it into at most this many stretches of time.
const MOST_STRETCHES: usize = 10;
/// With fewer than this, a large noise is assumed instead.
const FEWEST_STRETCHES: usize = 3;
/// The normal distribution's two-sided critical value at 0.5%, rounded up.
const SINGLE_RUN_CRITICAL_VALUE: f64 = 3.0;
/// A latency that is this many times that of the other run's worst stretch is no noise.
const NEVER_NOISE_FACTOR: f64 = 10.0;

/// The result of `diff`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Diff {
    /// The version of this format.
    pub schema: u32,
    /// How many runs the old and the new result hold.
    pub run_counts: (usize, usize),
    /// The old and the new result. It is empty in a diff of an earlier release.
    #[serde(default)]
    pub sides: Vec<DiffSide>,
    /// Each figure that both have.
    pub changes: Vec<Change>,
    /// Reasons to doubt the comparison.
    pub warnings: Vec<Warning>,
}

/// One of the two results of a [`Diff`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DiffSide {
    /// Where it was read from.
    pub file: Option<String>,
    /// What it ran against.
    pub target: TargetInfo,
    /// Of all its runs together.
    pub latency_us: Latency,
}

impl DiffSide {
    fn of(runs: &[&RunResult]) -> Option<Self> {
        let mut latency_us = Latency::default();
        runs.iter().for_each(|run| latency_us.merge(&run.traffic.latency_us));
        Some(Self { file: None, target: runs.first()?.target.clone(), latency_us })
    }
}

/// How one figure changed.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Change {
    /// The figure's path in a result, or `failed` for the share of requests that failed.
    pub figure: String,
    /// Before.
    pub old: f64,
    /// After.
    pub new: f64,
    /// Relative for throughput and latency; the difference for shares.
    pub change: f64,
    /// The largest change in this direction that would not have been significant.
    pub noise: f64,
    /// Whether the change is larger than that.
    pub significant: bool,
    /// Whether it is significant, and for the worse.
    pub regression: bool,
    /// Whether it is a percentile beyond which some run has under ten samples. It is then never significant.
    #[serde(default)]
    pub too_few_samples: bool,
}

impl FigureKind {
    /// Throughput and latency vary by factors, so they are judged by their logarithms.
    fn is_relative(self) -> bool {
        matches!(self, Self::Throughput | Self::Latency)
    }

    fn scale(self, value: f64) -> f64 {
        if self.is_relative() { value.max(1e-9).ln() } else { value }
    }

    /// The least standard deviation that a single run is taken to have.
    fn least_deviation(self) -> f64 {
        match self {
            Self::Throughput => 0.02,
            Self::Latency => 0.05,
            Self::HitRatio => 0.001,
            Self::Failures => 0.0002,
        }
    }

    /// The standard deviation of a single run that is too short to show its own.
    fn assumed_deviation(self) -> f64 {
        match self {
            Self::Throughput => 0.15,
            Self::Latency => 0.35,
            Self::HitRatio => 0.01,
            Self::Failures => 0.002,
        }
    }
}

/// The runs that a result's own means are taken over: those that were completed, unless none was.
fn counted(runs: &[RunResult]) -> Vec<&RunResult> {
    let has_complete = runs.iter().any(|run| !run.is_incomplete());
    runs.iter().filter(|run| !has_complete || !run.is_incomplete()).collect()
}

/// One figure of the old runs, or of the new ones.
struct Sample {
    mean: f64,
    /// The variance of that mean, on the scale of [`FigureKind::scale`].
    variance: f64,
    /// The degrees of freedom of that variance. A single run has none.
    degrees: Option<f64>,
    /// For a single run, how far its highest stretch lies above the mean, on that scale.
    highest_excess: Option<f64>,
}

impl Sample {
    /// Its term in the denominator of the Welch–Satterthwaite equation.
    fn welch_term(&self) -> f64 {
        self.degrees.map_or(0.0, |degrees| self.variance.powi(2) / degrees)
    }
}

/// The stretches that show a run's noise. An incident would make them vary so much that it passed for noise itself.
fn ordinary_stretches(run: &RunResult) -> Vec<Interval> {
    let mut stretches = timeline::join(&run.intervals, run.intervals.len().div_ceil(MOST_STRETCHES).max(1));
    let longest_s = stretches.iter().map(|stretch| stretch.duration_s).fold(0.0, f64::max);
    stretches.retain(|stretch| {
        let falls_in_it = |incident: &Incident| {
            incident.start_s < stretch.end_s() && incident.end_s.is_none_or(|end_s| end_s > stretch.start_s)
        };
        let stood_still = stretch.traffic.latency_us.count == 0;
        stretch.duration_s > longest_s / 4.0 && !stood_still && !run.incidents.iter().any(falls_in_it)
    });
    stretches
}

/// What happened in these runs that is no ordinary noise.
fn disturbances(side: &str, runs: &[&RunResult]) -> Vec<String> {
    let incidents: Vec<&Incident> = runs.iter().flat_map(|run| &run.incidents).collect();
    let incident = incidents.first().map(|first| match incidents.len() {
        1 => first.summary(),
        count => format!("{} (the first of {count} incidents)", first.summary()),
    });
    let paused = runs.iter().filter(|run| run.warnings.iter().any(|warning| warning.is(Code::GeneratorPaused)));
    let pause = paused
        .filter_map(|run| run.generator.longest_pause_us)
        .reduce(f64::max)
        .map(|pause_us| format!("skewer itself stood still for {}, which is not the server's doing", micros(pause_us)));
    incident.into_iter().chain(pause).map(|what| format!("in the {side} result, {what}")).collect()
}

fn sample(runs: &[&RunResult], figure: &Figure) -> Option<Sample> {
    let values: Vec<f64> = runs.iter().filter_map(|run| (figure.of)(&run.traffic)).collect();
    // The plain mean, which is the one that the result shows.
    let (mean, _) = moments(&values)?;
    let scaled: Vec<f64> = values.iter().map(|value| figure.kind.scale(*value)).collect();
    if let (_, Some(variance)) = moments(&scaled)? {
        return Some(Sample {
            mean,
            variance: variance / values.len() as f64,
            degrees: Some(values.len() as f64 - 1.0),
            highest_excess: None,
        });
    }
    // Stretches of one run are not independent of each other, so their variance is not divided by their number.
    let values: Vec<f64> = ordinary_stretches(runs[0])
        .iter()
        .filter_map(|stretch| (figure.of)(&stretch.traffic))
        .map(|value| figure.kind.scale(value))
        .collect();
    let least = figure.kind.least_deviation().powi(2);
    let assumed = figure.kind.assumed_deviation().powi(2);
    let variance = moments(&values).and_then(|(_, variance)| variance).filter(|_| values.len() >= FEWEST_STRETCHES);
    let highest_excess = Some(values.iter().map(|value| value - figure.kind.scale(mean)).fold(0.0, f64::max));
    Some(Sample {
        mean,
        variance: variance.map_or(assumed, |variance| variance.max(least)),
        degrees: None,
        highest_excess,
    })
}

fn change(old: &[&RunResult], new: &[&RunResult], figure: &Figure, threshold: f64) -> Option<Change> {
    let too_few_samples = old.iter().chain(new).any(|run| run.traffic.latency_us.count < figure.least_samples);
    let old = sample(old, figure)?;
    let new = sample(new, figure)?;
    let variance = old.variance + new.variance;
    // Welch's t-test. Seven figures are judged at once, so each is held to a significance level of 0.5%.
    let welch_terms = old.welch_term() + new.welch_term();
    let critical_value = if welch_terms > 0.0 {
        t_critical_value(variance.powi(2) / welch_terms, 0.005)
    } else {
        SINGLE_RUN_CRITICAL_VALUE
    };
    let is_relative = figure.kind.is_relative();
    let mut noise = critical_value * variance.sqrt();
    // A stall that is too short to be an incident still makes its own run's stretches vary widely.
    let quicker = if old.mean <= new.mean { &old } else { &new };
    if let Some(excess) = quicker.highest_excess.filter(|_| figure.kind == FigureKind::Latency) {
        noise = noise.min(excess + NEVER_NOISE_FACTOR.ln());
    }
    let noise = noise.max(if is_relative { threshold.ln_1p() } else { figure.kind.least_deviation() });
    let shift = figure.kind.scale(new.mean) - figure.kind.scale(old.mean);
    let significant = shift.abs() > noise && !too_few_samples;
    let [change, noise] =
        [shift, noise.copysign(shift)].map(|scaled| if is_relative { scaled.min(20.0).exp_m1() } else { scaled });
    let is_worse = (shift > 0.0) == matches!(figure.kind, FigureKind::Latency | FigureKind::Failures);
    Some(Change {
        figure: figure.name.into(),
        old: old.mean,
        new: new.mean,
        change,
        noise: noise.abs(),
        significant,
        regression: significant && is_worse,
        too_few_samples,
    })
}

impl RunResult {
    /// The settings in which two runs differ, apart from the seed.
    pub(crate) fn differences(&self, other: &Self) -> Vec<Difference> {
        let [own, others] = [self, other].map(|run| {
            let mut fields = run.settings.to_fields();
            fields.insert("protocol".into(), run.target.protocol.clone().into());
            fields.insert(
                "trace".into(),
                run.trace.as_ref().map(|trace| format!("{} at speed {:?}", trace.path, trace.speed)).into(),
            );
            fields
        });
        crate::workload::differences(&own, &others)
    }
}

impl Diff {
    /// Compares one run or several repeats with another or others. A change in throughput or latency within
    /// `threshold` is never significant.
    pub fn between(old: &[RunResult], new: &[RunResult], threshold: Share) -> Self {
        let mut warnings = Vec::new();
        let differences = old.first().zip(new.first()).map_or(Vec::new(), |(old, new)| old.differences(new));
        if !differences.is_empty() {
            warnings.push(Concern::WorkloadsDiffer(differences.iter().map(Difference::to_string).collect()).into());
        }
        let is_incomplete = old.iter().chain(new).any(RunResult::is_incomplete);
        let old = counted(old);
        let new = counted(new);
        if old.len() == 1 || new.len() == 1 {
            warnings.push(Concern::SingleRun.into());
        }
        if is_incomplete {
            warnings.push(Concern::IncompleteRun.into());
        }
        let disturbances = [disturbances("old", &old), disturbances("new", &new)].concat();
        if !disturbances.is_empty() {
            warnings.push(Concern::DisturbedRun(disturbances).into());
        }
        let changes = FIGURES.iter().filter_map(|figure| change(&old, &new, figure, threshold.0)).collect();
        let sides = [&old, &new].into_iter().filter_map(|runs| DiffSide::of(runs)).collect();
        Self { schema: SCHEMA, run_counts: (old.len(), new.len()), sides, changes, warnings }
    }

    /// Whether any figure is significantly worse.
    pub fn has_regression(&self) -> bool {
        self.changes.iter().any(|change| change.regression)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn repeats_of_one_set_up_rarely_differ_and_a_real_loss_shows() {
        let mut rng = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1);
        let mut repeats = |mean: f64| -> Vec<RunResult> {
            let mut runs = vec![RunResult::default(); 5];
            runs.iter_mut().for_each(|run| {
                run.traffic.throughput = mean * (1.0 + 0.05 * rng.sample::<f64, _>(rand_distr::StandardNormal))
            });
            runs
        };
        let mut regressions = |new_mean| {
            (0..400)
                .filter(|_| Diff::between(&repeats(1000.0), &repeats(new_mean), Share(0.02)).has_regression())
                .count()
        };
        assert!(regressions(1000.0) <= 3);
        assert!(regressions(750.0) > 380);
        assert_eq!(regressions(1300.0), 0);
    }

    #[test]
    fn a_stall_in_a_single_run_does_not_pass_for_noise() {
        let run = |p99s_us: [f64; 5], whole_p99_us: f64| {
            let mut run = RunResult::default();
            run.traffic.latency_us = Latency { count: 50_000, p99: Some(whole_p99_us), ..Latency::default() };
            for (start_s, p99_us) in (0..).zip(p99s_us) {
                let mut times = crate::result::histogram();
                crate::result::record(&mut times, (p99_us * 1e3) as u64, 10_000);
                let interval = run.intervals.push_mut(Default::default());
                interval.start_s = start_s.into();
                interval.duration_s = 1.0;
                interval.traffic.latency_us = Latency::of(&times);
            }
            [run]
        };
        let calm = run([400.0, 900.0, 300.0, 2000.0, 500.0], 800.0);
        let is_worse = |new: &[RunResult]| Diff::between(&calm, new, Share(0.02)).has_regression();
        assert!(is_worse(&run([400.0, 900.0, 990e3, 2000.0, 500.0], 950e3)));
        assert!(!is_worse(&run([400.0, 900.0, 15e3, 2000.0, 500.0], 10e3)));
    }

    #[test]
    fn throughput_that_is_lost_while_nothing_is_served_is_no_noise() {
        let run = |requests: [u64; 6]| {
            let mut run = RunResult::default();
            run.traffic.throughput = requests.iter().sum::<u64>() as f64 / 6.0;
            for (start_s, count) in (0..).zip(requests) {
                let mut times = crate::result::histogram();
                crate::result::record(&mut times, 100_000, count);
                let interval = run.intervals.push_mut(Default::default());
                interval.start_s = start_s.into();
                interval.duration_s = 1.0;
                interval.traffic.requests.ok = count;
                interval.traffic.throughput = count as f64;
                interval.traffic.latency_us = Latency::of(&times);
            }
            [run]
        };
        let calm = run([1000, 1050, 950, 1000, 1020, 980]);
        assert!(Diff::between(&calm, &run([1000, 1050, 0, 0, 1020, 980]), Share(0.02)).has_regression());
        assert!(!Diff::between(&calm, &run([1000, 1050, 800, 800, 1020, 980]), Share(0.02)).has_regression());
    }
}
