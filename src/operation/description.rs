//! The types in which an operation is described.

use std::borrow::Cow;

use super::command::Command;
use super::step::{Finding, Place, Step, StepCommand};
use super::template::{Argument, Piece, Template};

/// All that skewer knows about one kind of request.
#[derive(Debug, Clone)]
pub(crate) struct Operation {
    /// What `--mix`, traces and the report call it.
    pub name: Cow<'static, str>,
    /// What else `--mix` may call it.
    pub other_names: &'static [&'static str],
    /// The names in a trace that are replayed as this operation.
    pub trace_names: &'static [&'static str],
    pub origin: Origin,
    pub keys: Keys,
    /// The commands that one request sends, in order and on one connection. There is at least one.
    pub steps: Cow<'static, [Step]>,
    /// Those for memcached, if they differ. A plan for memcached has them as its `steps`.
    pub memcached_steps: &'static [Step],
    pub effect: Effect,
    pub reading: Reading,
    /// Whether it stores a key as populating does. Its placeholders then depend on the key, and not on the request.
    pub stores_item: bool,
    /// Whether a healthy server may keep it waiting, as with BLPOP.
    pub may_block: bool,
    /// Whether a result has it even if no request of it was scheduled.
    pub is_always_reported: bool,
}

/// Where an operation's requests come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    /// The mix or a trace. These are the scheduled requests, of which the totals are made.
    Scheduled,
    /// skewer adds them to keep the cache as an application would, and counts them apart.
    Upkeep,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keys {
    One,
    /// One that is new: the next after the data set's last.
    New,
    /// One, and this many more for `{key:new}`.
    WithFurther(u16),
    /// `--mget-keys` of them. The request is split into a part for each server and slot.
    Several,
}

/// In which ways an operation is a read.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Reading {
    pub counts_in_hit_ratio: bool,
    /// Whether a replica can serve it.
    pub is_read_only: bool,
    /// Whether `--fill-on-miss` follows its misses.
    pub is_filled: bool,
}

/// What a request does to a cache.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effect {
    Read,
    Write,
    /// Stores the key only if it is absent.
    Add,
    /// Stores the key only if it is there.
    Replace,
    /// Lengthens the value, and keeps the TTL. Redis creates an absent key, and memcached does not.
    Append,
    /// Keeps the value's size and the TTL. Redis creates an absent key, and memcached does not.
    Increment,
    /// Uses the key, and renews its TTL.
    Touch,
    /// Reads the key, and stores it if it was there.
    CompareAndSwap,
    Remove,
    Unknown,
}

impl Effect {
    /// Whether the hit ratio counts it.
    #[inline]
    pub(crate) const fn counts_as_read(self) -> bool {
        matches!(self, Self::Read | Self::CompareAndSwap)
    }

    /// Whether it sends a whole value, with its TTL.
    #[inline]
    pub(crate) fn stores_value(self) -> bool {
        matches!(self, Self::Write | Self::Add | Self::Replace | Self::CompareAndSwap)
    }

    #[inline]
    pub(crate) fn may_create_key(self) -> bool {
        matches!(self, Self::Write | Self::Add | Self::Append | Self::Increment)
    }

    /// Whether it is known to alter or remove a key that is there.
    #[inline]
    pub(crate) fn may_change_key(self) -> bool {
        !matches!(self, Self::Read | Self::Add | Self::Unknown)
    }
}

impl Operation {
    /// A scheduled operation on one key. The methods below adjust it.
    pub(crate) const fn new(name: Cow<'static, str>, effect: Effect, steps: Cow<'static, [Step]>) -> Self {
        Self {
            name,
            other_names: &[],
            trace_names: &[],
            origin: Origin::Scheduled,
            keys: Keys::One,
            steps,
            memcached_steps: &[],
            effect,
            reading: Reading {
                counts_in_hit_ratio: effect.counts_as_read(),
                is_read_only: matches!(effect, Effect::Read),
                is_filled: effect.counts_as_read(),
            },
            stores_item: false,
            may_block: false,
            is_always_reported: false,
        }
    }

    pub(super) const fn also_called(mut self, names: &'static [&'static str]) -> Self {
        self.other_names = names;
        self
    }

    pub(super) const fn traced_as(mut self, names: &'static [&'static str]) -> Self {
        self.trace_names = names;
        self
    }

    pub(super) const fn on(mut self, keys: Keys) -> Self {
        self.keys = keys;
        self
    }

    pub(super) const fn on_memcached(mut self, steps: &'static [Step]) -> Self {
        self.memcached_steps = steps;
        self
    }

    pub(super) const fn upkeep(mut self) -> Self {
        self.origin = Origin::Upkeep;
        self
    }

    pub(super) const fn always_reported(mut self) -> Self {
        self.is_always_reported = true;
        self
    }

    #[inline]
    pub(crate) fn is_upkeep(&self) -> bool {
        self.origin == Origin::Upkeep
    }

    pub(crate) fn is_called(&self, name: &str) -> bool {
        self.name == name || self.other_names.contains(&name)
    }

    pub(crate) fn sends(&self, command: &Command) -> bool {
        self.steps.iter().any(|step| matches!(step.command, StepCommand::BuiltIn(own) if own == command))
    }

    /// The step, if a request is just one command on one key. Such requests can be sent and counted in batches.
    #[inline]
    pub(crate) fn only_step(&self) -> Option<&Step> {
        match (&self.steps[..], self.keys) {
            ([step], Keys::One | Keys::New) if step.finding != Finding::Cursor => Some(step),
            _ => None,
        }
    }

    pub(crate) fn templates(&self) -> impl Iterator<Item = &Template> {
        self.steps.iter().filter_map(Step::template)
    }

    /// The arguments after the verb, of each step that is a template.
    pub(crate) fn template_arguments(&self) -> impl Iterator<Item = &Argument> {
        self.templates().flat_map(|template| &template.arguments[1..])
    }

    /// The argument that decides which server gets a custom command: its first key. One without keys, such as PUBLISH,
    /// goes by its first argument that holds `{key}`.
    pub(crate) fn routing_argument(&self) -> Option<&Argument> {
        let first_key = self.templates().flat_map(Template::keys).next();
        first_key.or_else(|| self.template_arguments().find(|argument| argument.holds_key()))
    }

    /// Whether it writes only if what it has read is unchanged.
    pub(crate) fn may_conflict(&self) -> bool {
        self.effect == Effect::CompareAndSwap || self.has_step(Place::Watch)
    }

    pub(crate) fn follows_cursor(&self) -> bool {
        self.steps.iter().any(|step| step.finding == Finding::Cursor)
    }

    /// How many values of `--value-size` a request sends.
    pub(crate) fn values_per_request(&self) -> u64 {
        let pieces = || self.templates().flat_map(Template::pieces);
        let has_own = self.effect.stores_value()
            || self.effect == Effect::Append
            || pieces().any(|piece| matches!(piece, Piece::Value));
        u64::from(has_own) + pieces().filter(|piece| matches!(piece, Piece::NewValue { size: None, .. })).count() as u64
    }

    pub(crate) fn has_step(&self, place: Place) -> bool {
        self.steps.iter().any(|step| step.place == place)
    }
}
