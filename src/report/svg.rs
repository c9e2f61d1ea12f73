//! Draws a chart as SVG. The names of its series belong in the legend.

use super::chart::{Bounds, Chart, Palette, Role, Series};
use super::markup::escaped;

/// The first seven follow Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLORS: [&str; 12] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#3c3c3c", "#7b3294", "#8c510a", "#9acd32",
    "#e7298a", "#000075",
];
const TOTAL_COLOR: &str = "#b9b9b9";
const SIZE: [f64; 2] = [540.0, 280.0];
/// The edges of the plot.
const LEFT: f64 = 68.0;
const RIGHT: f64 = 504.0;
const TOP: f64 = 22.0;
const BOTTOM: f64 = 250.0;
const MOST_TICKS: usize = 7;
/// The share of the x axis that even the briefest shade takes, and that a shade's label takes.
const NARROWEST_SHADE: f64 = 0.005;
const LABEL_WIDTH: f64 = 0.13;
const LABEL_HEIGHT: f64 = 14.0;
/// A line of this many points or fewer also marks each.
const MOST_MARKED_POINTS: usize = 40;

pub(super) fn color(series: &Series, palette: &Palette) -> &'static str {
    palette.color_of(series).map_or(TOTAL_COLOR, |index| COLORS[index % COLORS.len()])
}

fn x_at(share: f64) -> f64 {
    LEFT + share * (RIGHT - LEFT)
}

fn y_at(share: f64) -> f64 {
    BOTTOM - share * (BOTTOM - TOP)
}

fn share_of(place: f64, [low, high]: [f64; 2]) -> f64 {
    (place - low) / (high - low)
}

fn level(class: &str, y: f64) -> String {
    format!("<path class=\"{class}\" d=\"M{LEFT} {y:.1}H{RIGHT}\"/>")
}

fn text(class: &str, [x, y]: [f64; 2], words: &str) -> String {
    format!("<text class=\"{class}\" x=\"{x:.1}\" y=\"{y:.1}\">{words}</text>")
}

fn axes(chart: &Chart, [x_bounds, y_bounds]: Bounds) -> String {
    let mut svg = String::new();
    for tick in chart.x.ticks(x_bounds, MOST_TICKS) {
        let x = x_at(tick.share);
        svg += &format!("<path class=\"grid\" d=\"M{x:.1} {TOP}V{BOTTOM}\"/>");
        svg += &text("x", [x, BOTTOM + 20.0], &tick.label);
    }
    for tick in chart.y.ticks(y_bounds, MOST_TICKS) {
        svg += &level("grid", y_at(tick.share));
        svg += &text("y", [LEFT - 8.0, y_at(tick.share) + 4.0], &tick.label);
    }
    svg + &format!("<path class=\"axis\" d=\"M{LEFT} {TOP}V{BOTTOM}H{RIGHT}\"/>")
}

fn shades(chart: &Chart) -> String {
    let mut svg = String::new();
    let mut labelled: Vec<f64> = Vec::new();
    for (shade, [from, to]) in chart.placed_shades() {
        let from = from.min(1.0 - NARROWEST_SHADE);
        let [left, right] = [from, to.max(from + NARROWEST_SHADE)].map(x_at);
        svg += &format!("<path class=\"shade\" d=\"M{left:.1} {TOP}H{right:.1}V{BOTTOM}H{left:.1}z\"/>");
        let at = from.min(1.0 - LABEL_WIDTH / 2.0);
        if labelled.iter().all(|other| (other - at).abs() >= LABEL_WIDTH) {
            labelled.push(at);
            svg += &text("cause", [x_at(at), TOP - 6.0], &shade.label);
        }
    }
    svg
}

/// Each line has its name above it, since the legend cannot tell several apart.
fn goals(chart: &Chart, [_, y_bounds]: Bounds) -> String {
    let mut svg = String::new();
    let mut labelled: Vec<f64> = Vec::new();
    for goal in &chart.goals {
        let y = y_at(share_of(chart.y.place(goal.value), y_bounds));
        svg += &level("goal", y);
        if labelled.iter().all(|other| (other - y).abs() >= LABEL_HEIGHT) {
            labelled.push(y);
            svg += &text("y", [RIGHT, y - 5.0], &escaped(&goal.name));
        }
    }
    svg
}

fn line(chart: &Chart, series: &Series, color: &str, [x_bounds, y_bounds]: Bounds) -> String {
    let class = match series.role {
        Role::Measured => "measured",
        Role::Total => "total",
        Role::PredictionOf(_) => "predicted",
    };
    let mut svg = String::new();
    for polyline in chart.polylines(series) {
        let points = polyline.iter().map(|(x, y)| [x_at(share_of(*x, x_bounds)), y_at(share_of(*y, y_bounds))]);
        let listed: Vec<String> = points.clone().map(|[x, y]| format!("{x:.1},{y:.1}")).collect();
        svg += &format!("<polyline class=\"{class}\" stroke=\"{color}\" points=\"{}\"/>", listed.join(" "));
        if polyline.len() == 1 || (series.role == Role::Measured && series.points.len() <= MOST_MARKED_POINTS) {
            svg.extend(
                points.map(|[x, y]| format!("<circle fill=\"{color}\" cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"2.5\"/>")),
            );
        }
    }
    svg
}

pub(super) fn draw(chart: &Chart, palette: &Palette) -> String {
    let bounds = chart.bounds();
    let mut svg = format!("<svg viewBox=\"0 0 {} {}\">{}{}", SIZE[0], SIZE[1], axes(chart, bounds), shades(chart));
    svg += &goals(chart, bounds);
    let mut back_to_front: Vec<&Series> = chart.series.iter().collect();
    back_to_front.sort_by_key(|series| series.role != Role::Total);
    svg.extend(back_to_front.into_iter().map(|series| line(chart, series, color(series, palette), bounds)));
    svg + "</svg>"
}
