//! A checked workload with its samplers built: immutable, and shared by all workers.

use std::sync::Arc;

use super::dataset::DataSet;
use super::hoagie::Day;
use super::popularity::Popularity;
use super::schedule::{self, Segment};
use super::sizes::LONGEST_MEMCACHED_KEY;
use super::weighted::Weighted;
use super::{Crawled, Dist, KeySpace, Limit, Op, Request, ShardPlan, Sharing, Workload, command, hash, phase};
use crate::error::{Result, require};
use crate::operation::{Effect, Keys, Operation};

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

pub(crate) struct Plan {
    pub workload: Workload,
    pub seed: u64,
    pub limit: Limit,
    pub spaces: Vec<Space>,
    pub space_weights: Weighted<u8>,
    /// The built-in operations and then the custom commands, by [`Op::index`].
    pub operations: Vec<Operation>,
    /// Absent in a closed loop.
    pub(super) segments: Option<Arc<[Segment]>>,
    pub(super) hoagie: Option<Arc<Day>>,
    /// This process's part, if it is a shard. The limit, the rates and the space weights are then its own.
    pub shard: Option<ShardPlan>,
}

impl Space {
    fn new(workload: &Workload, own: &KeySpace, commands: &[Operation]) -> Result<Self> {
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

impl Plan {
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
        let commands: Vec<Operation> =
            workload.commands.iter().map(|(name, template)| command::parse(name, template)).collect::<Result<_>>()?;

        let only_space = [KeySpace::default()];
        let own_spaces = if workload.spaces.is_empty() { &only_space[..] } else { &workload.spaces };
        let mut plan = Self {
            seed: workload.seed.unwrap_or_default(),
            limit: workload.limit(),
            spaces: own_spaces.iter().map(|own| Space::new(&workload, own, &commands)).collect::<Result<_>>()?,
            space_weights: Weighted::new((0..).zip(own_spaces.iter().map(|own| own.weight.unwrap_or(1.0)))),
            operations: Op::all_built_in().map(|(_, operation)| operation.clone()).chain(commands).collect(),
            segments: segments.map(Arc::from),
            hoagie: None,
            shard: None,
            workload,
        };
        if let (Some(hoagie), Some(segments)) = (&plan.workload.hoagie, &plan.segments) {
            require!(plan.workload.dist.is_random(), "Hoagie needs a random distribution; change --dist");
            let day = Arc::new(Day::new(hoagie, segments, plan.workload.dist));
            plan.spaces[0].keys = day.key_count(segments, plan.limit)?;
            plan.hoagie = Some(day);
        }
        let Workload { requests, duration, phases, spaces, .. } = &plan.workload;
        if let (Some(crawled), None, None, [], []) =
            (&plan.spaces[0].crawled, requests, duration, &phases[..], &spaces[..])
        {
            plan.limit = Limit::Requests(crawled.links.len() as u64);
        }
        for (index, name) in (0..).zip(plan.workload.commands.keys()) {
            require!(plan.draws(Op::Custom(index)), "the command '{name}' is never sent; add {name}=WEIGHT to --mix");
        }
        plan.take_part().map(|()| plan)
    }

    fn take_part(&mut self) -> Result<()> {
        let Some(shard) = &self.workload.shard else { return Ok(()) };
        let keys_move = self.hoagie.is_some()
            || self.segments.iter().flat_map(|segments| segments.iter()).any(|segment| segment.hot_shift != 0.0);
        let part = ShardPlan::new(shard, &self.spaces, &self.space_weights, keys_move)?;
        if part.sharing != Sharing::Filtered {
            if let Limit::Requests(total) = &mut self.limit {
                *total = part.portion(*total);
            }
            let scaled = |segment: &Segment| Segment { rate: segment.rate * part.share(), ..*segment };
            self.segments = self.segments.as_ref().map(|segments| segments.iter().map(scaled).collect());
            let held = |(space, weight): (u8, f64)| (space, weight * part.hand(space).map_or(1.0, |hand| hand.mass));
            self.space_weights = Weighted::new(self.space_weights.shares().map(held).collect::<Vec<_>>());
        }
        self.shard = Some(part);
        Ok(())
    }

    /// The shard's part, if it sends only some of the requests that it draws.
    #[inline]
    pub(crate) fn filter(&self) -> Option<&ShardPlan> {
        self.shard.as_ref().filter(|part| part.sharing == Sharing::Filtered)
    }

    /// The operations of every mix, some of them more than once.
    fn drawn_ops(&self) -> impl Iterator<Item = Op> {
        self.spaces.iter().flat_map(|space| &space.mixes).flat_map(Weighted::shares).map(|(op, _)| op)
    }

    /// Whether any mix has `op`.
    fn draws(&self, op: Op) -> bool {
        self.drawn_ops().any(|own| own == op)
    }

    /// Whether any mix has an operation that does this to a cache.
    pub(crate) fn has_effect(&self, effect: Effect) -> bool {
        self.drawn_ops().any(|op| self.operation(op).effect == effect)
    }

    /// Whether any mix has an operation on several keys.
    pub(crate) fn has_multi_key_requests(&self) -> bool {
        self.drawn_ops().any(|op| self.operation(op).keys == Keys::Several)
    }

    pub(crate) fn has_custom_commands(&self) -> bool {
        !self.workload.commands.is_empty()
    }

    #[inline]
    pub(crate) fn operation(&self, op: Op) -> &Operation {
        &self.operations[op.index()]
    }

    /// How many keys a request of `op` has.
    #[inline]
    pub(crate) fn width(&self, op: Op) -> u64 {
        match self.operation(op).keys {
            Keys::One => 1,
            Keys::Several => self.workload.mget_keys.into(),
        }
    }

    /// The plan of all shards together.
    pub(crate) fn unsharded(self: &Arc<Self>) -> Result<Arc<Self>> {
        match self.shard {
            Some(_) => Self::new(&Workload { shard: None, ..self.workload.clone() }).map(Arc::new),
            None => Ok(Arc::clone(self)),
        }
    }

    /// Whether its traffic stores keys, leaving aside custom commands.
    pub(crate) fn stores_keys(&self) -> bool {
        self.has_effect(Effect::Write) || self.workload.fill_on_miss
    }

    /// Whether its traffic replaces or removes keys that are there, leaving aside custom commands.
    pub(crate) fn changes_keys(&self) -> bool {
        let retires = self.workload.hoagie.as_ref().is_some_and(|hoagie| hoagie.retire);
        self.has_effect(Effect::Write) || self.has_effect(Effect::Remove) || retires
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

    #[inline]
    pub(crate) fn data(&self, request: &Request) -> &DataSet {
        &self.spaces[usize::from(request.space)].data
    }

    /// The most keys that one request has.
    pub(crate) fn widest_request(&self) -> u64 {
        self.drawn_ops().map(|op| self.width(op)).max().unwrap_or(1)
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
        require!(!self.has_custom_commands(), "custom commands need Redis; drop --command for memcached");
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
