//! The options that describe a workload. `cli/help` adds the defaults that a command's workload has.

use std::path::PathBuf;

use clap::Args;
use skewer::Result;
use skewer::units::{Count, Rate, Share, Span};
use skewer::workload::{Arrivals, Dist, KeyFormat, Mix, OnOutage, SizeBy, Sizes, Ttl, ValueFormat};

use crate::cli::exit::usage;

pub(in crate::cli) const AS_OTHER_TOOLS: &str = "As other tools do";

#[derive(Args, Default)]
pub(in crate::cli) struct WorkloadArgs {
    /// A preset (see `skewer presets`) or a TOML file; flags override it
    #[arg(short, long, value_name = "W", help_heading = "Data set")]
    pub(super) workload: Vec<String>,
    /// How many keys there are
    #[arg(long, value_name = "N", help_heading = "Data set")]
    pub(super) keys: Vec<Count>,
    /// This many times the workload's keys, rate and requests, such as 0.1 or 10
    #[arg(long, value_name = "K", help_heading = "Data set")]
    pub(super) scale: Option<f64>,
    /// Start of every key
    #[arg(long, value_name = "P", help_heading = "Data set")]
    pub prefix: Option<String>,
    /// Key length with the prefix: N, MIN..MAX, sizes with weights such as 16=9,64=1, or etc for those of Facebook's ETC
    /// cache. gev:L,S,K and gpd:L,S,K are that cache's distributions, with your own location, scale and shape
    #[arg(long, value_name = "S", help_heading = "Data set")]
    pub(super) key_size: Option<Sizes>,
    /// Name the keys like this, such as 'user:{id}'; {id:12} pads the number with zeros
    #[arg(long, value_name = "F", help_heading = "Data set", conflicts_with_all = ["key_file", "existing_keys"])]
    pub(super) key_format: Option<KeyFormat>,
    /// The number of the first key of --key-format [default: 0]
    #[arg(long, value_name = "N", help_heading = "Data set")]
    pub(super) first_id: Option<Count>,
    /// Take the keys from a file: one on each line, hottest first, or each with a weight
    #[arg(long, value_name = "FILE", help_heading = "Data set", conflicts_with = "existing_keys")]
    pub(super) key_file: Option<PathBuf>,
    /// Use the server's own keys that match, such as 'user:*'; nothing is populated, and the mix is get
    #[arg(long, value_name = "PATTERN", help_heading = "Data set")]
    pub(super) existing_keys: Option<String>,
    /// Value length: as --key-size, or etc-mutilate
    #[arg(long, value_name = "S", help_heading = "Data set")]
    pub(super) value_size: Vec<Sizes>,
    /// What values look like: bytes, text, json, number, x or fixed [default: bytes; number if the mix has incr]
    #[arg(long, value_name = "F", help_heading = "Data set")]
    pub(super) value_format: Option<ValueFormat>,
    /// What decides a written value's size: key, request, cycle or rank
    #[arg(long, value_name = "WHAT", help_heading = "Data set")]
    pub(super) size_by: Option<SizeBy>,
    /// Take the values from a file, one on each line
    #[arg(long, value_name = "FILE", help_heading = "Data set")]
    pub(super) value_file: Option<PathBuf>,
    /// A Redis command that stores each key in place of SET, such as 'HSET {key} name {value}'; repeatable
    #[arg(long, value_name = "COMMAND", help_heading = "Data set")]
    pub(super) populate_with: Vec<String>,
    /// A Redis command for each primary, sent once before populating; repeatable
    #[arg(long, value_name = "COMMAND", help_heading = "Data set")]
    pub(super) setup: Vec<String>,
    /// Share of each value that compression would remove, such as 60%
    #[arg(long, value_name = "SHARE", help_heading = "Data set")]
    pub(super) compressible: Option<Share>,
    /// How long keys live: 60s, 1m..1h or 60s=9,1d=1 [default: for ever]
    #[arg(long, value_name = "T", help_heading = "Data set")]
    pub(super) ttl: Option<Ttl>,

    #[arg(long, value_name = "D", help_heading = "Traffic", help = format!("How often each key is asked for: {}", Dist::forms()))]
    pub(super) dist: Vec<Dist>,
    /// Bunch each key's requests in time; 0.0625 is usual, and less bunches them more [default: 0, off]
    #[arg(long, value_name = "B", help_heading = "Traffic", value_parser = walk_scale)]
    pub(super) walk: Vec<f64>,
    /// Weights of get, set, delete, mget, add, replace, append, incr, touch, cas, insert and custom commands
    #[arg(long, value_name = "M", help_heading = "Traffic")]
    pub(super) mix: Vec<Mix>,
    /// Keys in each mget
    #[arg(long, value_name = "N", help_heading = "Traffic", value_parser = mget_keys)]
    pub(super) mget_keys: Option<u16>,
    /// A Redis command for the mix, such as 'push=LPUSH l:{key} {value}'; repeatable, and a name given again
    /// adds a step
    #[arg(long, value_name = "NAME=COMMAND", help_heading = "Traffic")]
    pub(super) command: Vec<String>,
    /// Cache-aside: store a key after a read misses it
    #[arg(long, help_heading = "Traffic")]
    pub(super) fill_on_miss: bool,
    /// Wait this long, as for a database, before storing a missed key; implies --fill-on-miss
    #[arg(long, value_name = "T", help_heading = "Traffic")]
    pub(super) miss_penalty: Option<Span>,
    /// Check every value read
    #[arg(long, help_heading = "Traffic")]
    pub(super) verify: bool,
    /// Let the popular keys change through a day, as in the preset hoagie, with hours this long
    #[arg(long, value_name = "T", help_heading = "Traffic")]
    pub(super) hour: Option<Span>,
    /// With --hour or the preset hoagie, delete keys that can never be asked for again
    #[arg(long, help_heading = "Traffic")]
    pub(super) retire: bool,
    /// Seeds the request stream [default: random, and reported]
    #[arg(long, value_name = "N", help_heading = "Traffic")]
    pub(super) seed: Option<u64>,

