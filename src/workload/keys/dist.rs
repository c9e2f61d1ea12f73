//! The `--dist` option: how requests are spread over keys.
//!
//! Every match here names all variants, so that the compiler lists what a new distribution still needs.

use std::fmt;
use std::str::FromStr;

use strum::VariantArray;

use super::{Crawl, Order, Popularity};
use crate::error::{Error, Result, require, unknown, usage};
use crate::units::{Share, finite, serde_as_text};

const YCSB_EXPONENT: f64 = 0.99;
const YCSB_RANKS: u64 = 10_000_000_000;

/// How requests are spread over keys.
#[derive(Debug, Clone, Copy, PartialEq, strum::EnumDiscriminants)]
#[strum_discriminants(name(DistName), vis(pub(self)), derive(strum::VariantArray))]
#[non_exhaustive]
pub enum Dist {
    /// Every key is equally likely.
    Uniform,
    /// The key of rank i has probability ∝ i^−exponent.
    Zipf(f64),
    /// A Pareto distribution of this shape, truncated to the key space.
    Pareto(f64),
    /// A share of the keys gets a share of the requests.
    Hotspot {
        /// The share of keys that are hot.
        keys: f64,
        /// The share of requests that go to them.
        requests: f64,
    },
    /// Every key in turn, over and over.
    Sequential,
    /// The links met while crawling a random graph, whose nodes are the keys.
    Crawl(Crawl),
    /// Zipf 0.99 by age, so that the newest key is the hottest. Inserts add newer ones.
    Latest,
    /// YCSB's "zipfian": Zipf 0.99 over 10¹⁰ ranks, which are spread over the keys.
    Scrambled,
    /// The weights in the key file.
    Weights,
    /// A normal distribution over the keys, cut off at both ends.
    Gaussian {
        /// The centre, as a share of the key space.
        centre: f64,
        /// The standard deviation, as a share of the key space.
        deviation: f64,
    },
    /// The key whose name has the number k has probability ∝ k^−exponent, and number 0 has none.
    ZipfById(f64),
    /// Each connection goes through its own part of the keys, over and over.
    Sliced,
}

/// `DistName` is derived from [`Dist`], and has the same variants without their parameters.
impl DistName {
    /// What the user writes before the colon.
    fn word(self) -> &'static str {
        match self {
            Self::Uniform => "uniform",
            Self::Zipf => "zipf",
            Self::Pareto => "pareto",
            Self::Hotspot => "hotspot",
            Self::Sequential => "sequential",
            Self::Crawl => "crawl",
            Self::Latest => "latest",
            Self::Scrambled => "scrambled",
            Self::Weights => "weights",
            Self::Gaussian => "gaussian",
            Self::ZipfById => "zipf-by-id",
            Self::Sliced => "sliced",
        }
    }

    /// The ways to write it, for help text.
    fn forms(self) -> &'static [&'static str] {
        match self {
            Self::Uniform => &["uniform"],
            Self::Zipf => &["zipf:S", "zipf:theta=T"],
            Self::Pareto => &["pareto:A"],
            Self::Hotspot => &["hotspot:20%,80%"],
            Self::Sequential => &["sequential"],
            Self::Crawl => &["crawl:…"],
            Self::Latest => &["latest"],
            Self::Scrambled => &["scrambled"],
            Self::Weights => &["weights"],
            Self::Gaussian => &["gaussian:50%,10%"],
            Self::ZipfById => &["zipf-by-id:S"],
            Self::Sliced => &["sliced"],
        }
    }

    /// Reads what follows the colon, if there was one.
    fn with_parameters(self, parameters: Option<&str>) -> Result<Dist> {
        let without_parameters = |dist: Dist| {
            require!(parameters.is_none(), "'{}' takes no parameter", self.word());
            Ok(dist)
        };
        match self {
            Self::Uniform => without_parameters(Dist::Uniform),
            Self::Zipf => parse_zipf(parameters.unwrap_or("0.99")),
            Self::Pareto => finite(parameters.unwrap_or("0.54")).map(Dist::Pareto),
            Self::Hotspot => parse_hotspot(parameters.unwrap_or("0.2,0.8")),
            Self::Sequential => without_parameters(Dist::Sequential),
            Self::Crawl => Crawl::parse(parameters.unwrap_or_default()).map(Dist::Crawl),
            Self::Latest => without_parameters(Dist::Latest),
            Self::Scrambled => without_parameters(Dist::Scrambled),
            Self::Weights => without_parameters(Dist::Weights),
            Self::Gaussian => {
                parameters.map_or(Ok(Dist::Gaussian { centre: 0.5, deviation: 1.0 / 6.0 }), parse_gaussian)
            }
            Self::ZipfById => finite(parameters.unwrap_or("1")).map(Dist::ZipfById),
            Self::Sliced => without_parameters(Dist::Sliced),
        }
    }
}

