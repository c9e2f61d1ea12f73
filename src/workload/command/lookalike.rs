//! Finds text in a command that is sent as it is, but was probably meant to be a placeholder or to divide it.

use super::arguments;
use super::placeholders::{Numbering, innermost_braces};

/// Other tools' placeholders, each with skewer's nearest.
const FOREIGN_PLACEHOLDERS: [(&str, &str); 3] =
    [("__key__", "{key}"), ("__data__", "{value}"), ("__rand_int__", "{int:0..99999} or {key:id}")];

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
    let (word, parameter) =
        name.split_once(':').map_or((&*name, None), |(word, rest)| (word.trim(), Some(rest.trim())));
    let is_near = |known: &str| strsim::osa_distance(word, known) <= 1;
    match parameter {
        None if is_near("key") => Some("{key}"),
        None if is_near("value") || ["val", "data"].contains(&word) => Some("{value}"),
        None if ["int", "rand", "random"].contains(&word) => Some("{int:MIN..MAX}"),
        None if word == "id" => Some("{key:id}"),
        None => None,
        // A hash tag such as {key:17} is no slip.
        Some(parameter) if is_near("key") && parameter.parse::<u64>().is_err() => Some("{key:new} or {key:id}"),
        Some(_) if is_near("value") || word == "val" => Some("{value:new} or {value:SIZE}"),
        Some(_) if is_near("int") || ["rand", "random"].contains(&word) => Some("{int:MIN..MAX} or {int:next}"),
        Some(_) => is_near("pick").then_some("{pick:a,b,c}"),
    }
}

pub(crate) fn lookalikes(template: &str) -> Vec<Lookalike> {
    let mut found = Vec::new();
    let arguments = arguments::split(template).unwrap_or_default();
    // Braces in Lua make tables.
    let is_script =
        arguments.first().is_some_and(|verb| [&b"eval"[..], b"eval_ro"].contains(&&verb.to_ascii_lowercase()[..]));
    for (index, bytes) in arguments.iter().enumerate().filter(|(index, _)| !is_script || *index != 1) {
        let argument = String::from_utf8_lossy(bytes);
        let ends_command = index + 2 < arguments.len() && argument.ends_with("};");
        if [";", "&&"].contains(&&*argument) || ends_command {
            found.push(Lookalike::Separator(if ends_command { ";" } else { &argument }.into()));
        }
        for (typed, meant) in FOREIGN_PLACEHOLDERS.into_iter().filter(|(typed, _)| argument.contains(typed)) {
            found.push(Lookalike::Placeholder { typed: typed.into(), meant });
        }
        for (_, inside) in innermost_braces(bytes) {
            let name = String::from_utf8_lossy(inside);
            let is_literal = matches!(Numbering::default().placeholder(inside), Ok(None));
            let meant = misspelt_placeholder(&name).filter(|_| is_literal && !name.contains('"'));
            found.extend(meant.map(|meant| Lookalike::Placeholder { typed: format!("{{{name}}}"), meant }));
        }
    }
    found
}
