//! The bytes of a value, computed on demand from any offset.

use std::ops::RangeInclusive;
use std::str::FromStr;

use super::generated_name::DIGITS;
use super::{hash, random_words};
use crate::error::{Error, Result};
use crate::units::{parse_variant, serde_as_text};

/// A number of this many digits can be incremented on any server.
pub(crate) const MOST_COUNTER_DIGITS: u32 = 18;
/// How a drawn value of random bytes starts. No character of UTF-8 does.
pub(super) const DRAWN_FIRST_BYTES: RangeInclusive<u8> = 0x80..=0xbf;
/// A JSON object has a field for each this many bytes, until the three-letter names run out.
const JSON_FIELD_BYTES: usize = 32;
const MOST_JSON_FIELDS: usize = 26 * 26 * 26;
/// The length of `{"aaa":"`, and of the shortest object with it.
const JSON_OPENING_BYTES: usize = 8;
const SHORTEST_JSON_OBJECT: usize = 10;
/// A stored value is compared with its own in pieces of this many bytes.
const CHECKED_AT_ONCE: usize = 1024;

/// What values look like.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum ValueFormat {
    /// Random bytes.
    #[default]
    Bytes,
    /// Random letters, digits, `-` and `_`.
    Text,
    /// A JSON object whose fields hold such text.
    Json,
    /// A decimal number that does not start with 0.
    Number,
    /// Nothing but the letter x, as memtier_benchmark sends.
    X,
    /// The same printable characters in every value, as redis-benchmark sends.
    Fixed,
}

impl FromStr for ValueFormat {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_variant("value format", text)
    }
}

serde_as_text!(ValueFormat);

impl ValueFormat {
    /// JSON and numbers cannot be empty.
    #[inline]
    pub(super) fn shortest_len(self) -> u32 {
        matches!(self, Self::Json | Self::Number).into()
    }

    /// The first `len` bytes of every value, if all are alike.
    pub(crate) fn constant(self, len: u32) -> Option<Vec<u8>> {
        let next_state = |state: &u32| Some(state.wrapping_mul(1_103_515_245).wrapping_add(12_345));
        let fixed = std::iter::successors(Some(1234), next_state).skip(1).map(|state| b'0' + (state >> 16 & 63) as u8);
        match self {
            Self::X => Some(vec![b'x'; len as usize]),
            Self::Fixed => Some(fixed.take(len as usize).collect()),
            Self::Bytes | Self::Text | Self::Json | Self::Number => None,
        }
    }

    /// Spells random bits as eight characters.
    #[inline]
    fn spell(self, bits: u64) -> [u8; 8] {
        match self {
            Self::Bytes | Self::X | Self::Fixed => bits.to_le_bytes(),
            Self::Text | Self::Json => bits.to_le_bytes().map(|byte| DIGITS[usize::from(byte & 63)]),
            Self::Number => bits.to_le_bytes().map(|byte| b'0' + ((u16::from(byte) * 10) >> 8) as u8),
        }
    }

    /// Word `index`, from 1, of text or a number. It follows from the first word, which lets such a value be
    /// recognised without its key.
    #[inline]
    pub(super) fn word_after(self, first_word: [u8; 8], index: usize) -> [u8; 8] {
        self.spell(hash::at(u64::from_le_bytes(first_word), index as u64))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Value<'a> {
    Made(MadeValue),
    /// A line of `--value-file`.
    Line(&'a [u8]),
}

impl Value<'_> {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Made(value) => value.len as usize,
            Self::Line(line) => line.len(),
        }
    }

    /// `out` must be as long as it is.
    #[inline(always)]
    pub(crate) fn write_to(&self, out: &mut [u8]) {
        match self {
            Self::Made(value) => value.fill(0, out),
            Self::Line(line) => out.copy_from_slice(line),
        }
    }

    /// Appends at most `most_bytes` of it to `out`.
    pub(crate) fn append_to(&self, out: &mut Vec<u8>, most_bytes: usize) {
        let start = out.len();
        let len = self.len().min(most_bytes);
        match self {
            Self::Made(value) => {
                out.resize(start + len, 0);
                value.fill(0, &mut out[start..]);
            }
            Self::Line(line) => out.extend_from_slice(&line[..len]),
        }
    }

    /// Whether it holds `bytes` at `offset`.
    pub(crate) fn holds(&self, offset: usize, bytes: &[u8]) -> bool {
        match self {
            Self::Made(value) => value.holds(offset, bytes),
            Self::Line(line) => line.get(offset..).is_some_and(|rest| rest.starts_with(bytes)),
        }
    }
}