impl Popularity {
    /// The probabilities of `keys` keys under `dist`. Keys in a fixed order count as equally likely, and so do
    /// those whose weights only their list knows.
    pub(crate) fn new(dist: Dist, keys: u64) -> Self {
        Self::numbered_from(0, dist, keys)
    }

    /// The same, for keys whose names begin with the number `first_id`.
    pub(crate) fn numbered_from(first_id: u64, dist: Dist, keys: u64) -> Self {
        match dist {
            Dist::Gaussian { centre, deviation } => Self::gaussian(keys, centre, deviation),
            Dist::ZipfById(exponent) => Self::zipf_by_id(first_id, keys, exponent),
            Dist::Uniform | Dist::Sequential | Dist::Crawl(_) | Dist::Weights | Dist::Sliced => Self::uniform(keys),
            Dist::Latest => Self::zipf(keys, YCSB_EXPONENT),
            Dist::Scrambled => Self::folded(keys, &Self::zipf(YCSB_RANKS.max(keys), YCSB_EXPONENT)),
            Dist::Zipf(exponent) => Self::zipf(keys, exponent),
            Dist::Pareto(shape) => Self::pareto(keys, shape),
            Dist::Hotspot { keys: hot_share, requests } => Self::hotspot(keys, hot_share, requests),
        }
    }
}

impl Dist {
    /// The ways to write a distribution, as a list for help text: `uniform, zipf:S, … or sliced`.
    pub fn forms() -> String {
        let mut forms: Vec<&str> = DistName::VARIANTS.iter().flat_map(|name| name.forms()).copied().collect();
        let last = forms.pop().unwrap_or_default();
        format!("{} or {last}", forms.join(", "))
    }

    /// The fixed order in which keys come, or `None` if they are drawn at random.
    pub(crate) fn order(self) -> Option<Order> {
        match self {
            Self::Uniform | Self::Zipf(_) | Self::Pareto(_) | Self::Hotspot { .. } => None,
            Self::Latest | Self::Scrambled | Self::Weights | Self::Gaussian { .. } | Self::ZipfById(_) => None,
            Self::Sequential | Self::Sliced => Some(Order::Sequential),
            Self::Crawl(crawl) => Some(Order::Crawl(crawl)),
        }
    }

    /// Whether keys are drawn at random from fixed probabilities.
    pub(crate) fn is_random(self) -> bool {
        self.order().is_none()
    }

    /// Whether a key with a lower id is never the colder.
    pub(crate) fn has_hottest_first(self) -> bool {
        !matches!(self, Self::Gaussian { .. } | Self::ZipfById(_) | Self::Latest)
    }

    /// Refuses parameters that are out of range.
    pub(crate) fn check(self) -> Result<Self> {
        match self {
            Self::Gaussian { centre, deviation } => {
                require!(
                    (0.0..=1.0).contains(&centre) && deviation > 0.0 && deviation.is_finite(),
                    "a Gaussian needs a centre within the keys and a deviation above 0, as in gaussian:50%,10%"
                );
            }
            Self::Zipf(exponent) | Self::ZipfById(exponent) => {
                require!(
                    exponent >= 0.0 && exponent.is_finite(),
                    "the Zipf exponent must be 0 or more, as in zipf:0.99"
                );
            }
            Self::Pareto(shape) => {
                require!(shape >= 1e-6 && shape.is_finite(), "the Pareto shape must be above 0, as in pareto:0.54");
            }
            Self::Hotspot { keys, requests } => {
                require!(
                    keys > 0.0 && keys < 1.0 && (keys..=1.0).contains(&requests),
                    "a hotspot is a share of the keys, then the larger share of requests they get, as in hotspot:20%,80%"
                );
            }
            Self::Uniform
            | Self::Sequential
            | Self::Crawl(_)
            | Self::Latest
            | Self::Scrambled
            | Self::Weights
            | Self::Sliced => {}
        }
        Ok(self)
    }
}

