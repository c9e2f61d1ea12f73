//! A checked workload with its samplers built: immutable, and shared by all workers.

use std::sync::Arc;

use super::keys::WorkingSetPlan;
use super::space::{Space, check_spaces};
use super::timing::{Segment, expected_requests, phase};
use super::weighted::Weighted;
use super::{DataSet, KeySpace, LONGEST_MEMCACHED_KEY, Limit, Op, Request, ShardPlan, Sharing, Workload, command};
use crate::error::{Result, require};
use crate::operation::{Effect, Keys, Operation};

const MOST_COMMANDS: usize = 64;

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
    /// Present if the workload is Hoagie's.
    pub(super) working_set: Option<Arc<WorkingSetPlan>>,
    /// This process's part, if it is a shard. The limit, the rates and the space weights are then its own.
    pub shard: Option<ShardPlan>,
}

/// The rates of an open loop over time; `None` for a closed loop.
fn segments_of(workload: &Workload) -> Result<Option<Vec<Segment>>> {
    let Workload { hoagie, phases, spaces, rate, arrivals, .. } = workload;
    match hoagie {
        Some(hoagie) => {
            require!(
                phases.is_empty() && spaces.is_empty(),
                "[hoagie] makes its own keys and hours; remove the spaces and phases"
            );
            hoagie.segments(*rate, *arrivals).map(Some)
        }
        None if phases.is_empty() => Ok(rate.map(|rate| vec![Segment::steady(rate.0, *arrivals)])),
        None => phase::segments(phases, *rate, *arrivals).map(Some),
    }
}

impl Plan {
    pub(crate) fn new(workload: &Workload) -> Result<Self> {
        let workload = workload.seeded();
        let segments = segments_of(&workload)?;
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
            working_set: None,
            shard: None,
            workload,
        };
        if let (Some(hoagie), Some(segments)) = (&plan.workload.hoagie, &plan.segments) {
            require!(plan.workload.dist.is_random(), "Hoagie needs a random distribution; change --dist");
            let working_set = Arc::new(WorkingSetPlan::new(hoagie, segments, plan.workload.dist));
            plan.spaces[0].keys = working_set.key_count(segments, plan.limit)?;
            plan.working_set = Some(working_set);
        }
        // Unless the workload gives a length, a lone crawl ends with its last link.
        let Workload { requests, duration, phases, spaces, .. } = &plan.workload;
        let has_length = requests.is_some() || duration.is_some() || !phases.is_empty();
        if let Some(crawled) = &plan.spaces[0].crawled
            && !has_length
            && spaces.is_empty()
        {
            plan.limit = Limit::Requests(crawled.links.len() as u64);
        }
        for (index, name) in (0..).zip(plan.workload.commands.keys()) {
            require!(plan.draws(Op::Custom(index)), "the command '{name}' is never sent; add {name}=WEIGHT to --mix");
        }
        plan.narrow_to_shard()?;
        Ok(plan)
    }

    /// Scales the limit, the rates and the space weights down to this shard's share, if the workload is sharded.
    fn narrow_to_shard(&mut self) -> Result<()> {
        let Some(shard) = &self.workload.shard else { return Ok(()) };
        let keys_move = self.working_set.is_some()
            || self.segments.iter().flat_map(|segments| segments.iter()).any(|segment| segment.hot_shift != 0.0);
        let shard_plan = ShardPlan::new(shard, &self.spaces, &self.space_weights, keys_move)?;
        if shard_plan.sharing != Sharing::Filtered {
            if let Limit::Requests(total) = &mut self.limit {
                *total = shard_plan.portion(*total);
            }
            let scaled = |segment: &Segment| Segment { rate: segment.rate * shard_plan.share(), ..*segment };
            self.segments = self.segments.as_ref().map(|segments| segments.iter().map(scaled).collect());
            let held = |(space, weight): (u8, f64)| {
                (space, weight * shard_plan.owned_keys(space).map_or(1.0, |owned| owned.mass))
            };
            self.space_weights = Weighted::new(self.space_weights.shares().map(held).collect::<Vec<_>>());
        }
        self.shard = Some(shard_plan);
        Ok(())
    }

    /// The shard's part, if it sends only some of the requests that it draws.
    #[inline]
    pub(crate) fn filtering_shard(&self) -> Option<&ShardPlan> {
        self.shard.as_ref().filter(|shard_plan| shard_plan.sharing == Sharing::Filtered)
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
    pub(crate) fn keys_per_request(&self, op: Op) -> u64 {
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

    /// Whether any space gives its keys in a fixed order, rather than at random.
    pub(crate) fn has_fixed_order(&self) -> bool {
        self.spaces.iter().any(|space| !space.dist.is_random())
    }

    #[inline]
    pub(crate) fn data(&self, request: &Request) -> &DataSet {
        &self.spaces[usize::from(request.space)].data
    }

    /// The most keys that one request has.
    pub(crate) fn widest_request(&self) -> u64 {
        self.drawn_ops().map(|op| self.keys_per_request(op)).max().unwrap_or(1)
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
        Some(expected_requests(self.segments.as_ref()?, time_ns) * 1e9 / time_ns as f64)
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
