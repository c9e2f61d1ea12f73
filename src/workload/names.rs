//! The names on the servers that a plan can write or remove, as the arguments from which they are made.

use super::Plan;
use super::command::Storing;
use crate::error::Result;
use crate::operation::{Argument, Operation, Template};

/// For one key space. Each is rendered for every key.
pub(crate) struct SpaceNames {
    /// What populating creates.
    pub populated: Vec<Argument>,
    /// What populating can change: the same, and keys that its commands only alter.
    pub changed_by_populating: Vec<Argument>,
    /// What else the commands of the mix create for each key.
    pub made_by_mix: Vec<Argument>,
    /// What the traffic can change without the user having named it in a command.
    pub changed_by_traffic: Vec<Argument>,
}

fn distinct<'a>(names: impl Iterator<Item = &'a Argument>) -> Vec<Argument> {
    let mut kept: Vec<Argument> = Vec::new();
    for name in names {
        if !kept.iter().any(|known| known.is_same_as(name)) {
            kept.push(name.clone());
        }
    }
    kept
}

impl Plan {
    pub(crate) fn names_of(&self, space_index: u8) -> Result<SpaceNames> {
        let space = &self.spaces[usize::from(space_index)];
        let key = Argument::key();
        let storing = Storing::new(space, &self.workload.context.servers.commands)?;
        let by_set = space.populate_with.is_empty().then_some(&key);
        let populated = distinct(storing.templates().flat_map(Template::created_keys).chain(by_set));
        let changed_by_populating = distinct(storing.templates().flat_map(Template::changed_keys).chain(by_set));

        let operations = || space.drawn_ops().map(|op| self.operation(op)).filter(|operation| !operation.stores_item);
        let templates = || operations().flat_map(Operation::templates);
        let creates_key = operations().any(|operation| operation.effect.may_create_key());
        let made = templates().flat_map(Template::created_keys).chain(creates_key.then_some(&key));
        // A name with only the key's number, such as `user:{key:id}`, is the user's own.
        let is_new = |name: &&Argument| {
            name.follows_from_key() && name.holds_key() && !populated.iter().any(|known| known.is_same_as(name))
        };

        let retires = self.workload.hoagie.as_ref().is_some_and(|hoagie| hoagie.retire);
        let is_changed_by_command =
            !space.data.has_generated_names() && templates().flat_map(Template::changed_keys).any(Argument::is_any_key);
        let changes_key =
            retires || is_changed_by_command || operations().any(|operation| operation.effect.may_change_key());
        // A SET after a miss replaces nothing, but a command may have missed just one field of a key.
        let stores_anew = space.has_inserts() || (self.workload.fill_on_miss && self.has_templates());
        let changed_by_traffic =
            changed_by_populating.iter().filter(|_| stores_anew).chain(changes_key.then_some(&key));
        Ok(SpaceNames {
            made_by_mix: distinct(made.filter(is_new)),
            changed_by_traffic: distinct(changed_by_traffic),
            populated,
            changed_by_populating,
        })
    }
}
