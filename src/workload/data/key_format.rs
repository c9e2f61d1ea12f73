//! `--key-format`: key names with a decimal number in them.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result, require, usage};
use crate::units::serde_as_text;

const LONGEST_FORMAT_BYTES: usize = 16 << 10;
const WIDEST_NUMBER: usize = 1000;

/// The form of key names, such as `user:{id}`. `{id:12}` pads the number with zeros to 12 digits, and `{id:fnv}`
/// replaces it by its hash, as YCSB does.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct KeyFormat {
    before: String,
    number: Number,
    after: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Number {
    Padded { width: usize },
    Hashed,
}

/// The 64-bit FNV-1a hash of the number's bytes, lowest first, without its sign.
fn fnv(number: u64) -> u64 {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    (number.to_le_bytes().into_iter().fold(0xcbf2_9ce4_8422_2325, step) as i64).unsigned_abs()
}

impl KeyFormat {
    pub(super) fn with_prefix(&self, prefix: &str) -> Self {
        Self { before: format!("{prefix}{}", self.before), ..self.clone() }
    }

    pub(super) fn start(&self) -> &[u8] {
        self.before.as_bytes()
    }

    /// Whether a name's number can be read from it.
    pub(super) fn is_reversible(&self) -> bool {
        self.number != Number::Hashed
    }

    /// Appends the name that has this number.
    #[inline]
    pub(super) fn write(&self, number: u64, name: &mut Vec<u8>) {
        let (number, width) = match self.number {
            Number::Padded { width } => (number, width),
            Number::Hashed => (fnv(number), 0),
        };
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(number).as_bytes();
        name.extend_from_slice(self.before.as_bytes());
        if digits.len() < width {
            name.resize(name.len() + width - digits.len(), b'0');
        }
        name.extend_from_slice(digits);
        if !self.after.is_empty() {
            name.extend_from_slice(self.after.as_bytes());
        }
    }

    /// The number that stands in a name of this form.
    pub(super) fn number_in(&self, name: &[u8]) -> Option<u64> {
        let digits = name.strip_prefix(self.before.as_bytes())?.strip_suffix(self.after.as_bytes())?;
        std::str::from_utf8(digits).ok()?.parse().ok()
    }

    /// The length of the longest name with a number up to this one.
    pub(super) fn longest_len(&self, last_number: u64) -> usize {
        let digits = match self.number {
            Number::Padded { width } => width.max(last_number.max(1).ilog10() as usize + 1),
            Number::Hashed => 19,
        };
        self.before.len() + digits + self.after.len()
    }

    /// The bytes of a name apart from its digits.
    pub(super) fn fixed_bytes(&self) -> impl Iterator<Item = u8> {
        self.before.bytes().chain(self.after.bytes())
    }
}

impl FromStr for KeyFormat {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        require!(text.len() <= LONGEST_FORMAT_BYTES, "the key format is too long; keep it under 16KiB");
        let mut starts = text.match_indices("{id").filter(|(start, _)| text[start + 3..].starts_with(['}', ':']));
        let example = "as in 'user:{id}' or 'user:{id:12}'";
        let (start, _) = starts.next().ok_or_else(|| usage!("the key format '{text}' needs {{id}}, {example}"))?;
        require!(starts.next().is_none(), "the key format '{text}' has {{id}} twice; keep one");
        let (inside, after) = text[start + 3..].split_once('}').unwrap_or(("unclosed", ""));
        let number = match inside.strip_prefix(':') {
            Some("fnv") => Some(Number::Hashed),
            Some(width) => {
                width.parse().ok().filter(|width| *width <= WIDEST_NUMBER).map(|width| Number::Padded { width })
            }
            None => inside.is_empty().then_some(Number::Padded { width: 0 }),
        };
        let number = number.ok_or_else(|| {
            usage!("in the key format '{text}', {{id}} takes a width of up to {WIDEST_NUMBER} digits, {example}")
        })?;
        Ok(Self { before: text[..start].into(), number, after: after.into() })
    }
}

impl fmt::Display for KeyFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { before, number, after } = self;
        match number {
            Number::Padded { width: 0 } => write!(f, "{before}{{id}}{after}"),
            Number::Padded { width } => write!(f, "{before}{{id:{width}}}{after}"),
            Number::Hashed => write!(f, "{before}{{id:fnv}}{after}"),
        }
    }
}

serde_as_text!(KeyFormat);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_follow_the_format() {
        // The last two are the first keys that YCSB loads.
        for (format, number, expected) in [
            ("user:{id}", 0, "user:0"),
            ("{u{id:4}}:{idle}", 12, "{u0012}:{idle}"),
            ("{id:2}", 1234, "1234"),
            ("user{id:fnv}", 0, "user6284781860667377211"),
            ("user{id:fnv}", 1, "user8517097267634966620"),
        ] {
            let parsed: KeyFormat = format.parse().unwrap();
            let mut name = Vec::new();
            parsed.write(number, &mut name);
            assert_eq!((name, parsed.to_string()), (expected.into(), format.into()));
        }
        for faulty in ["user", "{id}{id}", "{id:x}", "{id:12", "{id:99999}"] {
            assert!(faulty.parse::<KeyFormat>().is_err(), "{faulty}");
        }
    }
}
