//! How many keys have each size or TTL, and a short list that stands for that.

use std::collections::BTreeMap;
use std::str::FromStr;

/// More amounts than this are grouped.
const MOST_LIST_ENTRIES: usize = 24;
/// Two distributions are alike if their means, and their shares below any amount, differ by no more than these.
const MOST_MEAN_RATIO: f64 = 1.02;
const MOST_SHARE_GAP: f64 = 0.04;

#[derive(Clone, Default)]
pub(super) struct Amounts(pub BTreeMap<u32, f64>);

impl Amounts {
    pub(super) fn add(&mut self, amount: u32, weight: f64) {
        *self.0.entry(amount).or_default() += weight;
    }

    pub(super) fn total(&self) -> f64 {
        self.0.values().sum()
    }

    pub(super) fn mean(&self) -> Option<f64> {
        (!self.0.is_empty())
            .then(|| self.0.iter().map(|(amount, weight)| f64::from(*amount) * weight).sum::<f64>() / self.total())
    }

    pub(super) fn is_like(&self, other: &Self) -> bool {
        let (Some(own_mean), Some(other_mean)) = (self.mean(), other.mean()) else { return true };
        let mut differences = BTreeMap::<u32, f64>::new();
        for (amounts, sign) in [(self, 1.0), (other, -1.0)] {
            let total = amounts.total();
            amounts
                .0
                .iter()
                .for_each(|(amount, weight)| *differences.entry(*amount).or_default() += sign * weight / total);
        }
        let mut gap: f64 = 0.0;
        let stay_close = differences.values().all(|difference| {
            gap += difference;
            gap.abs() <= MOST_SHARE_GAP
        });
        stay_close && own_mean.max(other_mean) <= MOST_MEAN_RATIO * own_mean.min(other_mean)
    }

    /// A weighted list with the same mean, in the syntax of sizes and TTLs. Each group of a long one begins
    /// `group_ratio` above the last.
    pub(super) fn as_list<T: FromStr>(&self, group_ratio: f64) -> Option<T> {
        let group = |amount: u32| match amount {
            _ if self.0.len() <= MOST_LIST_ENTRIES && group_ratio < 2.0 => amount,
            0 => 0,
            _ => (f64::from(amount).ln() / group_ratio.ln() + 1.0) as u32,
        };
        let entries: Vec<(u32, f64)> = self.0.iter().map(|(amount, weight)| (*amount, *weight)).collect();
        let groups = entries.chunk_by(|a, b| group(a.0) == group(b.0)).map(|members| {
            let weight: f64 = members.iter().map(|(_, weight)| weight).sum();
            ((members.iter().map(|(amount, weight)| f64::from(*amount) * weight).sum::<f64>() / weight).round(), weight)
        });
        let list: Vec<String> = groups
            .map(|(amount, weight)| if entries.len() == 1 { amount.to_string() } else { format!("{amount}={weight}") })
            .collect();
        list.join(",").parse().ok()
    }
}
