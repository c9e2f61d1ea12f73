//! The subcommands. Each has a struct of its arguments, with an `execute` that calls the library and shows the result.
//!
//! | file | its job |
//! |---|---|
//! | `run.rs` | `run` |
//! | `replay.rs` | `replay` |
//! | `measure.rs` | what those two share: a measured run, alone, repeated or as a shard |
//! | `populate.rs` | `populate`, and `clean`, which undoes it |
//! | `compare.rs` | `compare` |
//! | `search.rs` | `search` |
//! | `predict.rs` | `predict` |
//! | `confirmation.rs` | the command line that would confirm a prediction |
//! | `trace.rs` | `trace` |
//! | `capture.rs` | `capture` |
//! | `fit.rs` | `fit` |
//! | `trace_input.rs` | how `replay`, `predict` and `fit` read a trace |
//! | `report.rs` | `report` |
//! | `diff.rs` | `diff` |
//! | `saved.rs` | reads a saved result, for those two |
//! | `reference.rs` | `presets`, `schema`, `completions` and `man`, which describe skewer itself |

mod capture;
mod compare;
mod confirmation;
mod diff;
mod fit;
mod measure;
mod populate;
mod predict;
mod reference;
mod replay;
mod report;
mod run;
mod saved;
mod search;
mod trace;
mod trace_input;

use clap::Subcommand;

use crate::cli::exit::Exit;
use crate::cli::output::Console;
use crate::cli::workload_args::{WorkloadUse, hide_unused_options};
pub(super) use compare::{DEFAULT_DISTS, default_workload as default_workload_of_compare};
pub(super) use search::DEFAULT_MOST_CLIENTS;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Fill a cache, load it, and report latency and hit ratio
    Run(run::RunArgs),
    /// Only write the keys
    #[command(mut_args = hide_unused_options(WorkloadUse::Populate))]
    Populate(populate::PopulateArgs),
    /// Delete the keys that skewer wrote, and nothing else
    #[command(mut_args = hide_unused_options(WorkloadUse::Clean))]
    Clean(populate::CleanArgs),
    /// Run once for each value of a repeated option, and compare
    #[command(mut_args = hide_unused_options(WorkloadUse::Compare))]
    Compare(compare::CompareArgs),
    /// Work out how much memory gives which hit ratio
    #[command(mut_args = hide_unused_options(WorkloadUse::Predict))]
    Predict(predict::PredictArgs),
    /// Find the highest load that meets a latency goal
    #[command(mut_args = hide_unused_options(WorkloadUse::Search))]
    Search(search::SearchArgs),
    /// Write the requests that run would send to a file
    #[command(mut_args = hide_unused_options(WorkloadUse::Trace))]
    Trace(trace::TraceArgs),
    /// Send a trace, which is a file of requests
    #[command(mut_args = hide_unused_options(WorkloadUse::Replay))]
    Replay(replay::ReplayArgs),
    /// Record a live server's requests, without their values
    Capture(capture::CaptureArgs),
    /// Turn a trace into a small workload without its keys
    Fit(fit::FitArgs),
    /// List the built-in workloads, or print one
    Presets(reference::PresetsArgs),
    /// Show a saved result, merging shards
    Report(report::ReportArgs),
    /// Show what changed between two results, beyond noise
    Diff(diff::DiffArgs),
    /// Print the JSON Schema of saved results
    Schema(reference::SchemaArgs),
    /// Print a shell's completion script
    Completions(reference::CompletionsArgs),
    /// Print the man page
    Man(reference::ManArgs),
}

impl Command {
    /// The ids of the workload options that have no effect on this command.
    pub(super) fn idle_options(&self) -> Vec<&'static str> {
        let (workload, workload_use) = match self {
            Self::Populate(arguments) => (&arguments.sweep.workload, WorkloadUse::Populate),
            Self::Clean(arguments) => (&arguments.sweep.workload, WorkloadUse::Clean),
            Self::Compare(arguments) => (&arguments.workload, WorkloadUse::Compare),
            Self::Predict(arguments) if arguments.trace.is_some() => {
                (&arguments.workload, WorkloadUse::PredictFromTrace)
            }
            Self::Predict(arguments) => (&arguments.workload, WorkloadUse::Predict),
            Self::Search(arguments) => (&arguments.workload, WorkloadUse::Search),
            Self::Trace(arguments) => (&arguments.workload, WorkloadUse::Trace),
            Self::Replay(arguments) => (&arguments.measure.workload, WorkloadUse::Replay),
            // `run` uses every workload option, and the rest take none.
            Self::Run(_)
            | Self::Capture(_)
            | Self::Fit(_)
            | Self::Presets(_)
            | Self::Report(_)
            | Self::Diff(_)
            | Self::Schema(_)
            | Self::Completions(_)
            | Self::Man(_) => return Vec::new(),
        };
        workload.unused_options(workload_use).idle
    }

    /// `command_line` builds the description of all commands, from which `completions` and `man` are made.
    pub(super) fn execute(self, command_line: fn() -> clap::Command, console: &Console) -> skewer::Result<Exit> {
        let print = |text: String| {
            console.print(&text);
            Exit::Done
        };
        match self {
            Self::Run(arguments) => arguments.execute(console),
            Self::Populate(arguments) => arguments.execute(console),
            Self::Clean(arguments) => arguments.execute(console),
            Self::Compare(arguments) => arguments.execute(console),
            Self::Predict(arguments) => arguments.execute(command_line, console),
            Self::Trace(arguments) => arguments.execute(console),
            Self::Replay(arguments) => arguments.execute(console),
            Self::Capture(arguments) => arguments.execute(console),
            Self::Fit(arguments) => arguments.execute(console),
            Self::Search(arguments) => arguments.execute(console),
            Self::Report(arguments) => arguments.execute(console),
            Self::Diff(arguments) => arguments.execute(console),
            Self::Presets(arguments) => arguments.text().map(print),
            Self::Schema(arguments) => Ok(print(arguments.text())),
            Self::Completions(arguments) => Ok(print(arguments.text(command_line()))),
            Self::Man(arguments) => arguments.text(command_line()).map(print),
        }
    }
}
