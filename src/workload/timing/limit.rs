//! When a stream of requests stops.

/// A duration or a number of requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Limit {
    DurationNs(u64),
    Requests(u64),
}

impl Limit {
    #[inline]
    pub(crate) fn most_requests(self) -> u64 {
        if let Self::Requests(requests) = self { requests } else { u64::MAX }
    }

    #[inline]
    pub(crate) fn end_ns(self) -> u64 {
        if let Self::DurationNs(end_ns) = self { end_ns } else { u64::MAX }
    }
}
