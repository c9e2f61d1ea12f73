//! Requests to bytes, for every protocol.

use bytes::BytesMut;

use super::{Opcode, Protocol, write_binary};

/// memcached reads a longer expiry as a Unix time.
const LONGEST_RELATIVE_EXPIRY_S: u32 = 30 * 86_400;

#[inline]
fn write_number(out: &mut BytesMut, number: usize) {
    let digit = |number: usize| b'0' + number as u8;
    // Copies of a fixed length need no call to memcpy.
    match number {
        0..10 => out.extend_from_slice(&[digit(number)]),
        10..100 => out.extend_from_slice(&[digit(number / 10), digit(number % 10)]),
        _ => out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes()),
    }
}

/// Writes a line such as `*3` or `$12`.
#[inline]
pub(crate) fn write_resp_header(out: &mut BytesMut, mark: u8, count: usize) {
    out.extend_from_slice(&[mark]);
    write_number(out, count);
    out.extend_from_slice(b"\r\n");
}

#[inline]
pub(crate) fn write_resp_argument(out: &mut BytesMut, argument: &[u8]) {
    write_resp_header(out, b'$', argument.len());
    out.extend_from_slice(argument);
    out.extend_from_slice(b"\r\n");
}

pub(crate) fn write_resp_command(out: &mut BytesMut, arguments: &[&[u8]]) {
    write_resp_header(out, b'*', arguments.len());
    arguments.iter().for_each(|argument| write_resp_argument(out, argument));
}

#[inline(always)]
fn write_line(out: &mut BytesMut, verb: &[u8], key: &[u8], end: &[u8]) {
    out.extend_from_slice(verb);
    out.extend_from_slice(key);
    out.extend_from_slice(end);
}

/// Appends requests to a buffer.
#[derive(Debug, Clone, Copy)]
pub struct Encoder {
    /// The protocol to write.
    pub protocol: Protocol,
    /// The time, for memcached expiries that must be sent as a date.
    pub unix_time_s: u64,
}

impl Encoder {
    /// Reads a key.
    #[inline(always)]
    pub fn get(self, out: &mut BytesMut, key: &[u8]) {
        match self.protocol {
            Protocol::Resp2 | Protocol::Resp3 if (10..100).contains(&key.len()) => {
                let mut head = *b"*2\r\n$3\r\nGET\r\n$00\r\n";
                head[14] = b'0' + (key.len() / 10) as u8;
                head[15] = b'0' + (key.len() % 10) as u8;
                write_line(out, &head, key, b"\r\n");
            }
            Protocol::Resp2 | Protocol::Resp3 => write_resp_command(out, &[b"GET", key]),
            Protocol::Text => write_line(out, b"get ", key, b"\r\n"),
            Protocol::Meta => write_line(out, b"mg ", key, b" v\r\n"),
            Protocol::Binary => write_binary(out, Opcode::Get, &[], key, 0),
        }
    }

    /// Writes the key at `position` of a multi-get of `count` keys. Call it for each position in turn.
    pub fn multi_get(self, out: &mut BytesMut, key: &[u8], position: usize, count: usize) {
        match self.protocol {
            Protocol::Resp2 | Protocol::Resp3 => {
                if position == 0 {
                    write_resp_header(out, b'*', count + 1);
                    write_resp_argument(out, b"MGET");
                }
                write_resp_argument(out, key);
            }
            Protocol::Text => {
                let verb: &[u8] = if position == 0 { b"get " } else { b" " };
                write_line(out, verb, key, if position + 1 == count { b"\r\n" } else { b"" });
            }
            Protocol::Meta | Protocol::Binary => self.get(out, key),
        }
    }

    /// Removes a key.
    pub fn delete(self, out: &mut BytesMut, key: &[u8]) {
        match self.protocol {
            Protocol::Resp2 | Protocol::Resp3 => write_resp_command(out, &[b"DEL", key]),
            Protocol::Text => write_line(out, b"delete ", key, b"\r\n"),
            Protocol::Meta => write_line(out, b"md ", key, b"\r\n"),
            Protocol::Binary => write_binary(out, Opcode::Delete, &[], key, 0),
        }
    }

    /// Stores the `len` bytes that `fill` writes in place. A `ttl_s` of 0 means no expiry.
    pub fn set(self, out: &mut BytesMut, key: &[u8], ttl_s: u32, len: usize, fill: impl FnOnce(&mut [u8])) {
        self.set_before_value(out, key, ttl_s, len);
        let start = out.len();
        out.resize(start + len, 0);
        fill(&mut out[start..]);
        self.set_after_value(out, ttl_s);
    }

    /// The part of a store that comes before its value of `len` bytes.
    #[inline]
    pub(crate) fn set_before_value(self, out: &mut BytesMut, key: &[u8], ttl_s: u32, len: usize) {
        let expiry = self.memcached_expiry(ttl_s);
        match self.protocol {
            Protocol::Resp2 | Protocol::Resp3 => {
                out.extend_from_slice(if ttl_s == 0 { b"*3\r\n$3\r\nSET\r\n" } else { b"*5\r\n$3\r\nSET\r\n" });
                write_resp_argument(out, key);
                out.extend_from_slice(b"$");
                write_number(out, len);
            }
            Protocol::Text => {
                write_line(out, b"set ", key, b" 0 ");
                write_number(out, expiry as usize);
                out.extend_from_slice(b" ");
                write_number(out, len);
            }
            Protocol::Meta => {
                write_line(out, b"ms ", key, b" ");
                write_number(out, len);
                if expiry > 0 {
                    out.extend_from_slice(b" T");
                    write_number(out, expiry as usize);
                }
            }
            Protocol::Binary => {
                // The extras are 32 bits of flags, all zero, then the expiry.
                return write_binary(out, Opcode::Set, &u64::from(expiry).to_be_bytes(), key, len);
            }
        }
        out.extend_from_slice(b"\r\n");
    }

    /// The part of a store that comes after its value.
    #[inline]
    pub(crate) fn set_after_value(self, out: &mut BytesMut, ttl_s: u32) {
        if self.protocol != Protocol::Binary {
            out.extend_from_slice(b"\r\n");
        }
        if self.protocol.is_redis() && ttl_s > 0 {
            write_resp_argument(out, b"EX");
            write_resp_argument(out, itoa::Buffer::new().format(ttl_s).as_bytes());
        }
    }

    fn memcached_expiry(self, ttl_s: u32) -> u32 {
        if ttl_s <= LONGEST_RELATIVE_EXPIRY_S {
            return ttl_s;
        }
        // The server reads the date as a signed 32-bit number.
        (self.unix_time_s + u64::from(ttl_s)).min(i32::MAX as u64) as u32
    }
}
