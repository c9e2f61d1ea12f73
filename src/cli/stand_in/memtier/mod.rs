//! Stands in for memtier_benchmark.
//!
//! | file | its job |
//! |---|---|
//! | `args.rs` | its options |
//! | `commands.rs` | `--command`, with the options that belong to each |
//! | `load.rs` | turns the options into a deployment and a workload |
//! | `rows.rs` | a result's figures, by the rows of its table |
//! | `progress.rs` | the line that shows a run's progress |
//! | `text.rs` | its tables and histograms |
//! | `json.rs` | its JSON file |

mod args;
mod commands;
mod json;
mod load;
mod progress;
mod rows;
mod text;

use std::ffi::OsString;

use skewer::result::{Interval, RunResult};
use skewer::{Error, Result};

use args::MemtierArgs;
pub(super) use args::command_line;
use load::Load;
use progress::Progress;
use rows::{Row, Second, Section};

use super::crossing::print_lines;
use super::endpoint::survey;
use super::notes::Notes;
use super::parsing::version_line;
use super::running::{OnLoss, run};
use crate::cli::exit::Exit;
use crate::cli::output::{Console, Output};

/// The release whose options and output these are.
const VERSION: &str = "2.2.2";

fn note_options(args: &MemtierArgs, load: &Load, notes: &mut Notes<'_>) {
    if !args.stray_words.is_empty() {
        // They are not shown, since one can be the rest of a password.
        notes.say("some words belong to no option and are left out, as memtier_benchmark does; check the quotes");
    }
    if args.thread_conn_start_min_jitter_micros + args.thread_conn_start_max_jitter_micros > 0 {
        notes.say("--thread-conn-start-*-jitter-micros: the clock starts only once all connections are open");
    }
    let has_commands = !args.commands.is_empty();
    if args.data_size_pattern == "S" && (args.data_size_range.is_none() || has_commands) {
        notes.say("--data-size-pattern S has an effect only on SETs with --data-size-range, as with memtier_benchmark");
    }
    if args.expiry_range.is_some() && has_commands {
        notes.say("--expiry-range has no effect on a --command, as with memtier_benchmark");
    }
    if args.cluster_mode && args.commands.iter().any(|command| command.verb() == "MULTI") {
        notes.say("each --command goes to a node of its own, which splits transactions; skewer run keeps them whole");
    }
    if load.repeats_keys {
        notes.say(&format!(
            "all {} clients send the same keys in the same order, which flatters caches; add --distinct-client-seed",
            load.workload.connections.0
        ));
    }
}

/// One run, with its figures for each second if the JSON file needs them.
fn run_once(number: u32, args: &MemtierArgs, load: &Load, console: &Console) -> Result<(RunResult, Vec<Second>)> {
    let mut progress = Progress::start(number, args, load, console);
    let mut seconds = Vec::new();
    let on_loss = if args.reconnect_on_error { OnLoss::Reconnect } else { OnLoss::Fail };
    let result = run(&load.deployment, &load.workload, on_loss, console, |interval| {
        let rows = Row::all(&load.rows, &interval.ops, 1.0);
        progress.show(interval, &rows[rows.len() - 1]);
        if args.json_out_file.is_some() {
            seconds.push(Second::of(interval, &rows, &args.print_percentiles.0));
        }
    });
    progress.finish();
    let mut result = result?;
    result.label = (args.run_count > 1).then(|| format!("run {number}"));
    Ok((result, seconds))
}

/// Why the run failed. Error replies are no reason, as with memtier_benchmark.
fn failure_of(result: &RunResult) -> Option<Error> {
    let requests = &result.traffic.requests;
    let has_only_error_replies =
        requests.errors > 0 && requests.unanswered() == 0 && !result.intervals.iter().any(Interval::has_outage);
    result.failure.clone().filter(|_| !has_only_error_replies).map(Error::Failed)
}

pub(super) fn execute(arguments: &[OsString], console: &Console) -> Result<Exit> {
    let Some(args) = MemtierArgs::parse(arguments, console)? else { return Ok(Exit::Done) };
    if args.version {
        console.print(&version_line("memtier_benchmark", VERSION));
        return Ok(Exit::Done);
    }
    let load = Load::of(&args)?;
    if args.crossing.skewer_command {
        let ending = if args.run_count > 1 { format!(" --repeat {}", args.run_count) } else { String::new() };
        let has_password = args.authenticate.is_some() || args.uri.as_ref().is_some_and(|uri| uri.contains('@'));
        print_lines(&load.deployment, [&load.workload], &ending, has_password, console);
        return Ok(Exit::Done);
    }
    let text_file = Output::open_if_given("--out-file", args.out_file.as_deref(), console)?;
    let json_file = Output::open_if_given("--json-out-file", args.json_out_file.as_deref(), console)?;
    let own_reports = args.crossing.open(console)?;
    if args.show_config {
        json::configuration(&args, &load).lines().for_each(|line| console.note(&line));
    }
    if args.cluster_mode {
        survey(&load.deployment, &[], "--cluster-mode")?;
    }

    let mut notes = Notes::new(console);
    let (mut results, mut runs, mut failure) = (Vec::new(), Vec::new(), None);
    for number in 1..=args.run_count {
        match run_once(number, &args, &load, console) {
            Ok((result, seconds)) => {
                note_options(&args, &load, &mut notes);
                notes.about(&result, result.label.as_deref());
                failure = failure_of(&result);
                runs.push(Section::of_run(&load.rows, &result, seconds));
                results.push(result);
            }
            Err(error) if runs.is_empty() => return Err(error),
            // The runs that are done are still worth their report.
            Err(error) => failure = Some(error),
        }
        if failure.is_some() || console.is_stopped() {
            break;
        }
    }
    if console.is_stopped() && failure.is_none() {
        notes.say("interrupted; the figures are for the part that ran");
    }

    let sections = Section::headed(runs, args.print_all_runs);
    let text = text::report(&args, &load, &sections);
    let text_saved = match &text_file {
        Some(file) => file.save(&text, console),
        None => {
            console.print(&text);
            Ok(())
        }
    };
    let json_saved = json_file.map_or(Ok(()), |file| file.save(&json::report(&args, &load, &sections), console));
    text_saved.and(json_saved).and(own_reports.save(results, console)).and(failure.map_or(Ok(Exit::Done), Err))
}
