//! Arguments and exit codes.

mod compare;
mod console;
mod launcher;
mod measure;
mod output;
mod predict;
mod reference;
mod run;
mod saved;
mod search;
mod server_args;
mod setup;
mod shards;
mod traces;
mod views;
mod workload_args;

use std::process::ExitCode;

use clap::parser::ValueSource;
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};
use skewer::Error;
use skewer::target::{Target, without_passwords};

use console::Console;

/// How a command ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Exit {
    Done = 0,
    Failed = 1,
    Usage = 2,
    GoalMissed = 3,
    Interrupted = 130,
}

impl Exit {
    fn after(was_interrupted: bool, has_failed: bool, missed_goal: bool) -> Self {
        let exits = [(was_interrupted, Self::Interrupted), (has_failed, Self::Failed), (missed_goal, Self::GoalMissed)];
        exits.into_iter().find(|(applies, _)| *applies).map_or(Self::Done, |(_, exit)| exit)
    }
}

/// A load generator for Redis, Valkey and memcached, with realistic traffic and true numbers
#[derive(Parser)]
#[command(name = "skewer", version, max_term_width = 100, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const EXAMPLES: &str = "\
Examples:
  skewer run --rate 20k                    load a throwaway Redis for ten seconds
  skewer run redis://localhost -P 16       find a server's top speed
  skewer search --slo 'p99<1ms'            find the highest rate that meets a goal
  skewer compare                           uniform against skewed hit ratios
  skewer predict --keys 10M                how much memory gives a 95% hit ratio?

Exit codes: 0 done, 1 the run failed, 2 bad usage or input, 3 a goal was missed, 130 interrupted";

#[derive(Subcommand)]
enum Command {
    /// Populate, warm up, measure, report
    Run(run::RunArgs),
    /// Write the data set
    Populate(run::PopulateArgs),
    /// Delete the data set, and nothing else
    Clean(run::CleanArgs),
    /// Several workloads or targets side by side, each from a cold cache
    Compare(compare::CompareArgs),
    /// Hit ratios and working-set sizes, without a server
    Predict(predict::PredictArgs),
    /// The highest load that meets a latency goal
    Search(search::SearchArgs),
    /// Write the requests that run would send
    Trace(traces::TraceArgs),
    /// Send a trace
    Replay(traces::ReplayArgs),
    /// Describe a trace, and turn it into a workload file without its keys
    Fit(traces::FitArgs),
    /// List the built-in workloads, or print one
    Presets(reference::PresetsArgs),
    /// Show a saved result, merging shards
    Report(saved::ReportArgs),
    /// Show what changed between two results, and whether by more than the noise
    Diff(saved::DiffArgs),
    /// Print the JSON Schema of saved results
    Schema(reference::SchemaArgs),
    /// Print a shell's completion script
    Completions(reference::CompletionsArgs),
    /// Print the man page
    Man(reference::ManArgs),
}

/// Every command takes every workload option, so that one set of them can be passed to all. Those that mean
/// nothing to a command are left out of its help, and named when they are given.
fn idle_options(command: &str, matches: Option<&ArgMatches>) -> Vec<&'static str> {
    const KEYS: &str = "workload keys key_size ttl dist walk mix mget_keys command hour retire closed_loop warmup";
    const TRAFFIC: &str = "dist walk mix mget_keys command fill_on_miss miss_penalty verify arrivals seed warmup no_populate populate pipeline interval retire closed_loop";
    const SENDING: &str = "compressible miss_penalty verify max_rate pipeline threads timeout interval";
    let is_given = |option| matches.is_some_and(|matches| matches.value_source(option).is_some());
    // Hoagie's database grows with the length of the run.
    let length = || if is_given("workload") || is_given("hour") { "" } else { "rate duration requests" };
    let lists: &[&str] = match command {
        "populate" => &[TRAFFIC, length()],
        "clean" => &[TRAFFIC, length(), "value_size compressible ttl"],
        "compare" => &["no_populate populate"],
        "predict" if is_given("trace") => {
            &[SENDING, KEYS, "prefix rate arrivals duration requests seed no_populate populate"]
        }
        "predict" => &[SENDING],
        "trace" => &[SENDING, "connections no_populate populate"],
        "replay" => &[KEYS],
        "search" => &["closed_loop"],
        _ => &[],
    };
    lists.iter().flat_map(|list| list.split_whitespace()).collect()
}

