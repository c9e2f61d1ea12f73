//! Tells a cache-aside client's fills from its other writes.
//!
//! A fill is a store that follows a missed read of its key. Most traces do not say which reads missed. But by chance
//! alone, a store comes soon after a read of its key just as often as a read does, so any excess is fills.

use foldhash::HashMap;

use crate::analysis::access::Access;
use crate::operation::Effect;

/// Lags are counted in requests, and grouped by powers of two up to this one.
const LAG_GROUPS: usize = 17;
const LEAST_EXCESS: f64 = 0.02;
const LEAST_STANDARD_ERRORS: f64 = 3.0;
/// If this share of the stores follows a read promptly, a read of a busy key is not taken for a hit.
const NEARLY_ALL: f64 = 0.97;
const GREAT_RISE: f64 = 0.7;
const STRAGGLERS: f64 = 0.002;
/// A read this soon after a store has hit.
const SURE_HIT_LAG: u64 = 1000;
/// If this share of such reads is followed by a store too, the client changes what it reads, and fills nothing.
const MOST_UPDATED_HITS: f64 = 0.8;
const FEWEST_SURE_HITS: u64 = 10;
/// Keys that have not been seen lately are forgotten once there are this many.
const MOST_RECENT_KEYS: usize = 1 << 18;

/// A request, and whether it hit if the trace says.
pub(super) type Seen = (Access, Option<bool>);

fn is_store(effect: Effect) -> bool {
    matches!(effect, Effect::Write | Effect::Add)
}

/// How many requests of one kind came how soon after a read of their key.
#[derive(Default)]
struct Lags {
    total: u64,
    by_group: [u64; LAG_GROUPS],
}

impl Lags {
    fn note(&mut self, lag: Option<u64>) {
        self.total += 1;
        if let Some(count) = lag.and_then(|lag| self.by_group.get_mut(lag.next_power_of_two().ilog2() as usize)) {
            *count += 1;
        }
    }

    fn within(&self, group: usize) -> u64 {
        self.by_group[..=group].iter().sum()
    }

    fn share_within(&self, group: usize) -> f64 {
        self.within(group) as f64 / self.total.max(1) as f64
    }
}

#[derive(Default)]
struct LagCounts {
    stores: Lags,
    reads: Lags,
    sure_hits: u64,
    stores_after_sure_hits: Lags,
    /// Stores that come next after a key's very first request, which was a read.
    stores_after_first_reads: Lags,
}

impl LagCounts {
    /// Whether the stores that come later than `group` are fills that a stall has held up. As many of them then are of
    /// new keys as of the prompt ones, whereas other writes that follow a read are of busy keys.
    fn are_late_stores_fills(&self, group: usize) -> bool {
        let late = |lags: &Lags| (lags.within(LAG_GROUPS - 1) - lags.within(group)) as f64;
        let of_prompt = self.stores_after_first_reads.within(group) as f64 / self.stores.within(group).max(1) as f64;
        of_prompt >= LEAST_EXCESS && late(&self.stores_after_first_reads) >= 0.5 * of_prompt * late(&self.stores)
    }

    fn of(requests: &[Seen]) -> Self {
        #[derive(Default)]
        struct Latest {
            read: Option<u64>,
            store: Option<u64>,
            was_sure_hit: bool,
            requests: u64,
        }
        let mut counts = Self::default();
        let mut keys = HashMap::<u64, Latest>::default();
        for (place, (access, was_hit)) in (0..).zip(requests) {
            let latest = keys.entry(access.key).or_default();
            let lag = latest.read.map(|read| place - read);
            latest.requests += 1;
            if is_store(access.effect) {
                counts.stores.note(lag);
                if latest.requests == 2 {
                    counts.stores_after_first_reads.note(lag);
                }
                if std::mem::take(&mut latest.was_sure_hit) {
                    counts.stores_after_sure_hits.note(lag);
                }
                latest.store = Some(place);
            } else if access.effect == Effect::Read {
                counts.reads.note(lag);
                latest.read = Some(place);
                latest.was_sure_hit =
                    was_hit.unwrap_or(latest.store.is_some_and(|store| place - store <= SURE_HIT_LAG));
                counts.sure_hits += u64::from(latest.was_sure_hit);
            } else if access.effect == Effect::Remove {
                latest.store = None;
            }
        }
        counts
    }
}

