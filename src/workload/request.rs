//! A request as the stream gives it: ids and a time, without any bytes.

use crate::operation::Op;

/// One request. The stream that it came from knows its key's name and its value's size.
#[derive(Debug, Clone, Copy, Eq)]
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
    /// Its series and its place there, from which its placeholders are drawn. No two requests of a run share one.
    pub(crate) number: u64,
    /// With `--per-connection`, which of its worker's clients it belongs to.
    pub(crate) client: u32,
}

/// Two requests are equal if all that a caller can see of them is.
impl PartialEq for Request {
    fn eq(&self, other: &Self) -> bool {
        let Self { due_ns, key, op, space, phase, number: _, client: _ } = *self;
        (due_ns, key, op, space, phase) == (other.due_ns, other.key, other.op, other.space, other.phase)
    }
}

/// The requests that are numbered together.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Series {
    Measured = 0,
    Warmup = 1,
    /// Those that store a key as populating does, by key.
    Items = 2,
}

impl Series {
    const PLACE_BITS: u32 = 62;

    #[inline]
    pub(super) fn number(self, place: u64) -> u64 {
        (self as u64) << Self::PLACE_BITS | place
    }

    /// A request's series, counted from 0, and its place in it.
    #[inline]
    pub(super) fn split(number: u64) -> (u64, u64) {
        (number >> Self::PLACE_BITS, number & ((1 << Self::PLACE_BITS) - 1))
    }
}

impl Request {
    pub(crate) fn new(op: Op, space: u8, key: u64) -> Self {
        Self { due_ns: 0, key, op, space, phase: 0, number: 0, client: 0 }
    }
}
