//! From a key's id to its name, value and TTL.
//!
//! This is a stored format: what one release populates, every later one must read, verify and clean.

use std::sync::Arc;

use super::generated_name::{
    END_OF_ID, KEY_SIZE_SEED, OWN_PREFIX, ShortName, default_id_in, digit, digit_count, padding,
};
use super::hash;
use super::key_format::KeyFormat;
use super::key_list::KeyList;
use super::sizes::{LONGEST_KEY, SizeSampler, Sizes};
use super::ttl::{Ttl, TtlSampler};
use super::value::{DRAWN_FIRST_BYTES, MOST_COUNTER_DIGITS, MadeValue, Value, ValueFormat};
use super::value_file::ValueFile;
use crate::error::{Result, require};

const VALUE_SIZE_SEED: u64 = 0x7661_6c5f_7369_7a65;
const TTL_SEED: u64 = 0x7474_6c5f_7365_6373;

/// Where the names of a key space come from.
#[derive(Clone, Default)]
pub(crate) enum Names {
    /// skewer makes them: the prefix, the id in base 64, and padding.
    #[default]
    Generated,
    Decimal {
        format: KeyFormat,
        first_id: u64,
    },
    Listed(Arc<KeyList>),
}

/// All that decides a data set's names, values and TTLs.
#[derive(Clone)]
pub(crate) struct DataSettings<'a> {
    pub prefix: &'a str,
    pub names: Names,
    pub key_size: &'a Sizes,
    pub value_size: &'a Sizes,
    pub value_format: ValueFormat,
    pub value_file: Option<Arc<ValueFile>>,
    pub compressible: f64,
    pub ttl: Option<&'a Ttl>,
}

/// The keys and values of one key space.
pub(crate) struct DataSet {
    pub(super) names: Names,
    prefix: Vec<u8>,
    /// The prefix padded with zeros to 16 bytes, if it is no longer and names are generated: the fast path of `write_key`.
    short_prefix: Option<[u8; 16]>,
    key_sizes: SizeSampler,
    value_sizes: SizeSampler,
    /// The drawn size is brought within these.
    value_lens: (u32, u32),
    value_seed: u64,
    pub(super) value_format: ValueFormat,
    pub(super) value_file: Option<Arc<ValueFile>>,
    /// The longest value, if all are a start of it.
    constant: Option<Vec<u8>>,
    compressible: f64,
    ttls: TtlSampler,
    has_ttls: bool,
}

/// What a key's value and TTL are derived from.
#[derive(Clone, Copy)]
struct Identity {
    /// Decides the value's size and the TTL.
    number: u64,
    /// Decides the value's bytes.
    seed: u64,
}

impl DataSet {
    pub(crate) fn new(settings: DataSettings<'_>) -> Result<Self> {
        let DataSettings { prefix, names, key_size, value_size, value_format, value_file, compressible, ttl } =
            settings;
        require!(prefix.len() < LONGEST_KEY as usize / 2, "--prefix is too long; keep it under 32KiB");
        let value_sizes = value_size.of_values()?;
        // Numbers as long as ETC's values would be of no use to anyone.
        let is_counter = value_format == ValueFormat::Number && *value_size == Sizes::ETC;
        Ok(Self {
            prefix: prefix.into(),
            short_prefix: (prefix.len() <= 16 && matches!(names, Names::Generated))
                .then(|| std::array::from_fn(|index| prefix.as_bytes().get(index).copied().unwrap_or(0))),
            names: match names {
                Names::Decimal { format, first_id } => Names::Decimal { format: format.with_prefix(prefix), first_id },
                other => other,
            },
            key_sizes: key_size.of_keys()?,
            constant: value_format.constant(value_sizes.largest()),
            value_sizes,
            value_lens: (value_format.shortest_len(), if is_counter { MOST_COUNTER_DIGITS } else { u32::MAX }),
            value_seed: hash::of_bytes(prefix.as_bytes()),
            value_format,
            value_file,
            compressible,
            ttls: TtlSampler::new(ttl),
            has_ttls: ttl.is_some(),
        })
    }

    /// What every name starts with.
    pub(crate) fn prefix(&self) -> &[u8] {
        if let Names::Decimal { format, .. } = &self.names { format.start() } else { &self.prefix }
    }

    /// Whether skewer makes the names, and not the user.
    pub(crate) fn has_generated_names(&self) -> bool {
        matches!(self.names, Names::Generated)
    }

    pub(crate) fn list(&self) -> Option<&KeyList> {
        if let Names::Listed(list) = &self.names { Some(list) } else { None }
    }

    /// Whether `test` holds for each byte of the first `keys` names, given that it does for letters, digits, `-`, `_`
    /// and `.`.
    pub(crate) fn has_only_bytes(&self, keys: u64, test: impl Fn(u8) -> bool) -> bool {
        let is_in_all = self.prefix.iter().all(|byte| test(*byte));
        is_in_all
            && match &self.names {
                Names::Generated => true,
                Names::Decimal { format, .. } => format.fixed_bytes().all(test),
                Names::Listed(list) => list.names().take(keys as usize).flatten().all(|byte| test(*byte)),
            }
    }

