//! Finds the placeholders in an argument. Other braces are hash tags or JSON, and stay as they are.

use std::sync::Arc;

use crate::error::{Result, require};
use crate::operation::{Argument, Piece, SizeDraw};
use crate::units::Count;
use crate::workload::Sizes;

/// How many of the numbers of `{int:next}` each stored key can take.
pub(super) const MOST_ITEM_COUNTERS: u64 = 100;
const MOST_NEW_KEYS: u16 = 10_000;

/// Numbers the placeholders of one request, over all of its steps.
#[derive(Default)]
pub(super) struct Numbering {
    draws: u32,
    /// How many values of `--value-size` there are besides the key's own.
    new_values: u32,
    pub new_keys: u16,
    pub counters: u32,
}

/// A whole number, which may be negative or have a suffix such as `k`.
fn integer(text: &str) -> Option<i64> {
    let text = text.trim();
    let (sign, digits) = text.strip_prefix('-').map_or((1, text), |digits| (-1, digits));
    text.parse().ok().or_else(|| Some(sign * i64::try_from(digits.parse::<Count>().ok()?.0).ok()?))
}

impl Numbering {
    fn next_draw(&mut self) -> u32 {
        self.draws += 1;
        self.draws
    }

    /// What the text between two braces stands for, if it is a placeholder.
    pub(super) fn placeholder(&mut self, inside: &[u8]) -> Result<Option<Piece>> {
        if let Some(words) = inside.strip_prefix(b"pick:").filter(|words| !words.is_empty()) {
            let words = words.split(|byte| *byte == b',').map(Vec::from).collect();
            return Ok(Some(Piece::Pick { draw: self.next_draw(), words }));
        }
        let inside = String::from_utf8_lossy(inside);
        Ok(match inside.split_once(':') {
            None if inside == "key" => Some(Piece::Key),
            None if inside == "value" => Some(Piece::Value),
            Some(("key", "id")) => Some(Piece::KeyId),
            Some(("key", "new")) => {
                require!(self.new_keys < MOST_NEW_KEYS, "a command can hold {{key:new}} at most {MOST_NEW_KEYS} times");
                self.new_keys += 1;
                Some(Piece::NewKey { place: self.new_keys - 1 })
            }
            Some(("value", "new")) => {
                self.new_values += 1;
                Some(Piece::NewValue { draw: self.next_draw(), place: self.new_values, size: None })
            }
            Some(("cursor", "next")) => Some(Piece::Cursor),
            Some(("tag", "node")) => Some(Piece::NodeTag),
            Some(("value", sizes)) => {
                let bounds = sizes.split_once("..").map(|(min, max)| [min, max].map(str::parse::<Sizes>));
                let is_range = bounds.is_some_and(|bounds| bounds.iter().all(Result::is_ok));
                match sizes.parse::<Sizes>() {
                    Ok(sizes) => {
                        let sampler = sizes.of_values()?;
                        let size = Some(SizeDraw {
                            smallest: sampler.smallest(),
                            draw: Arc::new(move |bits| sampler.size(bits)),
                        });
                        Some(Piece::NewValue { draw: self.next_draw(), place: 0, size })
                    }
                    Err(error) if is_range => return Err(error),
                    Err(_) => None,
                }
            }
            Some(("int", "next")) => {
                self.counters += 1;
                Some(Piece::Counter { place: self.counters - 1 })
            }
            Some(("int", range)) => {
                match range.split_once("..").and_then(|(min, max)| integer(min).zip(integer(max))) {
                    Some((min, max)) => {
                        require!(min <= max, "the range in {{{inside}}} runs backwards; write {{int:MIN..MAX}}");
                        Some(Piece::Int { draw: self.next_draw(), min, max })
                    }
                    None => None,
                }
            }
            _ => None,
        })
    }

    pub(super) fn argument(&mut self, typed: &[u8]) -> Result<Argument> {
        let mut pieces = Vec::new();
        let mut text_start = 0;
        for (open, inside) in innermost_braces(typed) {
            if let Some(piece) = self.placeholder(inside)? {
                pieces.extend((open > text_start).then(|| Piece::Text(typed[text_start..open].into())));
                pieces.push(piece);
                text_start = open + inside.len() + 2;
            }
        }
        pieces.extend((text_start < typed.len()).then(|| Piece::Text(typed[text_start..].into())));
        Ok(Argument { typed: typed.into(), pieces })
    }
}

/// Each pair of braces with no other between them: where it opens, and what it holds.
pub(super) fn innermost_braces(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    memchr::memchr_iter(b'{', text).filter_map(|open| {
        let rest = &text[open + 1..];
        let end = memchr::memchr2(b'{', b'}', rest).filter(|end| rest[*end] == b'}')?;
        Some((open, &rest[..end]))
    })
}
