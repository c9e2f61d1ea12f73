//! Requests to bytes and bytes to replies, on the caller's buffers. Knows nothing of I/O or time.
//!
//! | file | its job |
//! |---|---|
//! | `name.rs` | the list of protocols |
//! | `encode.rs` | writes a command, in the words that `operation` gives for each protocol |
//! | `key.rs` | a key's name as the encoder takes it |
//! | `decode.rs` | one connection's decoder, which calls one of the next three |
//! | `resp.rs` | decodes Redis's RESP2 and RESP3 |
//! | `text.rs` | decodes memcached's text and meta protocols |
//! | `binary.rs` | the headers and replies of memcached's binary protocol |
//! | `framing.rs` | lines and payloads that may be split at any byte |
//! | `reply.rs` | what a decoder is told to expect, and what it reports |
//! | `errors.rs` | what a server's error reply means |
//! | `tests.rs` | literal wire bytes, and properties of every decoder |

mod binary;
mod decode;
mod encode;
mod errors;
mod framing;
mod key;
mod name;
mod reply;
mod resp;
#[cfg(test)]
mod tests;
mod text;

pub(crate) use binary::{BinaryHeader, Opcode, write_binary};
pub use decode::Decoder;
pub use encode::Encoder;
pub(crate) use encode::{Store, write_number, write_resp_argument, write_resp_command, write_resp_header};
pub(crate) use errors::{SERVER_DOWN, ServerError, error_kind};
pub use framing::Malformed;
pub(crate) use framing::parse_decimal;
pub(crate) use key::Key;
pub use name::Protocol;
pub(crate) use reply::{ErrorLine, OtherKeys, Summary};
pub use reply::{Expect, Owner, Reply, Values};

pub use crate::operation::{Command, DELETE, GET, SET};
