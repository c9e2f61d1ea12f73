//! The value and the TTL that a request stores. They are its key's own, unless `--size-by` says otherwise.

use super::request::Series;
use super::{Plan, Request, SizeBy, Value, hash};

const SIZES_SEED: u64 = 0x7369_7a65_5f62_795f;

/// Random bits that fall in the middle of part `index` of `count` equal parts.
fn bits_of_part(index: u64, count: u64) -> u64 {
    (((2 * u128::from(index) + 1) << 63) / u128::from(count)) as u64
}

impl Plan {
    /// Populating always stores each key's own value.
    #[inline]
    fn size_by(&self, request: &Request) -> SizeBy {
        match self.workload.size_by {
            SizeBy::Rank => SizeBy::Rank,
            other if other != SizeBy::Key && !self.operation(request.op).stores_item => other,
            _ => SizeBy::Key,
        }
    }

    fn request_bits(&self, request: &Request, draw: u64) -> u64 {
        hash::at(hash::at(hash::at(self.seed, SIZES_SEED), request.number), draw)
    }

    /// The bits that pick the size of the request's value number `place`, where `--size-by` decides that.
    #[inline(always)]
    pub(super) fn size_bits(&self, request: &Request, place: u32) -> Option<u64> {
        match self.size_by(request) {
            SizeBy::Key => None,
            SizeBy::Request => Some(self.request_bits(request, 1 + u64::from(place))),
            SizeBy::Rank => {
                let keys = self.spaces[usize::from(request.space)].keys;
                // A range goes from its very least at the first key to its very most at the last.
                let steps = self.data(request).sizes_in_range().unwrap_or(keys) - 1;
                let step = u128::from(request.key.min(keys - 1)) * u128::from(steps) / u128::from((keys - 1).max(1));
                Some(bits_of_part(step as u64, steps + 1))
            }
            SizeBy::Cycle => {
                let clients = self.clients.as_ref()?;
                let values = clients.values_before(Series::split(request.number).1) + u64::from(place);
                Some(bits_of_part(values % clients.sizes_per_cycle, clients.sizes_per_cycle))
            }
        }
    }

    #[inline(always)]
    pub(crate) fn value(&self, request: &Request) -> Value<'_> {
        let data = self.data(request);
        match self.size_bits(request, 0) {
            None => data.value(request.key),
            Some(bits) => data.resized_value(request.key, bits),
        }
    }

    /// Zero means no expiry.
    #[inline(always)]
    pub(crate) fn ttl_s(&self, request: &Request) -> u32 {
        let data = self.data(request);
        if self.workload.size_by == SizeBy::Key || !data.has_ttls() || self.operation(request.op).stores_item {
            return data.ttl_s(request.key);
        }
        data.drawn_ttl_s(self.request_bits(request, 0))
    }
}
