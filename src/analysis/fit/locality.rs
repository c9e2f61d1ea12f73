//! Finds the order of keys that gives a workload the same LRU miss ratios as a trace.

use std::sync::Arc;

use crate::analysis::access_stream::AccessStream;
use crate::analysis::lru_stack::{self, LruStack};
use crate::analysis::size::Unit;
use crate::error::Result;
use crate::units::Count;
use crate::workload::{Dist, Limit, Plan, Workload};

/// Miss ratios by size, after so many records.
#[derive(Default, Clone)]
pub(super) struct Curve {
    records: u64,
    points: Vec<(u64, f64)>,
}

impl Curve {
    pub(super) fn of(stack: &LruStack, records: u64) -> Self {
        let smallest = if stack.shift == 0 { 1 } else { 200 << stack.shift };
        let sizes = std::iter::successors(Some(smallest), |size| Some(size + size / 3 + 1))
            .take_while(|size| *size < stack.working_set());
        let points = sizes.chain([stack.working_set().max(1)]).filter(|_| stack.reads > 0);
        Self { records, points: points.map(|size| (size, stack.miss_ratio(size))).collect() }
    }

    /// Each size with this curve's miss ratio and the workload's.
    pub(super) fn beside(&self, workload: &Workload) -> Result<Vec<(u64, f64, f64)>> {
        let plan = Arc::new(Plan::new(&Workload { seed: Some(0), ..workload.clone() })?);
        let mut stream = AccessStream::new(&plan, 1.0);
        let mut stack = LruStack::new(Unit::Items, lru_stack::MOST_KEYS);
        stream.begin_measuring();
        stream.play(Limit::Requests(self.records), &mut |accesses| stack.play(accesses));
        Ok(self.points.iter().map(|(size, own)| (*size, *own, stack.miss_ratio(*size))).collect())
    }
}

/// The largest gap between the miss ratios that [`Curve::beside`] gives.
pub(super) fn distance(curves: &[(u64, f64, f64)]) -> Option<f64> {
    curves.iter().map(|(_, trace, fitted)| (trace - fitted).abs()).reduce(f64::max)
}

/// Tries sequential order, and walks on an ever finer grid of scales. The best is kept only if it clearly helps.
pub(super) fn fit_locality(workload: &mut Workload, curve: &Curve, distinct_keys: u64) -> Result<()> {
    let distance_of = |candidate: &Workload| curve.beside(candidate).map(|curves| distance(&curves).unwrap_or(0.0));
    let without_locality: f64 = distance_of(workload)?;
    if without_locality < 0.004 {
        return Ok(());
    }
    let in_order = Workload { dist: Dist::Sequential, keys: Count(distinct_keys), ..workload.clone() };
    let mut best = (distance_of(&in_order)?, in_order);
    let mut best_walk = (f64::MAX, 0.01);
    for (factor, reach) in [(4f64, 4), (1.6, 2), (1.15, 2), (1.04, 2)] {
        let centre = best_walk.1;
        for scale in (-reach..=reach).map(|step| centre * factor.powi(step)).filter(|scale| *scale <= 1.0) {
            let candidate = Workload { walk: format!("{scale:.2e}").parse().ok(), ..workload.clone() };
            let distance = distance_of(&candidate)?;
            best_walk = if distance < best_walk.0 { (distance, scale) } else { best_walk };
            best = if distance < best.0 { (distance, candidate) } else { best };
        }
    }
    if best.0 < 0.6 * without_locality {
        *workload = best.1;
    }
    Ok(())
}