/// What is known of a key that has been seen lately.
#[derive(Default)]
struct RecentKey {
    place: u64,
    /// Reads that may have missed and have had no fill, and the place of the one that began that.
    misses: u32,
    missed_place: u64,
    /// When it will be gone, or was removed.
    gone_ns: Option<u64>,
}

pub(super) struct FillFinder {
    /// The most requests from a read to its fill.
    longest_lag: u64,
    /// Whether any read may have missed, and not only one of a key that has been idle, has expired or was removed.
    takes_any_read: bool,
    recent: HashMap<u64, RecentKey>,
    place: u64,
}

impl FillFinder {
    /// `None` if the start of the trace shows no fills.
    pub(super) fn calibrated(start: &[Seen]) -> Option<Self> {
        let counts = LagCounts::of(start);
        let LagCounts { stores, reads, sure_hits, stores_after_sure_hits, .. } = &counts;
        let excess = |group: usize| stores.share_within(group) - reads.share_within(group);
        let most_excess = (0..LAG_GROUPS).map(excess).fold(0.0, f64::max);
        // The fills are the first great rise of the excess. Later ones come from how the client goes through its keys.
        let is_end_of_rise = |group: &usize| {
            excess(*group) >= GREAT_RISE * most_excess
                && (*group + 1 == LAG_GROUPS || excess(*group + 1) <= excess(*group) + STRAGGLERS)
        };
        let group = (0..LAG_GROUPS).find(is_end_of_rise)?;
        let by_chance = reads.share_within(group);
        let standard_error = (by_chance * (1.0 - by_chance) / stores.total.min(reads.total).max(1) as f64).sqrt();
        let updates_hits = *sure_hits >= FEWEST_SURE_HITS
            && stores_after_sure_hits.within(group) as f64 > MOST_UPDATED_HITS * *sure_hits as f64;
        if most_excess < LEAST_EXCESS.max(LEAST_STANDARD_ERRORS * standard_error) || updates_hits {
            return None;
        }
        let last = LAG_GROUPS - 1;
        let prompt = (group + 3).min(last);
        let takes_any_read = stores.share_within(last) >= NEARLY_ALL
            && (stores.share_within(prompt) >= NEARLY_ALL || counts.are_late_stores_fills(prompt));
        let longest_lag = 1 << if takes_any_read { last } else { group + 1 };
        Some(Self { longest_lag, takes_any_read, recent: HashMap::default(), place: 0 })
    }

    /// It must be given every request in turn.
    pub(super) fn is_fill(&mut self, (access, was_hit): Seen) -> bool {
        self.place += 1;
        let Self { longest_lag, place, .. } = *self;
        if self.recent.len() >= MOST_RECENT_KEYS {
            self.recent.retain(|_, key| place - key.place <= longest_lag);
        }
        let key = self.recent.entry(access.key).or_default();
        let was_idle = key.place == 0 || place - key.place > longest_lag;
        key.place = place;
        if place - key.missed_place > longest_lag {
            key.misses = 0;
        }
        let mut is_fill = false;
        if access.effect == Effect::Read {
            let is_gone = key.gone_ns.is_some_and(|gone_ns| gone_ns <= access.time_ns);
            if was_hit.map_or(self.takes_any_read || was_idle || is_gone, |was_hit| !was_hit) {
                key.missed_place = place;
                key.misses = key.misses.saturating_add(1);
            } else if was_hit.is_none() && key.misses > 0 {
                // Another client can miss the key before the first has stored it.
                key.misses = key.misses.saturating_add(1);
            }
        } else if is_store(access.effect) {
            is_fill = key.misses > 0;
            key.misses = key.misses.saturating_sub(1);
            key.gone_ns =
                (access.ttl_s > 0).then(|| access.time_ns.saturating_add(u64::from(access.ttl_s) * 1_000_000_000));
        } else if access.effect == Effect::Remove {
            key.gone_ns = Some(0);
        }
        is_fill
    }
}
