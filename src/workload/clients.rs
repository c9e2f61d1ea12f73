//! `--per-connection`: each connection is a client with requests of its own, in place of a share of one stream.
//!
//! A client goes through the mix in its order, and sends each operation as often as its weight says. That is a cycle.

use std::sync::Arc;

use super::request::Series;
use super::{Dist, OnOutage, Op, Popularity, Request, SizeBy, Space, Workload, hash};
use crate::error::{Result, require, usage};
use crate::operation::{Keys, Operation};

/// The requests of one operation that follow each other in the cycle.
struct Stretch {
    op: Op,
    requests: u64,
    keys_per_request: u64,
    /// The weight of `mget` counts keys, so its last request can have fewer.
    keys_of_last_request: u64,
    values_per_request: u64,
    dist: Dist,
    /// Absent if it is the key space's own.
    popularity: Option<Popularity>,
}

pub(crate) struct ClientPlan {
    spaces: Arc<[Space]>,
    cycle: Vec<Stretch>,
    clients: u64,
    seed: u64,
    has_same_keys: bool,
    /// For `--size-by cycle`.
    pub(super) sizes_per_cycle: u64,
}

/// Refuses the options that need one stream for all connections.
fn check(workload: &Workload, space: &Space) -> Result<()> {
    let needing_stream = [
        ("an open loop, which --rate, phases, Hoagie and search make", workload.is_open_loop()),
        ("key spaces", !workload.spaces.is_empty()),
        ("--walk", space.walk.is_some()),
        ("insert", space.has_inserts()),
        ("shards", workload.shard.as_ref().is_some_and(|shard| shard.count > 1)),
        ("--on-outage", workload.on_outage != OnOutage::Wait),
    ];
    for (what, is_used) in needing_stream {
        require!(!is_used, "--per-connection cannot be combined with {what}; drop it");
    }
    Ok(())
}

impl ClientPlan {
    /// `operations` is by [`Op::index`].
    pub(super) fn new(workload: &Workload, spaces: &Arc<[Space]>, operations: &[Operation]) -> Result<Self> {
        let space = &spaces[0];
        check(workload, space)?;
        let commands: Vec<&str> = workload.commands.keys().map(String::as_str).collect();
        let mut cycle = Vec::new();
        for (op, weight) in
            workload.mix.entries(&commands, space.insert)?.into_iter().filter(|(_, weight)| *weight > 0.0)
        {
            let operation = &operations[op.index()];
            require!(
                weight.fract() == 0.0 && weight < 1e15,
                "with --per-connection the mix is a cycle; give it whole numbers"
            );
            let dist = workload.dist_of.get(&*operation.name).map_or(Ok(space.dist), |dist| dist.check())?;
            require!(
                !matches!(dist, Dist::Crawl(_) | Dist::Latest) && (dist != Dist::Weights || dist == space.dist),
                "--per-connection cannot be combined with the distribution {dist}; change it"
            );
            let count = weight as u64;
            let (requests, keys_per_request, keys_of_last_request) = match operation.keys {
                Keys::One | Keys::New => (count, 1, 1),
                Keys::WithFurther(further) => (count, 1 + u64::from(further), 1 + u64::from(further)),
                Keys::Several => {
                    let width = u64::from(workload.mget_keys);
                    (count.div_ceil(width), width, (count - 1) % width + 1)
                }
            };
            let popularity =
                (dist != space.dist).then(|| Popularity::numbered_from(space.data.key_number(0), dist, space.keys));
            let values_per_request = operation.values_per_request();
            cycle.push(Stretch {
                op,
                requests,
                keys_per_request,
                keys_of_last_request,
                values_per_request,
                dist,
                popularity,
            });
        }
        for name in workload.dist_of.keys() {
            let is_sent = cycle.iter().any(|stretch| operations[stretch.op.index()].name == *name);
            require!(is_sent, "--dist-of names '{name}', which is not in the mix; add it to --mix");
        }
        let sizes_per_cycle = match workload.size_by {
            SizeBy::Cycle => workload.value_size.cycle_len().ok_or_else(|| {
                usage!("--size-by cycle needs a list of sizes with whole weights, such as --value-size 64=9,4KiB=1")
            })?,
            _ => 1,
        };
        Ok(Self {
            spaces: Arc::clone(spaces),
            cycle,
            clients: workload.connections.0,
            seed: workload.seed.unwrap_or_default(),
            has_same_keys: workload.same_keys,
            sizes_per_cycle,
        })
    }

