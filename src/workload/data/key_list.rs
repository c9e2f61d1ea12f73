//! Keys whose names are given, from a file or a server. Each takes its own bytes and 13 more.

use std::sync::OnceLock;

use super::hash;

/// An entry's low bits say where its name starts, and the rest hold a hash of the name.
const START_BITS: u32 = 40;
/// A name of this length or more has its length in the four bytes after this one.
const LONG_NAME: u8 = u8::MAX;
/// Keys whose weights are within this share of each other are drawn with their mean weight.
const WEIGHT_TOLERANCE: f64 = 1e-4;

#[derive(Clone, Copy)]
#[repr(Rust, packed(4))]
struct Entry {
    hash_and_start: u64,
    weight: f32,
}

impl Entry {
    fn start(self) -> usize {
        (self.hash_and_start & ((1 << START_BITS) - 1)) as usize
    }

    fn hash(self) -> u64 {
        self.hash_and_start >> START_BITS
    }

    #[inline]
    fn name(self, bytes: &[u8]) -> &[u8] {
        match &bytes[self.start()..] {
            [LONG_NAME, a, b, c, d, rest @ ..] => &rest[..u32::from_le_bytes([*a, *b, *c, *d]) as usize],
            short => &short[1..=usize::from(short[0])],
        }
    }
}

/// Which key is the hottest.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ListOrder {
    AsGiven,
    ByWeight,
    /// An order that depends only on the names, for keys that came in none.
    ByHash,
}

#[derive(Default)]
pub(crate) struct KeyListBuilder {
    /// Each name after its length.
    bytes: Vec<u8>,
    entries: Vec<Entry>,
}

impl KeyListBuilder {
    pub(crate) fn push(&mut self, name: &[u8], weight: f32) {
        let hash_and_start = hash::of_bytes(name) << START_BITS | self.bytes.len() as u64;
        self.entries.push(Entry { hash_and_start, weight });
        self.bytes.push(name.len().min(LONG_NAME.into()) as u8);
        if name.len() >= LONG_NAME.into() {
            self.bytes.extend((name.len() as u32).to_le_bytes());
        }
        self.bytes.extend_from_slice(name);
    }

    /// A name that was given again keeps its first place, and the sum of its weights.
    pub(crate) fn finish(self, order: ListOrder) -> KeyList {
        let Self { bytes, mut entries } = self;
        // Sorting in place needs no second copy, and the hashes spare most looks at the names.
        entries.sort_unstable_by_key(|entry| entry.hash_and_start);
        for same_hash in entries.chunk_by_mut(|one, next| one.hash() == next.hash()) {
            same_hash.sort_unstable_by_key(|entry| (entry.name(&bytes), entry.start()));
        }
        entries.dedup_by(|later, first| {
            let is_same = later.hash() == first.hash() && later.name(&bytes) == first.name(&bytes);
            first.weight = if is_same { (first.weight + later.weight).min(f32::MAX) } else { first.weight };
            is_same
        });
        match order {
            ListOrder::AsGiven => entries.sort_unstable_by_key(|entry| entry.start()),
            // The bits of a float that is not negative are in the order of its value.
            ListOrder::ByWeight => entries.sort_unstable_by_key(|entry| (!entry.weight.to_bits(), entry.start())),
            ListOrder::ByHash => {}
        }
        let digest = entries.iter().fold(0, |digest, entry| hash::at(digest, entry.hash()));
        KeyList { bytes, entries, has_weights: order == ListOrder::ByWeight, digest, sorted_hashes: OnceLock::new() }
    }
}

/// Distinct names, hottest first.
pub(crate) struct KeyList {
    bytes: Vec<u8>,
    entries: Vec<Entry>,
    pub has_weights: bool,
    /// Of the names in their order, by which shards can tell that they have the same.
    pub digest: u64,
    /// Made only if a name must be looked up.
    sorted_hashes: OnceLock<Vec<u64>>,
}

impl KeyList {
    pub(crate) fn len(&self) -> u64 {
        self.entries.len() as u64
    }

    #[inline]
    pub(crate) fn name(&self, id: u64) -> &[u8] {
        self.entries[id as usize].name(&self.bytes)
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &[u8]> {
        self.entries.iter().map(|entry| entry.name(&self.bytes))
    }

    pub(super) fn contains(&self, name: &[u8]) -> bool {
        let sorted = self.sorted_hashes.get_or_init(|| {
            let mut hashes: Vec<u64> = self.names().map(hash::of_bytes).collect();
            hashes.sort_unstable();
            hashes
        });
        sorted.binary_search(&hash::of_bytes(name)).is_ok()
    }

    /// The first `keys` keys in groups of nearly equal weight: how many each has, and their weight together.
    pub(crate) fn weight_groups(&self, keys: u64) -> Vec<(u64, f64)> {
        let mut groups: Vec<(u64, f64)> = Vec::new();
        let mut least_weight = f64::INFINITY;
        for weight in self.entries[..keys as usize].iter().map(|entry| f64::from(entry.weight)) {
            match groups.last_mut().filter(|_| weight >= least_weight) {
                Some((count, total)) => {
                    *count += 1;
                    *total += weight;
                }
                None => {
                    groups.push((1, weight));
                    least_weight = weight * (1.0 - WEIGHT_TOLERANCE);
                }
            }
        }
        groups
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn list(keys: &[(&str, f32)], order: ListOrder) -> KeyList {
        let mut builder = KeyListBuilder::default();
        keys.iter().for_each(|(name, weight)| builder.push(name.as_bytes(), *weight));
        builder.finish(order)
    }

    #[test]
    fn a_name_counts_once_and_the_order_is_as_asked() {
        let long = "x".repeat(255);
        let mut keys = [("c", 1.0), (&long[..], 2.0), ("", 2.0), ("c", 2.0), ("a", 0.0)];
        let names = |list: &KeyList| list.names().map(<[u8]>::len).collect::<Vec<_>>();
        assert_eq!(names(&list(&keys[1..], ListOrder::AsGiven)), [255, 0, 1, 1]);
        let weighted = list(&keys, ListOrder::ByWeight);
        assert_eq!((weighted.name(0), names(&weighted)), (&b"c"[..], vec![1, 255, 0, 1]));
        assert_eq!(weighted.weight_groups(4), [(1, 3.0), (2, 4.0), (1, 0.0)]);
        assert!(weighted.contains(b"a") && !weighted.contains(b"b"));

        let digest = list(&keys, ListOrder::ByHash).digest;
        keys.reverse();
        assert_eq!(list(&keys, ListOrder::ByHash).digest, digest);
        assert_eq!(size_of::<Entry>(), 12);
    }
}