    /// Send this many requests/s in total, however the server keeps up (an open loop) [default: as fast as replies
    /// come (a closed loop)]
    #[arg(long, value_name = "R", help_heading = "Load")]
    pub(super) rate: Vec<Rate>,
    /// Go at full speed, whatever rate the workload has
    #[arg(long, conflicts_with = "rate", help_heading = "Load")]
    pub(super) closed_loop: bool,
    /// How --rate spaces requests: gpd (in bursts, as at Facebook), gpd:SHAPE, poisson (at random) or fixed (evenly)
    #[arg(long, value_name = "A", help_heading = "Load")]
    pub(super) arrivals: Option<Arrivals>,
    /// A ceiling that nothing exceeds, populating included
    #[arg(long, value_name = "R", help_heading = "Load")]
    pub(super) max_rate: Option<Rate>,
    /// How long to measure
    #[arg(short, long, value_name = "T", help_heading = "Load", conflicts_with = "requests")]
    pub(super) duration: Option<Span>,
    /// Stop after exactly this many requests in total
    #[arg(short = 'n', long, value_name = "N", help_heading = "Load")]
    pub(super) requests: Option<Count>,
    /// Send requests for this long before measuring
    #[arg(long, value_name = "T", help_heading = "Load")]
    pub(super) warmup: Option<Span>,
    /// Do not write the data set first
    #[arg(long, help_heading = "Load")]
    pub(super) no_populate: bool,
    /// Write the data set first, even if the workload says not to; for a replay, the trace's keys
    #[arg(long, conflicts_with = "no_populate", help_heading = "Load")]
    pub populate: bool,
    /// Connections per server, over all threads
    #[arg(short, long, value_name = "N", help_heading = "Load")]
    pub(super) connections: Vec<Count>,
    /// Most requests in flight per connection [default: 1; with --rate, deep enough not to bind]
    #[arg(short = 'P', long, value_name = "N", help_heading = "Load")]
    pub(super) pipeline: Vec<Count>,
    /// Worker threads [default: up to half the cores]
    #[arg(long, value_name = "N", help_heading = "Load")]
    pub(super) threads: Option<Count>,
    /// How long a connection may stay silent while it owes a reply
    #[arg(long, value_name = "T", help_heading = "Load")]
    pub(super) timeout: Option<Span>,
    /// While a server is down, its requests: wait for it, fail at once, or (eject) go to the rest of its pool
    #[arg(long, value_name = "WHAT", help_heading = "Load")]
    pub(super) on_outage: Vec<OnOutage>,
    /// Replace each connection after this many requests, and time the connecting [default: never]
    #[arg(long, value_name = "N", help_heading = "Load")]
    pub(super) reconnect_every: Vec<Count>,
    /// How often to take figures
    #[arg(long, value_name = "T", help_heading = "Load")]
    pub(super) interval: Option<Span>,
    /// End the run at the first error reply
    #[arg(long, help_heading = "Load")]
    pub(super) stop_on_error: bool,

    /// Give each connection requests of its own: the mix as a fixed cycle, and an equal part of --requests
    #[arg(long, help_heading = AS_OTHER_TOOLS)]
    pub(super) per_connection: bool,
    /// With --per-connection, one operation's distribution, such as set=sequential; repeatable
    #[arg(long, value_name = "NAME=D", help_heading = AS_OTHER_TOOLS, value_parser = named_dist)]
    pub(super) dist_of: Vec<(String, Dist)>,
    /// With --per-connection, let all connections draw the same keys in the same order
    #[arg(long, help_heading = AS_OTHER_TOOLS)]
    pub(super) same_keys: bool,
    /// With --per-connection, the most requests/s on each
    #[arg(long, value_name = "R", help_heading = AS_OTHER_TOOLS)]
    pub(super) connection_rate: Option<Count>,
    /// Wait for all replies to a pipeline before sending the next
    #[arg(long, help_heading = AS_OTHER_TOOLS)]
    pub(super) whole_batches: bool,
    /// Send commands even if they change a connection's state, or span slots
    #[arg(long, help_heading = AS_OTHER_TOOLS)]
    pub(super) unchecked_commands: bool,
    /// Send commands as plain lines of text
    #[arg(long, help_heading = AS_OTHER_TOOLS)]
    pub(super) inline: bool,
}

fn walk_scale(text: &str) -> Result<f64> {
    if text == "off" { Ok(0.0) } else { text.parse().map(|Share(scale)| scale) }
}

fn named_dist(text: &str) -> Result<(String, Dist)> {
    match text.split_once('=') {
        Some((name, dist)) => Ok((name.trim().to_lowercase(), dist.parse()?)),
        None => usage("write an operation and its distribution, such as set=sequential"),
    }
}

fn mget_keys(text: &str) -> Result<u16> {
    let Count(keys) = text.parse()?;
    keys.try_into().or_else(|_| usage("--mget-keys must be from 1 to 10k"))
}

#[cfg(test)]
mod tests {
    use skewer::Workload;

    use super::*;

    /// `Workload` is non-exhaustive, so the compiler cannot ask for the flag of a new field.
    #[test]
    fn every_setting_of_a_workload_has_a_flag() {
        let command = WorkloadArgs::augment_args(clap::Command::new("skewer"));
        let settings = serde_json::to_value(Workload::default()).unwrap();
        for name in settings.as_object().unwrap().keys() {
            assert!(command.get_arguments().any(|option| option.get_id() == name.as_str()), "{name} has no flag");
        }
    }
}
