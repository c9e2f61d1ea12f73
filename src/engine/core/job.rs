//! A request on its way, and the multi-gets that several of those make up.

use std::ops::{Index, IndexMut, Range};

use crate::engine::recorder::Outcome;
use crate::protocol::Expect;
use crate::workload::{Op, Request};

pub(super) const NOT_SENT: u64 = u64::MAX;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Whole,
    /// Some keys of a multi-get.
    Part {
        group: u32,
        start: u16,
        len: u16,
    },
    /// The store that an application's read, due at this time, is waiting for.
    Awaited {
        read_due_ns: u64,
    },
    /// The ASKING that goes before a redirected request. It is not counted.
    Asking,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Job {
    pub request: Request,
    /// When it was first sent; a redirect does not change this.
    pub sent_ns: u64,
    pub role: Role,
    pub redirects: u8,
    pub needs_asking: bool,
}

impl Job {
    #[inline]
    pub(super) fn new(request: Request, role: Role) -> Self {
        Self { request, sent_ns: NOT_SENT, role, redirects: 0, needs_asking: false }
    }

    #[inline]
    pub(super) fn expect(&self) -> Expect {
        match (self.role, self.request.op) {
            (Role::Part { len, .. }, _) => Expect::MultiGet(len),
            (Role::Asking, _) | (_, Op::Custom(_)) => Expect::Anything,
            (_, Op::Get | Op::MultiGet) => Expect::Get,
            (_, Op::Set | Op::Fill) => Expect::Set,
            (_, Op::Delete | Op::Retire) => Expect::Delete,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct GroupKey {
    pub request: Request,
    /// Its server and slot.
    pub route: (usize, u16),
    pub is_found: bool,
}

/// A multi-get. It ends when its last part does.
pub(super) struct Group {
    /// Ordered so that each part is a range.
    pub keys: Vec<GroupKey>,
    pub parts_left: usize,
    pub first_sent_ns: u64,
    pub outcome: Outcome,
    pub hits: u64,
    pub misses: u64,
}

pub(super) fn part_range(start: u16, len: u16) -> Range<usize> {
    start.into()..usize::from(start) + usize::from(len)
}

/// Groups are reused with their memory, so that a multi-get allocates nothing.
#[derive(Default)]
pub(super) struct Groups {
    all: Vec<Group>,
    free: Vec<u32>,
}

impl Groups {
    pub(super) fn open(&mut self, requests: &[Request]) -> u32 {
        let reused = self.free.pop();
        let mut keys = reused.map_or_else(Vec::new, |index| std::mem::take(&mut self[index].keys));
        keys.clear();
        keys.extend(requests.iter().map(|request| GroupKey { request: *request, route: (0, 0), is_found: false }));
        let group = Group { keys, parts_left: 0, first_sent_ns: NOT_SENT, outcome: Outcome::Ok, hits: 0, misses: 0 };
        match reused {
            Some(index) => self[index] = group,
            None => self.all.push(group),
        }
        reused.unwrap_or(self.all.len() as u32 - 1)
    }

    pub(super) fn close(&mut self, index: u32) {
        self.free.push(index);
    }
}

impl Index<u32> for Groups {
    type Output = Group;

    fn index(&self, index: u32) -> &Group {
        &self.all[index as usize]
    }
}

impl IndexMut<u32> for Groups {
    fn index_mut(&mut self, index: u32) -> &mut Group {
        &mut self.all[index as usize]
    }
}
