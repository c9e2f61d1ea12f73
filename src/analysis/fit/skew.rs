//! Finds the distribution whose distinct keys grow as a trace's do.
//!
//! Early growth is set by the hottest keys, and late growth by how many keys there are, seen or not. Unlike the
//! slope of counts against ranks, this is not bent by a tail that has been seen only once.

use super::minimise::minimise;
use crate::analysis::stream_model::StreamModel;
use crate::workload::{Dist, Popularity};

const CHECKPOINTS: i32 = 24;
const MOST_KEYS: f64 = 1e11;

#[derive(Debug, Clone, Copy)]
pub(super) struct FittedDist {
    pub dist: Dist,
    pub keys: u64,
    error: f64,
}

/// The best Zipf distribution, and the best of any family.
pub(super) fn fit(observed: &StreamModel) -> (FittedDist, FittedDist) {
    let length = observed.horizon();
    let distinct = observed.at(observed.horizon()).keys;
    let times = (1..=CHECKPOINTS).map(|step| length.powf(f64::from(step) / f64::from(CHECKPOINTS)));
    let targets: Vec<(f64, f64)> = times.map(|time| (time, observed.at(time).keys)).collect();
    let judge = |dist: Dist, log_surplus: f64| {
        let keys = (distinct * log_surplus.abs().exp()).round().clamp(1.0, MOST_KEYS) as u64;
        let model = StreamModel::of_popularity(&Popularity::new(dist, keys));
        // Larger counts have less relative noise, so they weigh more.
        let error = targets.iter().map(|(time, keys)| (model.at(*time).keys / keys).ln().powi(2) * keys.sqrt()).sum();
        FittedDist { dist, keys, error }
    };
    let best_of = |starts: &[&[f64]], family: fn(&[f64]) -> Dist| {
        let rounded = |point: Vec<f64>| {
            judge(family(&point.iter().map(|x| (x * 1e4).round() / 1e4).collect::<Vec<_>>()), point[0])
        };
        let fits = starts.iter().map(|start| rounded(minimise(start, |point| judge(family(point), point[0]).error)));
        fits.min_by(|a, b| a.error.total_cmp(&b.error)).expect("there is a start")
    };

    let zipf = best_of(&[&[0.3, 0.5], &[2.0, 1.2]], |point| Dist::Zipf(point[1].abs()));
    let uniform = best_of(&[&[0.3]], |_| Dist::Uniform);
    let pareto = best_of(&[&[2.0, 0.5]], |point| Dist::Pareto(point[1].abs().max(1e-3)));
    let hotspot = best_of(&[&[0.3, 1.5, 0.8], &[0.3, 4.5, 0.8]], |point| {
        let keys = (((-point[1].abs()).exp() * 1e6).round() / 1e6).clamp(1e-6, 0.99);
        Dist::Hotspot { keys, requests: point[2].clamp(keys, 1.0) }
    });
    // Uniform has a parameter less than Zipf and wins a near tie. The others must be clearly better.
    let is_flat = matches!(zipf.dist, Dist::Zipf(exponent) if exponent < 0.02) || uniform.error <= 2.0 * zipf.error;
    let simple = if is_flat { uniform } else { zipf };
    let rival = std::cmp::min_by(pareto, hotspot, |a, b| a.error.total_cmp(&b.error));
    (zipf, if rival.error * 5.0 + 1e-3 < simple.error { rival } else { simple })
}
