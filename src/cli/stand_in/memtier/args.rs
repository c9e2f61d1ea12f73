//! memtier_benchmark's options.

use std::ffi::OsString;
use std::path::PathBuf;
use std::str::FromStr;

use clap::{ArgAction, CommandFactory, FromArgMatches, Parser, ValueEnum, value_parser};
use skewer::Result;

use super::commands::{Pattern, UserCommand};
use crate::cli::exit::usage;
use crate::cli::output::Console;
use crate::cli::stand_in::crossing::CrossingArgs;
use crate::cli::stand_in::endpoint::TlsArgs;
use crate::cli::stand_in::parsing::{Unsupported, parse, positive};

const UNSUPPORTED: &[Unsupported] = &[
    ("--wait-ratio --num-slaves --wait-timeout", "send WAIT with --command 'WAIT 1 100'"),
    ("--data-import --generate-keys --no-expiry", "use skewer run with --key-file and --value-file"),
    ("--data-verify --verify-only", "use skewer run --verify"),
    ("--monitor-input --monitor-pattern", "use skewer replay"),
    ("--hdr-file-prefix", "--json-out-file holds the histograms, and skewer run has --hdr-log"),
    ("--client-stats --command-stats-breakdown", "--skewer-json has figures for each command and server"),
    ("--statsd-host --statsd-port --statsd-prefix --statsd-run-label --graphite-port", "use skewer run --prometheus"),
    ("--tls-protocols", "drop it; skewer offers TLS 1.2 and 1.3"),
    ("--connection-timeout", "use skewer run --timeout"),
    ("--max-reconnect-attempts --reconnect-backoff-factor", "drop it; --reconnect-on-error tries until the run ends"),
    ("--scan-incremental-max-iterations", "drop it; skewer follows a cursor to its end"),
    ("--debug -D", "drop it; redis-cli MONITOR shows what is sent"),
];

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
#[value(rename_all = "snake_case")]
pub(super) enum ProtocolName {
    Redis,
    Resp2,
    Resp3,
    MemcacheText,
    MemcacheBinary,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Requests {
    PerClient(u64),
    AllKeys,
}

/// Two things that an option separates by a mark.
pub(super) type Pair<T> = (T, T);

#[derive(Clone)]
pub(super) struct List<T>(pub Vec<T>);

/// Run a command line of memtier_benchmark
#[derive(Parser)]
#[command(name = "memtier", infer_long_args = true, args_override_self = true, disable_help_flag = true)]
#[command(after_help = "docs/equivalents.md lists how this differs from memtier_benchmark.")]
pub(super) struct MemtierArgs {
    /// The server's host
    #[arg(short = 's', long, visible_alias = "host", visible_short_alias = 'h', default_value = "localhost")]
    pub server: String,
    /// The server's port
    #[arg(short, long, default_value_t = 6379, value_parser = value_parser!(u16).range(1..))]
    pub port: u16,
    /// The server's Unix socket
    #[arg(short = 'S', long, value_name = "PATH")]
    pub unix_socket: Option<PathBuf>,
    /// The server as redis://user:password@host:port/db, or rediss://
    #[arg(short, long)]
    pub uri: Option<String>,
    /// Use the host's IPv4 address
    #[arg(short = '4', long, overrides_with = "ipv6")]
    pub ipv4: bool,
    /// Use the host's IPv6 address
    #[arg(short = '6', long)]
    pub ipv6: bool,
    /// The protocol
    #[arg(short = 'P', long, default_value = "redis")]
    pub protocol: ProtocolName,
    /// The password, or user:password
    #[arg(short, long, value_name = "SECRET", allow_hyphen_values = true)]
    pub authenticate: Option<String>,
    /// The Redis database
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub select_db: u32,
    /// Load a Redis cluster
    #[arg(long, conflicts_with_all = ["multi_key_get", "reconnect_interval", "unix_socket"])]
    pub cluster_mode: bool,
    /// Print the version
    #[arg(short, long)]
    pub version: bool,
    /// Print this help
    #[arg(long, action = ArgAction::Help)]
    help: Option<bool>,

