//! The figures by which runs are compared, and how noisy they are.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};

use super::Traffic;

/// More hardly change the value, and the crate's search for it does not end for very many.
const MOST_DEGREES: f64 = 1000.0;

/// The two-sided critical value of Student's t at significance level `risk`. As in printed tables, it has three
/// decimals and `degrees` of freedom are rounded down, which errs on the safe side.
pub(super) fn t_critical_value(degrees: f64, risk: f64) -> f64 {
    let degrees = if degrees >= 1.0 { (degrees + 1e-9).floor().min(MOST_DEGREES) } else { 1.0 };
    let t = StudentsT::new(0.0, 1.0, degrees).expect("at least one degree of freedom");
    (t.inverse_cdf(1.0 - risk / 2.0) * 1000.0).round() / 1000.0
}

/// What a figure measures, which decides its unit and which direction is worse.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FigureKind {
    Throughput,
    Latency,
    HitRatio,
    Failures,
}

/// A figure by which runs are compared.
pub(crate) struct Figure {
    /// Its path in a result.
    pub name: &'static str,
    pub kind: FigureKind,
    /// Whether the one-line verdict on repeated runs gives it.
    pub is_headline: bool,
    /// With fewer latencies in a run, under ten lie beyond this percentile, and it is mostly chance.
    pub least_samples: u64,
    pub of: fn(&Traffic) -> Option<f64>,
}

pub(super) static FIGURES: [Figure; 7] = [
    Figure {
        name: "throughput",
        least_samples: 0,
        kind: FigureKind::Throughput,
        is_headline: true,
        of: |traffic| Some(traffic.throughput),
    },
    Figure {
        name: "latency_us.p50",
        least_samples: 20,
        kind: FigureKind::Latency,
        is_headline: false,
        of: |traffic| traffic.latency_us.p50,
    },
    Figure {
        name: "latency_us.p90",
        least_samples: 100,
        kind: FigureKind::Latency,
        is_headline: false,
        of: |traffic| traffic.latency_us.p90,
    },
    Figure {
        name: "latency_us.p99",
        least_samples: 1000,
        kind: FigureKind::Latency,
        is_headline: true,
        of: |traffic| traffic.latency_us.p99,
    },
    Figure {
        name: "latency_us.p999",
        least_samples: 10_000,
        kind: FigureKind::Latency,
        is_headline: false,
        of: |traffic| traffic.latency_us.p999,
    },
    Figure {
        name: "hit_ratio",
        least_samples: 0,
        kind: FigureKind::HitRatio,
        is_headline: false,
        of: |traffic| traffic.hit_ratio,
    },
    Figure {
        name: "failed",
        least_samples: 0,
        kind: FigureKind::Failures,
        is_headline: false,
        of: |traffic| traffic.requests.failed_share(),
    },
];

impl Figure {
    /// The figure that a saved document names, unless it comes from a later version that knows more of them.
    pub(crate) fn named(name: &str) -> Option<&'static Self> {
        FIGURES.iter().find(|figure| figure.name == name)
    }
}

/// The mean, and the sample variance if there are two values or more.
pub(super) fn moments(values: &[f64]) -> Option<(f64, Option<f64>)> {
    let mean = (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64)?;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    Some((mean, (values.len() > 1).then(|| squares / (values.len() - 1) as f64)))
}

/// A figure's mean over repeated runs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Estimate {
    /// The figure's path in a result, or `failed` for the share of requests that failed.
    pub figure: String,
    /// The mean of the runs' figures.
    pub mean: f64,
    /// Half the width of its 95% confidence interval; null for one run.
    pub margin: Option<f64>,
}

impl Estimate {
    pub(crate) fn all<'a>(runs: impl Iterator<Item = &'a Traffic> + Clone) -> Vec<Self> {
        let estimate = |figure: &Figure| {
            let values: Vec<f64> = runs.clone().filter_map(figure.of).collect();
            let (mean, variance) = moments(&values)?;
            let count = values.len() as f64;
            Some(Self {
                figure: figure.name.into(),
                mean,
                margin: variance.map(|variance| t_critical_value(count - 1.0, 0.05) * (variance / count).sqrt()),
            })
        };
        FIGURES.iter().filter_map(estimate).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn critical_values_are_those_of_the_printed_tables() {
        for (degrees, usual, strict) in [(1.0, 12.706, 127.321), (4.9, 2.776, 5.598), (60.0, 2.0, 2.915)] {
            assert_eq!([t_critical_value(degrees, 0.05), t_critical_value(degrees, 0.005)], [usual, strict]);
        }
    }

    #[test]
    fn any_degrees_of_freedom_give_a_value_and_more_give_no_higher_one() {
        let all_degrees = [f64::NAN, 0.0].into_iter().chain((1..=1001).map(f64::from)).chain([1e30, f64::INFINITY]);
        for (risk, of_normal_distribution) in [(0.05, 1.960), (0.005, 2.807)] {
            let values: Vec<f64> = all_degrees.clone().map(|degrees| t_critical_value(degrees, risk)).collect();
            assert!(values.is_sorted_by(|one, next| one >= next));
            assert!((0.0..0.01).contains(&(values[values.len() - 1] - of_normal_distribution)));
        }
    }
}
