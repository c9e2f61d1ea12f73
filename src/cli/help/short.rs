//! `-h`: a command's main options and first examples, on a screen of 80 columns and 24 lines.

use clap::{Arg, ArgAction, Command};

use super::defaults::{help_line, text_and_default};

const COLUMNS: usize = 80;
const MOST_EXAMPLES: usize = 2;
/// A longer default is left to `--help`.
const LONGEST_DEFAULT: usize = 26;

/// The ids of the options that a command shows.
fn main_options(command: &str) -> &'static str {
    match command {
        "run" => {
            "targets keys value_size dist mix fill_on_miss rate duration requests connections pipeline slo json html"
        }
        "populate" => "targets workload keys prefix key_format value_size ttl max_rate flush",
        "clean" => "targets workload keys prefix key_format max_rate",
        "compare" => "targets keys value_size dist mix fill_on_miss rate requests connections pipeline memory html",
        "predict" => "targets trace cache_bytes eviction hit_ratio workload keys value_size ttl dist rate html",
        "search" => "targets slo rates clients workload keys value_size mix rate duration connections html",
        "trace" => "out workload keys value_size dist mix seed rate duration requests",
        "replay" => "file targets columns speed loops prefix fill_on_miss duration populate connections json html",
        "capture" => "targets out duration requests hash_keys",
        "fit" => "file columns model out html",
        "report" => "results slo json html",
        "diff" => "old new fail_on_regression threshold json html",
        _ => "name shell page",
    }
}

/// For an option whose own text is too long.
fn short_text(command: &str, id: &str) -> Option<&'static str> {
    Some(match (command, id) {
        ("predict", "targets") => "Predict for this server, such as redis://host",
        ("capture", "targets") => "Such as redis://host or memcached://host",
        ("populate" | "clean", "targets") => "Such as redis://host or memcached://host",
        (_, "targets") => "Such as redis://host; else a throwaway Redis",
        ("search", "rate") => "The first rate to try",
        ("run" | "compare" | "predict" | "trace", "rate") => "Requests per second",
        ("predict", "cache_bytes") => "Give the hit ratio at these sizes",
        ("predict", "eviction") => "Eviction policy",
        ("replay", "prefix") => "Put this before each key",
        ("replay", "duration") => "Stop after",
        ("trace", "duration") => "How long",
        (_, "workload") => "A preset or a TOML file",
        (_, "key_format") => "Your own key names, such as 'user:{id}'",
        (_, "value_size") => "Bytes: N, MIN..MAX or etc",
        (_, "ttl") => "How long keys live",
        (_, "dist") => "uniform, zipf:S, …",
        (_, "mix") => "Operations",
        (_, "fill_on_miss") => "Store a key after a read misses it",
        (_, "requests") => "How many requests",
        (_, "connections") => "Connections per server",
        (_, "pipeline") => "Requests in flight on each connection",
        (_, "max_rate") => "At most this many requests per second",
        (_, "flush") => "First remove every key, skewer's or not",
        (_, "memory") => "Memory limit",
        (_, "seed") => "Repeats the requests",
        (_, "slo") => "A goal such as 'p99<1ms'",
        (_, "rates") => "Measure only these rates",
        (_, "clients") => "Also find the most clients",
        (_, "hit_ratio") => "The hit ratio to reach",
        (_, "trace") => "Predict for this trace",
        (_, "file") => "The trace; - is standard input",
        (_, "columns") => "Its columns, such as time,key,size",
        (_, "speed") => "A factor, or max",
        (_, "loops") => "Start it again whenever it ends",
        (_, "hash_keys") => "Replace each key by a hash",
        (_, "model") => "gaps or zipf",
        (_, "out") => "Where to write",
        (_, "json") => "Save the result as JSON",
        (_, "html") => "Save it as a page",
        (_, "fail_on_regression") => "Exit with 3 if any figure is worse",
        (_, "threshold") => "Ignore smaller changes",
        _ => return None,
    })
}

fn shorten_option(command: &str, option: Arg) -> Arg {
    let id = option.get_id().as_str();
    if !main_options(command).split(' ').any(|main| main == id) {
        return option.hide(true);
    }
    let (text, default) = text_and_default(&option);
    let default = default.filter(|default| default.len() <= LONGEST_DEFAULT);
    let help = help_line(short_text(command, id).unwrap_or(&text), default.as_deref());
    let takes_values = option.get_action().takes_values();
    option.help(help).help_heading(None).hide_possible_values(takes_values)
}

fn shorten_command(command: Command) -> Command {
    let name = command.get_name().to_owned();
    let all_examples = command.get_after_help().map_or(String::new(), ToString::to_string);
    let examples = all_examples.lines().skip(1).filter(|line| line.len() <= COLUMNS).take(MOST_EXAMPLES);
    let examples: String = examples.map(|line| format!("{line}\n")).collect();
    command
        .mut_args(|option| shorten_option(&name, option))
        .disable_help_flag(true)
        .arg(Arg::new("help").short('h').long("help").action(ArgAction::HelpShort).hide(true))
        .help_template("{about}\n{usage-heading} {usage}\n\n{positionals}\n{options}{after-help}")
        .after_help(format!("{examples}`skewer {name} --help` has all options."))
}

/// The same commands, which parse as before.
pub(in crate::cli) fn shortened(all: Command) -> Command {
    all.mut_subcommands(shorten_command)
        .term_width(COLUMNS)
        .disable_help_subcommand(true)
        .about("A load generator for Redis, Valkey and memcached")
        .help_template("{about}\n\n{subcommands}{after-help}")
        .after_help("Start with `skewer run --rate 20k`. `skewer COMMAND -h` shows the main options.")
}
