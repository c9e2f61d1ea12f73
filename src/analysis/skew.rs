//! Finds the distribution whose distinct keys grow as a trace's do.
//!
//! Early growth is set by the hottest keys, and late growth by how many keys there are, seen or not. Unlike the
//! slope of counts against ranks, this is not bent by a tail that has been seen only once.

use super::model::StreamModel;
use crate::workload::{Dist, Popularity};

const CHECKPOINTS: i32 = 24;
const MOST_KEYS: f64 = 1e11;

#[derive(Debug, Clone, Copy)]
pub(super) struct Skew {
    pub dist: Dist,
    pub keys: u64,
    error: f64,
}

/// Nelder and Mead's simplex search.
fn minimise(start: &[f64], cost: impl Fn(&[f64]) -> f64) -> Vec<f64> {
    let scored = |point: Vec<f64>| (cost(&point), point);
    let corner =
        |axis: usize| start.iter().enumerate().map(|(index, x)| x + if index == axis { 0.3 } else { 0.0 }).collect();
    let mut simplex: Vec<(f64, Vec<f64>)> = (0..=start.len()).map(corner).map(scored).collect();
    for _ in 0..50 * start.len() {
        simplex.sort_by(|a, b| a.0.total_cmp(&b.0));
        let ((worst_cost, worst), rest) = simplex.split_last_mut().expect("a simplex has corners");
        let centre = |axis: usize| rest.iter().map(|(_, point)| point[axis]).sum::<f64>() / rest.len() as f64;
        let along = |step: f64| {
            scored(worst.iter().enumerate().map(|(axis, x)| centre(axis) + step * (centre(axis) - x)).collect())
        };
        let reflected = along(1.0);
        let better = match reflected.0 {
            cost if cost < rest[0].0 => std::cmp::min_by(reflected, along(2.0), |a, b| a.0.total_cmp(&b.0)),
            cost if cost < rest[rest.len() - 1].0 => reflected,
            _ => along(-0.5),
        };
        if better.0 < *worst_cost {
            (*worst_cost, *worst) = better;
        } else {
            let best = simplex[0].1.clone();
            simplex = simplex
                .iter()
                .map(|(_, point)| scored(point.iter().zip(&best).map(|(x, best)| x.midpoint(*best)).collect()))
                .collect();
        }
    }
    simplex.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, point)| point).unwrap_or_default()
}

/// The best Zipf distribution, and the best of any family.
pub(super) fn fit(observed: &StreamModel) -> (Skew, Skew) {
    let length = observed.horizon();
    let distinct = observed.at(observed.horizon()).keys;
    let times = (1..=CHECKPOINTS).map(|step| length.powf(f64::from(step) / f64::from(CHECKPOINTS)));
    let targets: Vec<(f64, f64)> = times.map(|time| (time, observed.at(time).keys)).collect();
    let judge = |dist: Dist, log_surplus: f64| {
        let keys = (distinct * log_surplus.abs().exp()).round().clamp(1.0, MOST_KEYS) as u64;
        let model = StreamModel::of_popularity(&Popularity::new(dist, keys));
        // Larger counts are surer.
        let error = targets.iter().map(|(time, keys)| (model.at(*time).keys / keys).ln().powi(2) * keys.sqrt()).sum();
        Skew { dist, keys, error }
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
