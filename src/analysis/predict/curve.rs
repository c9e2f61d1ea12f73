//! One policy's miss ratios, as either method finds them.

use super::document::CurvePoint;
use super::method::Method;
use crate::analysis::cache::Policy;
use crate::analysis::size::{Capacity, Footprint, Unit};

#[derive(Default)]
pub(super) struct PolicyCurve {
    pub points: Vec<CurvePoint>,
    /// What the smallest cache that reaches the hit ratio asked for holds, if that is known.
    pub goal: Option<Footprint>,
}

impl CurvePoint {
    pub(super) fn new(
        policy: Policy,
        method: Method,
        capacity: Capacity,
        held: Footprint,
        miss_ratio: f64,
        shift: u32,
    ) -> Self {
        let sized_in_bytes = capacity.unit == Unit::Bytes;
        let (items, bytes) = if sized_in_bytes {
            (held.items.round() as u64, capacity.amount)
        } else {
            (capacity.amount, held.bytes.round() as u64)
        };
        Self {
            policy: policy.to_string(),
            method,
            sized_in_bytes,
            items,
            bytes,
            miss_ratio,
            sampled: 0.5f64.powi(shift as i32),
        }
    }
}
