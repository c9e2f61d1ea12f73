//! The request stream.
//!
//! Request number i depends on the seed and on i, never on who draws it. Workers take disjoint numbers and
//! skip the rest, so together they send one stream with one schedule, whatever their count.

use std::sync::Arc;

use super::hoagie::WorkingSet;
use super::schedule::{self, Schedule, Segment};
use super::walk::Walk;
use super::{Limit, Model, Op, Sharing, hash};

/// How often a shard draws again for a key of its own to add to a multi-get.
const MOST_REDRAWS: usize = 10_000;

/// One request. The stream that it came from knows its key's name and its value's size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// When it is due, from the start of the stream. Always 0 in a closed loop.
    pub due_ns: u64,
    /// The key's id within its space. Unless the hot keys move, 0 is the hottest.
    pub key: u64,
    /// What it does.
    pub op: Op,
    /// The index of its key space.
    pub space: u8,
    /// The index of its phase.
    pub phase: u8,
}

impl Request {
    pub(crate) fn new(op: Op, space: u8, key: u64) -> Self {
        Self { due_ns: 0, key, op, space, phase: 0 }
    }
}

/// Where a space's next key comes from.
#[derive(Clone)]
enum Cursor {
    Independent,
    Walk(Walk),
    Sequence(u64),
}

#[derive(Clone)]
pub(crate) struct Stream {
    model: Arc<Model>,
    op_seed: u64,
    key_seed: u64,
    /// The number of the next request.
    index: u64,
    schedule: Option<Schedule>,
    cursors: Vec<Cursor>,
    working_set: Option<WorkingSet>,
    /// A closed loop of single random keys, without shards.
    is_plain: bool,
}

impl Stream {
    pub(crate) fn measured(model: &Arc<Model>) -> Self {
        Self::new(model, model.seed, model.segments.clone())
    }

    /// Other requests than the measured ones, under the conditions in which those begin.
    pub(crate) fn warmup(model: &Arc<Model>) -> Self {
        let first = model.segments.iter().flat_map(|segments| segments.iter()).find(|segment| segment.rate > 0.0);
        let segments = first.map(|first| Arc::from([Segment { length_ns: Segment::FOREVER_NS, ..*first }]));
        Self::new(model, hash::at(model.seed, u64::MAX / 2), segments)
    }

    fn new(model: &Arc<Model>, seed: u64, segments: Option<Arc<[Segment]>>) -> Self {
        // Shards that draw for themselves need streams of their own.
        let seed = hash::at(
            seed,
            model.part.as_ref().filter(|_| model.sieve().is_none()).map_or(0, |part| part.shard.index.into()),
        );
        let cursors = (3..).zip(&model.spaces).map(|(number, space)| match (space.walk, space.dist) {
            (Some(scale), _) => Cursor::Walk(Walk::new(scale, hash::at(seed, number))),
            (None, dist) if !dist.is_random() => Cursor::Sequence(0),
            (None, _) => Cursor::Independent,
        });
        Self {
            model: Arc::clone(model),
            op_seed: hash::at(seed, 0),
            key_seed: hash::at(seed, 1),
            index: 0,
            is_plain: segments.is_none()
                && model.part.is_none()
                && model.spaces[0].dist.is_random()
                && !model.draws(Op::MultiGet),
            schedule: segments.map(|segments| Schedule::new(segments, hash::at(seed, 2))),
            cursors: cursors.collect(),
            working_set: model.hoagie.as_ref().map(WorkingSet::new),
        }
    }

    pub(crate) fn index(&self) -> u64 {
        self.index
    }

    /// The current rate of an open loop.
    pub(crate) fn rate(&self) -> Option<f64> {
        self.schedule.as_ref().map(|schedule| schedule.segment.rate)
    }

    /// How many requests the schedule expects between two times.
    pub(crate) fn expected_between(&self, from_ns: u64, to_ns: u64) -> f64 {
        let before =
            |time_ns| self.schedule.as_ref().map_or(0.0, |own| schedule::expected_requests(own.segments(), time_ns));
        before(to_ns) - before(from_ns)
    }

