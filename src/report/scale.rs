//! A chart's axes: where values lie on them, where they end, and their ticks.

use super::trouble::LONG_WAIT_US;
use crate::format;

/// What an axis measures, which decides its scale and its labels.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Scale {
    Seconds,
    /// Seconds, on an axis long enough that the waits of a healthy run lie flat.
    Wait,
    Share,
    Count,
    /// A count, on an axis that ends with the last of them.
    Requests,
    /// A count, on an axis long enough that a few requests in flight lie flat.
    Backlog,
    LogCount,
    Bytes,
    LogBytes,
    LogMicros,
    /// Quantiles, with p90, p99, p99.9 and so on evenly spaced.
    Nines,
}

/// A labelled place on an axis.
#[derive(Debug, PartialEq)]
pub(super) struct Tick {
    /// How far along the axis it is, from 0 to 1.
    pub share: f64,
    pub label: String,
}

/// The first of 1, 2, 5, 10, 20 and so on, or their tenths, that is at least `least`.
fn round_step(least: f64) -> f64 {
    let power = 10f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0]
        .map(|digit| digit * power)
        .into_iter()
        .find(|step| *step >= least * 0.999_999)
        .unwrap_or(10.0 * power)
}

fn multiples(step: f64, [low, high]: [f64; 2]) -> Vec<f64> {
    let first = (low / step - 1e-6).ceil() as i64;
    (first..=(high / step + 1e-6).floor() as i64).map(|index| index as f64 * step).collect()
}

/// Turns 1.50ms into 1.5ms, and 2.00k into 2k.
fn without_final_zeros(label: &str) -> String {
    let (number, unit) = label.split_at(label.find(|c: char| c.is_alphabetic()).unwrap_or(label.len()));
    let number = if number.contains('.') { number.trim_end_matches('0').trim_end_matches('.') } else { number };
    format!("{number}{unit}")
}

impl Scale {
    /// Where a value lies on the axis, in the units in which the axis is evenly spaced.
    pub(super) fn place(self, value: f64) -> f64 {
        match self {
            Self::LogCount | Self::LogMicros => value.max(0.01).log10(),
            Self::LogBytes => value.max(1.0).log2(),
            Self::Nines => -(1.0 - value).max(1e-9).log10(),
            _ => value,
        }
    }

    pub(super) fn label(self, place: f64) -> String {
        without_final_zeros(&match self {
            Self::Seconds | Self::Wait if place == 0.0 => "0s".into(),
            Self::Seconds | Self::Wait => format::seconds(place),
            Self::Share => return format!("{}%", (place * 1e4).round() / 100.0),
            Self::Count | Self::Requests | Self::Backlog => format::short(place),
            Self::LogCount => format::short(10f64.powf(place).round()),
            Self::Bytes => format::bytes(place as u64),
            Self::LogBytes => format::bytes(place.exp2().round() as u64),
            Self::LogMicros => format::micros(10f64.powf(place)),
            Self::Nines => return format!("p{}", ((1.0 - 10f64.powf(-place)) * 1e7).round() / 1e5),
        })
    }

    /// The distance between the ticks of a linear axis.
    fn step(self, least: f64) -> f64 {
        match self {
            Self::Bytes => least.max(1.0).log2().ceil().exp2(),
            Self::Share if (0.2..=0.25).contains(&least) => 0.25,
            Self::Count | Self::Requests | Self::Backlog => round_step(least.max(1.0)),
            _ => round_step(least),
        }
    }

    /// The ends of an axis that holds these places. A linear one starts at zero, so that heights compare.
    pub(super) fn bounds(self, places: impl Iterator<Item = f64>) -> [f64; 2] {
        let (low, high) = places.fold((f64::MAX, f64::MIN), |(low, high), place| (low.min(place), high.max(place)));
        match self {
            _ if low > high => [0.0, 1.0],
            Self::Share => [0.0, 1.0],
            Self::Seconds => [0.0, high.max(1e-6)],
            Self::Requests => [0.0, high.max(1.0)],
            Self::Backlog => Self::Count.bounds([high.max(99.0)].into_iter()),
            Self::Wait => [0.0, (high * 1.05).max(LONG_WAIT_US / 1e6)],
            Self::Count | Self::Bytes => {
                let step = self.step(high.max(10.0) / 5.0);
                [0.0, ((high / step).floor() + 1.0) * step]
            }
            Self::LogCount | Self::LogBytes if high - low >= 1.0 => [low, high],
            _ => [low.floor(), high.ceil().max(low.floor() + 1.0)],
        }
    }

    /// Round values between the ends, about `most` of them at the most.
    pub(super) fn ticks(self, bounds @ [low, high]: [f64; 2], most: usize) -> Vec<Tick> {
        let least_step = (high - low) / (most.max(2) - 1) as f64;
        let places = match self {
            // Over a short stretch, 2 and 5 come between the powers of ten.
            Self::LogCount | Self::LogMicros if least_step <= 0.34 => {
                let in_decade = |decade: f64| [1.0, 2.0, 5.0].map(|digit: f64| decade + digit.log10());
                let places = multiples(1.0, [low.floor(), high]).into_iter().flat_map(in_decade);
                places.filter(|place| (low - 1e-6..=high + 1e-6).contains(place)).collect()
            }
            Self::LogCount | Self::LogMicros | Self::LogBytes | Self::Nines => multiples(least_step.ceil(), bounds),
            // One more tick is better than half as many.
            _ => multiples(self.step((high - low) / most.max(2) as f64), bounds),
        };
        let tick =
            |place: f64| Tick { share: ((place - low) / (high - low)).clamp(0.0, 1.0), label: self.label(place) };
        places.into_iter().map(tick).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_numbers() {
        let cases = [
            (Scale::Seconds, [0.1, 4.37], "0s 1s 2s 3s 4s"),
            (Scale::Count, [5.0, 77_634.0], "0 20k 40k 60k 80k"),
            (Scale::Requests, [0.0, 300_000.0], "0 100k 200k 300k"),
            (Scale::Share, [0.2, 0.4], "0% 25% 50% 75% 100%"),
            (Scale::Bytes, [0.0, 47.4e6], "0B 16MiB 32MiB 48MiB"),
            (Scale::LogCount, [1.0, 20_484.0], "1 100 10k"),
            (Scale::LogMicros, [58.0, 2710.0], "10us 100us 1ms 10ms"),
            (Scale::LogMicros, [120.0, 800.0], "100us 200us 500us 1ms"),
            (Scale::LogBytes, [3e6, 90e6], "4MiB 16MiB 64MiB"),
            (Scale::Nines, [0.0, 0.999], "p0 p90 p99 p99.9"),
        ];
        for (scale, values, expected) in cases {
            let ticks = scale.ticks(scale.bounds(values.into_iter().map(|value| scale.place(value))), 5);
            assert_eq!(ticks.into_iter().map(|tick| tick.label).collect::<Vec<_>>().join(" "), expected);
        }
    }
}
