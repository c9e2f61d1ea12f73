//! `--value-file`: values that are the lines of a file.

use std::path::Path;
use std::sync::OnceLock;

use foldhash::HashSet;

use super::hash;
use super::lines::Lines;
use super::sizes::LARGEST_VALUE;
use crate::error::{Result, require};

pub(crate) struct ValueFile {
    bytes: Vec<u8>,
    /// Where each line starts, and where the last one ends.
    edges: Vec<usize>,
    /// Made only if a value must be looked up.
    hashes: OnceLock<HashSet<u64>>,
}

impl ValueFile {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let mut lines = Lines::open(path, LARGEST_VALUE as usize)?;
        let mut file = Self { bytes: Vec::new(), edges: vec![0], hashes: OnceLock::new() };
        let mut line = Vec::new();
        while lines.next_into(&mut line)? {
            file.bytes.extend_from_slice(&line);
            file.edges.push(file.bytes.len());
        }
        require!(!file.bytes.is_empty(), "it holds no values; put one on each line");
        Ok(file)
    }

    /// The line that these random bits pick.
    #[inline]
    pub(super) fn pick(&self, bits: u64) -> &[u8] {
        let index = hash::below(bits, self.edges.len() as u64 - 1) as usize;
        &self.bytes[self.edges[index]..self.edges[index + 1]]
    }

    pub(super) fn lines(&self) -> impl Iterator<Item = &[u8]> {
        self.edges.windows(2).map(|edges| &self.bytes[edges[0]..edges[1]])
    }

    pub(super) fn contains(&self, value: &[u8]) -> bool {
        self.hashes.get_or_init(|| self.lines().map(hash::of_bytes).collect()).contains(&hash::of_bytes(value))
    }
}
