//! The classes of keys of a fitted workload, and scaling it.

use super::keys::{GapClass, GapModel};
use super::{Dist, KeySpace, Workload};
use crate::error::{Result, require, usage};
use crate::units::{Count, Rate};

/// The model starts by going through all of them, and holds 16 bytes for each that will come again.
const MOST_KEYS: u64 = 500_000_000;
/// With `--key-format`, each class has numbers for this many times the data set.
const ROOM_FOR_NEW_KEYS: u64 = 1000;

fn scaled(count: Count, factor: f64) -> Count {
    Count(((count.0 as f64 * factor).round() as u64).max(1))
}

impl Workload {
    /// The option that takes the place of its [`classes`](Self::classes), if it has any. Its other settings then
    /// describe the keys, as for any workload.
    pub fn option_against_classes(&self) -> Option<&'static str> {
        let moves_hot_keys = self.phases.iter().any(|phase| phase.hot_shift.or(phase.hot_shift_to).is_some());
        let options = [
            ("--walk", self.walk.is_some_and(|scale| scale != 0.0)),
            ("--key-file", self.key_file.is_some()),
            ("--existing-keys", self.existing_keys.is_some()),
            ("--hour", self.hoagie.is_some()),
            ("--per-connection", self.per_connection),
            ("insert in --mix", self.has_in_mix("insert")),
            ("hot_shift", moves_hot_keys),
            ("--replicated", self.shard.as_ref().is_some_and(|shard| shard.replicated)),
        ];
        options.into_iter().find(|(_, is_given)| *is_given && !self.classes.is_empty()).map(|(option, _)| option)
    }

    /// The keys of all classes' data sets.
    pub(crate) fn keys_of_classes(&self) -> u64 {
        self.classes.iter().filter_map(|class| class.keys).fold(0, |sum, keys| sum.saturating_add(keys.0))
    }

    /// Sets the number of keys. Classes keep their proportions.
    pub fn set_keys(&mut self, keys: Count) {
        let factor = keys.0 as f64 / self.keys_of_classes().max(1) as f64;
        self.classes.iter_mut().for_each(|class| class.keys = class.keys.map(|keys| scaled(keys, factor)));
        self.spaces.iter_mut().for_each(|space| space.keys = None);
        self.keys = keys;
    }

    /// Multiplies the keys, the rate and the count of requests by [`scale`](Self::scale), and clears that.
    ///
    /// # Errors
    /// If the scale is out of range.
    pub fn apply_scale(&mut self) -> Result<()> {
        let Some(factor) = self.scale.take() else { return Ok(()) };
        require!((1e-9..=1e9).contains(&factor), "--scale must be a number above 0, such as 0.1 or 10");
        self.keys = scaled(self.keys, factor);
        for space in self.spaces.iter_mut().chain(&mut self.classes) {
            space.keys = space.keys.map(|keys| scaled(keys, factor));
        }
        self.requests = self.requests.map(|requests| scaled(requests, factor));
        require!(self.rate.is_some() || !self.is_open_loop(), "--scale multiplies the workload's rate; give it one");
        self.rate.into_iter().for_each(|Rate(rate)| self.set_rate(Rate(rate * factor)));
        Ok(())
    }

    /// The classes as key spaces, and the model that draws from them.
    pub(super) fn gap_model(&self) -> Result<(Vec<KeySpace>, GapModel)> {
        let keys = self.keys_of_classes();
        require!(keys <= MOST_KEYS, "the gap model takes up to {} keys; lower --scale or --keys", Count(MOST_KEYS));
        let total_weight: f64 = self.classes.iter().map(|class| class.weight.unwrap_or(1.0)).sum();
        let ids_per_class = 10u64.pow((keys.max(1) * ROOM_FOR_NEW_KEYS).ilog10() + 1);
        let mut spaces = Vec::new();
        let mut classes = Vec::new();
        for (index, class) in (0..).zip(&self.classes) {
            let KeySpace { name, weight, dist, walk, key_file, existing_keys, .. } = class;
            let Some(returns) = &class.returns else {
                return Err(usage!(
                    "the workload's [[class]] '{name}' has no returns; add them, as `skewer fit` writes them"
                ));
            };
            let Some(Count(keys @ 1..)) = class.keys else {
                return Err(usage!("the workload's [[class]] '{name}' needs keys above 0"));
            };
            require!(
                dist.is_none() && walk.is_none() && key_file.is_none() && existing_keys.is_none(),
                "the class '{name}' draws keys by its returns; remove its dist, walk, key_file and existing_keys"
            );
            classes.push(GapClass::new(returns, weight.unwrap_or(1.0) / total_weight, keys));
            let mut space = KeySpace { dist: Some(Dist::Uniform), ..class.clone() };
            // The user's names stay as they are, so the classes are told apart by their numbers.
            if self.key_format.is_some() && class.key_format.is_none() {
                space.key_format.clone_from(&self.key_format);
                space.first_id = Some(Count(self.first_id.map_or(0, |id| id.0).saturating_add(index * ids_per_class)));
            }
            spaces.push(space);
        }
        Ok((spaces, GapModel { classes }))
    }
}
