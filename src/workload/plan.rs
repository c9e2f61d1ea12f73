//! A checked workload with its samplers built: immutable, and shared by all workers.

use std::sync::Arc;

use super::command::{CommandOptions, Storing, custom_operation, setup_command};
use super::keys::{GapModel, WorkingSetPlan};
use super::naming::most_listed_keys;
use super::space::{Space, check_spaces};
use super::timing::{Segment, expected_requests, phase};
use super::weighted::Weighted;
use super::{
    ClientPlan, DataSet, Dist, KeySpace, LONGEST_MEMCACHED_KEY, Limit, Mix, Op, Request, ServerFacts, ShardPlan,
    Sharing, TracedCommand, Workload,
};
use crate::error::{Result, require};
use crate::operation::{Effect, Keys, Operation};
use crate::units::Count;

const MOST_COMMANDS: usize = 64;

/// What one sweep does. Populating or cleaning takes several if a key stands for more than one name on the servers.
#[derive(Clone, Default)]
pub(super) struct Pass {
    /// For each space, the operation on its keys, if any. If this is empty, all get the sweep's own.
    pub ops: Vec<Option<Op>>,
    /// For each space, how many keys beyond the data set it covers, since they have been or will be inserted.
    pub inserted: Vec<u64>,
    /// Whether the operation names the same key whatever it is sent for, and so is sent only once.
    pub is_once: bool,
}

/// A copy shares the samplers, and so is cheap.
#[derive(Clone)]
pub(crate) struct Plan {
    pub workload: Workload,
    pub seed: u64,
    pub limit: Limit,
    pub spaces: Arc<[Space]>,
    pub space_weights: Weighted<u8>,
    /// By [`Op::index`]: the built-in operations, the user's commands, and those with which spaces store their keys.
    pub operations: Vec<Operation>,
    /// How many numbers of `{int:next}` a request can take.
    pub(super) counters_per_request: u64,
    /// Present with `--per-connection`.
    pub clients: Option<Arc<ClientPlan>>,
    /// What a sweep does, if this is the plan of one.
    pub(super) pass: Pass,
    /// Absent in a closed loop.
    pub(super) segments: Option<Arc<[Segment]>>,
    /// Present if the workload is Hoagie's.
    pub(super) working_set: Option<Arc<WorkingSetPlan>>,
    /// Present if the workload has classes, which are then the spaces.
    pub gap_model: Option<Arc<GapModel>>,
    /// This process's part, if it is a shard. The limit, the rates and the space weights are then its own.
    pub shard: Option<Arc<ShardPlan>>,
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
        let mut workload = workload.seeded();
        if workload.option_against_classes().is_some() {
            workload.classes.clear();
        }
        workload.apply_scale()?;
        let segments = segments_of(&workload)?;
        workload.check_load()?;
        check_spaces(&workload.spaces)?;
        check_spaces(&workload.classes)?;
        require!(
            workload.spaces.iter().all(|space| space.returns.is_none() && space.first_mix.is_none()),
            "returns and first_mix are for the gap model; write [[class]] in place of [[space]]"
        );
        require!(workload.commands.len() <= MOST_COMMANDS, "a workload has at most {MOST_COMMANDS} custom commands");
        workload.setup.iter().try_for_each(|template| setup_command(template).map(drop))?;