fn command_line() -> clap::Command {
    Cli::command().mut_subcommands(|command| {
        let mut idle = idle_options(command.get_name(), None);
        // These two are refused, with their reasons.
        idle.extend(
            [("replay", "verify"), ("search", "requests")]
                .iter()
                .filter(|(name, _)| *name == command.get_name())
                .map(|(_, option)| option),
        );
        command.mut_args(|option| if idle.contains(&option.get_id().as_str()) { option.hide(true) } else { option })
    })
}

fn note_idle_options(matches: &ArgMatches, console: &Console) {
    let Some((command, matches)) = matches.subcommand() else { return };
    for option in idle_options(command, Some(matches)) {
        if matches.value_source(option) == Some(ValueSource::CommandLine) {
            console.note(&format!("note: --{} has no effect on this {command}", option.replace('_', "-")));
        }
    }
}

fn arguments() -> impl Iterator<Item = String> {
    std::env::args_os().skip(1).map(|argument| argument.to_string_lossy().into_owned())
}

/// This command line without its passwords, and with the seed that was used.
fn reproducing_command(seed: Option<u64>) -> String {
    let is_target = |word: &str| word.contains("://") || word.parse::<Target>().is_ok();
    let harmless = |word: String| match word.split_once('=').filter(|(flag, _)| flag.starts_with("--")) {
        Some((flag, value)) if is_target(value) => format!("{flag}={}", without_passwords(value)),
        None if is_target(&word) => without_passwords(&word),
        _ => word,
    };
    let mut words: Vec<String> = arguments().map(harmless).collect();
    if let Some(seed) = seed.filter(|_| !words.iter().any(|word| word == "--seed" || word.starts_with("--seed="))) {
        words.extend(["--seed".into(), seed.to_string()]);
    }
    format!("skewer {}", shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default())
}

/// A mistyped command line can put a target anywhere, and so into any message.
fn scrubbed(message: &str) -> String {
    let values = arguments().map(|argument| match argument.split_once('=') {
        Some((flag, value)) if flag.starts_with("--") => value.to_owned(),
        _ => argument,
    });
    values.fold(message.to_owned(), |message, value| message.replace(&value, &without_passwords(&value)))
}

fn execute(command: Command, console: &Console) -> skewer::Result<Exit> {
    let print = |text: String| {
        console.print(&text);
        Exit::Done
    };
    match command {
        Command::Run(arguments) => arguments.execute(console),
        Command::Populate(arguments) => arguments.execute(console),
        Command::Clean(arguments) => arguments.execute(console),
        Command::Compare(arguments) => arguments.execute(console),
        Command::Predict(arguments) => arguments.execute(console),
        Command::Trace(arguments) => arguments.execute(console),
        Command::Replay(arguments) => arguments.execute(console),
        Command::Fit(arguments) => arguments.execute(console),
        Command::Search(arguments) => arguments.execute(console),
        Command::Report(arguments) => arguments.execute(console),
        Command::Diff(arguments) => arguments.execute(console),
        Command::Presets(arguments) => arguments.text().map(print),
        Command::Schema(arguments) => Ok(print(arguments.text())),
        Command::Completions(arguments) => Ok(print(arguments.text())),
        Command::Man(arguments) => arguments.text().map(print),
    }
}

pub fn main() -> ExitCode {
    let console = Console::default();
    let parsed = command_line().try_get_matches().and_then(|matches| Ok((Cli::from_arg_matches(&matches)?, matches)));
    let exit = match parsed {
        Err(problem) if problem.use_stderr() => {
            scrubbed(&problem.to_string()).lines().for_each(|line| console.note(line));
            Exit::Usage
        }
        Err(help) => help.print().map_or(Exit::Done, |()| Exit::Done),
        Ok((cli, matches)) => {
            note_idle_options(&matches, &console);
            execute(cli.command, &console).unwrap_or_else(|error| {
                console.finish_progress();
                if !console.is_pipe_closed() {
                    scrubbed(&format!("error: {error}")).lines().for_each(|line| console.note(line));
                }
                match error {
                    Error::Usage(_) => Exit::Usage,
                    Error::Interrupted => Exit::Interrupted,
                    _ => Exit::Failed,
                }
            })
        }
    };
    // A reader that has seen enough is no failure, though it stops the run as Ctrl-C would.
    ExitCode::from(if exit == Exit::Interrupted && console.is_pipe_closed() { Exit::Done } else { exit } as u8)
}
