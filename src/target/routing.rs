//! Which server gets which key: the only one, a primary or its replica, one of a pool by consistent hashing, or the
//! owner of a cluster slot.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use super::ketama::Ring;

pub(super) const SLOT_COUNT: usize = 16_384;

/// The servers that hold the same keys, by index.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Owners {
    pub(super) primary: usize,
    /// Those that take reads in turn. If empty, the primary does.
    pub(super) readers: Vec<usize>,
}

impl Owners {
    #[inline]
    fn pick(&self, is_read: bool, turn: usize) -> usize {
        if is_read && !self.readers.is_empty() { self.readers[turn % self.readers.len()] } else { self.primary }
    }

    fn includes(&self, server: usize) -> bool {
        self.primary == server || self.readers.contains(&server)
    }
}

/// Maps keys to indexes of servers.
#[derive(Clone)]
pub(crate) enum Routes {
    Single,
    /// One primary has every key. It can be replaced, and its replicas can serve reads.
    Replicated(Owners),
    Pool(Ring),
    Cluster {
        owners_of_slot: Vec<u16>,
        owners: Vec<Owners>,
    },
}

/// A key's cluster slot. If the key has a non-empty `{tag}`, only that is hashed.
fn slot(key: &[u8]) -> u16 {
    let tag = memchr::memchr(b'{', key)
        .map(|open| &key[open + 1..])
        .and_then(|rest| memchr::memchr(b'}', rest).filter(|close| *close > 0).map(|close| &rest[..close]));
    crc16::State::<crc16::XMODEM>::calculate(tag.unwrap_or(key)) % SLOT_COUNT as u16
}

impl Routes {
    /// The server for a key, and the key's slot: keys can share a multi-get when both are equal.
    /// `turn` spreads reads over replicas.
    #[inline]
    pub(crate) fn route(&self, key: &[u8], is_read: bool, turn: usize) -> (usize, u16) {
        match self {
            Self::Single => (0, 0),
            Self::Replicated(owners) => (owners.pick(is_read, turn), 0),
            Self::Pool(ring) => (ring.server(key), 0),
            Self::Cluster { owners_of_slot, owners } => {
                let slot = slot(key);
                (owners[usize::from(owners_of_slot[usize::from(slot)])].pick(is_read, turn), slot)
            }
        }
    }

    /// The first owners of any key that are `wanted`.
    fn find_owners(&self, wanted: impl Fn(&Owners) -> bool) -> Option<&Owners> {
        match self {
            Self::Single | Self::Pool(_) => None,
            Self::Replicated(owners) => wanted(owners).then_some(owners),
            Self::Cluster { owners_of_slot, owners } => {
                let found = (0..).zip(owners).find(|(index, owners)| wanted(owners) && owners_of_slot.contains(index));
                found.map(|(_, owners)| owners)
            }
        }
    }

    /// Whether any key is routed to this server.
    pub(crate) fn uses(&self, server: usize) -> bool {
        matches!(self, Self::Single | Self::Pool(_)) || self.find_owners(|owners| owners.includes(server)).is_some()
    }

    /// Whether any key's writes go to this server.
    pub(crate) fn is_primary(&self, server: usize) -> bool {
        matches!(self, Self::Single | Self::Pool(_)) || self.find_owners(|owners| owners.primary == server).is_some()
    }

    /// A pool's routes with only the servers that are still in, of which there must be one. `None` if it is no pool.
    pub(crate) fn of_only(&self, is_in: impl Fn(usize) -> bool) -> Option<Self> {
        if let Self::Pool(ring) = self { Some(Self::Pool(ring.of_only(is_in))) } else { None }
    }

    /// The primary for which this server serves reads, if it is a replica.
    pub(crate) fn primary_of(&self, server: usize) -> Option<usize> {
        self.find_owners(|owners| owners.primary != server && owners.includes(server)).map(|owners| owners.primary)
    }

    /// For each primary of a cluster, a hash tag of three characters that leads to it.
    pub(crate) fn node_tags(&self) -> Vec<Vec<u8>> {
        let Self::Cluster { owners_of_slot, owners } = self else { return Vec::new() };
        let primaries: BTreeSet<usize> =
            owners_of_slot.iter().map(|index| owners[usize::from(*index)].primary).collect();
        primaries.iter().filter_map(|primary| self.tags_of(*primary).next()).collect()
    }

    /// The hash tags of three characters that lead to this primary of a cluster.
    pub(crate) fn tags_of(&self, primary: usize) -> impl Iterator<Item = Vec<u8>> {
        const CHARACTERS: &[u8; 62] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
        let tag = |number: usize| {
            [b'{', CHARACTERS[number / 62 / 62], CHARACTERS[number / 62 % 62], CHARACTERS[number % 62], b'}']
        };
        let count = if matches!(self, Self::Cluster { .. }) { 62 * 62 * 62 } else { 0 };
        (0..count).map(tag).filter(move |tag| self.route(tag, false, 0).0 == primary).map(Vec::from)
    }

    /// How many slots a primary of a cluster has.
    pub(crate) fn slots_of(&self, primary: usize) -> u32 {
        let Self::Cluster { owners_of_slot, owners } = self else { return 0 };
        owners_of_slot.iter().filter(|index| owners[usize::from(**index)].primary == primary).count() as u32
    }

    /// Gives the slots to `new`. Routes that were not a cluster's become so.
    pub(super) fn assign(&mut self, slots: RangeInclusive<u16>, new: Owners) {
        if !matches!(self, Self::Cluster { .. }) {
            // Slots that nobody has claimed go to the first server, which will say what is wrong.
            *self = Self::Cluster {
                owners_of_slot: vec![0; SLOT_COUNT],
                owners: vec![Owners { primary: 0, readers: Vec::new() }],
            };
        }
        let Self::Cluster { owners_of_slot, owners } = self else { return };
        let index = owners.iter().position(|known| *known == new).unwrap_or_else(|| {
            owners.push(new);
            owners.len() - 1
        });
        let slots = usize::from(*slots.start())..=usize::from(*slots.end());
        owners_of_slot.get_mut(slots).unwrap_or_default().fill(index as u16);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_follow_the_cluster_specification() {
        assert_eq!(slot(b"123456789"), 0x31c3);
        assert_eq!(slot(b"{user1000}.following"), slot(b"user1000"));
        assert_eq!(slot(b"foo{{bar}}zap"), slot(b"{bar"));
        assert_eq!(slot(b"foo{bar}{zap}"), slot(b"bar"));
        assert_ne!(slot(b"foo{}{bar}"), slot(b"bar"));
    }
}
