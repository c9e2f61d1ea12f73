//! Draws a page as plain text.

use comfy_table::{CellAlignment, presets};

use textwrap::core::display_width;

use super::page::{Block, IncidentEntry, Page, Table};
use super::{printable, terminal_chart};

const WIDTH: usize = 80;
const LABEL_WIDTH: usize = 10;

fn wrapped(label: &str, text: &str) -> String {
    let first = format!("{label:LABEL_WIDTH$}");
    let rest = " ".repeat(LABEL_WIDTH);
    let options = textwrap::Options::new(WIDTH).initial_indent(&first).subsequent_indent(&rest).break_words(false);
    textwrap::fill(&printable(text), options.word_splitter(textwrap::WordSplitter::NoHyphenation))
}

/// Where a table is too wide, each row's name gets a line of its own, unless that would not be enough.
fn table(Table { header, rows }: &Table) -> String {
    let fits = |text: &str| text.lines().all(|line| display_width(line) <= WIDTH);
    let whole = aligned(header, rows);
    let without_name = |row: &Vec<String>| [String::new()].into_iter().chain(row.iter().skip(1).cloned()).collect();
    let figures = aligned(header, &rows.iter().map(without_name).collect::<Vec<_>>());
    let lines: Vec<&str> = figures.lines().collect();
    if fits(&whole) || !fits(&figures) || lines.len() < rows.len() {
        return whole;
    }
    let (heading, of_rows) = lines.split_at(lines.len() - rows.len());
    let named = rows
        .iter()
        .zip(of_rows)
        .map(|(row, line)| format!("{}\n{line}", row.first().map_or(String::new(), |name| printable(name))));
    heading.iter().map(ToString::to_string).chain(named).collect::<Vec<_>>().join("\n")
}

fn aligned(header: &[String], rows: &[Vec<String>]) -> String {
    let cells = |row: &Vec<String>| row.iter().map(|cell| printable(cell)).collect::<Vec<_>>();
    let mut table = comfy_table::Table::new();
    // Only a heading may break its line.
    let header = header.iter().map(|heading| heading.lines().map(printable).collect::<Vec<_>>().join("\n"));
    table.load_style(presets::NOTHING).set_header(header).add_rows(rows.iter().map(cells));
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((if index == 0 { 0 } else { 2 }, 0));
        column.set_cell_alignment(if index == 0 { CellAlignment::Left } else { CellAlignment::Right });
    }
    table.trim_fmt()
}

fn incident(IncidentEntry { summary, facts }: &IncidentEntry) -> String {
    let facts = facts.iter().map(|(label, text)| wrapped("", &format!("{label}: {text}")));
    [wrapped("INCIDENT", summary)].into_iter().chain(facts).collect::<Vec<_>>().join("\n")
}

impl Page {
    /// The page for a terminal of 80 columns, without colour. Warnings come last, where the eye ends up.
    pub fn to_text(&self) -> String {
        let palette = self.palette();
        let draw = |block: &Block| match block {
            Block::Facts(facts) => {
                facts.iter().map(|(label, text)| wrapped(label, text)).collect::<Vec<_>>().join("\n")
            }
            Block::Command { purpose, line } => format!(
                "{}\n  {}",
                textwrap::fill(
                    purpose,
                    textwrap::Options::new(WIDTH).word_splitter(textwrap::WordSplitter::NoHyphenation)
                ),
                printable(line)
            ),
            Block::Table(content) => table(content),
            Block::Chart(chart) if chart.series.is_empty() => String::new(),
            Block::Chart(chart) => terminal_chart::to_text(chart, &palette, WIDTH as u16),
        };
        let warnings = self.warnings.iter().map(|warning| wrapped("Warning", warning));
        let notices: Vec<String> =
            warnings.chain(self.problems.iter().map(|problem| wrapped("FAILED", problem))).collect();
        let parts = [wrapped("Result", &self.verdict)]
            .into_iter()
            .chain(self.incidents.iter().map(incident))
            .chain(self.blocks.iter().map(draw))
            .chain([notices.join("\n")]);
        parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n\n") + "\n"
    }
}
