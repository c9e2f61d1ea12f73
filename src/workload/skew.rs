//! What a plan's distributions mean in plain terms: how many of the requests go to its hottest keys.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Plan;

const HOT_SHARE: f64 = 0.01;

/// How unevenly keys are asked for. It follows from the distribution, and is not counted.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Skew {
    /// 1% of the keys, rounded up.
    pub hot_keys: u64,
    /// The share of the requests that are for those that are asked for most.
    pub share: f64,
}

impl Plan {
    /// `None` unless one fixed distribution over a fixed set of keys describes the requests.
    pub(crate) fn skew(&self) -> Option<Skew> {
        let is_fixed = self.gap_model.is_none()
            && self.working_set.is_none()
            && !self.adds_keys()
            && self.workload.dist_of.is_empty()
            && self.spaces.iter().all(|space| space.crawled.is_none())
            // A shard has weights of its own for the spaces.
            && (self.shard.is_none() || self.spaces.len() == 1);
        if !is_fixed {
            return None;
        }
        let mut groups: Vec<(u64, f64)> = Vec::new();
        for (index, weight) in self.space_weights.shares() {
            let of_space = self.spaces[usize::from(index)].popularity.groups();
            groups.extend(of_space.into_iter().map(|(keys, probability)| (keys, weight * probability)));
        }
        groups.sort_by(|a, b| b.1.total_cmp(&a.1));
        let hot_keys = (groups.iter().map(|(keys, _)| *keys as f64).sum::<f64>() * HOT_SHARE).ceil() as u64;
        let mut left = hot_keys;
        let mut share = 0.0;
        for (keys, probability) in groups {
            share += keys.min(left) as f64 * probability;
            left -= keys.min(left);
        }
        Some(Skew { hot_keys, share: share.min(1.0) })
    }
}

#[cfg(test)]
mod tests {
    use crate::workload::{Plan, Workload};

    #[test]
    fn the_hottest_keys_get_what_their_distribution_gives_them() {
        let harmonic = |keys: u32| (1..=keys).map(|rank| f64::from(rank).powf(-0.99)).sum::<f64>();
        let cases = [
            ("dist='uniform'", Some(0.01)),
            ("dist='sequential'", Some(0.01)),
            ("dist='zipf:0.99'", Some(harmonic(1000) / harmonic(100_000))),
            ("dist='hotspot:10%,90%'", Some(0.09)),
            // Within one standard deviation of the middle.
            ("dist='gaussian:50%,0.005'", Some(0.6827)),
            ("dist='uniform'\n[[space]]\nname='a'\nkeys=9900\n[[space]]\nname='b'\nkeys=100\nweight=3", Some(0.75)),
            ("mix='get,insert'", None),
        ];
        for (settings, expected) in cases {
            let share = Plan::new(&Workload::from_toml(settings).unwrap()).unwrap().skew().map(|skew| skew.share);
            assert_eq!(share.is_some(), expected.is_some());
            assert!((share.unwrap_or(0.0) - expected.unwrap_or(0.0)).abs() < 0.002, "{settings}: {share:?}");
        }
    }
}
