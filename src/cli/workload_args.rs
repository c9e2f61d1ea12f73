//! The options that describe a workload, which most commands share.
//!
//! To add one, give `Workload` its field and [`WorkloadArgs`] its flag. The compiler then asks for the flag in
//! [`WorkloadArgs::setups`], which applies it, and in [`WorkloadArgs::unused_options`], which says which commands
//! ignore it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::{Arg, Args};
use skewer::units::{Count, Rate, Share, Span};
use skewer::workload::{Arrivals, Dist, KeyFormat, KeySpace, Mix, OnOutage, SizeBy, Sizes, Ttl, ValueFormat};
use skewer::{Result, Workload};

use super::exit::usage;
use super::output::Console;
use super::setup::{Label, Setup, Setups, in_every_space};

pub(super) const AS_OTHER_TOOLS: &str = "As other tools do";

#[derive(Args, Default)]
pub(super) struct WorkloadArgs {
    /// A preset (see `skewer presets`) or a TOML file; flags override it
    #[arg(short, long, value_name = "W", help_heading = "Data set")]
    workload: Vec<String>,
    /// Size of the key space [default: 100k]
    #[arg(long, value_name = "N", help_heading = "Data set")]
    keys: Vec<Count>,
    /// This many times the workload's keys, rate and requests, such as 0.1 or 10
    #[arg(long, value_name = "K", help_heading = "Data set")]
    scale: Option<f64>,
    /// Start of every key [default: sk:]
    #[arg(long, value_name = "P", help_heading = "Data set")]
    pub prefix: Option<String>,
    /// Key length with the prefix: etc, N, MIN..MAX, gev:L,S,K, gpd:L,S,K or 16=9,64=1 [default: etc]
    #[arg(long, value_name = "S", help_heading = "Data set")]
    key_size: Option<Sizes>,
    /// Name the keys like this, such as 'user:{id}'; {id:12} pads the number with zeros
    #[arg(long, value_name = "F", help_heading = "Data set", conflicts_with_all = ["key_file", "existing_keys"])]
    key_format: Option<KeyFormat>,
    /// The number of the first key of --key-format [default: 0]
    #[arg(long, value_name = "N", help_heading = "Data set")]
    first_id: Option<Count>,
    /// Take the keys from a file: one on each line, hottest first, or each with a weight
    #[arg(long, value_name = "FILE", help_heading = "Data set", conflicts_with = "existing_keys")]
    key_file: Option<PathBuf>,
    /// Use the server's own keys that match, such as 'user:*'; nothing is populated, and the mix is get
    #[arg(long, value_name = "PATTERN", help_heading = "Data set")]
    existing_keys: Option<String>,
    /// Value length: as --key-size, or etc-mutilate [default: etc]
    #[arg(long, value_name = "S", help_heading = "Data set")]
    value_size: Vec<Sizes>,
    /// What values look like: bytes, text, json, number, x or fixed [default: bytes; number if the mix has incr]
    #[arg(long, value_name = "F", help_heading = "Data set")]
    value_format: Option<ValueFormat>,
    /// What decides a written value's size: key, request, cycle or rank [default: key]
    #[arg(long, value_name = "WHAT", help_heading = "Data set")]
    size_by: Option<SizeBy>,
    /// Take the values from a file, one on each line
    #[arg(long, value_name = "FILE", help_heading = "Data set")]
    value_file: Option<PathBuf>,
    /// A Redis command that stores each key in place of SET, such as 'HSET {key} name {value}'; repeatable
    #[arg(long, value_name = "COMMAND", help_heading = "Data set")]
    populate_with: Vec<String>,
    /// A Redis command for each primary, sent once before populating; repeatable
    #[arg(long, value_name = "COMMAND", help_heading = "Data set")]
    setup: Vec<String>,
    /// Share of each value that compression would remove, such as 60% [default: 0]
    #[arg(long, value_name = "SHARE", help_heading = "Data set")]
    compressible: Option<Share>,
    /// How long keys live: 60s, 1m..1h or 60s=9,1d=1 [default: for ever]
    #[arg(long, value_name = "T", help_heading = "Data set")]
    ttl: Option<Ttl>,

