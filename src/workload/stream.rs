//! The request stream.
//!
//! Request number i depends on the seed and on i, never on who draws it. Workers take disjoint numbers and
//! skip the rest, so together they send one stream with one schedule, whatever their count.

use std::ops::Range;
use std::sync::Arc;

use super::keys::{Inserts, Position, Positions, Visit, Walk, WorkingSet};
use super::request::Series;
use super::serial_draws::{SerialState, SharedDraws, SpacePicker};
use super::shared_sequence::SequenceReader;
use super::timing::{DueCounter, Schedule, Segment, expected_requests};
use super::{Dist, Limit, Op, Plan, Request, Sharing, hash};
use crate::operation::Keys;

/// How often a shard draws again for a key of its own to add to a multi-get.
const MOST_REDRAWS: usize = 10_000;
/// Fewer workers lose little by each drawing the whole schedule.
const FEWEST_SHARING_WORKERS: u64 = 3;

/// Where a space's next key comes from.
#[derive(Clone)]
enum Cursor {
    /// A random draw that depends only on the seed and the request's number.
    Independent,
    /// A random draw near the last one.
    Walk,
    FixedOrder(Position),
}

/// What the schedule says about one request. The default is for a closed loop.
#[derive(Default)]
struct Timing {
    phase: u8,
    hot_shift: f64,
}

/// The keys of the gap model. Request i has the one at `first_place` + i.
#[derive(Clone)]
struct GapCursor {
    visits: SequenceReader,
    first_place: u64,
}

/// One worker's position in the requests of a plan.
#[derive(Clone)]
pub(crate) struct Stream {
    plan: Arc<Plan>,
    op_seed: u64,
    key_seed: u64,
    /// The number of the next request.
    index: u64,
    /// A request's number among those of all shards and stages is the first of these, plus its index times the second.
    first_number: u64,
    number_step: u64,
    serial: SerialState,
    /// If present, it has those draws, and `serial` stays at the beginning.
    shared: Option<SharedDraws>,
    cursors: Vec<Cursor>,
    /// One for each space.
    inserts: Vec<Inserts>,
    has_inserts: bool,
    /// Where the fixed orders stood after the latest request that was drawn, and not just skipped.
    reached: Positions,
    /// When the latest request was due, whether or not it was this shard's.
    latest_due_ns: u64,
    working_set: Option<WorkingSet>,
    gaps: Option<GapCursor>,
    /// Whether this is a closed loop of single random keys without shards, which `draw_many` draws faster.
    has_fast_path: bool,
    /// Whether a multi-get can take several places of a fixed order, so that `skip` must draw each request.
    has_multi_key_steps: bool,
}

impl Stream {
    /// The requests that are measured, from their beginning.
    pub(crate) fn measured(plan: &Arc<Plan>) -> Self {
        Self::new(plan, Series::Measured, plan.seed, plan.segments.clone())
    }

    /// The warm-up: requests from another seed, at the first rate above zero and in its phase.
    pub(crate) fn warmup(plan: &Arc<Plan>) -> Self {
        let first = plan.segments.iter().flat_map(|segments| segments.iter()).find(|segment| segment.rate > 0.0);
        let segments = first.map(|first| Arc::from([Segment { length_ns: Segment::FOREVER_NS, ..*first }]));
        Self::new(plan, Series::Warmup, hash::at(plan.seed, u64::MAX / 2), segments)
    }

    fn new(plan: &Arc<Plan>, series: Series, seed: u64, segments: Option<Arc<[Segment]>>) -> Self {
        // Shards that filter must all draw the same stream. The others each need a different one.
        let (stream_number, streams) = match &plan.shard {
            Some(own) if own.sharing != Sharing::Filtered => (own.shard.index.into(), own.shard.count.into()),
            _ => (0, 1),
        };
        let seed = hash::at(seed, stream_number);
        // Seeds 0 to 2 are for operations, keys and the schedule.
        let walks =
            (3..).zip(plan.spaces.iter()).map(|(number, space)| Some(Walk::new(space.walk?, hash::at(seed, number))));
        let cursors = plan.spaces.iter().map(|space| match (space.walk, space.dist) {
            (Some(_), _) => Cursor::Walk,
            (None, dist) if !dist.is_random() => Cursor::FixedOrder(Position::default()),
            (None, _) => Cursor::Independent,
        });
        // The warm-up is the start of the stream that is then measured.
        let visits = plan.gap_model.as_ref().map(|model| model.sequence(plan.seed));
        let mut reached = Positions::default();
        reached.gaps.sequence.clone_from(&visits);
        Self {
            gaps: visits.map(|visits| GapCursor { visits: SequenceReader::new(visits), first_place: 0 }),
            plan: Arc::clone(plan),
            op_seed: hash::at(seed, 0),
            key_seed: hash::at(seed, 1),
            index: 0,
            first_number: series.number(stream_number),
            number_step: streams,
            inserts: vec![Inserts::default(); plan.spaces.len()],
            has_inserts: plan.has_inserts(),
            has_fast_path: segments.is_none() && Self::has_single_random_keys(plan),
            serial: SerialState {
                schedule: segments.map(|segments| Schedule::new(segments, hash::at(seed, 2))),
                walks: walks.collect(),
            },
            shared: None,
            cursors: cursors.collect(),
            reached,
            latest_due_ns: 0,
            has_multi_key_steps: plan.has_fixed_order() && plan.has_multi_key_requests(),
            working_set: plan.working_set.as_ref().map(WorkingSet::new),
        }
    }

