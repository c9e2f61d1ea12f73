//! Everything that a user can say about the traffic. This is also the format of workload files.
//!
//! To add an option, add a field to [`Workload`]. The compiler then asks for its default, and for its place in
//! `check_load`. Workload files and saved results get it through serde. Its flag goes in `cli/workload_args.rs`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::command::step_lists;
use super::context::Context;
use super::{
    Arrivals, Dist, Fields, Hoagie, KeyFormat, Limit, Mix, OnOutage, Phase, PhaseRate, RATES, Returns, Shard, SizeBy,
    Sizes, Ttl, ValueFormat,
};
use crate::error::{Result, require, usage};
use crate::units::{Count, Rate, Share, Span};

/// A data set, the traffic on it, and how to send that traffic. Each field has a flag of the same name.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Workload {
    /// What the workload stands for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// The size of the key space.
    pub keys: Count,
    /// Multiplies the keys, the rate and the count of requests.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scale: Option<f64>,
    /// The start of every key.
    pub prefix: String,
    /// Key lengths, prefix included.
    #[serde(alias = "key-size")]
    pub key_size: Sizes,
    /// Key names with a decimal number, in place of skewer's own.
    #[serde(alias = "key-format")]
    pub key_format: Option<KeyFormat>,
    /// The number in the first of those names; 0 if absent.
    #[serde(alias = "first-id")]
    pub first_id: Option<Count>,
    /// A file with a key on each line, hottest first or with a weight.
    #[serde(alias = "key-file")]
    pub key_file: Option<PathBuf>,
    /// A pattern, as SCAN takes it. The keys are then those on the servers that match, and nothing is populated.
    #[serde(alias = "existing-keys")]
    pub existing_keys: Option<String>,
    /// Value lengths.
    #[serde(alias = "value-size")]
    pub value_size: Sizes,
    /// What values look like. If absent they are random bytes, or numbers where the mix has `incr`.
    #[serde(alias = "value-format")]
    pub value_format: Option<ValueFormat>,
    /// A file with a value on each line.
    #[serde(alias = "value-file")]
    pub value_file: Option<PathBuf>,
    /// What decides the size of each value that the traffic stores.
    #[serde(alias = "size-by")]
    pub size_by: SizeBy,
    /// The share of each value that compression would remove.
    pub compressible: Share,
    /// How long stored keys live.
    pub ttl: Option<Ttl>,
    /// How requests are spread over keys.
    pub dist: Dist,
    /// The scale of the Laplace walk that correlates keys.
    pub walk: Option<f64>,
    /// Weights of the operations.
    pub mix: Mix,
    /// Keys in each `mget`.
    #[serde(alias = "mget-keys")]
    pub mget_keys: u16,
    /// Whether a read that misses stores the key.
    #[serde(alias = "fill-on-miss")]
    pub fill_on_miss: bool,
    /// How long a miss waits before it stores the key.
    #[serde(alias = "miss-penalty")]
    pub miss_penalty: Span,
    /// Whether every value read is checked.
    pub verify: bool,
    /// Requests per second in total, for an open loop.
    pub rate: Option<Rate>,
    /// The gaps of an open loop.
    pub arrivals: Arrivals,
    /// A ceiling on requests per second, at every stage.
    #[serde(alias = "max-rate")]
    pub max_rate: Option<Rate>,
    /// How long to measure. With neither this nor `requests`, as long as the phases, Hoagie's day or the crawl take, or else ten seconds.
    pub duration: Option<Span>,
    /// How many requests to measure.
    pub requests: Option<Count>,
    /// The unmeasured lead-in.
    pub warmup: Span,
    /// Whether to write the data set first.
    pub populate: bool,
    /// Connections per server, over all threads.
    pub connections: Count,
    /// The most requests in flight on a connection.
    pub pipeline: Option<Count>,
    /// Whether a connection waits for all replies to a pipeline before it sends the next.
    #[serde(alias = "whole-batches")]
    pub whole_batches: bool,
    /// Whether each connection is a client with requests of its own. It sends the mix as a fixed cycle, and keeps its
    /// own place in `sequential` keys.
    #[serde(alias = "per-connection")]
    pub per_connection: bool,
    /// With `per_connection`, the distributions of those operations that differ from `dist`.
    #[serde(alias = "dist-of", skip_serializing_if = "BTreeMap::is_empty")]
    pub dist_of: BTreeMap<String, Dist>,
    /// With `per_connection`, whether all connections draw the same keys in the same order.
    #[serde(alias = "same-keys")]
    pub same_keys: bool,
    /// With `per_connection`, the most requests that each sends in a second.
    #[serde(alias = "connection-rate")]
    pub connection_rate: Option<Count>,
    /// Whether the first error reply ends the run.
    #[serde(alias = "stop-on-error")]
    pub stop_on_error: bool,
    /// Whether custom commands are sent even if they change a connection's state, or have keys in several slots.
    #[serde(alias = "unchecked-commands")]
    pub unchecked_commands: bool,
    /// Whether custom commands are sent as plain lines, as if typed into telnet.
    pub inline: bool,
    /// Worker threads.
    pub threads: Option<Count>,
    /// How long to wait for a reply.
    pub timeout: Span,
    /// What happens to the requests of a server that is down.
    #[serde(alias = "on-outage")]
    pub on_outage: OnOutage,
    /// After how many requests a connection is replaced by a new one.
    #[serde(alias = "reconnect-every")]
    pub reconnect_every: Option<Count>,
    /// How often to take figures.
    pub interval: Span,
    /// Seeds the request stream; random if absent.
    pub seed: Option<u64>,
    /// Redis commands that each primary gets once, before populating.
    #[serde(deserialize_with = "step_lists::one_or_more", skip_serializing_if = "Vec::is_empty")]
    pub setup: Vec<String>,
    /// Redis commands that store a key, in place of SET.
    #[serde(
        alias = "populate-with",
        deserialize_with = "step_lists::one_or_more",
        skip_serializing_if = "Vec::is_empty"
    )]
    pub populate_with: Vec<String>,
    /// Custom Redis commands by name, with placeholders such as `{key}` and `{value}`. For one of several steps, use
    /// [`Self::set_command`] and [`Self::command_steps`].
    #[serde(with = "step_lists", skip_serializing_if = "BTreeMap::is_empty")]
    pub commands: BTreeMap<String, String>,
    /// Weighted key spaces. With none, the fields above describe the only one.
    #[serde(rename = "space", alias = "spaces", skip_serializing_if = "Vec::is_empty")]
    pub spaces: Vec<KeySpace>,
    /// The gap model, which `fit` writes: key spaces whose keys come by their [`returns`](KeySpace::returns). They take
    /// the place of `keys`, `dist` and `spaces`.
    #[serde(rename = "class", alias = "classes", skip_serializing_if = "Vec::is_empty")]
    pub classes: Vec<KeySpace>,
    /// Stretches of the run in which rate, mix or hot keys differ.
    #[serde(rename = "phase", alias = "phases", skip_serializing_if = "Vec::is_empty")]
    pub phases: Vec<Phase>,
    /// A working set that moves, in place of a fixed number of keys.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hoagie: Option<Hoagie>,
    /// Which of several processes this is. The rates and the request count stay totals. Files cannot set it.
    #[serde(skip)]
    pub shard: Option<Shard>,
    /// Settings of a saved result that this version does not understand, as they were saved.
    #[serde(skip)]
    pub(crate) unknown: Fields,
    #[serde(skip)]
    pub(crate) context: Context,
}

