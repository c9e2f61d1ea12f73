//! Where a command's result goes.

use std::path::PathBuf;

use clap::Args;
use skewer::Result;
use skewer::report::Document;

use super::console::Console;
use super::output::Output;

#[derive(Args)]
pub(super) struct ViewArgs {
    /// Save the result as JSON; - puts only that on standard output
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    json: Option<PathBuf>,
}

pub(super) struct Views {
    json: Option<Output>,
}

impl ViewArgs {
    pub(super) fn open(&self, console: &Console) -> Result<Views> {
        Ok(Views { json: self.json.as_ref().map(|path| Output::open("--json", path, console)).transpose()? })
    }
}

impl Views {
    pub(super) fn show(&self, document: &Document, console: &Console) -> Result<()> {
        console.print(&document.page().to_text());
        self.json.as_ref().map_or(Ok(()), |json| json.save(&document.to_json(), console))
    }
}
