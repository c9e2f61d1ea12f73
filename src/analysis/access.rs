//! A request as a cache sees it.

use crate::operation::Effect;
use crate::workload::hash;

#[derive(Debug, Clone, Copy)]
pub(super) struct Access {
    pub time_ns: u64,
    /// A hash of the key, whose bits are random enough to sample by.
    pub key: u64,
    pub key_size: u32,
    pub value_size: u32,
    /// For the store that this is, or that follows if it misses. Zero means no expiry.
    pub ttl_s: u32,
    pub effect: Effect,
}

impl Access {
    /// One to one, for ids below 2^56.
    #[inline]
    pub(super) fn key_of(space: u8, id: u64) -> u64 {
        hash::at(0, id | u64::from(space) << 56)
    }

    #[inline]
    pub(super) fn bytes(&self) -> u32 {
        self.key_size.saturating_add(self.value_size)
    }
}

/// Spatial sampling: whether a key is among the one in 2^`shift` that stand for the rest.
#[inline]
pub(super) fn is_sampled(key: u64, shift: u32) -> bool {
    key.trailing_zeros() >= shift
}

/// A cache's size.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Capacity {
    pub unit: Unit,
    pub amount: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Unit {
    Items,
    Bytes,
}

impl Unit {
    #[inline]
    pub(super) fn weigh(self, access: &Access) -> u32 {
        match self {
            Self::Items => 1,
            Self::Bytes => access.bytes().max(1),
        }
    }
}