    /// Threads
    #[arg(short, long, value_name = "N", default_value_t = 4, value_parser = positive, help_heading = "Load")]
    pub threads: u64,
    /// Clients on each thread
    #[arg(short, long, value_name = "N", default_value_t = 50, value_parser = positive, help_heading = "Load")]
    pub clients: u64,
    /// Requests from each client, or allkeys [default: 10000]
    #[arg(short = 'n', long, value_name = "N", value_parser = requests, help_heading = "Load")]
    pub requests: Option<Requests>,
    /// Seconds to run
    #[arg(long, value_name = "S", value_parser = positive, help_heading = "Load")]
    pub test_time: Option<u64>,
    /// Runs to make
    #[arg(short = 'x', long, value_name = "N", default_value_t = 1, help_heading = "Load")]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub run_count: u32,
    /// Requests in flight on each connection
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = positive, help_heading = "Load")]
    pub pipeline: u64,
    /// The most requests/s on each connection
    #[arg(long, value_name = "R", value_parser = positive, help_heading = "Load")]
    pub rate_limiting: Option<u64>,
    /// Reconnect after this many requests
    #[arg(long, value_name = "N", value_parser = positive, help_heading = "Load")]
    pub reconnect_interval: Option<u64>,
    /// Reconnect when a connection breaks, in place of failing
    #[arg(long, help_heading = "Load")]
    pub reconnect_on_error: bool,
    #[arg(long, default_value_t = 0, hide = true)]
    pub thread_conn_start_min_jitter_micros: u32,
    #[arg(long, default_value_t = 0, hide = true)]
    pub thread_conn_start_max_jitter_micros: u32,
    /// SETs and GETs in each cycle [default: 1:10]
    #[arg(long, value_name = "SETS:GETS", value_parser = ratio, help_heading = "Load")]
    pub ratio: Option<Pair<u32>>,
    /// Send the GETs as multi-gets of up to this many keys
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..), help_heading = "Load")]
    pub multi_key_get: Option<u16>,

    /// A command in place of SET and GET, with __key__ and __data__; repeatable
    #[arg(long, help_heading = "Commands")]
    #[arg(conflicts_with_all = ["ratio", "key_pattern", "multi_key_get", "data_offset"])]
    command: Vec<OsString>,
    /// How often in a row to send the last --command [default: 1]
    #[arg(long, value_name = "N", value_parser = positive, help_heading = "Commands")]
    command_ratio: Vec<u64>,
    /// The last --command's key pattern [default: R]
    #[arg(long, value_name = "P", help_heading = "Commands")]
    command_key_pattern: Vec<Pattern>,
    /// Let SCAN follow the cursor that it gets back
    #[arg(long, requires = "command", help_heading = "Commands")]
    pub scan_incremental_iteration: bool,
    #[arg(skip)]
    pub commands: Vec<UserCommand>,

    /// What key names begin with
    #[arg(long, value_name = "TEXT", default_value = "memtier-", allow_hyphen_values = true, help_heading = "Keys")]
    pub key_prefix: String,
    /// The first id [default: 0]
    #[arg(long, value_name = "ID", value_parser = positive, help_heading = "Keys")]
    pub key_minimum: Option<u64>,
    /// The last id
    #[arg(long, value_name = "ID", default_value_t = 10_000_000, value_parser = positive, help_heading = "Keys")]
    pub key_maximum: u64,
    /// For each of them R (uniform), G (Gaussian), Z (Zipf), S (in order) or P (in order, in slices) [default: R:R]
    #[arg(long, value_name = "SETS:GETS", value_parser = patterns, help_heading = "Keys")]
    pub key_pattern: Option<Pair<Pattern>>,
    /// The centre of G [default: the middle id]
    #[arg(long, value_name = "ID", help_heading = "Keys")]
    pub key_median: Option<f64>,
    /// The standard deviation of G [default: a sixth of the range]
    #[arg(long, value_name = "IDS", help_heading = "Keys")]
    pub key_stddev: Option<f64>,
    /// The exponent of Z, above 0 and below 5 [default: 1]
    #[arg(long, value_name = "S", help_heading = "Keys")]
    pub key_zipf_exp: Option<f64>,
    /// Let each client draw keys of its own
    #[arg(long, help_heading = "Keys")]
    pub distinct_client_seed: bool,
    /// Draw other keys each time
    #[arg(long, help_heading = "Keys")]
    pub randomize: bool,

    /// Bytes in a value [default: 32]
    #[arg(short, long, value_name = "N", value_parser = positive, group = "size", help_heading = "Values")]
    pub data_size: Option<u64>,
    /// Sizes from a range
    #[arg(long, value_name = "MIN-MAX", value_parser = range, group = "size", help_heading = "Values")]
    pub data_size_range: Option<Pair<u32>>,
    /// Sizes in a fixed cycle
    #[arg(long, value_name = "SIZE:WEIGHT,…", value_parser = sizes, group = "size", help_heading = "Values")]
    pub data_size_list: Option<List<Pair<u32>>>,
    /// Whether a size from the range is random (R), or rises with the id (S)
    #[arg(long, value_name = "P", default_value = "R", value_parser = ["R", "S"], help_heading = "Values")]
    pub data_size_pattern: String,
    /// Use SETRANGE and GETRANGE, from this byte on
    #[arg(long, value_name = "N", conflicts_with_all = ["expiry_range", "multi_key_get"], help_heading = "Values")]
    pub data_offset: Option<u32>,
    /// Random bytes, in place of x
    #[arg(short = 'R', long, help_heading = "Values")]
    pub random_data: bool,
    /// Seconds that a SET's key lives
    #[arg(long, value_name = "MIN-MAX", value_parser = range, help_heading = "Values")]
    pub expiry_range: Option<Pair<u32>>,

    /// Write the report here
    #[arg(short, long, value_name = "FILE", help_heading = "Output")]
    pub out_file: Option<PathBuf>,
    /// Write the report here as JSON too
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub json_out_file: Option<PathBuf>,
    /// Leave out the latency distribution
    #[arg(long, help_heading = "Output")]
    pub hide_histogram: bool,
    /// The percentiles to show
    #[arg(long, value_name = "P,…", default_value = "50,99,99.9", value_parser = percentiles, help_heading = "Output")]
    pub print_percentiles: List<f64>,
    /// Show every run, besides the best, the worst and the average
    #[arg(long, help_heading = "Output")]
    pub print_all_runs: bool,
    /// Show the settings first
    #[arg(long, help_heading = "Output")]
    pub show_config: bool,

    /// Accept any certificate
    #[arg(long, help_heading = "TLS")]
    pub tls_skip_verify: bool,
    #[arg(hide = true)]
    pub stray_words: Vec<OsString>,
    #[command(flatten)]
    pub tls: TlsArgs,
    #[command(flatten)]
    pub crossing: CrossingArgs,
}

