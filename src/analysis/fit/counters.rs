//! Keeps a fitted workload's increments away from values that cannot be numbers.

use super::amounts::Amounts;
use super::summary::{TraceSummary, as_mix};
use crate::error::Result;
use crate::trace::COUNTER_DIGITS;
use crate::units::Count;
use crate::workload::{KeySpace, Workload};

pub(super) const COUNTER_SIZE: &str = "8";

/// Gives the increments a key space of their own, unless every value can be a counter.
pub(super) fn set_apart(workload: &mut Workload, summary: &TraceSummary, value_sizes: &Amounts) -> Result<()> {
    let mut other_ops = summary.ops.clone();
    let Some(increments) = other_ops.remove("incr") else { return Ok(()) };
    let are_all_short = !value_sizes.0.is_empty() && value_sizes.0.keys().all(|size| COUNTER_DIGITS.contains(size));
    if are_all_short && !other_ops.contains_key("append") {
        return Ok(());
    }
    if other_ops.is_empty() {
        workload.value_size = COUNTER_SIZE.parse()?;
        return Ok(());
    }
    let incremented = summary.key_counts.keys.values().filter(|stats| stats.is_incremented);
    let counters: f64 = incremented.map(|stats| stats.weight()).sum();
    workload.spaces = vec![
        KeySpace {
            name: "values".into(),
            weight: Some((summary.requests - increments) as f64),
            mix: Some(as_mix(&other_ops)?),
            ..KeySpace::default()
        },
        KeySpace {
            name: "counters".into(),
            weight: Some(increments as f64),
            keys: Some(Count(counters.max(1.0) as u64)),
            value_size: Some(COUNTER_SIZE.parse()?),
            mix: Some("incr".parse()?),
            ..KeySpace::default()
        },
    ];
    Ok(())
}
