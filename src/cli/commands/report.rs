//! `report`: shows a saved result, or merges those of shards.

use std::path::PathBuf;

use clap::Args;
use skewer::report::Document;
use skewer::result::{Comparison, Repeats, RunResult};
use skewer::{Event, Result};

use super::saved::{INCOMPLETE, is_incomplete, load};
use crate::cli::exit::{Exit, Outcome, usage};
use crate::cli::goal_args::GoalArgs;
use crate::cli::output::{Console, ExportArgs, ViewArgs};

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer report result.json --html result.html
  skewer report shard-*.json --json merged.json --slo 'p99<1ms'
  skewer report result.json --csv - | column -ts,")]
pub(crate) struct ReportArgs {
    /// A saved result, or the results of a run's shards
    #[arg(value_name = "RESULT", required = true)]
    results: Vec<PathBuf>,
    #[command(flatten)]
    goal: GoalArgs,
    #[command(flatten)]
    views: ViewArgs,
    /// Print the line of each interval too
    #[arg(long, help_heading = "Output")]
    plain: bool,
    #[command(flatten)]
    exports: ExportArgs,
}

impl ReportArgs {
    fn document(&self, console: &Console) -> Result<Document> {
        let mut documents = self.results.iter().map(|path| load(path, console)).collect::<Result<Vec<_>>>()?;
        if documents.len() == 1 && !matches!(&documents[0], Document::Run(result) if result.shard.is_some()) {
            return Ok(documents.remove(0));
        }
        let shard = |(document, path): (Document, &PathBuf)| match document {
            Document::Run(result) if result.shard.is_some() => Ok(*result),
            _ => usage(format!(
                "{} is not a shard's result, so it cannot be merged; to compare two runs, use `skewer diff`",
                path.display()
            )),
        };
        RunResult::merge(documents.into_iter().zip(&self.results).map(shard).collect::<Result<_>>()?)
            .map(|merged| Document::Run(merged.into()))
    }

    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        let goal = self.goal.goal()?;
        let mut document = self.document(console)?;
        match (&mut document, &goal) {
            (Document::Run(result), Some(goal)) => result.goal = Some(goal.check(&result.traffic)),
            (Document::Repeats(Repeats { runs, .. }) | Document::Comparison(Comparison { runs, .. }), Some(goal)) => {
                runs.iter_mut().for_each(|run| run.goal = Some(goal.check(&run.traffic)))
            }
            (_, Some(_)) => return usage("--slo checks the result of `run`, `replay` or `compare`; drop it"),
            (_, None) => {}
        }
        let views = self.views.open(console)?;
        let exports = self.exports.open(console)?;
        if document.runs().is_empty() && (self.plain || !exports.is_empty()) {
            return usage("this result has no intervals; drop --plain, --csv, --jsonl and --hdr-log");
        }
        for run in document.runs() {
            for event in [Event::Measuring(run)]
                .into_iter()
                .chain(run.intervals.iter().map(Event::Interval))
                .chain([Event::Measured(run)])
            {
                exports.observe(event, console);
                if self.plain {
                    console.show_lines(event);
                }
            }
        }
        let shown = views.show(&document, console).and(exports.finish());
        let cannot_pass = goal.is_some() && is_incomplete(&document);
        if cannot_pass {
            console.note(INCOMPLETE);
        }
        let missed_goal = goal.is_some() && document.runs().iter().any(|run| run.missed_goal());
        shown.map(|()| Outcome { was_interrupted: false, has_failed: cannot_pass, missed_goal }.exit())
    }
}
