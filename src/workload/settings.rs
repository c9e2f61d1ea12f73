//! Everything that a user can say about the traffic. This is also the format of workload files.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Arrivals, Dist, Fields, Hoagie, Mix, Phase, Shard, Sizes, Ttl};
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
    /// The start of every key.
    pub prefix: String,
    /// Key lengths, prefix included.
    #[serde(alias = "key-size")]
    pub key_size: Sizes,
    /// Value lengths.
    #[serde(alias = "value-size")]
    pub value_size: Sizes,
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
    /// Worker threads.
    pub threads: Option<Count>,
    /// How long to wait for a reply.
    pub timeout: Span,
    /// How often to take figures.
    pub interval: Span,
    /// Seeds the request stream; random if absent.
    pub seed: Option<u64>,
    /// Custom Redis commands by name, with `{key}` and `{value}` placeholders.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub commands: BTreeMap<String, String>,
    /// Weighted key spaces. With none, the fields above describe the only one.
    #[serde(rename = "space", alias = "spaces", skip_serializing_if = "Vec::is_empty")]
    pub spaces: Vec<KeySpace>,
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
}

impl Default for Workload {
    fn default() -> Self {
        Self {
            description: None,
            keys: Count(100_000),
            prefix: "sk:".into(),
            key_size: Sizes::ETC,
            value_size: Sizes::ETC,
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
            threads: None,
            timeout: Span::seconds(10),
            interval: Span::seconds(1),
            seed: None,
            commands: BTreeMap::new(),
            spaces: Vec::new(),
            phases: Vec::new(),
            hoagie: None,
            shard: None,
            unknown: Fields::new(),
        }
    }
}

/// When a stream of requests stops.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Limit {
    DurationNs(u64),
    Requests(u64),
}

impl Limit {
    #[inline]
    pub(crate) fn most_requests(self) -> u64 {
        if let Self::Requests(requests) = self { requests } else { u64::MAX }
    }

    #[inline]
    pub(crate) fn end_ns(self) -> u64 {
        if let Self::DurationNs(end_ns) = self { end_ns } else { u64::MAX }
    }
}

pub(crate) const RATES: std::ops::RangeInclusive<f64> = 1e-6..=1e12;

impl Workload {
    pub(crate) fn limit(&self) -> Limit {
        match (self.requests, self.duration) {
            (Some(Count(requests)), _) => Limit::Requests(requests),
            (None, Some(duration)) => Limit::DurationNs(duration.ns()),
            (None, None) => Limit::DurationNs(match &self.hoagie {
                Some(hoagie) => hoagie.hour.ns().saturating_mul(hoagie.gaps.len() as u64),
                None if self.phases.is_empty() => Span::seconds(10).ns(),
                None => self.phases.iter().map(|phase| phase.duration.ns()).sum(),
            }),
        }
    }

    /// Whether it has a schedule of its own: a rate, phases, or Hoagie's hours.
    pub fn is_open_loop(&self) -> bool {
        self.rate.is_some() || !self.phases.is_empty() || self.hoagie.is_some()
    }

    /// Whether it says how long it is, rather than lasting the default ten seconds.
    pub fn has_own_length(&self) -> bool {
        let is_crawl = matches!(self.dist, Dist::Crawl(_)) && self.spaces.is_empty();
        self.requests.is_some()
            || self.duration.is_some()
            || !self.phases.is_empty()
            || self.hoagie.is_some()
            || is_crawl
    }

    /// Whether the warm-up decides, in a way that is known beforehand, at which keys the measured requests begin.
    /// That is so for keys in a set order in an open loop.
    pub fn warmup_moves_keys(&self) -> bool {
        self.warmup.ns() > 0 && self.is_open_loop() && self.dists().any(|dist| !dist.is_random())
    }

    /// The distribution of each key space.
    fn dists(&self) -> impl Iterator<Item = Dist> {
        let of_spaces = self.spaces.iter().map(|space| space.dist.unwrap_or(self.dist));
        of_spaces.chain(self.spaces.is_empty().then_some(self.dist))
    }

    /// Whether one request depends on the last or the hot keys move, so that shards must all draw the same stream.
    pub(crate) fn is_one_stream(&self) -> bool {
        let of_spaces = self.spaces.iter().map(|space| space.walk.or(self.walk));
        let mut walks = of_spaces.chain(self.spaces.is_empty().then_some(self.walk)).flatten();
        let mut shifts = self.phases.iter().flat_map(|phase| [phase.hot_shift, phase.hot_shift_to]).flatten();
        self.hoagie.is_some()
            || self.dists().any(|dist| !dist.is_random())
            || walks.any(|scale| scale != 0.0)
            || shifts.any(|shift| shift.0 != 0.0)
    }

    /// The keys of all spaces. Hoagie's follow from the length of the run, and are not known here.
    pub(crate) fn key_count(&self) -> Option<u64> {
        let of_spaces = self.spaces.iter().map(|space| space.keys.unwrap_or(self.keys).0);
        let total = of_spaces.reduce(u64::saturating_add).unwrap_or(self.keys.0);
        self.hoagie.is_none().then_some(total)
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
        let within = |flag: &str, count: Option<Count>, most: u64| match count {
            Some(Count(count)) if count == 0 || count > most => {
                Err(usage!("{flag} must be from 1 to {}, not {count}", Count(most)))
            }
            _ => Ok(()),
        };
        within("--connections", Some(self.connections), 1_000_000)?;
        within("--pipeline", self.pipeline, 1_000_000)?;
        within("--threads", self.threads, 1000)?;
        within("--requests", self.requests, 1_000_000_000_000_000)?;
        within("--mget-keys", Some(Count(self.mget_keys.into())), 10_000)?;
        require!(
            self.threads.is_none_or(|threads| threads <= self.connections),
            "each thread needs a connection; raise --connections or lower --threads"
        );
        for (flag, rate) in [("--rate", self.rate), ("--max-rate", self.max_rate)] {
            require!(
                rate.is_none_or(|Rate(rate)| RATES.contains(&rate)),
                "{flag} must be from 1e-6 to 1e12 requests per second; leave it out for full speed"
            );
        }
        require!(
            self.duration.is_none() || self.requests.is_none(),
            "--duration and --requests both say when to stop; give one of them"
        );
        require!(self.limit() != Limit::DurationNs(0), "--duration must be above 0");
        require!(self.timeout.ns() >= 1_000_000, "--timeout must be at least 1ms");
        require!(self.interval.ns() >= 10_000_000, "--interval must be at least 10ms");
        require!(
            self.fill_on_miss || self.miss_penalty.ns() == 0,
            "--miss-penalty delays the store that follows a miss; add --fill-on-miss"
        );
        self.arrivals.check().map(drop)
    }
}
