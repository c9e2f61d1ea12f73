//! From a key's id to its name, value and TTL.
//!
//! This is a stored format: what one release populates, every later one must read, verify and clean.

use super::hash;
use super::sizes::{LONGEST_KEY, SizeSampler, Sizes};
use super::ttl::{Ttl, TtlSampler};
use super::value::Value;
use crate::error::{Result, require};

pub(super) const DIGITS: &[u8; 64] = b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_";
/// Not a digit, so that padding can never make two ids look alike.
pub(super) const END_OF_ID: u8 = b'.';

const KEY_SIZE_SEED: u64 = 0x6b65_795f_7369_7a65;
const VALUE_SIZE_SEED: u64 = 0x7661_6c5f_7369_7a65;
const TTL_SEED: u64 = 0x7474_6c5f_7365_6373;

/// Letters and digits; each key pads itself with a window of them.
static PADDING: [u8; 512] = {
    let mut padding = [0; 512];
    let mut index = 0;
    while index < padding.len() {
        padding[index] = DIGITS[(hash::at(0, index as u64) % 62) as usize];
        index += 1;
    }
    padding
};

/// The keys and values of one key space.
pub(crate) struct DataSet {
    prefix: Vec<u8>,
    /// The prefix padded with zeros to 16 bytes, if it is no longer, for the fast path of `write_key`.
    short_prefix: Option<[u8; 16]>,
    key_sizes: SizeSampler,
    value_sizes: SizeSampler,
    value_seed: u64,
    compressible: f64,
    ttls: TtlSampler,
}

#[inline]
fn digit_count(id: u64) -> usize {
    ((id | 1).ilog2() / 6 + 1) as usize
}

/// The bytes that follow the id in this key's name, repeated until the name is long enough.
#[inline]
pub(super) fn padding(id: u64) -> &'static [u8] {
    &PADDING[hash::at(KEY_SIZE_SEED, id) as usize & 255..][..256]
}

impl DataSet {
    pub(crate) fn new(
        prefix: &str,
        key_size: &Sizes,
        value_size: &Sizes,
        compressible: f64,
        ttl: Option<&Ttl>,
    ) -> Result<Self> {
        require!(prefix.len() < LONGEST_KEY as usize / 2, "--prefix is too long; keep it under 32KiB");
        Ok(Self {
            prefix: prefix.into(),
            short_prefix: (prefix.len() <= 16)
                .then(|| std::array::from_fn(|index| prefix.as_bytes().get(index).copied().unwrap_or(0))),
            key_sizes: key_size.of_keys()?,
            value_sizes: value_size.of_values()?,
            value_seed: hash::of_bytes(prefix.as_bytes()),
            compressible,
            ttls: TtlSampler::new(ttl),
        })
    }

    pub(crate) fn prefix(&self) -> &[u8] {
        &self.prefix
    }

    /// The length that the key needs to be unique.
    #[inline]
    pub(crate) fn unpadded_key_len(&self, id: u64) -> usize {
        self.prefix.len() + digit_count(id)
    }

    /// The longest length that the key size can draw.
    pub(crate) fn longest_drawn_key_len(&self) -> usize {
        self.key_sizes.largest() as usize
    }

    #[inline]
    pub(crate) fn key_len(&self, id: u64) -> usize {
        (self.key_sizes.size(hash::at(KEY_SIZE_SEED, id)) as usize).max(self.unpadded_key_len(id))
    }

    /// Replaces `name` with the prefix, the id in base 64 (lowest digit first), and padding to the drawn length.
    #[inline]
    pub(crate) fn write_key(&self, id: u64, name: &mut Vec<u8>) {
        let len = self.key_len(id);
        let digits = digit_count(id);
        let digit = |place: usize| DIGITS[(id >> (6 * place)) as usize & 63];
        let window = padding(id);
        name.clear();
        if let Some(prefix) = self.short_prefix.filter(|_| digits <= 6 && len <= 64) {
            // Copying a fixed length and cutting it back needs no call to memcpy, and no branch on the length.
            name.extend_from_slice(&prefix);
            name.truncate(self.prefix.len());
            name.extend_from_slice(&std::array::from_fn::<_, 6, _>(digit));
            name.truncate(self.prefix.len() + digits);
            name.push(END_OF_ID);
            name.extend_from_slice(&window[..64]);
            return name.truncate(len);
        }
        name.extend_from_slice(&self.prefix);
        name.extend((0..digits).map(digit));
        name.push(END_OF_ID);
        while name.len() < len {
            name.extend_from_slice(&window[..window.len().min(len - name.len())]);
        }
        name.truncate(len);
    }

    #[inline]
    pub(crate) fn value_len(&self, id: u64) -> u32 {
        self.value_sizes.size(hash::at(VALUE_SIZE_SEED, id))
    }

    /// The length of a key and its value together.
    pub(crate) fn item_bytes(&self, id: u64) -> u64 {
        self.key_len(id) as u64 + u64::from(self.value_len(id))
    }

    #[inline]
    pub(crate) fn value(&self, id: u64) -> Value {
        Value::new(hash::at(self.value_seed, id), self.value_len(id), self.compressible)
    }

    /// Zero means no expiry.
    #[inline]
    pub(crate) fn ttl_s(&self, id: u64) -> u32 {
        self.ttls.seconds(hash::at(TTL_SEED, id))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn data_set(key_size: &str, compressible: f64) -> DataSet {
        DataSet::new("sk:", &key_size.parse().unwrap(), &Sizes::ETC, compressible, None).unwrap()
    }

    #[test]
    fn names_are_unique_however_short_they_are_drawn() {
        for key_size in ["1", "5", "1..9", "etc", "600"] {
            let data = data_set(key_size, 0.0);
            let mut names = HashSet::new();
            for id in (0..20_000).chain([10_000_000_000, u64::MAX]) {
                let mut name = Vec::new();
                data.write_key(id, &mut name);
                assert_eq!(name.len(), data.key_len(id));
                assert!(names.insert(name), "{key_size}: {id}");
            }
        }
    }

    #[test]
    fn the_quick_way_to_a_name_agrees_with_the_general_one() {
        let quick = data_set("1..80", 0.0);
        let general = DataSet { short_prefix: None, ..data_set("1..80", 0.0) };
        let mut names = [Vec::new(), Vec::new()];
        for id in (0..20_000).map(|index| hash::at(0, index) >> (index % 64)) {
            quick.write_key(id, &mut names[0]);
            general.write_key(id, &mut names[1]);
            assert_eq!(names[0], names[1]);
        }
    }

    #[test]
    fn values_compress_only_as_much_as_asked() {
        for (compressible, expected) in [(0.0, 1.0), (0.75, 0.25)] {
            let data = data_set("etc", compressible);
            let mut all = Vec::new();
            for value in (0..2000).map(|id| data.value(id)) {
                let start = all.len();
                all.resize(start + value.len as usize, 0);
                value.fill(0, &mut all[start..]);
            }
            let ratio = zstd::encode_all(&all[..], 3).unwrap().len() as f64 / all.len() as f64;
            assert!((ratio - expected).abs() < 0.03, "{compressible}: {ratio}");
        }
    }
}
