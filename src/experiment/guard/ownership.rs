//! Tells the keys that skewer wrote from other people's.

use std::sync::Arc;

use foldhash::HashSet;

use super::evidence::{Evidence, Explainer};
use crate::operation::{Argument, Operation, Piece, Template};
use crate::target::{Elements, Stored};
use crate::workload::recognize::{begins_value, data_set_seeds, is_own_name, replay_seeds};
use crate::workload::{DataSet, MOST_COUNTER_DIGITS, Op, Plan, Request, Storing, hash};

const MOST_EMPTY_NAMES: usize = 4_000_000;

/// A name that a command would write or delete.
pub(super) struct Candidate<'a> {
    pub name: &'a [u8],
    /// The key of the data set that it is made from, and how. A trace's names have none.
    pub origin: Option<(Request, &'a Argument)>,
}

/// Recognises the keys of any skewer command by their names and values. The plan lets it recognise this command's
/// keys also where the value is too short to tell.
pub(super) struct Ownership {
    plan: Arc<Plan>,
    /// All of the user's commands: those of the mix, and those that populate.
    templates: Vec<Template>,
    replay_prefix: Vec<u8>,
    /// The hashes of the names under which a replay stores an empty value.
    empty_names: HashSet<u64>,
    /// Whether any key of the data set may have an empty value. So for `clean`, which is not told the values' sizes.
    may_any_be_empty: bool,
}

impl Ownership {
    pub(super) fn of_data_set(plan: &Arc<Plan>, may_any_be_empty: bool) -> Self {
        // The plan has been built from the same commands, so none fails here.
        let storing = plan.spaces.iter().flat_map(|space| Storing::new(space, &plan.workload.context.servers.commands));
        let of_storing = storing.flat_map(|storing| storing.templates().cloned().collect::<Vec<_>>());
        let of_mix = plan.operations.iter().filter(|operation| !operation.stores_item).flat_map(Operation::templates);
        let templates = of_mix.cloned().chain(of_storing).collect();
        Self {
            plan: Arc::clone(plan),
            templates,
            replay_prefix: Vec::new(),
            empty_names: HashSet::default(),
            may_any_be_empty,
        }
    }

    pub(super) fn of_replay(plan: &Arc<Plan>, prefix: &[u8]) -> Self {
        Self { replay_prefix: prefix.into(), ..Self::of_data_set(plan, false) }
    }

    pub(super) fn note_empty_value(&mut self, name: &[u8]) {
        self.empty_names.extend((self.empty_names.len() < MOST_EMPTY_NAMES).then(|| hash::of_bytes(name)));
    }

    /// The key of the data set that has this name, where that can be told from the name.
    pub(super) fn request_named(&self, name: &[u8]) -> Option<Request> {
        (0..).zip(self.plan.spaces.iter()).find_map(|(index, space)| {
            let keys = if self.plan.new_key_share(index.into()) > 0.0 { u64::MAX } else { self.plan.keys_of(index) };
            Some(Request::new(Op::Get, index, space.data.id_named(name, keys)?))
        })
    }

    fn in_data_set(&self, name: &[u8]) -> Option<(&DataSet, u64)> {
        self.request_named(name).map(|request| (self.plan.data(&request), request.key))
    }

    /// An empty value shows nothing, so it counts as skewer's only where this command stores one too.
    pub(super) fn stores_empty_value(&self, name: &[u8]) -> bool {
        self.empty_names.contains(&hash::of_bytes(name))
            || self.in_data_set(name).is_some_and(|(data, id)| self.may_any_be_empty || data.value_len(id) == 0)
    }

