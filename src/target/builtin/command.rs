//! Reads a command's arguments, carries it out and replies as Redis does.

use std::time::{Duration, Instant};

use bytes::BytesMut;

use super::store::{Entry, Store};
use crate::protocol::{write_resp_argument, write_resp_header};

/// A whole reply that never varies.
type FixedReply = &'static [u8];

pub(super) const OK: FixedReply = b"+OK\r\n";
const NIL: FixedReply = b"$-1\r\n";
const TOO_LARGE: FixedReply = b"-OOM the value is larger than the cache\r\n";
const NOT_AN_INTEGER: FixedReply = b"-ERR value is not an integer or out of range\r\n";
const UNKNOWN: FixedReply = b"-ERR the built-in cache has only the commands of skewer's own operations, over RESP2\r\n";

pub(super) enum Command<'a> {
    Get(&'a [u8]),
    MultiGet(&'a [&'a [u8]]),
    Set { key: &'a [u8], value: &'a [u8], options: SetOptions },
    Delete(&'a [u8]),
    Append { key: &'a [u8], value: &'a [u8] },
    Increment(&'a [u8]),
    Expire { key: &'a [u8], ttl_s: i64 },
    Touch(&'a [u8]),
    Flush,
    Ping,
    Info,
}

#[derive(Default)]
pub(super) struct SetOptions {
    ttl_s: Option<i64>,
    /// True for XX, and false for NX.
    only_if_present: Option<bool>,
}

/// Redis takes only the plainest spelling: no plus sign, and no leading zero.
fn integer(text: &[u8]) -> Result<i64, FixedReply> {
    let number = str::from_utf8(text).ok().and_then(|text| text.parse::<i64>().ok());
    number.filter(|number| itoa::Buffer::new().format(*number).as_bytes() == text).ok_or(NOT_AN_INTEGER)
}

fn expiry_after(ttl_s: i64) -> Option<Instant> {
    Instant::now().checked_add(Duration::from_secs(ttl_s.unsigned_abs()))
}

impl SetOptions {
    fn parse(mut words: &[&[u8]]) -> Result<Self, FixedReply> {
        let mut options = Self::default();
        while let Some(word) = words.split_off_first() {
            if word.eq_ignore_ascii_case(b"NX") && options.only_if_present != Some(true) {
                options.only_if_present = Some(false);
            } else if word.eq_ignore_ascii_case(b"XX") && options.only_if_present != Some(false) {
                options.only_if_present = Some(true);
            } else if word.eq_ignore_ascii_case(b"EX")
                && let Some(seconds) = words.split_off_first()
            {
                options.ttl_s = Some(integer(seconds)?);
            } else {
                return Err(b"-ERR syntax error\r\n");
            }
        }
        match options.ttl_s {
            Some(..=0) => Err(b"-ERR invalid expire time in 'set' command\r\n"),
            _ => Ok(options),
        }
    }
}

impl<'a> Command<'a> {
    pub(super) fn parse(words: &'a [&'a [u8]]) -> Result<Self, FixedReply> {
        let (verb, arguments) = words.split_first().ok_or(UNKNOWN)?;
        Ok(match (&verb.to_ascii_uppercase()[..], arguments) {
            (b"GET", [key]) => Self::Get(key),
            (b"MGET", keys) => Self::MultiGet(keys),
            (b"SET", [key, value, options @ ..]) => Self::Set { key, value, options: SetOptions::parse(options)? },
            (b"DEL", [key]) => Self::Delete(key),
            (b"APPEND", [key, value]) => Self::Append { key, value },
            (b"INCR", [key]) => Self::Increment(key),
            (b"EXPIRE", [key, seconds]) => Self::Expire { key, ttl_s: integer(seconds)? },
            (b"TOUCH", [key]) => Self::Touch(key),
            (b"FLUSHDB", []) => Self::Flush,
            (b"PING", []) => Self::Ping,
            (b"INFO", _) => Self::Info,
            _ => return Err(UNKNOWN),
        })
    }

    pub(super) fn run(self, store: &mut Store, out: &mut BytesMut) {
        match self {
            Self::Get(key) => {
                store.counts.gets += 1;
                get(store, key, out);
            }
            Self::MultiGet(keys) => {
                write_resp_header(out, b'*', keys.len());
                keys.iter().for_each(|key| get(store, key, out));
            }
            Self::Set { key, value, options } => out.extend_from_slice(set(store, key, value, &options)),
            Self::Delete(key) => {
                store.counts.deletes += 1;
                write_integer(out, Ok(store.take(key).is_some().into()));
            }
            Self::Append { key, value } => write_integer(out, append(store, key, value)),
            Self::Increment(key) => write_integer(out, increment(store, key)),
            Self::Expire { key, ttl_s } => write_integer(out, Ok(expire(store, key, ttl_s).into())),
            Self::Touch(key) => write_integer(out, Ok(store.read(key).is_some().into())),
            Self::Flush => {
                store.clear();
                out.extend_from_slice(OK);
            }
            Self::Ping => out.extend_from_slice(b"+PONG\r\n"),
            Self::Info => write_resp_argument(out, store.info().as_bytes()),
        }
    }
}

fn write_integer(out: &mut BytesMut, outcome: Result<i64, FixedReply>) {
    match outcome {
        Ok(number) => out.extend_from_slice(format!(":{number}\r\n").as_bytes()),
        Err(reply) => out.extend_from_slice(reply),
    }
}

fn get(store: &mut Store, key: &[u8], out: &mut BytesMut) {
    match store.read(key) {
        Some(entry) => write_resp_argument(out, &entry.value),
        None => out.extend_from_slice(NIL),
    }
}

fn set(store: &mut Store, key: &[u8], value: &[u8], options: &SetOptions) -> FixedReply {
    if !store.fits(key, value.len()) {
        return TOO_LARGE;
    }
    store.counts.sets += 1;
    if options.only_if_present.is_some_and(|must_be_present| store.find(key).is_some() != must_be_present) {
        return NIL;
    }
    store.put(key, Entry { value: value.into(), expires: options.ttl_s.and_then(expiry_after) });
    OK
}

/// Gives the value's new length.
fn append(store: &mut Store, key: &[u8], more: &[u8]) -> Result<i64, FixedReply> {
    let len = store.find(key).map_or(0, |entry| entry.value.len()) + more.len();
    if !store.fits(key, len) {
        return Err(TOO_LARGE);
    }
    let mut entry = store.take(key).unwrap_or_default();
    entry.value.extend_from_slice(more);
    store.put(key, entry);
    Ok(len as i64)
}

/// Gives the new number.
fn increment(store: &mut Store, key: &[u8]) -> Result<i64, FixedReply> {
    let (old, expires) = match store.find(key) {
        Some(entry) => (integer(&entry.value)?, entry.expires),
        None => (0, None),
    };
    let new = old.checked_add(1).ok_or::<FixedReply>(b"-ERR increment or decrement would overflow\r\n")?;
    let value = new.to_string().into_bytes();
    if !store.fits(key, value.len()) {
        return Err(TOO_LARGE);
    }
    store.put(key, Entry { value, expires });
    Ok(new)
}

/// Says whether the key was there. Without any time to live, it is removed.
fn expire(store: &mut Store, key: &[u8], ttl_s: i64) -> bool {
    let Some(entry) = store.take(key) else { return false };
    if ttl_s > 0 {
        store.put(key, Entry { expires: expiry_after(ttl_s), ..entry });
    }
    true
}
