//! A checked workload with its samplers built: immutable, and shared by all workers.

use std::sync::Arc;

use super::command::Command;
use super::dataset::DataSet;
use super::hoagie::Day;
use super::popularity::Popularity;
use super::schedule::{self, Segment};
use super::sizes::LONGEST_MEMCACHED_KEY;
use super::weighted::Weighted;
use super::{Crawled, Dist, KeySpace, Limit, Op, Part, Request, Sharing, Workload, hash, phase};
use crate::error::{Result, require};

const MOST_KEYS: u64 = 1_000_000_000_000;
const MOST_SPACES: usize = 64;
const MOST_COMMANDS: usize = 64;

pub(crate) struct Space {
    pub data: DataSet,
    pub popularity: Popularity,
    pub dist: Dist,
    pub walk: Option<f64>,
    /// How many ids populating writes.
    pub keys: u64,
    /// One mix for each phase, or just one.
    pub mixes: Vec<Weighted<Op>>,
    pub crawled: Option<Crawled>,
}

pub(crate) struct Model {
    pub workload: Workload,
    pub seed: u64,
    pub limit: Limit,
    pub spaces: Vec<Space>,
    pub space_weights: Weighted<u8>,
    pub commands: Vec<Command>,
    /// Absent in a closed loop.
    pub(super) segments: Option<Arc<[Segment]>>,
    pub(super) hoagie: Option<Arc<Day>>,
    /// This process's part, if it is a shard. The limit, the rates and the space weights are then its own.
    pub part: Option<Part>,
}

impl Space {
    fn new(workload: &Workload, own: &KeySpace, commands: &[&str]) -> Result<Self> {
        let keys = own.keys.unwrap_or(workload.keys).0;
        require!((1..=MOST_KEYS).contains(&keys), "--keys must be from 1 to 1e12, not {keys}");
        let dist = own.dist.unwrap_or(workload.dist).check()?;
        let walk = own.walk.or(workload.walk).filter(|scale| *scale != 0.0);
        if let Some(scale) = walk {
            require!(scale > 0.0 && scale <= 1.0, "--walk takes a scale from 0 (off) to 1, such as 0.0625");
            require!(dist.is_random(), "--walk needs a random distribution; drop it, or change --dist {dist}");
        }
        let separator = if own.name.is_empty() { "" } else { ":" };
        let compressible = own.compressible.unwrap_or(workload.compressible).0;
        require!((0.0..=1.0).contains(&compressible), "--compressible must be from 0 to 1");
        let data = DataSet::new(
            &format!("{}{}{separator}", workload.prefix, own.name),
            own.key_size.as_ref().unwrap_or(&workload.key_size),
            own.value_size.as_ref().unwrap_or(&workload.value_size),
            compressible,
            own.ttl.as_ref().or(workload.ttl.as_ref()),
        )?;
        let mix = own.mix.as_ref().unwrap_or(&workload.mix);
        let mixes = (0..workload.phases.len().max(1))
            .map(|index| {
                workload.phases.get(index).and_then(|phase| phase.mix.as_ref()).unwrap_or(mix).resolve(commands)
            })
            .collect::<Result<_>>()?;
        let crawled = match dist {
            Dist::Crawl(crawl) => Some(Crawled::new(
                crawl,
                keys,
                hash::at(workload.seed.unwrap_or_default(), hash::of_bytes(own.name.as_bytes())),
            )?),
            _ => None,
        };
        Ok(Self { data, popularity: Popularity::new(dist, keys), dist, walk, keys, mixes, crawled })
    }
}

fn check_spaces(spaces: &[KeySpace]) -> Result<()> {
    require!(spaces.len() <= MOST_SPACES, "a workload has at most {MOST_SPACES} key spaces");
    for (index, KeySpace { name, weight, .. }) in spaces.iter().enumerate() {
        require!(!name.is_empty() && !name.contains(':'), "the key space '{name}' needs a name without a colon");
        let is_new = spaces[..index].iter().all(|other| other.name != *name);
        require!(is_new, "two key spaces are called '{name}'; give each its own name");
        require!(
            weight.is_none_or(|weight| weight > 0.0 && weight < 1e18),
            "the key space '{name}' needs a weight above 0"
        );
    }
    Ok(())
}