    /// Whether the name alone shows that the key is skewer's, or one that the user has named in a command.
    pub(super) fn knows_name(&self, name: &[u8]) -> bool {
        let is_around_key = |before: &[u8], after: &[u8]| {
            let key = name.strip_prefix(before).and_then(|rest| rest.strip_suffix(after));
            key.is_some_and(|key| self.in_data_set(key).is_some())
        };
        let is_argument = |argument: &Argument| match &argument.pieces[..] {
            [Piece::Text(text)] => text == name,
            [Piece::Text(before), Piece::Key] => is_around_key(before, b""),
            [Piece::Key, Piece::Text(after)] => is_around_key(b"", after),
            [Piece::Text(before), Piece::Key, Piece::Text(after)] => is_around_key(before, after),
            _ => false,
        };
        is_own_name(name) || self.templates.iter().flat_map(Template::changed_keys).any(is_argument)
    }

    /// Whether skewer stored this value under the candidate's name.
    pub(super) fn wrote_candidate(&self, candidate: &Candidate<'_>, stored: &Stored) -> bool {
        let is_keys_own_value = candidate.origin.zip(stored.len).is_some_and(|((request, _), len)| {
            let data = self.plan.data(&request);
            (len == 0 && self.may_any_be_empty && data.has_generated_names())
                || data.explains(request.key, len as usize, &stored.head)
        });
        is_keys_own_value || self.wrote(candidate.name, stored)
    }

    /// Whether appends or increments can have made this of the key's own value.
    pub(super) fn may_have_altered(&self, candidate: &Candidate<'_>, stored: &Stored) -> bool {
        candidate.origin.zip(stored.len).is_some_and(|((request, _), len)| {
            // The gap model's counters are new keys, so they count from nothing.
            let is_counter = self.plan.gap_model.is_some()
                && self.plan.spaces[usize::from(request.space)].drawn_ops().any(|op| op == Op::Incr)
                && stored.head.iter().all(u8::is_ascii_digit)
                && (1..=MOST_COUNTER_DIGITS).contains(&len);
            is_counter || self.plan.data(&request).may_explain(request.key, len as usize, &stored.head)
        })
    }

    /// Keys of one kind vouch for each other. The gap model's classes are all of one.
    pub(super) fn kind_of(&self, request: &Request) -> u8 {
        if self.plan.gap_model.is_some() { 0 } else { request.space }
    }

    /// Whether the elements of a key can show that the user's commands wrote it.
    pub(super) fn has_templates(&self) -> bool {
        !self.templates.is_empty()
    }

    pub(super) fn weigh(&self, candidate: &Candidate<'_>, elements: &Elements) -> Evidence {
        candidate.origin.map_or(Evidence::Foreign, |(request, name)| {
            Explainer::new(&self.plan, &self.templates, &request, name).weigh(elements)
        })
    }

    /// Whether skewer stored this value under this name.
    pub(super) fn wrote(&self, name: &[u8], stored: &Stored) -> bool {
        let begins = |seed| begins_value(seed, stored.len.unwrap_or(0), &stored.head);
        match stored.len {
            None => false,
            Some(0) => self.stores_empty_value(name),
            // One byte matches by chance too often to try every seed.
            Some(1) => {
                let in_trace = [Some(name), name.strip_prefix(&self.replay_prefix[..])];
                let in_data_set = self.in_data_set(name).map(|(data, id)| data.value_seed(id));
                in_trace.into_iter().flatten().map(hash::of_bytes).chain(in_data_set).any(begins)
            }
            Some(_) => data_set_seeds(name).chain(replay_seeds(name)).any(begins),
        }
    }

    /// As [`wrote`](Self::wrote), but tries every seed on a one-byte value. For estimating a count of keys, where a
    /// few chance matches do no harm.
    pub(super) fn probably_wrote(&self, name: &[u8], stored: &Stored) -> bool {
        let origin = self.request_named(name);
        let key = Argument::key();
        // A collection under a name of the data set has been through the check for collisions.
        let is_populated = stored.len.is_none()
            && self.plan.spaces.iter().any(|space| {
                !space.populate_with.is_empty() && !space.has_existing_keys && space.data.could_name(name)
            });
        is_populated
            || self.wrote_candidate(&Candidate { name, origin: origin.map(|request| (request, &key)) }, stored)
            || (stored.len == Some(1) && data_set_seeds(name).any(|seed| begins_value(seed, 1, &stored.head)))
    }
}
