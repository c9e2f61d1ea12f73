//! A sequence of numbers that can only be made in order, made once for all the threads that read it.
//!
//! Whoever first needs a block makes it. A block lasts while a reader has yet to pass it, or while it is among the latest.

use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// Few enough that making them does not delay a send.
const BLOCK_LEN: u64 = 256;
/// A reader that begins further back than this has to make the sequence again for itself.
const KEPT_BLOCKS: usize = 2048;

/// Fills each block in turn.
type Fill = Box<dyn FnMut(&mut [u64]) + Send>;

struct Block {
    number: u64,
    values: [u64; BLOCK_LEN as usize],
    next: OnceLock<Arc<Block>>,
}

impl Drop for Block {
    /// Dropping a long chain by recursion would overflow the stack.
    fn drop(&mut self) {
        let mut next = self.next.take();
        while let Some(mut block) = next.and_then(Arc::into_inner) {
            next = block.next.take();
        }
    }
}

#[derive(Default)]
struct Made {
    fill: Option<Fill>,
    latest: VecDeque<Arc<Block>>,
}

/// A copy shares the work, and holds on to no block.
#[derive(Clone)]
pub(crate) struct SharedSequence {
    start: Arc<dyn Fn() -> Fill + Send + Sync>,
    made: Arc<Mutex<Made>>,
}

impl SharedSequence {
    /// `start` must give the same sequence each time.
    pub(crate) fn new(start: impl Fn() -> Fill + Send + Sync + 'static) -> Self {
        Self { start: Arc::new(start), made: Arc::default() }
    }

    /// `None` if it is no longer kept.
    fn block(&self, number: u64) -> Option<Arc<Block>> {
        let mut made = self.made.lock().unwrap_or_else(PoisonError::into_inner);
        let Made { fill, latest } = &mut *made;
        let fill = fill.get_or_insert_with(|| (self.start)());
        while latest.back().is_none_or(|last| last.number < number) {
            let next_number = latest.back().map_or(0, |last| last.number + 1);
            let mut block = Block { number: next_number, values: [0; BLOCK_LEN as usize], next: OnceLock::new() };
            fill(&mut block.values);
            let block = Arc::new(block);
            if let Some(last) = latest.back() {
                last.next.get_or_init(|| Arc::clone(&block));
            }
            latest.push_back(block);
            if latest.len() > KEPT_BLOCKS {
                latest.pop_front();
            }
        }
        latest.get(number.checked_sub(latest.front()?.number)? as usize).cloned()
    }

    /// Does the work that reading from `place` would begin with, which can take seconds.
    pub(crate) fn prepare(&mut self, place: u64) {
        self.block_or_restart(place / BLOCK_LEN);
    }

    fn block_or_restart(&mut self, number: u64) -> Arc<Block> {
        loop {
            match self.block(number) {
                Some(block) => return block,
                None => self.made = Arc::default(),
            }
        }
    }
}

impl fmt::Debug for SharedSequence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SharedSequence")
    }
}

/// One thread's place in a sequence.
#[derive(Clone)]
pub(crate) struct SequenceReader {
    pub sequence: SharedSequence,
    block: Option<Arc<Block>>,
}

impl SequenceReader {
    pub(crate) fn new(sequence: SharedSequence) -> Self {
        Self { sequence, block: None }
    }

    /// It is quick if `place` is at or a little after the last one.
    #[inline]
    pub(crate) fn at(&mut self, place: u64) -> u64 {
        let block = match &self.block {
            Some(block) if block.number == place / BLOCK_LEN => block,
            _ => self.move_to(place / BLOCK_LEN),
        };
        block.values[(place % BLOCK_LEN) as usize]
    }

    #[inline(never)]
    fn move_to(&mut self, number: u64) -> &Arc<Block> {
        let mut block = self.block.take().filter(|block| block.number < number);
        while let Some(earlier) = block.take_if(|block| block.number < number) {
            block = earlier.next.get().cloned();
        }
        let block = block.unwrap_or_else(|| self.sequence.block_or_restart(number));
        self.block.insert(block)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering};

    use super::*;

    #[test]
    fn readers_share_the_work_however_far_apart_and_a_late_one_starts_again() {
        let starts = Arc::new(AtomicU64::new(0));
        let counted = Arc::clone(&starts);
        let sequence = SharedSequence::new(move || {
            counted.fetch_add(1, Ordering::Relaxed);
            let mut numbers = 0..;
            Box::new(move |block| block.iter_mut().zip(&mut numbers).for_each(|(value, number)| *value = 3 * number))
        });
        let [mut slow, mut fast, mut late] = [(); 3].map(|()| SequenceReader::new(sequence.clone()));
        assert_eq!([slow.at(5), fast.at(20_000_000), slow.at(1000)], [15, 60_000_000, 3000]);
        assert_eq!(starts.load(Ordering::Relaxed), 1);
        assert_eq!((late.at(7), starts.load(Ordering::Relaxed)), (21, 2));
    }
}
