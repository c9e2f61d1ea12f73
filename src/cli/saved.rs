//! `report` and `diff`: commands on saved results.

use std::fs::File;
use std::io::{self, Read};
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
/// Of anything longer than this, the rest is read only if this much begins as a result does.
const PREVIEW_BYTES: u64 = 1 << 20;

/// `None` if the input is too large to be a result.
fn read_result(mut input: impl Read) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    if (input.by_ref().take(PREVIEW_BYTES).read_to_end(&mut bytes)? as u64) < PREVIEW_BYTES {
        return Ok(Some(bytes));
    }
    // This passes over white space, a byte-order mark, and the zero halves of UTF-16.
    if bytes.iter().find(|byte| byte.is_ascii_graphic()) != Some(&b'{') {
        return Ok(None);
    }
    input.take(LARGEST_RESULT_BYTES + 1 - PREVIEW_BYTES).read_to_end(&mut bytes)?;
    Ok(Some(bytes).filter(|bytes| bytes.len() as u64 <= LARGEST_RESULT_BYTES))
}

fn load(path: &Path, console: &Console) -> Result<Document> {
    console.protect(path);
    let read = if path == "-" { read_result(io::stdin()) } else { File::open(path).and_then(read_result) };
    let path = path.display();
    let limit = "a result is JSON, within a limit of 1GiB; give a file that --json wrote";
    match read {
        Ok(Some(bytes)) => Document::from_json(&bytes).or_else(|why| usage(format!("{path}: {why}"))),
        Ok(None) => usage(format!("{path} is no skewer result: {limit}")),
        Err(why) if why.kind() == io::ErrorKind::OutOfMemory => {
            usage(format!("{path} does not fit in memory: {limit}"))
        }
        Err(why) => usage(format!("cannot read {path}: {why}; check the path")),
    }
}

/// A gate must not pass what covers less than was asked for.
fn is_incomplete(document: &Document) -> bool {
    matches!(document, Document::Repeats(repeats) if repeats.interrupted || repeats.failure.is_some())
        || document.runs().iter().any(|run| run.is_incomplete())
}

const INCOMPLETE: &str = "error: a result that was interrupted, failed or lacks shards cannot pass; run it again";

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
        let goal = self.goal.goal()?;
        let mut document = self.document(console)?;
        match (&mut document, &goal) {
            (Document::Run(result), Some(goal)) => result.goal = Some(goal.check(&result.traffic)),
            (Document::Repeats(repeats), Some(goal)) => {
                repeats.runs.iter_mut().for_each(|run| run.goal = Some(goal.check(&run.traffic)))
            }
            (_, Some(_)) => return usage("--slo checks the result of `run` or `replay`; drop it"),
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
        shown.map(|()| Exit::after(false, cannot_pass, missed_goal))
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
        let diff = Diff::between(&runs(&self.old)?, &runs(&self.new)?, self.threshold);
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