    #[arg(long, value_name = "D", help_heading = "Traffic", help = format!("{} [default: zipf:0.99]", Dist::forms()))]
    dist: Vec<Dist>,
    /// Bunch each key's requests by a Laplace walk of this scale, such as 0.0625 [default: 0, off]
    #[arg(long, value_name = "B", help_heading = "Traffic", value_parser = walk_scale)]
    walk: Vec<f64>,
    /// Weights of get, set, delete, mget, add, replace, append, incr, touch, cas, insert and custom commands [default: get=30,set=1]
    #[arg(long, value_name = "M", help_heading = "Traffic")]
    mix: Vec<Mix>,
    /// Keys in each mget [default: 10]
    #[arg(long, value_name = "N", help_heading = "Traffic", value_parser = mget_keys)]
    mget_keys: Option<u16>,
    /// A Redis command for the mix, such as 'push=LPUSH l:{key} {value}'; repeatable, and a name given again
    /// adds a step
    #[arg(long, value_name = "NAME=COMMAND", help_heading = "Traffic")]
    command: Vec<String>,
    /// Cache-aside: store a key after a read misses it
    #[arg(long, help_heading = "Traffic")]
    fill_on_miss: bool,
    /// Wait this long, as for a database, before storing a missed key; implies --fill-on-miss
    #[arg(long, value_name = "T", help_heading = "Traffic")]
    miss_penalty: Option<Span>,
    /// Check every value read
    #[arg(long, help_heading = "Traffic")]
    verify: bool,
    /// Move the working set as Hoagie does, with hours this long
    #[arg(long, value_name = "T", help_heading = "Traffic")]
    hour: Option<Span>,
    /// With Hoagie, delete keys that can never be asked for again
    #[arg(long, help_heading = "Traffic")]
    retire: bool,
    /// Seeds the request stream [default: random, and reported]
    #[arg(long, value_name = "N", help_heading = "Traffic")]
    seed: Option<u64>,

    /// Open loop at this many requests/s in total [default: closed loop, at full speed]
    #[arg(long, value_name = "R", help_heading = "Load")]
    rate: Vec<Rate>,
    /// Go at full speed, whatever rate the workload has
    #[arg(long, conflicts_with = "rate", help_heading = "Load")]
    closed_loop: bool,
    /// Gaps of an open loop: gpd, gpd:SHAPE, poisson or fixed [default: gpd]
    #[arg(long, value_name = "A", help_heading = "Load")]
    arrivals: Option<Arrivals>,
    /// A ceiling that nothing exceeds, populating included
    #[arg(long, value_name = "R", help_heading = "Load")]
    max_rate: Option<Rate>,
    /// How long to measure [default: 10s]
    #[arg(short, long, value_name = "T", help_heading = "Load", conflicts_with = "requests")]
    duration: Option<Span>,
    /// Stop after exactly this many requests in total
    #[arg(short = 'n', long, value_name = "N", help_heading = "Load")]
    requests: Option<Count>,
    /// Unmeasured lead-in [default: 0s]
    #[arg(long, value_name = "T", help_heading = "Load")]
    warmup: Option<Span>,
    /// Do not write the data set first
    #[arg(long, help_heading = "Load")]
    no_populate: bool,
    /// Write the data set first, even if the workload says not to; for a replay, the trace's keys
    #[arg(long, conflicts_with = "no_populate", help_heading = "Load")]
    pub populate: bool,
    /// Connections per server, over all threads [default: 50]
    #[arg(short, long, value_name = "N", help_heading = "Load")]
    connections: Vec<Count>,
    /// Most requests in flight per connection [default: 1; with --rate, deep enough not to bind]
    #[arg(short = 'P', long, value_name = "N", help_heading = "Load")]
    pipeline: Vec<Count>,
    /// Worker threads [default: up to half the cores]
    #[arg(long, value_name = "N", help_heading = "Load")]
    threads: Option<Count>,
    /// How long a connection may stay silent while it owes a reply [default: 10s]
    #[arg(long, value_name = "T", help_heading = "Load")]
    timeout: Option<Span>,
    /// While a server is down, its requests: wait for it, fail at once, or (eject) go to the rest of its pool [default: wait]
    #[arg(long, value_name = "WHAT", help_heading = "Load")]
    on_outage: Vec<OnOutage>,
    /// Replace each connection after this many requests, and time the connecting [default: never]
    #[arg(long, value_name = "N", help_heading = "Load")]
    reconnect_every: Vec<Count>,
    /// How often to take figures [default: 1s]
    #[arg(long, value_name = "T", help_heading = "Load")]
    interval: Option<Span>,
    /// End the run at the first error reply
    #[arg(long, help_heading = "Load")]
    stop_on_error: bool,

