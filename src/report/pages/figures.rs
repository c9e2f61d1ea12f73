//! How to show the figures by which runs are compared. Saved documents name each by its path in a result.

use crate::format::{micros, percent, rate};
use crate::result::{Figure, FigureKind};

pub(super) fn kind(path: &str) -> FigureKind {
    Figure::named(path).map_or(FigureKind::Throughput, |figure| figure.kind)
}

/// It is made from the path, so that a figure from a later version has a name too.
pub(super) fn name(path: &str) -> String {
    path.trim_start_matches("latency_us.").replace("p999", "p99.9").replace('_', " ")
}

/// A value in the figure's unit.
pub(super) fn shown(path: &str, value: f64) -> String {
    match kind(path) {
        FigureKind::Throughput => rate(value),
        FigureKind::Latency => micros(value),
        FigureKind::HitRatio | FigureKind::Failures => percent(value),
    }
}
