//! Draws a chart in terminal cells.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style};
use ratatui::symbols::{Marker, line};
use ratatui::widgets::{self, Axis, Dataset, GraphType, Widget};

use super::chart::{Chart, Polyline, Scale};
use super::printable;

/// Tell series apart without colour.
const GLYPHS: [&str; 10] = ["*", "o", "+", "x", "#", "@", "%", "=", "~", "^"];
const SHADE: &str = "░";
const HEIGHT: u16 = 13;

pub(super) fn render(
    chart: &Chart,
    marker: Marker,
    color_of: impl Fn(usize) -> Color,
    area: Rect,
    buffer: &mut Buffer,
) {
    let polylines: Vec<(usize, Polyline)> = chart
        .series
        .iter()
        .enumerate()
        .flat_map(|(index, series)| chart.polylines(series).into_iter().map(move |polyline| (index, polyline)))
        .collect();
    let datasets = polylines.iter().map(|(index, polyline)| {
        Dataset::default()
            .marker(marker)
            .graph_type(GraphType::Line)
            .style(Style::new().fg(color_of(*index)))
            .data(polyline)
    });
    let axis = |scale: Scale, [low, high]: [f64; 2]| {
        Axis::default().bounds([low, high]).labels([low, (low + high) / 2.0, high].map(|place| scale.label(place)))
    };
    let [x, y] = chart.bounds();
    widgets::Chart::new(datasets.collect()).x_axis(axis(chart.x, x)).y_axis(axis(chart.y, y)).render(area, buffer);
    shade(chart, area, buffer);
}

/// Fills the empty cells of each shade.
fn shade(chart: &Chart, area: Rect, buffer: &mut Buffer) {
    // The widget does not tell where it put the plot, but that lies above and right of the axes' corner.
    let Some(corner) = area.positions().find(|at| buffer[*at].symbol() == line::BOTTOM_LEFT) else { return };
    let left = corner.x + 1;
    let Some(last) = area.right().checked_sub(left + 1) else { return };
    for (_, ends) in chart.placed_shades() {
        let [from, to] = ends.map(|share| left + (share * f64::from(last)).round() as u16);
        for at in Rect::new(from, area.y, to.saturating_sub(from) + 1, corner.y - area.y).positions() {
            if buffer[at].symbol() == " " {
                buffer[at].set_symbol(SHADE).set_style(Style::new().dim());
            }
        }
    }
}

/// The chart as plain lines, with its title above and its legend below.
pub(super) fn to_text(chart: &Chart, width: u16) -> String {
    let area = Rect::new(0, 0, width - 1, HEIGHT);
    let mut buffer = Buffer::empty(area);
    let glyph = |index: usize| GLYPHS[index % GLYPHS.len()];
    render(chart, Marker::Dot, |index| Color::Indexed(index as u8), area, &mut buffer);
    let rows = buffer.content.chunks(area.width.into()).map(|cells| {
        let symbols = cells
            .iter()
            .map(|cell| if let Color::Indexed(index) = cell.fg { glyph(index.into()) } else { cell.symbol() });
        symbols.collect::<String>().trim_end().to_owned()
    });
    let legend: Vec<String> = chart
        .series
        .iter()
        .enumerate()
        .map(|(index, series)| format!("{} {}", glyph(index), printable(&series.name)))
        .collect();
    let shades = chart.shade_names().into_iter().map(|name| format!("{SHADE} {}", printable(name)));
    [printable(&chart.title)]
        .into_iter()
        .chain(rows)
        .chain([legend.join("   ")])
        .chain(shades)
        .chain(chart.note.clone())
        .collect::<Vec<_>>()
        .join("\n")
}
