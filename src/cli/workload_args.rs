//! The options that describe a workload, which most commands share.

use clap::Args;
use skewer::units::{Count, Rate, Share, Span};
use skewer::workload::{Arrivals, Dist, Mix, Sizes, Ttl};
use skewer::{Result, Workload};

use super::setup::{Setup, Setups, in_every_space, usage};

#[derive(Args)]
pub(super) struct WorkloadArgs {
    /// A preset (see `skewer presets`) or a TOML file; flags override it
    #[arg(short, long, value_name = "W", help_heading = "Data set")]
    workload: Vec<String>,
    /// Size of the key space [default: 100k]
    #[arg(long, value_name = "N", help_heading = "Data set")]
    keys: Vec<Count>,
    /// Start of every key [default: sk:]
    #[arg(long, value_name = "P", help_heading = "Data set")]
    pub prefix: Option<String>,
    /// Key length with the prefix: etc, N, MIN..MAX, gev:L,S,K, gpd:L,S,K or 16=9,64=1 [default: etc]
    #[arg(long, value_name = "S", help_heading = "Data set")]
    key_size: Option<Sizes>,
    /// Value length: as --key-size, or etc-mutilate [default: etc]
    #[arg(long, value_name = "S", help_heading = "Data set")]
    value_size: Vec<Sizes>,
    /// Share of each value that compression would remove, such as 60% [default: 0]
    #[arg(long, value_name = "SHARE", help_heading = "Data set")]
    compressible: Option<Share>,
    /// How long keys live: 60s, 1m..1h or 60s=9,1d=1 [default: for ever]
    #[arg(long, value_name = "T", help_heading = "Data set")]
    ttl: Option<Ttl>,

    /// uniform, zipf:S, zipf:theta=T, pareto:A, hotspot:20%,80%, sequential or crawl:… [default: zipf:0.99]
    #[arg(long, value_name = "D", help_heading = "Traffic")]
    dist: Vec<Dist>,
    /// Bunch each key's requests by a Laplace walk of this scale, such as 0.0625 [default: 0, off]
    #[arg(long, value_name = "B", help_heading = "Traffic", value_parser = walk_scale)]
    walk: Vec<f64>,
    /// Weights of get, set, delete, mget and custom commands [default: get=30,set=1]
    #[arg(long, value_name = "M", help_heading = "Traffic")]
    mix: Vec<Mix>,
    /// Keys in each mget [default: 10]
    #[arg(long, value_name = "N", help_heading = "Traffic", value_parser = mget_keys)]
    mget_keys: Option<u16>,
    /// A Redis command for the mix, such as 'push=LPUSH l:{key} {value}'; repeatable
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
    /// How often to take figures [default: 1s]
    #[arg(long, value_name = "T", help_heading = "Load")]
    interval: Option<Span>,
}

/// A workload with the name that it was loaded by.
struct Loaded(String, Workload);

impl std::fmt::Display for Loaded {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

fn walk_scale(text: &str) -> Result<f64> {
    if text == "off" { Ok(0.0) } else { text.parse().map(|Share(scale)| scale) }
}

fn mget_keys(text: &str) -> Result<u16> {
    let Count(keys) = text.parse()?;
    keys.try_into().or_else(|_| usage("--mget-keys must be from 1 to 10k"))
}

fn set<T: Clone>(field: &mut T, flag: Option<&T>) {
    if let Some(value) = flag {
        field.clone_from(value);
    }
}

impl WorkloadArgs {
    /// The flags on top of `defaults`.
    pub(super) fn setups(&self, defaults: Workload) -> Result<Setups> {
        let mut setups = Setups::of(defaults);
        let load = |name: &String| Workload::load(name).map(|workload| Loaded(name.clone(), workload));
        let files = self.workload.iter().map(load).collect::<Result<Vec<_>>>()?;
        setups.vary("workload", &files, |Setup { workload, .. }, Loaded(_, file)| {
            // What a command prefers to the usual defaults holds wherever the file is silent.
            let defaults = std::mem::replace(workload, file.clone());
            workload.requests = file.requests.or(defaults.requests.filter(|_| !file.has_own_length()));
            workload.interval =
                if file.interval == Workload::default().interval { defaults.interval } else { file.interval };
        });
        for setup in &mut setups.all {
            self.apply(&mut setup.workload)?;
        }
        setups.vary("keys", &self.keys, |Setup { workload, .. }, keys| {
            workload.keys = *keys;
            in_every_space(workload, |space| space.keys = None);
        });
        setups.vary("value-size", &self.value_size, |Setup { workload, .. }, size| {
            workload.value_size = size.clone();
            in_every_space(workload, |space| space.value_size = None);
        });
        setups.vary_dist(&self.dist);
        setups.vary("walk", &self.walk, |Setup { workload, .. }, scale| {
            workload.walk = Some(*scale).filter(|scale| *scale > 0.0);
            in_every_space(workload, |space| space.walk = None);
        });
        setups.vary("mix", &self.mix, |Setup { workload, .. }, mix| {
            workload.mix = mix.clone();
            in_every_space(workload, |space| space.mix = None);
            workload.phases.iter_mut().for_each(|phase| phase.mix = None);
        });
        setups.vary("rate", &self.rate, |setup, rate| setup.workload.set_rate(*rate));
        setups.vary("connections", &self.connections, |setup, count| setup.workload.connections = *count);
        setups.vary("pipeline", &self.pipeline, |setup, depth| setup.workload.pipeline = Some(*depth));
        Ok(setups)
    }

