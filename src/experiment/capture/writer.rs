//! Puts the servers' requests in order of time, and writes them as skewer's CSV.

use std::collections::BTreeMap;
use std::io::{self, Write};

use md5::{Digest, Md5};

use super::options::CaptureOptions;
use crate::trace::{CSV_HEADER, LoggedRequest, write_csv_field};

/// Several servers' lines come a little out of step, so this many requests, or those of this long, are held.
const MOST_HELD: usize = 1 << 17;
const MOST_HELD_NS: u64 = 1_000_000_000;
const BUFFER_BYTES: usize = 256 << 10;
/// A hash of 66 bits is all but sure to differ from those of a billion other keys.
const SHORTEST_HASH: usize = 11;
const HASH_DIGITS: &[u8; 64] = b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_";

pub(super) struct CaptureWriter<'a> {
    out: &'a mut dyn Write,
    /// Without it, a key could be found by hashing guesses.
    secret: Option<[u8; 16]>,
    most_requests: u64,
    /// By their time and the order in which they came.
    held: BTreeMap<(u64, u64), LoggedRequest>,
    added: u64,
    first_ns: Option<u64>,
    latest_ns: u64,
    buffer: Vec<u8>,
}

/// As long as the key, unless that is too short to tell keys apart.
fn hashed(secret: &[u8], key: &[u8]) -> Vec<u8> {
    let digest = Md5::new().chain_update(secret).chain_update(key).finalize();
    let digits = digest.iter().map(|byte| HASH_DIGITS[usize::from(byte & 63)]);
    digits.chain(std::iter::repeat(b'.')).take(key.len().max(SHORTEST_HASH)).collect()
}

impl<'a> CaptureWriter<'a> {
    pub(super) fn new(out: &'a mut dyn Write, options: &CaptureOptions) -> Self {
        Self {
            out,
            secret: options.hash_keys.then(rand::random),
            most_requests: options.requests.map_or(u64::MAX, |requests| requests.0),
            held: BTreeMap::new(),
            added: 0,
            first_ns: None,
            latest_ns: 0,
            buffer: CSV_HEADER.into(),
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.added >= self.most_requests
    }

    pub(super) fn add(&mut self, requests: impl IntoIterator<Item = LoggedRequest>) -> io::Result<()> {
        // A trace has no way to write an empty key.
        for request in requests.into_iter().filter(|request| !request.key.is_empty()) {
            if self.is_full() {
                break;
            }
            self.added += 1;
            let old_ns = request.time_ns.saturating_sub(MOST_HELD_NS);
            self.held.insert((request.time_ns, self.added), request);
            while self.held.len() > MOST_HELD
                || self.held.first_key_value().is_some_and(|((time_ns, _), _)| *time_ns < old_ns)
            {
                self.write_oldest()?;
            }
        }
        Ok(())
    }

    fn write_oldest(&mut self) -> io::Result<()> {
        let Some((_, LoggedRequest { time_ns, op, key, value_size, ttl_s })) = self.held.pop_first() else {
            return Ok(());
        };
        self.latest_ns = self.latest_ns.max(time_ns.saturating_sub(*self.first_ns.get_or_insert(time_ns)));
        write!(self.buffer, "{},{},", self.latest_ns / 1000, op.built_in().map_or("", |operation| &operation.name))?;
        write_csv_field(&mut self.buffer, &self.secret.map(|secret| hashed(&secret, &key)).unwrap_or(key));
        writeln!(self.buffer, ",{},{ttl_s}", value_size.map_or(String::new(), |size| size.to_string()))?;
        if self.buffer.len() >= BUFFER_BYTES {
            self.out.write_all(&self.buffer)?;
            self.buffer.clear();
        }
        Ok(())
    }

    /// Returns how many requests it has written.
    pub(super) fn finish(mut self) -> io::Result<u64> {
        while !self.held.is_empty() {
            self.write_oldest()?;
        }
        self.out.write_all(&self.buffer)?;
        self.out.flush().map(|()| self.added)
    }
}
