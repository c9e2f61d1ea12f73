//! The output of Redis's MONITOR: `1700000000.123456 [0 127.0.0.1:5000] "SET" "key" "value"`.

use super::numbers::time_ns;
use super::parsed::Parsed;
use crate::error::{Result, require, usage};
use crate::operation::Op;
use crate::protocol::parse_decimal;

/// Room for a value of 2MiB in which every byte is escaped.
pub(super) const LONGEST_LINE: usize = 8 << 20;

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
        (b"set" | b"setnx" | b"getset", [key, value, options @ ..]) => {
            push(Op::Set, key, Some(value), ttl_s(options, time_ns))
        }
        (b"setex" | b"psetex", [key, amount, value]) => {
            let unit = if verb == b"setex" { b"ex" } else { b"px" };
            push(Op::Set, key, Some(value), ttl_s(&[unit.into(), amount.clone()], time_ns));
        }
        (b"mset" | b"msetnx", [_, ..]) if arguments.len() % 2 == 0 => {
            arguments.chunks(2).for_each(|pair| push(Op::Set, &pair[0], Some(&pair[1]), 0))
        }
        _ => {
            let is_known = [&b"get"[..], b"mget", b"del", b"set", b"setex", b"psetex", b"mset"].contains(&&verb[..]);
            require!(!is_known, "the command lacks arguments; the line may be cut short");
            parsed.notes.pass_over(&verb);
        }
    }
    Ok(())
}
