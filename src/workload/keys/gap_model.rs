//! The gap model: each key comes again after a gap that is drawn from its class's distribution, or never.
//!
//! The stream is as it would be after running for ever. Its data set is the keys of the recent past, numbered in each
//! class from the one that was asked for last. New keys are numbered on from there.

use std::sync::Arc;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

use super::Returns;
use super::timing_wheel::{Timed, TimingWheel};
use crate::workload::hash;
use crate::workload::shared_sequence::SharedSequence;

/// A gap of up to this many requests is kept exactly, where the order of the others allows.
const LONGEST_EXACT_GAP: u64 = 16;
/// How far such a key's own time may be from that of the others.
const MOST_DRIFT: u64 = 16;
const PLACES: u64 = u64::BITS as u64;

/// One request of the stream, in one word.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Visit(pub u64);

impl Visit {
    const CLASS_SHIFT: u32 = 56;
    const FIRST: u64 = 1 << (Self::CLASS_SHIFT - 1);

    fn first(class: usize, key: u64) -> Self {
        Self((class as u64) << Self::CLASS_SHIFT | Self::FIRST | key)
    }

    #[inline]
    pub(crate) fn class(self) -> u8 {
        (self.0 >> Self::CLASS_SHIFT) as u8
    }

    #[inline]
    pub(crate) fn key(self) -> u64 {
        self.0 & (Self::FIRST - 1)
    }

    /// Whether the stream has not had this key before.
    #[inline]
    pub(crate) fn is_first(self) -> bool {
        self.0 & Self::FIRST != 0
    }
}

pub(crate) struct GapClass {
    returns: Returns,
    /// Those of its data set.
    keys: u64,
    /// Multiplies the gaps, so that this many keys get the class's share of the requests.
    stretch: f64,
    /// New keys for each request of the whole stream.
    pub new_key_share: f64,
}

impl GapClass {
    pub(crate) fn new(returns: &Returns, share: f64, keys: u64) -> Self {
        // Gaps are rounded up, which adds half a request to each.
        let mean_gap = (keys as f64 / share - returns.returning_share() / 2.0).max(0.5);
        let stretch = mean_gap / returns.keys_within(f64::INFINITY);
        Self { returns: returns.clone(), keys, stretch, new_key_share: share * (1.0 - returns.returning_share()) }
    }

    /// The keys with which gaps keep the lengths that `returns` gives them.
    pub(crate) fn unstretched_keys(returns: &Returns, share: f64) -> f64 {
        share * (returns.keys_within(f64::INFINITY) + returns.returning_share() / 2.0)
    }

    /// How many of its data set's keys were last asked for within this many requests before the start.
    fn keys_within(&self, age: f64) -> f64 {
        self.keys as f64 * self.returns.keys_within(age / self.stretch) / self.returns.keys_within(f64::INFINITY)
    }
}

pub(crate) struct GapModel {
    pub classes: Vec<GapClass>,
}

impl GapModel {
    /// For each class, how many of its keys are among the `keys` that were asked for last before the start.
    pub(crate) fn latest_keys(&self, keys: u64) -> Vec<u64> {
        let within = |age: f64| self.classes.iter().map(move |class| class.keys_within(age));
        let mut ages =
            0.0..self.classes.iter().map(|class| class.returns.horizon() * class.stretch).fold(0.0, f64::max);
        for _ in 0..40 {
            let middle = ages.start.midpoint(ages.end);
            ages = if within(middle).sum::<f64>() < keys as f64 { middle..ages.end } else { ages.start..middle };
        }
        let is_all = keys >= self.classes.iter().map(|class| class.keys).sum();
        within(if is_all { f64::INFINITY } else { ages.start }).map(|keys| keys.round() as u64).collect()
    }

    /// The stream of [`Visit`]s.
    pub(crate) fn sequence(self: &Arc<Self>, seed: u64) -> SharedSequence {
        let model = Arc::clone(self);
        SharedSequence::new(move || {
            let mut generator = Generator::new(Arc::clone(&model), seed);
            Box::new(move |block| block.iter_mut().for_each(|visit| *visit = generator.next_visit().0))
        })
    }
}

