//! The draws of a stream that can only be made one after another: due times, and the steps of walks.
//!
//! A worker that made them all would spend most of its time on other workers' requests. So whoever first needs a block
//! of them makes it, and leaves it for the others. Only the latest blocks are kept. A worker that has fallen further
//! behind goes on from its own block, so falling behind costs no memory.

use std::sync::{Arc, Mutex, PoisonError};

use super::hash;
use super::keys::Walk;
use super::timing::{CurrentSegment, Schedule};
use super::weighted::Weighted;

/// Few enough that making them does not delay a send.
const BLOCK_LEN: u64 = 256;
/// More workers drift further apart.
const BLOCKS_PER_WORKER: u64 = 64;

/// Where these draws stand before some request.
#[derive(Clone)]
pub(super) struct SerialState {
    pub schedule: Option<Schedule>,
    /// One for each key space.
    pub walks: Vec<Option<Walk>>,
}

/// What one request has drawn.
#[derive(Clone, Copy, Default)]
pub(super) struct SerialDraw {
    pub due_ns: u64,
    /// The step of its key space's walk.
    pub walk_bits: u64,
}

/// Says which key space each request is for.
#[derive(Clone)]
pub(super) struct SpacePicker {
    pub weights: Weighted<u8>,
    pub op_seed: u64,
}

impl SerialState {
    pub(super) fn has_walk(&self) -> bool {
        self.walks.iter().any(Option::is_some)
    }

    #[inline]
    fn draw(&mut self, index: u64, spaces: &SpacePicker) -> SerialDraw {
        let walk = match &mut self.walks[..] {
            [only] => only,
            several => &mut several[usize::from(spaces.weights.pick(hash::at(spaces.op_seed, index) << 32))],
        };
        SerialDraw {
            due_ns: self.schedule.as_mut().map_or(0, Schedule::next_due_ns),
            walk_bits: walk.as_mut().map_or(0, Walk::step),
        }
    }
}

struct Block {
    number: u64,
    draws: Vec<SerialDraw>,
    /// Each segment of the schedule, with the place of the first request in it.
    segments: Vec<(usize, CurrentSegment)>,
    before: SerialState,
    after: SerialState,
}

impl Block {
    fn new(number: u64, before: &SerialState, spaces: &SpacePicker) -> Self {
        let mut state = before.clone();
        let mut segments: Vec<(usize, CurrentSegment)> = Vec::new();
        let draw = |place: u64| {
            let draw = state.draw(number * BLOCK_LEN + place, spaces);
            if let Some(Schedule { current, .. }) = &state.schedule
                && segments.last().is_none_or(|(_, last)| last.segments_passed != current.segments_passed)
            {
                segments.push((place as usize, *current));
            }
            draw
        };
        let draws = (0..BLOCK_LEN).map(draw).collect();
        Self { number, draws, segments, before: before.clone(), after: state }
    }
}

struct LatestBlocks {
    /// A block's slot is its number, modulo their count.
    slots: Vec<Mutex<Option<Arc<Block>>>>,
    spaces: SpacePicker,
}

impl LatestBlocks {
    fn slot(&self, number: u64) -> std::sync::MutexGuard<'_, Option<Arc<Block>>> {
        self.slots[(number % self.slots.len() as u64) as usize].lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn get(&self, number: u64) -> Option<Arc<Block>> {
        self.slot(number).as_ref().filter(|block| block.number == number).cloned()
    }

    /// Others that want the same block wait while it is made, which takes them no longer than making it would.
    fn after(&self, earlier: &Block) -> Arc<Block> {
        let number = earlier.number + 1;
        let make = || Arc::new(Block::new(number, &earlier.after, &self.spaces));
        let mut slot = self.slot(number);
        match &*slot {
            Some(block) if block.number == number => Arc::clone(block),
            Some(block) if block.number > number => {
                drop(slot);
                make()
            }
            _ => Arc::clone(slot.insert(make())),
        }
    }
}

/// One worker's place in the draws. A copy shares the work.
#[derive(Clone)]
pub(crate) struct SharedDraws {
    latest: Arc<LatestBlocks>,
    block: Arc<Block>,
}

impl SharedDraws {
    /// `start` is the state before request 0.
    pub(super) fn new(start: &SerialState, spaces: SpacePicker, workers: u64) -> Self {
        let block = Arc::new(Block::new(0, start, &spaces));
        let slots = (0..BLOCKS_PER_WORKER * workers).map(|_| Mutex::default()).collect();
        Self { latest: Arc::new(LatestBlocks { slots, spaces }), block }
    }

    /// `index` must not go back between calls.
    #[inline]
    pub(super) fn at(&mut self, index: u64) -> (SerialDraw, Option<&CurrentSegment>) {
        if self.block.number != index / BLOCK_LEN {
            self.move_to(index / BLOCK_LEN);
        }
        let place = (index % BLOCK_LEN) as usize;
        let segment = self.block.segments.iter().rfind(|(first, _)| *first <= place).map(|(_, segment)| segment);
        (self.block.draws[place], segment)
    }

    #[inline(never)]
    fn move_to(&mut self, number: u64) {
        let skipped = (self.block.number + 1..=number).rev().take(self.latest.slots.len());
        if let Some(block) = skipped.into_iter().find_map(|number| self.latest.get(number)) {
            self.block = block;
        }
        while self.block.number < number {
            self.block = self.latest.after(&self.block);
        }
    }

    /// The state before request `index`, for going on alone.
    pub(super) fn into_state(mut self, index: u64) -> SerialState {
        self.at(index);
        let mut state = self.block.before.clone();
        for earlier in self.block.number * BLOCK_LEN..index {
            state.draw(earlier, &self.latest.spaces);
        }
        state
    }
}
