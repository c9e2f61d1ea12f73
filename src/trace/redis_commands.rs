//! What a Redis command means as the requests of a trace.

use std::borrow::Cow;

use super::parsed::Parsed;
use crate::error::{Result, require};
use crate::operation::Op;
use crate::protocol::parse_decimal;
use crate::workload::TracedCommand;

/// A line that has one of these verbs without its arguments is damaged, since Redis would not have shown it.
const VERBS_WITH_ARGUMENTS: [&str; 16] = [
    "get", "mget", "del", "set", "setex", "psetex", "mset", "setnx", "append", "incr", "incrby", "decr", "decrby",
    "touch", "expire", "pexpire",
];

/// When and where a command ran.
#[derive(Clone, Copy, Default)]
pub(super) struct Context {
    pub time_ns: u64,
    pub database: u32,
    /// Whether a data command that no operation stands for becomes a request too.
    pub keeps_commands: bool,
}

fn has_option(options: &[Vec<u8>], name: &str) -> bool {
    options.iter().any(|option| option.eq_ignore_ascii_case(name.as_bytes()))
}

/// The TTL among the options of a SET or a GETEX.
fn ttl_ms(options: &[Vec<u8>], now_ns: u64) -> Option<u64> {
    let now_ms = now_ns / 1_000_000;
    options.windows(2).find_map(|pair| {
        let amount = parse_decimal(&pair[1])?;
        match &pair[0].to_ascii_lowercase()[..] {
            b"ex" => Some(amount.saturating_mul(1000)),
            b"px" => Some(amount),
            b"exat" => Some(amount.saturating_mul(1000).saturating_sub(now_ms)),
            b"pxat" => Some(amount.saturating_sub(now_ms)),
            _ => None,
        }
    })
}

/// Whether the command says something of a TTL that a request cannot.
fn has_ttl_option(verb: &[u8], arguments: &[Vec<u8>]) -> bool {
    match (verb, arguments) {
        (b"set", [_, _, options @ ..]) => has_option(options, "keepttl"),
        (b"getex", [_, options @ ..]) => has_option(options, "persist"),
        (b"expire" | b"pexpire", [_, _, _, ..]) => true,
        _ => false,
    }
}

/// Which kind of store SET's options make it.
fn kind_of_set(options: &[Vec<u8>]) -> Op {
    if has_option(options, "nx") {
        Op::Add
    } else if has_option(options, "xx") {
        Op::Replace
    } else {
        Op::Set
    }
}

fn in_database<'a>(prefix: &str, key: &'a [u8]) -> Cow<'a, [u8]> {
    if prefix.is_empty() { key.into() } else { [prefix.as_bytes(), key].concat().into() }
}

/// False if it is no data command.
fn push_as_it_is(words: &[Vec<u8>], time_ns: u64, database_prefix: &str, parsed: &mut Parsed) -> bool {
    let Some(mut command) = TracedCommand::of(words.into()) else { return false };
    for index in &command.keys {
        command.words[*index] = in_database(database_prefix, &words[*index]).into();
    }
    parsed.push(time_ns, command.op, &command.words[command.keys[0]], Some(0), 0);
    parsed.command = Some(command);
    true
}

