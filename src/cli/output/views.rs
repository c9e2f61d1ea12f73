//! Shows and saves a command's finished result.

use std::path::PathBuf;

use clap::Args;
use skewer::Result;
use skewer::report::Document;

use super::console::Console;
use super::file::Output;

#[derive(Args)]
pub(crate) struct ViewArgs {
    /// Save the result as JSON; - puts only that on standard output
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    json: Option<PathBuf>,
    /// Save it as a page that works offline
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,
}

/// The files for the result, opened and checked.
pub(crate) struct Views {
    json: Option<Output>,
    html: Option<Output>,
}

impl ViewArgs {
    pub(crate) fn open(&self, console: &Console) -> Result<Views> {
        Ok(Views {
            json: Output::open_if_given("--json", self.json.as_deref(), console)?,
            html: Output::open_if_given("--html", self.html.as_deref(), console)?,
        })
    }
}

impl Views {
    pub(crate) fn without_own_copies(self) -> Self {
        Self { json: self.json.map(Output::without_own_copy), html: self.html.map(Output::without_own_copy) }
    }

    /// Saves before it prints, and tries every file even if one fails.
    pub(crate) fn show(&self, document: &Document, console: &Console) -> Result<()> {
        let saved = self.save(document, console, |_| true);
        console.print(&document.page().to_text());
        saved
    }

    pub(crate) fn save(&self, document: &Document, console: &Console, is_wanted: fn(&Output) -> bool) -> Result<()> {
        let json = self
            .json
            .iter()
            .filter(|output| is_wanted(output))
            .try_for_each(|output| output.save(&document.to_json(), console));
        json.and(
            self.html
                .iter()
                .filter(|output| is_wanted(output))
                .try_for_each(|output| output.save(&document.page().to_html(), console)),
        )
    }
}
