//! Requests to bytes and bytes to replies, on the caller's buffers. Knows nothing of I/O or time.

mod binary;
mod encode;
mod errors;
mod framing;
mod resp;
#[cfg(test)]
mod tests;
mod text;

pub(crate) use binary::{BinaryHeader, Opcode, write_binary};
pub use encode::Encoder;
pub(crate) use encode::{write_resp_argument, write_resp_command, write_resp_header};
pub(crate) use errors::{ServerError, error_kind};
pub use framing::Malformed;
pub(crate) use framing::parse_decimal;

use std::str::FromStr;

use crate::error::{Error, Result};
use crate::units::{parse_variant, serde_as_text};
use framing::Framing;

/// How skewer talks to a server.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Protocol {
    /// Redis's classic protocol.
    Resp2,
    /// Redis's protocol since version 6.
    Resp3,
    /// memcached's classic text protocol.
    Text,
    /// memcached's meta commands.
    Meta,
    /// memcached's binary protocol.
    Binary,
}

impl FromStr for Protocol {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_variant("protocol", text)
    }
}

serde_as_text!(Protocol);

impl Protocol {
    #[inline]
    pub(crate) fn is_redis(self) -> bool {
        matches!(self, Self::Resp2 | Self::Resp3)
    }
}

/// The request that the next reply must answer. A reply of another shape is malformed, so that a stream
/// that has slipped is never counted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Expect {
    /// A value or a miss.
    Get,
    /// This many values or misses.
    MultiGet(u16),
    /// A confirmation.
    Set,
    /// Whether the key was there.
    Delete,
    /// Any one well-formed reply.
    Anything,
}

impl Expect {
    #[inline]
    fn keys(self) -> u32 {
        if let Self::MultiGet(keys) = self { keys.into() } else { 1 }
    }
}

/// A complete reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reply {
    /// Success, with the number of keys that were found.
    Found(u32),
    /// An error reply, whose text is in [`Decoder::error`].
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
        self.extend(bytes.iter().take(framing::LONGEST_LINE.saturating_sub(self.len())));
    }
}

/// What is known of the reply being read.
#[derive(Default)]
struct Progress {
    /// Keys answered so far.
    answered: u32,
    found: u32,
    /// Errors so far. Each stands for one key, or for the whole request.
    failures: u32,
    /// These two are kept until the next error.
    error: Vec<u8>,
    other_keys: OtherKeys,
}

impl Progress {
    fn fail(&mut self, message: &[u8]) {
        self.failures += 1;
        self.error.clear();
        self.error.extend_from_slice(message);
    }

    #[inline]
    fn finish(&mut self) -> Reply {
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

/// Reads one connection's replies, however they are split.
pub struct Decoder {
    protocol: Protocol,
    framing: Framing,
    progress: Progress,
    nesting: resp::Nesting,
    /// Whether the body of the binary response being read is a value, rather than an error text.
    body_is_value: bool,
    error_line: ErrorLine,
}

impl Decoder {
    /// A decoder at the start of a connection.
    pub fn new(protocol: Protocol) -> Self {
        Self {
            protocol,
            framing: Framing::default(),
            progress: Progress::default(),
            nesting: resp::Nesting::default(),
            body_is_value: false,
            error_line: ErrorLine::Unknown,
        }
    }

    /// The same, for a server of which it is known how it reports a key that failed.
    pub(crate) fn with_error_line(self, error_line: ErrorLine) -> Self {
        Self { error_line, ..self }
    }

    /// Consumes `input` up to the end of one reply. `None` means that all of it was used and more is needed.
    #[inline(always)]
    pub fn decode(
        &mut self,
        input: &mut &[u8],
        expect: Expect,
        values: &mut impl Values,
    ) -> Result<Option<Reply>, Malformed> {
        match self.protocol {
            Protocol::Resp2 | Protocol::Resp3 => self.decode_resp(input, expect, values),
            Protocol::Text => self.decode_text(input, expect, values),
            Protocol::Meta => self.decode_meta(input, expect, values),
            Protocol::Binary => self.decode_binary(input, expect, values),
        }
    }

    /// The text of the latest error reply.
    pub fn error(&self) -> &[u8] {
        &self.progress.error
    }

    /// What the latest error reply said of the other keys of its multi-get.
    pub(crate) fn other_keys(&self) -> OtherKeys {
        self.progress.other_keys
    }
}