    /// Whether the user has said how keys are to be drawn.
    pub(super) fn names_keys(&self) -> bool {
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
        if self.mget_keys.is_some()
            && !mixes.flatten().chain([&workload.mix]).any(|mix| mix.to_string().contains("mget="))
        {
            return usage("--mget-keys sizes each mget; add mget=WEIGHT to --mix");
        }
        Ok(())
    }

    fn apply(&self, workload: &mut Workload) -> Result<()> {
        set(&mut workload.prefix, self.prefix.as_ref());
        set(&mut workload.key_size, self.key_size.as_ref());
        set(&mut workload.compressible, self.compressible.as_ref());
        set(&mut workload.mget_keys, self.mget_keys.as_ref());
        set(&mut workload.miss_penalty, self.miss_penalty.as_ref());
        set(&mut workload.arrivals, self.arrivals.as_ref());
        set(&mut workload.warmup, self.warmup.as_ref());
        set(&mut workload.timeout, self.timeout.as_ref());
        set(&mut workload.interval, self.interval.as_ref());
        workload.ttl = self.ttl.clone().or(workload.ttl.take());
        workload.seed = self.seed.or(workload.seed);
        workload.max_rate = self.max_rate.or(workload.max_rate);
        workload.threads = self.threads.or(workload.threads);
        workload.fill_on_miss |= self.fill_on_miss || self.miss_penalty.is_some();
        workload.verify |= self.verify;
        workload.populate = self.populate || (workload.populate && !self.no_populate);
        if self.duration.is_some() || self.requests.is_some() {
            workload.duration = self.duration;
            workload.requests = self.requests;
        }
        in_every_space(workload, |space| {
            space.key_size.take_if(|_| self.key_size.is_some());
            space.compressible.take_if(|_| self.compressible.is_some());
            space.ttl.take_if(|_| self.ttl.is_some());
        });
        if let Some(hour) = self.hour {
            workload.hoagie.get_or_insert_default().hour = hour;
        }
        match &mut workload.hoagie {
            Some(hoagie) => hoagie.retire |= self.retire,
            None if self.retire => return usage("--retire is for a working set that moves; add --workload hoagie"),
            None => {}
        }
        workload.rate.take_if(|_| self.closed_loop);
        if self.closed_loop && workload.is_open_loop() {
            return usage("phases and Hoagie's hours need a schedule; drop --closed-loop, and raise --rate");
        }

        let mut names = Vec::new();
        for command in &self.command {
            // Without a name of its own, a command goes by its first word.
            let verb = command.split_whitespace().next().unwrap_or_default();
            let (name, template) = command.split_once('=').filter(|_| verb.contains('=')).unwrap_or((verb, command));
            let name = name.to_lowercase();
            if names.contains(&name) {
                return usage(format!("two commands are called '{name}'; name them, as in --command 'first=…'"));
            }
            workload.commands.insert(name.clone(), template.into());
            names.push(name);
        }
        if !names.is_empty() && self.mix.is_empty() {
            workload.mix = names.join(",").parse()?;
        }
        Ok(())
    }
}
