//! Finds commands that would meet a key of the wrong type, and so get only WRONGTYPE.

use super::Storing;
use crate::error::Result;
use crate::operation::{Argument, DataType, Effect, Operation, Template};
use crate::workload::{Plan, Space};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct TypeConflict {
    /// The name of the operation, and the command in it that fails.
    pub operation: String,
    pub verb: String,
    pub key: String,
    pub needed: DataType,
    pub stored: DataType,
}

/// The type under each name that populating creates.
fn stored_types(space: &Space, storing: &Storing) -> Vec<(Argument, Option<DataType>)> {
    let of_template = |template: &Template| {
        template.created_keys().map(|name| (name.clone(), template.facts.data_type)).collect::<Vec<_>>()
    };
    let by_set = space.populate_with.is_empty().then(|| (Argument::key(), Some(DataType::String)));
    storing.templates().flat_map(of_template).chain(by_set).collect()
}

fn conflict_in(operation: &Operation, stored_types: &[(Argument, Option<DataType>)]) -> Option<TypeConflict> {
    let conflict = |verb: String, key: &Argument, needed: DataType| {
        let is_same = |name: &Argument| name.is_same_as(key) || (name.is_key() && key.is_any_key());
        let stored = stored_types.iter().rfind(|(name, _)| is_same(name))?.1?;
        let is_usable = needed == stored || (needed, stored) == (DataType::String, DataType::HyperLogLog);
        let key = String::from_utf8_lossy(&key.typed).into_owned();
        (!is_usable).then(|| TypeConflict { operation: operation.name.to_string(), verb, key, needed, stored })
    };
    let needs_string =
        matches!(operation.effect, Effect::Read | Effect::Append | Effect::Increment | Effect::CompareAndSwap);
    if needs_string {
        return conflict(operation.name.to_string(), &Argument::key(), DataType::String);
    }
    // After a step that removes or replaces a key, the type is the command's own affair.
    let keeps_types = |template: &&Template| {
        template.facts.needs_type || (template.facts.created.is_empty() && !template.facts.removes)
    };
    operation
        .templates()
        .take_while(keeps_types)
        .find_map(|template| conflict(template.verb(), template.keys().next()?, template.facts.data_type?))
}

impl Plan {
    /// The operations of the mix that would fail on what populating stores, and whether that is all of them.
    pub(crate) fn type_conflicts(&self) -> Result<(Vec<TypeConflict>, bool)> {
        let mut conflicts = Vec::new();
        let mut is_any_usable = false;
        for space in self.spaces.iter() {
            let storing = Storing::new(space, &self.workload.context.servers.commands)?;
            let stored_types = if space.has_existing_keys { Vec::new() } else { stored_types(space, &storing) };
            for operation in space.drawn_ops().map(|op| self.operation(op)) {
                let conflict = conflict_in(operation, &stored_types).filter(|_| !operation.stores_item);
                is_any_usable |= conflict.is_none();
                conflicts.extend(conflict.filter(|conflict| !conflicts.contains(conflict)));
            }
        }
        Ok((conflicts, !is_any_usable))
    }
}
