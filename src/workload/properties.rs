//! What follows from a workload's settings alone, without building a plan.

use std::path::{Path, PathBuf};

use super::command::step_lists::BETWEEN_STEPS;
use super::keys::Order;
use super::{Dist, Workload};

impl Workload {
    /// Whether it has a schedule of its own: a rate, phases, or Hoagie's hours.
    pub fn is_open_loop(&self) -> bool {
        self.rate.is_some() || !self.phases.is_empty() || self.hoagie.is_some()
    }

    /// Whether it says how long it is, rather than lasting the default ten seconds.
    pub fn has_own_length(&self) -> bool {
        let is_crawl = self.dist.order().and_then(Order::crawl).is_some() && self.spaces.is_empty();
        self.requests.is_some()
            || self.duration.is_some()
            || !self.phases.is_empty()
            || self.hoagie.is_some()
            || is_crawl
    }

    /// Whether the warm-up decides, in a way that is known beforehand, at which keys the measured requests begin.
    /// That is so for keys in a fixed order, inserts and the gap model, in an open loop.
    pub fn warmup_moves_keys(&self) -> bool {
        self.warmup.ns() > 0
            && self.is_open_loop()
            && (self.dists().any(|dist| !dist.is_random()) || self.has_in_mix("insert") || !self.classes.is_empty())
    }

    /// Whether any mix gives a weight to the built-in operation of this name.
    pub fn has_in_mix(&self, name: &str) -> bool {
        let others = self.spaces.iter().map(|space| &space.mix).chain(self.phases.iter().map(|phase| &phase.mix));
        let mut mixes = others.flatten().chain([&self.mix]);
        !self.commands.contains_key(name) && mixes.any(|mix| mix.weight(name) > Some(0.0))
    }

    /// Whether the names of any keys come from the user, as a format, a file or a server's own.
    pub fn has_own_keys(&self) -> bool {
        self.key_format.is_some()
            || self.key_file.is_some()
            || self.spaces.iter().any(|space| space.key_format.is_some() || space.key_file.is_some())
            || self.key_patterns().next().is_some()
    }

    /// The patterns of `--existing-keys`.
    pub(crate) fn key_patterns(&self) -> impl Iterator<Item = &String> {
        self.spaces.iter().map(|space| &space.existing_keys).chain([&self.existing_keys]).flatten()
    }

    pub(crate) fn has_populate_with(&self) -> bool {
        self.spaces
            .iter()
            .flat_map(|space| &space.populate_with)
            .chain([&self.populate_with])
            .any(|own| !own.is_empty())
    }

    /// The steps of every custom command, and the commands that populate.
    pub(crate) fn templates(&self) -> impl Iterator<Item = &str> {
        let of_spaces = self.spaces.iter().flat_map(|space| space.populate_with.iter().flatten());
        let steps = self.commands.keys().flat_map(|name| self.command_steps(name));
        steps.chain(self.populate_with.iter().chain(of_spaces).map(String::as_str))
    }

    /// The distribution of each key space.
    fn dists(&self) -> impl Iterator<Item = Dist> {
        let of_spaces = self.spaces.iter().map(|space| space.dist.unwrap_or(self.dist));
        of_spaces.chain(self.spaces.is_empty().then_some(self.dist))
    }

    /// Whether one request depends on the last or the hot keys move, so that shards must all draw the same stream.
    pub(crate) fn needs_shared_stream(&self) -> bool {
        let of_spaces = self.spaces.iter().map(|space| space.walk.or(self.walk));
        let mut walks = of_spaces.chain(self.spaces.is_empty().then_some(self.walk)).flatten();
        let mut shifts = self.phases.iter().flat_map(|phase| [phase.hot_shift, phase.hot_shift_to]).flatten();
        self.hoagie.is_some()
            || !self.classes.is_empty()
            || self.dists().any(|dist| !dist.is_random() || dist == Dist::Latest)
            || self.has_in_mix("insert")
            || walks.any(|scale| scale != 0.0)
            || shifts.any(|shift| shift.0 != 0.0)
    }

    /// The keys of all spaces. Those of Hoagie and of the gap model follow from the length of the run, and are not known here.
    pub(crate) fn key_count(&self) -> Option<u64> {
        let of_spaces = self.spaces.iter().map(|space| space.keys.unwrap_or(self.keys).0);
        let total = of_spaces.reduce(u64::saturating_add).unwrap_or(self.keys.0);
        (self.hoagie.is_none() && self.classes.is_empty()).then_some(total)
    }

    /// How much of the first `time_ns` each phase covers, as they repeat.
    pub(crate) fn phase_coverage_ns(&self, time_ns: u64) -> impl Iterator<Item = u64> {
        let cycle_ns = self.phases.iter().map(|phase| phase.duration.ns()).sum::<u64>().max(1);
        self.phases.iter().scan(time_ns % cycle_ns, move |left_ns, phase| {
            let last_ns = phase.duration.ns().min(*left_ns);
            *left_ns -= last_ns;
            Some(time_ns / cycle_ns * phase.duration.ns() + last_ns)
        })
    }

    /// Says whether the user chose the setting of this name, even if it has its default value.
    ///
    /// The defaults of `keys`, `prefix`, `dist` and `mix` give way to the user's own keys: a key file brings its own
    /// count and weights, for one. A setting counts as chosen if it differs from the default, or a workload file has it.
    pub fn set_given(&mut self, setting: &str, is_given: bool) {
        if is_given {
            self.context.given.insert(setting.into());
        } else {
            self.context.given.remove(setting);
        }
    }

    /// The setting of this name, if the user chose it.
    pub(super) fn given<T: PartialEq>(&self, setting: &str, field: impl Fn(&Self) -> &T) -> Option<&T> {
        let is_given = self.context.given.contains(setting) || field(self) != field(&Self::default());
        is_given.then(|| field(self))
    }

    /// The files that it reads.
    pub fn input_files(&self) -> impl Iterator<Item = &Path> {
        let of_spaces = self.spaces.iter().flat_map(|space| [&space.key_file, &space.value_file]);
        of_spaces.chain([&self.key_file, &self.value_file]).flatten().map(PathBuf::as_path)
    }

    /// Adds or replaces a custom command. Its steps are sent on one connection, and timed as one request.
    pub fn set_command(&mut self, name: &str, steps: &[impl AsRef<str>]) {
        let steps: Vec<&str> = steps.iter().map(AsRef::as_ref).collect();
        self.commands.insert(name.into(), steps.join(BETWEEN_STEPS));
    }

    /// The steps of the custom command of this name; none if there is no such command.
    pub fn command_steps(&self, name: &str) -> impl Iterator<Item = &str> + use<'_> {
        self.commands.get(name).into_iter().flat_map(|steps| steps.split(BETWEEN_STEPS))
    }
}