    /// Give each connection requests of its own: the mix as a fixed cycle, and an equal part of --requests
    #[arg(long, help_heading = AS_OTHER_TOOLS)]
    per_connection: bool,
    /// With --per-connection, one operation's distribution, such as set=sequential; repeatable
    #[arg(long, value_name = "NAME=D", help_heading = AS_OTHER_TOOLS, value_parser = named_dist)]
    dist_of: Vec<(String, Dist)>,
    /// With --per-connection, let all connections draw the same keys in the same order
    #[arg(long, help_heading = AS_OTHER_TOOLS)]
    same_keys: bool,
    /// With --per-connection, the most requests/s on each
    #[arg(long, value_name = "R", help_heading = AS_OTHER_TOOLS)]
    connection_rate: Option<Count>,
    /// Wait for all replies to a pipeline before sending the next
    #[arg(long, help_heading = AS_OTHER_TOOLS)]
    whole_batches: bool,
    /// Send commands even if they change a connection's state, or span slots
    #[arg(long, help_heading = AS_OTHER_TOOLS)]
    unchecked_commands: bool,
    /// Send commands as plain lines of text
    #[arg(long, help_heading = AS_OTHER_TOOLS)]
    inline: bool,
}

/// What a command does with its workload, where that leaves some options unused. `run` uses them all.
#[derive(Debug, Clone, Copy)]
pub(super) enum WorkloadUse {
    Populate,
    Clean,
    Compare,
    Predict,
    PredictFromTrace,
    Search,
    Trace,
    Replay,
}

/// The ids of the options that a command leaves out of its help. It still parses them, so that one set of options can
/// be passed to every command.
pub(super) struct UnusedOptions {
    /// These have no effect, and get a note if they are given.
    pub idle: Vec<&'static str>,
    /// The library refuses these, with a reason of its own.
    pub refused: Vec<&'static str>,
}

/// Declares a variable for each field of [`WorkloadArgs`], which holds clap's id of that option. It does not compile
/// unless every field is listed.
macro_rules! let_option_ids {
    ($($field:ident),* $(,)?) => {
        let _ = |arguments: WorkloadArgs| WorkloadArgs { $($field: arguments.$field),* };
        $(let $field = stringify!($field);)*
    };
}

