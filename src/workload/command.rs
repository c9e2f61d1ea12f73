//! Custom Redis commands with `{key}` and `{value}` placeholders.

use crate::error::{Result, require, usage};
use crate::operation::{Op, Operation, Piece, Step, StepCommand, When};

/// Commands after which a connection no longer gives one reply per request, or acts for someone else.
const STATEFUL: [&str; 20] = [
    "asking",
    "readonly",
    "readwrite",
    "replconf",
    "sunsubscribe",
    "auth",
    "client",
    "hello",
    "monitor",
    "multi",
    "psubscribe",
    "psync",
    "punsubscribe",
    "quit",
    "reset",
    "select",
    "ssubscribe",
    "subscribe",
    "sync",
    "unsubscribe",
];

/// Commands that can wait for another client.
const BLOCKING: [&str; 12] = [
    "blmove",
    "blmpop",
    "blpop",
    "brpop",
    "brpoplpush",
    "bzmpop",
    "bzpopmax",
    "bzpopmin",
    "wait",
    "waitaof",
    "xread",
    "xreadgroup",
];

fn pieces(mut word: &str) -> Vec<Piece> {
    let mut pieces = Vec::new();
    loop {
        let placeholders = [("{key}", Piece::Key), ("{value}", Piece::Value)].into_iter();
        let found = placeholders.filter_map(|(mark, piece)| Some((word.find(mark)?, mark.len(), piece)));
        let Some((start, len, piece)) = found.min_by_key(|(start, ..)| *start) else {
            pieces.push(Piece::Text(word.into()));
            return pieces;
        };
        pieces.extend([Piece::Text(word[..start].into()), piece]);
        word = &word[start + len..];
    }
}

pub(super) fn parse(name: &str, template: &str) -> Result<Operation> {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || "_-.".contains(c);
    require!(
        !name.is_empty() && name.chars().all(is_plain),
        "a command's name takes lower-case letters, digits, '_', '-' and '.', as in --command 'hget=HGET h:{{key}} f'"
    );
    require!(
        !Op::all_built_in().any(|(_, operation)| operation.is_called(name)),
        "'{name}' is a built-in operation; give the command another name, as in --command 'my-{name}=…'"
    );
    let words = shlex::split(template).filter(|words| !words.is_empty());
    let words = words.ok_or_else(|| usage!("the command '{name}' is empty or has an unclosed quote"))?;
    let verb = words[0].to_lowercase();
    require!(
        !STATEFUL.contains(&verb.as_str()),
        "'{verb}' changes the state of a connection, so it cannot be in a mix; remove the command '{name}'"
    );
    let command = StepCommand::Template(words.iter().map(|word| pieces(word)).collect());
    Ok(Operation::custom(name, vec![Step { command, when: When::AtOnce }], BLOCKING.contains(&verb.as_str())))
}