    /// The longest that one of the first `keys` names can be.
    pub(crate) fn longest_key_len(&self, keys: u64) -> usize {
        match &self.names {
            Names::Generated => (self.key_sizes.largest() as usize).max(self.unpadded_key_len(keys - 1)),
            Names::Decimal { format, first_id } => format.longest_len(first_id + keys - 1),
            Names::Listed(list) => {
                self.prefix.len() + list.names().take(keys as usize).map(<[u8]>::len).max().unwrap_or(0)
            }
        }
    }

    /// Whether some of the first `keys` names need more bytes than the key size ever gives them.
    pub(crate) fn outgrows_key_size(&self, keys: u64) -> bool {
        self.has_generated_names() && self.unpadded_key_len(keys - 1) > self.key_sizes.largest() as usize
    }

    /// What `{key:id}` stands for.
    pub(crate) fn key_number(&self, id: u64) -> u64 {
        if let Names::Decimal { first_id, .. } = self.names { first_id + id } else { id }
    }

    /// The length that the key needs to be unique.
    #[inline]
    pub(super) fn unpadded_key_len(&self, id: u64) -> usize {
        self.prefix.len() + digit_count(id)
    }

    #[inline]
    pub(crate) fn key_len(&self, id: u64) -> usize {
        if self.has_generated_names() { self.generated_key_len(id) } else { self.with_name(id, <[u8]>::len) }
    }

    #[inline(always)]
    fn generated_key_len(&self, id: u64) -> usize {
        (self.key_sizes.size(hash::at(KEY_SIZE_SEED, id)) as usize).max(self.unpadded_key_len(id))
    }

    /// Replaces `name` with the key's.
    #[inline]
    pub(crate) fn write_key(&self, id: u64, name: &mut Vec<u8>) {
        name.clear();
        match &self.names {
            Names::Generated => self.write_generated_key(id, name),
            Names::Decimal { format, first_id } => format.write(first_id + id, name),
            Names::Listed(list) => {
                name.extend_from_slice(&self.prefix);
                name.extend_from_slice(list.name(id));
            }
        }
    }

    #[inline(never)]
    fn with_name<T>(&self, id: u64, look: impl FnOnce(&[u8]) -> T) -> T {
        thread_local!(static NAME: std::cell::RefCell<Vec<u8>> = const { std::cell::RefCell::new(Vec::new()) });
        NAME.with_borrow_mut(|name| {
            self.write_key(id, name);
            look(name)
        })
    }

