//! The `--arrivals` option: how the gaps between requests are distributed.

use std::fmt;
use std::str::FromStr;

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;
use rand_distr::Exp1;

use crate::error::{Error, Result, require, unknown};
use crate::units::{finite, serde_as_text};
use crate::workload::gpd;

/// The shape of the gaps in Facebook's ETC pool.
const ETC_GAP_SHAPE: f64 = 0.154971;

/// How the gaps between requests are distributed in an open loop.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Arrivals {
    /// Generalised Pareto gaps of this shape.
    Gpd(f64),
    /// Exponential gaps.
    Poisson,
    /// Equal gaps.
    Fixed,
}

impl Default for Arrivals {
    fn default() -> Self {
        Self::Gpd(ETC_GAP_SHAPE)
    }
}

impl Arrivals {
    pub(crate) fn check(self) -> Result<Self> {
        if let Self::Gpd(shape) = self {
            require!((-1.0..1.0).contains(&shape), "the GPD shape must be from -1 to below 1, or gaps have no mean");
        }
        Ok(self)
    }

    /// Draws a gap with a mean of 1.
    #[inline]
    pub(super) fn gap(self, rng: &mut Xoshiro256PlusPlus) -> f64 {
        match self {
            Self::Gpd(shape) => (1.0 - shape) * gpd::from_exponential(rng.sample(Exp1), shape),
            Self::Poisson => rng.sample(Exp1),
            Self::Fixed => 1.0,
        }
    }
}

impl FromStr for Arrivals {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().to_lowercase().as_str() {
            "gpd" => Ok(Self::default()),
            "poisson" => Ok(Self::Poisson),
            "fixed" => Ok(Self::Fixed),
            other => match other.strip_prefix("gpd:") {
                Some(shape) => Self::Gpd(finite(shape)?).check(),
                None => Err(unknown("arrivals", text, &["gpd", "gpd:SHAPE", "poisson", "fixed"])),
            },
        }
    }
}

impl fmt::Display for Arrivals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Gpd(ETC_GAP_SHAPE) => f.write_str("gpd"),
            Self::Gpd(shape) => write!(f, "gpd:{shape}"),
            Self::Poisson => f.write_str("poisson"),
            Self::Fixed => f.write_str("fixed"),
        }
    }
}

serde_as_text!(Arrivals);
