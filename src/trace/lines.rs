//! Lines and fields of text traces, with their positions and within a limit.

use std::io::{BufRead, Read};
use std::ops::Range;

use crate::error::{Result, require, usage};
use crate::units::ByteSize;

pub(super) const LONGEST_LINE: usize = 1 << 20;

/// Reads lines of bounded length, and counts them for error messages.
pub(super) struct Lines {
    input: Box<dyn BufRead + Send>,
    terminator: u8,
    pub longest: usize,
    /// The current record. It spans several lines if a quoted field does.
    pub text: Vec<u8>,
    /// The line on which `text` starts, from 1.
    pub number: u64,
    /// Lines read so far.
    read: u64,
}

impl Lines {
    pub(super) fn new(input: Box<dyn BufRead + Send>, terminator: u8) -> Self {
        Self { input, terminator, longest: LONGEST_LINE, text: Vec::new(), number: 0, read: 0 }
    }

    /// Adds the next line to `text`, with its ending. False at the end of the file.
    pub(super) fn extend(&mut self) -> Result<bool> {
        let room = (self.longest + 1).saturating_sub(self.text.len()) as u64;
        let len = self.input.by_ref().take(room).read_until(self.terminator, &mut self.text);
        let len = len.map_err(|why| usage!("{why}; the file is cut short or damaged, so get it again"))?;
        require!(
            self.text.len() <= self.longest,
            "the record is longer than the limit of {}; check for an unclosed quote, or give --format",
            ByteSize(self.longest as u64)
        );
        self.read += u64::from(len > 0);
        Ok(len > 0)
    }

    /// Moves to the next line that is not blank. False at the end of the file.
    pub(super) fn advance(&mut self) -> Result<bool> {
        loop {
            self.text.clear();
            self.number = self.read + 1;
            if !self.extend()? {
                return Ok(false);
            }
            // Old DOS tools end a file with Ctrl-Z.
            if !matches!(self.text.trim_ascii(), b"" | b"\x1a") {
                return Ok(true);
            }
        }
    }
}

/// A record's fields, without their quotes. Space around a field is dropped, unless it is inside the quotes.
#[derive(Default)]
pub(super) struct Fields {
    bytes: Vec<u8>,
    ranges: Vec<Range<usize>>,
}

impl Fields {
    pub(super) fn len(&self) -> usize {
        self.ranges.len()
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> &[u8] {
        self.ranges.get(index).map_or(&[], |range| &self.bytes[range.clone()])
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Takes the fields of `text`. False if a quote is still open at its end.
    pub(super) fn split(&mut self, mut text: &[u8], delimiter: u8) -> Result<bool> {
        self.bytes.clear();
        self.ranges.clear();
        loop {
            if delimiter == b' ' {
                // Columns may be aligned with any number of spaces.
                text = text.trim_ascii();
            }
            let start = self.bytes.len();
            let mut end = memchr::memchr(delimiter, text).unwrap_or(text.len());
            if text[..end].trim_ascii_start().starts_with(b"\"") {
                text = &text.trim_ascii_start()[1..];
                loop {
                    let Some(quote) = memchr::memchr(b'"', text) else { return Ok(false) };
                    let is_doubled = text.get(quote + 1) == Some(&b'"');
                    self.bytes.extend_from_slice(&text[..quote + usize::from(is_doubled)]);
                    text = &text[quote + 1 + usize::from(is_doubled)..];
                    if !is_doubled {
                        break;
                    }
                }
                end = memchr::memchr(delimiter, text).unwrap_or(text.len());
                require!(
                    text[..end].trim_ascii().is_empty(),
                    "text follows a closing quote; write a quote inside a field as \"\""
                );
            } else {
                self.bytes.extend_from_slice(text[..end].trim_ascii());
            }
            self.ranges.push(start..self.bytes.len());
            match text.get(end + 1..) {
                Some(rest) => text = rest,
                None => return Ok(true),
            }
        }
    }

    /// Splits the current line, and reads on for as long as a quoted field is open.
    pub(super) fn read(&mut self, lines: &mut Lines, delimiter: u8) -> Result<()> {
        while !self.split(&lines.text, delimiter)? {
            // Splitting again only once the quotes pair up keeps a long field from taking quadratic time.
            let mut is_open = true;
            while is_open {
                let start = lines.text.len();
                require!(lines.extend()?, "a quote is never closed; the file may be cut short");
                is_open = memchr::memchr_iter(b'"', &lines.text[start..]).count().is_multiple_of(2);
            }
        }
        Ok(())
    }
}

/// The start of a field, fit for a message.
pub(super) fn quoted(field: &[u8]) -> String {
    format!("'{}'", field[..field.len().min(40)].escape_ascii())
}
