//! Writes a tool's command in the form of `--command`.

use std::fmt::Write;

/// Text that `--command` would take for a placeholder, though the tools send it as it is.
const LOOKALIKES: [&str; 8] = ["{key}", "{value}", "{key:", "{value:", "{int:", "{pick:", "{cursor:", "{tag:"];

/// One command, built a piece at a time.
#[derive(Default)]
pub(super) struct Template {
    words: Vec<Vec<u8>>,
    has_key: bool,
    has_value: bool,
}

impl Template {
    pub(super) fn start_word(&mut self) {
        self.words.push(Vec::new());
    }

    /// Adds one of skewer's placeholders to the current word.
    pub(super) fn placeholder(&mut self, placeholder: &str) {
        self.extend(placeholder.as_bytes());
    }

    fn extend(&mut self, bytes: &[u8]) {
        if let Some(word) = self.words.last_mut() {
            word.extend(bytes);
        }
    }

    /// Adds bytes that are sent as they are.
    pub(super) fn text(&mut self, mut text: &[u8]) {
        while let Some(byte) = text.first() {
            match LOOKALIKES.iter().find(|lookalike| text.starts_with(lookalike.as_bytes())) {
                Some(lookalike) => {
                    // A choice among one word gives that word, and its braces hide the outer ones.
                    let name = &lookalike[1..lookalike.len() - 1];
                    self.placeholder(&format!("{{{{pick:{name}}}"));
                    text = &text[1 + name.len()..];
                }
                None => {
                    self.extend(&[*byte]);
                    text = &text[1..];
                }
            }
        }
    }

    /// Adds a key with a draw of its own.
    pub(super) fn key(&mut self) {
        let is_further = std::mem::replace(&mut self.has_key, true);
        self.placeholder(if is_further { "{key:new}" } else { "{key}" });
    }

    /// Adds a value with a draw of its own.
    pub(super) fn value(&mut self) {
        let is_further = std::mem::replace(&mut self.has_value, true);
        self.placeholder(if is_further { "{value:new}" } else { "{value}" });
    }

    pub(super) fn has_key(&self) -> bool {
        self.has_key
    }

    pub(super) fn finish(&self) -> String {
        self.words.iter().map(|word| quoted(word)).collect::<Vec<_>>().join(" ")
    }
}

fn quoted(word: &[u8]) -> String {
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"'\\".contains(byte);
    if !word.is_empty() && word.iter().all(is_plain) {
        return String::from_utf8_lossy(word).into_owned();
    }
    let mut text = String::from('"');
    for byte in word {
        let _ = match byte {
            b'"' | b'\\' => write!(text, "\\{}", char::from(*byte)),
            b' '..=b'~' => write!(text, "{}", char::from(*byte)),
            _ => write!(text, "\\x{byte:02x}"),
        };
    }
    text + "\""
}

/// A name for a command with this verb that `--command` takes.
pub(super) fn name_of(verb: &[u8]) -> String {
    let plain = |byte: &u8| if byte.is_ascii_alphanumeric() { char::from(byte.to_ascii_lowercase()) } else { '_' };
    let name: String = verb.iter().take(40).map(plain).collect();
    // skewer's own operations have these names.
    if ["", "del", "fill", "retire"].contains(&name.as_str()) { name + "-command" } else { name }
}