impl WorkloadArgs {
    /// Applies the flags on top of `defaults`. There is one setup for each combination of the flags that were repeated.
    #[deny(unused_variables)]
    pub(super) fn setups(&self, defaults: Workload, console: &Console) -> Result<Setups> {
        let Self {
            workload: workload_names,
            keys,
            scale,
            prefix,
            key_size,
            key_format,
            first_id,
            key_file,
            existing_keys,
            value_size,
            value_format,
            value_file,
            populate_with,
            setup: setup_commands,
            compressible,
            ttl,
            dist,
            walk,
            mix,
            mget_keys,
            command,
            fill_on_miss,
            miss_penalty,
            verify,
            hour,
            retire,
            seed,
            rate,
            closed_loop,
            arrivals,
            max_rate,
            duration,
            requests,
            warmup,
            no_populate,
            populate,
            connections,
            pipeline,
            threads,
            timeout,
            on_outage,
            reconnect_every,
            interval,
            size_by,
            whole_batches,
            per_connection,
            dist_of,
            same_keys,
            connection_rate,
            stop_on_error,
            unchecked_commands,
            inline,
        } = self;

        let mut setups = Setups::of(defaults);
        let files = workload_names.iter().map(|name| NamedWorkload::load(name)).collect::<Result<Vec<_>>>()?;
        setups.vary("workload", Label::Value, &files, |setup, file| file.replace(&mut setup.workload));

        // The flags that can be given only once.
        for Setup { workload, .. } in &mut setups.all {
            // The flags below say what is sent in the end, so they are not scaled.
            workload.scale = scale.or(workload.scale);
            workload.apply_scale()?;
            if key_format.is_some() || key_file.is_some() || existing_keys.is_some() {
                forget_key_names(workload, key_format.is_none());
                workload.key_format.clone_from(key_format);
                workload.key_file.clone_from(key_file);
                workload.existing_keys.clone_from(existing_keys);
            }
            if value_file.is_some() {
                forget_value_shape(workload);
                workload.value_file.clone_from(value_file);
            }
            if value_file.is_none() && (value_format.is_some() || !value_size.is_empty()) {
                workload.value_file = None;
                in_every_space(workload, |space| space.value_file = None);
            }
            workload.first_id = first_id.or(workload.first_id);
            workload.value_format = value_format.or(workload.value_format);
            for (commands, flag) in
                [(&mut workload.populate_with, populate_with), (&mut workload.setup, setup_commands)]
            {
                if !flag.is_empty() {
                    commands.clone_from(flag);
                }
            }
            let given = [
                ("prefix", prefix.is_some()),
                ("key_size", key_size.is_some()),
                ("keys", !keys.is_empty()),
                ("value_size", !value_size.is_empty()),
                ("mix", !mix.is_empty()),
            ];
            given.into_iter().filter(|(_, is_given)| *is_given).for_each(|(name, _)| workload.set_given(name, true));
            if *populate && workload.existing_keys.is_some() {
                return usage("existing keys are there already; drop --populate");
            }
            workload.input_files().for_each(|path| console.paths.protect_input(path));
            set(&mut workload.prefix, prefix);
            set(&mut workload.key_size, key_size);
            set(&mut workload.compressible, compressible);
            set(&mut workload.mget_keys, mget_keys);
            set(&mut workload.miss_penalty, miss_penalty);
            set(&mut workload.arrivals, arrivals);
            set(&mut workload.warmup, warmup);
            set(&mut workload.timeout, timeout);
            set(&mut workload.interval, interval);
            workload.ttl = ttl.clone().or(workload.ttl.take());
            workload.seed = seed.or(workload.seed);
            workload.max_rate = max_rate.or(workload.max_rate);
            workload.threads = threads.or(workload.threads);
            workload.fill_on_miss |= *fill_on_miss || miss_penalty.is_some();
            workload.verify |= verify;
            set(&mut workload.size_by, size_by);
            workload.whole_batches |= whole_batches;
            workload.per_connection |= per_connection;
            workload.dist_of.extend(dist_of.iter().cloned());
            workload.same_keys |= same_keys;
            workload.connection_rate = connection_rate.or(workload.connection_rate);
            workload.stop_on_error |= stop_on_error;
            workload.unchecked_commands |= unchecked_commands;
            workload.inline |= inline;
            workload.populate = *populate || (workload.populate && !no_populate);
            if duration.is_some() || requests.is_some() {
                workload.duration = *duration;
                workload.requests = *requests;
            }
            in_every_space(workload, |space| {
                space.key_size.take_if(|_| key_size.is_some());
                space.compressible.take_if(|_| compressible.is_some());
                space.ttl.take_if(|_| ttl.is_some());
                space.first_id.take_if(|_| first_id.is_some());
                space.value_format.take_if(|_| value_format.is_some());
                space.populate_with.take_if(|_| !populate_with.is_empty());
            });
            if let Some(hour) = hour {
                workload.hoagie.get_or_insert_default().hour = *hour;
            }
            if *retire {
                retire_keys(workload)?;
            }
            if *closed_loop {
                make_closed_loop(workload)?;
            }
            let command_names = add_commands(workload, command)?;
            if !command_names.is_empty() && mix.is_empty() {
                workload.mix = command_names.join(",").parse()?;
                workload.classes.iter_mut().for_each(forget_mixes);
            }
        }

        // The flags that `compare` lets the user repeat.
        setups.vary("keys", Label::FlagAndValue, keys, |setup, keys| setup.workload.set_keys(*keys));
        setups.vary("value-size", Label::FlagAndValue, value_size, |Setup { workload, .. }, size| {
            workload.value_size = size.clone();
            in_every_space(workload, |space| space.value_size = None);
        });
        setups.vary_dist(dist);
        setups.vary("walk", Label::FlagAndValue, walk, |Setup { workload, .. }, scale| {
            workload.walk = Some(*scale).filter(|scale| *scale > 0.0);
            in_every_space(workload, |space| space.walk = None);
        });
        setups.vary("mix", Label::Value, mix, |Setup { workload, .. }, mix| {
            workload.mix = mix.clone();
            forget_mixes_of_parts(workload);
        });
        setups.vary("rate", Label::FlagAndValue, rate, |setup, rate| setup.workload.set_rate(*rate));
        setups
            .vary("connections", Label::FlagAndValue, connections, |setup, count| setup.workload.connections = *count);
        setups.vary("pipeline", Label::FlagAndValue, pipeline, |setup, depth| setup.workload.pipeline = Some(*depth));
        setups.vary("on-outage", Label::FlagAndValue, on_outage, |setup, what| setup.workload.on_outage = *what);
        setups.vary("reconnect-every", Label::FlagAndValue, reconnect_every, |setup, requests| {
            setup.workload.reconnect_every = Some(*requests);
        });
        let dist_flag =
            (files.iter().any(|file| !file.workload.classes.is_empty()) && !dist.is_empty()).then_some("--dist");
        if let Some(option) = setups.all.iter().find_map(|setup| setup.workload.option_against_classes()).or(dist_flag)
        {
            console.note(&format!("note: with {option}, the workload's simple fit takes the place of its gap model"));
        }
        Ok(setups)
    }

