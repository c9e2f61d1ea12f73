//! How the hash tables grow: fills an empty one until it has doubled twice, and sees what overflow it builds up while keys
//! come and go.
//!
//! A table costs the same for each key at every size, once its load is the same, so a small one stands for all. Every
//! key has a TTL, so the table of expiries grows in step and takes half of what is measured.

use super::meter::Meter;
use super::subject::{ItemSizes, ProbeSite};
use crate::result::TableCost;
use crate::target::admin::AdminResult;

const TINY: ItemSizes = ItemSizes { key_len: 0, value_len: 1, is_number: false };
const TABLES: f64 = 2.0;
/// With the most room, keys are added this many at a time while the doublings are looked for.
const MOST_KEYS_PER_STEP: usize = 64;
const FEWEST_KEYS_PER_STEP: usize = 16;
/// One more than a power of two, so that a table which is full at the last of those is seen to double.
const STEPS: usize = 33;
/// Keys come and go by this part of what the table has room for.
const PARTS: usize = 16;
/// It is emptied down to this many parts. Below that it would shrink.
const FEWEST_PARTS: usize = 3;
/// If the last keys to go give back this share of the mean overflow, each key keeps its own.
const KEPT_OVERFLOW_SHARE: f64 = 0.5;
/// Enough to know the mean overflow to an eighth of a byte.
const GROUPS: usize = 24;
const KEYS_IN_GROUP: usize = 64;
/// A lone key that takes this much more than others has a table of its own.
const LEAST_TABLE_BYTES: f64 = 48.0;

pub(super) struct MeasuredTables {
    pub cost: TableCost,
    /// What overflowing adds to a key in each table, at the load at which they have been left.
    pub present_overflow_bytes: f64,
}

/// A table that has been filled, but for one key.
struct Filled {
    keys: usize,
    bucket_bytes: f64,
}

/// `None` if the growth does not show two doublings, as when the table held many keys already.
async fn fill(meter: &mut Meter, step: usize) -> AdminResult<Option<Filled>> {
    let batch = vec![TINY; step];
    let mut growths = Vec::new();
    for index in 0..STEPS {
        // A server doubles a table that is full in its own time too, so each step ends one key short. The two keys that
        // make it double go alone, since those after them can have the old table freed.
        let (first, rest) = batch.split_at(2);
        let first = if index == 0 { &first[1..] } else { first };
        growths.push((meter.write(first, true).await?, meter.write(rest, true).await?));
    }
    let mut of_rest: Vec<i64> = growths.iter().map(|(_, rest)| *rest).collect();
    of_rest.sort_unstable();
    let usual = of_rest[STEPS / 2];
    // The first step may also have paid for the statistics of commands that were new to the server.
    let mut jumps: Vec<(i64, usize)> =
        growths.iter().map(|(first, rest)| *first.max(&(rest - usual))).zip(0..).skip(1).collect();
    jumps.sort_unstable();
    let [.., (smaller, earlier), (larger, later)] = jumps[..] else { return Ok(None) };
    let (smaller, larger) = (smaller as f64, larger as f64);
    let steps_between = later.saturating_sub(earlier);
    if steps_between < STEPS / 4 || !(1.7..2.3).contains(&(larger / smaller)) {
        return Ok(None);
    }
    for keys in vec![TINY; (later + 2 * steps_between).saturating_sub(STEPS) * step].chunks(4 * step) {
        meter.write(keys, true).await?;
    }
    Ok(Some(Filled { keys: 4 * steps_between * step, bucket_bytes: larger / TABLES }))
}

/// What a tiny key takes now, with its overflow.
async fn mean_bytes(meter: &mut Meter) -> AdminResult<f64> {
    let mut freed = Vec::new();
    for _ in 0..GROUPS {
        meter.write(&[TINY; KEYS_IN_GROUP], true).await?;
        freed.extend(meter.remove(KEYS_IN_GROUP).await?);
    }
    Ok(freed.iter().sum::<f64>() / (freed.len().max(1) * KEYS_IN_GROUP) as f64)
}

/// The most that a tiny key takes alone in one of the node's other slots.
async fn lone_bytes(meter: &mut Meter, site: &ProbeSite, has_ttl: bool) -> AdminResult<f64> {
    let mut most: f64 = 0.0;
    for tag in site.tags.iter().skip(1) {
        let own_tag = std::mem::replace(&mut meter.tag, tag.clone());
        meter.write(&[TINY], has_ttl).await?;
        most = most.max(meter.remove(1).await?.unwrap_or(0.0));
        meter.tag = own_tag;
    }
    Ok(most)
}

