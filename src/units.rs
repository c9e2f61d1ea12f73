//! Quantities as people type them: `100k`, `4KiB`, `500us`.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::Serialize;
use strum::VariantArray;

use crate::error::{Error, Result, require, unknown, usage};

/// Reads a type from a string or a bare number, through its `FromStr`.
macro_rules! deserialize_as_text {
    ($($name:ty),+) => {$(
        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> std::result::Result<Self, D::Error> {
                input.deserialize_any($crate::units::TextVisitor(std::marker::PhantomData))
            }
        }
    )+};
}

/// Stores a type as the text that its flag takes, so that files and flags share one syntax.
macro_rules! serde_as_text {
    ($($name:ty),+) => {$(
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, output: S) -> std::result::Result<S::Ok, S::Error> {
                output.collect_str(self)
            }
        }
        $crate::units::deserialize_as_text!($name);
    )+};
}

pub(crate) use {deserialize_as_text, serde_as_text};

/// The variant that `text` names, whatever its case. `what` is the kind of thing that an error calls it.
pub(crate) fn parse_variant<T: VariantArray + fmt::Display + Copy>(what: &str, text: &str) -> Result<T> {
    let names: Vec<String> = T::VARIANTS.iter().map(T::to_string).collect();
    match names.iter().position(|name| name.eq_ignore_ascii_case(text.trim())) {
        Some(index) => Ok(T::VARIANTS[index]),
        None => Err(unknown(what, text, &names.iter().map(String::as_str).collect::<Vec<_>>())),
    }
}

pub(crate) struct TextVisitor<T>(pub std::marker::PhantomData<T>);

impl<'de, T: FromStr<Err = Error>> serde::de::Visitor<'de> for TextVisitor<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number, or a string as the flag of the same name takes it")
    }

    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }

    /// A weighted list may be a table, such as `{ get = 9, set = 1 }`.
    fn visit_map<A: serde::de::MapAccess<'de>>(self, mut table: A) -> Result<T, A::Error> {
        let mut entries = Vec::new();
        while let Some((name, weight)) = table.next_entry::<String, f64>()? {
            entries.push(format!("{name}={weight}"));
        }
        self.visit_str(&entries.join(","))
    }

    fn visit_i64<E: serde::de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_u64<E: serde::de::Error>(self, number: u64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: serde::de::Error>(self, number: f64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }
}

/// A whole number, such as `250`, `100k`, `1.5M` or `1e6`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Count(pub u64);

/// Requests per second, such as `0.5` or `20k`.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize)]
pub struct Rate(pub f64);

/// A number of bytes, such as `64`, `4KiB` or `8mb`. As in Redis, `mb` is 1024² and `m` is 1000².
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ByteSize(pub u64);

/// A length of time, such as `500us`, `10s` or `2m`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span(pub Duration);

/// A share from 0 to 1, such as `0.95` or `95%`.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd, Serialize)]
pub struct Share(pub f64);

deserialize_as_text!(Count, Rate, Share);
serde_as_text!(ByteSize, Span);

/// A number that is neither infinite nor NaN.
pub(crate) fn finite(text: &str) -> Result<f64> {
    let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or_else(|| usage!("'{text}' is not a number; write it like 0.5"))
}

fn scaled(text: &str, binary_suffixes: bool) -> Option<f64> {
    let text = text.trim().replace('_', "").to_lowercase();
    let digits = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let suffix = &text[digits.len()..];
    let power = |letter: &str| ["k", "m", "g", "t"].iter().position(|p| *p == letter).map(|p| p as i32 + 1);
    let factor = match suffix.strip_suffix("ib").or(suffix.strip_suffix('b')) {
        Some("") if binary_suffixes => 1.0,
        Some(letter) if binary_suffixes => 1024f64.powi(power(letter)?),
        _ if suffix.is_empty() => 1.0,
        _ => 1000f64.powi(power(suffix)?),
    };
    Some(finite(digits).ok()? * factor).filter(|number| (0.0..=1e18).contains(number))
}