    fn has_single_random_keys(plan: &Plan) -> bool {
        plan.shard.is_none()
            && plan.spaces[0].dist.is_random()
            && plan.spaces[0].dist != Dist::Latest
            && !plan.adds_keys()
            && !plan.has_multi_key_requests()
    }

    /// The same requests without their times, which are half the work. The rate must be steady.
    pub(crate) fn unscheduled(mut self) -> Self {
        self.serial.schedule = None;
        Self { has_fast_path: Self::has_single_random_keys(&self.plan), ..self }
    }

    /// For a stream at its beginning: what this many workers can draw once for all, if anything.
    pub(crate) fn draws_to_share(&self, workers: u64) -> Option<SharedDraws> {
        let has_any = self.serial.schedule.is_some() || self.serial.has_walk();
        // With inserts each worker goes through every request anyway, and an insert takes no step of the walk.
        (has_any && workers >= FEWEST_SHARING_WORKERS && !self.has_inserts).then(|| {
            let spaces = SpacePicker { weights: self.plan.space_weights.clone(), op_seed: self.op_seed };
            SharedDraws::new(&self.serial, spaces, workers)
        })
    }

    /// The same stream, which takes what it can from [`Self::draws_to_share`].
    pub(crate) fn sharing(self, shared: Option<SharedDraws>) -> Self {
        Self { shared, ..self }
    }

    /// The same stream, with its fixed orders going on from where an earlier one left them.
    pub(crate) fn continuing_from(mut self, positions: &Positions) -> Self {
        for (space, cursor) in self.cursors.iter_mut().enumerate() {
            if let Cursor::FixedOrder(position) = cursor {
                *position = positions.of(space);
            }
        }
        self.inserts = (0..self.inserts.len()).map(|space| Inserts::after(positions.inserted(space))).collect();
        self.reached = positions.clone();
        if let Some(gaps) = &mut self.gaps {
            let visits = self.reached.gaps.sequence.get_or_insert_with(|| gaps.visits.sequence.clone());
            visits.prepare(positions.gaps.next);
            *gaps = GapCursor { visits: SequenceReader::new(visits.clone()), first_place: positions.gaps.next };
        }
        self
    }

    /// The measured stream as it follows the warm-up. A closed loop's warm-up has no known length, and is left out.
    pub(crate) fn after_warmup(plan: &Arc<Plan>) -> Self {
        let mut warmup = Self::warmup(plan);
        if plan.workload.warmup_moves_keys() {
            let mut discarded = Vec::new();
            while warmup.draw_within(Limit::DurationNs(plan.workload.warmup.ns()), &mut discarded) {
                discarded.clear();
            }
        }
        Self::measured(plan).continuing_from(warmup.reached())
    }

    pub(crate) fn reached(&self) -> &Positions {
        &self.reached
    }

    pub(crate) fn latest_due_ns(&self) -> u64 {
        self.latest_due_ns
    }

