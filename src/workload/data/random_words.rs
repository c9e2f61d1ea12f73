//! The random bytes of a value, made with vector instructions where the processor has them.

use super::hash;

/// Fewer words are made sooner than the choice is.
const FEWEST_FOR_VECTORS: usize = 12;

/// Fills `words` with the sequence of `seed`, from its position `first`.
#[inline(always)]
fn fill_portably(words: &mut [[u8; 8]], seed: u64, first: u64) {
    for (index, word) in words.iter_mut().enumerate() {
        *word = hash::at(seed, first + index as u64).to_le_bytes();
    }
}

/// The same loop, compiled to multiply eight words at once. AVX2 lacks that multiplication, and gains nothing.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f,avx512dq,avx512vl")]
fn fill_with_avx512(words: &mut [[u8; 8]], seed: u64, first: u64) {
    fill_portably(words, seed, first);
}

/// False if the processor lacks the instructions. docs/performance.md has what this gains.
#[inline(never)]
#[allow(unsafe_code)]
fn fill_with_vectors(words: &mut [[u8; 8]], seed: u64, first: u64) -> bool {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512vl")
    {
        // SAFETY: the function is safe code, and needs only the features that have just been detected.
        unsafe { fill_with_avx512(words, seed, first) };
        return true;
    }
    let _ = (words, seed, first);
    false
}

/// Word i becomes `hash::at(seed, first + i)`, with its lowest byte first.
#[inline(always)]
pub(super) fn fill(words: &mut [[u8; 8]], seed: u64, first: u64) {
    if words.len() < FEWEST_FOR_VECTORS {
        for (index, word) in words.iter_mut().enumerate() {
            // This keeps the compiler from using SSE2, whose emulated multiplications are slow for a few words.
            *word = hash::at(std::hint::black_box(seed), first + index as u64).to_le_bytes();
        }
    } else if !fill_with_vectors(words, seed, first) {
        fill_portably(words, seed, first);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_paths_give_the_published_sequence() {
        let mut chosen = [[0; 8]; 300];
        fill(&mut chosen, 1_234_567, 0);
        // The test vector of SplitMix64.
        assert_eq!(chosen[..2], [6_457_827_717_110_365_317, 3_203_168_211_198_807_973].map(u64::to_le_bytes));
        for (len, first) in (0..300).zip([0, 1, 7, u64::MAX / 8].into_iter().cycle()) {
            let mut portable = vec![[0; 8]; len];
            fill_portably(&mut portable, !(len as u64), first);
            fill(&mut chosen[..len], !(len as u64), first);
            assert_eq!(chosen[..len], portable);
        }
    }
}