impl FromStr for Count {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if let Ok(exact) = text.trim().parse() {
            return Ok(Self(exact));
        }
        scaled(text, false)
            .filter(|number| (number - number.round()).abs() <= number * 1e-12)
            .map(|number| Self(number.round() as u64))
            .ok_or_else(|| usage!("'{text}' is not a count; write a whole number like 250, 100k, 2M or 1e6"))
    }
}

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_in_units(f, self.0, [(1_000_000_000, "G"), (1_000_000, "M"), (1_000, "k")])
    }
}

fn write_in_units(f: &mut fmt::Formatter<'_>, number: u64, units: [(u64, &str); 3]) -> fmt::Result {
    match units.iter().find(|(size, _)| number > 0 && number.is_multiple_of(*size)) {
        Some((size, suffix)) => write!(f, "{}{suffix}", number / size),
        None => write!(f, "{number}"),
    }
}

impl FromStr for Rate {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        scaled(text.trim().trim_end_matches("/s"), false)
            .map(Self)
            .ok_or_else(|| usage!("'{text}' is not a rate; write requests per second like 500 or 20k"))
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for ByteSize {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        scaled(text, true)
            .map(|bytes| Self(bytes.round() as u64))
            .ok_or_else(|| usage!("'{text}' is not a size; write bytes like 64, 4KiB or 8mb"))
    }
}

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_in_units(f, self.0, [(1 << 30, "GiB"), (1 << 20, "MiB"), (1 << 10, "KiB")])
    }
}

impl Span {
    /// Ten years: sums of spans in nanoseconds stay far from overflowing.
    const LONGEST: Duration = Duration::from_secs(10 * 366 * 86_400);

    pub(crate) const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }

    pub(crate) fn ns(self) -> u64 {
        self.0.min(Self::LONGEST).as_nanos() as u64
    }
}

impl FromStr for Span {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let duration = humantime::parse_duration(text.trim())
            .map_err(|_| usage!("'{text}' is not a duration; write a number and a unit, like 500us, 10s or 2m"))?;
        require!(duration <= Self::LONGEST, "'{text}' is too long; the limit is ten years");
        Ok(Self(duration))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ns = self.0.as_nanos();
        let second = 1_000_000_000;
        let units = [(86_400 * second, "d"), (3600 * second, "h"), (60 * second, "m"), (second, "s")];
        let mut units = units.into_iter().chain([(1_000_000, "ms"), (1000, "us")]);
        match units.find(|(size, _)| ns.is_multiple_of(*size)) {
            _ if ns == 0 => f.write_str("0s"),
            Some((size, suffix)) => write!(f, "{}{suffix}", ns / size),
            None => write!(f, "{ns}ns"),
        }
    }
}

impl FromStr for Share {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let share = match text.trim().strip_suffix('%') {
            Some(percent) => finite(percent).map(|percent| percent / 100.0),
            None => finite(text),
        };
        share
            .ok()
            .filter(|share| (0.0..=1.0).contains(share))
            .map(Self)
            .ok_or_else(|| usage!("'{text}' is not a share; write 0 to 1, or a percentage like 95%"))
    }
}

impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_take_suffixes_and_exponents() {
        for (text, count) in [("7", 7), ("100k", 100_000), ("1.1M", 1_100_000), ("1e10", 10_000_000_000)] {
            assert_eq!(text.parse(), Ok(Count(count)));
        }
        for text in ["10x", "", "-1", "1.5", "k", "nan", "inf", "1e30", "4kb"] {
            assert!(text.parse::<Count>().is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_follow_redis() {
        for (text, bytes) in [("64", 64), ("64b", 64), ("4KiB", 4096), ("8mb", 8 << 20), ("8m", 8_000_000)] {
            assert_eq!(text.parse(), Ok(ByteSize(bytes)));
        }
    }

    #[test]
    fn durations_need_a_unit_and_print_as_typed() {
        for text in ["500us", "10s", "2m", "1500ms", "40d", "0s"] {
            assert_eq!(text.parse::<Span>().unwrap().to_string(), text);
        }
        assert!("10".parse::<Span>().is_err());
        assert!("999999999d".parse::<Span>().is_err());
    }
}