impl Model {
    pub(crate) fn new(workload: &Workload) -> Result<Self> {
        let workload = workload.seeded();
        let segments = match &workload.hoagie {
            Some(hoagie) => Some(hoagie.segments(&workload)?),
            None if workload.phases.is_empty() => {
                workload.rate.map(|rate| vec![Segment::steady(rate.0, workload.arrivals)])
            }
            None => Some(phase::segments(&workload)?),
        };
        workload.check_load()?;
        check_spaces(&workload.spaces)?;
        require!(workload.commands.len() <= MOST_COMMANDS, "a workload has at most {MOST_COMMANDS} custom commands");
        let commands: Vec<Command> =
            workload.commands.iter().map(|(name, template)| Command::parse(name, template)).collect::<Result<_>>()?;
        let names: Vec<&str> = commands.iter().map(|command| command.name.as_str()).collect();

        let only_space = [KeySpace::default()];
        let own_spaces = if workload.spaces.is_empty() { &only_space[..] } else { &workload.spaces };
        let mut model = Self {
            seed: workload.seed.unwrap_or_default(),
            limit: workload.limit(),
            spaces: own_spaces.iter().map(|own| Space::new(&workload, own, &names)).collect::<Result<_>>()?,
            space_weights: Weighted::new((0..).zip(own_spaces.iter().map(|own| own.weight.unwrap_or(1.0)))),
            commands,
            segments: segments.map(Arc::from),
            hoagie: None,
            part: None,
            workload,
        };
        if let (Some(hoagie), Some(segments)) = (&model.workload.hoagie, &model.segments) {
            require!(model.workload.dist.is_random(), "Hoagie needs a random distribution; change --dist");
            let day = Arc::new(Day::new(hoagie, segments, model.workload.dist));
            (model.spaces[0].keys, model.hoagie) = (day.key_count(segments, model.limit)?, Some(day));
        }
        let Workload { requests, duration, phases, spaces, .. } = &model.workload;
        if let (Some(crawled), None, None, [], []) =
            (&model.spaces[0].crawled, requests, duration, &phases[..], &spaces[..])
        {
            model.limit = Limit::Requests(crawled.links.len() as u64);
        }
        for (index, Command { name, .. }) in (0..).zip(&model.commands) {
            require!(model.draws(Op::Custom(index)), "the command '{name}' is never sent; add {name}=WEIGHT to --mix");
        }
        model.take_part().map(|()| model)
    }

    fn take_part(&mut self) -> Result<()> {
        let Some(shard) = &self.workload.shard else { return Ok(()) };
        let keys_move = self.hoagie.is_some()
            || self.segments.iter().flat_map(|segments| segments.iter()).any(|segment| segment.hot_shift != 0.0);
        let part = Part::new(shard, &self.spaces, &self.space_weights, keys_move)?;
        if part.sharing != Sharing::Sifted {
            if let Limit::Requests(total) = &mut self.limit {
                *total = part.portion(*total);
            }
            let scaled = |segment: &Segment| Segment { rate: segment.rate * part.share(), ..*segment };
            self.segments = self.segments.as_ref().map(|segments| segments.iter().map(scaled).collect());
            let held = |(space, weight): (u8, f64)| (space, weight * part.hand(space).map_or(1.0, |hand| hand.mass));
            self.space_weights = Weighted::new(self.space_weights.shares().map(held).collect::<Vec<_>>());
        }
        self.part = Some(part);
        Ok(())
    }

    /// The shard's part, if it sends only some of the requests that it draws.
    #[inline]
    pub(crate) fn sieve(&self) -> Option<&Part> {
        self.part.as_ref().filter(|part| part.sharing == Sharing::Sifted)
    }

    /// Whether any mix has `op`.
    pub(crate) fn draws(&self, op: Op) -> bool {
        self.spaces.iter().flat_map(|space| &space.mixes).flat_map(Weighted::shares).any(|(own, _)| own == op)
    }

