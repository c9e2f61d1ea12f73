//! The figures by which runs are compared, and how noisy they are.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Traffic;

/// Student's t: degrees of freedom, then the two-sided points for 5% and for 0.5%.
const T_TABLE: [(f64, f64, f64); 14] = [
    (1.0, 12.706, 127.321),
    (2.0, 4.303, 14.089),
    (3.0, 3.182, 7.453),
    (4.0, 2.776, 5.598),
    (5.0, 2.571, 4.773),
    (6.0, 2.447, 4.317),
    (7.0, 2.365, 4.029),
    (8.0, 2.306, 3.833),
    (9.0, 2.262, 3.690),
    (10.0, 2.228, 3.581),
    (15.0, 2.131, 3.286),
    (20.0, 2.086, 3.153),
    (30.0, 2.042, 3.030),
    (60.0, 2.000, 2.915),
];

/// The points for 5% and for 0.5%, from the row at or below `degrees`, which errs on the safe side.
pub(super) fn t_points(degrees: f64) -> (f64, f64) {
    let (_, usual, strict) = T_TABLE.into_iter().rfind(|row| row.0 <= degrees + 1e-9).unwrap_or(T_TABLE[0]);
    (usual, strict)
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
            let ((mean, variance), count) = (moments(&values)?, values.len() as f64);
            Some(Self {
                figure: figure.name.into(),
                mean,
                margin: variance.map(|variance| t_points(count - 1.0).0 * (variance / count).sqrt()),
            })
        };
        FIGURES.iter().filter_map(estimate).collect()
    }
}
