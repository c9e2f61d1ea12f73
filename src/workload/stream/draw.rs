//! Draws each request's time, operation and key.

use super::{Cursor, GapCursor, Stream};
use crate::operation::Keys;
use crate::workload::keys::{Visit, Walk};
use crate::workload::timing::Schedule;
use crate::workload::{Dist, Limit, Op, Request, Sharing, hash};

/// How often a shard draws again for a key of its own to add to a multi-get.
const MOST_REDRAWS: usize = 10_000;

/// What the schedule says about one request. The default is for a closed loop.
#[derive(Default)]
struct Timing {
    phase: u8,
    hot_shift: f64,
}

impl Stream {
    /// Appends the next request, a record for each of its keys, unless it is due at `end_ns` or later. Keys that
    /// are due for retirement come before it. A shard appends only what is its own.
    #[inline]
    pub(super) fn draw(&mut self, end_ns: u64, out: &mut Vec<Request>) -> bool {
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
}
