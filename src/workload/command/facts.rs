//! Joins what a server says of a command with what is built in.

use std::collections::BTreeMap;

use super::placeholders::Numbering;
use super::{arguments, catalog};
use crate::operation::{Argument, CommandFacts, DataType, Piece};

/// A command with something in the place of each placeholder, for a server to look at.
pub(crate) type SampleCommand = Vec<Vec<u8>>;

/// What a server's COMMAND table says of one command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct ServerCommand {
    /// The arguments that are keys, counted from the verb, which is 0.
    pub keys: Vec<usize>,
    pub is_read_only: bool,
    pub may_block: bool,
    pub data_type: Option<DataType>,
}

pub(crate) type KnownCommands = BTreeMap<SampleCommand, ServerCommand>;

/// Each placeholder becomes a number that no other argument is likely to hold, so that keys can be told by their text.
fn sample_of(arguments: &[Argument]) -> SampleCommand {
    let sample = |(index, argument): (usize, &Argument)| {
        let text = |piece: &Piece| match piece {
            Piece::Text(text) => text.clone(),
            Piece::Pick { words, .. } => words[0].clone(),
            _ => (7_000_000 + index).to_string().into_bytes(),
        };
        argument.pieces.iter().flat_map(text).collect()
    };
    arguments.iter().enumerate().map(sample).collect()
}

/// What to ask a server about.
pub(crate) fn sample_commands<'a>(templates: impl Iterator<Item = &'a str>) -> Vec<SampleCommand> {
    let sample = |template: &str| {
        let words = arguments::split(template).filter(|words| !words.is_empty())?;
        let arguments = words.iter().map(|word| Numbering::default().argument(word).ok());
        Some(sample_of(&arguments.collect::<Option<Vec<_>>>()?))
    };
    templates.filter_map(sample).collect()
}

/// The built-in facts of a command without placeholders.
pub(super) fn built_in_facts(words: &[Vec<u8>]) -> Option<CommandFacts> {
    catalog::facts_of(&String::from_utf8_lossy(&words[0]).to_lowercase(), words)
}

pub(super) fn facts_of(arguments: &[Argument], known: &KnownCommands) -> CommandFacts {
    let sample = sample_of(arguments);
    // Modules call their commands JSON.GET, BF.ADD and so on.
    let of_module = sample[0].contains(&b'.').then_some(DataType::OfModule);
    let mut facts = match (built_in_facts(&sample), known.get(&sample).cloned()) {
        (Some(built_in), None) => built_in,
        (Some(built_in), Some(ServerCommand { keys, is_read_only, may_block, .. })) => CommandFacts {
            created: built_in.created.iter().copied().filter(|key| keys.contains(key)).collect(),
            may_block: may_block || built_in.may_block,
            keys,
            is_read_only,
            ..built_in
        },
        (None, Some(ServerCommand { keys, is_read_only, may_block, data_type })) => CommandFacts {
            created: keys.iter().copied().take((!is_read_only).into()).collect(),
            data_type: data_type.or(of_module),
            needs_type: data_type.or(of_module).is_some(),
            keys,
            is_read_only,
            may_block,
            ..CommandFacts::default()
        },
        // Nobody knows it. Nearly every command has its key first, unless the user has put `{key}` elsewhere.
        (None, None) => {
            let key = arguments.iter().skip(1).position(Argument::holds_key).map_or(1, |place| place + 1);
            let keys: Vec<usize> = [key].into_iter().filter(|key| *key < arguments.len()).collect();
            CommandFacts { created: keys.clone(), keys, ..CommandFacts::default() }
        }
    };
    if !arguments[0].is_fixed() {
        // Another request may have another verb.
        facts = CommandFacts { keys: facts.keys, may_block: facts.may_block, ..CommandFacts::default() };
    }
    facts
}
