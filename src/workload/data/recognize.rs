//! Tells skewer's keys from other people's: by the padding in a name, or by the first bytes of a value.

use super::dataset::Names;
pub(crate) use super::generated_name::OWN_PREFIX;
use super::generated_name::{DIGITS, END_OF_ID, MOST_DIGITS, id_of, padding};
use super::value::DRAWN_FIRST_BYTES;
use super::{DataSet, MadeValue, ValueFormat, hash};

/// Another program's name matches this much padding about once in two million.
const IDENTIFYING_PADDING_BYTES: usize = 4;
/// How long a `--prefix` of an earlier replay can be and still be found.
const LONGEST_GUESSED_PREFIX: usize = 64;
/// A value of this length shows by itself that skewer made it. Other data passes less than once in a million.
pub(crate) const SELF_EVIDENT_BYTES: usize = 14;

/// Each way to read the end of `text` as an id, with the prefix that is then left.
fn ids_at_end(text: &[u8]) -> impl Iterator<Item = (&[u8], u64)> {
    (1..=MOST_DIGITS.min(text.len())).map_while(|count| {
        let (prefix, digits) = text.split_at(text.len() - count);
        Some((prefix, id_of(digits)?))
    })
}

/// Whether the name alone shows that skewer made it, with whatever options.
pub(crate) fn is_own_name(name: &[u8]) -> bool {
    let is_end_of_id = |dot: usize| {
        let after = name[dot + 1..].get(..IDENTIFYING_PADDING_BYTES);
        after.is_some_and(|after| ids_at_end(&name[..dot]).any(|(_, id)| padding(id).starts_with(after)))
    };
    name.starts_with(OWN_PREFIX)
        || name.starts_with(b"skewer:rendezvous:")
        || memchr::memchr_iter(END_OF_ID, name).any(is_end_of_id)
}

/// The seed of each value that a data set with any prefix can have under this name.
pub(crate) fn data_set_seeds(name: &[u8]) -> impl Iterator<Item = u64> {
    let unpadded = memchr::memrchr(END_OF_ID, name).map(|dot| &name[..dot]);
    unpadded.into_iter().chain([name]).flat_map(ids_at_end).map(|(prefix, id)| hash::at(hash::of_bytes(prefix), id))
}

/// The seed of each value that a replay with any prefix can have stored under this name.
pub(crate) fn replay_seeds(name: &[u8]) -> impl Iterator<Item = u64> {
    (0..=name.len().min(LONGEST_GUESSED_PREFIX)).map(|start| hash::of_bytes(&name[start..]))
}

/// Whether a value of `len` bytes with this seed begins with `head`, in any format in which that is unlikely by chance.
/// The first 8 random bytes do not depend on the filler.
pub(crate) fn begins_value(seed: u64, len: u32, head: &[u8]) -> bool {
    let begins = |format, compared_bytes: usize| {
        MadeValue::new(seed, len, 0.0, format).holds(0, &head[..head.len().min(compared_bytes)])
    };
    begins(ValueFormat::Bytes, 8)
        || (len >= 4 && begins(ValueFormat::Text, 8))
        || (len >= 8 && begins(ValueFormat::Number, 16))
        || (len >= 6 && !(10..SELF_EVIDENT_BYTES as u32).contains(&len) && begins(ValueFormat::Json, 16))
}

/// Whether these bytes begin a value that skewer made, for whatever key: the second word follows from the first.
pub(crate) fn is_self_evident(bytes: &[u8]) -> bool {
    let follows = |text: &[u8], second_word: &dyn Fn([u8; 8]) -> [u8; 8]| {
        let Some((first, rest)) = text.split_first_chunk().filter(|_| text.len() >= SELF_EVIDENT_BYTES) else {
            return false;
        };
        rest.iter().zip(second_word(*first)).all(|(seen, expected)| *seen == expected)
    };
    let is_made_of_bytes =
        follows(bytes, &|first| hash::at(hash::seed_of_first(u64::from_le_bytes(first)), 1).to_le_bytes());
    // In a compressible value, filler may follow the first word at once.
    let is_binary_with_filler = follows(bytes, &|_| [b'x'; 8]) && std::str::from_utf8(&bytes[..8]).is_err();
    let in_json = bytes.strip_prefix(b"{\"aaa\":\"").map(|text| text.strip_suffix(b"\"}").unwrap_or(text));
    is_made_of_bytes
        || is_binary_with_filler
        || follows(in_json.unwrap_or(bytes), &|first| ValueFormat::Text.word_after(first, 1))
        || follows(bytes, &|first| ValueFormat::Number.word_after(first, 1))
}

enum Change {
    None,
    Appended { value_len: usize },
    Incremented { from: u64, by: u64 },
}

impl DataSet {
    /// Whether [`Self::id_named`] can find every key.
    pub(crate) fn has_reversible_names(&self) -> bool {
        match &self.names {
            Names::Generated => true,
            Names::Decimal { format, .. } => format.is_reversible(),
            Names::Listed(_) => false,
        }
    }

    /// The id of the key with this name, if there is one among the first `keys` and names are reversible.
    pub(crate) fn id_named(&self, name: &[u8], keys: u64) -> Option<u64> {
        let id = match &self.names {
            Names::Generated => {
                let digits = name.strip_prefix(self.prefix())?.split(|byte| *byte == END_OF_ID).next()?;
                id_of(digits).filter(|_| digits.len() <= MOST_DIGITS)?
            }
            Names::Decimal { format, first_id } => format.number_in(name)?.checked_sub(*first_id)?,
            Names::Listed(_) => return None,
        };
        let mut own_name = Vec::new();
        (id < keys).then(|| self.write_key(id, &mut own_name))?;
        (own_name == name).then_some(id)
    }

