//! `predict`: chooses sizes and methods, and assembles the prediction.

use super::access::{Capacity, Unit};
use super::model::StreamModel;
use super::simulation::{self, Found};
use super::subject::{Subject, WorkloadSubject};
use super::{Buffer, CurvePoint, GoalSize, Method, Policy, Prediction, WarmupPoint};
use crate::error::{Result, require};
use crate::result::{Concern, SCHEMA};
use crate::units::{ByteSize, Count, Share};
use crate::workload::Workload;

/// The default sizes, as shares of the working set.
const SHARES: [f64; 16] = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0];
const MIB: u64 = 1 << 20;

/// What to predict. The default is LRU over a range of sizes, and the size for a hit ratio of 95%.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct PredictOptions {
    /// Cache sizes in items.
    pub cache_items: Vec<Count>,
    /// Cache sizes in bytes.
    pub cache_bytes: Vec<ByteSize>,
    /// Eviction policies.
    pub policies: Vec<Policy>,
    /// If absent, the model where it holds and simulation elsewhere.
    pub method: Option<Method>,
    /// The hit ratio for which to find a size.
    pub hit_ratio: Option<Share>,
    /// Sizes of write buffers, in requests.
    pub buffers: Vec<Count>,
}

impl PredictOptions {
    fn policies(&self) -> Vec<Policy> {
        let mut policies = Vec::new();
        self.policies.iter().for_each(|policy| policies.extend((!policies.contains(policy)).then_some(*policy)));
        if policies.is_empty() { vec![Policy::Lru] } else { policies }
    }

    fn stated_sizes(&self) -> Vec<Capacity> {
        let items = self.cache_items.iter().map(|items| Capacity { unit: Unit::Items, amount: items.0 });
        items.chain(self.cache_bytes.iter().map(|bytes| Capacity { unit: Unit::Bytes, amount: bytes.0 })).collect()
    }

    pub(super) fn has_real_server(&self) -> bool {
        self.policies.iter().any(|policy| policy.is_real_server())
    }

    pub(super) fn check(&self) -> Result<()> {
        require!(self.stated_sizes().iter().all(|size| size.amount > 0), "a cache size must be above 0");
        require!(self.buffers.iter().all(|buffer| buffer.0 > 0), "--buffer must be above 0");
        require!(
            self.cache_items.is_empty() || !self.has_real_server(),
            "a real server is sized by its memory setting; use --cache-bytes in place of --cache-items"
        );
        require!(
            self.method != Some(Method::Model) || self.policies() == [Policy::Lru],
            "the model covers only LRU; drop --method model to simulate other policies"
        );
        Ok(())
    }
}

/// Round sizes from a sliver of the working set to all of it.
fn default_sizes(working_set: (f64, f64), has_real_server: bool) -> Vec<Capacity> {
    let (items, bytes) = working_set;
    let two_digits = |amount: f64| {
        let step = 10f64.powf(amount.log10().floor() - 1.0).max(1.0);
        ((amount / step).round() * step) as u64
    };
    let size = |share: &f64| match has_real_server {
        // Room for the servers' overheads: rounding to size classes, headers, and what an empty one uses.
        true => Capacity {
            unit: Unit::Bytes,
            amount: two_digits(share * (1.25 * bytes + 120.0 * items) / MIB as f64 + 4.0) * MIB,
        },
        false => Capacity {
            unit: Unit::Items,
            amount: if *share == 1.0 { items.round() as u64 } else { two_digits(share * items) }.max(1),
        },
    };
    let mut sizes: Vec<Capacity> = SHARES.iter().map(size).collect();
    sizes.sort();
    sizes.dedup();
    sizes
}

impl CurvePoint {
    pub(super) fn new(
        policy: Policy,
        method: Method,
        capacity: Capacity,
        held: (f64, f64),
        miss_ratio: f64,
        shift: u32,
    ) -> Self {
        let sized_in_bytes = capacity.unit == Unit::Bytes;
        let (items, bytes) = if sized_in_bytes {
            (held.0.round() as u64, capacity.amount)
        } else {
            (capacity.amount, held.1.round() as u64)
        };
        Self {
            policy: policy.to_string(),
            method,
            sized_in_bytes,
            items,
            bytes,
            miss_ratio,
            sampled: 0.5f64.powi(shift as i32),
        }
    }
}