    /// Appends the next request, a record for each of its keys, and returns when it is due. Keys that are due
    /// for retirement come before it.
    #[inline]
    pub(crate) fn draw(&mut self, out: &mut Vec<Request>) -> u64 {
        let model = &*self.model;
        let (due_ns, phase, hot_shift) = match &mut self.schedule {
            Some(schedule) => {
                let due_ns = schedule.next_due_ns();
                if let Some(working_set) = &mut self.working_set {
                    working_set.advance(schedule, due_ns, |key| {
                        let is_ours = model.part.as_ref().is_none_or(|part| part.owns(0, key));
                        out.extend(is_ours.then_some(Request { due_ns, ..Request::new(Op::Retire, 0, key) }));
                    });
                }
                (due_ns, schedule.segment.phase, schedule.segment.hot_shift)
            }
            None => (0, 0, 0.0),
        };
        let op_bits = hash::at(self.op_seed, self.index);
        let key_bits = hash::at(self.key_seed, self.index);
        self.index += 1;

        let space_index = model.space_weights.pick(op_bits << 32);
        let space = &model.spaces[usize::from(space_index)];
        let op = space.mixes[usize::from(phase)].pick(op_bits);
        // Random bits, or for keys in a set order the place in it.
        let draw = match &mut self.cursors[usize::from(space_index)] {
            Cursor::Independent => key_bits,
            Cursor::Walk(walk) => walk.step(),
            Cursor::Sequence(count) => std::mem::replace(count, *count + 1),
        };
        let request = |draw: u64| {
            let key = match (&self.working_set, &space.crawled) {
                (Some(working_set), _) => working_set.key(hash::unit(draw)),
                (None, Some(crawled)) => crawled.links[(draw % crawled.links.len() as u64) as usize].into(),
                (None, None) if space.dist.is_random() => match model
                    .part
                    .as_ref()
                    .filter(|part| part.sharing == Sharing::Dealt)
                    .and_then(|part| part.hand(space_index))
                {
                    Some(hand) => hand.quantile(hash::unit(draw), &space.popularity),
                    None => space.popularity.quantile(hash::unit(draw)),
                },
                (None, None) => draw % space.keys,
            };
            let key = if hot_shift == 0.0 { key } else { (key + (hot_shift * space.keys as f64) as u64) % space.keys };
            Request { due_ns, key, op, space: space_index, phase }
        };
        let is_ours = |request: &Request| model.sieve().is_none_or(|part| part.owns(space_index, request.key));
        let first = request(draw);
        if !is_ours(&first) {
            return due_ns;
        }
        out.push(first);
        if op == Op::MultiGet {
            let mut further = (1..)
                .map(|place| request(if space.dist.is_random() { hash::at(key_bits, place) } else { draw + place }));
            out.extend(
                (1..model.workload.mget_keys)
                    .map(|_| further.by_ref().take(MOST_REDRAWS).find(is_ours).unwrap_or(first)),
            );
        }
        due_ns
    }

    /// Draws the next request, unless it lies beyond `limit`.
    #[inline]
    pub(crate) fn draw_within(&mut self, limit: Limit, out: &mut Vec<Request>) -> bool {
        let (requests, end_ns) = match limit {
            Limit::Requests(requests) => (requests, u64::MAX),
            Limit::DurationNs(end_ns) => (u64::MAX, end_ns),
        };
        let len_before = out.len();
        let is_within = self.index() < requests && self.draw(out) < end_ns;
        if !is_within {
            out.truncate(len_before);
        }
        is_within
    }

    /// Draws up to `count` requests. False if `limit` was reached.
    #[inline]
    pub(crate) fn draw_many(&mut self, count: u64, limit: Limit, out: &mut Vec<Request>) -> bool {
        let ([space], [cursor], true) = (&self.model.spaces[..], &mut self.cursors[..], self.is_plain) else {
            return (0..count).all(|_| self.draw_within(limit, out));
        };
        // What `draw` does, less all that cannot happen here, which halves the cost.
        let end = if let Limit::Requests(requests) = limit {
            requests.clamp(self.index, self.index + count)
        } else {
            self.index + count
        };
        let (indexes, mix) = (std::mem::replace(&mut self.index, end)..end, &space.mixes[0]);
        let is_whole = indexes.end - indexes.start == count;
        out.extend(indexes.map(|index| {
            let bits = if let Cursor::Walk(walk) = cursor { walk.step() } else { hash::at(self.key_seed, index) };
            Request::new(mix.pick(hash::at(self.op_seed, index)), 0, space.popularity.quantile(hash::unit(bits)))
        }));
        is_whole
    }

    /// Only the time of the next request, for requests that come from elsewhere.
    pub(crate) fn next_due_ns(&mut self) -> u64 {
        self.schedule.as_mut().map_or(0, Schedule::next_due_ns)
    }

    /// Passes over `count` requests, at the least cost that keeps the rest of the stream as it is.
    pub(crate) fn skip(&mut self, count: u64) {
        if let Some(schedule) = &mut self.schedule {
            for _ in 0..count {
                let due_ns = schedule.next_due_ns();
                self.working_set.iter_mut().for_each(|working_set| working_set.advance(schedule, due_ns, drop));
            }
        }
        if self.cursors.iter().any(|cursor| !matches!(cursor, Cursor::Independent)) {
            for index in self.index..self.index + count {
                let space_index = self.model.space_weights.pick(hash::at(self.op_seed, index) << 32);
                match &mut self.cursors[usize::from(space_index)] {
                    Cursor::Independent => {}
                    Cursor::Walk(walk) => drop(walk.step()),
                    Cursor::Sequence(count) => *count += 1,
                }
            }
        }
        self.index += count;
    }

    /// For the part of a stream that will not be sent.
    pub(crate) fn stop_retiring(&mut self) {
        self.working_set.iter_mut().for_each(WorkingSet::stop_retiring);
    }

    /// Passes over `count` requests at once. What follows is a fair sample, but no longer the exact stream.
    pub(crate) fn leap(&mut self, count: u64) {
        if let Some(schedule) = &mut self.schedule {
            schedule.leap(count);
        }
        self.index += count;
    }
}
