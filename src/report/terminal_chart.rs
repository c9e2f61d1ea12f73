//! Draws a chart in terminal cells.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style};
use ratatui::symbols::{Marker, line};
use ratatui::widgets::Widget;
use ratatui::widgets::canvas::{Canvas, Context, Line};

use super::chart::{Chart, Palette, Role, Series};
use super::printable;
use super::scale::Tick;

/// Tell series apart without colour.
const GLYPHS: [&str; 10] = ["*", "o", "+", "x", "#", "@", "%", "=", "~", "^"];
const PREDICTED: &str = ".";
pub(super) const GOAL: &str = "-";
const SHADE: &str = "░";
const HEIGHT: u16 = 13;
/// The cells that a tick needs along each axis.
const COLUMNS_PER_TICK: u16 = 9;
const ROWS_PER_TICK: u16 = 2;
const MOST_TICKS: u16 = 6;

/// The cell that lies `share` of the way along `cells` of them, as the canvas rounds it.
fn cell_at(share: f64, cells: u16) -> u16 {
    (share * f64::from(cells - 1)).round() as u16
}

/// Draws the axes with their ticks, and returns the area between them, if there is one.
fn draw_axes(chart: &Chart, area: Rect, buffer: &mut Buffer) -> Option<Rect> {
    let [x_bounds, y_bounds] = chart.bounds();
    let height = area.height.checked_sub(2).filter(|height| *height > 1)?;
    let y_ticks = chart.y.ticks(y_bounds, (height / ROWS_PER_TICK).min(MOST_TICKS).into());
    let label_width = y_ticks.iter().map(|tick| tick.label.len() as u16).max().unwrap_or(0);
    let width = area.width.checked_sub(label_width + 1).filter(|width| *width >= COLUMNS_PER_TICK)?;
    let plot = Rect::new(area.x + label_width + 1, area.y, width, height);

    let mut put = |x: u16, y: u16, text: &str| buffer.set_string(x, y, text, Style::new());
    (plot.top()..plot.bottom()).for_each(|y| put(plot.x - 1, y, line::VERTICAL));
    put(plot.x - 1, plot.bottom(), &(line::BOTTOM_LEFT.to_owned() + &line::HORIZONTAL.repeat(width.into())));
    for Tick { share, label } in y_ticks {
        put(plot.x - 1 - label.len() as u16, plot.y + cell_at(1.0 - share, height), &(label + line::VERTICAL_LEFT));
    }
    let mut free_from = area.x;
    for Tick { share, label } in chart.x.ticks(x_bounds, (width / COLUMNS_PER_TICK).min(MOST_TICKS + 1).into()) {
        let (x, len) = (plot.x + cell_at(share, width), label.len() as u16);
        let start = x.saturating_sub(len / 2).min(area.right().saturating_sub(len));
        if start >= free_from {
            put(x, plot.bottom(), line::HORIZONTAL_DOWN);
            put(start, plot.bottom() + 1, &label);
            free_from = start + len + 1;
        }
    }
    Some(plot)
}

/// `color_of` is given the index of a series.
pub(super) fn render(
    chart: &Chart,
    marker: Marker,
    color_of: impl Fn(usize) -> Color,
    area: Rect,
    buffer: &mut Buffer,
) {
    let Some(plot) = draw_axes(chart, area, buffer) else { return };
    let [x_bounds, y_bounds] = chart.bounds();
    let paint = |canvas: &mut Context<'_>| {
        // A cell shows one series, so a prediction must not cover its measurement.
        let mut back_to_front: Vec<_> = chart.series.iter().enumerate().collect();
        back_to_front.sort_by_key(|(_, series)| series.role == Role::Measured);
        for (index, series) in back_to_front {
            for polyline in chart.polylines(series) {
                // The first point is joined to itself, so that a lone one shows too.
                for ((x1, y1), (x2, y2)) in polyline[..1].iter().chain(&polyline).zip(&polyline) {
                    canvas.draw(&Line::new(*x1, *y1, *x2, *y2, color_of(index)));
                }
            }
        }
    };
    Canvas::default().marker(marker).x_bounds(x_bounds).y_bounds(y_bounds).paint(paint).render(plot, buffer);

    for goal in &chart.goals {
        let from_top = (y_bounds[1] - chart.y.place(goal.value)) / (y_bounds[1] - y_bounds[0]);
        fill_empty_cells(Rect { y: plot.y + cell_at(from_top, plot.height), height: 1, ..plot }, GOAL, buffer);
    }
    for (_, ends) in chart.placed_shades() {
        let [from, to] = ends.map(|share| plot.x + cell_at(share, plot.width));
        fill_empty_cells(Rect { x: from, width: to.saturating_sub(from) + 1, ..plot }, SHADE, buffer);
    }
}

fn fill_empty_cells(area: Rect, symbol: &str, buffer: &mut Buffer) {
    for at in area.positions() {
        if buffer[at].symbol() == " " {
            buffer[at].set_symbol(symbol).set_style(Style::new().dim());
        }
    }
}

/// Puts as many whole entries on each line as fit.
fn lines_of(entries: Vec<String>, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for entry in entries {
        match lines.last_mut() {
            Some(line) if line.chars().count() + 3 + entry.chars().count() <= width => *line += &format!("   {entry}"),
            _ => lines.push(entry),
        }
    }
    lines
}

/// The chart as plain lines, with its title above and its legend below.
pub(super) fn to_text(chart: &Chart, palette: &Palette, width: u16) -> String {
    let area = Rect::new(0, 0, width - 1, HEIGHT);
    let mut buffer = Buffer::empty(area);
    let glyph = |series: &Series| match series.role {
        Role::PredictionOf(_) => PREDICTED,
        _ => GLYPHS[palette.color_of(series).unwrap_or(GLYPHS.len() - 1) % GLYPHS.len()],
    };
    render(chart, Marker::Dot, |index| Color::Indexed(index as u8), area, &mut buffer);
    let rows = buffer.content.chunks(area.width.into()).map(|cells| {
        let symbols = cells.iter().map(|cell| match cell.fg {
            Color::Indexed(index) => glyph(&chart.series[usize::from(index)]),
            _ => cell.symbol(),
        });
        symbols.collect::<String>().trim_end().to_owned()
    });
    let entry = |mark: &str, name: &str| format!("{mark} {}", printable(name));
    let goals = chart.goals.iter().map(|goal| entry(GOAL, &goal.name));
    let legend: Vec<String> =
        chart.series.iter().map(|series| entry(glyph(series), &series.name)).chain(goals).collect();
    [printable(&chart.title)]
        .into_iter()
        .chain(rows)
        .chain(lines_of(legend, width.into()))
        .chain(chart.shade_names().into_iter().map(|name| entry(SHADE, name)))
        .chain(chart.note.clone())
        .collect::<Vec<_>>()
        .join("\n")
}
