//! Random numbers addressed by position, so that any worker can compute any part of a stream.
//!
//! Stored data sets depend on these functions bit for bit.

/// The number at `position` in the SplitMix64 sequence that starts at `seed`.
#[inline]
pub(crate) const fn at(seed: u64, position: u64) -> u64 {
    let mut z = seed.wrapping_add(position.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// A hash that is the same in every process and release.
pub(crate) fn of_bytes(bytes: &[u8]) -> u64 {
    bytes.chunks(8).fold(at(0, bytes.len() as u64), |hash, chunk| {
        let mut word = [0; 8];
        word[..chunk.len()].copy_from_slice(chunk);
        at(hash, u64::from_le_bytes(word))
    })
}

/// Maps random bits into (0, 1), never reaching either end.
#[inline]
pub(crate) fn unit(bits: u64) -> f64 {
    ((bits >> 12) as i64 as f64 + 0.5) / (1u64 << 52) as f64
}

/// Maps random bits to `0..bound`.
#[inline]
pub(crate) fn below(bits: u64, bound: u64) -> u64 {
    ((u128::from(bits) * u128::from(bound)) >> 64) as u64
}

/// The seed of the sequence whose number at position 0 is `first`. Each step of [`at`] can be undone.
pub(super) fn seed_of_first(first: u64) -> u64 {
    let unshift = |z: u64, bits: u32| z ^ (z >> bits) ^ (z >> (2 * bits));
    // The multipliers are the inverses of those in `at`.
    let z = unshift(first, 31).wrapping_mul(0x3196_42b2_d24d_8ec3);
    let z = unshift(z, 27).wrapping_mul(0x96de_1b17_3f11_9089);
    unshift(z, 30).wrapping_sub(0x9e37_79b9_7f4a_7c15)
}
