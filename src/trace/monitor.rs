//! The output of Redis's MONITOR: `1700000000.123456 [0 127.0.0.1:5000] "SET" "key" "value"`.

use super::numbers::time_ns;
use super::parsed::Parsed;
use super::redis_commands::{self, Context};
use crate::error::{Result, usage};
use crate::protocol::parse_decimal;

/// Room for a value of 2MiB in which every byte is escaped.
pub(super) const LONGEST_LINE: usize = 8 << 20;

/// A line's time and database, and its quoted arguments.
pub(super) fn parts(line: &[u8]) -> Option<(Context, &[u8])> {
    let line = line.trim_ascii();
    let (time, rest) = line.split_at(line.iter().position(u8::is_ascii_whitespace)?);
    let client = rest.trim_ascii_start().strip_prefix(b"[")?;
    let time_ns = time_ns(time.strip_prefix(b"+").unwrap_or(time), 1_000_000_000).ok()?;
    let database = client.split(u8::is_ascii_whitespace).next().and_then(parse_decimal).unwrap_or(0) as u32;
    Some((Context { time_ns, database, keeps_commands: false }, &client[memchr::memchr(b'"', client)?..]))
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

/// Adds a request for each key of the line's command. Errors never quote the line, which may hold a password.
pub(super) fn parse(line: &[u8], keeps_commands: bool, parsed: &mut Parsed) -> Result<()> {
    // redis-cli ends with an error if the server stops first.
    if matches!(
        line.trim_ascii(),
        b"OK" | b"+OK" | b"Error: Server closed the connection" | b"Error: Connection reset by peer"
    ) {
        return Ok(());
    }
    let (context, mut text) = parts(line).ok_or_else(|| usage!("this is not a line of MONITOR's output; remove it"))?;
    let mut words = Vec::new();
    while !text.is_empty() {
        words.push(
            argument(&mut text)
                .ok_or_else(|| usage!("an argument's quotes or escapes are broken; the line may be cut short"))?,
        );
    }
    redis_commands::push(&words, Context { keeps_commands, ..context }, parsed)
}
