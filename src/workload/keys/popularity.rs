//! A popularity distribution as a CDF and its quantile function. Index 0 is the hottest key.

use super::table::Table;
use super::zipf::Zipf;

/// The probability of each key. The stream, the shards and the miss-ratio model all read it.
pub(crate) struct Popularity {
    keys: u64,
    shape: Shape,
}

enum Shape {
    Uniform,
    Zipf(Zipf),
    /// `kept` is the part of the untruncated distribution that lies below `keys + 1`.
    Pareto {
        alpha: f64,
        kept: f64,
    },
    Hotspot {
        hot_keys: u64,
        hot_mass: f64,
    },
    Table(Table),
}

fn pareto_cdf(count: u64, alpha: f64) -> f64 {
    -(-alpha * (count as f64).ln_1p()).exp_m1()
}

/// Divides the ranks from `first` to `end` into groups of a thousandth of their rank. Under Zipf, the probabilities
/// within one differ by about as much.
fn growing_edges(first: u64, end: u64) -> Vec<u64> {
    std::iter::successors(Some(first), |edge| (*edge < end).then(|| (edge + 1 + edge / 1000).min(end))).collect()
}

impl Popularity {
    pub(super) fn uniform(keys: u64) -> Self {
        Self { keys, shape: Shape::Uniform }
    }

    pub(super) fn zipf(keys: u64, exponent: f64) -> Self {
        Self { keys, shape: Shape::Zipf(Zipf::new(keys, exponent)) }
    }

    pub(super) fn pareto(keys: u64, alpha: f64) -> Self {
        Self { keys, shape: Shape::Pareto { alpha, kept: pareto_cdf(keys, alpha) } }
    }

    /// `hot_share` of the keys get `hot_mass` of the requests.
    pub(super) fn hotspot(keys: u64, hot_share: f64, hot_mass: f64) -> Self {
        if keys <= 1 {
            return Self::uniform(keys);
        }
        let hot_keys = ((keys as f64 * hot_share).round() as u64).clamp(1, keys - 1);
        Self { keys, shape: Shape::Hotspot { hot_keys, hot_mass } }
    }

    /// Each group is its number of keys and their weight together, hottest first.
    pub(crate) fn of_groups(groups: &[(u64, f64)]) -> Self {
        Self { keys: groups.iter().map(|(keys, _)| keys).sum(), shape: Shape::Table(Table::new(groups)) }
    }

    /// The `keys` hottest ranks of `wider`, with the probability of its other ranks spread evenly over them.
    pub(super) fn folded(keys: u64, wider: &Self) -> Self {
        let spread = (1.0 - wider.cdf(keys)) / keys as f64;
        let edges = growing_edges(0, keys);
        let group = |edges: &[u64]| {
            let count = edges[1] - edges[0];
            (count, wider.cdf(edges[1]) - wider.cdf(edges[0]) + spread * count as f64)
        };
        Self::of_groups(&edges.windows(2).map(group).collect::<Vec<_>>())
    }

    /// Key i covers the stretch from i to i + 1 of a normal distribution whose parameters are shares of `keys`.
    pub(super) fn gaussian(keys: u64, centre: f64, deviation: f64) -> Self {
        const GROUPS: i32 = 8192;
        const DEVIATIONS: f64 = 8.0;
        let [centre, deviation] = [centre, deviation].map(|share| share * keys as f64);
        let reach = (DEVIATIONS * deviation).min(keys as f64);
        let near =
            (-GROUPS / 2..=GROUPS / 2).map(|step| (centre + 2.0 * reach * f64::from(step) / f64::from(GROUPS)) as u64);
        let mut edges: Vec<u64> =
            near.flat_map(|edge| [edge, edge + 1]).map(|edge| edge.min(keys)).chain([0, keys]).collect();
        edges.sort_unstable();
        edges.dedup();
        let below =
            |edge: u64| statrs::function::erf::erf((edge as f64 - centre) / deviation / std::f64::consts::SQRT_2);
        let group = |edges: &[u64]| (edges[1] - edges[0], (below(edges[1]) - below(edges[0])).max(0.0));
        Self::of_groups(&edges.windows(2).map(group).collect::<Vec<_>>())
    }

