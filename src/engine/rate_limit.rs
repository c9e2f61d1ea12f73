//! `--max-rate`: one governor for all workers, asked in batches and never slept on.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use governor::clock::Clock;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};

use crate::workload::RATES;

/// How much unused allowance is kept, so that a late wake-up does not lower the rate.
const BURST_S: f64 = 0.002;
const BATCH_S: f64 = 0.0001;
/// The governor counts whole nanoseconds, so at high rates one of its cells stands for several requests.
const MOST_CELLS_PER_S: f64 = 100_000.0;

pub(crate) struct Limiter {
    governor: DefaultDirectRateLimiter,
    batch_cells: NonZeroU32,
    requests_per_cell: u64,
}

impl Limiter {
    pub(super) fn new(rate: f64) -> Self {
        // A shard's share of the lowest ceiling can be a period too long for the governor's arithmetic.
        let rate = rate.max(*RATES.start());
        let requests_per_cell = (rate / MOST_CELLS_PER_S).ceil();
        let cells_per_s = rate / requests_per_cell;
        let cells = |seconds: f64, extra| NonZeroU32::MIN.saturating_add((cells_per_s * seconds) as u32 + extra);
        let period = Duration::from_nanos((1e9 / cells_per_s).ceil() as u64);
        let quota = Quota::with_period(period).expect("a period of 10us or more").allow_burst(cells(BURST_S, 1));
        let governor = RateLimiter::direct(quota);
        // It starts full, which would let the first moment exceed the ceiling.
        while governor.check().is_ok() {}
        Self { governor, batch_cells: cells(BATCH_S, 0), requests_per_cell: requests_per_cell as u64 }
    }
}

/// One worker's share of the ceiling.
pub(super) struct Allowance {
    limiter: Option<Arc<Limiter>>,
    requests: u64,
    /// When it is worth asking again.
    pub retry_ns: u64,
}

impl Allowance {
    pub(super) fn new(limiter: Option<Arc<Limiter>>) -> Self {
        Self { limiter, requests: 0, retry_ns: 0 }
    }

    /// Whether one more request may be sent.
    #[inline]
    pub(super) fn is_open(&mut self, now_ns: u64) -> bool {
        self.requests > 0 || self.renew(now_ns)
    }

    #[inline]
    pub(super) fn spend(&mut self) {
        self.requests = self.requests.saturating_sub(1);
    }

    #[cold]
    fn renew(&mut self, now_ns: u64) -> bool {
        match self.limiter.as_deref() {
            None => self.requests = u64::MAX,
            Some(_) if now_ns < self.retry_ns => {}
            Some(Limiter { governor, batch_cells, requests_per_cell }) => match governor.check_n(*batch_cells) {
                Ok(Err(refusal)) => {
                    self.retry_ns = now_ns + refusal.wait_time_from(governor.clock().now()).as_nanos() as u64 + 1
                }
                _ => self.requests = u64::from(batch_cells.get()) * requests_per_cell,
            },
        }
        self.requests > 0
    }
}
