//! The log of memcached's `watch`: `ts=1700000000.5 gid=4 type=item_store key=user%3A8 status=stored cmd=set …`.
//!
//! Each of the server's threads writes its lines in batches, so they are put back in order here. The server also logs
//! the lookup with which it begins a store, which no client asked for.

use std::collections::BTreeMap;

use foldhash::HashMap;
use percent_encoding::percent_decode;

use super::parsed::Parsed;
use crate::error::{Result, usage};
use crate::operation::Op;
use crate::protocol::parse_decimal;

/// Lines are held until others that are this much later have come, or there are this many.
const MOST_DELAY_NS: u64 = 200_000_000;
const MOST_HELD: usize = 1 << 16;
/// A store follows its own lookup at once, unless the thread is put aside in between.
const MOST_LOOKUP_LEAD_NS: u64 = 25_000;
/// Once this share of the stores has had such a lookup, a slow one is believed too.
const USUAL_SHARE: f64 = 0.5;

pub(super) fn is_line(line: &[u8]) -> bool {
    line.trim_ascii_start().starts_with(b"ts=") && memchr::memmem::find(line, b" type=").is_some()
}

struct Event {
    time_ns: u64,
    op: Op,
    key: Vec<u8>,
    value_size: Option<u32>,
    ttl_s: u32,
    was_hit: Option<bool>,
}

/// The words of a line.
#[derive(Default)]
struct Words<'a> {
    time: &'a [u8],
    kind: &'a [u8],
    key: &'a [u8],
    status: &'a [u8],
    command: &'a [u8],
    sequence: u64,
    connection: u64,
    size: Option<u32>,
    ttl: u64,
    skipped: Option<u64>,
}

impl<'a> Words<'a> {
    fn of(line: &'a [u8]) -> Self {
        let mut words = Self::default();
        for word in line.split(u8::is_ascii_whitespace) {
            let Some((name, value)) = memchr::memchr(b'=', word).map(|at| (&word[..at], &word[at + 1..])) else {
                continue;
            };
            match name {
                b"ts" => words.time = value,
                b"type" => words.kind = value,
                b"key" => words.key = value,
                b"status" => words.status = value,
                b"cmd" => words.command = value,
                b"gid" => words.sequence = parse_decimal(value).unwrap_or(0),
                b"cfd" => words.connection = parse_decimal(value).unwrap_or(0),
                b"size" => words.size = parse_decimal(value).and_then(|size| size.try_into().ok()),
                b"ttl" => words.ttl = parse_decimal(value).unwrap_or(u64::MAX),
                b"skipped" => words.skipped = parse_decimal(value),
                _ => {}
            }
        }
        words
    }

    /// The server prints microseconds after the point without leading zeros: `.5` is 5 of them.
    fn time_ns(&self) -> Option<u64> {
        let mut parts = self.time.splitn(2, |byte| *byte == b'.').map(parse_decimal);
        let seconds = parts.next()??;
        let micros = parts.next().unwrap_or(Some(0)).filter(|micros| *micros < 1_000_000)?;
        seconds.checked_mul(1_000_000_000)?.checked_add(micros * 1000)
    }

    fn op(&self) -> Option<Op> {
        Some(match (self.kind, self.command) {
            (b"item_get", _) => Op::Get,
            (b"deleted", _) => Op::Delete,
            // A time in the past shows as a huge TTL, and removes the key.
            (b"item_store", _) if self.ttl > i32::MAX as u64 => Op::Delete,
            (b"item_store", b"add") => Op::Add,
            (b"item_store", b"replace") => Op::Replace,
            (b"item_store", b"append" | b"prepend" | b"append_viv" | b"prepend_viv") => Op::Append,
            (b"item_store", b"cas") => Op::Cas,
            (b"item_store", _) => Op::Set,
            _ => return None,
        })
    }
}

/// An event's place in the log: its time, its number on the server, and its line.
type Order = (u64, u64, u64);

#[derive(Default)]
pub(super) struct WatchLog {
    held: BTreeMap<Order, Event>,
    /// For each connection, its last line if that was a lookup.
    last_lookups: HashMap<u64, Order>,
    lines: u64,
    stores: u64,
    stores_with_lookup: u64,
}

impl WatchLog {
    /// Removes the lookup with which the server began this store, and returns the size that it found.
    fn take_own_lookup(&mut self, connection: u64, store: &Event) -> Option<u32> {
        let is_usual = self.stores_with_lookup as f64 > USUAL_SHARE * self.stores as f64;
        self.stores += 1;
        let order = self.last_lookups.remove(&connection)?;
        let lookup = self.held.get(&order).filter(|lookup| lookup.key == store.key)?;
        if !is_usual && store.time_ns.saturating_sub(lookup.time_ns) > MOST_LOOKUP_LEAD_NS {
            return None;
        }
        self.stores_with_lookup += 1;
        self.held.remove(&order)?.value_size
    }

    /// Takes one line, and adds the requests that are now known to come next.
    pub(super) fn parse(&mut self, line: &[u8], parsed: &mut Parsed) -> Result<()> {
        let words = Words::of(line);
        if words.skipped.is_some() || matches!(line.trim_ascii(), b"OK" | b"Connection closed by foreign host.") {
            parsed.notes.lost_lines += words.skipped.unwrap_or(0);
            return Ok(());
        }
        let damaged = || usage!("this is not a whole line of memcached's watch log; remove it");
        let time_ns = words.time_ns().filter(|_| !words.kind.is_empty()).ok_or_else(damaged)?;
        let Some(op) = words.op() else {
            parsed.notes.pass_over(words.kind);
            return Ok(());
        };
        if words.key.is_empty() || (words.status.is_empty() && words.kind != b"deleted") {
            return Err(damaged());
        }
        let was_hit = (op == Op::Get).then(|| words.status == b"found");
        let value_size = words.size.filter(|_| was_hit != Some(false) && op != Op::Delete);
        let ttl_s = if matches!(op, Op::Delete | Op::Append) { 0 } else { words.ttl as u32 };
        let mut event = Event { time_ns, op, key: percent_decode(words.key).collect(), value_size, ttl_s, was_hit };
        self.lines += 1;
        let order = (time_ns, words.sequence, self.lines);
        if op == Op::Get {
            self.last_lookups.insert(words.connection, order);
        } else if let Some(old_size) = self.take_own_lookup(words.connection, &event).filter(|_| op == Op::Append) {
            // The line has the size of the whole value.
            event.value_size = event.value_size.map(|size| size.saturating_sub(old_size));
        }
        parsed.notes.other_writes += u64::from(words.command.starts_with(b"prepend"));
        self.held.insert(order, event);
        self.release(time_ns.saturating_sub(MOST_DELAY_NS), parsed);
        Ok(())
    }

    /// Adds the requests from before `time_ns`, and any beyond what can be held.
    pub(super) fn release(&mut self, time_ns: u64, parsed: &mut Parsed) {
        while self.held.len() > MOST_HELD || self.held.first_key_value().is_some_and(|(order, _)| order.0 < time_ns) {
            let Some((_, Event { time_ns, op, key, value_size, ttl_s, was_hit })) = self.held.pop_first() else {
                return;
            };
            parsed.push(time_ns, op, &key, value_size, ttl_s);
            parsed.entries.last_mut().into_iter().for_each(|entry| entry.was_hit = was_hit);
        }
    }
}
