//! Works out what a trace is from its first bytes.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use super::lines::{Fields, Lines};
use super::table::Columns;
use super::{Format, ORACLE_RECORD_BYTES, monitor};
use crate::error::{Result, require, usage};
use crate::text::as_utf8;

const SAMPLE_BYTES: u64 = 16 << 10;
/// A header or a first record comes within this many lines that are not blank.
const MOST_TITLE_LINES: usize = 10;
const DELIMITERS: [u8; 4] = *b",;\t|";

type Input = Box<dyn Read + Send>;

pub(super) enum Source {
    Oracle { input: Box<dyn BufRead + Send>, records: u64 },
    Text { lines: Lines, layout: Layout },
}

pub(super) enum Layout {
    Table(Columns),
    Monitor,
    Keys,
}

fn unreadable(why: io::Error) -> crate::Error {
    usage!("{why}; check that it is a whole trace file")
}

/// The first bytes, and the input as if they had not been read.
fn peek(mut input: Input) -> Result<(Vec<u8>, Input)> {
    let mut sample = Vec::new();
    input.by_ref().take(SAMPLE_BYTES).read_to_end(&mut sample).map_err(unreadable)?;
    Ok((sample.clone(), Box::new(Cursor::new(sample).chain(input))))
}

fn decompressed(input: Input) -> Result<Input> {
    let (sample, input) = peek(input)?;
    Ok(match sample[..] {
        // The second is a frame to skip, with which parallel compressors begin.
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

/// The format has no signature, but its last field is a record's number or "never", which no text looks like.
fn is_oracle(sample: &[u8]) -> bool {
    let (records, _) = sample.as_chunks::<ORACLE_RECORD_BYTES>();
    let next_use =
        |record: &[u8; ORACLE_RECORD_BYTES]| record.last_chunk().map_or(0, |bytes| i64::from_le_bytes(*bytes));
    !records.is_empty() && records.iter().map(next_use).all(|next| next == i64::MAX || (-2..1 << 44).contains(&next))
}

fn is_binary(sample: &[u8]) -> bool {
    let count = |test: fn(&u8) -> bool| sample.iter().filter(|byte| test(byte)).count();
    count(|byte| *byte == 0) * 5 > sample.len()
        || (sample.len() > 500
            && count(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace()) * 16 > sample.len())
}

/// The layout that a line shows, and whether the line is a header.
fn recognise(line: &[u8]) -> Option<Result<(Layout, bool)>> {
    if monitor::parts(line).is_some() {
        return Some(Ok((Layout::Monitor, false)));
    }
    let mut fields = Fields::default();
    DELIMITERS.into_iter().find_map(|delimiter| {
        fields.split(line, delimiter).ok()?;
        let header = Columns::of_header(&fields, delimiter).map(|columns| Ok((Layout::Table(columns?), true)));
        header.or_else(|| Some(Ok((Layout::Table(Columns::of_record(&fields, delimiter)?), false))))
    })
}

/// The layout, how many lines come before the records, and how many of those are titles.
fn lay_out(first_lines: &[&[u8]], format: Option<Format>) -> Result<(Layout, usize, usize)> {
    let recognised = first_lines.iter().enumerate().find_map(|(index, line)| Some((index, recognise(line)?)));
    match (format, recognised) {
        (Some(Format::Keys), _) => Ok((Layout::Keys, 0, 0)),
        (_, Some((index, outcome))) => {
            let (layout, is_header) = outcome?;
            let found = layout.format();
            require!(format.is_none_or(|format| format == found), "it looks like the format {found}; drop --format");
            // What looks like a record is a bad one, and not a title.
            let is_title = |line: &&&[u8]| {
                let filled_fields =
                    line.split(|byte| DELIMITERS.contains(byte)).filter(|field| !field.trim_ascii().is_empty()).count();
                is_header
                    || (filled_fields < 4
                        && !line.iter().find(|byte| !b"\" ".contains(byte)).is_some_and(u8::is_ascii_digit))
            };
            let before = first_lines[..index].iter().take_while(is_title);
            let titles = before
                .clone()
                .filter(|line| !matches!(line.trim_ascii(), b"OK" | b"+OK") && !line.starts_with(b"sep="));
            Ok((layout, before.count() + usize::from(is_header), titles.count()))
        }
        (Some(Format::Monitor), None) => Ok((Layout::Monitor, 0, 0)),
        (Some(format), None) => Ok((Layout::Table(Columns::standard(format, b',')), 0, 0)),
        (None, None) => {
            let has_columns = |delimiter: &u8| {
                2 * first_lines.iter().filter(|line| line.trim_ascii().contains(delimiter)).count() > first_lines.len()
            };
            require!(
                !DELIMITERS[..3].iter().any(has_columns),
                "it has columns, but no known header or records; start it with time_us,op,key,value_size,ttl, or use --format keys"
            );
            Ok((Layout::Keys, 0, 0))
        }
    }
}

impl Layout {
    pub(super) fn format(&self) -> Format {
        match self {
            Self::Table(columns) => columns.format(),
            Self::Monitor => Format::Monitor,
            Self::Keys => Format::Keys,
        }
    }
}

/// The trace, ready for its first record, and the number of title lines that were passed over.
pub(super) fn open(input: Input, format: Option<Format>) -> Result<(Source, usize)> {
    let buffered = |input| Box::new(BufReader::with_capacity(256 << 10, input));
    let (sample, input) = peek(decompressed(input)?)?;
    if format.map_or_else(|| is_oracle(&sample), |format| format == Format::OracleGeneral) {
        return Ok((Source::Oracle { input: buffered(input), records: 0 }, 0));
    }
    let (sample, input) = peek(Box::new(as_utf8(input).map_err(unreadable)?))?;
    require!(
        format.is_some() || !is_binary(&sample),
        "it is neither text in UTF-8 or UTF-16 nor whole oracleGeneral records; convert it, or give --format"
    );
    let terminator = if sample.contains(&b'\n') || !sample.contains(&b'\r') { b'\n' } else { b'\r' };
    let first_lines: Vec<&[u8]> = sample
        .split(|byte| *byte == terminator)
        .filter(|line| !line.trim_ascii().is_empty())
        .take(MOST_TITLE_LINES)
        .collect();
    let (layout, leading_lines, titles) = lay_out(&first_lines, format)?;
    let mut lines = Lines::new(buffered(input), terminator);
    if matches!(layout, Layout::Monitor) {
        lines.longest = monitor::LONGEST_LINE;
    }
    for _ in 0..leading_lines {
        lines.advance()?;
    }
    Ok((Source::Text { lines, layout }, titles))
}
