//! The request stream.
//!
//! Request number i depends on the seed and on i, never on who draws it. Workers take disjoint numbers and
//! skip the rest, so together they send one stream with one schedule, whatever their count.
//!
//! | file | its job |
//! |---|---|
//! | `draw.rs` | draws each request's time, operation and key |
//! | `skip.rs` | passes over the requests of other workers |

mod draw;
mod skip;

use std::sync::Arc;

use super::keys::{Inserts, Position, Positions, Walk, WorkingSet};
use super::request::Series;
use super::serial_draws::{SerialState, SharedDraws, SpacePicker};
use super::shared_sequence::SequenceReader;
use super::timing::{DueCounter, Schedule, Segment, expected_requests};
use super::{Dist, Limit, Plan, Sharing, hash};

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
}
