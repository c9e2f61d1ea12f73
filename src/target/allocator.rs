//! How a server's allocator rounds sizes.

/// jemalloc's size classes: steps of 16, then four to each doubling.
pub(crate) fn jemalloc_bytes(bytes: u32) -> u32 {
    let step = (bytes.next_power_of_two() / 8).max(16);
    if bytes <= 8 { 8 } else { bytes.next_multiple_of(step) }
}