    pub(super) fn zipf_by_id(first_id: u64, keys: u64, exponent: f64) -> Self {
        if first_id == 1 || keys == 1 {
            return Self::zipf(keys, exponent);
        }
        let group = |edges: &[u64]| {
            let count = edges[1] - edges[0];
            // Relative to the first, so that large numbers do not vanish.
            let middle = (edges[0] as f64 + (count - 1) as f64 / 2.0) / first_id.max(1) as f64;
            (count, if edges[0] == 0 { 0.0 } else { count as f64 * middle.powf(-exponent) })
        };
        Self::of_groups(&growing_edges(first_id, first_id + keys).windows(2).map(group).collect::<Vec<_>>())
    }

    pub(crate) fn keys(&self) -> u64 {
        self.keys
    }

    /// Its keys as groups of about equally likely ones: how many each has, and the probability of one of them.
    pub(crate) fn groups(&self) -> Vec<(u64, f64)> {
        let mut edges = if let Shape::Uniform = self.shape { vec![0, self.keys] } else { growing_edges(0, self.keys) };
        edges.extend(self.step());
        edges.sort_unstable();
        edges.dedup();
        let group = |[first, end]: &[u64; 2]| (end - first, (self.cdf(*end) - self.cdf(*first)) / (end - first) as f64);
        edges.array_windows().map(group).collect()
    }

    /// The index at which probability drops in one step, if it does.
    pub(crate) fn step(&self) -> Option<u64> {
        match self.shape {
            Shape::Hotspot { hot_keys, .. } => Some(hot_keys),
            Shape::Uniform | Shape::Zipf(_) | Shape::Pareto { .. } | Shape::Table(_) => None,
        }
    }

    /// The probability of the `count` hottest keys together.
    pub(crate) fn cdf(&self, count: u64) -> f64 {
        match self.shape {
            _ if count == 0 => 0.0,
            _ if count >= self.keys => 1.0,
            Shape::Uniform => count as f64 / self.keys as f64,
            Shape::Zipf(ref zipf) => zipf.cdf(count),
            Shape::Table(ref table) => table.cdf(count),
            Shape::Pareto { alpha, kept } => pareto_cdf(count, alpha) / kept,
            Shape::Hotspot { hot_keys, .. } if count <= hot_keys => count as f64 * self.probability(0),
            Shape::Hotspot { .. } => 1.0 - (self.keys - count) as f64 * self.probability(count),
        }
    }

    pub(crate) fn probability(&self, index: u64) -> f64 {
        match self.shape {
            Shape::Uniform => 1.0 / self.keys as f64,
            Shape::Zipf(ref zipf) => zipf.probability(index),
            Shape::Table(ref table) => table.probability(index),
            Shape::Pareto { alpha, kept } => {
                let rank = index as f64 + 1.0;
                -rank.powf(-alpha) * (-alpha * rank.recip().ln_1p()).exp_m1() / kept
            }
            Shape::Hotspot { hot_keys, hot_mass } if index < hot_keys => hot_mass / hot_keys as f64,
            Shape::Hotspot { hot_keys, hot_mass } => (1.0 - hot_mass) / (self.keys - hot_keys) as f64,
        }
    }

