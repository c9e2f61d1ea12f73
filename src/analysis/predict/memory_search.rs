//! Finds the memory setting that gives a hit ratio, by closing in on it with a few settings at a time.

use crate::analysis::cache::CacheStats;

const MIB: u64 = 1 << 20;
/// Between two settings whose miss ratios are this close, a straight line is near enough.
const SMALL_GAP: f64 = 0.02;
const NEAR_GOAL: f64 = 0.002;
/// How far the next two settings lie from the estimate, in widths of the interval that holds it.
const MARGIN: f64 = 0.12;
const STEPS_TO_BOUND: i32 = 5;

/// One simulated setting.
#[derive(Debug, Clone)]
pub(super) struct Trial {
    pub bytes: u64,
    /// One key in 2^`shift` was simulated.
    pub shift: u32,
    /// Later passes sample less, and play no more than their own sizes need.
    pub pass: usize,
    pub by_node: Vec<CacheStats>,
}

impl Trial {
    pub(super) fn total(&self) -> CacheStats {
        CacheStats::total(self.by_node.iter().copied())
    }

    pub(super) fn miss_ratio(&self) -> f64 {
        self.total().miss_ratio().unwrap_or(1.0)
    }
}

/// A setting between two that were tried.
pub(super) struct Found<'a> {
    pub bytes: u64,
    below: &'a Trial,
    pub above: &'a Trial,
}

impl Found<'_> {
    /// A figure of the trials, at this setting.
    pub(super) fn figure(&self, of: impl Fn(&Trial) -> Option<f64>) -> Option<f64> {
        let width = self.above.bytes - self.below.bytes;
        let way = if width == 0 { 0.0 } else { (self.bytes - self.below.bytes) as f64 / width as f64 };
        Some(of(self.below)? + way * (of(self.above)? - of(self.below)?))
    }
}

pub(super) struct MemorySearch {
    pub trials: Vec<Trial>,
    pub goal_miss_ratio: f64,
    /// The least with which the server works, and enough for all.
    pub least_bytes: u64,
    pub most_bytes: u64,
    pub takes_whole_mib: bool,
}

impl MemorySearch {
    fn step_bytes(&self, bytes: f64) -> u64 {
        if self.takes_whole_mib || bytes >= (256 * MIB) as f64 { MIB } else { 16 << 10 }
    }

    /// The next setting up that people would type.
    pub(super) fn rounded(&self, bytes: f64) -> u64 {
        (bytes.ceil() as u64).max(self.least_bytes).next_multiple_of(self.step_bytes(bytes))
    }

    fn meets_goal(&self, trial: &Trial) -> bool {
        trial.miss_ratio() <= self.goal_miss_ratio
    }

    fn sorted_since(&self, pass: usize) -> Vec<&Trial> {
        let mut trials: Vec<&Trial> =
            self.trials.iter().filter(|trial| trial.pass >= pass && trial.bytes >= self.least_bytes).collect();
        trials.sort_by_key(|trial| (trial.bytes, usize::MAX - trial.pass));
        trials.dedup_by_key(|trial| trial.bytes);
        trials
    }

    /// The neighbours that miss and meet the goal, from the latest passes that have such a pair.
    fn interval(&self) -> Option<[&Trial; 2]> {
        (0..=self.trials.last()?.pass).rev().find_map(|pass| {
            let trials = self.sorted_since(pass);
            trials.array_windows().rfind(|[below, above]| !self.meets_goal(below) && self.meets_goal(above)).copied()
        })
    }

    fn estimate_bytes(&self, [below, above]: [&Trial; 2]) -> f64 {
        let way = (below.miss_ratio() - self.goal_miss_ratio) / (below.miss_ratio() - above.miss_ratio());
        below.bytes as f64 + way * (above.bytes - below.bytes) as f64
    }

    /// `None` if the goal is out of reach, or if the settings on either side of it are far apart.
    pub(super) fn found(&self) -> Option<Found<'_>> {
        let smallest = *self.sorted_since(0).first()?;
        match self.interval() {
            Some([below, above]) => (above.bytes <= 3 * below.bytes).then(|| Found {
                bytes: self.rounded(self.estimate_bytes([below, above])).min(above.bytes),
                below,
                above,
            }),
            None => (self.meets_goal(smallest) && smallest.bytes <= self.rounded(0.0)).then_some(Found {
                bytes: smallest.bytes,
                below: smallest,
                above: smallest,
            }),
        }
    }

    /// Settings from `from` to `to`, in equal ratios.
    fn towards(&self, from: u64, to: u64) -> Vec<f64> {
        let ratio = (to as f64 / from as f64).powf(1.0 / f64::from(STEPS_TO_BOUND));
        (1..STEPS_TO_BOUND).map(|step| from as f64 * ratio.powi(step)).chain([to as f64]).collect()
    }

    /// What to try next. There is nothing once the answer is known.
    pub(super) fn next_sizes(&self) -> Vec<u64> {
        let all = self.sorted_since(0);
        let (Some(smallest), Some(largest)) = (all.first(), all.last()) else { return vec![self.rounded(0.0)] };
        let sizes = match self.interval() {
            Some([below, above]) => {
                let is_close =
                    below.miss_ratio() - above.miss_ratio() <= SMALL_GAP && 4 * above.bytes <= 5 * below.bytes;
                let is_narrow = is_close || self.rounded(below.bytes as f64 + 1.0) >= above.bytes;
                // Next to the goal, one precise trial is as good as two.
                let is_near =
                    |trial: &Trial| trial.pass > 0 && (trial.miss_ratio() - self.goal_miss_ratio).abs() <= NEAR_GOAL;
                if (is_narrow && below.pass.min(above.pass) > 0) || is_near(below) || is_near(above) {
                    return Vec::new();
                }
                let estimate = self.estimate_bytes([below, above]);
                let margin = MARGIN * (above.bytes - below.bytes) as f64;
                // Settings are rounded up, and the lower one must stay below the estimate.
                vec![estimate - margin - self.step_bytes(estimate) as f64, estimate + margin]
            }
            None if self.meets_goal(smallest) && smallest.bytes > self.rounded(0.0) => {
                self.towards(smallest.bytes, self.least_bytes)
            }
            None if !self.meets_goal(largest) && largest.bytes < self.most_bytes => {
                self.towards(largest.bytes, self.most_bytes)
            }
            None => Vec::new(),
        };
        let mut sizes: Vec<u64> = sizes.into_iter().map(|bytes| self.rounded(bytes)).collect();
        sizes.dedup();
        sizes
    }
}