/// A value that is computed: random characters, then as much filler as makes it compressible.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct MadeValue {
    seed: u64,
    pub len: u32,
    random_len: u32,
    format: ValueFormat,
}

impl MadeValue {
    #[inline(always)]
    pub(crate) fn new(seed: u64, len: u32, compressible: f64, format: ValueFormat) -> Self {
        let len = len.max(format.shortest_len());
        // The start always stays random, so that values differ between keys and can be recognised.
        let least_random_len = match format {
            ValueFormat::Bytes | ValueFormat::X | ValueFormat::Fixed => 8,
            ValueFormat::Text | ValueFormat::Number => 16,
            ValueFormat::Json => 24,
        };
        if compressible == 0.0 {
            return Self { seed, len, random_len: len, format };
        }
        let random_len = (len - (f64::from(len) * compressible) as u32).max(len.min(least_random_len));
        Self { seed, len, random_len, format }
    }

    /// Writes the value's bytes from `offset`, a multiple of 8, into `out`.
    #[inline(always)]
    pub(crate) fn fill(&self, offset: usize, out: &mut [u8]) {
        match self.format {
            ValueFormat::Bytes => {
                // Left to itself, the compiler makes this a call.
                self.fill_words(
                    offset,
                    out,
                    b'x',
                    #[inline(always)]
                    |words, first| random_words::fill(words, self.seed, first as u64),
                );
            }
            ValueFormat::X => out.fill(b'x'),
            // A data set keeps this at hand, so only a trace or a size of the value's own comes this way.
            ValueFormat::Fixed => self.fill_with_constant(offset, out),
            _ => self.fill_with_characters(offset, out),
        }
    }

    /// `make` fills in the random words from the one of the given index.
    #[inline(always)]
    fn fill_words(&self, offset: usize, out: &mut [u8], filler_byte: u8, make: impl Fn(&mut [[u8; 8]], usize)) {
        let random_len = (self.random_len as usize).saturating_sub(offset).min(out.len());
        let (random, filler) = out.split_at_mut(random_len);
        let (words, rest) = random.as_chunks_mut::<8>();
        make(words, offset / 8);
        // Even an empty copy would be a call.
        if !rest.is_empty() {
            let mut last = [[0; 8]];
            make(&mut last, offset / 8 + words.len());
            rest.copy_from_slice(&last[0][..rest.len()]);
        }
        if !filler.is_empty() {
            filler.fill(filler_byte);
        }
    }

    #[inline(never)]
    fn fill_with_constant(&self, offset: usize, out: &mut [u8]) {
        let start = self.format.constant((offset + out.len()) as u32).unwrap_or_default();
        out.copy_from_slice(&start[offset..]);
    }

    #[inline(never)]
    fn fill_with_characters(&self, offset: usize, out: &mut [u8]) {
        let len = self.len as usize;
        let format = if (self.format, len) == (ValueFormat::Json, 1) { ValueFormat::Number } else { self.format };
        let mut first_word = format.spell(hash::at(self.seed, 0));
        if format == ValueFormat::Number {
            first_word[0] = b'1' + (hash::at(self.seed, 1) % 9) as u8;
        }
        // An object's text begins after its opening.
        let skipped_words = usize::from(format == ValueFormat::Json && len >= SHORTEST_JSON_OBJECT);
        let word = |index: usize| match index.saturating_sub(skipped_words) {
            0 => first_word,
            index => format.word_after(first_word, index),
        };
        let make = |words: &mut [[u8; 8]], first: usize| {
            words.iter_mut().zip(first..).for_each(|(slot, index)| *slot = word(index));
        };
        self.fill_words(offset, out, if format == ValueFormat::Number { b'0' } else { b'x' }, make);
        if format == ValueFormat::Json {
            punctuate_json(len, offset, out);
        }
    }

    /// Whether the value holds `bytes` at `offset`.
    pub(crate) fn holds(&self, mut offset: usize, bytes: &[u8]) -> bool {
        let mut expected = [0; CHECKED_AT_ONCE + 8];
        offset + bytes.len() <= self.len as usize
            && bytes.chunks(CHECKED_AT_ONCE).all(|chunk| {
                let lead = offset % 8;
                let expected = &mut expected[..lead + chunk.len()];
                self.fill(offset - lead, expected);
                offset += chunk.len();
                expected[lead..] == *chunk
            })
    }
}

