//! Finds the keys that a trace increments. A replay must store numbers under them, or the increments would fail.

use foldhash::HashSet;

use crate::engine::TraceRequest;
use crate::operation::Op;
use crate::trace::COUNTER_DIGITS;

/// These take about 18MB.
const MOST_COUNTERS: usize = 1 << 20;

/// The keys that a trace has been seen to increment.
#[derive(Clone, Default)]
pub(super) struct Counters {
    key_hashes: HashSet<u64>,
    /// Whether the trace increments no other key.
    is_complete: bool,
}

impl Counters {
    #[inline]
    pub(super) fn note(&mut self, op: Op, key_hash: u64) {
        if op == Op::Incr && self.key_hashes.len() < MOST_COUNTERS {
            self.key_hashes.insert(key_hash);
        }
    }

    /// Says that every record of the trace has been noted.
    pub(super) fn note_end_of_trace(&mut self) {
        self.is_complete = self.key_hashes.len() < MOST_COUNTERS;
    }

    /// Makes the request's value a number, if its key is a counter or may turn out to be one.
    #[inline]
    pub(super) fn mark_if_counter(&self, request: &mut TraceRequest) {
        if self.key_hashes.is_empty() {
            return;
        }
        let may_be_counter = !self.is_complete && request.value_size <= *COUNTER_DIGITS.end();
        if may_be_counter || request.op == Op::Incr || self.key_hashes.contains(&request.key_hash) {
            request.is_number = true;
            request.value_size = request.value_size.clamp(*COUNTER_DIGITS.start(), *COUNTER_DIGITS.end());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The digits that a SET of this key and size stores, if it stores a number.
    fn digits(counters: &Counters, key_hash: u64, value_size: u32) -> Option<u32> {
        let key = bytes::Bytes::new();
        let mut request = TraceRequest {
            due_ns: 0,
            op: Op::Set,
            key,
            key_hash,
            value_size,
            is_number: false,
            ttl_s: 0,
            command: None,
        };
        counters.mark_if_counter(&mut request);
        assert!(request.is_number || request.value_size == value_size);
        request.is_number.then_some(request.value_size)
    }

    #[test]
    fn short_values_are_numbers_only_while_more_counters_may_come() {
        let mut counters = Counters::default();
        counters.note(Op::Set, 1);
        assert_eq!(digits(&counters, 1, 5), None);
        counters.note(Op::Incr, 1);
        assert_eq!([0, 5, 300].map(|size| digits(&counters, 1, size)), [Some(1), Some(5), Some(18)]);
        assert_eq!([18, 19].map(|size| digits(&counters, 2, size)), [Some(18), None]);
        counters.note_end_of_trace();
        assert_eq!([1, 2].map(|key_hash| digits(&counters, key_hash, 5)), [Some(5), None]);
    }

    #[test]
    fn with_too_many_counters_to_remember_short_values_stay_numbers() {
        let mut counters = Counters::default();
        (0..2_000_000).for_each(|key_hash| counters.note(Op::Incr, key_hash));
        counters.note_end_of_trace();
        assert_eq!([5, 300].map(|size| digits(&counters, 1_999_999, size)), [Some(5), None]);
    }
}
