//! LRU's miss ratios from the model's formulas, without simulation.

use super::curve::PolicyCurve;
use super::document::{CurvePoint, WarmupPoint};
use super::method::Method;
use crate::analysis::cache::Policy;
use crate::analysis::size::{Capacity, Footprint};
use crate::analysis::stream_model::StreamModel;

/// Finds the curve, and how an empty cache of each size warms up.
pub(super) fn run(model: &StreamModel, sizes: &[Capacity], goal_miss_ratio: f64) -> (PolicyCurve, Vec<WarmupPoint>) {
    let filling_times: Vec<f64> = sizes.iter().map(|size| model.filling_time(*size)).collect();
    let point = |(size, filling_time): (&Capacity, &f64)| {
        let held = model.at(*filling_time);
        CurvePoint::new(Policy::Lru, Method::Model, *size, held.footprint(), model.miss_ratio(*filling_time), 0)
    };
    let goal_time = model.first(|time, _| model.miss_ratio(time) <= goal_miss_ratio);
    let goal = Some(model.at(goal_time)).filter(|_| model.miss_ratio(goal_time) <= goal_miss_ratio);

    let last = model.first(|_, progress| progress.new_key < 1e-3).min(1e18);
    let times = (0..19).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u64.pow(power)));
    let moment = |requests: u64| {
        let progress = model.at(requests as f64);
        WarmupPoint {
            requests,
            new_key_probability: progress.new_key,
            distinct_keys: progress.keys,
            distinct_bytes: progress.bytes,
            miss_ratios: filling_times.iter().map(|full| model.at((full + 1.0).min(requests as f64)).new_key).collect(),
        }
    };
    let found = PolicyCurve {
        points: sizes.iter().zip(&filling_times).map(point).collect(),
        goal: goal.map(|held| Footprint { items: held.keys.ceil(), bytes: held.bytes }),
    };
    (found, times.take_while(|requests| *requests as f64 <= (last * 2.5).min(model.horizon())).map(moment).collect())
}
