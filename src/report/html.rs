//! Draws a page as one HTML file that needs nothing else: no scripts, fonts or network.

use std::fmt::Write;

use plotters::prelude::*;

use super::chart::{Chart, Scale, Series};
use super::page::{Block, IncidentEntry, Page, Table};
use super::printable;

/// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLORS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
];
const TOTAL_COLOR: RGBColor = RGBColor(185, 185, 185);
const SHADE_COLOR: RGBColor = RGBColor(193, 39, 45);
/// The share of the x axis that even the briefest shade takes, and that a shade's label takes.
const NARROWEST_SHADE: f64 = 0.005;
const LABEL_WIDTH: f64 = 0.13;
const SIZE: (u32, u32) = (540, 280);
/// A line of this many points or fewer also marks each.
const MOST_MARKED_POINTS: usize = 40;

fn escaped(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

fn color(index: usize, series: &Series) -> RGBColor {
    if series.is_total { TOTAL_COLOR } else { COLORS[index % COLORS.len()] }
}

/// Only skewer's own figures go into the picture. Names go into the legend, as escaped HTML.
fn svg(chart: &Chart) -> Result<String, Box<dyn std::error::Error>> {
    let mut svg = String::new();
    let [x, y] = chart.bounds();
    {
        let root = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        let mut builder = ChartBuilder::on(&root);
        builder
            .margin(10)
            .margin_top(if chart.shades.is_empty() { 10 } else { 22 })
            .margin_right(28)
            .x_label_area_size(24)
            .y_label_area_size(58);
        let mut plot = builder.build_cartesian_2d(x[0]..x[1], y[0]..y[1])?;
        // On a logarithmic axis, a label for each power of ten.
        let labels = |scale: Scale, [low, high]: [f64; 2]| {
            if scale.is_linear() { 7 } else { ((high - low) as usize + 2).clamp(3, 10) }
        };
        plot.configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(228, 228, 228))
            .axis_style(RGBColor(150, 150, 150))
            .label_style(("sans-serif", 15))
            .x_labels(labels(chart.x, x))
            .y_labels(labels(chart.y, y))
            .x_label_formatter(&|place| chart.x.label(*place))
            .y_label_formatter(&|place| chart.y.label(*place))
            .draw()?;
        let along = |share: f64| x[0] + share * (x[1] - x[0]);
        let mut labelled: Vec<f64> = Vec::new();
        for (shade, [from, to]) in chart.placed_shades() {
            let from = from.min(1.0 - NARROWEST_SHADE);
            let corners = [(along(from), y[0]), (along(to.max(from + NARROWEST_SHADE)), y[1])];
            plot.draw_series([Rectangle::new(corners, SHADE_COLOR.mix(0.13).filled())])?;
            let at = from.min(1.0 - LABEL_WIDTH / 2.0);
            if labelled.iter().all(|other| (other - at).abs() >= LABEL_WIDTH) {
                labelled.push(at);
                let (left, top) = plot.backend_coord(&(along(at), y[1]));
                root.draw_text(&shade.label, &("sans-serif", 16).into_font().color(&SHADE_COLOR), (left, top - 15))?;
            }
        }
        let mut back_to_front: Vec<_> = chart.series.iter().enumerate().collect();
        back_to_front.sort_by_key(|(_, series)| !series.is_total);
        for (index, series) in back_to_front {
            let style = color(index, series).filled().stroke_width(if series.is_total { 6 } else { 2 });
            for polyline in chart.polylines(series) {
                let is_marked = series.points.len() <= MOST_MARKED_POINTS || polyline.len() == 1;
                plot.draw_series(LineSeries::new(polyline, style).point_size(if is_marked { 2 } else { 0 }))?;
            }
        }
        root.present()?;
    }
    Ok(svg)
}

fn figure(chart: &Chart) -> String {
    let entry = |(index, series): (usize, &Series)| {
        let RGBColor(red, green, blue) = color(index, series);
        format!("<span><i style=\"background:rgb({red},{green},{blue})\"></i>{}</span>", escaped(&series.name))
    };
    let shades =
        chart.shade_names().into_iter().map(|name| format!("<span><i class=\"shade\"></i>{}</span>", escaped(name)));
    let note = chart.note.iter().map(|note| format!("<small>{}</small>", escaped(note)));
    let legend: String = chart.series.iter().enumerate().map(entry).chain(shades).chain(note).collect();
    let picture = svg(chart).unwrap_or_else(|why| escaped(&format!("The chart could not be drawn: {why}")));
    format!(
        "<figure><figcaption>{}</figcaption>{picture}<p class=\"legend\">{legend}</p></figure>\n",
        escaped(&chart.title)
    )
}

fn table(Table { header, rows }: &Table) -> String {
    let row = |tag: &str, cells: &[String]| {
        let cells: String =
            cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escaped(&cell.replace('\n', " ")))).collect();
        format!("<tr>{cells}</tr>\n")
    };
    format!(
        "<div class=\"table\"><table>\n{}{}</table></div>\n",
        row("th", header),
        rows.iter().map(|cells| row("td", cells)).collect::<String>()
    )
}

fn facts(facts: &[(&str, String)]) -> String {
    let entries: String =
        facts.iter().map(|(label, text)| format!("<dt>{label}</dt><dd>{}</dd>", escaped(text))).collect();
    format!("<dl>{entries}</dl>\n")
}

fn incident(entry: &IncidentEntry) -> String {
    format!("<section class=\"incident\"><h2>{}</h2>{}</section>\n", escaped(&entry.summary), facts(&entry.facts))
}

impl Page {
    /// The page as self-contained HTML, with the verdict, the incidents and the warnings first.
    pub fn to_html(&self) -> String {
        let title = self.title;
        let verdict = escaped(&self.verdict);
        let mut html = format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>skewer {title}: {verdict}</title>\n<style>\n{}</style>\n</head>\n<body>\n\
             <p class=\"brand\">skewer {title}</p>\n<h1>{verdict}</h1>\n",
            include_str!("page.css")
        );
        html.extend(self.incidents.iter().map(incident));
        let notices = self
            .problems
            .iter()
            .map(|text| ("problem", text))
            .chain(self.warnings.iter().map(|text| ("warning", text)));
        html.extend(notices.map(|(class, text)| format!("<p class=\"{class}\">{}</p>\n", escaped(text))));
        html.push_str("<main>\n");
        for block in self.blocks.iter().chain(&self.details) {
            html += &match block {
                Block::Facts(content) => facts(content),
                Block::Command { purpose, line } => {
                    format!("<p>{}</p>\n<pre>{}</pre>\n", escaped(purpose), escaped(line))
                }
                Block::Table(content) => table(content),
                Block::Chart(chart) if chart.series.is_empty() => String::new(),
                Block::Chart(chart) => figure(chart),
            };
        }
        html.push_str("</main>\n");
        if let Some(command) = &self.command {
            let _ = writeln!(html, "<h2>To reproduce</h2>\n<pre>{}</pre>", escaped(command));
        }
        html + "</body>\n</html>\n"
    }
}