    /// The index whose slice of the CDF holds `u`.
    #[inline(always)]
    pub(crate) fn quantile(&self, u: f64) -> u64 {
        // Through i64, which is one instruction where u64 is several.
        let scale = |share: f64, keys: u64| (share * keys as i64 as f64) as i64 as u64;
        let index = match self.shape {
            Shape::Uniform => scale(u, self.keys),
            Shape::Zipf(ref zipf) => zipf.quantile(u),
            Shape::Table(ref table) => table.quantile(u),
            Shape::Pareto { alpha, kept } => ((1.0 - u * kept).powf(-1.0 / alpha) as u64).saturating_sub(1),
            Shape::Hotspot { hot_keys, hot_mass } if u < hot_mass => scale(u / hot_mass, hot_keys),
            Shape::Hotspot { hot_keys, hot_mass } => {
                hot_keys + scale((u - hot_mass) / (1.0 - hot_mass), self.keys - hot_keys)
            }
        };
        index.min(self.keys - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::Dist;

    fn popularity(dist: &str, keys: u64) -> Popularity {
        Popularity::new(dist.parse().unwrap(), keys)
    }

    #[test]
    fn zipf_matches_the_d_zipfian_and_hoagie_papers() {
        let small = popularity("zipf:theta=0.01", 12);
        for (index, expected) in [(0, 0.319014588), (1, 0.160616755), (11, 0.027253426)] {
            assert!((small.cdf(index + 1) - small.cdf(index) - expected).abs() < 1e-9);
        }
        assert!((popularity("zipf:theta=0.01", 10_000_000).cdf(1_000_000) - 0.85197).abs() < 1e-5);
    }

    #[test]
    fn zipf_matches_the_plain_sum_for_any_exponent() {
        for exponent in [0.0, 0.3, 0.99, 0.9999999, 1.0, 1.3, 3.0, 200.0] {
            let weights: Vec<f64> = (1..=50_000).map(|rank| f64::from(rank).powf(-exponent)).collect();
            let total: f64 = weights.iter().sum();
            let zipf = Popularity::new(Dist::Zipf(exponent), 50_000);
            for count in [1, 4096, 4097, 20_000, 49_999] {
                let expected = weights[..count].iter().sum::<f64>() / total;
                assert!((zipf.cdf(count as u64) - expected).abs() < 1e-9, "{exponent} {count}");
            }
        }
    }

    /// YCSB's source gives the sum of its 10^10 weights as 26.46902820178302.
    #[test]
    fn scrambled_gives_the_hottest_key_what_ycsb_does() {
        for keys in [100_000, 10_000_000] {
            assert!((popularity("scrambled", keys).probability(0) - 1.0 / 26.469028).abs() < 1e-5);
        }
    }

    #[test]
    fn a_gaussian_has_the_normal_tables_shares_within_its_keys() {
        let wide = popularity("gaussian", 6_000_000);
        assert!((wide.cdf(4_000_000) - wide.cdf(2_000_000) - 0.682689 / 0.997300).abs() < 1e-5);
        let narrow = popularity("gaussian:25%,0.001", 1000);
        assert!((narrow.probability(250) - 0.341345).abs() < 1e-5 && narrow.cdf(240) < 1e-12);
    }

    #[test]
    fn zipf_by_id_leaves_out_zero_and_is_flatter_from_a_high_number() {
        let from_zero = Popularity::numbered_from(0, Dist::ZipfById(1.0), 4);
        let expected = [0.0, 6.0 / 11.0, 3.0 / 11.0, 2.0 / 11.0];
        assert!((0..4).all(|id| (from_zero.probability(id) - expected[id as usize]).abs() < 1e-12));
        assert_eq!(from_zero.quantile(1e-17), 1);
        let high = Popularity::numbered_from(1_000_000, Dist::ZipfById(2.0), 1_000_001);
        assert!((high.probability(0) / high.probability(1_000_000) - 4.0).abs() < 0.01);
    }

    #[test]
    fn a_key_of_no_weight_is_never_drawn() {
        let weighted = Popularity::of_groups(&[(1, 6.0), (2, 4.0), (5, 0.0)]);
        assert_eq!([0.59, 0.61, 0.79, 0.81, 1.0 - 1e-16].map(|u| weighted.quantile(u)), [0, 1, 1, 2, 2]);
    }

    #[test]
    fn pareto_matches_the_reference() {
        assert!((popularity("pareto:0.54", 1000).probability(0) - 0.31990).abs() < 1e-5);
    }

    #[test]
    fn the_quantile_inverts_the_cdf_up_to_the_last_key() {
        for dist in [
            "uniform",
            "zipf:0",
            "zipf:0.99",
            "zipf:0.9999",
            "zipf:1",
            "zipf:1.1",
            "pareto:0.2",
            "hotspot:1%,90%",
            "scrambled",
        ] {
            for keys in [1, 2, 4096, 4097, 10_000_000_000] {
                let popularity = popularity(dist, keys);
                for index in [0, 1, 4095, 4096, 4097, keys / 3, keys - 1].into_iter().filter(|index| *index < keys) {
                    let low = popularity.cdf(index);
                    let high = popularity.cdf(index + 1);
                    assert_eq!(popularity.quantile((low + high) / 2.0), index, "{dist} {keys}");
                    assert!(((high - low) / popularity.probability(index) - 1.0).abs() < 0.01, "{dist} {keys}");
                }
            }
        }
    }
}
