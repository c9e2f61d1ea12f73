//! Recognises a compressed trace by its first bytes, and decompresses it as it is read.

use std::io::{self, Cursor, Read};

use crate::error::{Error, Result, usage};

const SAMPLE_BYTES: u64 = 16 << 10;

pub(super) type Input = Box<dyn Read + Send>;

pub(super) fn unreadable(why: io::Error) -> Error {
    usage!("{why}; check that it is a whole trace file")
}

/// The first bytes, and the input as if they had not been read.
pub(super) fn peek(mut input: Input) -> Result<(Vec<u8>, Input)> {
    let mut sample = Vec::new();
    input.by_ref().take(SAMPLE_BYTES).read_to_end(&mut sample).map_err(unreadable)?;
    Ok((sample.clone(), Box::new(Cursor::new(sample).chain(input))))
}

pub(super) fn decompressed(input: Input) -> Result<Input> {
    let (sample, input) = peek(input)?;
    Ok(match sample[..] {
        // zstd's magic number, or that of the skippable frame with which parallel compressors begin.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            let mut decoder = zstd::Decoder::new(input).map_err(unreadable)?;
            decoder.window_log_max(31).map_err(unreadable)?;
            Box::new(decoder)
        }
        [0x1f, 0x8b, 8, ..] => Box::new(flate2::read::MultiGzDecoder::new(input)),
        [b'P', b'K', 3, 4, ..] => {
            return Err(usage!("it is a spreadsheet or a zip archive; save it as CSV, or unpack it"));
        }
        [0xfd, b'7', b'z', b'X', b'Z', ..] | [b'B', b'Z', b'h', _, b'1', b'A', ..] => {
            return Err(usage!("only zstd and gzip are read; decompress it first"));
        }
        _ => input,
    })
}
