//! What a view shows, apart from how it is drawn.

use super::chart::{Chart, Palette};

/// The content of a report.
#[derive(Debug, Clone, Default)]
pub struct Page {
    /// The command that it reports on.
    pub(super) title: &'static str,
    /// The answer, in a line.
    pub(super) verdict: String,
    pub(super) incidents: Vec<IncidentEntry>,
    /// Failures and missed goals.
    pub(super) problems: Vec<String>,
    pub(super) warnings: Vec<String>,
    pub(super) blocks: Vec<Block>,
    /// What does not fit a terminal's screen.
    pub(super) details: Vec<Block>,
    pub(super) command: Option<String>,
}

impl Page {
    pub(super) fn palette(&self) -> Palette {
        let blocks = self.blocks.iter().chain(&self.details);
        Palette::of(blocks.filter_map(|block| if let Block::Chart(chart) = block { Some(chart) } else { None }))
    }
}

#[derive(Debug, Clone)]
pub(super) struct IncidentEntry {
    /// Which server, what and when.
    pub summary: String,
    /// Labels with their text.
    pub facts: Vec<(&'static str, String)>,
}

#[derive(Debug, Clone)]
pub(super) enum Block {
    /// Labels with their text.
    Facts(Vec<(&'static str, String)>),
    Table(Table),
    Chart(Chart),
    /// A line to copy, which must not be wrapped.
    Command {
        purpose: String,
        line: String,
    },
}

/// The first column holds names, and the others figures.
#[derive(Debug, Clone)]
pub(super) struct Table {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Block {
    pub(super) fn table<H: Into<String>>(
        header: impl IntoIterator<Item = H>,
        rows: impl IntoIterator<Item = Vec<String>>,
    ) -> Self {
        Self::Table(Table { header: header.into_iter().map(Into::into).collect(), rows: rows.into_iter().collect() })
    }
}
