//! The settings of Hoagie (Ghandeharizadeh and Huang), and the rate of each of its hours.
//!
//! The keys of each hour are in `keys/working_set.rs`.

use serde::{Deserialize, Serialize};

use super::{Arrivals, RATES, Segment};
use crate::error::{Result, require};
use crate::units::{Rate, Share, Span};
use crate::workload::preset;

const MOST_ENTRIES: usize = 1000;
const MOST_CANDIDATES: f64 = 1e12;

/// The parameters of a working set that moves. The default is the authors', with an hour of ten seconds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Hoagie {
    /// How long each candidate set lasts.
    pub hour: Span,
    /// An hour's candidate keys per request.
    pub unique: Share,
    /// The share of an hour's candidates that is new, that comes from one hour ago, from two, and so on.
    pub inclusion: Vec<f64>,
    /// The scale in microseconds and the shape of each hour's gaps. They repeat.
    pub gaps: Vec<(f64, f64)>,
    /// Whether to delete keys that can never be asked for again.
    pub retire: bool,
}

impl Default for Hoagie {
    fn default() -> Self {
        // The preset is the one place that holds the published figures.
        let preset: toml::Table = preset("hoagie").ok().and_then(|text| text.parse().ok()).expect("a valid preset");
        fn field<T: serde::de::DeserializeOwned>(preset: &toml::Table, name: &str) -> T {
            preset["hoagie"][name].clone().try_into().expect("a valid preset")
        }
        let inclusion = field(&preset, "inclusion");
        let gaps = field(&preset, "gaps");
        Self { hour: field(&preset, "hour"), unique: field(&preset, "unique"), inclusion, gaps, retire: false }
    }
}

impl Hoagie {
    /// Checks the settings, and gives one segment for each hour. `mean_rate`, if given, scales the hours' own rates.
    pub(crate) fn segments(&self, mean_rate: Option<Rate>, arrivals: Arrivals) -> Result<Vec<Segment>> {
        let Self { hour, unique, inclusion, gaps, .. } = self;
        require!((1_000_000..=604_800_000_000_000).contains(&hour.ns()), "Hoagie's hour must be from 1ms to 7d");
        require!(unique.0 > 0.0, "Hoagie's share of unique keys must be above 0");
        require!(
            inclusion.len() <= MOST_ENTRIES
                && inclusion.iter().all(|share| *share >= 0.0)
                && (inclusion.iter().sum::<f64>() - 1.0).abs() < 1e-6,
            "Hoagie's inclusion takes up to {MOST_ENTRIES} shares that add up to 1, starting with that of new keys"
        );
        require!((1..=MOST_ENTRIES).contains(&gaps.len()), "Hoagie needs the gaps of 1 to {MOST_ENTRIES} hours");
        let own_rate = |(scale_us, shape): &(f64, f64)| (1.0 - shape) / scale_us * 1e6;
        let factor = mean_rate.map_or(1.0, |rate| rate.0 * gaps.len() as f64 / gaps.iter().map(own_rate).sum::<f64>());
        let segment = |gap: &(f64, f64)| {
            let arrivals = if arrivals == Arrivals::default() { Arrivals::Gpd(gap.1).check()? } else { arrivals };
            let segment = Segment { length_ns: hour.ns(), ..Segment::steady(own_rate(gap) * factor, arrivals) };
            require!(
                gap.0 > 0.0 && RATES.contains(&segment.rate) && (1.0..MOST_CANDIDATES).contains(&segment.requests()),
                "each of Hoagie's hours needs from 1 to 1e12 requests; change its hour, its gaps or --rate"
            );
            Ok(segment)
        };
        gaps.iter().map(segment).collect()
    }
}
