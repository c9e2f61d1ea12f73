//! Tells skewer's keys from other people's: by the padding in a name, or by the first bytes of a value.

use super::dataset::{DIGITS, END_OF_ID, padding};
use super::{DataSet, Value, hash};

/// The default prefix. A key that starts with it counts as skewer's, whatever `--prefix` this run has.
pub(crate) const OWN_PREFIX: &[u8] = b"sk:";
/// Another program's name matches this much padding about once in two million.
const IDENTIFYING_PADDING_BYTES: usize = 4;
/// The most base-64 digits that an id has, in the largest key space.
const MOST_DIGITS: usize = 7;
/// How long a `--prefix` of an earlier replay can be and still be found.
const LONGEST_GUESSED_PREFIX: usize = 64;

fn id_of(digits: &[u8]) -> Option<u64> {
    digits.iter().rev().try_fold(0, |id, digit| Some(id << 6 | memchr::memchr(*digit, DIGITS)? as u64))
}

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

/// Whether a value with this seed begins with `head`. Its first 8 bytes depend on neither its size nor its filler.
pub(crate) fn begins_value(seed: u64, head: &[u8]) -> bool {
    Value::new(seed, 8, 0.0).holds(0, head)
}

impl DataSet {
    /// The id of the key with this name, if there is one among the first `keys`.
    pub(crate) fn id_named(&self, name: &[u8], keys: u64) -> Option<u64> {
        let digits = name.strip_prefix(self.prefix())?.split(|byte| *byte == END_OF_ID).next()?;
        let id = id_of(digits).filter(|id| digits.len() <= MOST_DIGITS && *id < keys)?;
        let mut own_name = Vec::new();
        self.write_key(id, &mut own_name);
        (own_name == name).then_some(id)
    }

    /// Whether the key's name has too little padding to show that it is skewer's.
    pub(crate) fn has_unrecognizable_name(&self, id: u64) -> bool {
        self.key_len(id) <= self.unpadded_key_len(id) + IDENTIFYING_PADDING_BYTES
    }

    /// The seed of the key's value.
    pub(crate) fn value_seed(&self, id: u64) -> u64 {
        hash::at(hash::of_bytes(self.prefix()), id)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_key_is_recognised_by_its_name_or_its_value() {
        let sizes = |text: &str| text.parse().unwrap();
        let data = DataSet::new("a.b:", &sizes("1..20"), &sizes("1..40"), 0.9, None).unwrap();
        let mut name = Vec::new();
        for id in (0..5000).chain([999_999_999_999]) {
            data.write_key(id, &mut name);
            let mut head = vec![0; data.value_len(id).min(8) as usize];
            data.value(id).fill(0, &mut head);
            assert_eq!(data.id_named(&name, id + 1), Some(id));
            assert_eq!(data.id_named(&name, id), None);
            assert_eq!(is_own_name(&name), !data.has_unrecognizable_name(id));
            assert!(begins_value(data.value_seed(id), &head));
            assert!(data_set_seeds(&name).any(|seed| seed == data.value_seed(id)));
        }
    }

    #[test]
    fn other_peoples_keys_are_not() {
        for number in 0..20_000 {
            let name = format!("task:{number}.json");
            assert!(!is_own_name(name.as_bytes()));
            let mut seeds = data_set_seeds(name.as_bytes()).chain(replay_seeds(name.as_bytes()));
            assert!(!seeds.any(|seed| begins_value(seed, b"{\"id\"")));
        }
    }
}