    /// The plan's limit, adjusted so that the shards' requests still add up to `--requests`.
    ///
    /// Shards end a closed loop's warm-up at different places in a fixed order. So each counts the requests that
    /// would have been its own from the beginning of the order, and stops when it has sent that many.
    pub(crate) fn limit_keeping_total(&self) -> Limit {
        let plan = &self.plan;
        let has_moved = self.reached != Positions::default();
        if matches!(plan.limit, Limit::DurationNs(_))
            || plan.is_open_loop()
            || plan.filtering_shard().is_none()
            || !has_moved
        {
            return plan.limit;
        }
        let mut drawn = Vec::new();
        let mut own_requests = 0;
        let mut from_beginning = Self::measured(plan);
        while from_beginning.draw_within(plan.limit, &mut drawn) {
            own_requests += u64::from(!drawn.is_empty());
            drawn.clear();
        }
        let mut moved = self.clone();
        while own_requests > 0 {
            moved.draw(u64::MAX, &mut drawn);
            own_requests -= u64::from(!drawn.is_empty());
            drawn.clear();
        }
        Limit::Requests(moved.index)
    }

    pub(crate) fn index(&self) -> u64 {
        self.index
    }

    /// The rate of an open loop that is at its beginning.
    pub(crate) fn rate(&self) -> Option<f64> {
        self.serial.schedule.as_ref().map(|schedule| schedule.current.segment.rate)
    }

    /// Counts an open loop's requests from the next one on.
    pub(crate) fn due_counter(&self) -> Option<DueCounter> {
        let serial = self.shared.clone().map_or_else(|| self.serial.clone(), |shared| shared.into_state(self.index));
        serial.schedule.map(|schedule| DueCounter::new(schedule, self.index))
    }

    /// How many requests the schedule expects between two times.
    pub(crate) fn expected_between(&self, from_ns: u64, to_ns: u64) -> f64 {
        let before =
            |time_ns| self.serial.schedule.as_ref().map_or(0.0, |own| expected_requests(own.segments(), time_ns));
        before(to_ns) - before(from_ns)
    }

    /// Appends the next request, a record for each of its keys, unless it is due at `end_ns` or later. Keys that
    /// are due for retirement come before it. A shard appends only what is its own.
    #[inline]
    fn draw(&mut self, end_ns: u64, out: &mut Vec<Request>) -> bool {
        let plan = &*self.plan;
        let op_bits = hash::at(self.op_seed, self.index);
        let key_bits = hash::at(self.key_seed, self.index);
        let index = self.index;
        let number = self.first_number + index * self.number_step;
        self.index += 1;
        let (due_ns, shared_step, current) = match (&mut self.shared, &mut self.serial.schedule) {
            (Some(shared), _) => {
                let (draw, current) = shared.at(index);
                (draw.due_ns, Some(draw.walk_bits), current)
            }
            (None, Some(schedule)) => (schedule.next_due_ns(), None, Some(&schedule.current)),
            (None, None) => (0, None, None),
        };
        let Timing { phase, hot_shift } = match current {
            Some(current) => {
                self.latest_due_ns = due_ns;
                if due_ns >= end_ns {
                    return false;
                }
                if let Some(working_set) = &mut self.working_set {
                    working_set.advance(current, due_ns, |key| {
                        let is_ours = plan.shard.as_ref().is_none_or(|shard| shard.owns(0, key));
                        out.extend(is_ours.then_some(Request { due_ns, ..Request::new(Op::Retire, 0, key) }));
                    });
                }
                Timing { phase: current.segment.phase, hot_shift: current.segment.hot_shift }
            }
            None => Timing::default(),
        };

        if self.gaps.is_some() {
            self.draw_by_gaps(index, Request { due_ns, phase, number, ..Request::new(Op::Get, 0, 0) }, out);
            return true;
        }
        let space_index = plan.space_weights.pick(op_bits << 32);
        let space = &plan.spaces[usize::from(space_index)];
        let op = space.mixes[usize::from(phase)].pick(op_bits);
        let width = plan.keys_per_request(op);
        let inserts = &mut self.inserts[usize::from(space_index)];
        if self.has_inserts {
            inserts.advance(index);
            if plan.operation(op).keys == Keys::New {
                let key = inserts.insert(index, space.keys);
                self.reached.set_inserted(space_index.into(), inserts.total());
                let is_ours = plan.filtering_shard().is_none_or(|shard| shard.owns(space_index, key));
                out.extend(is_ours.then_some(Request {
                    due_ns,
                    key,
                    op,
                    space: space_index,
                    phase,
                    number,
                    client: 0,
                }));
                return true;
            }
        }
        // `draw` is random bits, or for keys in a fixed order the place in it.
        let request = |draw: u64| {
            let key = match (&self.working_set, space.order) {
                (Some(working_set), _) => working_set.key(hash::unit(draw)),
                (None, Some(order)) => order.key_at(draw, space.keys, space.crawled.as_ref()),
                (None, None) => {
                    let shard = plan.shard.as_ref().filter(|shard| shard.sharing == Sharing::OwnKeys);
                    match shard.and_then(|shard| shard.owned_keys(space_index)) {
                        Some(owned) => owned.quantile(hash::unit(draw), &space.popularity),
                        None => space.popularity.quantile(hash::unit(draw)),
                    }
                }
            };
            let key = if hot_shift == 0.0 { key } else { (key + (hot_shift * space.keys as f64) as u64) % space.keys };
            let key = if space.dist == Dist::Latest { inserts.key_of_age(key, space.keys) } else { key };
            Request { due_ns, key, op, space: space_index, phase, number, client: 0 }
        };
        let is_ours =
            |request: &Request| plan.filtering_shard().is_none_or(|shard| shard.owns(space_index, request.key));

        let first_bits = match &mut self.cursors[usize::from(space_index)] {
            Cursor::Independent => key_bits,
            Cursor::Walk => shared_step
                .or_else(|| self.serial.walks[usize::from(space_index)].as_mut().map(Walk::step))
                .unwrap_or(key_bits),
            Cursor::FixedOrder(position) => {
                // Shards that all draw from every key begin at different places.
                let start = plan.shard.as_ref().map_or(0, |shard| shard.first_place(space));
                let places = start + position.next..start + position.next + width;
                let first = request(places.start);
                position.next += width;
                if is_ours(&first) && self.has_multi_key_steps && plan.filtering_shard().is_some() {
                    // The next keys in the order may be other shards', so a multi-get takes this shard's next keys.
                    for _ in places {
                        let candidates = (position.next_own..).take(MOST_REDRAWS).inspect(|_| position.next_own += 1);
                        out.push(candidates.map(request).find(is_ours).unwrap_or(first));
                    }
                } else if is_ours(&first) {
                    out.extend(places.map(request));
                }
                self.reached.set(space_index.into(), *position);
                return true;
            }
        };
        let first = request(first_bits);
        if is_ours(&first) {
            out.push(first);
            // The other keys of a multi-get are drawn independently, and again if they are another shard's.
            let mut further = (1..).map(|place| request(hash::at(key_bits, place)));
            out.extend((1..width).map(|_| further.by_ref().take(MOST_REDRAWS).find(is_ours).unwrap_or(first)));
        }
        true
    }

