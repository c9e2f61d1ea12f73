//! Zipf's CDF and quantile function in constant memory.
//!
//! The hottest ranks are summed one by one. Beyond them, rank i weighs the integral of x^−s from i − ½ to
//! i + ½, which differs from i^−s by a factor of s(s+1)/24i² (5e-9 at most, for s = 1) and inverts in closed form.

use crate::workload::gpd;

const HEAD_RANKS: u64 = 4096;
const GUIDE_CELLS: usize = 8192;
const TAIL_START: f64 = HEAD_RANKS as f64 + 0.5;

pub(super) struct Zipf {
    exponent: f64,
    /// The sum of all weights.
    total: f64,
    /// The CDF after each of the hottest ranks.
    head: Vec<f64>,
    head_mass: f64,
    /// For equal slices of the head's mass, the first rank that reaches into the slice.
    guide: Vec<u16>,
    cells_per_mass: f64,
    /// Turns probability into the tail's integral, with x in units of `TAIL_START`.
    integral_per_mass: f64,
    /// 1 / (1 − s).
    root: f64,
}

/// The integral of x^−s from 1 to `x`.
fn integral(x: f64, exponent: f64) -> f64 {
    gpd::from_exponential(x.ln(), 1.0 - exponent)
}

impl Zipf {
    pub(super) fn new(keys: u64, exponent: f64) -> Self {
        let mut sum = 0.0;
        let running_sum = |rank| {
            sum += (rank as f64).powf(-exponent);
            sum
        };
        let mut head: Vec<f64> = (1..=keys.min(HEAD_RANKS)).map(running_sum).collect();
        let tail_scale = TAIL_START.powf(1.0 - exponent);
        let total = sum + tail_scale * integral((keys.max(HEAD_RANKS) as f64 + 0.5) / TAIL_START, exponent);
        head.iter_mut().for_each(|weight| *weight /= total);
        let head_mass = sum / total;
        let cells_per_mass = GUIDE_CELLS as f64 / head_mass;
        let first_rank = |cell| head.partition_point(|cdf| ((cdf * cells_per_mass) as usize) < cell);
        let guide = (0..=GUIDE_CELLS).map(|cell| first_rank(cell).min(head.len() - 1) as u16).collect();
        let integral_per_mass = total / tail_scale;
        let root = 1.0 / (1.0 - exponent);
        Self { exponent, total, head, head_mass, guide, cells_per_mass, integral_per_mass, root }
    }

    pub(super) fn probability(&self, index: u64) -> f64 {
        (index as f64 + 1.0).powf(-self.exponent) / self.total
    }

    /// The probability of the `count` hottest keys, for a count of 1 or more.
    pub(super) fn cdf(&self, count: u64) -> f64 {
        self.head.get(count as usize - 1).copied().unwrap_or_else(|| {
            self.head_mass + integral((count as f64 + 0.5) / TAIL_START, self.exponent) / self.integral_per_mass
        })
    }

    /// The rank at `u`, from 0. Rounding can put it past the last key.
    #[inline]
    pub(super) fn quantile(&self, u: f64) -> u64 {
        if u < self.head_mass {
            let mut index = usize::from(self.guide[(u * self.cells_per_mass) as u32 as usize]);
            while self.head[index] <= u {
                index += 1;
            }
            return index as u64;
        }
        let area = (u - self.head_mass) * self.integral_per_mass;
        let power = 1.0 - self.exponent;
        let x = if power.abs() > 1e-3 {
            (1.0 + power * area).max(0.0).powf(self.root)
        } else if power == 0.0 {
            area.exp()
        } else {
            // Near s = 1 the plain form loses digits.
            ((power * area).ln_1p() * self.root).exp()
        };
        (x * TAIL_START - 0.5) as i64 as u64
    }
}