    /// The key's name, if it is a generated one of the usual lengths.
    #[inline(always)]
    pub(crate) fn short_name(&self, id: u64) -> Option<ShortName<'_>> {
        ShortName::new(self.short_prefix.as_ref()?, self.prefix.len(), id, self.generated_key_len(id))
    }

    /// The prefix, the id in base 64 (lowest digit first), and padding to the drawn length.
    #[inline]
    fn write_generated_key(&self, id: u64, name: &mut Vec<u8>) {
        if let Some(short) = self.short_name(id) {
            name.extend_from_slice(&[0; ShortName::ROOM]);
            short.write(name);
            return name.truncate(short.len);
        }
        let len = self.generated_key_len(id);
        let window = padding(id);
        name.extend_from_slice(&self.prefix);
        name.extend((0..digit_count(id)).map(|place| digit(id, place)));
        name.push(END_OF_ID);
        while name.len() < len {
            name.extend_from_slice(&window[..window.len().min(len - name.len())]);
        }
        name.truncate(len);
    }

    /// A name that the user gave decides its own value, so that the value stays when a list is reordered, and is the
    /// same whether the name came from a format, a file or a server.
    #[inline(always)]
    fn identity(&self, id: u64) -> Identity {
        if self.has_generated_names() {
            return Identity { number: id, seed: hash::at(self.value_seed, id) };
        }
        self.with_name(id, |name| match default_id_in(name).filter(|_| self.list().is_some()) {
            Some(id) => Identity { number: id, seed: hash::at(hash::of_bytes(OWN_PREFIX), id) },
            None => Identity { number: hash::of_bytes(name), seed: hash::of_bytes(name) },
        })
    }

    #[inline(always)]
    fn value_of(&self, Identity { number, seed }: Identity) -> Value<'_> {
        self.sized_value(hash::at(VALUE_SIZE_SEED, number), || seed)
    }

    /// `size_bits` pick its size, or its line of the file.
    #[inline(always)]
    fn sized_value(&self, size_bits: u64, seed: impl FnOnce() -> u64) -> Value<'_> {
        if let Some(file) = &self.value_file {
            return Value::Line(file.pick(size_bits));
        }
        let len = self.value_sizes.size(size_bits).clamp(self.value_lens.0, self.value_lens.1);
        match &self.constant {
            Some(constant) => Value::Line(&constant[..len as usize]),
            None => self.made_value(seed(), len),
        }
    }

    /// The key's value, at the size that these bits pick in place of its own.
    #[inline]
    pub(crate) fn resized_value(&self, id: u64, size_bits: u64) -> Value<'_> {
        self.sized_value(size_bits, || self.identity(id).seed)
    }

    /// How many value sizes there are, if they are a range.
    pub(crate) fn sizes_in_range(&self) -> Option<u64> {
        match self.value_sizes {
            SizeSampler::Range { min, max } => Some(u64::from(max - min) + 1),
            _ => None,
        }
    }

    /// The size that these bits pick. A file's lines have their own.
    pub(crate) fn drawn_len(&self, size_bits: u64) -> Option<u32> {
        self.value_file.is_none().then(|| self.value_sizes.size(size_bits).clamp(self.value_lens.0, self.value_lens.1))
    }

    pub(crate) fn drawn_ttl_s(&self, bits: u64) -> u32 {
        self.ttls.seconds(bits)
    }

    #[inline(always)]
    fn made_value(&self, seed: u64, len: u32) -> Value<'_> {
        match self.constant.as_ref().and_then(|constant| constant.get(..len as usize)) {
            Some(start) => Value::Line(start),
            None => Value::Made(MadeValue::new(seed, len, self.compressible, self.value_format)),
        }
    }

    #[inline(always)]
    pub(crate) fn value(&self, id: u64) -> Value<'_> {
        match (&self.constant, &self.value_sizes) {
            // Nothing then depends on the key, and working out a given name's identity takes time.
            (Some(constant), SizeSampler::Range { min, max }) if min == max => Value::Line(constant),
            _ => self.value_of(self.identity(id)),
        }
    }

    /// A value that these random bits pick: of `len` bytes, or else like those of the keys. Random bytes never start
    /// as text does, so that even a short one can be told from most of other people's.
    pub(crate) fn drawn_value(&self, bits: u64, len: Option<u32>) -> Value<'_> {
        let seed = hash::seed_of_first(hash::at(bits, 0) & !0xc0 | u64::from(*DRAWN_FIRST_BYTES.start()));
        let seed = if self.value_format == ValueFormat::Bytes { seed } else { bits };
        len.map_or_else(|| self.value_of(Identity { number: bits, seed }), |len| self.made_value(seed, len))
    }

    pub(crate) fn smallest_value_len(&self) -> u32 {
        self.value_sizes.smallest()
    }

    #[inline]
    pub(crate) fn value_len(&self, id: u64) -> u32 {
        self.value(id).len() as u32
    }

    /// The seed of the key's value.
    pub(crate) fn value_seed(&self, id: u64) -> u64 {
        self.identity(id).seed
    }

    /// The length of a key and its value together.
    pub(crate) fn item_bytes(&self, id: u64) -> u64 {
        self.key_len(id) as u64 + u64::from(self.value_len(id))
    }

    /// Whether every value is a number that any server can increment.
    pub(crate) fn holds_counters(&self) -> bool {
        let is_counter = |line: &[u8]| {
            line.len() <= MOST_COUNTER_DIGITS as usize
                && line.iter().all(u8::is_ascii_digit)
                && (line[0] != b'0' || line.len() == 1)
        };
        match &self.value_file {
            Some(file) => file.lines().all(is_counter),
            None => {
                let longest = self.value_sizes.largest().min(self.value_lens.1);
                self.value_format == ValueFormat::Number && longest <= MOST_COUNTER_DIGITS
            }
        }
    }

    pub(crate) fn has_ttls(&self) -> bool {
        self.has_ttls
    }

    /// Zero means no expiry.
    #[inline(always)]
    pub(crate) fn ttl_s(&self, id: u64) -> u32 {
        if self.has_ttls { self.ttls.seconds(hash::at(TTL_SEED, self.identity(id).number)) } else { 0 }
    }
}

#[cfg(test)]
impl DataSet {
    pub(super) fn of_sizes(prefix: &str, key_size: &str, value_size: &str, compressible: f64) -> Self {
        let settings = DataSettings {
            prefix,
            names: Names::Generated,
            key_size: &key_size.parse().unwrap(),
            value_size: &value_size.parse().unwrap(),
            value_format: ValueFormat::Bytes,
            value_file: None,
            compressible,
            ttl: None,
        };
        Self::new(settings).unwrap()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn data_set(key_size: &str, compressible: f64) -> DataSet {
        DataSet::of_sizes("sk:", key_size, "etc", compressible)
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
            (0..2000).for_each(|id| data.value(id).append_to(&mut all, usize::MAX));
            let ratio = zstd::encode_all(&all[..], 3).unwrap().len() as f64 / all.len() as f64;
            assert!((ratio - expected).abs() < 0.03, "{compressible}: {ratio}");
        }
    }
}
