//! Weighted lists such as `get=9,set=1`: reading, printing and drawing from them.

use std::fmt;

use crate::error::{Result, require};
use crate::units::finite;

/// Reads `item=weight,…`. An item without a weight has weight 1.
pub(crate) fn parse<T>(text: &str, item: impl Fn(&str) -> Result<T>) -> Result<Vec<(T, f64)>> {
    let mut entries = Vec::new();
    for entry in text.split(',') {
        let (name, weight) = entry.split_once('=').unwrap_or((entry, "1"));
        let weight = finite(weight)?;
        require!((0.0..=1e18).contains(&weight), "the weight in '{entry}' must be from 0 to 1e18");
        entries.push((item(name.trim())?, weight));
    }
    require!(entries.iter().any(|(_, weight)| *weight > 0.0), "'{text}' needs a weight above 0");
    Ok(entries)
}

pub(crate) fn write<T: fmt::Display>(f: &mut fmt::Formatter<'_>, entries: &[(T, f64)]) -> fmt::Result {
    let entries: Vec<_> = entries.iter().map(|(item, weight)| format!("{item}={weight}")).collect();
    f.write_str(&entries.join(","))
}

/// Draws items in proportion to their weights.
#[derive(Debug, Clone)]
pub(crate) struct Weighted<T> {
    items: Vec<T>,
    /// Where each item but the last ends, on the scale of 64 random bits.
    ends: Vec<u64>,
}

impl<T: Copy> Weighted<T> {
    /// At least one weight must be above 0.
    pub(crate) fn new(entries: impl IntoIterator<Item = (T, f64)>) -> Self {
        let (items, weights): (Vec<T>, Vec<f64>) = entries.into_iter().filter(|entry| entry.1 > 0.0).unzip();
        let total: f64 = weights.iter().sum();
        let mut sum = 0.0;
        let end = |weight: &f64| {
            sum += weight;
            (sum / total * u64::MAX as f64) as u64
        };
        Self { items, ends: weights[..weights.len() - 1].iter().map(end).collect() }
    }

    #[inline]
    pub(crate) fn pick(&self, bits: u64) -> T {
        if self.ends.is_empty() {
            return self.items[0];
        }
        self.items[self.ends.partition_point(|end| *end <= bits)]
    }

    /// Each item with its probability.
    pub(crate) fn shares(&self) -> impl Iterator<Item = (T, f64)> {
        let end = |index: usize| self.ends.get(index).map_or(1.0, |end| *end as f64 / u64::MAX as f64);
        let start = move |index: usize| index.checked_sub(1).map_or(0.0, end);
        self.items.iter().enumerate().map(move |(index, item)| (*item, end(index) - start(index)))
    }
}
