//! How long keys and values are.

use std::fmt;
use std::str::FromStr;

use super::hash;
use crate::error::{Error, Result, require, usage};
use crate::units::{ByteSize, finite, serde_as_text};
use crate::workload::gpd;
use crate::workload::weighted::{self, Weighted};

/// A distribution of sizes in bytes: `etc`, `etc-mutilate`, `N`, `MIN..MAX`, `gev:L,S,K`, `gpd:L,S,K` or
/// `64=9,4KiB=1`.
#[derive(Debug, Clone, PartialEq)]
pub struct Sizes(Form);

#[derive(Debug, Clone, PartialEq)]
enum Form {
    Etc,
    EtcMutilate,
    Range(ByteSize, ByteSize),
    Gev(Curve),
    Gpd(Curve),
    List(Vec<(ByteSize, f64)>),
}

/// The parameters of a generalised extreme value (GEV) or generalised Pareto (GPD) distribution.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Curve {
    location: f64,
    scale: f64,
    shape: f64,
}

/// Facebook's ETC pool, as fitted by Atikoglu et al. (SIGMETRICS 2012).
const ETC_KEY: Curve = Curve { location: 30.7984, scale: 8.20449, shape: 0.078688 };
const ETC_VALUE: Curve = Curve { location: 0.0, scale: 214.476, shape: 0.348238 };
/// Probabilities of sizes 0 to 14 in mutilate's reading of the same paper.
const MUTILATE_SMALL_VALUES: [f64; 15] = [
    0.00536, 0.00047, 0.17820, 0.09239, 0.00018, 0.02740, 0.00065, 0.00606, 0.00023, 0.00837, 0.00837, 0.08989,
    0.00092, 0.00326, 0.01980,
];

/// memcached's limit, which also bounds keys drawn from a curve.
pub(crate) const LONGEST_MEMCACHED_KEY: u32 = 250;
pub(crate) const LONGEST_KEY: u32 = 64 << 10;
/// Redis's limit.
pub(crate) const LARGEST_VALUE: u32 = 512 << 20;
const LARGEST_ETC_VALUE: u32 = 1_000_000;
const LARGEST_CURVE_VALUE: u32 = 64 << 20;

impl Curve {
    fn parse(text: &str) -> Result<Self> {
        let numbers = text.split(',').map(finite).collect::<Result<Vec<_>>>()?;
        let [location, scale, shape] = numbers[..] else {
            return Err(usage!("'{text}' must be location,scale,shape, as in gpd:0,214.5,0.35"));
        };
        require!(scale > 0.0, "the scale in '{text}' must be above 0");
        Ok(Self { location, scale, shape })
    }

    fn gev(self, u: f64) -> f64 {
        self.location + self.scale * gpd::from_exponential(-(-u.ln()).ln(), self.shape)
    }

    fn gpd(self, u: f64) -> f64 {
        self.location + self.scale * gpd::from_exponential(-(-u).ln_1p(), self.shape)
    }
}

fn mutilate_value(u: f64) -> f64 {
    let mut below = 0.0;
    for (size, probability) in MUTILATE_SMALL_VALUES.iter().enumerate() {
        below += probability;
        if u < below {
            return size as f64;
        }
    }
    Curve { location: 15.0, ..ETC_VALUE }.gpd((u - below) / (1.0 - below))
}

impl Sizes {
    pub(crate) const ETC: Self = Self(Form::Etc);

    /// For a list whose weights are whole numbers, their sum.
    pub(crate) fn cycle_len(&self) -> Option<u64> {
        let Form::List(entries) = &self.0 else { return None };
        let weights = entries.iter().map(|(_, weight)| (weight.fract() == 0.0).then_some(*weight as u64));
        weights.sum()
    }

    pub(super) fn of_keys(&self) -> Result<SizeSampler> {
        let limits = (1, LONGEST_MEMCACHED_KEY);
        match self.0 {
            Form::Etc | Form::EtcMutilate => Ok(SizeSampler::curve(|u| ETC_KEY.gev(u), limits)),
            _ => self.sampler("--key-size", limits, LONGEST_KEY),
        }
    }