/// One of several sets of keys. What it leaves out comes from the [`Workload`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct KeySpace {
    /// Follows the workload's prefix in every key, with a colon.
    pub name: String,
    /// Its share of the requests, relative to the other spaces; 1 if absent.
    pub weight: Option<f64>,
    /// See [`Workload::keys`].
    pub keys: Option<Count>,
    /// See [`Workload::key_size`].
    #[serde(alias = "key-size")]
    pub key_size: Option<Sizes>,
    /// See [`Workload::key_format`]. The space's name is no part of such keys.
    #[serde(alias = "key-format")]
    pub key_format: Option<KeyFormat>,
    /// See [`Workload::first_id`].
    #[serde(alias = "first-id")]
    pub first_id: Option<Count>,
    /// See [`Workload::key_file`].
    #[serde(alias = "key-file")]
    pub key_file: Option<PathBuf>,
    /// See [`Workload::existing_keys`].
    #[serde(alias = "existing-keys")]
    pub existing_keys: Option<String>,
    /// See [`Workload::value_format`].
    #[serde(alias = "value-format")]
    pub value_format: Option<ValueFormat>,
    /// See [`Workload::value_file`].
    #[serde(alias = "value-file")]
    pub value_file: Option<PathBuf>,
    /// See [`Workload::populate_with`]. An empty list means SET.
    #[serde(alias = "populate-with", default, deserialize_with = "step_lists::optional")]
    pub populate_with: Option<Vec<String>>,
    /// See [`Workload::value_size`].
    #[serde(alias = "value-size")]
    pub value_size: Option<Sizes>,
    /// See [`Workload::compressible`].
    pub compressible: Option<Share>,
    /// See [`Workload::ttl`].
    pub ttl: Option<Ttl>,
    /// See [`Workload::dist`].
    pub dist: Option<Dist>,
    /// See [`Workload::walk`]. Zero turns the workload's walk off here.
    pub walk: Option<f64>,
    /// See [`Workload::mix`].
    pub mix: Option<Mix>,
    /// For a class: how soon a key is asked for again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub returns: Option<Returns>,
    /// For a class: the mix of each key's first request.
    #[serde(alias = "first-mix", default, skip_serializing_if = "Option::is_none")]
    pub first_mix: Option<Mix>,
}

