//! The `--dist` option: how requests are spread over keys.

use std::fmt;
use std::str::FromStr;

use super::Crawl;
use crate::error::{Error, Result, require, unknown, usage};
use crate::units::{Share, finite, serde_as_text};

/// How requests are spread over keys.
#[derive(Debug, Clone, Copy, PartialEq)]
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
}

impl Dist {
    /// Whether keys are drawn at random from fixed probabilities.
    pub(crate) fn is_random(self) -> bool {
        !matches!(self, Self::Sequential | Self::Crawl(_))
    }

    pub(super) fn check(self) -> Result<Self> {
        match self {
            Self::Zipf(exponent) => {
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
            Self::Uniform | Self::Sequential | Self::Crawl(_) => {}
        }
        Ok(self)
    }
}

fn hotspot(parameters: &str) -> Result<Dist> {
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
        let (name, parameters) = text.split_once(':').map_or((&*text, None), |(name, rest)| (name, Some(rest.trim())));
        match (name, parameters) {
            ("uniform", None) => Self::Uniform,
            ("sequential", None) => Self::Sequential,
            ("uniform" | "sequential", Some(_)) => return Err(usage!("'{name}' takes no parameter")),
            ("zipf", parameter) => match parameter.and_then(|text| text.strip_prefix("theta=")) {
                Some(theta) => Self::Zipf(1.0 - finite(theta)?),
                None => Self::Zipf(finite(parameter.unwrap_or("0.99"))?),
            },
            ("pareto", parameter) => Self::Pareto(finite(parameter.unwrap_or("0.54"))?),
            ("crawl", parameters) => Self::Crawl(Crawl::parse(parameters.unwrap_or_default())?),
            ("hotspot", parameters) => hotspot(parameters.unwrap_or("0.2,0.8"))?,
            _ => {
                return Err(unknown(
                    "distribution",
                    name,
                    &["uniform", "zipf", "pareto", "hotspot", "sequential", "crawl"],
                ));
            }
        }
        .check()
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
        }
    }
}

serde_as_text!(Dist);
