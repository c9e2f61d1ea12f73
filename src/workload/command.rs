//! Custom Redis commands with `{key}` and `{value}` placeholders.

use memchr::memmem;

use super::arguments;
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

fn pieces(mut word: &[u8]) -> Vec<Piece> {
    let mut pieces = Vec::new();
    loop {
        let placeholders = [("{key}", Piece::Key), ("{value}", Piece::Value)].into_iter();
        let found =
            placeholders.filter_map(|(mark, piece)| Some((memmem::find(word, mark.as_bytes())?, mark.len(), piece)));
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
    let words = arguments::split(template).filter(|words| !words.is_empty());
    let words = words.ok_or_else(|| usage!("the command '{name}' is empty or has an unclosed quote"))?;
    let verb = String::from_utf8_lossy(&words[0]).to_lowercase();
    require!(
        !STATEFUL.contains(&verb.as_str()),
        "'{verb}' changes the state of a connection, so it cannot be in a mix; remove the command '{name}'"
    );
    let command = StepCommand::Template(words.iter().map(|word| pieces(word)).collect());
    Ok(Operation::custom(name, vec![Step { command, when: When::AtOnce }], BLOCKING.contains(&verb.as_str())))
}

/// Other tools' placeholders, each with skewer's nearest.
const FOREIGN_PLACEHOLDERS: [(&str, &str); 3] =
    [("__key__", "{key}"), ("__data__", "{value}"), ("__rand_int__", "{key}")];

/// Text in a command that is sent as it is, but was probably meant to be replaced or to divide it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Lookalike {
    Placeholder {
        typed: String,
        meant: &'static str,
    },
    /// A semicolon, or `&&`, as an argument of its own.
    Separator(String),
}

/// The placeholder that the text between two braces is a slip for, if it is no ordinary hash tag.
fn misspelt_placeholder(name: &str) -> Option<&'static str> {
    let name = name.trim().to_lowercase();
    let is_near = |placeholder: &&str| strsim::osa_distance(&name, placeholder.trim_matches(['{', '}'])) <= 1;
    ["{key}", "{value}"].into_iter().find(is_near).or(["val", "data"].contains(&name.as_str()).then_some("{value}"))
}

pub(crate) fn lookalikes(template: &str) -> Vec<Lookalike> {
    let mut found = Vec::new();
    for argument in arguments::split(template).unwrap_or_default() {
        let argument = String::from_utf8_lossy(&argument);
        if [";", "&&"].contains(&&*argument) {
            found.push(Lookalike::Separator(argument.to_string()));
        }
        for (typed, meant) in FOREIGN_PLACEHOLDERS.into_iter().filter(|(typed, _)| argument.contains(typed)) {
            found.push(Lookalike::Placeholder { typed: typed.into(), meant });
        }
        for (name, _) in argument.split('{').skip(1).filter_map(|after_brace| after_brace.split_once('}')) {
            let typed = format!("{{{name}}}");
            let meant = misspelt_placeholder(name).filter(|meant| *meant != typed);
            found.extend(meant.map(|meant| Lookalike::Placeholder { typed, meant }));
        }
    }
    found
}
