//! Spatial sampling: one key in 2^`shift` is followed, chosen by its hash, and stands for the rest.

/// Whether this key is followed. A key that is followed at one `shift` is also at every smaller one.
#[inline]
pub(super) fn is_sampled(key: u64, shift: u32) -> bool {
    key.trailing_zeros() >= shift
}

/// The least `shift` at which a sample of `items` keys has at most `most_items`.
pub(super) fn shift_for(items: f64, most_items: f64) -> u32 {
    (items / most_items).log2().ceil().max(0.0) as u32
}
