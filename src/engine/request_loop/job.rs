//! A job is what goes to one server on one connection: a request, or the keys of a multi-get that share a server
//! and, in a cluster, a slot.

use std::ops::Range;

use crate::workload::Request;

pub(super) const NOT_SENT: u64 = u64::MAX;
pub(super) const NO_FURTHER_KEYS: u32 = u32::MAX;
/// The step of a job that ends early after a WATCH, and sends UNWATCH so that the next transaction is not affected.
pub(super) const UNWATCH_STEP: u8 = u8::MAX;

/// Keys can share a command if their routes are equal.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Route {
    pub server: usize,
    pub slot: u16,
}

/// Some keys of a multi-get.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Part {
    pub multi_get: u32,
    pub start: u16,
    pub len: u16,
}

impl Part {
    pub(super) fn range(self) -> Range<usize> {
        self.start.into()..usize::from(self.start) + usize::from(self.len)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// A whole request.
    Whole,
    Part(Part),
    /// A read's last fill. When it ends, so does the time for the read and its fills, which began when the read was due.
    LastFill {
        read_due_ns: u64,
    },
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Job {
    pub request: Request,
    /// When it was first sent; a redirect or a later step does not change this.
    pub sent_ns: u64,
    pub role: Role,
    /// The first of its operation's steps that is sent next, or is in flight.
    pub step: u8,
    /// Where the keys for its `{key:new}` are kept, if it has any.
    pub further_keys: u32,
    pub redirects: u8,
    /// Whether ASKING goes before it, after a cluster's ASK.
    pub needs_asking: bool,
}

impl Job {
    #[inline]
    pub(super) fn new(request: Request, role: Role) -> Self {
        Self {
            request,
            sent_ns: NOT_SENT,
            role,
            step: 0,
            further_keys: NO_FURTHER_KEYS,
            redirects: 0,
            needs_asking: false,
        }
    }

    /// The same job, to be sent again as if it had never been redirected.
    pub(super) fn restarted(self) -> Self {
        Self { redirects: 0, needs_asking: false, ..self }
    }

    #[inline]
    pub(super) fn key_count(&self) -> u64 {
        if let Role::Part(part) = self.role { part.len.into() } else { 1 }
    }
}