    /// The model of all shards together.
    pub(crate) fn unsharded(self: &Arc<Self>) -> Result<Arc<Self>> {
        match self.part {
            Some(_) => Self::new(&Workload { shard: None, ..self.workload.clone() }).map(Arc::new),
            None => Ok(Arc::clone(self)),
        }
    }

    /// Whether its traffic stores keys, leaving aside custom commands.
    pub(crate) fn stores_keys(&self) -> bool {
        self.draws(Op::Set) || self.workload.fill_on_miss
    }

    /// Whether its traffic replaces or removes keys that are there, leaving aside custom commands.
    pub(crate) fn changes_keys(&self) -> bool {
        let retires = self.workload.hoagie.as_ref().is_some_and(|hoagie| hoagie.retire);
        self.draws(Op::Set) || self.draws(Op::Delete) || retires
    }

    pub(crate) fn key_name(&self, request: &Request) -> Vec<u8> {
        let mut name = Vec::new();
        self.data(request).write_key(request.key, &mut name);
        name
    }

    /// Whether any space gives its keys in a set order, rather than at random.
    pub(crate) fn has_set_order(&self) -> bool {
        self.spaces.iter().any(|space| !space.dist.is_random())
    }

    /// The names of all operations, by [`Op::index`].
    pub(crate) fn op_names(&self) -> Vec<String> {
        let custom = self.commands.iter().map(|command| command.name.clone());
        Op::NAMES.iter().map(|name| (*name).to_owned()).chain(custom).collect()
    }

    #[inline]
    pub(crate) fn data(&self, request: &Request) -> &DataSet {
        &self.spaces[usize::from(request.space)].data
    }

    /// The most keys that one request has.
    pub(crate) fn widest_request(&self) -> u64 {
        if self.draws(Op::MultiGet) { self.workload.mget_keys.into() } else { 1 }
    }

    /// The TTLs of a sample of keys; 0 for one that does not expire.
    pub(crate) fn sampled_ttls_s(&self) -> impl Iterator<Item = u32> {
        self.spaces.iter().flat_map(|space| (0..space.keys.min(1000)).map(|id| space.data.ttl_s(id)))
    }

    /// 0 if no key expires.
    pub(crate) fn longest_ttl_s(&self) -> u32 {
        self.sampled_ttls_s().max().unwrap_or(0)
    }

    pub(crate) fn shortest_ttl_s(&self) -> Option<u32> {
        self.sampled_ttls_s().filter(|ttl_s| *ttl_s > 0).min()
    }

    pub(crate) fn is_open_loop(&self) -> bool {
        self.segments.is_some()
    }

    /// The mean rate of an open loop over its first `time_ns`.
    pub(crate) fn mean_rate(&self, time_ns: u64) -> Option<f64> {
        let time_ns = time_ns.max(1);
        Some(schedule::expected_requests(self.segments.as_ref()?, time_ns) * 1e9 / time_ns as f64)
    }

    pub(crate) fn peak_rate(&self) -> Option<f64> {
        self.segments.as_ref()?.iter().map(|segment| segment.rate).reduce(f64::max)
    }

    /// Whether some keys need more bytes than the key size ever gives them.
    pub(crate) fn outgrows_key_size(&self) -> bool {
        self.spaces.iter().any(|space| space.data.unpadded_key_len(space.keys - 1) > space.data.longest_drawn_key_len())
    }

    pub(crate) fn check_for_memcached(&self) -> Result<()> {
        require!(self.commands.is_empty(), "custom commands need Redis; drop --command for memcached");
        for Space { data, keys, .. } in &self.spaces {
            let longest = data.longest_drawn_key_len().max(data.unpadded_key_len(keys - 1));
            require!(
                longest <= LONGEST_MEMCACHED_KEY as usize,
                "keys of {longest} bytes are too long for memcached, which takes {LONGEST_MEMCACHED_KEY}; \
                 lower --key-size or shorten --prefix"
            );
            require!(
                data.prefix().iter().all(|byte| *byte > b' ' && *byte != 0x7f),
                "memcached keys cannot hold spaces or control characters; change --prefix"
            );
        }
        Ok(())
    }
}
