//! One step of an operation: what it sends, when, and what its reply means.

use super::command::Command;
use super::template::{Argument, Template};

#[derive(Debug, Clone)]
pub(crate) struct Step {
    pub command: StepCommand,
    pub when: When,
    pub place: Place,
    pub finding: Finding,
}

#[derive(Debug, Clone)]
pub(crate) enum StepCommand {
    BuiltIn(&'static Command),
    /// A Redis command without arguments, such as MULTI.
    Word(&'static str),
    Template(Template),
    /// Gives the Redis key of this name the TTL of the request's key.
    Expire(Argument),
    /// The request brings the whole command, from a trace.
    Traced,
}

/// When a step is sent. While a request has a step still to send, its connection takes no other request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum When {
    /// Together with the step before it.
    AtOnce,
    /// After the replies to the steps before it, unless one was an error.
    AfterReply,
    /// The same, and only if they found the key.
    IfFound,
}

/// A step's part in a Redis transaction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Place {
    Outside,
    Watch,
    /// MULTI.
    Begin,
    /// It is answered with QUEUED, and its real reply comes within that of EXEC.
    Queued,
    /// EXEC.
    Commit,
    Discard,
}

/// What a step's reply says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Finding {
    Nothing,
    /// Whether the key was there, in the words of a built-in command.
    Key,
    /// The same, in a Redis reply of any shape.
    KeyUnless(Miss),
    /// Whether the key had changed since it was read, in the words of a built-in command.
    Conflict,
    /// The cursor for the connection's next scan.
    Cursor,
}

/// The Redis reply that stands for a miss.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Miss {
    /// Nil, an empty collection, or a collection of nils.
    Empty,
    /// The same, or nothing but 0, empty strings and `none`.
    Blank,
    Number(i8),
    /// A cursor without elements.
    OnlyCursor,
    /// Each element stands for one key, and nil for a miss.
    EachNil,
    /// The reply is the number of hits among this many keys.
    ShortOf(u16),
    /// The length of the request's own value, as APPEND answers for a new key.
    LengthOfValue,
}

impl Step {
    pub(crate) const fn new(command: StepCommand, finding: Finding) -> Self {
        Self { command, when: When::AtOnce, place: Place::Outside, finding }
    }

    pub(crate) const fn of(command: &'static Command, finding: Finding) -> Self {
        Self::new(StepCommand::BuiltIn(command), finding)
    }

    pub(super) const fn sent(mut self, when: When) -> Self {
        self.when = when;
        self
    }

    pub(crate) const fn placed(mut self, place: Place) -> Self {
        self.place = place;
        self
    }

    pub(crate) fn template(&self) -> Option<&Template> {
        if let StepCommand::Template(template) = &self.command { Some(template) } else { None }
    }

    /// Whether it needs an ASKING of its own after a cluster's ASK. One before MULTI holds for the whole transaction.
    #[inline]
    pub(crate) fn needs_own_asking(&self) -> bool {
        matches!(self.place, Place::Outside | Place::Watch | Place::Begin)
    }
}
