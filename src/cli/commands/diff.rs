//! `diff`: what changed between two saved results.

use std::path::{Path, PathBuf};

use clap::Args;
use skewer::Result;
use skewer::report::Document;
use skewer::result::Diff;
use skewer::units::Share;

use super::saved::{INCOMPLETE, is_incomplete, load};
use crate::cli::exit::{Exit, usage};
use crate::cli::output::{Console, ViewArgs};

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer run redis://localhost --repeat 5 --json old.json
  skewer diff old.json new.json --fail-on-regression")]
pub(crate) struct DiffArgs {
    /// The result of a run, best with --repeat
    old: PathBuf,
    /// The result to set against it
    new: PathBuf,
    /// Exit with 3 if any figure is significantly worse
    #[arg(long, help_heading = "Goal")]
    fail_on_regression: bool,
    /// A change in throughput or latency within this is never significant
    #[arg(long, value_name = "SHARE", default_value = "2%", help_heading = "Goal")]
    threshold: Share,
    #[command(flatten)]
    views: ViewArgs,
}

impl DiffArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        let mut is_any_incomplete = false;
        let mut runs = |path: &Path| {
            let document = load(path, console)?;
            is_any_incomplete |= is_incomplete(&document);
            match document {
                Document::Run(result) => Ok(vec![*result]),
                Document::Repeats(repeats) if !repeats.runs.is_empty() => Ok(repeats.runs),
                _ => usage(format!(
                    "{} is not the result of a run; diff takes what `run` or `replay` saved",
                    path.display()
                )),
            }
        };
        let mut diff = Diff::between(&runs(&self.old)?, &runs(&self.new)?, self.threshold);
        for (side, path) in diff.sides.iter_mut().zip([&self.old, &self.new]) {
            side.file = Some(path.display().to_string());
        }
        let has_regression = diff.has_regression();
        self.views.open(console)?.show(&Document::Diff(diff), console)?;
        if self.fail_on_regression && has_regression {
            return Ok(Exit::GoalMissed);
        }
        if self.fail_on_regression && is_any_incomplete {
            console.note(INCOMPLETE);
            return Ok(Exit::Failed);
        }
        Ok(Exit::Done)
    }
}
