//! The links met while crawling a random graph (Ahmed and Loguinov), which load a crawler's "seen" cache.

use std::collections::VecDeque;
use std::fmt;

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::{Binomial, Pareto};

use crate::error::{Result, require, unknown, usage};
use crate::units::finite;

/// The graph is held in memory, at eight bytes a link.
const MOST_LINKS: f64 = 100e6;
const CHECKPOINTS: usize = 10;

/// A random graph and the order of its crawl: `crawl:zipf=1.5,degree=10,bfs`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Crawl {
    /// The shape of the Zipf distribution of degrees. If absent, degrees are binomial.
    zipf_shape: Option<f64>,
    mean_degree: f64,
    pub(crate) is_breadth_first: bool,
    /// Whether a node's out-degree is unrelated to its in-degree, rather than equal to it.
    has_independent_degrees: bool,
}

impl Crawl {
    pub(super) fn parse(parameters: &str) -> Result<Self> {
        let mut crawl =
            Self { zipf_shape: Some(1.5), mean_degree: 10.0, is_breadth_first: true, has_independent_degrees: false };
        for parameter in parameters.split(',').map(str::trim).filter(|parameter| !parameter.is_empty()) {
            match parameter.split_once('=').unwrap_or((parameter, "")) {
                ("binomial", "") => crawl.zipf_shape = None,
                ("zipf", shape) => crawl.zipf_shape = Some(if shape.is_empty() { 1.5 } else { finite(shape)? }),
                ("degree", mean) => crawl.mean_degree = finite(mean)?,
                (order @ ("bfs" | "random"), "") => crawl.is_breadth_first = order == "bfs",
                ("independent", "") => crawl.has_independent_degrees = true,
                _ => {
                    return Err(unknown(
                        "crawl parameter",
                        parameter,
                        &["binomial", "zipf=SHAPE", "degree=MEAN", "bfs", "random", "independent"],
                    ));
                }
            }
        }
        require!(
            crawl.zipf_shape.is_none_or(|shape| shape > 1.0),
            "a crawl's Zipf shape must be above 1, or degrees have no mean"
        );
        require!(crawl.mean_degree >= 1.0, "a crawl's mean degree must be at least 1");
        Ok(crawl)
    }

    fn in_degrees(&self, nodes: u64, rng: &mut Xoshiro256PlusPlus) -> Result<Vec<u32>> {
        require!(
            self.mean_degree < nodes as f64 && self.mean_degree * nodes as f64 <= MOST_LINKS,
            "a crawl needs more nodes than its mean degree, and at most 100M links; change --keys or the degree"
        );
        let invalid = |why: &dyn fmt::Display| usage!("the crawl's degrees cannot be drawn: {why}");
        let Some(shape) = self.zipf_shape else {
            let binomial = Binomial::new(nodes, self.mean_degree / nodes as f64).map_err(|why| invalid(&why))?;
            return Ok((0..nodes).map(|_| rng.sample(binomial) as u32).collect());
        };
        // Rounding up adds about a half to the mean.
        let scale = (self.mean_degree - 0.5) * (shape - 1.0);
        let pareto = Pareto::new(scale, shape).map_err(|why| invalid(&why))?;
        Ok((0..nodes).map(|_| (rng.sample::<f64, _>(pareto) - scale).ceil().clamp(1.0, nodes as f64) as u32).collect())
    }
}

impl fmt::Display for Crawl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let degrees = self.zipf_shape.map_or("binomial".into(), |shape| format!("zipf={shape}"));
        let order = if self.is_breadth_first { "bfs" } else { "random" };
        write!(
            f,
            "crawl:{degrees},degree={},{order}{}",
            self.mean_degree,
            if self.has_independent_degrees { ",independent" } else { "" }
        )
    }
}

/// The state of a crawl after some links.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Checkpoint {
    pub links: u64,
    pub seen: u64,
    pub seen_in_degree: u64,
    pub frontier: u64,
}

/// A graph that has been crawled.
pub(crate) struct Crawled {
    pub crawl: Crawl,
    /// Each node's in-degree and out-degree.
    pub degrees: Vec<(u32, u32)>,
    /// Where each link led, in the order in which they were followed.
    pub links: Vec<u32>,
    pub checkpoints: Vec<Checkpoint>,
}

impl Crawled {
    pub(crate) fn new(crawl: Crawl, nodes: u64, seed: u64) -> Result<Self> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let in_degrees = crawl.in_degrees(nodes, &mut rng)?;
        let mut out_degrees = in_degrees.clone();
        if crawl.has_independent_degrees {
            out_degrees.shuffle(&mut rng);
        }
        // The configuration model: list each node once for every link into it, shuffle the list, and give each node
        // the next `out_degree` entries as the targets of its links.
        let mut targets: Vec<u32> =
            (0..).zip(&in_degrees).flat_map(|(node, degree)| std::iter::repeat_n(node, *degree as usize)).collect();
        require!(!targets.is_empty(), "the crawl's graph has no links; raise --keys or the degree");
        targets.shuffle(&mut rng);
        let first_target: Vec<usize> = out_degrees
            .iter()
            .scan(0, |next, degree| Some(std::mem::replace(next, *next + *degree as usize)))
            .collect();

        let mut is_seen = vec![false; nodes as usize];
        let mut is_queued = vec![false; nodes as usize];
        let mut frontier = VecDeque::new();
        let mut seeds = 0..nodes as usize;
        let mut state = Checkpoint::default();
        let mut links = Vec::with_capacity(targets.len());
        let mut checkpoints = Vec::new();
        loop {
            let place =
                if crawl.is_breadth_first || frontier.is_empty() { 0 } else { rng.random_range(0..frontier.len()) };
            // When the frontier is empty, the crawl starts again from a node that it has not reached.
            let next = frontier
                .swap_remove_front(place)
                .or_else(|| seeds.find(|node| !std::mem::replace(&mut is_queued[*node], true)));
            let Some(node) = next else { break };
            for &target in &targets[first_target[node]..][..out_degrees[node] as usize] {
                links.push(target);
                let target = target as usize;
                if !std::mem::replace(&mut is_seen[target], true) {
                    state.seen += 1;
                    state.seen_in_degree += u64::from(in_degrees[target]);
                }
                if !std::mem::replace(&mut is_queued[target], true) {
                    frontier.push_back(target);
                }
                if links.len() * CHECKPOINTS >= targets.len() * (checkpoints.len() + 1) {
                    checkpoints.push(Checkpoint {
                        links: links.len() as u64,
                        frontier: frontier.len() as u64,
                        ..state
                    });
                }
            }
        }
        Ok(Self { crawl, degrees: in_degrees.into_iter().zip(out_degrees).collect(), links, checkpoints })
    }
}
