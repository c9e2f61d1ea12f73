//! The transform behind the generalised Pareto distribution (GPD).

/// Turns an exponential variate into a generalised Pareto one of scale 1: (e^(shape·x) − 1) / shape.
#[inline]
pub(super) fn from_exponential(x: f64, shape: f64) -> f64 {
    if shape == 0.0 { x } else { (shape * x).exp_m1() / shape }
}
