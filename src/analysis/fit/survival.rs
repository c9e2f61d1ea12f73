//! Estimates how soon a class's keys come again, from gaps of which some never end.

use super::gap_log::longest_gap_in;
use crate::error::Result;
use crate::workload::Returns;

const MOST_POINTS: usize = 28;
/// A point that changes the shares by less than this is not worth writing.
const NEGLIGIBLE_ERROR: f64 = 0.002;
const SIGNIFICANT_DIGITS: i32 = 4;

/// Counts of gaps by bin.
#[derive(Clone)]
pub(super) struct GapCounts {
    pub ended: Vec<f64>,
    /// A key's last request begins a gap that the trace's end cuts off. Each is in the bin of the least that it can be.
    pub cut_off: Vec<f64>,
}

/// A gap, and the share of gaps that are longer.
type Point = (u64, f64);

/// Kaplan and Meier's estimate: in each bin, gaps end at the rate of those that were seen to reach it.
fn longer_shares(counts: &GapCounts, trace_length: u64) -> Vec<Point> {
    let mut beyond: Vec<f64> =
        counts.ended.iter().zip(&counts.cut_off).map(|(ended, cut_off)| ended + cut_off).collect();
    beyond.push(0.0);
    (0..counts.ended.len()).rev().for_each(|bin| beyond[bin] += beyond[bin + 1]);
    let mut points = vec![(0, 1.0)];
    for (bin, ended) in counts.ended.iter().enumerate() {
        let (_, longer) = points[points.len() - 1];
        let going_on = if *ended > 0.0 { beyond[bin + 1] / (beyond[bin + 1] + ended) } else { 1.0 };
        points.push((longest_gap_in(bin).min(trace_length), longer * going_on));
        if going_on == 0.0 || longest_gap_in(bin) >= trace_length {
            break;
        }
    }
    points
}

/// The few points between which straight lines come closest to all.
fn simplified(points: &[Point]) -> Vec<Point> {
    let mean_gap: f64 = points.array_windows().map(|[from, to]| (to.0 - from.0) as f64 * from.1.midpoint(to.1)).sum();
    let mut kept = vec![0, points.len() - 1];
    while kept.len() <= MOST_POINTS {
        let errors = kept.array_windows().flat_map(|&[first, last]| {
            let (from, to) = (points[first], points[last]);
            (first + 1..last).map(move |index| {
                let (gap, longer) = points[index];
                let on_line = from.1 + (to.1 - from.1) * (gap - from.0) as f64 / (to.0 - from.0) as f64;
                // Rare long gaps matter too, since they decide how many keys there are.
                ((longer - on_line).abs() * (1.0 + gap as f64 / mean_gap), index)
            })
        });
        let Some((_, index)) = errors.filter(|(error, _)| *error > NEGLIGIBLE_ERROR).max_by(|a, b| a.0.total_cmp(&b.0))
        else {
            break;
        };
        kept.insert(kept.partition_point(|other| *other < index), index);
    }
    kept[1..].iter().map(|index| points[*index]).collect()
}

/// With as many decimals as keep the leading digits of the share that is longer.
fn written_share(longer: f64) -> f64 {
    let decimals = (SIGNIFICANT_DIGITS - 1 - longer.log10().floor().max(-8.0) as i32).max(SIGNIFICANT_DIGITS);
    ((1.0 - longer) * 10f64.powi(decimals)).round() / 10f64.powi(decimals)
}

pub(super) fn returns_of(counts: &GapCounts, trace_length: u64) -> Result<Returns> {
    Returns::new(
        simplified(&longer_shares(counts, trace_length)).into_iter().map(|(gap, longer)| (gap, written_share(longer))),
    )
}