    /// The options that a command does not use. One that every command uses needs only `let _ = its_name;` here.
    #[deny(unused_variables)]
    pub(super) fn unused_options(&self, workload_use: WorkloadUse) -> UnusedOptions {
        let_option_ids! {
            workload, keys, scale, prefix, key_size, value_size, compressible, ttl, dist, walk, mix, mget_keys, command,
            fill_on_miss, miss_penalty, verify, hour, retire, seed, rate, closed_loop, arrivals, max_rate, duration,
            requests, warmup, no_populate, populate, connections, pipeline, threads, timeout, on_outage,
            reconnect_every, interval, key_format, first_id, key_file, existing_keys, value_format, value_file,
            populate_with, setup, size_by, whole_batches, per_connection, dist_of, same_keys, connection_rate,
            stop_on_error, unchecked_commands, inline,
        }
        // Options that shape a run's traffic, which writing or deleting the data set does not need.
        let traffic = [
            whole_batches,
            per_connection,
            dist_of,
            same_keys,
            connection_rate,
            stop_on_error,
            unchecked_commands,
            inline,
            dist,
            walk,
            mget_keys,
            fill_on_miss,
            miss_penalty,
            verify,
            arrivals,
            seed,
            warmup,
            populate,
            pipeline,
            interval,
            retire,
            closed_loop,
            on_outage,
            reconnect_every,
        ];
        // Options that choose the requests, which a trace does for itself.
        let generating = [
            size_by,
            per_connection,
            dist_of,
            same_keys,
            connection_rate,
            unchecked_commands,
            inline,
            workload,
            keys,
            scale,
            key_size,
            ttl,
            dist,
            walk,
            mix,
            mget_keys,
            command,
            hour,
            retire,
            closed_loop,
            warmup,
            key_format,
            first_id,
            key_file,
            existing_keys,
            value_file,
            populate_with,
        ];
        // Options that matter only if requests go to a server.
        let sending = [
            whole_batches,
            stop_on_error,
            setup,
            compressible,
            miss_penalty,
            verify,
            max_rate,
            pipeline,
            threads,
            timeout,
            on_outage,
            reconnect_every,
            interval,
        ];
        // The length of a run changes the data set only with Hoagie, whose keys grow with it.
        let may_be_hoagie = !self.workload.is_empty() || self.hour.is_some();
        let length: &[&str] = if may_be_hoagie { &[] } else { &[rate, duration, requests] };

        // The mix decides the data set only through incr, which makes values numbers, and insert, which adds keys.
        let has_in_mix = |name: &str| self.mix.iter().any(|mix| mix.weight(name).is_some());
        let has_counters = has_in_mix("incr");
        // Under the user's own names, only a key's value shows that it is skewer's.
        let is_told_by_values = self.key_format.is_some()
            || self.key_file.is_some()
            || self.existing_keys.is_some()
            || !self.workload.is_empty()
            || !self.populate_with.is_empty();

        let idle = match workload_use {
            WorkloadUse::Populate => {
                [&traffic[..], length, &[command, no_populate], unless(has_counters, &[mix])].concat()
            }
            WorkloadUse::Clean => {
                let values = [value_size, value_format, value_file, compressible, no_populate];
                let has_use_for_mix =
                    !self.command.is_empty() || !self.workload.is_empty() || has_counters || has_in_mix("insert");
                [
                    &traffic[..],
                    length,
                    &[ttl, setup],
                    unless(is_told_by_values, &values),
                    unless(has_use_for_mix, &[mix]),
                ]
                .concat()
            }
            WorkloadUse::Compare => vec![no_populate, populate],
            WorkloadUse::Predict => sending.to_vec(),
            WorkloadUse::PredictFromTrace => [
                &sending[..],
                &generating,
                &[value_format, prefix, rate, arrivals, duration, requests, seed, no_populate, populate],
            ]
            .concat(),
            WorkloadUse::Search => vec![closed_loop],
            WorkloadUse::Trace => [&sending[..], &[connections, no_populate, populate]].concat(),
            WorkloadUse::Replay => generating.to_vec(),
        };
        let refused = match workload_use {
            WorkloadUse::Search => vec![requests],
            WorkloadUse::Replay => vec![verify],
            _ => Vec::new(),
        };
        UnusedOptions { idle, refused }
    }

