//! The built-in operations. To add one, give [`Op`] a variant; the compiler then asks for its row.

use std::borrow::Cow;

use strum::{EnumDiscriminants, EnumIter, IntoEnumIterator};

use super::command::{ANY_NUMBER, BinaryWords, Command, ReplyKind, Sends, Words};
use super::description::{Effect, Keys, Operation};
use super::step::{Finding, Miss, Place, Step, StepCommand, When};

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
    /// Store a key if it is absent.
    Add,
    /// Store a key if it is there.
    Replace,
    /// Add the key's value to the end of what it holds.
    Append,
    /// Add 1 to the number that a key holds.
    Incr,
    /// Renew a key's TTL.
    Touch,
    /// Read a key, and store it unless it has changed meanwhile.
    Cas,
    /// Store a key that is new: the next after the data set's last.
    Insert,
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
            Self::Add => &ADD_ONE,
            Self::Replace => &REPLACE_ONE,
            Self::Append => &APPEND_TO_ONE,
            Self::Incr => &INCREMENT_ONE,
            Self::Touch => &TOUCH_ONE,
            Self::Cas => &COMPARE_AND_SWAP,
            Self::Insert => &INSERT,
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
        self.built_in().is_some_and(|operation| operation.reading.counts_in_hit_ratio)
    }
}

const fn row(name: &'static str, effect: Effect, steps: &'static [Step]) -> Operation {
    Operation::new(Cow::Borrowed(name), effect, Cow::Borrowed(steps))
}

static GET_STEPS: [Step; 1] = [Step::of(&GET, Finding::Key)];
static SET_STEPS: [Step; 1] = [Step::of(&SET, Finding::Nothing)];
static DELETE_STEPS: [Step; 1] = [Step::of(&DELETE, Finding::Key)];
static ADD_STEPS: [Step; 1] = [Step::of(&ADD, Finding::Key)];
static REPLACE_STEPS: [Step; 1] = [Step::of(&REPLACE, Finding::Key)];
static TOUCH_STEPS: [Step; 1] = [Step::of(&TOUCH, Finding::Key)];
static INCREMENT_STEPS: [Step; 1] = [Step::of(&INCREMENT, Finding::Key)];
static REDIS_APPEND_STEPS: [Step; 1] = [Step::of(&APPEND, Finding::KeyUnless(Miss::LengthOfValue))];
static MEMCACHED_APPEND_STEPS: [Step; 1] = [Step::of(&APPEND, Finding::Key)];
static REDIS_CAS_STEPS: [Step; 5] = [
    Step::of(&WATCH, Finding::Nothing).placed(Place::Watch),
    Step::of(&GET, Finding::Key),
    Step::new(StepCommand::Word("MULTI"), Finding::Nothing).placed(Place::Begin).sent(When::IfFound),
    Step::of(&SET, Finding::Nothing).placed(Place::Queued),
    Step::new(StepCommand::Word("EXEC"), Finding::Nothing).placed(Place::Commit),
];
static MEMCACHED_CAS_STEPS: [Step; 2] =
    [Step::of(&GET_WITH_TOKEN, Finding::Key), Step::of(&SET_IF_UNCHANGED, Finding::Conflict).sent(When::IfFound)];

static GET_ONE: Operation = row("get", Effect::Read, &GET_STEPS).traced_as(&["get", "gets", "mget"]).always_reported();
static SET_ONE: Operation = row("set", Effect::Write, &SET_STEPS).traced_as(&["set", "insert"]).always_reported();
static DELETE_ONE: Operation = row("delete", Effect::Remove, &DELETE_STEPS)
    .also_called(&["del"])
    .traced_as(&["delete", "del", "retire"])
    .always_reported();
static GET_SEVERAL: Operation = row("mget", Effect::Read, &GET_STEPS).on(Keys::Several);
static FILL: Operation = row("fill", Effect::Write, &SET_STEPS).upkeep();
static RETIRE: Operation = row("retire", Effect::Remove, &DELETE_STEPS).upkeep();
static ADD_ONE: Operation = row("add", Effect::Add, &ADD_STEPS).traced_as(&["add"]);
static REPLACE_ONE: Operation = row("replace", Effect::Replace, &REPLACE_STEPS).traced_as(&["replace"]);
static APPEND_TO_ONE: Operation =
    row("append", Effect::Append, &REDIS_APPEND_STEPS).on_memcached(&MEMCACHED_APPEND_STEPS).traced_as(&["append"]);
static INCREMENT_ONE: Operation = row("incr", Effect::Increment, &INCREMENT_STEPS).traced_as(&["incr"]);
static TOUCH_ONE: Operation = row("touch", Effect::Touch, &TOUCH_STEPS).traced_as(&["touch"]);
static COMPARE_AND_SWAP: Operation =
    row("cas", Effect::CompareAndSwap, &REDIS_CAS_STEPS).on_memcached(&MEMCACHED_CAS_STEPS).traced_as(&["cas"]);
static INSERT: Operation = row("insert", Effect::Write, &SET_STEPS).on(Keys::New);

