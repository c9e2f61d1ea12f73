//! Requests to bytes, for every protocol.

use bytes::{BufMut, BytesMut};

use super::binary::{write_binary, write_binary_with_token};
use super::key::Key;
use super::name::Protocol;
use crate::operation::{Command, GET, SET, Sends, Words};

/// memcached reads a longer expiry as a Unix time.
const LONGEST_RELATIVE_EXPIRY_S: u32 = 30 * 86_400;

#[inline(always)]
pub(crate) fn write_number(out: &mut impl BufMut, number: usize) {
    let digit = |number: usize| b'0' + number as u8;
    // Copies of a fixed length need no call to memcpy.
    match number {
        0..10 => out.put_slice(&[digit(number)]),
        10..100 => out.put_slice(&[digit(number / 10), digit(number % 10)]),
        _ => out.put_slice(itoa::Buffer::new().format(number).as_bytes()),
    }
}

/// Writes a line such as `*3` or `$12`.
#[inline(always)]
pub(crate) fn write_resp_header(out: &mut impl BufMut, mark: u8, count: usize) {
    out.put_slice(&[mark]);
    write_number(out, count);
    out.put_slice(b"\r\n");
}

#[inline]
pub(crate) fn write_resp_argument(out: &mut impl BufMut, argument: &[u8]) {
    write_resp_header(out, b'$', argument.len());
    out.put_slice(argument);
    out.put_slice(b"\r\n");
}

pub(crate) fn write_resp_command(out: &mut BytesMut, arguments: &[&[u8]]) {
    write_resp_header(out, b'*', arguments.len());
    arguments.iter().for_each(|argument| write_resp_argument(out, argument));
}

/// Starts a line of memcached's text or meta protocol.
#[inline(always)]
fn write_verb_and_key<B: BufMut>(out: &mut B, verb: &str, key: impl Key<B>) {
    // Copies of a fixed length need no call to memcpy.
    match *verb.as_bytes() {
        [first, second] => out.put_slice(&[first, second, b' ']),
        [first, second, third] => out.put_slice(&[first, second, third, b' ']),
        _ => {
            out.put_slice(verb.as_bytes());
            out.put_slice(b" ");
        }
    }
    key.put_in(out);
}

#[inline(always)]
fn end_meta_line(out: &mut impl BufMut, words: &Words) {
    match *words.flags.as_bytes() {
        [space, flag] => out.put_slice(&[space, flag, b'\r', b'\n']),
        _ => {
            out.put_slice(words.flags.as_bytes());
            out.put_slice(b"\r\n");
        }
    }
}

/// Starts a RESP command of `count` arguments, at most 9, with its first two.
#[inline(always)]
fn write_resp_verb_and_key<B: BufMut>(out: &mut B, count: u8, verb: &str, key: impl Key<B>) {
    if let (&[first, second, third], 10..100) = (verb.as_bytes(), key.len()) {
        // The usual lengths make a head of a fixed length.
        let [tens, ones] = [b'0' + (key.len() / 10) as u8, b'0' + (key.len() % 10) as u8];
        out.put_slice(&[b'*', b'0' + count, b'\r', b'\n', b'$', b'3', b'\r', b'\n']);
        out.put_slice(&[first, second, third, b'\r', b'\n', b'$', tens, ones, b'\r', b'\n']);
    } else {
        write_resp_header(out, b'*', count.into());
        write_resp_argument(out, verb.as_bytes());
        write_resp_header(out, b'$', key.len());
    }
    key.put_in(out);
    out.put_slice(b"\r\n");
}