impl Default for Workload {
    fn default() -> Self {
        Self {
            description: None,
            keys: Count(100_000),
            scale: None,
            prefix: "sk:".into(),
            key_size: Sizes::ETC,
            key_format: None,
            first_id: None,
            key_file: None,
            existing_keys: None,
            value_size: Sizes::ETC,
            value_format: None,
            value_file: None,
            size_by: SizeBy::Key,
            compressible: Share(0.0),
            ttl: None,
            dist: Dist::Zipf(0.99),
            walk: None,
            mix: Mix::etc(),
            mget_keys: 10,
            fill_on_miss: false,
            miss_penalty: Span::default(),
            verify: false,
            rate: None,
            arrivals: Arrivals::default(),
            max_rate: None,
            duration: None,
            requests: None,
            warmup: Span::default(),
            populate: true,
            connections: Count(50),
            pipeline: None,
            whole_batches: false,
            per_connection: false,
            dist_of: BTreeMap::new(),
            same_keys: false,
            connection_rate: None,
            stop_on_error: false,
            unchecked_commands: false,
            inline: false,
            threads: None,
            timeout: Span::seconds(10),
            on_outage: OnOutage::Wait,
            reconnect_every: None,
            interval: Span::seconds(1),
            seed: None,
            setup: Vec::new(),
            populate_with: Vec::new(),
            commands: BTreeMap::new(),
            spaces: Vec::new(),
            classes: Vec::new(),
            phases: Vec::new(),
            hoagie: None,
            shard: None,
            unknown: Fields::new(),
            context: Context::default(),
        }
    }
}

impl Workload {
    /// How long a run lasts if nothing else says.
    pub const DEFAULT_DURATION: Span = Span::seconds(10);

    /// When the measured requests stop. A crawl's own length is known only to the plan.
    pub(crate) fn limit(&self) -> Limit {
        match (self.requests, self.duration) {
            (Some(Count(requests)), _) => Limit::Requests(requests),
            (None, Some(duration)) => Limit::DurationNs(duration.ns()),
            (None, None) => Limit::DurationNs(match &self.hoagie {
                Some(hoagie) => hoagie.hour.ns().saturating_mul(hoagie.gaps.len() as u64),
                None if self.phases.is_empty() => Self::DEFAULT_DURATION.ns(),
                None => self.phases.iter().map(|phase| phase.duration.ns()).sum(),
            }),
        }
    }

    /// Sets the rate, and scales the phases' own rates with it. Where the workload had no rate, `rate` becomes
    /// that of the busiest phase.
    pub fn set_rate(&mut self, rate: Rate) {
        let own_rates = self.phases.iter_mut().flat_map(|phase| [&mut phase.rate, &mut phase.ramp_to]);
        let own_rates: Vec<&mut f64> = own_rates
            .filter_map(|rate| match rate {
                Some(PhaseRate::Absolute(Rate(rate))) => Some(rate),
                _ => None,
            })
            .collect();
        let before = self.rate.map_or_else(|| own_rates.iter().fold(0.0, |top, own| own.max(top)), |rate| rate.0);
        if before > 0.0 {
            own_rates.into_iter().for_each(|own| *own *= rate.0 / before);
        }
        self.rate = Some(rate);
    }

