//! Line charts, apart from how they are drawn.

use std::collections::BTreeSet;

use super::trouble::LONG_WAIT_US;
use crate::format;

/// Bytes are placed in this unit, so that ticks fall on round sizes.
const MIB: f64 = 1024.0 * 1024.0;

/// What an axis measures, which decides its scale and its labels.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Scale {
    Seconds,
    /// Seconds, on an axis long enough that the waits of a healthy run lie flat.
    Wait,
    Share,
    Count,
    /// A count, on an axis long enough that a few requests in flight lie flat.
    Backlog,
    LogCount,
    Bytes,
    LogBytes,
    LogMicros,
    /// Quantiles, with p90, p99, p99.9 and so on evenly spaced.
    Nines,
}

#[derive(Debug, Clone)]
pub(super) struct Series {
    pub name: String,
    /// An unknown figure breaks the line.
    pub points: Vec<(f64, Option<f64>)>,
    /// It sums up the others, and is drawn behind them.
    pub is_total: bool,
}

impl Series {
    pub(super) fn new(name: impl Into<String>, points: impl IntoIterator<Item = (f64, Option<f64>)>) -> Self {
        Self { name: name.into(), points: points.into_iter().collect(), is_total: false }
    }
}

/// A stretch of the x axis that stands out.
#[derive(Debug, Clone, Default)]
pub(super) struct Shade {
    pub from: f64,
    /// Without it, the shade goes on to the end of the axis.
    pub to: Option<f64>,
    /// A word of skewer's own, for inside the picture.
    pub label: String,
    /// For the legend.
    pub name: String,
}

#[derive(Debug, Clone)]
pub(super) struct Chart {
    pub title: String,
    pub x: Scale,
    pub y: Scale,
    pub series: Vec<Series>,
    pub shades: Vec<Shade>,
    /// What the reader must know of it.
    pub note: Option<String>,
}

impl Scale {
    pub(super) fn is_linear(self) -> bool {
        matches!(self, Self::Seconds | Self::Wait | Self::Share | Self::Count | Self::Backlog | Self::Bytes)
    }

    /// Where a value lies on the axis, in the units in which the axis is evenly spaced.
    fn place(self, value: f64) -> f64 {
        match self {
            Self::LogCount | Self::LogBytes | Self::LogMicros => value.max(0.01).log10(),
            Self::Nines => -(1.0 - value).max(1e-9).log10(),
            Self::Bytes => value / MIB,
            _ => value,
        }
    }

    /// The label for a place on the axis.
    pub(super) fn label(self, place: f64) -> String {
        match self {
            Self::Seconds | Self::Wait if place == 0.0 => "0s".into(),
            Self::Seconds | Self::Wait => format::seconds(place),
            Self::Share => format!("{}%", (place * 1e4).round() / 100.0),
            Self::Count | Self::Backlog => format::short(place),
            Self::LogCount => format::short(10f64.powf(place).round()),
            Self::Bytes => format::bytes((place * MIB) as u64),
            Self::LogBytes => format::bytes(10f64.powf(place).round() as u64),
            Self::LogMicros => format::micros(10f64.powf(place)),
            Self::Nines => format!("p{}", ((1.0 - 10f64.powf(-place)) * 1e7).round() / 1e5),
        }
    }

    /// Round ends around these places. A linear axis starts at zero, so that heights compare.
    fn bounds(self, places: impl Iterator<Item = f64>) -> [f64; 2] {
        let (low, high) = places.fold((f64::MAX, f64::MIN), |(low, high), place| (low.min(place), high.max(place)));
        match self {
            _ if low > high => [0.0, 1.0],
            Self::Share => [0.0, 1.0],
            Self::Seconds => [0.0, high.max(1e-6)],
            Self::Backlog => Self::Count.bounds([high.max(99.0)].into_iter()),
            Self::Wait => [0.0, (high * 1.05).max(LONG_WAIT_US / 1e6)],
            Self::Count | Self::Bytes => {
                let step = 2.0 * 10f64.powf(high.max(10.0).log10().floor() - 1.0);
                [0.0, ((high / step).floor() + 1.0) * step]
            }
            Self::LogCount | Self::LogBytes if low < high => [low, high],
            _ => [low.floor(), high.ceil().max(low.floor() + 1.0)],
        }
    }
}

/// An unbroken run of points, as places on the axes.
pub(super) type Polyline = Vec<(f64, f64)>;

impl Chart {
    /// Series without any figure are left out.
    pub(super) fn new(title: impl Into<String>, x: Scale, y: Scale, series: impl IntoIterator<Item = Series>) -> Self {
        let series = series.into_iter().filter(|series| series.points.iter().any(|(_, y)| y.is_some())).collect();
        Self { title: title.into(), x, y, series, shades: Vec::new(), note: None }
    }

    pub(super) fn shaded(self, shades: Vec<Shade>) -> Self {
        Self { shades, ..self }
    }

    /// Each shade with its ends, as shares of the x axis.
    pub(super) fn placed_shades(&self) -> impl Iterator<Item = (&Shade, [f64; 2])> {
        let [[low, high], _] = self.bounds();
        let share = move |x: f64| ((self.x.place(x) - low) / (high - low)).clamp(0.0, 1.0);
        self.shades.iter().map(move |shade| (shade, [share(shade.from), shade.to.map_or(1.0, share)]))
    }

    /// The names of the shades, each once.
    pub(super) fn shade_names(&self) -> BTreeSet<&str> {
        self.shades.iter().map(|shade| shade.name.as_str()).collect()
    }

    pub(super) fn polylines(&self, series: &Series) -> Vec<Polyline> {
        let placed = |run: &[(f64, Option<f64>)]| {
            run.iter().filter_map(|(x, y)| Some((self.x.place(*x), self.y.place((*y)?)))).collect()
        };
        series.points.split(|(_, y)| y.is_none()).filter(|run| !run.is_empty()).map(placed).collect()
    }

    /// The ends of the x and y axes.
    pub(super) fn bounds(&self) -> [[f64; 2]; 2] {
        let points = || self.series.iter().flat_map(|series| &series.points);
        [
            self.x.bounds(points().map(|(x, _)| self.x.place(*x))),
            self.y.bounds(points().filter_map(|(_, y)| Some(self.y.place((*y)?)))),
        ]
    }
}
