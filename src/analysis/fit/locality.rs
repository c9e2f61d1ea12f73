//! Finds the order of keys that gives a workload the same LRU miss ratios as a trace.

use super::curve::{Curve, distance};
use crate::error::Result;
use crate::units::Count;
use crate::workload::{Dist, Workload};

/// The fit is judged on other seeds.
const TUNING_SEED: u64 = 0;

/// Tries sequential order, and walks on an ever finer grid of scales. The best is kept only if it clearly helps.
pub(super) fn fit_locality(workload: &mut Workload, curve: &Curve, distinct_keys: u64) -> Result<()> {
    let distance_of =
        |candidate: &Workload| curve.beside(candidate, TUNING_SEED, 1.0).map(|curves| distance(&curves).unwrap_or(0.0));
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