/// Merges all keys' requests in order of time, which is counted in requests.
struct Generator {
    model: Arc<GapModel>,
    rng: Xoshiro256PlusPlus,
    wheel: TimingWheel<Visit>,
    /// For each class, how many new keys it has had, and when the next one comes.
    new_keys: Vec<(u64, f64)>,
    /// In order of time alone, others would come between a request and its immediate repeat. So a request after a
    /// short gap is booked for its place in the stream. Bit i of `booked` stands for the place i after the next.
    places: [Timed<Visit>; PLACES as usize],
    booked: u64,
    next_place: u64,
}

impl Generator {
    fn new(model: Arc<GapModel>, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut wheel = TimingWheel::new();
        for (index, class) in
            model.classes.iter().enumerate().filter(|(_, class)| class.returns.returning_share() > 0.0)
        {
            let area_per_key = class.returns.keys_within(f64::INFINITY) / class.keys as f64;
            for key in 0..class.keys {
                // Its gap is known to be longer than its age.
                let (age, shorter) = class.returns.age_of((key as f64 + 0.5) * area_per_key);
                if let Some(gap) = class.returns.gap_at(shorter + hash::unit(rng.next_u64()) * (1.0 - shorter)) {
                    wheel.push(Timed { time: ((gap - age) * class.stretch) as u64, item: Visit::first(index, key) });
                }
            }
        }
        let new_keys =
            model.classes.iter().map(|class| (0, hash::unit(rng.next_u64()) / class.new_key_share)).collect();
        Self { model, rng, wheel, new_keys, places: [Timed::default(); PLACES as usize], booked: 0, next_place: 0 }
    }

    /// New keys come at even gaps, since by chance a class of few keys could get twice its share of the requests.
    #[cold]
    fn add_new_keys(&mut self, end_time: u64) {
        for (index, (class, (count, time))) in self.model.classes.iter().zip(&mut self.new_keys).enumerate() {
            while *time < end_time as f64 {
                self.wheel.push(Timed { time: *time as u64, item: Visit::first(index, class.keys + *count) });
                *count += 1;
                *time += 1.0 / class.new_key_share;
            }
        }
    }

    #[inline]
    fn place(&mut self, offset: u32) -> &mut Timed<Visit> {
        &mut self.places[((self.next_place + u64::from(offset)) % PLACES) as usize]
    }

    #[inline]
    fn take_next(&mut self) -> Timed<Visit> {
        let offset = self.booked.trailing_zeros();
        // A free place goes to the wheel, unless that would run ahead of the keys that are booked.
        let end_time = match offset {
            0 => 0,
            u64::BITS => u64::MAX,
            _ => self.place(offset).time + MOST_DRIFT,
        };
        while self.wheel.now() < end_time {
            if let Some(timed) = self.wheel.pop_before(end_time) {
                return timed;
            }
            if let Some(window_end) = self.wheel.turn_if_over() {
                self.add_new_keys(window_end);
            }
        }
        self.booked &= self.booked - 1;
        *self.place(offset)
    }

    /// Whatever had that place has the longer gap, and moves to the next free one.
    #[inline]
    fn book(&mut self, offset: u32, timed: Timed<Visit>) {
        let free = offset + (self.booked >> offset).trailing_ones();
        let displaced = std::mem::replace(self.place(offset), timed);
        if free >= u64::BITS {
            return self.wheel.push(displaced);
        }
        if free > offset {
            *self.place(free) = displaced;
        }
        self.booked |= 1 << free;
    }

    #[inline]
    fn next_visit(&mut self) -> Visit {
        let Timed { time, item: visit } = self.take_next();
        self.next_place += 1;
        self.booked >>= 1;
        let class = &self.model.classes[usize::from(visit.class())];
        if let Some(gap) = class.returns.gap_at(hash::unit(self.rng.next_u64())) {
            let gap = (gap * class.stretch) as u64 + 1;
            let again = Timed { time: time + gap, item: Visit(visit.0 & !Visit::FIRST) };
            if gap <= LONGEST_EXACT_GAP && time <= self.wheel.now() + 2 * MOST_DRIFT {
                self.book(gap as u32 - 1, again);
            } else {
                self.wheel.push(again);
            }
        }
        visit
    }
}