/// Adds a request for each of the command's keys. Errors never quote it, since it may hold a password.
pub(super) fn push(
    words: &[Vec<u8>],
    Context { time_ns, database, keeps_commands }: Context,
    parsed: &mut Parsed,
) -> Result<()> {
    let verb = words[0].to_ascii_lowercase();
    let arguments = &words[1..];
    if verb == b"select" {
        return Ok(());
    }
    // The keys of the first database that has any keep their names.
    let is_first_database = parsed.notes.first_database.is_none_or(|first| first == database);
    let database_prefix = if is_first_database { String::new() } else { format!("db{database}:") };
    let mut is_ttl_changed = has_ttl_option(&verb, arguments);
    let mut push = |op, key: &[u8], value: Option<&Vec<u8>>, ttl_ms: Option<u64>| {
        is_ttl_changed |= ttl_ms.is_some_and(|ttl_ms| !ttl_ms.is_multiple_of(1000));
        let ttl_s = ttl_ms.map_or(0, |ttl_ms| ttl_ms.div_ceil(1000).max(1));
        parsed.push(
            time_ns,
            op,
            &in_database(&database_prefix, key),
            value.map(|value| value.len() as u32),
            ttl_s.min(u32::MAX.into()) as u32,
        );
    };
    match (&verb[..], arguments) {
        (b"get", [key, ..]) => push(Op::Get, key, None, None),
        (b"getex", [key, options @ ..]) => {
            push(Op::Get, key, None, None);
            ttl_ms(options, time_ns).into_iter().for_each(|ttl_ms| push(Op::Touch, key, None, Some(ttl_ms)));
        }
        (b"mget", [_, ..]) => arguments.iter().for_each(|key| push(Op::Get, key, None, None)),
        (b"del" | b"unlink", [_, ..]) => arguments.iter().for_each(|key| push(Op::Delete, key, None, None)),
        (b"getdel", [key]) => [Op::Get, Op::Delete].into_iter().for_each(|op| push(op, key, None, None)),
        (b"set" | b"getset", [key, value, options @ ..]) => {
            push(kind_of_set(options), key, Some(value), ttl_ms(options, time_ns))
        }
        (b"setnx", [key, value]) => push(Op::Add, key, Some(value), None),
        (b"append", [key, value]) => push(Op::Append, key, Some(value), None),
        (b"incr", [key]) | (b"incrby", [key, _]) => push(Op::Incr, key, None, None),
        (b"decr", [key]) | (b"decrby", [key, _]) => {
            push(Op::Incr, key, None, None);
            parsed.notes.other_writes += 1;
        }
        (b"touch", [_, ..]) => arguments.iter().for_each(|key| push(Op::Touch, key, None, None)),
        // Only the command itself keeps a condition such as NX.
        (b"expire" | b"pexpire", [_, _, _, ..]) if keeps_commands => {
            _ = push_as_it_is(words, time_ns, &database_prefix, parsed)
        }
        // Redis removes a key that is given no time to live.
        (b"expire" | b"pexpire", [key, amount, ..]) if amount == b"0" || amount.starts_with(b"-") => {
            push(Op::Delete, key, None, None)
        }
        (b"expire" | b"pexpire", [key, amount, ..]) => {
            let unit = if verb == b"expire" { b"ex" } else { b"px" };
            push(Op::Touch, key, None, ttl_ms(&[unit.into(), amount.clone()], time_ns));
        }
        (b"setex" | b"psetex", [key, amount, value]) => {
            let unit = if verb == b"setex" { b"ex" } else { b"px" };
            push(Op::Set, key, Some(value), ttl_ms(&[unit.into(), amount.clone()], time_ns));
        }
        (b"mset" | b"msetnx", [_, ..]) if arguments.len().is_multiple_of(2) => {
            let op = if verb == b"mset" { Op::Set } else { Op::Add };
            arguments.chunks(2).for_each(|pair| push(op, &pair[0], Some(&pair[1]), None))
        }
        _ => {
            let is_known = VERBS_WITH_ARGUMENTS.iter().any(|known| known.as_bytes() == verb);
            require!(!is_known, "the command lacks arguments; the line may be cut short");
            if !(keeps_commands && push_as_it_is(words, time_ns, &database_prefix, parsed)) {
                parsed.notes.pass_over(&verb);
            }
        }
    }
    parsed.notes.changed_ttls += u64::from(is_ttl_changed && parsed.command.is_none());
    parsed.notes.of_other_databases += if database_prefix.is_empty() { 0 } else { parsed.entries.len() as u64 };
    if !parsed.entries.is_empty() {
        parsed.notes.first_database.get_or_insert(database);
    }
    Ok(())
}

/// Parses a line as typed into redis-cli. `context` follows its SELECTs.
pub(super) fn parse_typed(line: &[u8], context: &mut Context, parsed: &mut Parsed) -> Result<()> {
    if line.trim_ascii_start().starts_with(b"#") {
        return Ok(());
    }
    let words = TracedCommand::words_of(line.trim_ascii()).unwrap_or_default();
    require!(!words.is_empty(), "a quote is never closed, or the line is not UTF-8; mend or remove it");
    if let [verb, database] = &words[..]
        && verb.eq_ignore_ascii_case(b"select")
    {
        context.database = parse_decimal(database).map_or(context.database, |number| number as u32);
    }
    push(&words, *context, parsed)
}
