//! memtier_benchmark's `--command`, with the options that belong to each.

use std::ffi::OsStr;

use skewer::Result;
use strum::{Display, EnumString};

use crate::cli::exit::usage;
use crate::cli::stand_in::template::Template;

const KEY: &[u8] = b"__key__";
const DATA: &[u8] = b"__data__";

/// How a command picks its keys.
#[derive(Clone, Copy, PartialEq, Eq, Display, EnumString)]
pub(super) enum Pattern {
    #[strum(serialize = "R")]
    Random,
    #[strum(serialize = "G")]
    Gaussian,
    #[strum(serialize = "Z")]
    Zipf,
    #[strum(serialize = "S")]
    Sequential,
    #[strum(serialize = "P")]
    Parallel,
}

pub(super) struct UserCommand {
    /// Never empty.
    pub words: Vec<Vec<u8>>,
    pub ratio: u64,
    pub pattern: Pattern,
}

/// The byte that an escape within double quotes stands for. `rest` begins after the backslash.
fn take_escape(rest: &mut &[u8]) -> Option<u8> {
    let hex = |digit: u8| char::from(digit).to_digit(16).map(|value| value as u8);
    if let [b'x', high, low, ..] = **rest
        && let Some((high, low)) = hex(high).zip(hex(low))
    {
        *rest = &rest[3..];
        return Some(16 * high + low);
    }
    Some(match *rest.split_off_first()? {
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'b' => 0x08,
        b'a' => 0x07,
        other => other,
    })
}

/// None if a quote is not closed, or is closed within the word.
fn take_word(rest: &mut &[u8]) -> Option<Vec<u8>> {
    let mut word = Vec::new();
    let quote = loop {
        match rest.split_off_first() {
            Some(quote @ (b'"' | b'\'')) => break *quote,
            Some(byte) if !byte.is_ascii_whitespace() => word.push(*byte),
            _ => return Some(word),
        }
    };
    loop {
        match *rest.split_off_first()? {
            byte if byte == quote => return rest.first().is_none_or(u8::is_ascii_whitespace).then_some(word),
            b'\\' if quote == b'"' => word.push(take_escape(rest)?),
            b'\\' if rest.first() == Some(&quote) => word.extend(rest.split_off_first()),
            byte => word.push(byte),
        }
    }
}

impl UserCommand {
    pub(super) fn parse(text: &OsStr) -> Result<Self> {
        let mut rest = text.as_encoded_bytes().trim_ascii();
        let mut words = Vec::new();
        while !rest.is_empty() {
            let Some(word) = take_word(&mut rest) else {
                return usage("a --command has a quote that is not closed at the end of a word; check its quotes");
            };
            words.push(word);
            rest = rest.trim_ascii_start();
        }
        if words.is_empty() {
            return usage("a --command is empty; write one such as 'GET __key__'");
        }
        Ok(Self { words, ratio: 1, pattern: Pattern::Random })
    }

    pub(super) fn verb(&self) -> String {
        String::from_utf8_lossy(&self.words[0]).to_uppercase()
    }

    /// With `follows_cursor`, its first argument is the cursor of a SCAN.
    pub(super) fn template(&self, follows_cursor: bool) -> Result<Template> {
        let mut template = Template::default();
        for (index, word) in self.words.iter().enumerate() {
            template.start_word();
            if follows_cursor && index == 1 {
                template.placeholder("{cursor:next}");
            } else if let Some(start) = memchr::memmem::find(word, KEY) {
                template.text(&word[..start]);
                template.key();
                template.text(&word[start + KEY.len()..]);
            } else if word == DATA {
                template.value();
            } else if memchr::memmem::find(word, DATA).is_some() {
                return usage("__data__ must be a whole argument of a --command; remove the text around it");
            } else {
                template.text(word);
            }
        }
        Ok(template)
    }
}