    /// Gives request number `index` its key from the gap model, and its operation.
    #[inline]
    fn draw_by_gaps(&mut self, index: u64, timed: Request, out: &mut Vec<Request>) {
        let Some(GapCursor { visits, first_place }) = &mut self.gaps else { return };
        let plan = &*self.plan;
        let place = first_place.wrapping_add(index);
        let visit = Visit(visits.at(place));
        let (class, key) = (visit.class(), visit.key());
        let space = &plan.spaces[usize::from(class)];
        self.reached.gaps.next = place + 1;
        if key >= space.keys + self.reached.inserted(class.into()) {
            self.reached.set_inserted(class.into(), key + 1 - space.keys);
        }
        let is_ours = |key: &u64| plan.filtering_shard().is_none_or(|shard| shard.owns(class, *key));
        if !is_ours(&key) {
            return;
        }
        let mix =
            space.first_mix.as_ref().filter(|_| visit.is_first()).unwrap_or(&space.mixes[usize::from(timed.phase)]);
        let op = mix.pick(hash::at(self.op_seed, index));
        let request = Request { key, op, space: class, ..timed };
        out.push(request);
        // The other keys of a multi-get are any of the class's data set.
        let key_bits = hash::at(self.key_seed, index);
        let mut further = (1..).map(|place| hash::below(hash::at(key_bits, place), space.keys));
        for _ in 1..plan.keys_per_request(op) {
            out.push(Request { key: further.by_ref().take(MOST_REDRAWS).find(is_ours).unwrap_or(key), ..request });
        }
    }

    /// Draws the next request, unless it lies beyond `limit`.
    #[inline]
    pub(crate) fn draw_within(&mut self, limit: Limit, out: &mut Vec<Request>) -> bool {
        self.index < limit.most_requests() && self.draw(limit.end_ns(), out)
    }

