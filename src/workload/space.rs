//! One key space of a plan: its data set, how its keys are drawn, and its mixes.

use super::data::{DataSettings, MOST_COUNTER_DIGITS, ValueFile};
use super::keys::Order;
use super::naming::Naming;
use super::weighted::Weighted;
use super::{Crawled, DataSet, Dist, Expected, KeySpace, Mix, Op, Popularity, ValueFormat, Workload, hash};
use crate::error::{Result, require};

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
    /// Whether those are keys that the servers hold already, and so are not populated.
    pub has_existing_keys: bool,
    /// One mix for each phase, or just one.
    pub mixes: Vec<Weighted<Op>>,
    /// That of each key's first request, if the gap model has another for it.
    pub first_mix: Option<Weighted<Op>>,
    /// The graph and its links, if `dist` is a crawl.
    pub crawled: Option<Crawled>,
    /// The commands that store a key. If there are none, SET does.
    pub populate_with: Vec<String>,
    /// The operations that store a key after a miss, and a new key.
    pub fill: Op,
    pub insert: Op,
    pub expected: Expected,
}

/// `--dist`, or else the weights of a key file.
fn dist_of(workload: &Workload, own: &KeySpace, data: &DataSet) -> Result<Dist> {
    let has_weights = data.list().is_some_and(|list| list.has_weights);
    let given = own.dist.or(workload.given("dist", |own| &own.dist).copied());
    let dist = given.unwrap_or(if has_weights { Dist::Weights } else { workload.dist });
    require!(dist != Dist::Weights || has_weights, "--dist weights needs a --key-file with a weight after each key");
    dist.check()
}

