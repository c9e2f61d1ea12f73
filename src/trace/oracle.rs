//! libCacheSim's oracleGeneral format: binary records of one size, little-endian, each of them a read.

use std::io::BufRead;

use super::parsed::Parsed;
use crate::error::{Result, usage};
use crate::operation::Op;

pub(super) const RECORD_BYTES: usize = 24;

pub(super) struct OracleRecord {
    pub time_s: u32,
    pub object_id: u64,
    /// Of the key and the value together.
    pub size: u32,
    /// The number, from 1, of the next record for the same object, or -1 if there is none.
    pub next_use: i64,
}

impl OracleRecord {
    #[inline]
    fn from_bytes(bytes: &[u8; RECORD_BYTES]) -> Self {
        let word = |index: usize| u32::from_le_bytes(bytes.as_chunks().0[index]);
        let two_words = |index: usize| u64::from(word(index)) | u64::from(word(index + 1)) << 32;
        Self { time_s: word(0), object_id: two_words(1), size: word(3), next_use: two_words(4) as i64 }
    }

    #[inline]
    pub(super) fn write_to(&self, bytes: &mut [u8]) {
        bytes[..4].copy_from_slice(&self.time_s.to_le_bytes());
        bytes[4..12].copy_from_slice(&self.object_id.to_le_bytes());
        bytes[12..16].copy_from_slice(&self.size.to_le_bytes());
        bytes[16..].copy_from_slice(&self.next_use.to_le_bytes());
    }
}

/// The format has no signature. But `next_use` is a small number or a mark for "never", which no text looks like.
pub(super) fn is_start_of_trace(sample: &[u8]) -> bool {
    let (records, _) = sample.as_chunks::<RECORD_BYTES>();
    let mut next_uses = records.iter().map(|bytes| OracleRecord::from_bytes(bytes).next_use);
    !records.is_empty() && next_uses.all(|next| next == i64::MAX || (-2..1 << 44).contains(&next))
}

/// Reads one record into `parsed`, which is empty. False at the end of the file.
#[inline]
pub(super) fn parse_next(input: &mut dyn BufRead, parsed: &mut Parsed) -> Result<bool> {
    let cut_short = |why| usage!("the file is cut short or damaged ({why}); get it again");
    if input.fill_buf().map_err(cut_short)?.is_empty() {
        return Ok(false);
    }
    let mut bytes = [0; RECORD_BYTES];
    input.read_exact(&mut bytes).map_err(cut_short)?;
    let record = OracleRecord::from_bytes(&bytes);
    let time_ns = u64::from(record.time_s) * 1_000_000_000;
    parsed.push(time_ns, Op::Get, itoa::Buffer::new().format(record.object_id).as_bytes(), Some(record.size), 0);
    // The record's size already includes the key.
    parsed.entries[0].key_size = Some(0);
    Ok(true)
}
