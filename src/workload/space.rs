//! One key space of a plan: its data set, how its keys are drawn, and its mixes.

use super::keys::Order;
use super::weighted::Weighted;
use super::{Crawled, DataSet, Dist, KeySpace, Op, Popularity, Workload, hash};
use crate::error::{Result, require};
use crate::operation::Operation;

const MOST_KEYS: u64 = 1_000_000_000_000;
const MOST_SPACES: usize = 64;

/// A [`KeySpace`], checked and completed from the workload's settings, with its samplers built.
pub(crate) struct Space {
    pub data: DataSet,
    pub popularity: Popularity,
    pub dist: Dist,
    /// The fixed order of `dist`, if it has one.
    pub(super) order: Option<Order>,
    /// The scale of the walk, if it is on.
    pub walk: Option<f64>,
    /// How many ids populating writes.
    pub keys: u64,
    /// One mix for each phase, or just one.
    pub mixes: Vec<Weighted<Op>>,
    /// The graph and its links, if `dist` is a crawl.
    pub crawled: Option<Crawled>,
}

impl Space {
    pub(super) fn new(workload: &Workload, own: &KeySpace, commands: &[Operation]) -> Result<Self> {
        // No `..` here, so that a new setting of a space cannot be left without effect. The plan reads the weight.
        let KeySpace { name, weight: _, keys, key_size, value_size, compressible, ttl, dist, walk, mix } = own;
        let keys = keys.unwrap_or(workload.keys).0;
        require!((1..=MOST_KEYS).contains(&keys), "--keys must be from 1 to 1e12, not {keys}");
        let dist = dist.unwrap_or(workload.dist).check()?;
        let walk = walk.or(workload.walk).filter(|scale| *scale != 0.0);
        if let Some(scale) = walk {
            require!(scale > 0.0 && scale <= 1.0, "--walk takes a scale from 0 (off) to 1, such as 0.0625");
            require!(dist.is_random(), "--walk needs a random distribution; drop it, or change --dist {dist}");
        }
        let separator = if name.is_empty() { "" } else { ":" };
        let compressible = compressible.unwrap_or(workload.compressible).0;
        require!((0.0..=1.0).contains(&compressible), "--compressible must be from 0 to 1");
        let data = DataSet::new(
            &format!("{}{}{separator}", workload.prefix, name),
            key_size.as_ref().unwrap_or(&workload.key_size),
            value_size.as_ref().unwrap_or(&workload.value_size),
            compressible,
            ttl.as_ref().or(workload.ttl.as_ref()),
        )?;
        let mix = mix.as_ref().unwrap_or(&workload.mix);
        let mixes = (0..workload.phases.len().max(1))
            .map(|index| {
                workload.phases.get(index).and_then(|phase| phase.mix.as_ref()).unwrap_or(mix).resolve(commands)
            })
            .collect::<Result<_>>()?;
        let order = dist.order();
        let crawl_seed = hash::at(workload.seed.unwrap_or_default(), hash::of_bytes(name.as_bytes()));
        let crawled = order.and_then(Order::crawl).map(|crawl| Crawled::new(crawl, keys, crawl_seed)).transpose()?;
        Ok(Self { data, popularity: Popularity::new(dist, keys), dist, order, walk, keys, mixes, crawled })
    }
}

/// Checks the number of spaces, their names and their weights.
pub(super) fn check_spaces(spaces: &[KeySpace]) -> Result<()> {
    require!(spaces.len() <= MOST_SPACES, "a workload has at most {MOST_SPACES} key spaces");
    for (index, KeySpace { name, weight, .. }) in spaces.iter().enumerate() {
        require!(!name.is_empty() && !name.contains(':'), "the key space '{name}' needs a name without a colon");
        let is_new = spaces[..index].iter().all(|other| other.name != *name);
        require!(is_new, "two key spaces are called '{name}'; give each its own name");
        require!(
            weight.is_none_or(|weight| weight > 0.0 && weight < 1e18),
            "the key space '{name}' needs a weight above 0"
        );
    }
    Ok(())
}
