//! Finds a local minimum of a function without its derivatives.

/// Nelder and Mead's simplex search.
pub(super) fn minimise(start: &[f64], cost: impl Fn(&[f64]) -> f64) -> Vec<f64> {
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
            *worst_cost = better.0;
            *worst = better.1;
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