    /// Draws up to `count` requests. False if `limit` was reached.
    #[inline]
    pub(crate) fn draw_many(&mut self, count: u64, limit: Limit, out: &mut Vec<Request>) -> bool {
        let ([space], [walk], true) = (&self.plan.spaces[..], &mut self.serial.walks[..], self.has_fast_path) else {
            return (0..count).all(|_| self.draw_within(limit, out));
        };
        // The same requests as `draw` gives, without its checks for schedules, shards and multi-gets: half the cost.
        let end = if let Limit::Requests(requests) = limit {
            requests.clamp(self.index, self.index + count)
        } else {
            self.index + count
        };
        let indexes = std::mem::replace(&mut self.index, end)..end;
        let mix = &space.mixes[0];
        let is_whole = indexes.end - indexes.start == count;
        for index in indexes {
            let bits = match (&mut *walk, &mut self.shared) {
                (None, _) => hash::at(self.key_seed, index),
                (Some(_), Some(shared)) => shared.at(index).0.walk_bits,
                (Some(walk), None) => walk.step(),
            };
            let key = space.popularity.quantile(hash::unit(bits));
            let op = mix.pick(hash::at(self.op_seed, index));
            out.push(Request { number: self.first_number + index, ..Request::new(op, 0, key) });
        }
        is_whole
    }

    /// Draws only the time of the next request, for a replay that takes its keys from a trace.
    pub(crate) fn next_due_ns(&mut self) -> u64 {
        self.serial.schedule.as_mut().map_or(0, Schedule::next_due_ns)
    }

    /// Passes over `count` requests, at the least cost that keeps the rest of the stream, up to `limit`, as it is.
    pub(crate) fn skip(&mut self, count: u64, limit: Limit) {
        if self.has_multi_key_steps || self.has_inserts {
            // How far a request moves a fixed order or the newest key depends on its operation, its phase and its owner.
            let reached = std::mem::take(&mut self.reached);
            let mut discarded = Vec::new();
            for _ in 0..count {
                self.draw(limit.end_ns(), &mut discarded);
                discarded.clear();
            }
            self.reached = reached;
            return;
        }
        let skipped = self.index..self.index + count;
        self.index = skipped.end;
        self.skip_due_times(skipped.clone(), limit.end_ns());
        let steps_walks = self.shared.is_none() && self.serial.has_walk();
        if let [Cursor::FixedOrder(position)] = &mut self.cursors[..] {
            position.next += count;
        } else if steps_walks || self.cursors.iter().any(|cursor| matches!(cursor, Cursor::FixedOrder(_))) {
            for index in skipped {
                let space_index = usize::from(self.plan.space_weights.pick(hash::at(self.op_seed, index) << 32));
                match (&mut self.cursors[space_index], &mut self.serial.walks[space_index]) {
                    (Cursor::FixedOrder(position), _) => position.next += 1,
                    (_, Some(walk)) if steps_walks => drop(walk.step()),
                    _ => {}
                }
            }
        }
    }

    /// The keys that Hoagie retires with these requests are left to the workers that send them.
    #[inline]
    fn skip_due_times(&mut self, mut skipped: Range<u64>, end_ns: u64) {
        match (&mut self.shared, &mut self.serial.schedule, &mut self.working_set) {
            (Some(shared), _, Some(working_set)) => {
                if let Some((draw, Some(current))) = skipped.next_back().map(|last| shared.at(last))
                    && draw.due_ns < end_ns
                {
                    working_set.advance(current, draw.due_ns, drop);
                }
            }
            (None, Some(schedule), working_set) => {
                for _ in skipped {
                    let due_ns = schedule.next_due_ns();
                    if let Some(working_set) = working_set.as_mut().filter(|_| due_ns < end_ns) {
                        working_set.advance(&schedule.current, due_ns, drop);
                    }
                }
            }
            _ => {}
        }
    }

    /// Stops listing Hoagie's retired keys, for the part of a stream that is counted but not sent.
    pub(crate) fn stop_retiring(&mut self) {
        self.working_set.iter_mut().for_each(WorkingSet::stop_retiring);
    }

    /// Passes over `count` requests at once. What follows is a fair sample, but no longer the exact stream.
    pub(crate) fn skip_approximately(&mut self, count: u64) {
        if count == 0 {
            return;
        }
        if let Some(shared) = self.shared.take() {
            self.serial = shared.into_state(self.index);
        }
        if let Some(schedule) = &mut self.serial.schedule {
            schedule.skip_at_mean_gap(count);
        }
        // The gap model's keys can only be drawn one by one, so they go on where they were.
        self.gaps.iter_mut().for_each(|gaps| gaps.first_place = gaps.first_place.wrapping_sub(count));
        self.index += count;
    }
}
