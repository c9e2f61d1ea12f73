//! The options that describe a workload and a deployment, which all commands share.

use std::path::PathBuf;

use clap::Args;
use skewer::target::{Deployment, Eviction, KeyHash, Protocol, ReadFrom};
use skewer::units::{ByteSize, Count, Rate, Share, Span};
use skewer::workload::{Arrivals, Dist, KeySpace, Mix, Sizes, Ttl};
use skewer::{Error, Result, Workload};

pub(super) fn usage<T>(message: impl Into<String>) -> Result<T> {
    Err(Error::Usage(message.into()))
}

/// A workload and where it goes. `label` names the options in which it differs from its siblings.
#[derive(Clone, Default)]
pub(super) struct Setup {
    pub label: Vec<String>,
    pub workload: Workload,
    pub deployment: Deployment,
}

/// The setups that the options describe: one for each combination of the options that were repeated.
pub(super) struct Setups {
    pub all: Vec<Setup>,
    repeated: Option<&'static str>,
}

impl Setups {
    pub(super) fn vary<T: ToString>(&mut self, flag: &'static str, values: &[T], apply: impl Fn(&mut Setup, &T)) {
        if values.len() > 1 {
            self.repeated = Some(flag);
        }
        let variant = |setup: &Setup, value: &T| {
            let mut setup = setup.clone();
            apply(&mut setup, value);
            let speaks_for_itself = matches!(flag, "dist" | "workload" | "eviction" | "protocol" | "target" | "mix");
            let label = if speaks_for_itself { value.to_string() } else { format!("{flag} {}", value.to_string()) };
            setup.label.extend((values.len() > 1).then_some(label));
            setup
        };
        if !values.is_empty() {
            self.all = self.all.iter().flat_map(|setup| values.iter().map(|value| variant(setup, value))).collect();
        }
    }

    pub(super) fn vary_dist(&mut self, dists: &[Dist]) {
        self.vary("dist", dists, |Setup { workload, .. }, dist| {
            workload.dist = *dist;
            in_every_space(workload, |space| space.dist = None);
        });
    }

    pub(super) fn only(mut self) -> Result<Setup> {
        match self.repeated {
            Some(flag) => usage(format!("--{flag} is given more than once; keep one, or use `skewer compare`")),
            None => Ok(self.all.remove(0)),
        }
    }
}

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
    #[arg(long, value_name = "N", help_heading = "Traffic")]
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

fn set<T: Clone>(field: &mut T, flag: Option<&T>) {
    if let Some(value) = flag {
        field.clone_from(value);
    }
}

/// A flag outranks what a key space says for itself.
fn in_every_space(workload: &mut Workload, forget: impl Fn(&mut KeySpace)) {
    workload.spaces.iter_mut().for_each(forget);
}

impl WorkloadArgs {
    /// The flags on top of `defaults`.
    pub(super) fn setups(&self, defaults: Workload) -> Result<Setups> {
        let mut setups = Setups { all: vec![Setup { workload: defaults, ..Setup::default() }], repeated: None };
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
        workload.populate &= !self.no_populate;
        if self.duration.is_some() || self.requests.is_some() {
            (workload.duration, workload.requests) = (self.duration, self.requests);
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

#[derive(Args)]
pub(super) struct ServerArgs {
    /// redis://[user:password@]host[:port][/db], rediss://, valkey://, redis+unix:///path, memcached://host[:port],
    /// memcached+unix:///path, host:port, or a throwaway local:redis, local:memcached or local:builtin.
    /// Several form a pool; append ?weight=N to weight one [default: local:redis if installed, else local:builtin]
    // Parsed later, since clap would quote a faulty one with its password.
    #[arg(value_name = "TARGET")]
    pub targets: Vec<String>,

    /// resp2 or resp3 for Redis; text, meta or binary for memcached [default: resp2, text]
    #[arg(long, value_name = "P", help_heading = "Servers")]
    protocol: Vec<Protocol>,
    /// User name; the password comes from SKEWER_PASSWORD or the target
    #[arg(long, value_name = "NAME", help_heading = "Servers")]
    user: Option<String>,
    /// A pool's key hash: md5 or fnv1a_64 (twemproxy's default) [default: md5]
    #[arg(long, value_name = "H", help_heading = "Servers")]
    hash: Option<KeyHash>,
    /// Which cluster nodes serve reads: primary, replicas or any [default: primary]
    #[arg(long, value_name = "NODES", help_heading = "Servers")]
    read_from: Option<ReadFrom>,
    /// Memory limit of a throwaway server, such as 64mb [default: none for Redis, else 1GiB]
    #[arg(long, value_name = "SIZE", help_heading = "Servers")]
    memory: Vec<ByteSize>,
    /// Eviction policy of a throwaway server, by its Redis name [default: allkeys-lru]
    #[arg(long, value_name = "POLICY", help_heading = "Servers")]
    eviction: Vec<Eviction>,
    /// First remove every key from the servers, skewer's or not
    #[arg(long, help_heading = "Servers")]
    flush: bool,

    /// Use TLS; rediss:// and the options below imply it
    #[arg(long, help_heading = "TLS")]
    tls: bool,
    /// Trust these PEM certificates in place of the system's
    #[arg(long, value_name = "FILE", help_heading = "TLS")]
    tls_ca: Option<PathBuf>,
    /// The client's PEM certificate chain
    #[arg(long, value_name = "FILE", help_heading = "TLS")]
    tls_cert: Option<PathBuf>,
    /// The client's PEM private key
    #[arg(long, value_name = "FILE", help_heading = "TLS")]
    tls_key: Option<PathBuf>,
    /// The server name to ask for and verify [default: the host]
    #[arg(long, value_name = "NAME", help_heading = "TLS")]
    tls_sni: Option<String>,
    /// Accept any certificate
    #[arg(long, help_heading = "TLS")]
    tls_skip_verify: bool,
}

impl ServerArgs {
    /// Applies all but the targets.
    pub(super) fn apply(&self, setups: &mut Setups) {
        let mut deployment = Deployment::default();
        deployment.user.clone_from(&self.user);
        deployment.password =
            std::env::var("SKEWER_PASSWORD").ok().filter(|password| !password.is_empty()).map(Into::into);
        deployment.hash = self.hash;
        deployment.read_from = self.read_from.unwrap_or_default();
        deployment.flush = self.flush;
        let tls = &mut deployment.tls;
        (tls.enabled, tls.skip_verify, tls.sni) = (self.tls, self.tls_skip_verify, self.tls_sni.clone());
        (tls.ca, tls.cert, tls.key) = (self.tls_ca.clone(), self.tls_cert.clone(), self.tls_key.clone());
        setups.all.iter_mut().for_each(|setup| setup.deployment = deployment.clone());

        setups.vary("protocol", &self.protocol, |setup, protocol| setup.deployment.protocol = Some(*protocol));
        setups.vary("memory", &self.memory, |setup, memory| setup.deployment.memory = Some(*memory));
        setups.vary("eviction", &self.eviction, |setup, eviction| setup.deployment.eviction = Some(*eviction));
    }

    /// The one setup that these options and the workload's describe.
    pub(super) fn setup(&self, workload: &WorkloadArgs, defaults: Workload) -> Result<Setup> {
        let mut setups = workload.setups(defaults)?;
        self.apply(&mut setups);
        let mut setup = setups.only()?;
        setup.deployment.targets = self.targets.iter().map(|text| text.parse()).collect::<Result<_>>()?;
        Ok(setup)
    }
}
