//! A latency histogram, read in the ways that the tools print it. Both give times in milliseconds.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use hdrhistogram::Histogram;
use hdrhistogram::serialization::{Deserializer, Serializer, V2DeflateSerializer};
use skewer::result::Latency;

const NS_PER_MS: f64 = 1e6;

/// A point of the cumulative distribution.
pub(super) struct Point {
    pub ms: f64,
    pub percent: f64,
    /// How many requests took no longer.
    pub count: u64,
}

/// In nanoseconds.
#[derive(Clone)]
pub(super) struct Latencies(Histogram<u64>);

fn empty_histogram(digits: u8) -> Histogram<u64> {
    Histogram::new(digits.min(3)).expect("three digits are within the crate's range")
}

impl Default for Latencies {
    fn default() -> Self {
        Self(empty_histogram(3))
    }
}

impl Latencies {
    pub(super) fn of(latency: &Latency) -> Self {
        let decode = |text: &str| Deserializer::new().deserialize(&mut &BASE64.decode(text).ok()?[..]).ok();
        latency.histogram.as_deref().and_then(decode).map_or_else(Self::default, |mut histogram: Histogram<u64>| {
            histogram.auto(true);
            Self(histogram)
        })
    }

    /// The same with no more than this many significant digits.
    pub(super) fn coarsened(&self, digits: u8) -> Self {
        Self(empty_histogram(digits) + &self.0)
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.0 += &other.0;
    }

    pub(super) fn count(&self) -> u64 {
        self.0.len()
    }

    pub(super) fn mean_ms(&self) -> f64 {
        self.0.mean() / NS_PER_MS
    }

    pub(super) fn total_ms(&self) -> f64 {
        self.mean_ms() * self.count() as f64
    }

    pub(super) fn min_ms(&self) -> f64 {
        self.0.min() as f64 / NS_PER_MS
    }

    pub(super) fn max_ms(&self) -> f64 {
        self.0.max() as f64 / NS_PER_MS
    }

    pub(super) fn percentile_ms(&self, percent: f64) -> f64 {
        // A share such as 0.07 has no exact binary form, and the excess must not move it on to the next sample.
        self.0.value_at_quantile(percent / 100.0 * (1.0 - 8.0 * f64::EPSILON)) as f64 / NS_PER_MS
    }

    /// Percentiles that come closer as they near 100: `per_half` of them for each half of the distance left.
    pub(super) fn by_percentile(&self, per_half: u32) -> Vec<Point> {
        let mut count = 0;
        let points = self.0.iter_quantiles(per_half).map(|step| {
            count += step.count_since_last_iteration();
            Point {
                ms: step.value_iterated_to() as f64 / NS_PER_MS,
                percent: 100.0 * step.quantile_iterated_to(),
                count,
            }
        });
        points.collect()
    }

    /// A point for each step of time that has requests: steps of 0.1 ms up to 2 ms, and of 1 ms from there.
    pub(super) fn by_time(&self) -> Vec<Point> {
        let mut points: Vec<Point> = Vec::new();
        let mut count = 0;
        for recorded in self.0.iter_recorded() {
            let ns = recorded.value_iterated_to();
            let ms = ns.next_multiple_of(if ns <= 2_000_000 { 100_000 } else { 1_000_000 }) as f64 / NS_PER_MS;
            count += recorded.count_at_value();
            points.pop_if(|last| last.ms == ms);
            points.push(Point { ms, percent: 100.0 * count as f64 / self.count() as f64, count });
        }
        points
    }

    /// As HdrHistogram's log format has it, in microseconds.
    pub(super) fn compressed_us(&self) -> String {
        let mut in_us = empty_histogram(3);
        for recorded in self.0.iter_recorded() {
            // A histogram that can grow fails only on values of centuries.
            let _ = in_us.record_n((recorded.value_iterated_to() + 500) / 1000, recorded.count_at_value());
        }
        let mut bytes = Vec::new();
        V2DeflateSerializer::new().serialize(&in_us, &mut bytes).map(|_| BASE64.encode(bytes)).unwrap_or_default()
    }
}
