//! The command line: it parses the arguments, calls the library's public API, and turns the outcome into an exit code.
//!
//! | file | its job |
//! |---|---|
//! | `commands/` | the subcommands |
//! | `stand_in/` | `memtier` and `redis-benchmark`, which take other tools' arguments |
//! | `output/` | the terminal and the output files |
//! | `help/` | `-h` and `--help` |
//! | `workload_args/` | the options that describe a workload. A new one goes here |
//! | `server_args.rs` | the options that describe the servers |
//! | `goal_args.rs` | `--slo` |
//! | `shard_args.rs` | which shard this process is |
//! | `rendezvous_args.rs` | how shards start together |
//! | `launcher.rs` | reads the shard and the job's name from the environment of MPI, Slurm or Kubernetes |
//! | `setup.rs` | a workload with its servers, and one such for each combination of repeated options |
//! | `invocation.rs` | this process's command line without its passwords |
//! | `habits.rs` | tips for other tools' flags |
//! | `exit.rs` | the exit codes |

mod commands;
mod exit;
mod goal_args;
mod habits;
mod help;
mod invocation;
mod launcher;
mod output;
mod rendezvous_args;
mod server_args;
mod setup;
mod shard_args;
mod stand_in;
mod workload_args;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::parser::ValueSource;
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser};

use commands::Command;
use exit::Exit;
use invocation::redact_passwords;
use output::Console;
use stand_in::Tool;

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

/// Tells the user of each option that was given but has no effect on the command.
fn note_idle_options(command: &Command, matches: &ArgMatches, console: &Console) {
    let Some((name, matches)) = matches.subcommand() else { return };
    for option in command.idle_options() {
        if matches.value_source(option) == Some(ValueSource::CommandLine) {
            console.note(&format!("note: --{} has no effect on this {name}", option.replace('_', "-")));
        }
    }
}

fn print_error(message: &str, console: &Console) {
    redact_passwords(message).lines().for_each(|line| console.note(line));
}

fn command_line() -> clap::Command {
    help::with_defaults(Cli::command()).subcommands(Tool::subcommands())
}

fn report_failure(error: &skewer::Error, console: &Console) {
    console.finish_progress();
    if !console.is_pipe_closed() {
        print_error(&format!("error: {error}"), console);
    }
}

fn execute(arguments: &[OsString], console: &Console) -> Exit {
    if let Some((tool, arguments)) = Tool::asked_for(arguments) {
        return tool.execute(arguments, console).unwrap_or_else(|error| {
            report_failure(&error, console);
            tool.own_spellings(&error.to_string()).for_each(|tip| console.note(&tip));
            tool.exit_of(&error)
        });
    }
    let command = command_line();
    if let Some(message) = habits::host_after_help_flag(arguments, &command) {
        print_error(&message, console);
        return Exit::Usage;
    }
    let wants_short_help = arguments.iter().any(|argument| argument == "-h");
    let command = if wants_short_help { help::shortened(command) } else { command };
    match command.try_get_matches_from(arguments).and_then(|matches| Ok((Cli::from_arg_matches(&matches)?, matches))) {
        Err(problem) if problem.use_stderr() => {
            print_error(&habits::explain(&problem), console);
            Exit::Usage
        }
        Err(help) => help.print().map_or(Exit::Done, |()| Exit::Done),
        Ok((cli, matches)) => {
            note_idle_options(&cli.command, &matches, console);
            cli.command.execute(command_line, console).unwrap_or_else(|error| {
                report_failure(&error, console);
                Exit::of_error(&error)
            })
        }
    }
}

pub fn main() -> ExitCode {
    let console = Console::default();
    let exit = execute(&std::env::args_os().collect::<Vec<_>>(), &console);
    // A closed pipe, as in `skewer … | head`, stops the command as Ctrl-C does, but is no failure.
    let exit = if exit == Exit::Interrupted && console.is_pipe_closed() { Exit::Done } else { exit };
    ExitCode::from(exit as u8)
}
