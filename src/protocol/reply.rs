//! What a decoder is told to expect, and what it reports.

use crate::operation::{ANY_NUMBER, Command, ReplyKind, Words};

pub(super) const LONGEST_LINE: usize = 64 << 10;

/// The request that the next reply must answer. A reply of another shape is malformed, so that a stream
/// that has slipped is never counted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Expect {
    /// A value or a miss.
    Get,
    /// This many values or misses.
    MultiGet(u16),
    /// One of this command's status replies.
    Status(&'static Command),
    /// Any one well-formed reply.
    Anything,
    /// The same in RESP, of which the decoder keeps a summary.
    Summary,
    /// The same, whose first string is taken for a value.
    Cursor,
    /// The start of the reply to an EXEC of this many commands. It is found that many times, or 0 times if the transaction
    /// was aborted. The commands' own replies are then read one by one.
    Results(u16),
}

impl Expect {
    /// What answers a command on one key.
    #[inline]
    pub(crate) fn reply_to(command: &'static Command) -> Self {
        match command.reply {
            ReplyKind::Value => Self::Get,
            ReplyKind::Status => Self::Status(command),
        }
    }

    #[inline]
    pub(super) fn is_values(self) -> bool {
        matches!(self, Self::Get | Self::MultiGet(_))
    }

    #[inline]
    pub(super) fn keys(self) -> u32 {
        if let Self::MultiGet(keys) = self { keys.into() } else { 1 }
    }
}

/// A complete reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reply {
    /// Success, with the number of keys that were found or stored.
    Found(u32),
    /// An error reply, whose text is in [`Decoder::error`](super::Decoder::error).
    Error,
}

/// How an error line within a multi-get of memcached's text protocol is meant.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum ErrorLine {
    /// Nothing is known of the server, so the line itself must tell.
    #[default]
    Unknown,
    /// It stands for one key, and END still follows. That is what memcached's built-in proxy sends.
    FailsOneKey,
    /// It takes the place of END, as in mcrouter.
    EndsReply,
}

/// What a reply with an error said of the keys that did not fail.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct OtherKeys {
    pub hits: u32,
    pub misses: u32,
}

/// As much of a RESP reply as it takes to tell a hit from a miss. It counts the elements that hold no others.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Summary {
    pub nils: u32,
    /// Elements that are not nil.
    pub values: u32,
    /// Those of them that are 0, an empty string, or the status `none`.
    pub blanks: u32,
    /// The last that is an integer.
    pub integer: Option<i64>,
}

impl Summary {
    /// Counts an element by its first line.
    #[inline]
    pub(super) fn count(&mut self, line: &[u8]) {
        match line {
            b"$-1" | b"*-1" | b"_" => self.nils = self.nils.saturating_add(1),
            [b'*' | b'~' | b'%', ..] => {}
            _ => {
                self.values = self.values.saturating_add(1);
                self.blanks = self.blanks.saturating_add(matches!(line, b":0" | b"$0" | b"+none" | b"#f").into());
                if let [b':', digits @ ..] = line {
                    self.integer = std::str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok());
                }
            }
        }
    }
}

/// Which key of a request a value belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Owner<'a> {
    /// The key at this position.
    Position(u32),
    /// The key of this name.
    Name(&'a [u8]),
}

/// Sees values as they stream past, so that none is ever buffered. `()` ignores them.
pub trait Values {
    /// A value of `len` bytes starts.
    fn begin(&mut self, owner: Owner<'_>, len: usize);
    /// Its next bytes.
    fn bytes(&mut self, bytes: &[u8]);
}

impl Values for () {
    #[inline]
    fn begin(&mut self, _: Owner<'_>, _: usize) {}
    #[inline]
    fn bytes(&mut self, _: &[u8]) {}
}

impl Values for Vec<u8> {
    fn begin(&mut self, _: Owner<'_>, _: usize) {}

    fn bytes(&mut self, bytes: &[u8]) {
        self.extend(bytes.iter().take(LONGEST_LINE.saturating_sub(self.len())));
    }
}

/// What is known of the reply being read.
#[derive(Default)]
pub(super) struct Progress {
    /// Keys answered so far.
    pub answered: u32,
    pub found: u32,
    /// Errors so far. Each stands for one key, or for the whole request.
    pub failures: u32,
    /// These two are kept until the next error.
    pub error: Vec<u8>,
    pub other_keys: OtherKeys,
    /// Of the latest reply that was to have one.
    pub summary: Summary,
    /// What memcached gave with the latest value, for a later store to be conditional on.
    pub token: u64,
}

impl Progress {
    /// Counts a status reply. False if it is not one of the command's.
    pub(super) fn take_status(&mut self, words: &Words, status: &[u8]) -> bool {
        let is_among = |replies: &[&str]| replies.iter().any(|reply| reply.as_bytes() == status);
        let is_number = || {
            let digits = status.strip_prefix(b":").unwrap_or(status).trim_ascii_end();
            let digits = digits.strip_prefix(b"-").unwrap_or(digits);
            !digits.is_empty() && digits.iter().all(u8::is_ascii_digit)
        };
        if is_among(words.not_found) {
            return true;
        }
        let is_found = if words.found == [ANY_NUMBER] { is_number() } else { is_among(words.found) };
        if is_found {
            self.found = 1;
        } else if is_among(words.not_stored) {
            self.fail(b"NOT_STORED");
        } else {
            return false;
        }
        true
    }

    pub(super) fn fail(&mut self, message: &[u8]) {
        self.failures += 1;
        self.error.clear();
        self.error.extend_from_slice(message);
    }

    #[inline]
    pub(super) fn finish(&mut self) -> Reply {
        let mut reply = Reply::Found(self.found);
        if self.failures > 0 {
            let misses = self.answered.saturating_sub(self.found + self.failures);
            self.other_keys = OtherKeys { hits: self.found, misses };
            reply = Reply::Error;
        }
        self.answered = 0;
        self.found = 0;
        self.failures = 0;
        reply
    }
}
