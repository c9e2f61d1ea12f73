//! The built-in operations. To add one, give [`Op`] a variant; the compiler then asks for its row.

use std::borrow::Cow;

use strum::{EnumDiscriminants, EnumIter, IntoEnumIterator};

use super::description::{Command, Effect, Hit, Keys, Operation, Origin, ReplyKind, Step, Words};

/// What a request does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, EnumIter, EnumDiscriminants)]
#[strum_discriminants(name(Row), vis(pub(self)))]
#[non_exhaustive]
pub enum Op {
    /// Read a key.
    Get,
    /// Store a key.
    Set,
    /// Remove a key.
    Delete,
    /// Read one key of several. The keys of one multi-get follow each other in the stream.
    MultiGet,
    /// Store a key after a read missed it. Replies cause these, so no stream holds one.
    Fill,
    /// Remove a key that can never be asked for again.
    Retire,
    /// The custom command with this index, in the order of their names.
    // It stays last, since custom commands are numbered on from the built-in ones.
    Custom(u8),
}

impl Op {
    /// Its row of the table. A custom command is described by its workload's plan instead.
    #[inline]
    pub(crate) fn built_in(self) -> Option<&'static Operation> {
        Some(match self {
            Self::Get => &GET_ONE,
            Self::Set => &SET_ONE,
            Self::Delete => &DELETE_ONE,
            Self::MultiGet => &GET_SEVERAL,
            Self::Fill => &FILL,
            Self::Retire => &RETIRE,
            Self::Custom(_) => return None,
        })
    }

    /// Every built-in operation with its row, in the order of [`Self::index`].
    pub(crate) fn all_built_in() -> impl Iterator<Item = (Self, &'static Operation)> + Clone {
        Self::iter().filter_map(|op| Some((op, op.built_in()?)))
    }

    /// A dense number: the built-in operations, then the custom ones.
    #[inline]
    pub(crate) fn index(self) -> usize {
        let among_custom = if let Self::Custom(index) = self { index } else { 0 };
        Row::from(self) as usize + usize::from(among_custom)
    }

    /// Whether the hit ratio counts it.
    #[inline]
    pub fn is_read(self) -> bool {
        self.built_in().is_some_and(Operation::is_read)
    }
}

static GET_ONE: Operation = Operation {
    name: Cow::Borrowed("get"),
    other_names: &[],
    trace_names: &["get", "gets", "mget"],
    origin: Origin::Scheduled,
    keys: Keys::One,
    steps: Cow::Borrowed(&[Step::of(&GET)]),
    hit: Hit::KeyFound,
    effect: Effect::Read,
    may_block: false,
    is_always_reported: true,
};

static SET_ONE: Operation = Operation {
    name: Cow::Borrowed("set"),
    other_names: &[],
    trace_names: &["set"],
    origin: Origin::Scheduled,
    keys: Keys::One,
    steps: Cow::Borrowed(&[Step::of(&SET)]),
    hit: Hit::Nothing,
    effect: Effect::Write,
    may_block: false,
    is_always_reported: true,
};

static DELETE_ONE: Operation = Operation {
    name: Cow::Borrowed("delete"),
    other_names: &["del"],
    trace_names: &["delete", "del", "retire"],
    origin: Origin::Scheduled,
    keys: Keys::One,
    steps: Cow::Borrowed(&[Step::of(&DELETE)]),
    hit: Hit::KeyFound,
    effect: Effect::Remove,
    may_block: false,
    is_always_reported: true,
};

static GET_SEVERAL: Operation = Operation {
    name: Cow::Borrowed("mget"),
    other_names: &[],
    trace_names: &[],
    origin: Origin::Scheduled,
    keys: Keys::Several,
    steps: Cow::Borrowed(&[Step::of(&GET)]),
    hit: Hit::KeyFound,
    effect: Effect::Read,
    may_block: false,
    is_always_reported: false,
};

static FILL: Operation = Operation {
    name: Cow::Borrowed("fill"),
    other_names: &[],
    trace_names: &[],
    origin: Origin::Upkeep,
    keys: Keys::One,
    steps: Cow::Borrowed(&[Step::of(&SET)]),
    hit: Hit::Nothing,
    effect: Effect::Write,
    may_block: false,
    is_always_reported: false,
};

static RETIRE: Operation = Operation {
    name: Cow::Borrowed("retire"),
    other_names: &[],
    trace_names: &[],
    origin: Origin::Upkeep,
    keys: Keys::One,
    steps: Cow::Borrowed(&[Step::of(&DELETE)]),
    hit: Hit::KeyFound,
    effect: Effect::Remove,
    may_block: false,
    is_always_reported: false,
};

/// Reads a key's value.
pub static GET: Command = Command {
    sends_value: false,
    reply: ReplyKind::Value,
    resp: Words::verb("GET"),
    text: Words::verb("get"),
    meta: Words { flags: " v", ..Words::verb("mg") },
    binary_opcode: 0x00,
};

/// Stores a value under a key.
pub static SET: Command = Command {
    sends_value: true,
    reply: ReplyKind::Status,
    resp: Words { found: &["+OK"], ..Words::verb("SET") },
    text: Words { found: &["STORED"], not_stored: &["NOT_STORED"], ..Words::verb("set") },
    // Servers before 1.6.10 say OK for HD.
    meta: Words { found: &["HD", "OK"], not_stored: &["NS"], ..Words::verb("ms") },
    binary_opcode: 0x01,
};

/// Removes a key.
pub static DELETE: Command = Command {
    sends_value: false,
    reply: ReplyKind::Status,
    resp: Words { found: &[":1"], not_found: &[":0"], ..Words::verb("DEL") },
    text: Words { found: &["DELETED"], not_found: &["NOT_FOUND"], ..Words::verb("delete") },
    meta: Words { found: &["HD", "OK"], not_found: &["NF"], ..Words::verb("md") },
    binary_opcode: 0x04,
};

#[cfg(test)]
mod tests {
    use super::*;

    /// The request loop sends such a request as a multi-get, whatever its steps say.
    #[test]
    fn an_operation_on_several_keys_is_one_get() {
        for (_, operation) in Op::all_built_in().filter(|(_, operation)| operation.keys == Keys::Several) {
            assert!(operation.steps.len() == 1 && operation.sends(&GET), "{}", operation.name);
        }
    }
}