    pub(crate) fn of_values(&self) -> Result<SizeSampler> {
        match self.0 {
            Form::Etc => Ok(SizeSampler::curve(|u| ETC_VALUE.gpd(u), (1, LARGEST_ETC_VALUE))),
            Form::EtcMutilate => Ok(SizeSampler::curve(mutilate_value, (0, LARGEST_ETC_VALUE))),
            _ => self.sampler("--value-size", (1, LARGEST_CURVE_VALUE), LARGEST_VALUE),
        }
    }

    fn sampler(&self, flag: &str, curve_limits: (u32, u32), limit: u32) -> Result<SizeSampler> {
        let checked = |size: ByteSize| {
            require!(size.0 <= limit.into(), "{flag} {size} is too large; the limit is {}", ByteSize(limit.into()));
            Ok(size.0 as u32)
        };
        Ok(match self.0 {
            Form::Range(min, max) => SizeSampler::Range { min: checked(min)?, max: checked(max)? },
            Form::Gev(curve) => SizeSampler::curve(move |u| curve.gev(u), curve_limits),
            Form::Gpd(curve) => SizeSampler::curve(move |u| curve.gpd(u), curve_limits),
            Form::List(ref entries) => {
                let entries = entries.iter().map(|(size, weight)| Ok((checked(*size)?, *weight)));
                SizeSampler::List(Weighted::new(entries.collect::<Result<Vec<_>>>()?))
            }
            Form::Etc | Form::EtcMutilate => unreachable!("keys and values each have their own ETC curve"),
        })
    }
}

impl FromStr for Sizes {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim().to_lowercase();
        let form = if text == "etc" {
            Form::Etc
        } else if text == "etc-mutilate" {
            Form::EtcMutilate
        } else if let Some(curve) = text.strip_prefix("gev:") {
            Form::Gev(Curve::parse(curve)?)
        } else if let Some(curve) = text.strip_prefix("gpd:") {
            Form::Gpd(Curve::parse(curve)?)
        } else if let Some((min, max)) = text.split_once("..") {
            let min = min.parse()?;
            let max = max.parse()?;
            require!(min <= max, "the range '{text}' runs backwards; write MIN..MAX");
            Form::Range(min, max)
        } else if text.contains('=') {
            Form::List(weighted::parse(&text, str::parse)?)
        } else {
            let size = text.parse().map_err(|_| {
                usage!("'{text}' is not a size; write etc, 64, 16..4KiB, gev:L,S,K, gpd:L,S,K or 64=9,4KiB=1")
            })?;
            Form::Range(size, size)
        };
        Ok(Self(form))
    }
}

impl fmt::Display for Sizes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Form::Etc => f.write_str("etc"),
            Form::EtcMutilate => f.write_str("etc-mutilate"),
            Form::Range(min, max) if min == max => min.fmt(f),
            Form::Range(min, max) => write!(f, "{min}..{max}"),
            Form::Gev(c) => write!(f, "gev:{},{},{}", c.location, c.scale, c.shape),
            Form::Gpd(c) => write!(f, "gpd:{},{},{}", c.location, c.scale, c.shape),
            Form::List(entries) => weighted::write(f, entries),
        }
    }
}

serde_as_text!(Sizes);

/// Turns random bits into a size.
pub(crate) enum SizeSampler {
    Range {
        min: u32,
        max: u32,
    },
    List(Weighted<u32>),
    /// `table` holds the size at each multiple of 2^-TABLE_BITS. Most draws fall between two equal entries,
    /// and so get the exact answer without a logarithm.
    Curve {
        table: Vec<u32>,
        exact: Box<dyn Fn(u64) -> u32 + Send + Sync>,
    },
}

const TABLE_BITS: u32 = 13;

