//! How a cache finds the entries that have expired, when nobody asks for them.

use super::table::{Slot, Table};

/// Redis looks at this many keys at a time, and goes on while more than a tenth of them had expired.
const KEYS_PER_LOOK: usize = 20;
const ACCEPTED_STALE_SHARE: f64 = 0.1;
/// It does so ten times a second, and far more often while the running mean of that share is too high.
const SLOW_PERIOD_MS: u64 = 100;
const FAST_PERIOD_MS: u64 = 2;
const WEIGHT_OF_LATEST: f64 = 0.05;
/// Where few keys have a TTL, it gives up after this many without one.
const MOST_SLOTS_PER_LOOK: usize = 20 * KEYS_PER_LOOK;

/// memcached's crawler first comes after a minute, and then as often as every few seconds.
const FIRST_CRAWL_MS: u64 = 60_000;
const CRAWL_PERIOD_MS: u64 = 5000;

/// When a cache looks for expired entries.
#[derive(Clone, Copy)]
pub(super) enum Reclaiming {
    Promptly,
    AsRedis,
    AsMemcached,
}

/// Goes round the entries.
#[derive(Default)]
pub(super) struct ExpirySweep {
    cursor: usize,
    last_cycle_ms: u64,
    stale_share: f64,
}

impl ExpirySweep {
    #[inline]
    fn next_slot(&mut self, table: &Table) -> Slot {
        self.cursor = if self.cursor + 1 < table.entries.len() { self.cursor + 1 } else { 0 };
        self.cursor as Slot
    }

    /// Adds the entries that it finds now to `expired`. One key in 2^`shift` is simulated.
    #[inline]
    pub(super) fn find(&mut self, how: Reclaiming, table: &Table, now_ms: u64, shift: u32, expired: &mut Vec<Slot>) {
        match how {
            Reclaiming::Promptly => self.find_promptly(table, now_ms, expired),
            Reclaiming::AsRedis => self.find_as_redis(table, now_ms, shift, expired),
            Reclaiming::AsMemcached => self.crawl(table, now_ms, expired),
        }
    }

    /// Looks at every entry, but no more often than the requests in between pay for.
    #[inline]
    fn crawl(&mut self, table: &Table, now_ms: u64, expired: &mut Vec<Slot>) {
        self.cursor += 1;
        if now_ms >= FIRST_CRAWL_MS.max(self.last_cycle_ms + CRAWL_PERIOD_MS) && 16 * self.cursor >= table.entries.len()
        {
            self.last_cycle_ms = now_ms;
            self.cursor = 0;
            expired.extend((0..table.entries.len() as Slot).filter(|slot| table[*slot].has_expired(now_ms)));
        }
    }

    /// Looks at two entries for each request, which soon finds all.
    #[inline]
    fn find_promptly(&mut self, table: &Table, now_ms: u64, expired: &mut Vec<Slot>) {
        for _ in 0..table.entries.len().min(2) {
            let slot = self.next_slot(table);
            expired.extend(table[slot].has_expired(now_ms).then_some(slot));
        }
    }

    /// Redis leaves some to take up memory. It looks less often where only a sample of the keys is simulated.
    #[inline]
    fn find_as_redis(&mut self, table: &Table, now_ms: u64, shift: u32, expired: &mut Vec<Slot>) {
        let period_ms = if self.stale_share < ACCEPTED_STALE_SHARE { SLOW_PERIOD_MS } else { FAST_PERIOD_MS };
        if now_ms < self.last_cycle_ms + (period_ms << shift) {
            return;
        }
        self.last_cycle_ms = now_ms;
        let mut slots_left = table.entries.len();
        let mut looked_at = 0;
        loop {
            let found_before = expired.len();
            let mut keys = 0;
            for _ in 0..MOST_SLOTS_PER_LOOK.min(slots_left) {
                let slot = self.next_slot(table);
                slots_left -= 1;
                keys += usize::from(table[slot].expires_ms > 0);
                expired.extend(table[slot].has_expired(now_ms).then_some(slot));
                if keys == KEYS_PER_LOOK {
                    break;
                }
            }
            looked_at += keys;
            if (expired.len() - found_before) as f64 <= ACCEPTED_STALE_SHARE * keys as f64 {
                break;
            }
        }
        self.stale_share += WEIGHT_OF_LATEST * (expired.len() as f64 / looked_at.max(1) as f64 - self.stale_share);
    }
}