/// What overflow takes in one table, for each key.
struct Overflow {
    mean_bytes: f64,
    /// For the last keys that were removed.
    last_bytes: f64,
}

/// Replaces every key of a table that holds `parts`, and then empties it as far as it can be. Returns what each part
/// freed for each key.
async fn churn(meter: &mut Meter, part: &[ItemSizes], parts: usize) -> AdminResult<Option<Vec<f64>>> {
    for _ in 0..parts + parts / 2 {
        meter.remove_oldest(part.len()).await?;
        meter.write(part, true).await?;
    }
    let mut freed_per_key = Vec::new();
    for _ in FEWEST_PARTS..parts {
        freed_per_key.push(meter.remove_oldest(part.len()).await?.map(|bytes| bytes / part.len() as f64));
    }
    Ok(freed_per_key.into_iter().collect())
}

impl Overflow {
    fn new(freed_per_key: &[f64], own_bytes: f64) -> Self {
        let mean = |freed: &[f64]| (freed.iter().sum::<f64>() / freed.len() as f64 - own_bytes).max(0.0) / TABLES;
        // The keys that are left are taken to be like the last.
        let last_bytes = mean(&freed_per_key[freed_per_key.len() - 2..]);
        let removed = freed_per_key.len() as f64;
        let mean_bytes =
            (mean(freed_per_key) * removed + last_bytes * FEWEST_PARTS as f64) / (removed + FEWEST_PARTS as f64);
        Self { mean_bytes, last_bytes }
    }
}

/// Uses `share_of_room` of the most keys. It leaves some, so that the tables stay as they are while others come and go.
pub(super) async fn measure(
    meter: &mut Meter,
    site: &ProbeSite,
    share_of_room: f64,
) -> AdminResult<Option<MeasuredTables>> {
    let step = 1 << ((MOST_KEYS_PER_STEP as f64 * share_of_room) as usize).max(FEWEST_KEYS_PER_STEP).ilog2();
    let Some(filled) = fill(meter, step).await? else { return Ok(None) };
    let part = vec![TINY; filled.keys / PARTS];
    let Some(freed_when_full) = churn(meter, &part, PARTS).await? else { return Ok(None) };
    let middle_parts = (TableCost::MIDDLE_LOAD * PARTS as f64) as usize;
    for _ in FEWEST_PARTS..middle_parts {
        meter.write(&part, true).await?;
    }
    let Some(freed_in_middle) = churn(meter, &part, middle_parts).await? else { return Ok(None) };
    let own_bytes = meter.least_bytes(TINY, true).await?;
    // Anything less means that the server allocated something meanwhile.
    if freed_in_middle.iter().chain(&freed_when_full).any(|freed| *freed < own_bytes - 1.0) {
        return Ok(None);
    }
    let [middle, full] = [freed_in_middle, freed_when_full].map(|freed| Overflow::new(&freed, own_bytes));
    let mut cost = TableCost {
        keys_per_bucket: (filled.keys >> filled.keys.trailing_zeros()) as u32,
        bucket_bytes_per_key: filled.bucket_bytes / filled.keys as f64,
        overflow_bytes_per_key: [middle.mean_bytes, full.mean_bytes],
        keeps_overflow: full.last_bytes > KEPT_OVERFLOW_SHARE * full.mean_bytes,
        ..TableCost::default()
    };
    if !site.tags.is_empty() {
        let of_keys = lone_bytes(meter, site, false).await? - meter.least_bytes(TINY, false).await?;
        let of_both = lone_bytes(meter, site, true).await? - own_bytes;
        // One table for all slots would not have been seen to double if it had held that many keys.
        if of_both >= TABLES * LEAST_TABLE_BYTES || site.sample.keys_held() >= filled.keys as u64 {
            let bucket_bytes = cost.bucket_bytes_per_key * f64::from(cost.least_keys());
            cost.count = site.slots;
            cost.fixed_bytes = [of_keys, of_both - of_keys].map(|bytes| (bytes - bucket_bytes).max(0.0));
        }
    }
    let present_overflow_bytes = (mean_bytes(meter).await? - own_bytes).max(0.0) / TABLES;
    Ok(Some(MeasuredTables { cost, present_overflow_bytes }))
}
