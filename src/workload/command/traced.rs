//! The commands of a capture that have no built-in operation, and are replayed as they are.

use std::sync::LazyLock;

use super::{arguments, catalog};
use crate::operation::{Effect, Finding, Op, Operation, Reading, Step, StepCommand};

/// Each is the custom operation of its index.
static VERBS: LazyLock<Vec<&str>> = LazyLock::new(|| {
    catalog::data_verbs().filter(|verb| !Op::all_built_in().any(|(_, operation)| operation.is_called(verb))).collect()
});

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct TracedCommand {
    pub op: Op,
    /// The verb is the first.
    pub words: Vec<Vec<u8>>,
    /// Which of them are keys. There is at least one.
    pub keys: Vec<usize>,
    pub is_read_only: bool,
}

impl TracedCommand {
    /// `None` unless it is a data command.
    pub(crate) fn of(words: Vec<Vec<u8>>) -> Option<Self> {
        let index = VERBS.iter().position(|verb| verb.as_bytes().eq_ignore_ascii_case(&words[0]))?;
        let facts = catalog::facts_of(VERBS[index], &words).filter(|facts| !facts.keys.is_empty())?;
        Some(Self { op: Op::Custom(index as u8), words, keys: facts.keys, is_read_only: facts.is_read_only })
    }

    /// The words of a line as people type it into redis-cli.
    pub(crate) fn words_of(line: &[u8]) -> Option<Vec<Vec<u8>>> {
        arguments::split(std::str::from_utf8(line).ok()?).filter(|words| !words.is_empty())
    }

    pub(crate) fn is_of_redis(words: &[Vec<u8>]) -> bool {
        catalog::facts_of(&String::from_utf8_lossy(&words[0]).to_lowercase(), words).is_some()
    }

    /// An operation for each such command, in the order of their numbers.
    pub(crate) fn operations() -> impl Iterator<Item = Operation> {
        VERBS.iter().map(|verb| {
            let facts = catalog::facts_of(verb, &[verb.as_bytes().into(), b"1".into()]).unwrap_or_default();
            let miss = catalog::miss_of(verb, &facts);
            let step = Step::new(StepCommand::Traced, miss.map_or(Finding::Nothing, Finding::KeyUnless));
            let reading =
                Reading { counts_in_hit_ratio: miss.is_some(), is_read_only: facts.is_read_only, is_filled: false };
            Operation { reading, ..Operation::new((*verb).into(), Effect::Unknown, vec![step].into()) }
        })
    }
}
