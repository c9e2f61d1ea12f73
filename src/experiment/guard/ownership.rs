//! Whose a key is.

use std::sync::Arc;

use super::Task;
use crate::target::Stored;
use crate::workload::recognize::{begins_value, is_own_name, possible_seeds};
use crate::workload::{Model, Piece, hash};

/// With fewer bytes than this, trying every seed would claim other people's values by chance.
const TELLING_VALUE_BYTES: usize = 4;

/// Knows the keys of every skewer command by their names and values, and this command's a little better.
pub(super) struct Ownership {
    model: Arc<Model>,
    replay_prefix: Vec<u8>,
    /// An empty value shows nothing, so it counts as skewer's only if this command could have stored it.
    pub stores_empty_values: bool,
}

impl Ownership {
    pub(super) fn of_data_set(model: &Arc<Model>, task: Task) -> Self {
        let has_empty_value =
            |space: &crate::workload::Space| (0..space.keys.min(10_000)).any(|id| space.data.value_len(id) == 0);
        // `clean` is not told the sizes of the values.
        let stores_empty_values = task == Task::Clean || model.spaces.iter().any(has_empty_value);
        Self { model: Arc::clone(model), replay_prefix: Vec::new(), stores_empty_values }
    }

    pub(super) fn of_replay(model: &Arc<Model>, prefix: &[u8]) -> Self {
        Self { model: Arc::clone(model), replay_prefix: prefix.into(), stores_empty_values: false }
    }

    /// The seed of its value, if the name is one of the data set's.
    pub(super) fn seed_in_data_set(&self, name: &[u8]) -> Option<u64> {
        let mut spaces = self.model.spaces.iter();
        spaces.find_map(|space| Some(space.data.value_seed(space.data.id_named(name, space.keys)?)))
    }

    /// Whether the name alone shows that the key is skewer's, or one that the user has named in a command.
    pub(super) fn knows_name(&self, name: &[u8]) -> bool {
        let is_argument = |pieces: &Vec<Piece>| match &pieces[..] {
            [Piece::Text(text)] => text == name,
            [Piece::Text(before), Piece::Key, Piece::Text(after)] if before.len() + after.len() > 0 => {
                let key = name.strip_prefix(&before[..]).and_then(|rest| rest.strip_suffix(&after[..]));
                key.is_some_and(|key| self.seed_in_data_set(key).is_some())
            }
            _ => false,
        };
        is_own_name(name) || self.model.commands.iter().flat_map(|command| &command.arguments[1..]).any(is_argument)
    }

    /// Whether skewer stored this value under this name.
    pub(super) fn wrote(&self, name: &[u8], stored: &Stored) -> bool {
        let begins = |seed| begins_value(seed, &stored.head);
        match stored.len.map(|_| stored.head.len()) {
            None => false,
            Some(0) => self.stores_empty_values,
            Some(1..TELLING_VALUE_BYTES) => {
                let in_trace = [Some(name), name.strip_prefix(&self.replay_prefix[..])];
                in_trace.into_iter().flatten().map(hash::of_bytes).chain(self.seed_in_data_set(name)).any(begins)
            }
            Some(_) => possible_seeds(name).any(begins),
        }
    }
}
