//! Draws a page as one HTML file that needs nothing else: no scripts, fonts or network.

use std::fmt::Write;

use super::chart::{Chart, Palette, Role, Series};
use super::markup::escaped;
use super::page::{Block, IncidentEntry, Page, Table};
use super::svg;

fn figure(chart: &Chart, palette: &Palette) -> String {
    let entry = |mark: &str, name: &str| format!("<span><i {mark}></i>{}</span>", escaped(name));
    let of_series = |series: &Series| {
        let class = if matches!(series.role, Role::PredictionOf(_)) { "class=\"predicted\" " } else { "" };
        entry(&format!("{class}style=\"color:{}\"", svg::color(series, palette)), &series.name)
    };
    let goals = chart.goals.iter().map(|goal| entry("class=\"goal\"", &goal.name));
    let shades = chart.shade_names().into_iter().map(|name| entry("class=\"shade\"", name));
    let note = chart.note.iter().map(|note| format!("<small>{}</small>", escaped(note)));
    let legend: String = chart.series.iter().map(of_series).chain(goals).chain(shades).chain(note).collect();
    format!(
        "<figure><figcaption>{}</figcaption>{}<p class=\"legend\">{legend}</p></figure>\n",
        escaped(&chart.title),
        svg::draw(chart, palette)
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
        let palette = self.palette();
        for block in self.blocks.iter().chain(&self.details) {
            html += &match block {
                Block::Facts(content) => facts(content),
                Block::Command { purpose, line } => {
                    format!("<p>{}</p>\n<pre>{}</pre>\n", escaped(purpose), escaped(line))
                }
                Block::Table(content) => table(content),
                Block::Chart(chart) if chart.series.is_empty() => String::new(),
                Block::Chart(chart) => figure(chart, &palette),
            };
        }
        html.push_str("</main>\n");
        if let Some(command) = &self.command {
            let _ = writeln!(html, "<h2>To reproduce</h2>\n<pre>{}</pre>", escaped(command));
        }
        html + "</body>\n</html>\n"
    }
}
