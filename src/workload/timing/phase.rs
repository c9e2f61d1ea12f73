//! Phases: stretches of a run in which rate, mix or hot keys change.

use std::f64::consts::TAU;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Arrivals, RATES, Segment};
use crate::error::{Error, Result, require, usage};
use crate::units::{Rate, Share, Span, finite, serde_as_text};
use crate::workload::Mix;

/// Anything that changes smoothly does so in this many steps.
const STEPS: u64 = 256;
const MOST_PHASES: usize = 256;
const MOST_SWINGS: u64 = 64;

/// A stretch of a run, reported by name.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Phase {
    /// What the report calls it.
    pub name: String,
    /// How long it lasts.
    pub duration: Span,
    /// The rate at its start; the workload's if absent.
    pub rate: Option<PhaseRate>,
    /// The rate at its end, reached in a straight line.
    #[serde(alias = "ramp-to")]
    pub ramp_to: Option<PhaseRate>,
    /// How far the rate swings above and below itself, along a sine wave that starts at its lowest.
    pub swing: Option<Share>,
    /// The length of one swing; the whole phase if absent.
    pub period: Option<Span>,
    /// Replaces the mix of every key space.
    pub mix: Option<Mix>,
    /// How far the hot keys have moved at its start, as a share of the key space; where they were, if absent.
    #[serde(alias = "hot-shift")]
    pub hot_shift: Option<Share>,
    /// How far they have moved at its end.
    #[serde(alias = "hot-shift-to")]
    pub hot_shift_to: Option<Share>,
}

/// A phase's rate: `20k`, or a multiple of the workload's rate such as `3x`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum PhaseRate {
    /// Requests per second.
    Absolute(Rate),
    /// A multiple of [`Workload::rate`](crate::Workload::rate).
    Times(f64),
}

impl FromStr for PhaseRate {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().strip_suffix('x') {
            Some(factor) => finite(factor).map(Self::Times),
            None => text.parse().map(Self::Absolute),
        }
    }
}

impl fmt::Display for PhaseRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Absolute(rate) => rate.fmt(f),
            Self::Times(factor) => write!(f, "{factor}x"),
        }
    }
}

serde_as_text!(PhaseRate);

impl Phase {
    fn absolute_rate(&self, rate: Option<PhaseRate>, base: Option<Rate>) -> Result<f64> {
        let rate = match (rate.unwrap_or(PhaseRate::Times(1.0)), base) {
            (PhaseRate::Absolute(Rate(rate)), _) => rate,
            (PhaseRate::Times(factor), Some(Rate(base))) => factor * base,
            (PhaseRate::Times(_), None) => {
                return Err(usage!("phase '{}' needs a rate; give it one like \"20k\", or add --rate", self.name));
            }
        };
        require!(rate == 0.0 || RATES.contains(&rate), "phase '{}' needs a rate from 0 to 1e12", self.name);
        Ok(rate)
    }

    /// `hot_shift` is where the phase before left the hot keys, and becomes where this one leaves them.
    fn append_segments(
        &self,
        index: u8,
        base_rate: Option<Rate>,
        arrivals: Arrivals,
        hot_shift: &mut f64,
        out: &mut Vec<Segment>,
    ) -> Result<()> {
        let name = &self.name;
        let length_ns = self.duration.ns();
        require!(length_ns >= 1_000_000, "phase '{name}' needs a duration of at least 1ms");
        require!(self.period.is_none() || self.swing.is_some(), "phase '{name}' has a period; give it a swing too");
        let period_ns = self.period.map_or(length_ns, Span::ns).max(1);
        let swings = length_ns.div_ceil(period_ns);
        require!(swings <= MOST_SWINGS, "phase '{name}' swings over {MOST_SWINGS} times; shorten it, as phases repeat");

        let first_rate = self.absolute_rate(self.rate, base_rate)?;
        let last_rate = self.absolute_rate(self.ramp_to.or(self.rate), base_rate)?;
        let first_shift = self.hot_shift.map_or(*hot_shift, |share| share.0);
        *hot_shift = self.hot_shift_to.map_or(first_shift, |share| share.0);
        let swing = self.swing.unwrap_or_default().0;

        let is_steady = first_rate == last_rate && first_shift == *hot_shift && swing == 0.0;
        let steps = if is_steady { 1 } else { STEPS.max(swings * 32) };
        let edge_ns = |step: u64| (u128::from(length_ns) * u128::from(step) / u128::from(steps)) as u64;
        out.extend((0..steps).map(|step| {
            let progress = (step as f64 + 0.5) / steps as f64;
            let wave = 1.0 - swing * (TAU * progress * length_ns as f64 / period_ns as f64).cos();
            Segment {
                length_ns: edge_ns(step + 1) - edge_ns(step),
                rate: (first_rate + (last_rate - first_rate) * progress) * wave,
                arrivals,
                phase: index,
                hot_shift: first_shift + (*hot_shift - first_shift) * progress,
            }
        }));
        Ok(())
    }
}

/// Checks the phases and turns them into segments. `base_rate` is the workload's own rate.
pub(crate) fn segments(phases: &[Phase], base_rate: Option<Rate>, arrivals: Arrivals) -> Result<Vec<Segment>> {
    require!(phases.len() <= MOST_PHASES, "a workload has at most {MOST_PHASES} phases");
    require!(
        phases.iter().map(|phase| phase.duration.0.as_secs_f64()).sum::<f64>() < 3e8,
        "the phases last over nine years; shorten them"
    );
    let mut segments = Vec::new();
    let mut hot_shift = 0.0;
    for (index, phase) in phases.iter().enumerate() {
        let is_new = phases[..index].iter().all(|other| other.name != phase.name);
        require!(is_new, "two phases are called '{}'; give each its own name", phase.name);
        phase.append_segments(index as u8, base_rate, arrivals, &mut hot_shift, &mut segments)?;
    }
    let requests: f64 = segments.iter().map(Segment::requests).sum();
    require!(requests >= 1.0, "the phases send less than one request in all; raise a rate or a duration");
    Ok(segments)
}
