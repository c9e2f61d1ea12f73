//! The bytes of a value, computed on demand from any offset.

use super::hash;

const FILLER: u8 = b'x';

/// A value: random bytes, then as much filler as makes it compressible.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Value {
    seed: u64,
    pub len: u32,
    random_len: u32,
}

impl Value {
    pub(crate) fn new(seed: u64, len: u32, compressible: f64) -> Self {
        // One word always stays random, so that values differ between keys.
        let random_len = (len - (f64::from(len) * compressible) as u32).max(len.min(8));
        Self { seed, len, random_len }
    }

    /// Writes the value's bytes from `offset`, a multiple of 8, into `out`.
    pub(crate) fn fill(&self, offset: usize, out: &mut [u8]) {
        let random_len = (self.random_len as usize).saturating_sub(offset).min(out.len());
        let (random, filler) = out.split_at_mut(random_len);
        let word = |index: usize| hash::at(self.seed, (offset / 8 + index) as u64).to_le_bytes();
        let (words, rest) = random.as_chunks_mut::<8>();
        for (index, slot) in words.iter_mut().enumerate() {
            *slot = word(index);
        }
        rest.copy_from_slice(&word(words.len())[..rest.len()]);
        filler.fill(FILLER);
    }

    /// Whether the value holds `bytes` at `offset`.
    pub(crate) fn holds(&self, mut offset: usize, bytes: &[u8]) -> bool {
        let mut expected = [0; 264];
        offset + bytes.len() <= self.len as usize
            && bytes.chunks(256).all(|chunk| {
                let lead = offset % 8;
                let expected = &mut expected[..lead + chunk.len()];
                self.fill(offset - lead, expected);
                offset += chunk.len();
                expected[lead..] == *chunk
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_piece_is_recognised_and_any_flipped_byte_is_not() {
        let value = Value::new(7, 700, 0.3);
        let mut bytes = vec![0; 700];
        value.fill(0, &mut bytes);
        for offset in 0..700 {
            assert!(value.holds(offset, &bytes[offset..]));
            bytes[offset] ^= 1;
            assert!(!value.holds(offset / 2, &bytes[offset / 2..]));
            bytes[offset] ^= 1;
        }
    }
}
