//! The decoder of one connection. It hands the bytes to the file of its protocol.

use super::framing::{Framing, Malformed};
use super::name::Protocol;
use super::reply::{ErrorLine, Expect, OtherKeys, Progress, Reply, Summary, Values};
use super::{binary, resp, text};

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
        let Self { protocol, framing, progress, nesting, body_is_value, error_line } = self;
        match protocol {
            Protocol::Resp2 | Protocol::Resp3 => resp::decode(framing, progress, nesting, input, expect, values),
            Protocol::Text => text::decode_text(framing, progress, *error_line, input, expect, values),
            Protocol::Meta => text::decode_meta(framing, progress, input, expect, values),
            Protocol::Binary => binary::decode(framing, progress, body_is_value, input, expect, values),
        }
    }

    /// The text of the latest error reply.
    pub fn error(&self) -> &[u8] {
        &self.progress.error
    }

    /// Of the reply that has just been read with [`Expect::Summary`].
    #[inline]
    pub(crate) fn summary(&self) -> Summary {
        self.progress.summary
    }

    /// What memcached gave with the latest value, for a later store to be conditional on.
    pub(crate) fn token(&self) -> u64 {
        self.progress.token
    }

    /// What the latest error reply said of the other keys of its multi-get.
    pub(crate) fn other_keys(&self) -> OtherKeys {
        self.progress.other_keys
    }
}