fn requests(text: &str) -> Result<Requests> {
    if text == "allkeys" { Ok(Requests::AllKeys) } else { positive(text).map(Requests::PerClient) }
}

fn pair<T: FromStr>(text: &str, mark: char) -> Option<Pair<T>> {
    let (first, second) = text.split_once(mark)?;
    first.trim().parse().ok().zip(second.trim().parse().ok())
}

fn ratio(text: &str) -> Result<Pair<u32>> {
    pair(text, ':')
        .filter(|ratio| *ratio != (0, 0))
        .map_or_else(|| usage("write two whole numbers that are not both 0, as in 1:10"), Ok)
}

fn range(text: &str) -> Result<Pair<u32>> {
    let range = pair(text, '-').map(|(one, other): Pair<u32>| (one.min(other), one.max(other)));
    range.filter(|(min, _)| *min > 0).map_or_else(|| usage("write two whole numbers above 0, as in 10-100"), Ok)
}

fn patterns(text: &str) -> Result<Pair<Pattern>> {
    pair(text, ':').map_or_else(|| usage("write two of R, G, Z, S and P, as in S:R"), Ok)
}

fn sizes(text: &str) -> Result<List<Pair<u32>>> {
    let sizes: Option<Vec<_>> =
        text.split_terminator(',').map(|entry| pair(entry, ':').filter(|(_, weight)| *weight > 0)).collect();
    sizes.map_or_else(|| usage("write sizes and their weights above 0, as in 64:9,4096:1"), |sizes| Ok(List(sizes)))
}

fn percentiles(text: &str) -> Result<List<f64>> {
    let percent = |text: &str| text.trim().parse().ok().filter(|percent| (0.0..=100.0).contains(percent));
    let all: Option<Vec<f64>> = text.split_terminator(',').map(percent).collect();
    all.map_or_else(|| usage("write numbers from 0 to 100, as in 50,99,99.9"), |all| Ok(List(all)))
}

pub(in crate::cli::stand_in) fn command_line() -> clap::Command {
    MemtierArgs::command()
}

/// Published guides have lost a dash here and there, as in `-clients=50`.
fn with_lost_dash(command: &clap::Command, argument: &OsString) -> OsString {
    let name = argument.to_str().and_then(|text| Some(text.strip_prefix('-')?.split_once('=')?.0));
    let is_long = name.is_some() && command.get_arguments().any(|option| option.get_long() == name);
    let mut mended = OsString::from(if is_long { "-" } else { "" });
    mended.push(argument);
    mended
}

impl MemtierArgs {
    /// None if the arguments asked for the help.
    pub(super) fn parse(arguments: &[OsString], console: &Console) -> Result<Option<Self>> {
        let command = command_line();
        let arguments: Vec<_> = arguments.iter().map(|argument| with_lost_dash(&command, argument)).collect();
        let Some(matches) = parse(command, UNSUPPORTED, arguments, console)? else { return Ok(None) };
        let mut args = Self::from_arg_matches(&matches).or_else(|problem| usage(problem.to_string()))?;

        let places = |id: &str| matches.indices_of(id).into_iter().flatten();
        // An option belongs to the last command before it.
        let owner = |place: usize| match places("command").filter(|own| *own < place).count() {
            0 => usage("--command-ratio and --command-key-pattern belong to a --command; put them after it"),
            commands_before => Ok(commands_before - 1),
        };
        args.commands = args.command.iter().map(|text| UserCommand::parse(text)).collect::<Result<_>>()?;
        for (place, ratio) in places("command_ratio").zip(&args.command_ratio) {
            args.commands[owner(place)?].ratio = *ratio;
        }
        for (place, pattern) in places("command_key_pattern").zip(&args.command_key_pattern) {
            args.commands[owner(place)?].pattern = *pattern;
        }
        Ok(Some(args))
    }
}
