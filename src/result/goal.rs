//! Goals such as `p99<1ms,hit_ratio>90%`, and whether a run met them.

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Traffic;
use crate::error::{Error, Result, require, unknown, usage};
use crate::units::{Rate, Share, Span, finite};

/// Error replies have no latency, so without this a server that refuses quickly would meet any goal.
const DEFAULT_ERRORS: &str = "errors<=0.1%";

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Metric {
    Quantile(f64),
    Mean,
    Errors,
    HitRatio,
    Throughput,
}

#[derive(Debug, Clone, PartialEq)]
struct Condition {
    text: String,
    metric: Metric,
    is_upper: bool,
    is_inclusive: bool,
    bound: f64,
}

/// Conditions that must all hold, separated by commas: on `pN`, `mean`, `max`, `errors`, `hit_ratio` and
/// `throughput`. Unless one is on `errors`, at most 0.1% of the requests may fail.
#[derive(Debug, Clone, PartialEq)]
pub struct Goal(Vec<Condition>);

/// One condition, set against a run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Check {
    /// As it was written.
    pub condition: String,
    /// Its bound: in microseconds, as a share, or in requests per second.
    pub bound: f64,
    /// The run's figure, in the same unit.
    pub measured: Option<f64>,
    /// False also if the figure is unknown.
    pub met: bool,
}

/// A share as the number nearest to what was typed. Dividing 99.9 by 100 gives a little over 0.999.
fn exact_share(text: &str) -> Result<f64> {
    let Share(share) = text.parse()?;
    Ok(text.strip_suffix('%').and_then(|percent| format!("{percent}e-2").parse().ok()).unwrap_or(share))
}

fn metric(name: &str) -> Result<Metric> {
    let percentile = name.strip_prefix('p').filter(|digits| digits.starts_with(|c: char| c.is_ascii_digit()));
    Ok(match (name, percentile) {
        ("max", _) => Metric::Quantile(1.0),
        ("mean", _) => Metric::Mean,
        ("errors" | "error_rate", _) => Metric::Errors,
        ("hit_ratio" | "hits", _) => Metric::HitRatio,
        ("throughput", _) => Metric::Throughput,
        // p999 is the result's name for p99.9.
        (_, Some(nines)) if nines.len() > 2 && nines.bytes().all(|digit| digit == b'9') => {
            Metric::Quantile(finite(&format!("0.{nines}"))?)
        }
        (_, Some(percent)) => Metric::Quantile(
            exact_share(&format!("{percent}%"))
                .map_err(|_| usage!("'{name}' is no percentile; write it like p99.9"))?,
        ),
        _ => {
            return Err(unknown(
                "figure",
                name,
                &["p50", "p90", "p99", "p99.9", "mean", "max", "errors", "hit_ratio", "throughput"],
            ));
        }
    })
}

impl FromStr for Condition {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text: String = text.split_whitespace().collect();
        let place = text
            .find(['<', '>'])
            .ok_or_else(|| usage!("'{text}' is no condition; write it in quotes, like 'p99<1ms'"))?;
        let name = text[..place].to_lowercase().replace('-', "_");
        let is_upper = text[place..].starts_with('<');
        let rest = &text[place + 1..];
        let metric = metric(&name)?;
        let bound = rest.trim_start_matches('=');
        require!(
            is_upper != matches!(metric, Metric::HitRatio | Metric::Throughput),
            "'{text}' asks for the worse side; use < for latency and errors, and > for hit_ratio and throughput"
        );
        let bound = match metric {
            Metric::Quantile(_) | Metric::Mean => bound.parse::<Span>()?.ns() as f64 / 1e3,
            Metric::Errors | Metric::HitRatio => exact_share(bound)?,
            Metric::Throughput => bound.parse::<Rate>()?.0,
        };
        Ok(Self { is_inclusive: rest.starts_with('='), text, metric, is_upper, bound })
    }
}

impl FromStr for Goal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut conditions = text.split(',').map(str::parse).collect::<Result<Vec<Condition>>>()?;
        if conditions.iter().all(|condition| condition.metric != Metric::Errors) {
            conditions.push(DEFAULT_ERRORS.parse()?);
        }
        Ok(Self(conditions))
    }
}

impl fmt::Display for Goal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(|condition| condition.text.as_str()).collect::<Vec<_>>().join(","))
    }
}

impl Check {
    /// The figure that it is about, unless it was saved by a later version that knows more of them.
    pub(crate) fn metric(&self) -> Option<Metric> {
        self.condition.parse().ok().map(|condition: Condition| condition.metric)
    }

    /// Whether it is a condition on latency or throughput, and was missed.
    pub(crate) fn missed_on_speed(&self) -> bool {
        !self.met && !matches!(self.metric(), Some(Metric::HitRatio | Metric::Errors))
    }
}

impl Goal {
    pub(crate) fn asks_for_throughput(&self) -> bool {
        self.0.iter().any(|condition| condition.metric == Metric::Throughput)
    }

    /// Each condition, set against these requests.
    pub fn check(&self, traffic: &Traffic) -> Vec<Check> {
        let check = |&Condition { ref text, metric, is_upper, is_inclusive, bound }: &Condition| {
            let measured = match metric {
                Metric::Quantile(quantile) => traffic.latency_us.quantile_us(quantile),
                Metric::Mean => traffic.latency_us.mean,
                Metric::Errors => traffic.requests.failed_share(),
                Metric::HitRatio => traffic.hit_ratio,
                Metric::Throughput => Some(traffic.throughput),
            };
            let met = measured
                .is_some_and(|measured| if measured == bound { is_inclusive } else { (measured < bound) == is_upper });
            Check { condition: text.clone(), bound, measured, met }
        };
        self.0.iter().map(check).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::result::{Tally, record};

    #[test]
    fn conditions_are_checked_against_the_histogram_and_the_counts() {
        let mut tally = Tally::default();
        (1..=1000).for_each(|us| record(&mut tally.latency, us * 1000 - 600, 1));
        tally.requests.scheduled = 1010;
        tally.requests.ok = 1000;
        tally.requests.errors = 10;
        let goal: Goal = "p95 < 950us,p999<998us,max<=1ms,hit-ratio>0%,throughput>=1k".parse().unwrap();
        let met: Vec<bool> = goal.check(&tally.traffic(1.0)).iter().map(|check| check.met).collect();
        assert_eq!(met, [true, false, true, false, true, false]);
        for bad in ["p99", "p99<1", "p101<1ms", "p99>1ms", "speed>1", "errors<5", ""] {
            assert!(bad.parse::<Goal>().is_err(), "{bad}");
        }
    }

    #[test]
    fn a_decimal_share_means_exactly_what_it_says() {
        let mut tally = Tally::default();
        (1..=1000).for_each(|ns| record(&mut tally.latency, ns, 1));
        tally.hits = 999;
        tally.misses = 1;
        let goal: Goal = "p99.9<1s,p999<1s,p7<1s,p57.7<1s,hit_ratio>=99.9%".parse().unwrap();
        let checks = goal.check(&tally.traffic(1.0));
        let measured: Vec<f64> = checks[..4].iter().filter_map(|check| check.measured).collect();
        assert_eq!(measured, [0.999, 0.999, 0.07, 0.577]);
        assert!(checks[4].met);
    }
}