/// Turns text of `len` bytes into `{"aaa":"…","aab":"…"}`, or into a string if it is too short for that. `out` is the
/// part of it from `offset`.
fn punctuate_json(len: usize, offset: usize, out: &mut [u8]) {
    let end = offset + out.len();
    let mut put = |start: usize, marks: &[u8]| {
        for (position, mark) in (start..).zip(marks).filter(|(position, _)| (offset..end).contains(position)) {
            out[position - offset] = *mark;
        }
    };
    if len < SHORTEST_JSON_OBJECT {
        put(0, b"\"");
        return put(len - 1, b"\"");
    }
    put(0, b"{\"aaa\":\"");
    let fields = ((len - SHORTEST_JSON_OBJECT) / JSON_FIELD_BYTES + 1).min(MOST_JSON_FIELDS);
    for field in (offset / JSON_FIELD_BYTES).max(1)..fields.min(end / JSON_FIELD_BYTES + 1) {
        let letter = |place: usize| b'a' + (field / place % 26) as u8;
        let marks = [b'"', b',', b'"', letter(26 * 26), letter(26), letter(1), b'"', b':', b'"'];
        put(field * JSON_FIELD_BYTES + JSON_OPENING_BYTES - marks.len(), &marks);
    }
    put(len - 2, b"\"}");
}

/// What the operations of a mix can make of a key's value, and `--verify` therefore accepts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Expected {
    Unchanged,
    /// After appends: the value, once or more.
    Repeated,
    /// After increments.
    AnyNumber,
}

impl Expected {
    pub(crate) fn allows_len(self, value: Value<'_>, len: usize) -> bool {
        match self {
            Self::Unchanged => len == value.len(),
            Self::Repeated => len == value.len() || (len > 0 && len.is_multiple_of(value.len())),
            Self::AnyNumber => len > 0,
        }
    }

    /// Whether a value of an allowed length can hold `bytes` at `offset`.
    pub(crate) fn allows(self, value: Value<'_>, offset: usize, bytes: &[u8]) -> bool {
        match self {
            Self::Repeated if value.len() > 0 => {
                let offset = offset % value.len();
                let (first, rest) = bytes.split_at(bytes.len().min(value.len() - offset));
                value.holds(offset, first) && rest.chunks(value.len()).all(|repeat| value.holds(0, repeat))
            }
            Self::Unchanged | Self::Repeated => value.holds(offset, bytes),
            Self::AnyNumber => bytes.iter().all(u8::is_ascii_digit),
        }
    }
}

#[cfg(test)]
mod tests {
    use strum::VariantArray;

    use super::*;

    fn bytes_of(value: MadeValue) -> Vec<u8> {
        let mut bytes = Vec::new();
        Value::Made(value).append_to(&mut bytes, usize::MAX);
        bytes
    }

    #[test]
    fn any_piece_is_recognised_and_any_flipped_byte_is_not() {
        for format in ValueFormat::VARIANTS {
            let value = MadeValue::new(7, 1200, 0.3, *format);
            let mut bytes = bytes_of(value);
            for offset in 0..1200 {
                assert!(value.holds(offset, &bytes[offset..]) && value.holds(0, &bytes[..offset]));
                bytes[offset] ^= 1;
                assert!(!value.holds(offset / 2, &bytes[offset / 2..]));
                bytes[offset] ^= 1;
            }
        }
    }

    #[test]
    fn json_of_any_size_is_valid_and_has_no_field_twice() {
        for len in (1..300).chain([562_441, 562_442, 1_000_000]) {
            let bytes = bytes_of(MadeValue::new(len.into(), len, 0.5 * f64::from(len % 2), ValueFormat::Json));
            let parsed: serde_json::Value = serde_json::from_slice(&bytes).unwrap();
            assert_eq!((parsed.to_string().len(), parsed.is_object()), (len as usize, len >= 10));
        }
    }

    #[test]
    fn numbers_have_the_drawn_digits() {
        for len in 1..=MOST_COUNTER_DIGITS {
            for seed in 0..50 {
                let text = String::from_utf8(bytes_of(MadeValue::new(seed, len, 0.0, ValueFormat::Number))).unwrap();
                assert_eq!(text.parse::<i64>().unwrap().ilog10() + 1, len);
            }
        }
    }

    #[test]
    fn appends_are_whole_repeats() {
        let value = Value::Line(b"abc");
        assert!(Expected::Repeated.allows_len(value, 9) && Expected::Repeated.allows(value, 4, b"bcabc"));
        assert!(!Expected::Repeated.allows_len(value, 8) && !Expected::Repeated.allows(value, 4, b"bcabb"));
    }
}