    /// Whether a data set with these names can have this one, at any size.
    pub(crate) fn could_name(&self, name: &[u8]) -> bool {
        match &self.names {
            Names::Generated => self.id_named(name, u64::MAX).is_some(),
            Names::Decimal { format, .. } => format.number_in(name).is_some(),
            Names::Listed(list) => name.strip_prefix(self.prefix()).is_some_and(|name| list.contains(name)),
        }
    }

    /// Whether the key's name has too little padding to show that it is skewer's.
    pub(crate) fn has_unrecognizable_name(&self, id: u64) -> bool {
        !self.has_generated_names() || self.key_len(id) <= self.unpadded_key_len(id) + IDENTIFYING_PADDING_BYTES
    }

    /// How a stored value of `len` bytes that begins with `head` can have come from this key's own.
    fn change_to(&self, id: u64, len: usize, head: &[u8]) -> Option<Change> {
        let value = self.value(id);
        let mut own = Vec::new();
        value.append_to(&mut own, head.len());
        if len == value.len() && own == head {
            return Some(Change::None);
        }
        if len > value.len()
            && len.is_multiple_of(value.len())
            && head.iter().zip(own.iter().cycle()).all(|(a, b)| a == b)
        {
            return Some(Change::Appended { value_len: value.len() });
        }
        let number = |digits: &[u8]| std::str::from_utf8(digits).ok()?.parse::<u64>().ok();
        let from = number(&own).filter(|_| len == head.len() && value.len() == own.len())?;
        Some(Change::Incremented { from, by: number(head)?.checked_sub(from)? })
    }

    /// Whether that value is this key's own, or clearly what appends or increments have made of it.
    pub(crate) fn explains(&self, id: u64, len: usize, head: &[u8]) -> bool {
        self.change_to(id, len, head).is_some_and(|change| match change {
            Change::None => true,
            Change::Appended { value_len } => value_len >= 4,
            // A count from elsewhere is unlikely to lie just above a random number.
            Change::Incremented { from, by } => by <= from / 100 && self.value_file.is_none(),
        })
    }

    /// Whether they can have made it, although other people's data could look the same.
    pub(crate) fn may_explain(&self, id: u64, len: usize, head: &[u8]) -> bool {
        self.change_to(id, len, head).is_some()
    }

    pub(crate) fn is_line_of_file(&self, value: &[u8]) -> bool {
        self.value_file.as_ref().is_some_and(|file| file.contains(value))
    }

    /// Whether a value that is not self-evident could still be of this data set's format. `is_drawn` says that it
    /// would be no key's own.
    pub(crate) fn could_have_made(&self, value: &[u8], is_drawn: bool) -> bool {
        let is_short = |extra_bytes| value.len() < SELF_EVIDENT_BYTES + extra_bytes;
        match self.value_format {
            ValueFormat::Bytes if is_drawn && value.first().is_some_and(|first| !DRAWN_FIRST_BYTES.contains(first)) => {
                false
            }
            // Filler can begin anywhere in the second word.
            ValueFormat::Bytes => is_short(0) || value.ends_with(b"x"),
            ValueFormat::X | ValueFormat::Fixed => {
                self.value_format.constant(value.len() as u32).is_some_and(|own| own == value)
            }
            ValueFormat::Text => is_short(0) && value.iter().all(|byte| DIGITS.contains(byte)),
            ValueFormat::Number => is_short(0) && value.iter().all(u8::is_ascii_digit),
            ValueFormat::Json => {
                is_short(10) && (value.len() == 1 || value.starts_with(b"\"") || value.starts_with(b"{\"aaa\""))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::Value;

    #[test]
    fn every_key_is_recognised_by_its_name_or_its_value() {
        let data = DataSet::of_sizes("a.b:", "1..20", "1..40", 0.9);
        let mut name = Vec::new();
        for id in (0..5000).chain([999_999_999_999]) {
            data.write_key(id, &mut name);
            let mut head = Vec::new();
            data.value(id).append_to(&mut head, 32);
            assert_eq!(data.id_named(&name, id + 1), Some(id));
            assert_eq!(data.id_named(&name, id), None);
            assert_eq!(is_own_name(&name), !data.has_unrecognizable_name(id));
            assert!(begins_value(data.value_seed(id), data.value_len(id), &head));
            assert!(data_set_seeds(&name).any(|seed| seed == data.value_seed(id)));
        }
    }

    #[test]
    fn a_long_enough_value_of_any_format_shows_that_skewer_made_it() {
        for format in [ValueFormat::Bytes, ValueFormat::Text, ValueFormat::Json, ValueFormat::Number] {
            for len in 24..100 {
                let mut bytes = Vec::new();
                Value::Made(MadeValue::new(len.into(), len, 0.0, format)).append_to(&mut bytes, usize::MAX);
                assert!(is_self_evident(&bytes) && begins_value(len.into(), len, &bytes), "{format} {len}");
                bytes[if format == ValueFormat::Json { 17 } else { 9 }] ^= 1;
                assert!(!is_self_evident(&bytes), "{format} {len}");
            }
        }
        assert!((0..100_000u64).all(|number| !is_self_evident(format!("{:016}", number * 7919).as_bytes())));
    }

    #[test]
    fn other_peoples_keys_are_not() {
        for number in 0..20_000 {
            let name = format!("task:{number}.json");
            assert!(!is_own_name(name.as_bytes()));
            let mut seeds = data_set_seeds(name.as_bytes()).chain(replay_seeds(name.as_bytes()));
            assert!(!seeds.any(|seed| begins_value(seed, 5, b"{\"id\"")));
        }
    }
}
