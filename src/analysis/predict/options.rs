//! What to predict: the policies and the sizes.

use super::method::Method;
use crate::analysis::cache::Policy;
use crate::analysis::size::{Capacity, Footprint, Unit};
use crate::error::{Result, require};
use crate::units::{ByteSize, Count, Share};

/// The default sizes, as shares of the working set.
pub(super) const SHARES: [f64; 16] =
    [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0];
pub(super) const MIB: u64 = 1 << 20;

/// What to predict. The default is LRU over a range of sizes, and the size for a hit ratio of 95%.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct PredictOptions {
    /// Cache sizes in items.
    pub cache_items: Vec<Count>,
    /// Cache sizes in bytes.
    pub cache_bytes: Vec<ByteSize>,
    /// Eviction policies.
    pub policies: Vec<Policy>,
    /// If absent, the model where it holds and simulation elsewhere.
    pub method: Option<Method>,
    /// The hit ratio for which to find a size.
    pub hit_ratio: Option<Share>,
    /// Sizes of write buffers, in requests.
    pub buffers: Vec<Count>,
}

impl PredictOptions {
    /// What holds without a [`hit_ratio`](Self::hit_ratio).
    pub const DEFAULT_HIT_RATIO: Share = Share(0.95);
    /// The requests per second of a workload that has no rate.
    pub const ASSUMED_RATE: f64 = 100_000.0;

    /// Each policy once, in the order given.
    pub(super) fn policies(&self) -> Vec<Policy> {
        let mut policies = Vec::new();
        self.policies.iter().for_each(|policy| policies.extend((!policies.contains(policy)).then_some(*policy)));
        if policies.is_empty() { vec![Policy::Lru] } else { policies }
    }

    pub(super) fn stated_sizes(&self) -> Vec<Capacity> {
        let items = self.cache_items.iter().map(|items| Capacity { unit: Unit::Items, amount: items.0 });
        items.chain(self.cache_bytes.iter().map(|bytes| Capacity { unit: Unit::Bytes, amount: bytes.0 })).collect()
    }

    pub(super) fn goal(&self) -> f64 {
        self.hit_ratio.unwrap_or(Self::DEFAULT_HIT_RATIO).0
    }

    pub(super) fn wants_whole_curve(&self) -> bool {
        self.hit_ratio.is_some() || self.stated_sizes().is_empty()
    }

    pub(crate) fn check_for_server(&self) -> Result<()> {
        require!(
            self.cache_items.is_empty(),
            "a real server is sized by its memory setting; use --cache-bytes in place of --cache-items"
        );
        require!(self.method != Some(Method::Model), "a real server is simulated; drop --method model");
        Ok(())
    }

    pub(super) fn has_real_server(&self) -> bool {
        self.policies.iter().any(|policy| policy.is_real_server())
    }

    pub(super) fn check(&self) -> Result<()> {
        require!(self.stated_sizes().iter().all(|size| size.amount > 0), "a cache size must be above 0");
        require!(self.buffers.iter().all(|buffer| buffer.0 > 0), "--buffer must be above 0");
        require!(
            self.method != Some(Method::Model) || self.policies() == [Policy::Lru],
            "the model covers only LRU; drop --method model to simulate other policies"
        );
        if self.has_real_server() { self.check_for_server() } else { Ok(()) }
    }
}

/// Round sizes from a thousandth of the working set to all of it.
pub(super) fn default_sizes(working_set: Footprint, has_real_server: bool) -> Vec<Capacity> {
    let Footprint { items, bytes } = working_set;
    let two_digits = |amount: f64| {
        let step = 10f64.powf(amount.log10().floor() - 1.0).max(1.0);
        ((amount / step).round() * step) as u64
    };
    let size = |share: &f64| match has_real_server {
        // Room for the servers' overheads: rounding to size classes, headers, and what an empty one uses.
        true => Capacity {
            unit: Unit::Bytes,
            amount: two_digits(share * (1.25 * bytes + 120.0 * items) / MIB as f64 + 4.0) * MIB,
        },
        false => Capacity {
            unit: Unit::Items,
            amount: if *share == 1.0 { items.round() as u64 } else { two_digits(share * items) }.max(1),
        },
    };
    let mut sizes: Vec<Capacity> = SHARES.iter().map(size).collect();
    sizes.sort();
    sizes.dedup();
    sizes
}
