//! Sets a workload's LRU miss ratios beside a trace's.

use std::sync::Arc;

use crate::analysis::access_stream::AccessStream;
use crate::analysis::lru_stack::{self, LruStack};
use crate::analysis::size::Unit;
use crate::error::Result;
use crate::workload::{Limit, Plan, Workload};

/// A sample, or a workload that is scaled down, says little about caches that hold fewer of its keys.
const FEWEST_SAMPLED_KEYS: f64 = 200.0;

/// A size in items, the trace's miss ratio, and the workload's.
pub(super) type PointPair = (u64, f64, f64);

/// Miss ratios by size, after so many requests.
#[derive(Default, Clone)]
pub(super) struct Curve {
    requests: u64,
    points: Vec<(u64, f64)>,
}

impl Curve {
    pub(super) fn of(stack: &LruStack, requests: u64) -> Self {
        let smallest = if stack.shift == 0 { 1 } else { (FEWEST_SAMPLED_KEYS as u64) << stack.shift };
        let sizes = std::iter::successors(Some(smallest), |size| Some(size + size / 3 + 1))
            .take_while(|size| *size < stack.working_set());
        let points = sizes.chain([stack.working_set().max(1)]).filter(|_| stack.reads > 0);
        Self { requests, points: points.map(|size| (size, stack.miss_ratio(size))).collect() }
    }

    /// With a `scale` below 1, the workload and the caches are that much smaller.
    pub(super) fn beside(&self, workload: &Workload, seed: u64, scale: f64) -> Result<Vec<PointPair>> {
        let plan =
            Arc::new(Plan::new(&Workload { seed: Some(seed), scale: Some(scale), rate: None, ..workload.clone() })?);
        let mut stream = AccessStream::new(&plan, 1.0);
        let mut stack = LruStack::new(Unit::Items, lru_stack::MOST_KEYS);
        stream.begin_measuring();
        stream.play(Limit::Requests((self.requests as f64 * scale) as u64), &mut |accesses| stack.play(accesses));
        let points = self.points.iter().filter(|(size, _)| scale == 1.0 || *size as f64 * scale >= FEWEST_SAMPLED_KEYS);
        Ok(points.map(|(size, own)| (*size, *own, stack.miss_ratio((*size as f64 * scale).round() as u64))).collect())
    }
}

fn gaps(curves: &[PointPair]) -> impl Iterator<Item = f64> {
    curves.iter().map(|(_, trace, fitted)| (trace - fitted).abs())
}

/// The largest gap between the two miss ratios.
pub(super) fn distance(curves: &[PointPair]) -> Option<f64> {
    gaps(curves).reduce(f64::max)
}

pub(super) fn mean_distance(curves: &[PointPair]) -> Option<f64> {
    (!curves.is_empty()).then(|| gaps(curves).sum::<f64>() / curves.len() as f64)
}
