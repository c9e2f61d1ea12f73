//! Draws a page as plain text.

use comfy_table::{CellAlignment, presets};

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

fn table(Table { header, rows }: &Table) -> String {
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