    /// The same workload with a seed, drawn now if it has none. Shards must agree on theirs, so they get 0.
    #[must_use]
    pub fn seeded(&self) -> Self {
        // 32 bits survive every JSON reader, and are easy to type.
        let drawn = || if self.shard.is_some() { 0 } else { rand::random::<u32>().into() };
        Self { seed: Some(self.seed.unwrap_or_else(drawn)), ..self.clone() }
    }

    /// Checks the options that say how traffic is sent and for how long.
    pub(super) fn check_load(&self) -> Result<()> {
        // No `..` here: a new option does not compile until it is checked below, or listed as needing no check.
        let Self {
            connections,
            pipeline,
            threads,
            requests,
            mget_keys,
            rate,
            max_rate,
            duration,
            timeout,
            reconnect_every,
            interval,
            fill_on_miss,
            miss_penalty,
            arrivals,
            size_by,
            verify,
            whole_batches,
            per_connection,
            ref dist_of,
            same_keys,
            connection_rate,
            unchecked_commands,
            inline,
            // A key space can override these, so `Space::new` checks them.
            keys: _,
            prefix: _,
            key_size: _,
            key_format: _,
            first_id: _,
            key_file: _,
            existing_keys: _,
            value_size: _,
            value_format: _,
            value_file: _,
            compressible: _,
            ttl: _,
            dist: _,
            walk: _,
            mix: _,
            // `Plan::new` checks these as it builds them.
            setup: _,
            populate_with: _,
            commands: _,
            spaces: _,
            classes: _,
            scale: _,
            phases: _,
            hoagie: _,
            shard: _,
            // Any value will do.
            description: _,
            stop_on_error: _,
            on_outage: _,
            warmup: _,
            populate: _,
            seed: _,
            unknown: _,
            context: _,
        } = *self;
        let within = |flag: &str, count: Option<Count>, most: u64| match count {
            Some(Count(count)) if count == 0 || count > most => {
                Err(usage!("{flag} must be from 1 to {}, not {count}", Count(most)))
            }
            _ => Ok(()),
        };
        within("--connections", Some(connections), 1_000_000)?;
        within("--pipeline", pipeline, 1_000_000)?;
        within("--threads", threads, 1000)?;
        within("--requests", requests, 1_000_000_000_000_000)?;
        within("--reconnect-every", reconnect_every, 1_000_000_000_000_000)?;
        within("--mget-keys", Some(Count(mget_keys.into())), 10_000)?;
        require!(
            threads.is_none_or(|threads| threads <= connections),
            "each thread needs a connection; raise --connections or lower --threads"
        );
        for (flag, rate) in [("--rate", rate), ("--max-rate", max_rate)] {
            require!(
                rate.is_none_or(|Rate(rate)| RATES.contains(&rate)),
                "{flag} must be from 1e-6 to 1e12 requests per second; leave it out for full speed"
            );
        }
        require!(
            duration.is_none() || requests.is_none(),
            "--duration and --requests both say when to stop; give one of them"
        );
        require!(self.limit() != Limit::DurationNs(0), "--duration must be above 0");
        require!(timeout.ns() >= 1_000_000, "--timeout must be at least 1ms");
        require!(interval.ns() >= 10_000_000, "--interval must be at least 10ms");
        require!(
            fill_on_miss || miss_penalty.ns() == 0,
            "--miss-penalty delays the store that follows a miss; add --fill-on-miss"
        );
        within("--connection-rate", connection_rate, 1_000_000_000)?;
        let needing_clients = [
            ("--dist-of", !dist_of.is_empty()),
            ("--same-keys", same_keys),
            ("--connection-rate", connection_rate.is_some()),
            ("--size-by cycle", size_by == SizeBy::Cycle),
        ];
        for (flag, is_given) in needing_clients {
            require!(
                per_connection || !is_given,
                "{flag} is for connections with requests of their own; add --per-connection"
            );
        }
        require!(!verify || size_by == SizeBy::Key, "--verify needs each key to keep its value; drop --size-by");
        require!(
            !whole_batches || rate.is_none(),
            "an open loop sends each request when it is due; drop --whole-batches"
        );
        require!(
            !self.commands.is_empty() || !(inline || unchecked_commands),
            "--inline and --unchecked-commands are for custom commands; add --command"
        );
        arrivals.check().map(drop)
    }
}
