//! How a memcached has divided its memory.

use super::Admin;
use super::admin::AdminResult;
use super::statistics::StatFields;
use crate::result::MemcachedModel;

const PAGE_BYTES: u64 = 1 << 20;
/// An item's header, without its CAS number.
const HEADER_BYTES: u64 = 48;
const MOST_CLASSES: usize = 63;

/// Items of about one size. A class takes whole pages, and evicts only its own items.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SlabClass {
    pub chunk_bytes: u64,
    pub pages: u64,
    pub free_chunks: u64,
}

impl SlabClass {
    pub(crate) fn chunks_per_page(&self) -> u64 {
        (PAGE_BYTES / self.chunk_bytes).max(1)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Slabs {
    /// From the smallest chunks to the largest.
    pub classes: Vec<SlabClass>,
    /// False if it was started with `-M`.
    pub evicts: bool,
    /// What an item takes besides its key and its value.
    item_overhead_bytes: u64,
    /// All that decides what it evicts.
    pub model: MemcachedModel,
}

/// What a server does not tell is taken to be memcached's default.
fn model_of(settings: &StatFields<'_>, classes: &[SlabClass], item_overhead_bytes: u64) -> MemcachedModel {
    let default = MemcachedModel::default();
    let decimal = |name: &str, default: f64| settings.text(name).and_then(|text| text.parse().ok()).unwrap_or(default);
    let whole = |name: &str, default: u32| settings.number(name).map_or(default, |number| number.min(1 << 30) as u32);
    let [hot_percent, warm_percent] = default.segment_percents;
    let [hot_factor, warm_factor] = default.segment_age_factors;
    MemcachedModel {
        chunk_bytes: classes.iter().map(|class| class.chunk_bytes as u32).collect(),
        pages: classes.iter().map(|class| class.pages).collect(),
        item_overhead_bytes: item_overhead_bytes as u32,
        largest_item_bytes: whole("item_size_max", default.largest_item_bytes),
        is_segmented: settings.text("lru_segmented") == Some("yes"),
        segment_percents: [
            settings.number("hot_lru_pct").unwrap_or(hot_percent),
            settings.number("warm_lru_pct").unwrap_or(warm_percent),
        ],
        segment_age_factors: [decimal("hot_max_factor", hot_factor), decimal("warm_max_factor", warm_factor)],
        moves_pages: settings.number("slab_automove").is_some_and(|mode| mode > 0)
            && settings.text("slab_reassign") != Some("no")
            && settings.text("lru_maintainer_thread") != Some("no"),
        move_window_s: whole("slab_automove_window", default.move_window_s).clamp(1, 3600),
        move_age_ratio: decimal("slab_automove_ratio", default.move_age_ratio),
    }
}

impl Slabs {
    pub(crate) const PAGE_BYTES: u64 = PAGE_BYTES;

    /// What a server does not tell is taken to be memcached's default.
    fn new(settings: &StatFields<'_>, slabs: &StatFields<'_>) -> Self {
        let factor = settings.text("growth_factor").and_then(|text| text.parse::<f64>().ok()).unwrap_or(1.25);
        let largest_bytes = settings.number("slab_chunk_max").unwrap_or(PAGE_BYTES / 2).clamp(1024, PAGE_BYTES);
        let mut chunk_bytes = HEADER_BYTES + settings.number("chunk_size").unwrap_or(48).min(PAGE_BYTES);
        let mut classes = Vec::new();
        loop {
            let is_last = classes.len() + 1 == MOST_CLASSES || chunk_bytes as f64 >= largest_bytes as f64 / factor;
            let stat = |name: &str| slabs.number(&format!("{}:{name}", classes.len() + 1));
            let computed_bytes = if is_last { largest_bytes } else { chunk_bytes.next_multiple_of(8) };
            chunk_bytes = stat("chunk_size").unwrap_or(computed_bytes).clamp(8, PAGE_BYTES);
            let class = SlabClass {
                chunk_bytes,
                pages: stat("total_pages").unwrap_or(0),
                free_chunks: stat("free_chunks").unwrap_or(0),
            };
            classes.push(class);
            if is_last {
                break;
            }
            chunk_bytes = (chunk_bytes as f64 * factor) as u64;
        }
        let cas_bytes = if settings.text("cas_enabled") == Some("no") { 0 } else { 8 };
        // The key ends in a zero, and the value in CRLF.
        let item_overhead_bytes = HEADER_BYTES + cas_bytes + 3;
        Self {
            model: model_of(settings, &classes, item_overhead_bytes),
            classes,
            evicts: settings.text("evictions") != Some("off"),
            item_overhead_bytes,
        }
    }

    /// The class that holds an item, and how many chunks it takes there.
    pub(crate) fn place(&self, key_len: usize, value_len: u32) -> (usize, u64) {
        let bytes = self.item_overhead_bytes + key_len as u64 + u64::from(value_len);
        let class = self.classes.partition_point(|class| class.chunk_bytes < bytes).min(self.classes.len() - 1);
        (class, bytes.div_ceil(self.classes[class].chunk_bytes))
    }

    /// The pages that no class has taken yet.
    pub(crate) fn free_pages(&self, limit_bytes: u64) -> u64 {
        self.classes.iter().fold(limit_bytes / PAGE_BYTES, |free, class| free.saturating_sub(class.pages))
    }
}

impl Admin {
    pub(crate) async fn slabs(&mut self) -> AdminResult<Slabs> {
        let settings = self.memcached_stats("settings").await?;
        let slabs = self.memcached_stats("slabs").await?;
        Ok(Slabs::new(&StatFields::of_stats(&settings), &StatFields::of_stats(&slabs)))
    }
}
