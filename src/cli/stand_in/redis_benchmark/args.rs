//! The options of redis-benchmark and valkey-benchmark.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{ArgAction, CommandFactory, FromArgMatches, Parser};
use skewer::Result;

use crate::cli::exit::usage;
use crate::cli::output::Console;
use crate::cli::stand_in::crossing::CrossingArgs;
use crate::cli::stand_in::endpoint::TlsArgs;
use crate::cli::stand_in::parsing::{Unsupported, parse, positive};

const UNSUPPORTED: &[Unsupported] = &[
    ("-I", "skewer run --rate 1 -c N keeps N connections open, and all but idle"),
    ("--enable-tracking", "drop it; skewer does not read invalidation messages"),
    ("--cacertdir", "name one file with --cacert"),
    ("--tls-ciphers --tls-ciphersuites", "drop it, and choose the ciphers on the server"),
    ("--rfr", "use skewer run --read-from"),
    ("--dataset", "use skewer run with --key-file and --value-file"),
    ("--num-functions --num-keys-in-fcall", "load the function first, and give FCALL as the command"),
];

/// Which of the two is asked for. They differ in their names and in their placeholders.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::cli) enum Flavour {
    Redis,
    Valkey,
}

/// Run a command line of redis-benchmark or valkey-benchmark
#[derive(Parser)]
#[command(name = "redis-benchmark", args_override_self = true, disable_help_flag = true)]
#[command(after_help = "docs/equivalents.md lists how this differs from redis-benchmark.")]
pub(super) struct BenchmarkArgs {
    /// A command in place of the tests, which can hold __rand_int__
    #[arg(trailing_var_arg = true)]
    pub command: Vec<OsString>,

    /// The server's host
    #[arg(short, default_value = "127.0.0.1")]
    pub host: String,
    /// The server's port
    #[arg(short, default_value_t = 6379)]
    pub port: u16,
    /// The server's Unix socket
    #[arg(short)]
    pub socket: Option<PathBuf>,
    /// The server as redis://user:password@host:port/db, or rediss://
    #[arg(short)]
    pub uri: Option<String>,
    /// The password
    #[arg(short = 'a', allow_hyphen_values = true)]
    pub password: Option<String>,
    /// The user's name
    #[arg(long, value_name = "NAME")]
    pub user: Option<String>,
    /// The database
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub dbnum: u32,
    /// Use RESP3
    #[arg(short = '3')]
    pub resp3: bool,
    /// Load a cluster; a command's {tag} becomes a tag of each node
    #[arg(long)]
    pub cluster: bool,
    /// Print the version
    #[arg(short, long)]
    pub version: bool,
    /// Print this help
    #[arg(long, action = ArgAction::Help)]
    help: Option<bool>,

    /// The tests to run, such as set,get [default: all]
    #[arg(short, help_heading = "Load")]
    pub tests: Vec<String>,
    /// Connections
    #[arg(short, value_name = "N", default_value_t = 50, value_parser = positive)]
    #[arg(help_heading = "Load")]
    pub clients: u64,
    /// Requests in each test
    #[arg(short = 'n', value_name = "N", default_value_t = 100_000, value_parser = positive)]
    #[arg(help_heading = "Load")]
    pub requests: u64,
    /// Seconds for each test
    #[arg(long, value_name = "S", conflicts_with = "requests", value_parser = positive)]
    #[arg(help_heading = "Load")]
    pub duration: Option<u64>,
    /// Seconds of load before each test, which are not measured
    #[arg(long, value_name = "S", default_value_t = 0, help_heading = "Load")]
    pub warmup: u64,
    /// The most requests/s in all; 0 for no limit
    #[arg(long, value_name = "R", default_value_t = 0, help_heading = "Load")]
    pub rps: u64,
    /// Bytes in a value
    #[arg(short, value_name = "N", default_value_t = 3, help_heading = "Load")]
    data_bytes: u64,
    /// Requests in each batch
    #[arg(short = 'P', value_name = "N", default_value_t = 1, help_heading = "Load")]
    pipeline: u64,
    /// Replace each __rand_int__ by a number below this one
    #[arg(short = 'r', allow_negative_numbers = true, value_name = "N", default_value_t = 0, help_heading = "Load")]
    keyspace: u64,
    /// Take the numbers of -r in order
    #[arg(long, help_heading = "Load")]
    pub sequential: bool,
    /// The seed for the numbers of -r [default: a new one]
    #[arg(long, value_name = "N", help_heading = "Load")]
    pub seed: Option<u64>,
    /// 1 to keep connections, 0 to reconnect after each batch
    #[arg(short, value_name = "0|1", default_value_t = 1, help_heading = "Load")]
    pub keep_alive: u8,
    /// Threads [default: 1, or one for each node of a cluster]
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true, help_heading = "Load")]
    pub threads: u64,
    /// Run the tests over and over
    #[arg(short = 'l', help_heading = "Load")]
    pub is_endless: bool,
    /// Read the command's last argument from standard input
    #[arg(short = 'x', requires = "command", help_heading = "Load")]
    pub reads_last_argument: bool,

    /// Show one line for each test
    #[arg(short, help_heading = "Output")]
    pub quiet: bool,
    /// Show CSV
    #[arg(long, help_heading = "Output")]
    pub csv: bool,
    /// Significant digits of latencies
    #[arg(long, value_name = "N", default_value_t = 3, help_heading = "Output")]
    pub precision: u8,
    /// Show an error reply, which is always done
    #[arg(short = 'e', help_heading = "Output")]
    shows_errors: bool,

    /// Accept any certificate
    #[arg(long, help_heading = "TLS")]
    pub insecure: bool,
    #[command(flatten)]
    pub tls: TlsArgs,
    #[command(flatten)]
    pub crossing: CrossingArgs,
}

pub(in crate::cli::stand_in) fn command_line() -> clap::Command {
    BenchmarkArgs::command()
}

impl BenchmarkArgs {
    /// None if the arguments asked for the help.
    pub(super) fn parse(arguments: &[OsString], console: &Console) -> Result<Option<Self>> {
        let matches = parse(command_line(), UNSUPPORTED, arguments.to_vec(), console)?;
        matches
            .map(|matches| Self::from_arg_matches(&matches).or_else(|problem| usage(problem.to_string())))
            .transpose()
    }

    pub(super) fn data_bytes(&self) -> u64 {
        self.data_bytes.max(1)
    }

    pub(super) fn pipeline(&self) -> u64 {
        self.pipeline.max(1)
    }

    pub(super) fn keyspace(&self) -> Option<u64> {
        (self.keyspace > 0).then_some(self.keyspace)
    }
}
