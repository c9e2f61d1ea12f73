//! The Laplace walk: a source of numbers `u` in (0, 1), each near the last.
//!
//! Over time they are uniform, so every key keeps its frequency while its requests come in bursts.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::Exp1;

/// Walks round a circle twice as long as (0, 1) and folds it in half, which reflects at both ends.
#[derive(Clone)]
pub(crate) struct Walk {
    position: u64,
    /// The Laplace scale, in units of 2^-53.
    scale: f64,
    rng: Xoshiro256PlusPlus,
}

impl Walk {
    pub(crate) fn new(scale: f64, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self { position: rng.next_u64(), scale: scale * (1u64 << 53) as f64, rng }
    }

    /// Takes a step, and returns u as 64 bits.
    #[inline]
    pub(crate) fn step(&mut self) -> u64 {
        let length = ((self.rng.sample::<f64, _>(Exp1) * self.scale) as i64) << 10;
        let sign = self.rng.next_u64() as i64 >> 63;
        self.position = self.position.wrapping_add_signed(length ^ sign);
        (self.position ^ (self.position as i64 >> 63) as u64) << 1
    }
}
