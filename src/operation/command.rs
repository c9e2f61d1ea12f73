//! The types in which a built-in command is spelt.

/// In a list of replies, this stands for any whole number.
pub(crate) const ANY_NUMBER: &str = "#";

/// A command on one key, as each protocol spells it.
#[derive(Debug, PartialEq, Eq)]
pub struct Command {
    pub(crate) sends: Sends,
    pub(crate) reply: ReplyKind,
    pub(crate) resp: Words,
    pub(crate) text: Words,
    pub(crate) meta: Words,
    pub(crate) binary: BinaryWords,
}

/// What goes with the key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sends {
    Nothing,
    /// The key's value and TTL.
    Item,
    /// The same, with the token that the read before it gave.
    ItemAndToken,
    /// The key's value alone.
    Value,
    Ttl,
    /// The number 1.
    Increment,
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
    /// What ends the command: a last argument in RESP, and the rest of the line in the meta protocol.
    pub flags: &'static str,
    /// The replies that say that the key was there, or that an unconditional write was done.
    pub found: &'static [&'static str],
    /// Those that say that the key was not there, or had changed. That is a success too.
    pub not_found: &'static [&'static str],
    /// Those that count as the error NOT_STORED.
    pub not_stored: &'static [&'static str],
}

/// The same in memcached's binary protocol, whose replies are status codes.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct BinaryWords {
    pub opcode: u8,
    pub found: &'static [u16],
    pub not_found: &'static [u16],
}

impl Words {
    /// For a protocol that is never sent this command.
    pub(super) const UNUSED: Self = Self::verb("");

    pub(super) const fn verb(verb: &'static str) -> Self {
        Self::answered(verb, &[], &[])
    }

    pub(super) const fn answered(
        verb: &'static str,
        found: &'static [&'static str],
        not_found: &'static [&'static str],
    ) -> Self {
        Self { verb, flags: "", found, not_found, not_stored: &[] }
    }
}

impl BinaryWords {
    pub(crate) const SUCCESS: u16 = 0;
    pub(crate) const KEY_NOT_FOUND: u16 = 1;
    pub(super) const KEY_EXISTS: u16 = 2;
    pub(super) const NOT_STORED: u16 = 5;

    /// A command that succeeds if the key is there.
    pub(super) const fn on_existing_key(opcode: u8) -> Self {
        Self { opcode, found: &[Self::SUCCESS], not_found: &[Self::KEY_NOT_FOUND] }
    }
}
