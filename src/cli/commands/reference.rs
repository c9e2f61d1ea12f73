//! Commands that print something about skewer itself.

use clap::Args;
use clap_complete::Shell;
use skewer::report::Document;
use skewer::workload::{PRESETS, preset};
use skewer::{Error, Result, Workload};

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer presets
  skewer presets hoagie > mine.toml
  skewer run --workload mine.toml")]
pub(crate) struct PresetsArgs {
    /// Print this preset's file, for editing
    name: Option<String>,
}

impl PresetsArgs {
    pub(super) fn text(self) -> Result<String> {
        let width = PRESETS.iter().map(|(name, _)| name.len() + 2).max().unwrap_or(0);
        let line = |(name, text): &(&str, &str)| {
            Ok(format!("{name:width$}{}\n", Workload::from_toml(text)?.description.unwrap_or_default()))
        };
        match self.name {
            Some(name) => preset(&name).map(String::from),
            None => PRESETS.iter().map(line).collect(),
        }
    }
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer completions bash > ~/.local/share/bash-completion/completions/skewer
  skewer completions fish > ~/.config/fish/completions/skewer.fish")]
pub(crate) struct CompletionsArgs {
    shell: Shell,
}

impl CompletionsArgs {
    pub(super) fn text(self, mut command_line: clap::Command) -> String {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command_line, "skewer", &mut script);
        String::from_utf8_lossy(&script).into_owned()
    }
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer man > ~/.local/share/man/man1/skewer.1
  skewer man run | man -l -")]
pub(crate) struct ManArgs {
    /// Print this command's page, skewer-COMMAND(1)
    #[arg(value_name = "COMMAND")]
    page: Option<String>,
}

impl ManArgs {
    pub(super) fn text(self, command_line: clap::Command) -> Result<String> {
        let mut all = command_line.disable_help_subcommand(true);
        all.build();
        let command = match &self.page {
            Some(name) => all
                .find_subcommand(name)
                .ok_or_else(|| Error::Usage(format!("there is no command '{name}'; see `skewer --help`")))?,
            None => &all,
        };
        let mut page = Vec::new();
        clap_mangen::Man::new(command.clone()).render(&mut page).map_err(|why| Error::Failed(why.to_string()))?;
        Ok(String::from_utf8_lossy(&page).into_owned())
    }
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer schema > result.schema.json")]
pub(crate) struct SchemaArgs {}

impl SchemaArgs {
    pub(super) fn text(self) -> String {
        Document::json_schema()
    }
}
