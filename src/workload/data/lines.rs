//! Reads the lines of a file of keys or values, however it was saved.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use crate::error::{Result, require, usage};
use crate::text::as_utf8;

pub(super) struct Lines {
    input: BufReader<Box<dyn Read>>,
    longest_bytes: usize,
    /// Whether the last line ended in CR, so that an LF after it ends no other.
    follows_cr: bool,
    /// Of the latest line, from 1.
    pub number: u64,
}

impl Lines {
    pub(super) fn open(path: &Path, longest_bytes: usize) -> Result<Self> {
        let open = || -> std::io::Result<Box<dyn Read>> {
            let mut file = BufReader::new(std::fs::File::open(path)?);
            Ok(match file.fill_buf()? {
                [0x28, 0xb5, 0x2f, 0xfd, ..] => Box::new(zstd::Decoder::with_buffer(file)?),
                [0x1f, 0x8b, 8, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(file)),
                _ => Box::new(file),
            })
        };
        let text = open().and_then(as_utf8).map_err(|why| usage!("{why}; give a text file"))?;
        Ok(Self {
            input: BufReader::with_capacity(1 << 16, Box::new(text)),
            longest_bytes,
            follows_cr: false,
            number: 0,
        })
    }

    /// Replaces `line` with the next one that is not empty. False after the last.
    pub(super) fn next_into(&mut self, line: &mut Vec<u8>) -> Result<bool> {
        line.clear();
        self.number += 1;
        loop {
            let available = self.input.fill_buf().map_err(|why| usage!("{why}; check that it is a whole text file"))?;
            let end = memchr::memchr2(b'\n', b'\r', available);
            let part = &available[..end.unwrap_or(available.len())];
            require!(
                !part.contains(&0),
                "line {} holds a zero byte; save the file as plain text in UTF-8, not as a spreadsheet",
                self.number
            );
            line.extend_from_slice(part);
            require!(
                line.len() <= self.longest_bytes,
                "line {} is over {} bytes long; check that it is the right file",
                self.number,
                self.longest_bytes
            );
            let ending = end.map(|end| available[end]);
            let used = part.len() + usize::from(end.is_some());
            self.input.consume(used);
            let is_rest_of_crlf = self.follows_cr && line.is_empty() && ending == Some(b'\n');
            self.follows_cr = ending == Some(b'\r');
            if used == 0 || (ending.is_some() && !line.is_empty()) {
                return Ok(!line.is_empty());
            }
            self.number += u64::from(ending.is_some() && !is_rest_of_crlf);
        }
    }
}
