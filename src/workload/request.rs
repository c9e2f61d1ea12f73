//! A request as the stream gives it: ids and a time, without any bytes.

use crate::operation::Op;

/// One request. The stream that it came from knows its key's name and its value's size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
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
}

impl Request {
    pub(crate) fn new(op: Op, space: u8, key: u64) -> Self {
        Self { due_ns: 0, key, op, space, phase: 0 }
    }
}