/// All that a store sends besides its key and its value's bytes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Store<'a> {
    pub command: &'a Command,
    pub value_len: usize,
    /// 0 means no expiry.
    pub ttl_s: u32,
    /// What memcached gave with the read before it, if the command sends that.
    pub token: u64,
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
    /// Writes a command that sends only its key.
    #[inline(always)]
    pub fn command(self, out: &mut BytesMut, command: &Command, key: &[u8]) {
        self.key_command(out, command, key);
    }

    /// The same, into any kind of buffer.
    #[inline(always)]
    pub(crate) fn key_command<B: BufMut>(self, out: &mut B, command: &Command, key: impl Key<B>) {
        match self.protocol {
            Protocol::Resp2 | Protocol::Resp3 => write_resp_verb_and_key(out, 2, command.resp.verb, key),
            Protocol::Text => {
                write_verb_and_key(out, command.text.verb, key);
                out.put_slice(b"\r\n");
            }
            Protocol::Meta => {
                write_verb_and_key(out, command.meta.verb, key);
                end_meta_line(out, &command.meta);
            }
            Protocol::Binary => write_binary(out, command.binary.opcode, &[], key, 0),
        }
    }

    /// Reads a key, for callers that send only a few.
    pub(crate) fn get(self, out: &mut BytesMut, key: &[u8]) {
        self.command(out, &GET, key);
    }

    /// Stores the `len` bytes that `fill` writes in place, for callers that send only a few.
    pub(crate) fn set(self, out: &mut BytesMut, key: &[u8], ttl_s: u32, len: usize, fill: impl FnOnce(&mut [u8])) {
        let store = Store { command: &SET, value_len: len, ttl_s, token: 0 };
        self.before_value(out, key, store);
        let start = out.len();
        out.resize(start + len, 0);
        fill(&mut out[start..]);
        self.after_value(out, store);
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
                if position == 0 {
                    out.put_slice(GET.text.verb.as_bytes());
                }
                out.put_slice(b" ");
                out.put_slice(key);
                if position + 1 == count {
                    out.put_slice(b"\r\n");
                }
            }
            Protocol::Meta | Protocol::Binary => self.command(out, &GET, key),
        }
    }

    /// Writes a command that adds 1 to a key, and on memcached leaves an absent one absent.
    pub(crate) fn increment(self, out: &mut BytesMut, command: &Command, key: &[u8]) {
        match self.protocol {
            Protocol::Resp2 | Protocol::Resp3 | Protocol::Meta => self.command(out, command, key),
            Protocol::Text => {
                write_verb_and_key(out, command.text.verb, key);
                out.put_slice(b" 1\r\n");
            }
            Protocol::Binary => {
                // The extras are the amount, a first value, and the expiry that forbids creating the key.
                let mut extras = [0; 20];
                extras[7] = 1;
                extras[16..].fill(0xff);
                write_binary(out, command.binary.opcode, &extras, key, 0);
            }
        }
    }

    /// Writes a command that renews a key's TTL. A `ttl_s` of 0 means no expiry.
    pub(crate) fn touch(self, out: &mut BytesMut, command: &Command, key: &[u8], ttl_s: u32) {
        let expiry = self.memcached_expiry(ttl_s);
        let mut write_line = |words: &Words, before_expiry: &[u8]| {
            write_verb_and_key(out, words.verb, key);
            out.put_slice(before_expiry);
            write_number(out, expiry as usize);
            out.put_slice(b"\r\n");
        };
        match self.protocol {
            // An EXPIRE of 0 would delete the key.
            Protocol::Resp2 | Protocol::Resp3 if ttl_s == 0 => write_resp_verb_and_key(out, 2, "TOUCH", key),
            Protocol::Resp2 | Protocol::Resp3 => {
                write_resp_verb_and_key(out, 3, command.resp.verb, key);
                write_resp_argument(out, itoa::Buffer::new().format(ttl_s).as_bytes());
            }
            Protocol::Text => write_line(&command.text, b" "),
            Protocol::Meta => write_line(&command.meta, b" T"),
            Protocol::Binary => write_binary(out, command.binary.opcode, &expiry.to_be_bytes(), key, 0),
        }
    }

    /// The part of a store that comes before its value.
    #[inline(always)]
    pub(crate) fn before_value<B: BufMut>(self, out: &mut B, key: impl Key<B>, store: Store<'_>) {
        let Store { command, value_len, ttl_s, token } = store;
        let expiry = self.memcached_expiry(ttl_s);
        let has_token = command.sends == Sends::ItemAndToken;
        match self.protocol {
            Protocol::Resp2 | Protocol::Resp3 => {
                let count = 3 + 2 * u8::from(ttl_s > 0) + u8::from(!command.resp.flags.is_empty());
                write_resp_verb_and_key(out, count, command.resp.verb, key);
                write_resp_header(out, b'$', value_len);
            }
            Protocol::Text => {
                write_verb_and_key(out, command.text.verb, key);
                out.put_slice(b" 0 ");
                write_number(out, expiry as usize);
                out.put_slice(b" ");
                write_number(out, value_len);
                if has_token {
                    out.put_slice(b" ");
                    write_number(out, token as usize);
                }
                out.put_slice(b"\r\n");
            }
            Protocol::Meta => {
                write_verb_and_key(out, command.meta.verb, key);
                out.put_slice(b" ");
                write_number(out, value_len);
                if expiry > 0 {
                    out.put_slice(b" T");
                    write_number(out, expiry as usize);
                }
                if has_token {
                    out.put_slice(b" C");
                    write_number(out, token as usize);
                }
                end_meta_line(out, &command.meta);
            }
            Protocol::Binary => {
                // The extras are 32 bits of flags, all zero, then the expiry.
                let extras = u64::from(expiry).to_be_bytes();
                let extras = if command.sends == Sends::Value { &[] } else { &extras[..] };
                let token = if has_token { token } else { 0 };
                write_binary_with_token(out, command.binary.opcode, extras, key, value_len, token);
            }
        }
    }

    /// The part of a store that comes after its value.
    #[inline(always)]
    pub(crate) fn after_value(self, out: &mut impl BufMut, Store { command, ttl_s, .. }: Store<'_>) {
        if self.protocol != Protocol::Binary {
            out.put_slice(b"\r\n");
        }
        if self.protocol.is_redis() && ttl_s > 0 {
            write_resp_argument(out, b"EX");
            write_resp_argument(out, itoa::Buffer::new().format(ttl_s).as_bytes());
        }
        if self.protocol.is_redis() && !command.resp.flags.is_empty() {
            write_resp_argument(out, command.resp.flags.as_bytes());
        }
    }

    #[inline]
    fn memcached_expiry(self, ttl_s: u32) -> u32 {
        if ttl_s <= LONGEST_RELATIVE_EXPIRY_S {
            return ttl_s;
        }
        // The server reads the date as a signed 32-bit number.
        (self.unix_time_s + u64::from(ttl_s)).min(i32::MAX as u64) as u32
    }
}
