//! Custom Redis commands with `{key}` and `{value}` placeholders.

use super::Op;
use crate::error::{Result, require, usage};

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

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Piece {
    Text(Vec<u8>),
    Key,
    Value,
}

#[derive(Debug, Clone)]
pub(crate) struct Command {
    pub name: String,
    pub arguments: Vec<Vec<Piece>>,
}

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

impl Command {
    pub(super) fn parse(name: &str, template: &str) -> Result<Self> {
        let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || "_-.".contains(c);
        require!(
            !name.is_empty() && name.chars().all(is_plain),
            "a command's name takes lower-case letters, digits, '_', '-' and '.', as in --command 'hget=HGET h:{{key}} f'"
        );
        require!(
            !Op::NAMES.contains(&name) && name != "del",
            "'{name}' is a built-in operation; give the command another name, as in --command 'my-{name}=…'"
        );
        let words = shlex::split(template).filter(|words| !words.is_empty());
        let words = words.ok_or_else(|| usage!("the command '{name}' is empty or has an unclosed quote"))?;
        let verb = words[0].to_lowercase();
        require!(
            !STATEFUL.contains(&verb.as_str()),
            "'{verb}' changes the state of a connection, so it cannot be in a mix; remove the command '{name}'"
        );
        Ok(Self { name: name.into(), arguments: words.iter().map(|word| pieces(word)).collect() })
    }

    /// The argument that decides which server gets the command: the first that holds the key.
    pub(crate) fn routing_argument(&self) -> &[Piece] {
        self.arguments.iter().find(|pieces| pieces.contains(&Piece::Key)).map_or(&[Piece::Key], Vec::as_slice)
    }
}