/// The meta protocol's success. Servers before 1.6.10 say OK for HD.
const DONE: &[&str] = &["HD", "OK"];

/// Reads a key's value.
pub static GET: Command = Command {
    sends: Sends::Nothing,
    reply: ReplyKind::Value,
    resp: Words::verb("GET"),
    text: Words::verb("get"),
    meta: Words { flags: " v", ..Words::verb("mg") },
    binary: BinaryWords::on_existing_key(0x00),
};

/// Stores a value under a key.
pub static SET: Command = Command {
    sends: Sends::Item,
    reply: ReplyKind::Status,
    resp: Words::answered("SET", &["+OK"], &[]),
    text: Words { not_stored: &["NOT_STORED"], ..Words::answered("set", &["STORED"], &[]) },
    meta: Words { not_stored: &["NS"], ..Words::answered("ms", DONE, &[]) },
    binary: BinaryWords { opcode: 0x01, found: &[BinaryWords::SUCCESS], not_found: &[] },
};

/// Removes a key.
pub static DELETE: Command = Command {
    sends: Sends::Nothing,
    reply: ReplyKind::Status,
    resp: Words::answered("DEL", &[":1"], &[":0"]),
    text: Words::answered("delete", &["DELETED"], &["NOT_FOUND"]),
    meta: Words::answered("md", DONE, &["NF"]),
    binary: BinaryWords::on_existing_key(0x04),
};

static ADD: Command = Command {
    sends: Sends::Item,
    reply: ReplyKind::Status,
    resp: Words { flags: "NX", ..Words::answered("SET", &["$-1", "_"], &["+OK"]) },
    text: Words::answered("add", &["NOT_STORED"], &["STORED"]),
    meta: Words { flags: " ME", ..Words::answered("ms", &["NS"], DONE) },
    binary: BinaryWords { opcode: 0x02, found: &[BinaryWords::KEY_EXISTS], not_found: &[BinaryWords::SUCCESS] },
};

static REPLACE: Command = Command {
    sends: Sends::Item,
    reply: ReplyKind::Status,
    resp: Words { flags: "XX", ..Words::answered("SET", &["+OK"], &["$-1", "_"]) },
    text: Words::answered("replace", &["STORED"], &["NOT_STORED"]),
    meta: Words { flags: " MR", ..Words::answered("ms", DONE, &["NS"]) },
    binary: BinaryWords::on_existing_key(0x03),
};

static APPEND: Command = Command {
    sends: Sends::Value,
    reply: ReplyKind::Status,
    resp: Words::verb("APPEND"),
    text: Words::answered("append", &["STORED"], &["NOT_STORED"]),
    meta: Words { flags: " MA", ..Words::answered("ms", DONE, &["NS"]) },
    binary: BinaryWords { opcode: 0x0e, found: &[BinaryWords::SUCCESS], not_found: &[BinaryWords::NOT_STORED] },
};

static INCREMENT: Command = Command {
    sends: Sends::Increment,
    reply: ReplyKind::Status,
    // Redis counts an absent key up from 0, which skewer never stores.
    resp: Words::answered("INCR", &[ANY_NUMBER], &[":1"]),
    text: Words::answered("incr", &[ANY_NUMBER], &["NOT_FOUND"]),
    meta: Words::answered("ma", DONE, &["NF"]),
    binary: BinaryWords::on_existing_key(0x05),
};

static TOUCH: Command = Command {
    sends: Sends::Ttl,
    reply: ReplyKind::Status,
    resp: Words::answered("EXPIRE", &[":1"], &[":0"]),
    text: Words::answered("touch", &["TOUCHED"], &["NOT_FOUND"]),
    meta: Words::answered("mg", DONE, &["EN"]),
    binary: BinaryWords::on_existing_key(0x1c),
};

static GET_WITH_TOKEN: Command = Command {
    sends: Sends::Nothing,
    reply: ReplyKind::Value,
    resp: Words::UNUSED,
    text: Words::verb("gets"),
    meta: Words { flags: " v c", ..Words::verb("mg") },
    binary: BinaryWords::on_existing_key(0x00),
};

static SET_IF_UNCHANGED: Command = Command {
    sends: Sends::ItemAndToken,
    reply: ReplyKind::Status,
    resp: Words::UNUSED,
    text: Words::answered("cas", &["STORED"], &["EXISTS", "NOT_FOUND"]),
    meta: Words { not_stored: &["NS"], ..Words::answered("ms", DONE, &["EX", "NF"]) },
    binary: BinaryWords {
        opcode: 0x01,
        found: &[BinaryWords::SUCCESS],
        not_found: &[BinaryWords::KEY_EXISTS, BinaryWords::KEY_NOT_FOUND],
    },
};

static WATCH: Command = Command {
    sends: Sends::Nothing,
    reply: ReplyKind::Status,
    resp: Words::answered("WATCH", &["+OK"], &[]),
    text: Words::UNUSED,
    meta: Words::UNUSED,
    binary: BinaryWords { opcode: 0, found: &[], not_found: &[] },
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
