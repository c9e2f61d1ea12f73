//! memcached's binary protocol.

use bytes::BufMut;

use super::framing::{Framing, Malformed, payload_len};
use super::key::Key;
use super::reply::{Expect, Owner, Progress, Reply, Values};
use crate::operation::{BinaryWords, GET};

const REQUEST_MAGIC: u8 = 0x80;
const RESPONSE_MAGIC: u8 = 0x81;
const SUCCESS: u16 = BinaryWords::SUCCESS;

/// The commands that are no part of a workload.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Opcode {
    Flush = 0x08,
    Noop = 0x0a,
    Version = 0x0b,
    Stat = 0x10,
    SaslAuth = 0x21,
}

impl From<Opcode> for u8 {
    fn from(opcode: Opcode) -> Self {
        opcode as Self
    }
}

/// Writes a request up to its value, which the caller appends.
#[inline]
pub(crate) fn write_binary<B: BufMut>(
    out: &mut B,
    opcode: impl Into<u8>,
    extras: &[u8],
    key: impl Key<B>,
    value_len: usize,
) {
    write_binary_with_token(out, opcode.into(), extras, key, value_len, 0);
}

/// The same, for a store that is to fail if the key has changed since the read that gave `token`.
#[inline]
pub(super) fn write_binary_with_token<B: BufMut>(
    out: &mut B,
    opcode: u8,
    extras: &[u8],
    key: impl Key<B>,
    value_len: usize,
    token: u64,
) {
    let mut header = [0; BinaryHeader::LEN];
    header[0] = REQUEST_MAGIC;
    header[1] = opcode;
    header[16..].copy_from_slice(&token.to_be_bytes());
    header[4] = extras.len() as u8;
    header[2..4].copy_from_slice(&(key.len() as u16).to_be_bytes());
    header[8..12].copy_from_slice(&((extras.len() + key.len() + value_len) as u32).to_be_bytes());
    out.put_slice(&header);
    out.put_slice(extras);
    key.put_in(out);
}

/// The header of a response.
pub(crate) struct BinaryHeader {
    opcode: u8,
    status: u16,
    pub extras_len: usize,
    pub key_len: usize,
    pub value_len: usize,
}

impl BinaryHeader {
    pub(crate) const LEN: usize = 24;

    #[inline]
    pub(crate) fn parse(bytes: &[u8; Self::LEN]) -> Result<Self, Malformed> {
        check_magic(bytes)?;
        let extras_len = usize::from(bytes[4]);
        let key_len = usize::from(u16::from_be_bytes([bytes[2], bytes[3]]));
        let body_len = payload_len(Some(u32::from_be_bytes([bytes[8], bytes[9], bytes[10], bytes[11]]).into()), bytes)?;
        let value_len = body_len.checked_sub(extras_len + key_len);
        let value_len = value_len.ok_or_else(|| Malformed::new("a body shorter than its parts", bytes))?;
        Ok(Self { opcode: bytes[1], status: u16::from_be_bytes([bytes[6], bytes[7]]), extras_len, key_len, value_len })
    }

    /// The failure in the words of the text protocol, so that both count errors by the same kinds.
    pub(crate) fn error(&self) -> Option<String> {
        Some(match self.status {
            SUCCESS => return None,
            0x03 => "SERVER_ERROR object too large for cache".into(),
            0x04 => "CLIENT_ERROR invalid arguments".into(),
            0x05 => "NOT_STORED".into(),
            0x06 => "CLIENT_ERROR cannot increment or decrement non-numeric value".into(),
            0x20 => "NOAUTH authentication failed or is required".into(),
            0x81 => "ERROR unknown command".into(),
            0x82 => "SERVER_ERROR out of memory".into(),
            status => format!("SERVER_ERROR status {status:#06x}"),
        })
    }
}

#[inline]
fn check_magic(bytes: &[u8]) -> Result<(), Malformed> {
    match bytes.first() {
        None | Some(&RESPONSE_MAGIC) => Ok(()),
        Some(_) => Err(Malformed::new("bytes that are not memcached's binary protocol", bytes)),
    }
}

/// A multi-get is one GET for each key, so it ends after as many responses.
pub(super) fn decode(
    framing: &mut Framing,
    progress: &mut Progress,
    body_is_value: &mut bool,
    input: &mut &[u8],
    expect: Expect,
    values: &mut impl Values,
) -> Result<Option<Reply>, Malformed> {
    loop {
        if !framing.in_payload() {
            if framing.is_at_start() {
                check_magic(input)?;
            }
            let Some(bytes) = framing.header(input) else { return Ok(None) };
            let header = BinaryHeader::parse(&bytes)?;
            let words = match expect {
                Expect::Get | Expect::MultiGet(_) => Some(&GET.binary),
                Expect::Status(command) => Some(&command.binary),
                Expect::Anything | Expect::Summary | Expect::Cursor | Expect::Results(_) => None,
            };
            match words {
                Some(words) if words.opcode != header.opcode => return Err(Malformed::unexpected(&bytes)),
                Some(words) if words.found.contains(&header.status) => progress.found += 1,
                Some(words) if words.not_found.contains(&header.status) => {}
                None if header.status == SUCCESS => {}
                _ => progress.fail(header.error().unwrap_or_default().as_bytes()),
            }
            progress.token = u64::from_be_bytes(std::array::from_fn(|index| bytes[16 + index]));
            *body_is_value = header.status == SUCCESS && !matches!(expect, Expect::Status(_));
            if *body_is_value {
                values.begin(Owner::Position(progress.answered), header.value_len);
            }
            framing.start_payload(header.extras_len + header.key_len, header.value_len, false);
        }
        let ended = if *body_is_value { framing.payload(input, values)? } else { framing.payload(input, &mut ())? };
        if !ended {
            return Ok(None);
        }
        progress.answered += 1;
        if progress.answered >= expect.keys() {
            return Ok(Some(progress.finish()));
        }
    }
}
