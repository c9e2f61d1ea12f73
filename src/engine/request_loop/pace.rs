//! Tells a slow server from one that is merely popular. Both have a queue, but only the slow one may be passed over.

/// A server that answers within this is never called slow.
const QUICK_ENOUGH_NS: u64 = 5_000_000;

/// How fast a server has been in the current window of time.
#[derive(Default)]
pub(super) struct Pace {
    replies: u64,
    service_sum_ns: u64,
    /// Its lowest mean service time in any window.
    pub quickest_ns: Option<u64>,
    /// The verdict on the window before.
    pub is_slow: bool,
}

impl Pace {
    #[inline]
    pub(super) fn count(&mut self, replies: u64, service_ns: u64) {
        self.replies += replies;
        self.service_sum_ns += replies * service_ns;
    }

    pub(super) fn update_quickest(&mut self) {
        let mean_ns = self.service_sum_ns.checked_div(self.replies);
        self.quickest_ns = mean_ns.into_iter().chain(self.quickest_ns).min();
    }

    /// Ends a window. The quickest other server could answer `window_ns / quickest_other_ns` requests in it on a
    /// single connection. This one is slow if it answered under half as many on all of its own, with more waiting.
    pub(super) fn end_window(&mut self, window_ns: u64, has_queue: bool, quickest_other_ns: Option<u64>) {
        let is_quick = self.service_sum_ns < self.replies * QUICK_ENOUGH_NS;
        let is_far_behind = quickest_other_ns.is_some_and(|other_ns| 2 * self.replies * other_ns < window_ns);
        self.is_slow = has_queue && !is_quick && is_far_behind;
        self.replies = 0;
        self.service_sum_ns = 0;
    }
}