    /// Whether the user has said how keys are to be drawn.
    pub(super) fn chooses_key_distribution(&self) -> bool {
        !self.dist.is_empty() || !self.workload.is_empty() || self.hour.is_some()
    }

    /// Refuses flags that the rest of the workload would leave without effect.
    pub(super) fn check_for_use(&self, workload: &Workload) -> Result<()> {
        if !self.keys.is_empty() && workload.hoagie.is_some() {
            return usage("Hoagie's keys follow from its rate and its hour; drop --keys, and change --rate or --hour");
        }
        if self.arrivals.is_some() && !workload.is_open_loop() {
            return usage("--arrivals shapes the gaps of an open loop; add --rate");
        }
        let mixes =
            workload.spaces.iter().map(|space| &space.mix).chain(workload.phases.iter().map(|phase| &phase.mix));
        if self.mget_keys.is_some() && !mixes.flatten().chain([&workload.mix]).any(|mix| mix.weight("mget").is_some()) {
            return usage("--mget-keys sizes each mget; add mget=WEIGHT to --mix");
        }
        Ok(())
    }
}

/// For clap's `mut_args`: hides the options that a command does not use from its help.
pub(super) fn hide_unused_options(workload_use: WorkloadUse) -> impl FnMut(Arg) -> Arg {
    // With these, the options for values and the mix matter to `populate` and `clean` too.
    let mix = "incr".parse().into_iter().collect();
    let arguments = WorkloadArgs { key_file: Some(PathBuf::new()), mix, ..WorkloadArgs::default() };
    let UnusedOptions { idle, refused } = arguments.unused_options(workload_use);
    move |option| {
        let id = option.get_id().as_str();
        if idle.contains(&id) || refused.contains(&id) { option.hide(true) } else { option }
    }
}

/// A preset or a workload file, which is displayed as the name that it was loaded by.
struct NamedWorkload {
    name: String,
    workload: Workload,
}

impl NamedWorkload {
    fn load(name: &str) -> Result<Self> {
        Ok(Self { name: name.into(), workload: Workload::load(name)? })
    }

