//! The figures by which runs are compared, and how noisy they are.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};

use super::Traffic;

/// The point that Student's t passes, on either side, with probability `risk`. It is given as tables do: to three
/// decimals, and for the whole degrees of freedom at or below `degrees`, which errs on the safe side.
pub(super) fn t_point(degrees: f64, risk: f64) -> f64 {
    let t = StudentsT::new(0.0, 1.0, (degrees + 1e-9).floor().max(1.0)).expect("at least one degree of freedom");
    (t.inverse_cdf(1.0 - risk / 2.0) * 1000.0).round() / 1000.0
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Throughput,
    Latency,
    HitRatio,
    Failures,
}

pub(crate) struct Figure {
    /// Its path in a result.
    pub name: &'static str,
    pub kind: Kind,
    pub of: fn(&Traffic) -> Option<f64>,
}

pub(crate) const FIGURES: [Figure; 7] = [
    Figure { name: "throughput", kind: Kind::Throughput, of: |traffic| Some(traffic.throughput) },
    Figure { name: "latency_us.p50", kind: Kind::Latency, of: |traffic| traffic.latency_us.p50 },
    Figure { name: "latency_us.p90", kind: Kind::Latency, of: |traffic| traffic.latency_us.p90 },
    Figure { name: "latency_us.p99", kind: Kind::Latency, of: |traffic| traffic.latency_us.p99 },
    Figure { name: "latency_us.p999", kind: Kind::Latency, of: |traffic| traffic.latency_us.p999 },
    Figure { name: "hit_ratio", kind: Kind::HitRatio, of: |traffic| traffic.hit_ratio },
    Figure { name: "failed", kind: Kind::Failures, of: |traffic| traffic.requests.failed_share() },
];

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
                margin: variance.map(|variance| t_point(count - 1.0, 0.05) * (variance / count).sqrt()),
            })
        };
        FIGURES.iter().filter_map(estimate).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn t_points_are_those_of_the_printed_tables() {
        for (degrees, usual, strict) in [(1.0, 12.706, 127.321), (4.9, 2.776, 5.598), (60.0, 2.0, 2.915)] {
            assert_eq!([t_point(degrees, 0.05), t_point(degrees, 0.005)], [usual, strict]);
        }
    }
}