fn parse_zipf(parameter: &str) -> Result<Dist> {
    match parameter.strip_prefix("theta=") {
        Some(theta) => Ok(Dist::Zipf(1.0 - finite(theta)?)),
        None => Ok(Dist::Zipf(finite(parameter)?)),
    }
}

fn parse_gaussian(parameters: &str) -> Result<Dist> {
    let (centre, deviation) = parameters
        .split_once(',')
        .ok_or_else(|| usage!("a Gaussian needs a centre and a deviation, as in gaussian:50%,10%"))?;
    // A deviation can be wider than all the keys.
    let share =
        |text: &str| text.trim().strip_suffix('%').map_or_else(|| finite(text), |percent| Ok(finite(percent)? / 100.0));
    Ok(Dist::Gaussian { centre: share(centre)?, deviation: share(deviation)? })
}

fn parse_hotspot(parameters: &str) -> Result<Dist> {
    let (keys, requests) = parameters
        .split_once([',', ':'])
        .ok_or_else(|| usage!("a hotspot needs two shares, of keys and of requests, as in hotspot:20%,80%"))?;
    let share = |text: &str, label| text.trim().trim_start_matches(label).parse().map(|Share(share)| share);
    Ok(Dist::Hotspot { keys: share(keys, "keys=")?, requests: share(requests, "requests=")? })
}

impl FromStr for Dist {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim().to_lowercase();
        let (word, parameters) = text.split_once(':').map_or((&*text, None), |(word, rest)| (word, Some(rest.trim())));
        let Some(name) = DistName::VARIANTS.iter().find(|name| name.word() == word) else {
            let words: Vec<&str> = DistName::VARIANTS.iter().map(|name| name.word()).collect();
            return Err(unknown("distribution", word, &words));
        };
        name.with_parameters(parameters)?.check()
    }
}

impl fmt::Display for Dist {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Uniform => f.write_str("uniform"),
            Self::Zipf(exponent) => write!(f, "zipf:{exponent}"),
            Self::Pareto(shape) => write!(f, "pareto:{shape}"),
            Self::Hotspot { keys, requests } => write!(f, "hotspot:{keys},{requests}"),
            Self::Sequential => f.write_str("sequential"),
            Self::Crawl(crawl) => crawl.fmt(f),
            Self::Gaussian { centre, deviation } => write!(f, "gaussian:{centre},{deviation}"),
            Self::ZipfById(exponent) => write!(f, "zipf-by-id:{exponent}"),
            Self::Latest | Self::Scrambled | Self::Weights | Self::Sliced => f.write_str(DistName::from(self).word()),
        }
    }
}

serde_as_text!(Dist);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_distribution_reads_back_what_it_prints() {
        for name in DistName::VARIANTS {
            let dist: Dist = name.word().parse().unwrap();
            assert_eq!(DistName::from(dist), *name);
            assert_eq!(dist.to_string().parse(), Ok(dist));
        }
    }

    #[test]
    fn help_and_errors_list_the_distributions() {
        assert!(Dist::forms().starts_with("uniform, zipf:S, zipf:theta=T, pareto:A, hotspot:20%,80%, sequential"));
        let error = |text: &str| text.parse::<Dist>().unwrap_err().to_string();
        assert!(
            error("zipff").starts_with("unknown distribution 'zipff' (did you mean 'zipf'?); choose from uniform, ")
        );
        assert_eq!(error("uniform:1"), "'uniform' takes no parameter");
    }
}
