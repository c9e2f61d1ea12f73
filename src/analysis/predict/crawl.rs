//! Ahmed and Loguinov's models of a crawl, beside the simulated crawl itself.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::workload::Crawled;

const FRONTIER_STEPS: u32 = 400;

/// A crawl after some links, by the model and as simulated.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct CrawlPoint {
    /// Links followed so far.
    pub links: u64,
    /// Nodes seen (eq. 16).
    pub seen: f64,
    /// Their mean in-degree (eq. 22).
    pub seen_in_degree: f64,
    /// Their mean out-degree (eq. 23).
    pub seen_out_degree: f64,
    /// The mean in-degree of a node that is discovered now (eq. 28).
    pub discovered_in_degree: f64,
    /// Nodes seen and not yet crawled (eqs. 41 to 44).
    pub frontier: f64,
    /// The links that lead out of them (eq. 40).
    pub frontier_links: f64,
    /// `seen` in the simulated crawl.
    pub simulated_seen: u64,
    /// `seen_in_degree` in the simulated crawl.
    pub simulated_seen_in_degree: f64,
    /// `frontier` in the simulated crawl.
    pub simulated_frontier: u64,
}

/// For each in-degree, the number of nodes and their total out-degree.
struct Degrees {
    groups: BTreeMap<u32, (f64, f64)>,
    links: f64,
}

impl Degrees {
    /// Adds up `term(in-degree, nodes, their out-degree)` over the nodes seen after `links`.
    fn over_seen(&self, links: f64, term: impl Fn(f64, f64, f64) -> f64) -> f64 {
        let left = (1.0 - links / self.links).max(0.0);
        self.groups
            .iter()
            .map(|(degree, (nodes, out))| {
                term(f64::from(*degree), *nodes, *out) * (1.0 - left.powf(f64::from(*degree)))
            })
            .sum()
    }

    fn seen(&self, links: f64) -> f64 {
        self.over_seen(links, |_, nodes, _| nodes)
    }

    fn seen_out_links(&self, links: f64) -> f64 {
        self.over_seen(links, |_, _, out| out)
    }

    fn discovered_in_degree(&self, links: f64) -> f64 {
        let left = (1.0 - links / self.links).max(1e-9);
        let weighted = |power| {
            self.groups
                .iter()
                .map(|(degree, (nodes, _))| {
                    nodes * f64::from(*degree).powi(power) * left.powf(f64::from(*degree) - 1.0)
                })
                .sum::<f64>()
        };
        weighted(2) / weighted(1).max(f64::MIN_POSITIVE)
    }

    /// Nodes are crawled in the order of their discovery, so the crawled ones are those that had been seen
    /// when the seen nodes' out-links first numbered `links`. This is eqs. 41 and 42, summed.
    fn breadth_first_frontier(&self, links: f64) -> f64 {
        let mut low = 0.0;
        let mut high = links;
        for _ in 0..50 {
            let middle = (low + high) / 2.0;
            if self.seen_out_links(middle) < links {
                low = middle;
            } else {
                high = middle;
            }
        }
        self.seen(links) - self.seen(high)
    }

    /// Eqs. 41 and 44: a node leaves for every so many links as the frontier's mean out-degree.
    fn random_frontier(&self, links: f64) -> f64 {
        let step = links / f64::from(FRONTIER_STEPS);
        (1..=FRONTIER_STEPS).map(|index| f64::from(index) * step).fold(0.0, |frontier, now| {
            let out_links = (self.seen_out_links(now) - now).max(1e-9);
            (frontier + self.seen(now) - self.seen(now - step)) / (1.0 + step / out_links)
        })
    }
}

pub(super) fn points(crawled: &Crawled) -> Vec<CrawlPoint> {
    let mut degrees = Degrees { groups: BTreeMap::new(), links: crawled.links.len() as f64 };
    for (in_degree, out_degree) in &crawled.degrees {
        let (nodes, out) = degrees.groups.entry(*in_degree).or_default();
        *nodes += 1.0;
        *out += f64::from(*out_degree);
    }
    let points = crawled.checkpoints.iter().map(|simulated| {
        let links = simulated.links as f64;
        let seen = degrees.seen(links);
        CrawlPoint {
            links: simulated.links,
            seen,
            seen_in_degree: degrees.over_seen(links, |degree, nodes, _| degree * nodes) / seen,
            seen_out_degree: degrees.seen_out_links(links) / seen,
            discovered_in_degree: degrees.discovered_in_degree(links),
            frontier: if crawled.crawl.is_breadth_first {
                degrees.breadth_first_frontier(links)
            } else {
                degrees.random_frontier(links)
            },
            frontier_links: (degrees.seen_out_links(links) - links).max(0.0),
            simulated_seen: simulated.seen,
            simulated_seen_in_degree: simulated.seen_in_degree as f64 / simulated.seen as f64,
            simulated_frontier: simulated.frontier,
        }
    });
    points.collect()
}
