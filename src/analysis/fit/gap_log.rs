//! A sample of a trace's requests, each with the gap since its key's last. A key's class is known only at the end.

use crate::workload::{Op, hash};

/// These take 100 MB. Beyond that, half of them are dropped.
const MOST_ENTRIES: usize = 6 << 20;
/// Gaps up to twice this have a bin each, and longer ones this many bins for each doubling.
const BINS_PER_DOUBLING: u64 = 32;
const DOUBLING_BITS: u32 = BINS_PER_DOUBLING.ilog2();

/// The bin of a gap of at least 1.
#[inline]
pub(super) fn bin_of(gap: u64) -> usize {
    let below = gap - 1;
    let dropped_bits = (below | BINS_PER_DOUBLING).ilog2() - DOUBLING_BITS;
    (u64::from(dropped_bits) * BINS_PER_DOUBLING + (below >> dropped_bits)) as usize
}

pub(super) fn longest_gap_in(bin: usize) -> u64 {
    let dropped_bits = (bin as u64 / BINS_PER_DOUBLING).saturating_sub(1);
    (bin as u64 - dropped_bits * BINS_PER_DOUBLING + 1) << dropped_bits
}

#[derive(Clone, Copy)]
pub(super) struct LoggedRequest {
    pub key: u64,
    pub op: Op,
    /// `None` for the key's first.
    pub bin: Option<u16>,
}

#[derive(Default)]
pub(super) struct GapLog {
    pub requests: Vec<LoggedRequest>,
    /// One request in 2^`shift` is kept.
    shift: u32,
}

impl GapLog {
    /// `place` is its number in the trace.
    #[inline]
    pub(super) fn note(&mut self, place: u64, key: u64, op: Op, gap: Option<u64>) {
        if hash::at(0, place).trailing_zeros() < self.shift {
            return;
        }
        self.requests.push(LoggedRequest { key, op, bin: gap.map(|gap| bin_of(gap) as u16) });
        if self.requests.len() == MOST_ENTRIES {
            self.shift += 1;
            let mut coins = (0..).map(|index| hash::at(place, index) & 1 == 0);
            self.requests.retain(|_| coins.next() == Some(true));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bins_follow_each_other_without_holes() {
        for bin in 0..1200 {
            assert_eq!([0, 1].map(|more| bin_of(longest_gap_in(bin) + more)), [bin, bin + 1]);
        }
        assert_eq!([0, 63, 64].map(longest_gap_in), [1, 64, 66]);
    }
}
