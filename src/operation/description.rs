//! The types in which an operation is described.

use std::borrow::Cow;

/// All that skewer knows about one kind of request.
#[derive(Debug, Clone)]
pub(crate) struct Operation {
    /// What `--mix`, traces and the report call it.
    pub name: Cow<'static, str>,
    /// What else `--mix` may call it.
    pub other_names: &'static [&'static str],
    /// The names in a trace that are replayed as this operation.
    pub trace_names: &'static [&'static str],
    pub origin: Origin,
    pub keys: Keys,
    /// The commands that one request sends, in order and on one connection. There is at least one. A request that is
    /// redirected or tried again starts over from the first.
    pub steps: Cow<'static, [Step]>,
    pub hit: Hit,
    pub effect: Effect,
    /// Whether a healthy server may keep it waiting, as with BLPOP.
    pub may_block: bool,
    /// Whether a result has it even if no request of it was scheduled.
    pub is_always_reported: bool,
}

/// Where an operation's requests come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    /// The mix or a trace. These are the scheduled requests, of which the totals are made.
    Scheduled,
    /// skewer adds them to keep the cache as an application would, and counts them apart.
    Upkeep,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keys {
    One,
    /// `--mget-keys` of them. The request is split into a part for each server and slot.
    Several,
}

/// What counts as a hit and a miss. Only those of reads go into the hit ratio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hit {
    /// A key that the first step found, or did not find.
    KeyFound,
    Nothing,
}

/// What a request does to a cache.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effect {
    Read,
    Write,
    Remove,
    Unknown,
}

#[derive(Debug, Clone)]
pub(crate) struct Step {
    pub command: StepCommand,
    pub when: When,
}

#[derive(Debug, Clone)]
pub(crate) enum StepCommand {
    BuiltIn(&'static Command),
    /// A user's Redis command, as the pieces of each argument.
    Template(Vec<Vec<Piece>>),
}

/// When a step is sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum When {
    /// Together with the step before it.
    AtOnce,
    /// After the reply to the step before it, and only if that is a built-in command and found the key.
    #[cfg_attr(not(test), expect(dead_code, reason = "no built-in operation has such a step"))]
    IfFound,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Piece {
    Text(Vec<u8>),
    Key,
    Value,
}

/// A command on one key, as each protocol spells it.
#[derive(Debug, PartialEq, Eq)]
pub struct Command {
    /// Whether the key's value and TTL go with it.
    pub(crate) sends_value: bool,
    pub(crate) reply: ReplyKind,
    pub(crate) resp: Words,
    pub(crate) text: Words,
    pub(crate) meta: Words,
    pub(crate) binary_opcode: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReplyKind {
    /// The key's value, or that there is none.
    Value,
    /// One of the lines in [`Words`].
    Status,
}

/// A command and its replies in a protocol of lines.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Words {
    pub verb: &'static str,
    /// What ends the command's line in the meta protocol.
    pub flags: &'static str,
    /// The replies that say that it was done, or that the key was there.
    pub found: &'static [&'static str],
    /// Those that say that the key was not there, which is a success too.
    pub not_found: &'static [&'static str],
    /// Those that count as the error NOT_STORED.
    pub not_stored: &'static [&'static str],
}

impl Words {
    pub(super) const fn verb(verb: &'static str) -> Self {
        Self { verb, flags: "", found: &[], not_found: &[], not_stored: &[] }
    }
}

impl Step {
    pub(crate) const fn of(command: &'static Command) -> Self {
        Self { command: StepCommand::BuiltIn(command), when: When::AtOnce }
    }
}

impl Operation {
    /// A user's command, of which nothing is known but what to send.
    pub(crate) fn custom(name: &str, steps: Vec<Step>, may_block: bool) -> Self {
        Self {
            name: name.to_owned().into(),
            other_names: &[],
            trace_names: &[],
            origin: Origin::Scheduled,
            keys: Keys::One,
            steps: steps.into(),
            hit: Hit::Nothing,
            effect: Effect::Unknown,
            may_block,
            is_always_reported: false,
        }
    }

    #[inline]
    pub(crate) fn is_read(&self) -> bool {
        self.effect == Effect::Read
    }

    #[inline]
    pub(crate) fn is_upkeep(&self) -> bool {
        self.origin == Origin::Upkeep
    }

    pub(crate) fn is_called(&self, name: &str) -> bool {
        self.name == name || self.other_names.contains(&name)
    }

    pub(crate) fn sends(&self, command: &Command) -> bool {
        self.steps.iter().any(|step| matches!(step.command, StepCommand::BuiltIn(own) if own == command))
    }

    /// The command, if a request is just one built-in command on one key. Such requests can be sent and counted
    /// in batches.
    #[inline]
    pub(crate) fn only_command(&self) -> Option<&'static Command> {
        match (&self.steps[..], self.keys) {
            ([Step { command: StepCommand::BuiltIn(command), .. }], Keys::One) => Some(command),
            _ => None,
        }
    }

    /// The arguments after the verb, of each step that is a template.
    pub(crate) fn template_arguments(&self) -> impl Iterator<Item = &[Piece]> {
        let arguments = self.steps.iter().flat_map(|step| match &step.command {
            StepCommand::Template(words) => &words[1..],
            StepCommand::BuiltIn(_) => &[],
        });
        arguments.map(Vec::as_slice)
    }

    /// The argument that decides which server gets a custom command: the first that holds the key.
    pub(crate) fn routing_argument(&self) -> Option<&[Piece]> {
        self.template_arguments().find(|pieces| pieces.contains(&Piece::Key))
    }
}
