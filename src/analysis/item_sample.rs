//! The sizes of some of a workload's keys, by which a server is measured.

use crate::target::ItemSizes;
use crate::workload::{Op, Plan, Request, hash};

/// Enough to know the mean cost of a key to about a quarter of a percent.
pub(super) const SAMPLE_KEYS: usize = 2000;

/// Each key space has an equal part.
pub(crate) fn sample_items(plan: &Plan) -> Vec<ItemSizes> {
    let mut items = Vec::new();
    for (index, space) in (0..).zip(plan.spaces.iter()) {
        let is_number = space.data.holds_counters();
        items.extend((0..SAMPLE_KEYS / plan.spaces.len()).map(|place| {
            let key = hash::below(hash::at(0, place as u64), space.keys);
            let value_len = plan.value(&Request::new(Op::Fill, index, key)).len() as u32;
            ItemSizes { key_len: space.data.key_len(key) as u32, value_len, is_number }
        }));
    }
    items
}
