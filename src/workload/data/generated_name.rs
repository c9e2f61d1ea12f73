//! The parts of the names that skewer makes: an id in base 64, and padding.

use super::hash;

/// The default prefix. A key that starts with it counts as skewer's, whatever `--prefix` this run has.
pub(crate) const OWN_PREFIX: &[u8] = b"sk:";
/// The most base-64 digits that an id has, in the largest key space.
pub(super) const MOST_DIGITS: usize = 7;
pub(super) const DIGITS: &[u8; 64] = b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_";
/// Not a digit, so that padding can never make two ids look alike.
pub(super) const END_OF_ID: u8 = b'.';

pub(super) const KEY_SIZE_SEED: u64 = 0x6b65_795f_7369_7a65;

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

#[inline]
pub(super) fn digit_count(id: u64) -> usize {
    ((id | 1).ilog2() / 6 + 1) as usize
}

#[inline]
pub(super) fn digit(id: u64, place: usize) -> u8 {
    DIGITS[(id >> (6 * place)) as usize & 63]
}

/// The bytes that follow the id in this key's name, repeated until the name is long enough.
#[inline]
pub(super) fn padding(id: u64) -> &'static [u8] {
    &PADDING[hash::at(KEY_SIZE_SEED, id) as usize & 255..][..256]
}

pub(super) fn id_of(digits: &[u8]) -> Option<u64> {
    digits.iter().rev().try_fold(0, |id, digit| Some(id << 6 | memchr::memchr(*digit, DIGITS)? as u64))
}

/// The id in a name that skewer made with the default prefix.
pub(super) fn default_id_in(name: &[u8]) -> Option<u64> {
    let rest = name.strip_prefix(OWN_PREFIX)?;
    let (digits, after) = rest.split_at(memchr::memchr(END_OF_ID, rest).unwrap_or(rest.len()));
    let id = id_of(digits).filter(|_| (1..=MOST_DIGITS).contains(&digits.len()))?;
    after.iter().skip(1).zip(padding(id)).all(|(seen, expected)| seen == expected).then_some(id)
}

/// A name of the usual lengths, before it is written.
#[derive(Clone, Copy)]
pub(crate) struct ShortName<'a> {
    /// Padded with zeros.
    prefix: &'a [u8; 16],
    prefix_len: usize,
    id: u64,
    pub len: usize,
}

impl<'a> ShortName<'a> {
    /// How many bytes writing one overwrites.
    pub(crate) const ROOM: usize = 16 + 6 + 1 + 64;

    #[inline(always)]
    pub(super) fn new(prefix: &'a [u8; 16], prefix_len: usize, id: u64, len: usize) -> Option<Self> {
        (prefix_len <= 16 && digit_count(id) <= 6 && len <= 64).then_some(Self { prefix, prefix_len, id, len })
    }

    /// Pieces of fixed lengths that overwrite each other's ends need no call to memcpy, and no branch on a length.
    #[inline(always)]
    pub(crate) fn write(self, out: &mut [u8]) {
        let out = &mut out[..Self::ROOM];
        out[..16].copy_from_slice(self.prefix);
        for (place, byte) in out[self.prefix_len..][..6].iter_mut().enumerate() {
            *byte = digit(self.id, place);
        }
        let id_end = self.prefix_len + digit_count(self.id);
        out[id_end] = END_OF_ID;
        out[id_end + 1..][..64].copy_from_slice(&padding(self.id)[..64]);
    }
}