fn by_model(model: &StreamModel, sizes: &[Capacity], goal_miss_ratio: f64) -> (Found, Vec<WarmupPoint>) {
    let filling_times: Vec<f64> = sizes.iter().map(|size| model.filling_time(*size)).collect();
    let point = |(size, filling_time): (&Capacity, &f64)| {
        let held = model.at(*filling_time);
        CurvePoint::new(Policy::Lru, Method::Model, *size, (held.keys, held.bytes), model.miss_ratio(*filling_time), 0)
    };
    let goal_time = model.first(|time, _| model.miss_ratio(time) <= goal_miss_ratio);
    let goal = Some(model.at(goal_time)).filter(|_| model.miss_ratio(goal_time) <= goal_miss_ratio);

    let last = model.first(|_, progress| progress.new_key < 1e-3).min(1e18);
    let times = (0..19).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u64.pow(power)));
    let moment = |requests: u64| {
        let progress = model.at(requests as f64);
        WarmupPoint {
            requests,
            new_key_probability: progress.new_key,
            distinct_keys: progress.keys,
            distinct_bytes: progress.bytes,
            miss_ratios: filling_times.iter().map(|full| model.at((full + 1.0).min(requests as f64)).new_key).collect(),
        }
    };
    let found = Found {
        points: sizes.iter().zip(&filling_times).map(point).collect(),
        goal: goal.map(|held| (held.keys.ceil(), held.bytes)),
    };
    (found, times.take_while(|requests| *requests as f64 <= (last * 2.5).min(model.horizon())).map(moment).collect())
}

/// Predicts a workload's miss ratios without a server, for a cache that stores each key that a read misses.
///
/// # Errors
/// If the workload or the options are wrong.
pub fn predict(workload: &Workload, options: &PredictOptions) -> Result<Prediction> {
    options.check()?;
    predict_for(&mut WorkloadSubject::new(workload, options.has_real_server())?, options)
}

pub(super) fn predict_for(subject: &mut impl Subject, options: &PredictOptions) -> Result<Prediction> {
    let mut sizes = options.stated_sizes();
    if sizes.is_empty() {
        sizes = default_sizes(subject.working_set(), options.has_real_server());
    }
    let policies = options.policies();
    let hit_ratio = options.hit_ratio.map_or(0.95, |share| share.0);
    let mut prediction = Prediction { schema: SCHEMA, ..Prediction::default() };
    let doubt = subject.doubt_about_model();
    let uses_model =
        policies.contains(&Policy::Lru) && options.method.map_or(doubt.is_none(), |method| method == Method::Model);
    if let Some(doubt) = doubt.filter(|_| uses_model || !options.buffers.is_empty()) {
        prediction.warnings.push(Concern::ModelDoesNotHold { because: doubt }.into());
    }
    prediction.simulated_because =
        doubt.filter(|_| options.method.is_none()).map(|doubt| format!("the model does not hold for {doubt}"));

    let simulated: Vec<Policy> =
        policies.iter().copied().filter(|policy| !(uses_model && *policy == Policy::Lru)).collect();
    let wants_whole_curve = options.hit_ratio.is_some() || options.stated_sizes().is_empty();
    let mut all_found = simulation::run(subject, &simulated, &sizes, wants_whole_curve, 1.0 - hit_ratio)?.into_iter();
    for policy in policies {
        let found = if simulated.contains(&policy) {
            all_found.next().unwrap_or_default()
        } else {
            let found;
            (found, prediction.warmup) = by_model(subject.model(), &sizes, 1.0 - hit_ratio);
            found
        };
        let (items, bytes) = found.goal.map(|(items, bytes)| (items.round() as u64, bytes.round() as u64)).unzip();
        prediction.goal.push(GoalSize { policy: policy.to_string(), hit_ratio, items, bytes });
        prediction.curve.extend(found.points);
    }
    for Count(requests) in &options.buffers {
        let merged = subject.model().at(*requests as f64);
        prediction.buffers.push(Buffer { requests: *requests, records: merged.keys, bytes: merged.bytes });
    }
    let (items, bytes) = subject.working_set();
    prediction.working_set_items = items.round() as u64;
    prediction.working_set_bytes = bytes.round() as u64;
    let item_bytes = bytes / items;
    if prediction.curve.iter().any(|point| {
        point.policy == Policy::Memcached.to_string() && point.items as f64 * item_bytes > point.bytes as f64
    }) {
        prediction.warnings.push(Concern::BeyondMemoryLimit.into());
    }
    if doubt.is_some() && prediction.curve.iter().any(|point| point.sampled < 1.0) {
        prediction.warnings.push(Concern::KeysSampled.into());
    }
    subject.describe(&mut prediction);
    Ok(prediction)
}