    /// How many values a client has sent before the request that has this place in its series.
    pub(super) fn values_before(&self, place: u64) -> u64 {
        let in_first = |mut requests: u64| {
            let of_stretch = |stretch: &Stretch| {
                let own = requests.min(stretch.requests);
                requests -= own;
                own * stretch.values_per_request
            };
            self.cycle.iter().map(of_stretch).sum::<u64>()
        };
        let sent = place / self.clients;
        let cycle_len: u64 = self.cycle.iter().map(|stretch| stretch.requests).sum();
        sent / cycle_len * in_first(cycle_len) + in_first(sent % cycle_len)
    }

    /// How many ids beyond the key space its slices can reach.
    pub(crate) fn keys_beyond_end(&self) -> u64 {
        let is_sliced = self.cycle.iter().any(|stretch| stretch.dist == Dist::Sliced);
        let (first, len) = self.slice_of(self.clients - 1);
        let (_, width) = self.slice_of(0);
        if is_sliced { (first + len.min(width)).saturating_sub(self.spaces[0].keys) } else { 0 }
    }

    /// The first id of a client's slice, and how many it has. All but the last are of one width, so with few keys
    /// they can run past the end, as memtier_benchmark's do.
    fn slice_of(&self, client: u64) -> (u64, u64) {
        let space = &self.spaces[0];
        let width = space.keys.div_ceil(self.clients);
        let first = client * width;
        if space.data.list().is_some() {
            return (first % space.keys, width.min(space.keys - first % space.keys));
        }
        (first, if client + 1 == self.clients { space.keys.saturating_sub(first).max(1) } else { width })
    }
}

/// How far one client has come.
pub(crate) struct Client {
    plan: Arc<ClientPlan>,
    /// The number of its next request.
    number: u64,
    key_seed: u64,
    keys_drawn: u64,
    stretch: usize,
    left_in_stretch: u64,
    /// For each stretch, its place among the keys that it goes through in order.
    places: Vec<u64>,
    slice: (u64, u64),
}

impl Client {
    /// `index` counts the connections of all workers.
    pub(crate) fn new(plan: &Arc<ClientPlan>, index: u64, is_warmup: bool) -> Self {
        let series = if is_warmup { Series::Warmup } else { Series::Measured };
        Self {
            number: series.number(index),
            key_seed: hash::at(plan.seed, series.number(if plan.has_same_keys { 0 } else { index })),
            keys_drawn: 0,
            stretch: 0,
            left_in_stretch: plan.cycle[0].requests,
            places: vec![0; plan.cycle.len()],
            slice: plan.slice_of(index),
            plan: Arc::clone(plan),
        }
    }

    #[inline(always)]
    fn next_key(&mut self) -> u64 {
        let stretch = &self.plan.cycle[self.stretch];
        let space = &self.plan.spaces[0];
        let (first, len) = match stretch.dist {
            Dist::Sequential => (0, space.keys),
            Dist::Sliced => self.slice,
            _ => {
                self.keys_drawn += 1;
                let popularity = stretch.popularity.as_ref().unwrap_or(&space.popularity);
                return popularity.quantile(hash::unit(hash::at(self.key_seed, self.keys_drawn)));
            }
        };
        let place = &mut self.places[self.stretch];
        let key = first + *place;
        *place = if *place + 1 == len { 0 } else { *place + 1 };
        key
    }

    /// Its next request. `further_keys` is replaced by the ids of that request's other keys.
    #[inline(always)]
    pub(crate) fn next_request(&mut self, further_keys: &mut Vec<u64>) -> Request {
        let Stretch { op, keys_per_request, keys_of_last_request, .. } = self.plan.cycle[self.stretch];
        let request = Request { number: self.number, ..Request::new(op, 0, self.next_key()) };
        self.number += self.plan.clients;
        self.left_in_stretch -= 1;
        further_keys.clear();
        for _ in 1..if self.left_in_stretch == 0 { keys_of_last_request } else { keys_per_request } {
            further_keys.push(self.next_key());
        }
        if self.left_in_stretch == 0 {
            self.stretch = if self.stretch + 1 == self.plan.cycle.len() { 0 } else { self.stretch + 1 };
            self.left_in_stretch = self.plan.cycle[self.stretch].requests;
        }
        request
    }
}
