//! Tips for the flags of redis-benchmark and memtier_benchmark that people type from habit.

use std::ffi::OsString;

use clap::error::{ContextKind, ContextValue, ErrorKind};

const SERVER: &str = "name the server as a target, such as redis://127.0.0.1:6380 or memcached://127.0.0.1:11211";

/// The other tools' flags, and what skewer has for them.
const TIPS: &[(&str, &str)] = &[
    ("-h -p -u --host --server --port --uri", SERVER),
    ("-s -S --unix-socket", "name the server as a target, such as redis://HOST or redis+unix:///PATH"),
    ("-a --authenticate --password", "put the password in SKEWER_PASSWORD, and the user's name in --user"),
    ("--dbnum --select-db", "put the database in the target, as in redis://HOST/2"),
    ("--cluster --cluster-mode", "drop it; skewer finds out that a server belongs to a cluster"),
    ("-3", "use --protocol resp3"),
    ("--cacert", "use --tls-ca"),
    ("--cert", "use --tls-cert"),
    ("--key", "use --tls-key for a private key, or --keys for the number of keys"),
    ("--sni", "use --tls-sni"),
    ("--insecure", "use --tls-skip-verify"),
    ("--data-size", "use --value-size, as in --value-size 256"),
    ("--data-size-range", "use --value-size, as in --value-size 16..64"),
    ("--data-size-list", "use --value-size, as in --value-size 16=9,64=1"),
    ("--data-size-pattern", "use --size-by"),
    ("-R --random-data", "drop it; values are random bytes unless --value-format says otherwise"),
    ("--ratio --command-ratio", "use --mix, as in --mix set=1,get=10"),
    ("-t", "use --mix for the operations, as in --mix set,get, or --threads for threads"),
    ("--multi-key-get", "use --mix mget with --mget-keys"),
    ("--expiry-range", "use --ttl, as in --ttl 1m..1h"),
    ("-r --key-maximum", "use --keys, as in --keys 1M"),
    ("--key-minimum", "use --first-id with --key-format"),
    ("--key-prefix", "use --prefix"),
    ("--key-pattern --command-key-pattern --sequential", "use --dist, as in --dist uniform or --dist sequential"),
    ("--key-zipf-exp", "use --dist, as in --dist zipf:0.99"),
    ("--key-stddev --key-median", "use --dist, as in --dist gaussian:50%,10%"),
    ("--distinct-client-seed --randomize", "drop it; each run draws new keys unless it has --seed"),
    ("--clients", "use -c, which counts the connections of all threads"),
    ("--test-time", "use --duration, as in --duration 60s"),
    ("--rate-limiting --rps", "use --rate for an open loop or --max-rate for a ceiling; both are totals"),
    ("-k --reconnect-interval", "use --reconnect-every"),
    ("-x -l --run-count", "use --repeat"),
    ("--json-out-file", "use --json"),
    ("-o --out-file", "redirect standard output, or use --json or --html"),
    ("-q", "drop it; the report is short, and --json has its figures"),
    ("--hdr-file-prefix", "use --hdr-log"),
    ("--hide-histogram --print-percentiles", "drop it; --json holds the whole histogram"),
];

/// The tip for a flag that skewer has too, with a value that it takes only in the other tools.
fn tip_for_value(flag: &str, value: &str) -> Option<&'static str> {
    let is_protocol = ["redis", "resp2", "resp3", "memcache_text", "memcache_binary"].contains(&value);
    Some(match flag.split(' ').next()? {
        "--duration" if value.parse::<u64>().is_ok() => "-d is a time, such as 30s; a value's size is --value-size",
        "--pipeline" | "--protocol" if is_protocol => {
            "-P is the pipeline. The target says which server it is, as in memcached://HOST, and --protocol takes \
             resp2, resp3, text, meta or binary"
        }
        "--requests" if value == "allkeys" => "skewer populate writes each key once",
        _ => return None,
    })
}

fn tip_for(flag: &str) -> Option<&'static str> {
    TIPS.iter().find(|(flags, _)| flags.split(' ').any(|known| known == flag)).map(|(_, tip)| *tip)
}

fn message(problem: &str, tip: &str) -> String {
    format!(
        "{problem}\n\n  tip: {tip}\n  tip: `skewer memtier` and `skewer redis-benchmark` take those tools' own \
         arguments, and translate them with --skewer-command"
    )
}

/// The error for `-h HOST`, which would otherwise print the help and seem to have worked.
pub(super) fn host_after_help_flag(arguments: &[OsString], command: &clap::Command) -> Option<String> {
    let is_host =
        |word: &OsString| !word.as_encoded_bytes().starts_with(b"-") && command.find_subcommand(word).is_none();
    let has_host = arguments.windows(2).any(|pair| pair[0] == "-h" && is_host(&pair[1]));
    has_host.then(|| message("error: -h asks for the help, and takes no host", SERVER))
}

/// The parser's message, with the right tip if the mistake is a known habit.
pub(super) fn explain(problem: &clap::Error) -> String {
    let text = problem.to_string();
    let context = |kind| match problem.get(kind) {
        Some(ContextValue::String(text)) => text.as_str(),
        _ => "",
    };
    let (flag, value) = (context(ContextKind::InvalidArg), context(ContextKind::InvalidValue));
    let tip = match problem.kind() {
        ErrorKind::UnknownArgument => tip_for(flag.split('=').next().unwrap_or(flag)),
        ErrorKind::ValueValidation => tip_for_value(flag, value),
        _ => None,
    };
    match tip.zip(text.lines().next()) {
        Some((tip, first_line)) => message(first_line, tip),
        None => text,
    }
}