impl SizeSampler {
    fn curve(quantile: impl Fn(f64) -> f64 + Send + Sync + 'static, (min, max): (u32, u32)) -> Self {
        let exact = move |bits| (quantile(hash::unit(bits)).round() as u32).clamp(min, max);
        let edges = (0..1u64 << TABLE_BITS).map(|cell| cell << (64 - TABLE_BITS)).chain([u64::MAX]);
        Self::Curve { table: edges.map(&exact).collect(), exact: Box::new(exact) }
    }

    #[inline(always)]
    pub(crate) fn size(&self, bits: u64) -> u32 {
        match self {
            Self::Range { min, max } if min == max => *min,
            Self::Range { min, max } => min + hash::below(bits, u64::from(max - min) + 1) as u32,
            Self::List(sizes) => sizes.pick(bits),
            Self::Curve { table, exact } => {
                let cell = (bits >> (64 - TABLE_BITS)) as usize;
                if table[cell] == table[cell + 1] { table[cell] } else { exact(bits) }
            }
        }
    }

    pub(crate) fn smallest(&self) -> u32 {
        match self {
            Self::List(sizes) => sizes.shares().map(|(size, _)| size).min().unwrap_or(0),
            _ => self.size(0),
        }
    }

    pub(super) fn largest(&self) -> u32 {
        match self {
            Self::List(sizes) => sizes.shares().map(|(size, _)| size).max().unwrap_or(0),
            _ => self.size(u64::MAX),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(sampler: &SizeSampler) -> Vec<u32> {
        (0..400_000).map(|position| sampler.size(hash::at(1, position))).collect()
    }

    fn mean(sizes: &[u32]) -> f64 {
        sizes.iter().map(|size| f64::from(*size)).sum::<f64>() / sizes.len() as f64
    }

    #[test]
    fn etc_curves_match_the_reference_quantiles() {
        let reference = [(0.1, 24.18, 23.02), (0.5, 33.85, 168.14), (0.9, 51.00, 757.33), (0.99, 76.28, 2445.9)];
        for (u, key_bytes, value_bytes) in reference {
            assert!((ETC_KEY.gev(u) - key_bytes).abs() < 0.01);
            assert!((ETC_VALUE.gpd(u) - value_bytes).abs() < 0.06);
        }
        assert!((mean(&sample(&Sizes::ETC.of_keys().unwrap())) - 36.22).abs() < 0.06);
        assert!((mean(&sample(&Sizes::ETC.of_values().unwrap())) - 329.07).abs() < 3.0);
    }

    #[test]
    fn the_table_never_changes_a_size() {
        let sampler = Sizes::ETC.of_values().unwrap();
        for bits in (0..50_000).map(|position| hash::at(2, position)) {
            assert_eq!(sampler.size(bits), (ETC_VALUE.gpd(hash::unit(bits)).round() as u32).max(1));
        }
    }

    #[test]
    fn every_form_has_its_mean() {
        let gumbel_mean = 100.0 + 10.0 * 0.5772;
        for (text, expected) in
            [("gpd:0,100,0", 100.0), ("gev:100,10,0", gumbel_mean), ("0..200", 100.0), ("64=9,1KiB=1", 160.0)]
        {
            let sizes: Sizes = text.parse().unwrap();
            assert_eq!(sizes.to_string(), text);
            assert!((mean(&sample(&sizes.of_values().unwrap())) / expected - 1.0).abs() < 0.01, "{text}");
        }
    }

    #[test]
    fn mutilate_has_its_small_sizes() {
        let sizes = sample(&"etc-mutilate".parse::<Sizes>().unwrap().of_values().unwrap());
        for (size, expected) in [(0, 0.00536), (2, 0.17820), (11, 0.08989)] {
            let share = sizes.iter().filter(|drawn| **drawn == size).count() as f64 / sizes.len() as f64;
            assert!((share - expected).abs() < 0.002, "{size}: {share}");
        }
    }
}
