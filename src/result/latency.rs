//! Latency histograms, and their saved form.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use hdrhistogram::serialization::{Deserializer, Serializer, V2DeflateSerializer};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Nanoseconds, to three significant digits. It grows to hold any value, so nothing is clipped.
pub(crate) type Histogram = hdrhistogram::Histogram<u64>;

pub(crate) fn histogram() -> Histogram {
    Histogram::new(3).expect("three digits are within the crate's range")
}

#[inline]
pub(crate) fn record(histogram: &mut Histogram, value_ns: u64, count: u64) {
    // A histogram that can grow fails only on values of centuries.
    let _ = histogram.record_n(value_ns, count);
}

/// The least value that a share `quantile` of the samples stayed within.
fn value_at(histogram: &Histogram, quantile: f64) -> u64 {
    // A share such as 0.07 has no exact binary form, and the excess must not move it on to the next sample.
    histogram.value_at_quantile(quantile * (1.0 - 8.0 * f64::EPSILON))
}

/// A distribution of times in microseconds. Without samples, every figure is null.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Latency {
    /// The number of samples.
    pub count: u64,
    /// The shortest.
    pub min: Option<f64>,
    /// The mean.
    pub mean: Option<f64>,
    /// The median.
    pub p50: Option<f64>,
    /// The 90th percentile.
    pub p90: Option<f64>,
    /// The 99th percentile.
    pub p99: Option<f64>,
    /// The 99.9th percentile.
    pub p999: Option<f64>,
    /// The longest.
    pub max: Option<f64>,
    /// Every sample in nanoseconds, as an HdrHistogram in its compressed V2 encoding and base64.
    #[serde(deserialize_with = "checked_histogram")]
    pub histogram: Option<String>,
}

fn decode(text: &str) -> Option<Histogram> {
    let mut decoded: Histogram = Deserializer::new().deserialize(&mut &BASE64.decode(text).ok()?[..]).ok()?;
    decoded.auto(true);
    Some(decoded)
}

/// A damaged histogram is refused on reading, since later it would pass for an empty one.
fn checked_histogram<'de, D: serde::Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    match Option::<String>::deserialize(input)? {
        Some(text) if decode(&text).is_none() => Err(serde::de::Error::custom("a histogram is damaged")),
        text => Ok(text),
    }
}

impl Latency {
    pub(crate) fn of(histogram: &Histogram) -> Self {
        if histogram.is_empty() {
            return Self::default();
        }
        let us = |ns: u64| Some(ns as f64 / 1e3);
        let mut bytes = Vec::new();
        let encoded = V2DeflateSerializer::new().serialize(histogram, &mut bytes).ok();
        Self {
            count: histogram.len(),
            min: us(histogram.min()),
            mean: us(histogram.mean().round() as u64),
            p50: us(value_at(histogram, 0.5)),
            p90: us(value_at(histogram, 0.9)),
            p99: us(value_at(histogram, 0.99)),
            p999: us(value_at(histogram, 0.999)),
            max: us(histogram.max()),
            histogram: encoded.map(|_| BASE64.encode(bytes)),
        }
    }

    pub(crate) fn decoded(&self) -> Histogram {
        self.histogram.as_deref().and_then(decode).unwrap_or_else(histogram)
    }

    /// The time in microseconds that a share `quantile` of the samples stayed within.
    pub fn quantile_us(&self, quantile: f64) -> Option<f64> {
        (self.count > 0).then(|| value_at(&self.decoded(), quantile) as f64 / 1e3)
    }

    /// Adds the other's samples exactly.
    pub(crate) fn merge(&mut self, other: &Self) {
        *self = Self::of(&(self.decoded() + other.decoded()));
    }
}