impl Space {
    /// `index` is its place among the workload's spaces.
    pub(super) fn new(workload: &Workload, own: &KeySpace, index: usize) -> Result<Self> {
        // No `..` here, so that a new setting of a space cannot be left without effect.
        let KeySpace {
            name,
            key_size,
            value_size,
            value_format,
            value_file,
            populate_with,
            compressible,
            ttl,
            walk,
            mix,
            first_mix,
            returns: _,
            // The plan reads the weight and the returns, `Naming` what names the keys, and `dist_of` the distribution.
            weight: _,
            keys: _,
            key_format: _,
            first_id: _,
            key_file: _,
            existing_keys: _,
            dist: _,
        } = own;
        let Naming { prefix, names, keys, are_existing } = Naming::of(workload, own)?;

        // Each space has two operations after the user's commands, which it needs if it stores keys in its own way.
        let populate_with = populate_with.as_ref().unwrap_or(&workload.populate_with).clone();
        let storing = |offset: usize| Op::Custom((workload.commands.len() + 2 * index + offset) as u8);
        let (fill, insert) = if populate_with.is_empty() { (Op::Fill, Op::Insert) } else { (storing(0), storing(1)) };
        let only_get = Mix::only_get();
        let default_mix = if are_existing { &only_get } else { &workload.mix };
        let mix = mix.as_ref().or(workload.given("mix", |own| &own.mix)).unwrap_or(default_mix);
        let commands: Vec<&str> = workload.commands.keys().map(String::as_str).collect();
        let mix_of_phase =
            |index: usize| workload.phases.get(index).and_then(|phase| phase.mix.as_ref()).unwrap_or(mix);
        let mixes: Vec<Weighted<Op>> = (0..workload.phases.len().max(1))
            .map(|index| mix_of_phase(index).resolve(&commands, insert))
            .collect::<Result<_>>()?;
        let first_mix = first_mix.as_ref().filter(|_| workload.phases.iter().all(|phase| phase.mix.is_none()));
        let first_mix = first_mix.map(|mix| mix.resolve(&commands, insert)).transpose()?;
        let draws = |op: Op| mixes.iter().chain(&first_mix).flat_map(Weighted::shares).any(|(own, _)| own == op);

        let has_own_values = value_size.is_some() || value_format.is_some();
        let value_file = value_file.as_ref().or(workload.value_file.as_ref().filter(|_| !has_own_values));
        let is_shaped =
            workload.given("value_size", |own| &own.value_size).is_some() || workload.value_format.is_some();
        require!(
            value_file.is_none() || !(has_own_values || (is_shaped && own.value_file.is_none())),
            "the lines of --value-file are the values; drop --value-size and --value-format"
        );
        let compressible = compressible.unwrap_or(workload.compressible).0;
        require!((0.0..=1.0).contains(&compressible), "--compressible must be from 0 to 1");
        require!(
            value_file.is_none() || compressible == 0.0,
            "the lines of --value-file are the values; drop --compressible"
        );
        let default_format = if draws(Op::Incr) { ValueFormat::Number } else { ValueFormat::Bytes };
        let read_values =
            |path: &std::path::PathBuf| workload.context.value_files.get("--value-file", path, ValueFile::read);
        let data = DataSet::new(DataSettings {
            prefix: &prefix,
            names,
            key_size: key_size.as_ref().unwrap_or(&workload.key_size),
            value_size: value_size.as_ref().unwrap_or(&workload.value_size),
            value_format: value_format.or(workload.value_format).unwrap_or(default_format),
            value_file: value_file.map(read_values).transpose()?,
            compressible,
            ttl: ttl.as_ref().or(workload.ttl.as_ref()),
        })?;
        let stores_values = (populate_with.is_empty()
            && ((workload.populate && !are_existing) || workload.fill_on_miss))
            || [Op::Set, Op::Add, Op::Replace, Op::Cas, Op::Insert].into_iter().any(draws);
        require!(
            !draws(Op::Incr) || !stores_values || data.holds_counters(),
            "incr needs values that are numbers of at most {MOST_COUNTER_DIGITS} digits; use --value-format number with \
             a --value-size such as 8, or give the counters a [[space]] of their own"
        );
        require!(
            !draws(insert) || (data.list().is_none() && !are_existing && workload.hoagie.is_none()),
            "insert numbers its new keys on from --keys, which listed keys and Hoagie's cannot be; use set"
        );

        require!(
            !draws(insert) || own.returns.is_none(),
            "a class gets new keys by its returns; use set in place of insert"
        );

        let dist = dist_of(workload, own, &data)?;
        require!(
            dist != Dist::Sliced || workload.per_connection,
            "sliced gives each connection its own keys; add --per-connection"
        );
        let walk = walk.or(workload.walk).filter(|scale| *scale != 0.0);
        if let Some(scale) = walk {
            require!(scale > 0.0 && scale <= 1.0, "--walk takes a scale from 0 (off) to 1, such as 0.0625");
            require!(dist.is_random(), "--walk needs a random distribution; drop it, or change --dist {dist}");
        }
        let order = dist.order();
        let crawl_seed = hash::at(workload.seed.unwrap_or_default(), hash::of_bytes(name.as_bytes()));
        Ok(Self {
            popularity: match data.list().filter(|_| dist == Dist::Weights) {
                Some(list) => Popularity::of_groups(&list.weight_groups(keys)),
                None => Popularity::numbered_from(data.key_number(0), dist, keys),
            },
            crawled: order.and_then(Order::crawl).map(|crawl| Crawled::new(crawl, keys, crawl_seed)).transpose()?,
            expected: match (draws(Op::Incr), draws(Op::Append)) {
                (true, _) => Expected::AnyNumber,
                (false, true) => Expected::Repeated,
                (false, false) => Expected::Unchanged,
            },
            data,
            dist,
            order,
            walk,
            keys,
            has_existing_keys: are_existing,
            mixes,
            first_mix,
            populate_with,
            fill,
            insert,
        })
    }

    /// The operations of its mixes, some of them more than once.
    pub(crate) fn drawn_ops(&self) -> impl Iterator<Item = Op> {
        self.mixes.iter().chain(&self.first_mix).flat_map(Weighted::shares).map(|(op, _)| op)
    }

    pub(crate) fn has_inserts(&self) -> bool {
        self.drawn_ops().any(|op| op == self.insert)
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
