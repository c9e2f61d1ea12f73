//! How soon a key is asked for again: the distribution of the gaps between its requests, counted in requests.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result, require};
use crate::units::{Count, finite, serde_as_text};

const MOST_POINTS: usize = 1000;
const LONGEST_GAP: u64 = 1 << 44;

/// `10=0.2,5000=0.7` says that a key is asked for again within 10 requests in 20% of cases, and within 5,000 in 70%.
/// Shares rise evenly between points. In the remaining 30% it is never asked for again.
#[derive(Debug, Clone, PartialEq)]
pub struct Returns(Vec<Point>);

/// The first is at 0, and is not written.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
struct Point {
    gap: f64,
    /// The share of gaps that are no longer.
    share: f64,
    /// The integral of the share that is longer, up to here.
    area: f64,
}

impl Returns {
    /// Gaps must rise, and their shares must not fall.
    pub(crate) fn new(points: impl IntoIterator<Item = (u64, f64)>) -> Result<Self> {
        let mut all = vec![Point::default()];
        for (gap, share) in points {
            let last = all[all.len() - 1];
            require!(
                gap as f64 > last.gap && gap <= LONGEST_GAP,
                "each gap must be above the one before, and {gap} is not"
            );
            require!(
                (last.share..=1.0).contains(&share),
                "each share must be from the one before to 1, and {share} is not"
            );
            let gap = gap as f64;
            all.push(Point { gap, share, area: last.area + (gap - last.gap) * (1.0 - last.share.midpoint(share)) });
        }
        require!((2..=MOST_POINTS).contains(&all.len()), "write from 1 to {MOST_POINTS} gaps, as in 10=0.2,5000=0.7");
        Ok(Self(all))
    }

    fn last(&self) -> Point {
        self.0[self.0.len() - 1]
    }

    /// The share of requests after which the key does come again.
    #[inline]
    pub(crate) fn returning_share(&self) -> f64 {
        self.last().share
    }

    /// The longest gap, beyond which the model does not look back.
    pub(crate) fn horizon(&self) -> f64 {
        self.last().gap
    }

    /// The two points around the place where `of` reaches `value`, which is below its last.
    #[inline]
    fn around(&self, value: f64, of: fn(&Point) -> f64) -> (Point, Point) {
        let index = self.0.partition_point(|point| of(point) <= value).clamp(1, self.0.len() - 1);
        (self.0[index - 1], self.0[index])
    }

    /// The gap below which this share of all gaps lies. There is none beyond the share that returns.
    #[inline]
    pub(crate) fn gap_at(&self, share: f64) -> Option<f64> {
        (share < self.returning_share()).then(|| {
            let (below, above) = self.around(share, |point| point.share);
            below.gap + (above.gap - below.gap) * (share - below.share) / (above.share - below.share)
        })
    }

    /// The distinct keys among the last `age` requests, if all are of this kind.
    pub(crate) fn keys_within(&self, age: f64) -> f64 {
        let age = age.min(self.horizon());
        let (below, above) = self.around(age, |point| point.gap);
        let share = below.share + (above.share - below.share) * (age - below.gap) / (above.gap - below.gap);
        below.area + (age - below.gap) * (1.0 - below.share.midpoint(share))
    }

    /// The reverse: the age within which there are this many keys, and the share of gaps that are shorter than that.
    #[inline]
    pub(crate) fn age_of(&self, keys: f64) -> (f64, f64) {
        let (below, above) = self.around(keys, |point| point.area);
        let slope = (above.share - below.share) / (above.gap - below.gap);
        let (longer, more_keys) = (1.0 - below.share, keys - below.area);
        let further = 2.0 * more_keys / (longer + (longer * longer - 2.0 * slope * more_keys).max(0.0).sqrt());
        (below.gap + further, below.share + slope * further)
    }
}

impl FromStr for Returns {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let point = |entry: &str| {
            let (gap, share) = entry.split_once('=').unwrap_or((entry, ""));
            require!(!share.trim().is_empty(), "'{entry}' needs a gap and a share, as in 5000=0.7");
            Ok((gap.trim().parse::<Count>()?.0, finite(share.trim())?))
        };
        Self::new(text.split(',').map(point).collect::<Result<Vec<_>>>()?)
    }
}

impl fmt::Display for Returns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let points: Vec<String> = self.0[1..].iter().map(|point| format!("{}={}", point.gap, point.share)).collect();
        f.write_str(&points.join(","))
    }
}

serde_as_text!(Returns);
