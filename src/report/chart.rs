//! Line charts, apart from how they are drawn.

use std::collections::{BTreeMap, BTreeSet};

use super::scale::Scale;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Role {
    Measured,
    /// It sums up the others, and is drawn behind them.
    Total,
    /// It predicts the series of this name, and is drawn dashed in that one's colour.
    PredictionOf(String),
}

#[derive(Debug, Clone)]
pub(super) struct Series {
    pub name: String,
    /// An unknown figure breaks the line.
    pub points: Vec<(f64, Option<f64>)>,
    pub role: Role,
}

impl Series {
    pub(super) fn new(name: impl Into<String>, points: impl IntoIterator<Item = (f64, Option<f64>)>) -> Self {
        Self { name: name.into(), points: points.into_iter().collect(), role: Role::Measured }
    }

    pub(super) fn predicting(self, measured: &str) -> Self {
        Self { role: Role::PredictionOf(measured.into()), ..self }
    }

    /// The name whose colour it has. A total has none.
    fn color_name(&self) -> Option<&str> {
        match &self.role {
            Role::Measured => Some(&self.name),
            Role::Total => None,
            Role::PredictionOf(measured) => Some(measured),
        }
    }
}

/// Gives each name one colour in all the charts of a page. Names that meet in a chart get different ones.
pub(super) struct Palette(BTreeMap<String, usize>);

impl Palette {
    pub(super) fn of<'a>(charts: impl Iterator<Item = &'a Chart>) -> Self {
        let names: Vec<Vec<&str>> =
            charts.map(|chart| chart.series.iter().filter_map(Series::color_name).collect()).collect();
        let mut colors = BTreeMap::<String, usize>::new();
        for name in names.iter().flatten() {
            let neighbours = names.iter().filter(|chart| chart.contains(name)).flatten();
            let taken: BTreeSet<usize> = neighbours.filter_map(|other| colors.get(*other).copied()).collect();
            colors.entry((*name).into()).or_insert((0..).find(|color| !taken.contains(color)).unwrap_or_default());
        }
        Self(colors)
    }

    /// Colours are numbered from 0.
    pub(super) fn color_of(&self, series: &Series) -> Option<usize> {
        self.0.get(series.color_name()?).copied()
    }
}

/// A level of the y axis that is to be met.
#[derive(Debug, Clone)]
pub(super) struct GoalLine {
    pub value: f64,
    pub name: String,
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
    pub goals: Vec<GoalLine>,
    /// What the reader must know of it.
    pub note: Option<String>,
}

/// The ends of the x and y axes.
pub(super) type Bounds = [[f64; 2]; 2];

/// An unbroken run of points, as places on the axes.
pub(super) type Polyline = Vec<(f64, f64)>;

impl Chart {
    /// Series without any figure are left out.
    pub(super) fn new(title: impl Into<String>, x: Scale, y: Scale, series: impl IntoIterator<Item = Series>) -> Self {
        let series = series.into_iter().filter(|series| series.points.iter().any(|(_, y)| y.is_some())).collect();
        Self { title: title.into(), x, y, series, shades: Vec::new(), goals: Vec::new(), note: None }
    }

    pub(super) fn shaded(self, shades: Vec<Shade>) -> Self {
        Self { shades, ..self }
    }

    pub(super) fn with_goals(self, goals: Vec<GoalLine>) -> Self {
        Self { goals, ..self }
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

    pub(super) fn bounds(&self) -> Bounds {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let values = points().filter_map(|(_, y)| *y).chain(self.goals.iter().map(|goal| goal.value));
        [self.x.bounds(points().map(|(x, _)| self.x.place(*x))), self.y.bounds(values.map(|y| self.y.place(y)))]
    }
}
