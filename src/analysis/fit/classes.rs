//! Sorts a trace's keys into classes by their number of requests, and describes each: the gap model.

use super::amounts::Amounts;
use super::counters::COUNTER_SIZE;
use super::gap_log::bin_of;
use super::summary::{OpCounts, TraceSummary, as_mix};
use super::survival::{GapCounts, returns_of};
use crate::analysis::key_counts::KeyStats;
use crate::error::Result;
use crate::units::Count;
use crate::workload::{GapClass, KeySpace, LONGEST_KEY, Sizes};

/// Each class has keys with up to this many times the requests of the one before: 1, 2 to 4, 5 to 16, and so on.
const CLASS_RATIO: u64 = 4;
const MOST_CLASSES: u32 = 12;
/// The keys that are incremented must hold numbers, and so are a class of their own.
const COUNTERS: u32 = MOST_CLASSES;
/// With fewer keys, chance would decide how many bytes a class reads, so all get the mean size.
const FEWEST_KEYS_FOR_SIZES: f64 = 40.0;
/// Two mixes are alike if no more of their requests differ than this, or than chance explains.
const MOST_MIX_GAP: f64 = 0.01;

/// What the keys of one class have in common. Requests come from the log, which may be a sample.
pub(super) struct ClassFigures {
    number: u32,
    keys: f64,
    requests: f64,
    gaps: GapCounts,
    first_ops: OpCounts,
    later_ops: OpCounts,
    pub sizes: KeySizes,
}

/// Of distinct keys.
#[derive(Clone, Default)]
pub(super) struct KeySizes {
    pub keys: Amounts,
    pub values: Amounts,
    pub ttls: Amounts,
}

impl KeySizes {
    pub(super) fn add(&mut self, stats: &KeyStats) {
        self.keys.add(stats.key_size.clamp(1, LONGEST_KEY), stats.weight());
        if stats.has_own_size {
            self.values.add(stats.value_size, stats.weight());
        }
        stats.ttl_s.into_iter().for_each(|ttl_s| self.ttls.add(ttl_s, stats.weight()));
    }
}

fn class_of(stats: &KeyStats) -> u32 {
    let by_requests = (stats.requests - 1).checked_ilog(CLASS_RATIO).map_or(0, |power| power + 1);
    if stats.is_incremented { COUNTERS } else { by_requests.min(MOST_CLASSES - 1) }
}

pub(super) fn figures(summary: &TraceSummary) -> Vec<ClassFigures> {
    let bins = vec![0.0; bin_of(summary.requests) + 1];
    let empty = |number| ClassFigures {
        number,
        keys: 0.0,
        requests: 0.0,
        gaps: GapCounts { ended: bins.clone(), cut_off: bins.clone() },
        first_ops: OpCounts::new(),
        later_ops: OpCounts::new(),
        sizes: KeySizes::default(),
    };
    let mut classes: Vec<ClassFigures> = (0..=COUNTERS).map(empty).collect();
    let keys = &summary.key_counts.keys;
    for stats in keys.values().filter(|stats| stats.requests > 0) {
        let class = &mut classes[class_of(stats) as usize];
        class.keys += stats.weight();
        class.requests += stats.weight() * stats.requests as f64;
        class.gaps.cut_off[bin_of(summary.requests - stats.latest_place + 1)] += stats.weight();
        class.sizes.add(stats);
    }
    for request in &summary.gap_log.requests {
        let Some(stats) = keys.get(&request.key) else { continue };
        let class = &mut classes[class_of(stats) as usize];
        request.bin.into_iter().for_each(|bin| class.gaps.ended[usize::from(bin)] += stats.weight());
        let ops = if request.bin.is_some() { &mut class.later_ops } else { &mut class.first_ops };
        request
            .op
            .built_in()
            .into_iter()
            .for_each(|operation| *ops.entry(&operation.name).or_default() += stats.weight() as u64);
    }
    classes.retain(|class| class.keys > 0.0);
    for class in &mut classes {
        let logged: f64 = class.gaps.ended.iter().sum();
        class.gaps.ended.iter_mut().for_each(|count| *count *= (class.requests - class.keys) / logged.max(1.0));
    }
    classes
}

fn are_alike(one: &OpCounts, other: &OpCounts) -> bool {
    let [one_total, other_total] = [one, other].map(|ops| ops.values().sum::<u64>() as f64);
    let share = |ops: &OpCounts, name: &str, total: f64| ops.get(name).map_or(0.0, |count| *count as f64 / total);
    one.is_empty()
        || other.is_empty()
        || one.keys().chain(other.keys()).all(|name| {
            let (own, others) = (share(one, name, one_total), share(other, name, other_total));
            let by_chance = 2.0 * (others * (1.0 - others) / one_total).sqrt();
            (own - others).abs() <= by_chance.max(MOST_MIX_GAP * others.min(1.0 - others).sqrt())
        })
}

impl ClassFigures {
    /// The fewest requests that one of its keys has.
    fn name(&self) -> String {
        match self.number {
            COUNTERS => "n".into(),
            0 => "1".into(),
            number => (CLASS_RATIO.pow(number - 1) + 1).to_string(),
        }
    }

    fn value_size(&self, whole: &Amounts, group_ratio: f64) -> Option<Sizes> {
        let values = &self.sizes.values;
        match values.mean() {
            _ if self.number == COUNTERS => COUNTER_SIZE.parse().ok(),
            Some(mean) if self.keys < FEWEST_KEYS_FOR_SIZES && whole.0.len() > 1 => {
                mean.round().to_string().parse().ok()
            }
            _ => values.as_list(group_ratio).filter(|_| !values.is_like(whole)),
        }
    }

    /// It has only what differs from the whole trace. `total_requests` is that of all classes.
    pub(super) fn settings(
        &self,
        summary: &TraceSummary,
        whole: &KeySizes,
        total_requests: f64,
        group_ratio: f64,
    ) -> Result<KeySpace> {
        let returns = returns_of(&self.gaps, summary.requests)?;
        // Where no key ever leaves, the trace has shown them all.
        let keys = match returns.returning_share() {
            1.0 => self.keys,
            _ => GapClass::unstretched_keys(&returns, self.requests / total_requests),
        };
        let mut all_ops = self.later_ops.clone();
        self.first_ops.iter().for_each(|(name, count)| *all_ops.entry(name).or_default() += count);
        let has_first_mix = !are_alike(&self.first_ops, &self.later_ops);
        let ops = if has_first_mix { &self.later_ops } else { &all_ops };
        let has_own_mix = !ops.is_empty() && (!are_alike(ops, &summary.ops) || summary.ops.contains_key("incr"));
        let KeySizes { keys: key_sizes, ttls, .. } = &self.sizes;
        Ok(KeySpace {
            name: self.name(),
            weight: Some(self.requests),
            keys: Some(Count((keys.round() as u64).max(1))),
            returns: Some(returns),
            mix: has_own_mix.then(|| as_mix(ops)).transpose()?,
            first_mix: has_first_mix.then(|| as_mix(&self.first_ops)).transpose()?,
            key_size: key_sizes.as_list(group_ratio).filter(|_| !key_sizes.is_like(&whole.keys)),
            value_size: self.value_size(&whole.values, group_ratio),
            ttl: ttls.as_list(group_ratio).filter(|_| !ttls.is_like(&summary.ttls)),
            ..KeySpace::default()
        })
    }
}

pub(super) fn total_requests(classes: &[ClassFigures]) -> f64 {
    classes.iter().map(|class| class.requests).sum()
}
