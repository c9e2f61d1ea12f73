//! The output of Redis's MONITOR: `1700000000.123456 [0 127.0.0.1:5000] "SET" "key" "value"`.

use super::numbers::time_ns;
use super::parsed::Parsed;
use crate::error::{Result, require, usage};
use crate::operation::Op;
use crate::protocol::parse_decimal;

/// Room for a value of 2MiB in which every byte is escaped.
pub(super) const LONGEST_LINE: usize = 8 << 20;

/// A line that has one of these verbs without its arguments is damaged, since Redis would not have shown it.
const VERBS_WITH_ARGUMENTS: [&str; 16] = [
    "get", "mget", "del", "set", "setex", "psetex", "mset", "setnx", "append", "incr", "incrby", "decr", "decrby",
    "touch", "expire", "pexpire",
];

/// A line's time and its quoted arguments.
pub(super) fn parts(line: &[u8]) -> Option<(u64, &[u8])> {
    let line = line.trim_ascii();
    let (time, rest) = line.split_at(line.iter().position(u8::is_ascii_whitespace)?);
    let client = rest.trim_ascii_start().strip_prefix(b"[")?;
    let time_ns = time_ns(time.strip_prefix(b"+").unwrap_or(time), 1_000_000_000).ok()?;
    Some((time_ns, &client[memchr::memchr(b'"', client)?..]))
}

/// Takes one quoted argument off `text`, and undoes Redis's escapes.
fn argument(text: &mut &[u8]) -> Option<Vec<u8>> {
    let mut rest = text.strip_prefix(b"\"")?;
    let mut argument = Vec::new();
    loop {
        argument.extend_from_slice(rest.split_off(..memchr::memchr2(b'"', b'\\', rest)?)?);
        let (byte, len) = match *rest {
            [b'"', ..] => {
                *text = rest[1..].trim_ascii_start();
                return Some(argument);
            }
            [_, b'x', high, low, ..] => {
                ((char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?) as u8, 4)
            }
            [_, letter, ..] => {
                (b"nrtab".iter().position(|known| *known == letter).map_or(letter, |index| b"\n\r\t\x07\x08"[index]), 2)
            }
            _ => return None,
        };
        argument.push(byte);
        rest = &rest[len..];
    }
}

/// The TTL among SET's options.
fn ttl_s(options: &[Vec<u8>], now_ns: u64) -> u64 {
    let of_pair = |pair: &[Vec<u8>]| {
        let amount = parse_decimal(&pair[1])?;
        let now_ms = now_ns / 1_000_000;
        let ttl_ms = match &pair[0].to_ascii_lowercase()[..] {
            b"ex" => amount.saturating_mul(1000),
            b"px" => amount,
            b"exat" => amount.saturating_mul(1000).saturating_sub(now_ms),
            b"pxat" => amount.saturating_sub(now_ms),
            _ => return None,
        };
        Some(ttl_ms.div_ceil(1000).max(1))
    };
    options.windows(2).find_map(of_pair).unwrap_or(0)
}

/// Which kind of store SET's options make it.
fn kind_of_set(options: &[Vec<u8>]) -> Op {
    let has = |name: &[u8]| options.iter().any(|option| option.eq_ignore_ascii_case(name));
    if has(b"nx") {
        Op::Add
    } else if has(b"xx") {
        Op::Replace
    } else {
        Op::Set
    }
}

/// Adds a request for each key of the line's command. Errors never quote the line, which may hold a password.
pub(super) fn parse(line: &[u8], parsed: &mut Parsed) -> Result<()> {
    if matches!(line.trim_ascii(), b"OK" | b"+OK") {
        return Ok(());
    }
    let (time_ns, mut text) = parts(line).ok_or_else(|| usage!("this is not a line of MONITOR's output; remove it"))?;
    let mut words = Vec::new();
    while !text.is_empty() {
        words.push(
            argument(&mut text)
                .ok_or_else(|| usage!("an argument's quotes or escapes are broken; the line may be cut short"))?,
        );
    }
    let verb = words[0].to_ascii_lowercase();
    let arguments = &words[1..];
    let mut push = |op, key: &[u8], value: Option<&Vec<u8>>, ttl_s: u64| {
        parsed.push(time_ns, op, key, value.map(|value| value.len() as u32), ttl_s.min(u32::MAX.into()) as u32);
    };
    match (&verb[..], arguments) {
        (b"get" | b"getex", [key, ..]) => push(Op::Get, key, None, 0),
        (b"mget", [_, ..]) => arguments.iter().for_each(|key| push(Op::Get, key, None, 0)),
        (b"del" | b"unlink", [_, ..]) => arguments.iter().for_each(|key| push(Op::Delete, key, None, 0)),
        (b"getdel", [key]) => [Op::Get, Op::Delete].into_iter().for_each(|op| push(op, key, None, 0)),
        (b"set" | b"getset", [key, value, options @ ..]) => {
            push(kind_of_set(options), key, Some(value), ttl_s(options, time_ns))
        }
        (b"setnx", [key, value]) => push(Op::Add, key, Some(value), 0),
        (b"append", [key, value]) => push(Op::Append, key, Some(value), 0),
        (b"incr", [key]) | (b"incrby", [key, _]) => push(Op::Incr, key, None, 0),
        (b"decr", [key]) | (b"decrby", [key, _]) => {
            push(Op::Incr, key, None, 0);
            parsed.notes.other_writes += 1;
        }
        (b"touch", [_, ..]) => arguments.iter().for_each(|key| push(Op::Touch, key, None, 0)),
        // Redis removes a key that is given no time to live.
        (b"expire" | b"pexpire", [key, amount, ..]) if amount == b"0" || amount.starts_with(b"-") => {
            push(Op::Delete, key, None, 0)
        }
        (b"expire" | b"pexpire", [key, amount, ..]) => {
            let unit = if verb == b"expire" { b"ex" } else { b"px" };
            push(Op::Touch, key, None, ttl_s(&[unit.into(), amount.clone()], time_ns));
        }
        (b"setex" | b"psetex", [key, amount, value]) => {
            let unit = if verb == b"setex" { b"ex" } else { b"px" };
            push(Op::Set, key, Some(value), ttl_s(&[unit.into(), amount.clone()], time_ns));
        }
        (b"mset" | b"msetnx", [_, ..]) if arguments.len() % 2 == 0 => {
            let op = if verb == b"mset" { Op::Set } else { Op::Add };
            arguments.chunks(2).for_each(|pair| push(op, &pair[0], Some(&pair[1]), 0))
        }
        _ => {
            let is_known = VERBS_WITH_ARGUMENTS.iter().any(|known| known.as_bytes() == verb);
            require!(!is_known, "the command lacks arguments; the line may be cut short");
            parsed.notes.pass_over(&verb);
        }
    }
    Ok(())
}
