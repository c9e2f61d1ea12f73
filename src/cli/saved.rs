//! `report` and `diff`: commands on saved results.

use std::io::Read;
use std::path::{Path, PathBuf};

use clap::Args;
use skewer::report::Document;
use skewer::result::{Diff, RunResult};
use skewer::units::Share;
use skewer::{Event, Result};

use super::Exit;
use super::console::Console;
use super::measure::GoalArgs;
use super::setup::usage;
use super::views::{ExportArgs, ViewArgs};

const LARGEST_RESULT_BYTES: u64 = 1 << 30;

fn load(path: &Path, console: &Console) -> Result<Document> {
    console.protect(path);
    let read = || {
        let (input, mut bytes): (Box<dyn Read>, _) =
            (if path == "-" { Box::new(std::io::stdin()) } else { Box::new(std::fs::File::open(path)?) }, Vec::new());
        input.take(LARGEST_RESULT_BYTES).read_to_end(&mut bytes).map(|_| bytes)
    };
    let bytes = read()
        .or_else(|why: std::io::Error| usage(format!("cannot read {}: {why}; check the path", path.display())))?;
    Document::from_json(&bytes).or_else(|why| usage(format!("{}: {why}", path.display())))
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer report result.json --html result.html
  skewer report shard-*.json --json merged.json --slo 'p99<1ms'
  skewer report result.json --csv - | column -ts,")]
pub(super) struct ReportArgs {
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
        let (goal, mut document) = (self.goal.goal()?, self.document(console)?);
        match (&mut document, &goal) {
            (Document::Run(result), Some(goal)) => result.goal = Some(goal.check(&result.traffic)),
            (Document::Repeats(repeats), Some(goal)) => {
                repeats.runs.iter_mut().for_each(|run| run.goal = Some(goal.check(&run.traffic)))
            }
            (_, Some(_)) => return usage("--slo checks the result of `run` or `replay`; drop it"),
            (_, None) => {}
        }
        let (views, exports) = (self.views.open(console)?, self.exports.open(console)?);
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
        // As a gate, it must not pass what is incomplete.
        let gated = if goal.is_some() { document.runs() } else { Vec::new() };
        let is_incomplete = |run: &&RunResult| run.failure.is_some() || run.has_warning("missing_shards");
        let exit = Exit::after(false, gated.iter().any(is_incomplete), gated.iter().any(|run| run.missed_goal()));
        views.show(&document, console).and(exports.finish()).map(|()| exit)
    }
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer run redis://localhost --repeat 5 --json old.json
  skewer diff old.json new.json --fail-on-regression")]
pub(super) struct DiffArgs {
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
        let runs = |path: &Path| match load(path, console)? {
            Document::Run(result) => Ok(vec![*result]),
            Document::Repeats(repeats) if !repeats.runs.is_empty() => Ok(repeats.runs),
            _ => {
                usage(format!("{} is not the result of a run; diff takes what `run` or `replay` saved", path.display()))
            }
        };
        let diff = Diff::between(&runs(&self.old)?, &runs(&self.new)?, self.threshold);
        let exit = Exit::after(false, false, self.fail_on_regression && diff.has_regression());
        self.views.open(console)?.show(&Document::Diff(diff), console).map(|()| exit)
    }
}
