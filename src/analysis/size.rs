//! Sizes of caches and of their contents, in items and in bytes.

use super::access::Access;

/// A set of keys with their values. The figures are estimates, and so need not be whole.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Footprint {
    pub items: f64,
    pub bytes: f64,
}

/// A cache's limit.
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
    /// What the accessed item counts against a capacity in this unit.
    #[inline]
    pub(super) fn weigh(self, access: &Access) -> u32 {
        match self {
            Self::Items => 1,
            Self::Bytes => access.bytes().max(1),
        }
    }
}
