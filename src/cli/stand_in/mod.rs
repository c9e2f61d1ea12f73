//! Stands in for memtier_benchmark and redis-benchmark: their arguments become a workload, and its result their output.
//!
//! | file | its job |
//! |---|---|
//! | `memtier/` | memtier_benchmark |
//! | `redis_benchmark/` | redis-benchmark and valkey-benchmark |
//! | `parsing.rs` | parses a tool's arguments, and refuses by name those that skewer lacks |
//! | `endpoint.rs` | the tools' options for the server, as a deployment |
//! | `template.rs` | writes a tool's command in the form of `--command` |
//! | `running.rs` | one run of a tool's load |
//! | `latencies.rs` | a latency histogram, read in the ways that the tools print it |
//! | `notes.rs` | says where a tool's own figures would mislead |
//! | `crossing.rs` | the `--skewer-*` options, which lead to skewer's own command line and reports |

mod crossing;
mod endpoint;
mod latencies;
mod memtier;
mod notes;
mod parsing;
mod redis_benchmark;
mod running;
mod template;

use std::ffi::OsString;
use std::path::Path;

use skewer::Result;

use super::exit::Exit;
use super::output::Console;
use redis_benchmark::Flavour;

/// An option of `skewer run`, of memtier_benchmark and of redis-benchmark.
const SPELLINGS: [(&str, &str, &str); 11] = [
    ("SKEWER_PASSWORD", "also -a", "also -a"),
    ("--user", "-a USER:PASSWORD", "the same"),
    ("--tls-ca", "--cacert", "--cacert"),
    ("--tls-cert", "--cert", "--cert"),
    ("--tls-key", "--key", "--key"),
    ("--tls-sni", "--sni", "--sni"),
    ("--tls-skip-verify", "the same", "--insecure"),
    ("--keys", "the range from --key-minimum to --key-maximum", "-r"),
    ("--value-size", "--data-size", "-d"),
    ("--connections", "--threads times --clients", "-c"),
    ("--timeout", "fixed at 60 s", "fixed at 60 s"),
];

#[derive(Clone, Copy)]
pub(super) enum Tool {
    Memtier,
    Benchmark(Flavour),
}

impl Tool {
    fn named(name: &str) -> Option<Self> {
        match name {
            "memtier" | "memtier_benchmark" | "memtier-benchmark" => Some(Self::Memtier),
            "redis-benchmark" => Some(Self::Benchmark(Flavour::Redis)),
            "valkey-benchmark" => Some(Self::Benchmark(Flavour::Valkey)),
            _ => None,
        }
    }

    /// The tool that the program's name or its first argument asks for, and the arguments that are the tool's.
    pub(super) fn asked_for(command_line: &[OsString]) -> Option<(Self, &[OsString])> {
        let program = Path::new(command_line.first()?).file_name()?;
        if let Some(tool) = program.to_str().and_then(Self::named) {
            return Some((tool, &command_line[1..]));
        }
        Some((Self::named(command_line.get(1)?.to_str()?)?, &command_line[2..]))
    }

    /// The tools as subcommands, for the help, the man page and completions.
    pub(super) fn subcommands() -> [clap::Command; 2] {
        [memtier::command_line(), redis_benchmark::command_line().alias("valkey-benchmark")]
    }

    pub(super) fn execute(self, arguments: &[OsString], console: &Console) -> Result<Exit> {
        match self {
            Self::Memtier => memtier::execute(arguments, console),
            Self::Benchmark(flavour) => redis_benchmark::execute(flavour, arguments, console),
        }
    }

    /// The library's errors name the options of `skewer run`. This says what the tool calls those in `message`.
    pub(super) fn own_spellings(self, message: &str) -> impl Iterator<Item = String> {
        let is_named = move |(native, ..): &&(&str, _, _)| message.split([' ', ',', ';']).any(|word| word == *native);
        SPELLINGS.iter().filter(is_named).map(move |(native, memtier, benchmark)| {
            let own = if matches!(self, Self::Memtier) { memtier } else { benchmark };
            format!("  tip: here, {native} is {own}")
        })
    }

    /// The code with which the tool itself ends after such an error.
    pub(super) fn exit_of(self, error: &skewer::Error) -> Exit {
        match (self, Exit::of_error(error)) {
            (Self::Benchmark(_), Exit::Usage) => Exit::Failed,
            (_, exit) => exit,
        }
    }
}