        let (own_spaces, gap_model) = match (&workload.classes[..], &workload.spaces[..]) {
            ([], []) => (vec![KeySpace::default()], None),
            ([], spaces) => (spaces.to_vec(), None),
            _ => workload.gap_model().map(|(spaces, model)| (spaces, Some(Arc::new(model))))?,
        };
        let mut spaces: Vec<Space> = own_spaces
            .iter()
            .enumerate()
            .map(|(index, own)| Space::new(&workload, own, index))
            .collect::<Result<_>>()?;
        let mut working_set = None;
        if let (Some(hoagie), Some(segments)) = (&workload.hoagie, &segments) {
            require!(
                workload.dist.is_random() && workload.dist != Dist::Latest,
                "Hoagie needs a random distribution, and ranks the newest keys first itself; change --dist"
            );
            let keys = Arc::new(WorkingSetPlan::new(hoagie, segments, workload.dist));
            spaces[0].keys = keys.key_count(segments, workload.limit())?;
            working_set = Some(keys);
        }
        let mut plan = Self {
            seed: workload.seed.unwrap_or_default(),
            limit: workload.limit(),
            spaces: spaces.into(),
            space_weights: Weighted::new((0..).zip(own_spaces.iter().map(|own| own.weight.unwrap_or(1.0)))),
            operations: Vec::new(),
            counters_per_request: 0,
            clients: None,
            pass: Pass::default(),
            segments: segments.map(Arc::from),
            working_set,
            gap_model,
            shard: None,
            workload,
        };
        plan.build_operations()?;
        plan.record_what_the_keys_decided();
        if plan.workload.per_connection {
            plan.clients = Some(Arc::new(ClientPlan::new(&plan.workload, &plan.spaces, &plan.operations)?));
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

    fn build_operations(&mut self) -> Result<()> {
        let ServerFacts { is_memcached, commands: known, .. } = &*self.workload.context.servers;
        self.operations = Op::all_built_in().map(|(_, operation)| operation.clone()).collect();
        for operation in self.operations.iter_mut().filter(|own| *is_memcached && !own.memcached_steps.is_empty()) {
            operation.steps = operation.memcached_steps.into();
        }
        let has_own_storing = self.spaces.iter().any(|space| !space.populate_with.is_empty());
        let is_lone_multi = |steps: &String| steps.trim().eq_ignore_ascii_case("multi");
        let options = CommandOptions {
            has_own_storing,
            is_unchecked: self.workload.unchecked_commands,
            may_be_queued: self.workload.commands.values().any(is_lone_multi),
            is_inline: self.workload.inline,
        };
        for name in self.workload.commands.keys() {
            let steps: Vec<&str> = self.workload.command_steps(name).collect();
            let (operation, counters) = custom_operation(name, &steps, options, known)?;
            self.counters_per_request = self.counters_per_request.max(counters);
            require!(
                !operation.follows_cursor()
                    || (!self.is_open_loop() && self.workload.pipeline.is_none_or(|depth| depth.0 == 1)),
                "{{cursor:next}} needs the reply to the request before it; drop --rate and --pipeline"
            );
            self.operations.push(operation);
        }
        for space in self.spaces.iter().filter(|_| has_own_storing) {
            self.operations.extend(Storing::new(space, known)?.fill_and_insert());
        }
        Ok(())
    }

    /// Makes the settings say what is really sent, since a result shows them.
    fn record_what_the_keys_decided(&mut self) {
        let Self { workload, spaces, .. } = self;
        workload.populate &= spaces.iter().any(|space| !space.has_existing_keys);
        for (index, space) in spaces.iter().enumerate().filter(|(_, space)| space.data.list().is_some()) {
            if let Some(own) = workload.spaces.get_mut(index) {
                own.keys = Some(Count(space.keys));
                own.dist = Some(space.dist);
                continue;
            }
            workload.keys = Count(space.keys);
            workload.dist = space.dist;
            if space.has_existing_keys && workload.given("mix", |own| &own.mix).is_none() {
                workload.mix = Mix::only_get();
            }
        }
    }

    /// Each pattern of `--existing-keys` that the servers have not been asked for, with how many keys are wanted.
    pub(crate) fn unlisted_patterns(&self) -> Vec<(&String, u64)> {
        let only_space = [KeySpace::default()];
        let workload = &self.workload;
        let own_spaces = if workload.spaces.is_empty() { &only_space[..] } else { &workload.spaces };
        let unlisted =
            self.spaces.iter().enumerate().filter(|(_, space)| space.has_existing_keys && space.data.list().is_none());
        let wanted = |(index, _): (usize, &Space)| {
            let own_pattern = workload.spaces.get(index).and_then(|own| own.existing_keys.as_ref());
            Some((own_pattern.or(workload.existing_keys.as_ref())?, most_listed_keys(workload, &own_spaces[index])))
        };
        unlisted.filter_map(wanted).collect()
    }

    /// Fails for a workload whose requests are known only with a server.
    pub(crate) fn check_without_server(&self) -> Result<()> {
        require!(self.clients.is_none(), "only a server puts the requests of --per-connection into one order; drop it");
        require!(
            self.unlisted_patterns().is_empty(),
            "--existing-keys needs a server to list them; name a target, or use --key-file"
        );
        Ok(())
    }

    /// The same plan, with what its servers have said.
    pub(crate) fn informed(&self, facts: ServerFacts) -> Result<Self> {
        let has_new_keys = !self.unlisted_patterns().is_empty();
        let mut plan = self.clone();
        plan.workload.context.servers = Arc::new(facts);
        if has_new_keys {
            return Self::new(&plan.workload);
        }
        plan.build_operations()?;
        Ok(plan)
    }

    /// The same plan, whose custom operations are the commands that a replay sends as they are.
    pub(crate) fn with_traced_commands(&self) -> Self {
        let mut plan = self.clone();
        plan.operations.truncate(Op::Custom(0).index());
        plan.operations.extend(TracedCommand::operations());
        plan
    }

    /// Scales the limit, the rates and the space weights down to this shard's share, if the workload is sharded.
    fn narrow_to_shard(&mut self) -> Result<()> {
        let Some(shard) = &self.workload.shard else { return Ok(()) };
        let keys_move = self.working_set.is_some()
            || self.adds_keys()
            || self.spaces.iter().any(|space| space.dist == Dist::Latest)
            || self.segments.iter().flat_map(|segments| segments.iter()).any(|segment| segment.hot_shift != 0.0);
        require!(!shard.replicated || !self.has_inserts(), "every shard would insert the same keys; drop --replicated");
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
        self.shard = Some(Arc::new(shard_plan));
        Ok(())
    }

    /// The shard's part, if it sends only some of the requests that it draws.
    #[inline]
    pub(crate) fn filtering_shard(&self) -> Option<&ShardPlan> {
        self.shard.as_deref().filter(|shard_plan| shard_plan.sharing == Sharing::Filtered)
    }

    /// The operations of every mix, some of them more than once.
    fn drawn_ops(&self) -> impl Iterator<Item = Op> {
        self.spaces.iter().flat_map(Space::drawn_ops)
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
        self.drawn_ops().any(|op| matches!(self.operation(op).keys, Keys::Several | Keys::WithFurther(_)))
    }

    pub(crate) fn has_inserts(&self) -> bool {
        self.spaces.iter().any(Space::has_inserts)
    }

    /// Whether its traffic has keys beyond its data set.
    pub(crate) fn adds_keys(&self) -> bool {
        self.has_inserts() || self.gap_model.is_some()
    }

    /// The most new keys that a space gets for each request of the stream.
    pub(crate) fn new_key_share(&self, space: usize) -> f64 {
        if let Some(model) = &self.gap_model {
            return model.classes[space].new_key_share;
        }
        let Space { mixes, insert, .. } = &self.spaces[space];
        mixes
            .iter()
            .flat_map(Weighted::shares)
            .filter(|(op, _)| op == insert)
            .map(|(_, share)| share)
            .fold(0.0, f64::max)
    }

    /// Whether it sends any command that the user wrote, in its mix or to store its keys.
    pub(crate) fn has_templates(&self) -> bool {
        self.workload.templates().next().is_some()
    }

    /// The operation that stores a request's key after a miss.
    #[inline]
    pub(crate) fn fill_op(&self, request: &Request) -> Op {
        self.spaces[usize::from(request.space)].fill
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
            Keys::One | Keys::New => 1,
            Keys::WithFurther(count) => 1 + u64::from(count),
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
        self.drawn_ops().any(|op| self.operation(op).effect.may_create_key()) || self.workload.fill_on_miss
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
        self.spaces.iter().any(|space| space.data.outgrows_key_size(space.keys))
    }

    pub(crate) fn check_for_memcached(&self) -> Result<()> {
        require!(!self.has_custom_commands(), "custom commands need Redis; drop --command for memcached");
        require!(!self.has_templates(), "--populate-with takes Redis commands; drop it for memcached");
        require!(self.workload.setup.is_empty(), "--setup takes Redis commands; drop it for memcached");
        for Space { data, keys, .. } in self.spaces.iter() {
            let longest = data.longest_key_len(*keys);
            let [shorten, change] = match data.has_generated_names() {
                true => ["lower --key-size or shorten --prefix", "change --prefix"],
                false => ["shorten them", "change their names"],
            };
            require!(
                longest <= LONGEST_MEMCACHED_KEY as usize,
                "keys of {longest} bytes are too long for memcached, which takes {LONGEST_MEMCACHED_KEY}; {shorten}"
            );
            require!(
                data.has_only_bytes(*keys, |byte| byte > b' ' && byte != 0x7f),
                "memcached keys cannot hold spaces or control characters; {change}"
            );
        }
        Ok(())
    }
}
