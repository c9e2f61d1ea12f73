//! A request as a cache sees it.

use crate::operation::Effect;
use crate::trace::Record;
use crate::workload::{Plan, Request, hash};

#[derive(Debug, Clone, Copy)]
pub(super) struct Access {
    pub time_ns: u64,
    /// A hash of the key, whose bits are random enough to sample by.
    pub key: u64,
    pub key_size: u32,
    /// For an append, that of the part which is added.
    pub value_size: u32,
    /// The TTL of a write or a touch, or of the fill that follows if a read misses. Zero means no expiry.
    pub ttl_s: u32,
    pub effect: Effect,
    /// Which node of a pool or a cluster has the key.
    pub node: u16,
}

/// Whether it uses a key that a cache holds, and does not bring in one that the cache lacks. A larger cache then no
/// longer holds all that a smaller one does, which the LRU stack and the formulas rely on.
#[inline]
pub(super) fn only_updates(effect: Effect) -> bool {
    matches!(effect, Effect::Replace | Effect::Append | Effect::Increment | Effect::Touch)
}

impl Access {
    pub(super) fn of_record(record: &Record<'_>) -> Self {
        let Record { time_ns, key_size, value_size, ttl_s, .. } = *record;
        Self { time_ns, key: hash::of_bytes(record.key), key_size, value_size, ttl_s, effect: record.effect(), node: 0 }
    }

    /// `origin_ns` is when the request's stream began.
    #[inline]
    pub(super) fn of_request(plan: &Plan, request: &Request, origin_ns: u64) -> Self {
        Self {
            time_ns: origin_ns.saturating_add(request.due_ns),
            key: Self::key_of(request.space, request.key),
            key_size: plan.data(request).key_len(request.key) as u32,
            value_size: plan.value(request).len() as u32,
            ttl_s: plan.ttl_s(request),
            effect: plan.operation(request.op).effect,
            node: 0,
        }
    }

    /// The hash of a workload's key. No two keys share one, for ids below 2^56.
    #[inline]
    pub(super) fn key_of(space: u8, id: u64) -> u64 {
        hash::at(0, id | u64::from(space) << 56)
    }

    #[inline]
    pub(super) fn bytes(&self) -> u32 {
        self.key_size.saturating_add(self.value_size)
    }
}