    /// Puts this workload in the place of a command's defaults. Their length and interval stay unless it sets its own.
    fn replace(&self, workload: &mut Workload) {
        let file = &self.workload;
        let defaults = std::mem::replace(workload, file.clone());
        workload.requests = file.requests.or(defaults.requests.filter(|_| !file.has_own_length()));
        if file.interval == Workload::default().interval {
            workload.interval = defaults.interval;
        }
    }
}

impl std::fmt::Display for NamedWorkload {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.name.fmt(f)
    }
}

/// The options, unless they are of use.
fn unless<'a>(are_used: bool, options: &'a [&'static str]) -> &'a [&'static str] {
    if are_used { &[] } else { options }
}

/// Drops what a workload file says about its keys' names, for a flag that says it anew. A list has its own length too.
fn forget_key_names(workload: &mut Workload, is_list: bool) {
    let default = Workload::default();
    workload.key_size = default.key_size;
    workload.prefix = default.prefix;
    workload.first_id = None;
    workload.set_given("key_size", false);
    workload.set_given("prefix", false);
    if is_list {
        workload.keys = default.keys;
        workload.set_given("keys", false);
    }
    in_every_space(workload, |space| {
        space.key_size = None;
        space.key_format = None;
        space.first_id = None;
        space.key_file = None;
        space.existing_keys = None;
        space.keys.take_if(|_| is_list);
    });
}

/// The same for its values.
fn forget_value_shape(workload: &mut Workload) {
    workload.value_size = Workload::default().value_size;
    workload.value_format = None;
    workload.compressible = Share(0.0);
    workload.set_given("value_size", false);
    in_every_space(workload, |space| {
        space.value_size = None;
        space.value_format = None;
        space.value_file = None;
        space.compressible = None;
    });
}

fn forget_mixes(space: &mut KeySpace) {
    space.mix = None;
    space.first_mix = None;
}

fn forget_mixes_of_parts(workload: &mut Workload) {
    in_every_space(workload, forget_mixes);
    workload.phases.iter_mut().for_each(|phase| phase.mix = None);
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

/// Overwrites `field` if its flag was given.
fn set<T: Clone>(field: &mut T, flag: &Option<T>) {
    if let Some(value) = flag {
        field.clone_from(value);
    }
}

fn retire_keys(workload: &mut Workload) -> Result<()> {
    let Some(hoagie) = &mut workload.hoagie else {
        return usage("--retire is for a working set that moves; add --workload hoagie");
    };
    hoagie.retire = true;
    Ok(())
}

fn make_closed_loop(workload: &mut Workload) -> Result<()> {
    workload.rate = None;
    if workload.is_open_loop() {
        return usage("phases and Hoagie's hours need a schedule; drop --closed-loop, and raise --rate");
    }
    Ok(())
}

/// Adds the custom commands of `--command`, and returns their names.
fn add_commands(workload: &mut Workload, commands: &[String]) -> Result<Vec<String>> {
    let mut names = Vec::new();
    // Each name's steps, and whether the user gave that name.
    let mut steps: BTreeMap<String, (Vec<&str>, bool)> = BTreeMap::new();
    for command in commands {
        // Without a name of its own, a command goes by its first word.
        let verb = command.split_whitespace().next().unwrap_or_default();
        let named = command.split_once('=').filter(|_| verb.contains('='));
        let (name, template) = named.unwrap_or((verb, command));
        // The mix reads `del` as `delete`.
        let name = Some(name.to_lowercase()).filter(|name| name != "del").unwrap_or("delete".into());
        let (earlier, is_named) = steps.entry(name.clone()).or_insert((Vec::new(), named.is_some()));
        if earlier.is_empty() {
            names.push(name);
        } else if !*is_named || named.is_none() {
            return usage(format!(
                "two commands are called '{name}'; name them, as in --command 'first=…', and alike to make them steps"
            ));
        }
        earlier.push(template);
    }
    steps.iter().for_each(|(name, (steps, _))| workload.set_command(name, steps));
    Ok(names)
}

#[cfg(test)]
mod tests {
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
