//! Tells the keys that skewer wrote from other people's.

use std::sync::Arc;

use foldhash::HashSet;

use crate::operation::{Operation, Piece};
use crate::target::Stored;
use crate::workload::recognize::{begins_value, data_set_seeds, is_own_name, replay_seeds};
use crate::workload::{DataSet, Plan, hash};

const MOST_EMPTY_NAMES: usize = 4_000_000;

/// Recognises the keys of any skewer command by their names and values. The plan lets it recognise this command's
/// keys also where the value is too short to tell.
pub(super) struct Ownership {
    plan: Arc<Plan>,
    replay_prefix: Vec<u8>,
    /// The hashes of the names under which a replay stores an empty value.
    empty_names: HashSet<u64>,
    /// Whether any key of the data set may have an empty value. So for `clean`, which is not told the values' sizes.
    may_any_be_empty: bool,
}

impl Ownership {
    pub(super) fn of_data_set(plan: &Arc<Plan>, may_any_be_empty: bool) -> Self {
        Self { plan: Arc::clone(plan), replay_prefix: Vec::new(), empty_names: HashSet::default(), may_any_be_empty }
    }

    pub(super) fn of_replay(plan: &Arc<Plan>, prefix: &[u8]) -> Self {
        Self { replay_prefix: prefix.into(), ..Self::of_data_set(plan, false) }
    }

    pub(super) fn note_empty_value(&mut self, name: &[u8]) {
        self.empty_names.extend((self.empty_names.len() < MOST_EMPTY_NAMES).then(|| hash::of_bytes(name)));
    }

    fn in_data_set(&self, name: &[u8]) -> Option<(&DataSet, u64)> {
        self.plan.spaces.iter().find_map(|space| Some((&space.data, space.data.id_named(name, space.keys)?)))
    }

    pub(super) fn is_in_data_set(&self, name: &[u8]) -> bool {
        self.in_data_set(name).is_some()
    }

    /// An empty value shows nothing, so it counts as skewer's only where this command stores one too.
    pub(super) fn stores_empty_value(&self, name: &[u8]) -> bool {
        self.empty_names.contains(&hash::of_bytes(name))
            || self.in_data_set(name).is_some_and(|(data, id)| self.may_any_be_empty || data.value_len(id) == 0)
    }

    /// Whether the name alone shows that the key is skewer's, or one that the user has named in a command.
    pub(super) fn knows_name(&self, name: &[u8]) -> bool {
        let is_argument = |pieces: &[Piece]| match pieces {
            [Piece::Text(text)] => text == name,
            [Piece::Text(before), Piece::Key, Piece::Text(after)] if before.len() + after.len() > 0 => {
                let key = name.strip_prefix(&before[..]).and_then(|rest| rest.strip_suffix(&after[..]));
                key.is_some_and(|key| self.is_in_data_set(key))
            }
            _ => false,
        };
        is_own_name(name) || self.plan.operations.iter().flat_map(Operation::template_arguments).any(is_argument)
    }

    /// Whether skewer stored this value under this name.
    pub(super) fn wrote(&self, name: &[u8], stored: &Stored) -> bool {
        let begins = |seed| begins_value(seed, &stored.head);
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
        self.wrote(name, stored)
            || (stored.len == Some(1) && data_set_seeds(name).any(|seed| begins_value(seed, &stored.head)))
    }
}
