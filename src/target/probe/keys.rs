//! What keys of the workload's sizes take: writes a sample in groups of similar size, and sees what removing each frees.

use super::meter::{Meter, SINGLE_KEYS};
use super::subject::ItemSizes;
use crate::result::KeyCost;
use crate::target::admin::AdminResult;

/// A sample that is larger than this is thinned.
const MOST_SAMPLE_BYTES: u64 = 1 << 20;
/// Keys and values are taken to be no larger.
const MOST_ITEM_BYTES: u32 = 8 << 20;
const MOST_KEYS_IN_GROUP: usize = 96;
const MOST_BYTES_IN_GROUP: u32 = 32 << 10;
/// Of the keys of one size, this many groups' worth stand for all. It takes that many where some tiny keys overflow their
/// buckets and others do not.
const MOST_BATCHES: usize = 20;
const ATTEMPTS: usize = 3;

/// The sample in order of size, with only as many keys as are quick to write.
pub(super) fn thinned(items: &[ItemSizes]) -> Vec<ItemSizes> {
    let limited = |item: &ItemSizes| ItemSizes { value_len: item.value_len.min(MOST_ITEM_BYTES), ..*item };
    let mut items: Vec<ItemSizes> = items.iter().map(limited).collect();
    items.sort_by_key(ItemSizes::bytes);
    let total_bytes: u64 = items.iter().map(|item| u64::from(item.bytes())).sum();
    let step = (total_bytes.div_ceil(MOST_SAMPLE_BYTES) as usize).clamp(1, (items.len() / 8).max(1));
    let mut kept: Vec<ItemSizes> = items.into_iter().skip(step / 2).step_by(step).collect();
    kept.dedup_by(|a, b| a == b && a.bytes() > MOST_BYTES_IN_GROUP);
    kept
}

fn fits_one_group(items: &[ItemSizes]) -> bool {
    let bytes: u64 = items.iter().map(|item| u64::from(item.bytes())).sum();
    // The sample can have two kinds of key with nothing between them.
    let are_alike = items[items.len() - 1].bytes() <= 2 * items[0].bytes();
    items.len() <= MOST_KEYS_IN_GROUP && bytes <= MOST_BYTES_IN_GROUP.into() && are_alike
}

/// Keys of one size are never in two groups.
fn groups(items: &[ItemSizes]) -> Vec<Vec<ItemSizes>> {
    let mut groups: Vec<Vec<ItemSizes>> = Vec::new();
    for of_one_size in items.chunk_by(|a, b| a.bytes() == b.bytes()) {
        match groups.last_mut().filter(|group| fits_one_group(&[group, of_one_size].concat())) {
            Some(group) => group.extend(of_one_size),
            None => groups.push(of_one_size.into()),
        }
    }
    groups
}

/// What the group takes beyond its names and values, for each key.
async fn overhead_bytes(meter: &mut Meter, group: &[ItemSizes], has_ttls: bool) -> AdminResult<f64> {
    let written: u32 = group.iter().map(|item| meter.name_len(item.key_len) + item.value_len).sum();
    let least: u32 = group.iter().map(|item| if item.is_number { 0 } else { item.value_len }).sum();
    for _ in 0..ATTEMPTS {
        meter.write(group, has_ttls).await?;
        // It frees less than that if the server took a new block for the replies meanwhile.
        if let Some(freed) = meter.remove(group.len()).await?.filter(|freed| *freed > f64::from(least)) {
            return Ok((freed - f64::from(written)) / group.len() as f64);
        }
    }
    Err("removing keys does not show in its used_memory".into())
}

/// The mean over batches of the group, less the overflow that each table is expected to add.
async fn mean_cost(meter: &mut Meter, group: &[ItemSizes], overflow_bytes: f64) -> AdminResult<KeyCost> {
    let up_to_bytes = group[group.len() - 1].bytes();
    let batch_keys = if fits_one_group(group) {
        group.len()
    } else {
        ((MOST_BYTES_IN_GROUP / up_to_bytes.max(1)) as usize).clamp(1, MOST_KEYS_IN_GROUP)
    };
    let batches: Vec<&[ItemSizes]> = group.chunks_exact(batch_keys.min(group.len())).take(MOST_BATCHES).collect();
    let mut cost =
        KeyCost { up_to_bytes, overhead_bytes: -overflow_bytes, overhead_with_ttl_bytes: -2.0 * overflow_bytes };
    for batch in &batches {
        cost.overhead_bytes += overhead_bytes(meter, batch, false).await? / batches.len() as f64;
        cost.overhead_with_ttl_bytes += overhead_bytes(meter, batch, true).await? / batches.len() as f64;
    }
    Ok(cost)
}

/// What a key takes without overflow, if the group's keys are all alike and small. A mean is off by a byte or two, by the
/// luck of the buckets, and that is 4% of a tiny key.
async fn exact_cost(meter: &mut Meter, group: &[ItemSizes]) -> AdminResult<Option<KeyCost>> {
    let item = group[0];
    if group.iter().any(|other| *other != item) || item.bytes() > MOST_BYTES_IN_GROUP / SINGLE_KEYS as u32 {
        return Ok(None);
    }
    let written = f64::from(meter.name_len(item.key_len) + item.value_len);
    let (plain, with_ttl) = (meter.least_bytes(item, false).await?, meter.least_bytes(item, true).await?);
    Ok((plain.is_finite() && with_ttl.is_finite()).then_some(KeyCost {
        up_to_bytes: item.bytes(),
        overhead_bytes: plain - written,
        overhead_with_ttl_bytes: with_ttl - written,
    }))
}

/// `overflow_bytes` is what each table adds to a key just now.
pub(super) async fn measure(meter: &mut Meter, items: &[ItemSizes], overflow_bytes: f64) -> AdminResult<Vec<KeyCost>> {
    let mut costs = Vec::new();
    for group in groups(items) {
        // Where no overflow was measured, any that there is belongs in the mean.
        let exact = if overflow_bytes > 0.0 { exact_cost(meter, &group).await? } else { None };
        costs.push(match exact {
            Some(cost) => cost,
            None => mean_cost(meter, &group, overflow_bytes).await?,
        });
    }
    Ok(costs)
}
