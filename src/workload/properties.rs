//! What follows from a workload's settings alone, without building a plan.

use super::keys::Order;
use super::{Dist, Workload};

impl Workload {
    /// Whether it has a schedule of its own: a rate, phases, or Hoagie's hours.
    pub fn is_open_loop(&self) -> bool {
        self.rate.is_some() || !self.phases.is_empty() || self.hoagie.is_some()
    }

    /// Whether it says how long it is, rather than lasting the default ten seconds.
    pub fn has_own_length(&self) -> bool {
        let is_crawl = self.dist.order().and_then(Order::crawl).is_some() && self.spaces.is_empty();
        self.requests.is_some()
            || self.duration.is_some()
            || !self.phases.is_empty()
            || self.hoagie.is_some()
            || is_crawl
    }

    /// Whether the warm-up decides, in a way that is known beforehand, at which keys the measured requests begin.
    /// That is so for keys in a fixed order in an open loop.
    pub fn warmup_moves_keys(&self) -> bool {
        self.warmup.ns() > 0 && self.is_open_loop() && self.dists().any(|dist| !dist.is_random())
    }

    /// The distribution of each key space.
    fn dists(&self) -> impl Iterator<Item = Dist> {
        let of_spaces = self.spaces.iter().map(|space| space.dist.unwrap_or(self.dist));
        of_spaces.chain(self.spaces.is_empty().then_some(self.dist))
    }

    /// Whether one request depends on the last or the hot keys move, so that shards must all draw the same stream.
    pub(crate) fn needs_shared_stream(&self) -> bool {
        let of_spaces = self.spaces.iter().map(|space| space.walk.or(self.walk));
        let mut walks = of_spaces.chain(self.spaces.is_empty().then_some(self.walk)).flatten();
        let mut shifts = self.phases.iter().flat_map(|phase| [phase.hot_shift, phase.hot_shift_to]).flatten();
        self.hoagie.is_some()
            || self.dists().any(|dist| !dist.is_random())
            || walks.any(|scale| scale != 0.0)
            || shifts.any(|shift| shift.0 != 0.0)
    }

    /// The keys of all spaces. Hoagie's follow from the length of the run, and are not known here.
    pub(crate) fn key_count(&self) -> Option<u64> {
        let of_spaces = self.spaces.iter().map(|space| space.keys.unwrap_or(self.keys).0);
        let total = of_spaces.reduce(u64::saturating_add).unwrap_or(self.keys.0);
        self.hoagie.is_none().then_some(total)
    }

    /// How much of the first `time_ns` each phase covers, as they repeat.
    pub(crate) fn phase_coverage_ns(&self, time_ns: u64) -> impl Iterator<Item = u64> {
        let cycle_ns = self.phases.iter().map(|phase| phase.duration.ns()).sum::<u64>().max(1);
        self.phases.iter().scan(time_ns % cycle_ns, move |left_ns, phase| {
            let last_ns = phase.duration.ns().min(*left_ns);
            *left_ns -= last_ns;
            Some(time_ns / cycle_ns * phase.duration.ns() + last_ns)
        })
    }
}
