//! Works out a trace's format from its first bytes.

use std::io::{BufRead, BufReader};

use super::columns::Columns;
use super::compression::{Input, decompressed, peek, unreadable};
use super::format::Format;
use super::lines::{Fields, Lines};
use super::{monitor, oracle};
use crate::error::{Result, require};
use crate::text::as_utf8;

/// A header or a first record comes within this many lines that are not blank.
const MOST_TITLE_LINES: usize = 10;
const DELIMITERS: [u8; 4] = *b",;\t|";

/// An open trace, at its next record.
pub(super) enum Source {
    Oracle { input: Box<dyn BufRead + Send>, records: u64 },
    Text { lines: Lines, layout: Layout },
}

/// How to parse the lines of a text trace.
pub(super) enum Layout {
    Table(Columns),
    Monitor,
    Keys,
}

fn is_binary(sample: &[u8]) -> bool {
    let count = |test: fn(&u8) -> bool| sample.iter().filter(|byte| test(byte)).count();
    count(|byte| *byte == 0) * 5 > sample.len()
        || (sample.len() > 500
            && count(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace()) * 16 > sample.len())
}

/// What one line shows of its trace.
struct Recognised {
    layout: Layout,
    /// Whether the line names the columns, rather than being a record.
    is_header: bool,
}

/// How a text trace begins.
struct Beginning {
    layout: Layout,
    /// The lines before the first record.
    leading_lines: usize,
    /// How many of those were taken as a title, which the user is warned of.
    titles: usize,
}

impl Beginning {
    fn with_records(layout: Layout) -> Self {
        Self { layout, leading_lines: 0, titles: 0 }
    }
}

/// `None` if the line is neither a header nor a record, and an error if it is a bad header.
fn recognise(line: &[u8]) -> Option<Result<Recognised>> {
    if monitor::parts(line).is_some() {
        return Some(Ok(Recognised { layout: Layout::Monitor, is_header: false }));
    }
    let mut fields = Fields::default();
    DELIMITERS.into_iter().find_map(|delimiter| {
        fields.split(line, delimiter).ok()?;
        if let Some(header) = Columns::of_header(&fields, delimiter) {
            return Some(header.map(|columns| Recognised { layout: Layout::Table(columns), is_header: true }));
        }
        let columns = Columns::of_record(&fields, delimiter)?;
        Some(Ok(Recognised { layout: Layout::Table(columns), is_header: false }))
    })
}

/// Such a line must be reported as a bad record, and not skipped as a title.
fn looks_like_record(line: &[u8]) -> bool {
    let fields = line.split(|byte| DELIMITERS.contains(byte));
    let filled_fields = fields.filter(|field| !field.trim_ascii().is_empty()).count();
    let starts_with_digit = line.iter().find(|byte| !b"\" ".contains(byte)).is_some_and(u8::is_ascii_digit);
    filled_fields >= 4 || starts_with_digit
}

/// MONITOR's first reply and Excel's choice of delimiter are skipped without a warning.
fn is_tool_preamble(line: &[u8]) -> bool {
    matches!(line.trim_ascii(), b"OK" | b"+OK") || line.starts_with(b"sep=")
}

/// `format` is the one that the user gave, if any.
fn find_beginning(first_lines: &[&[u8]], format: Option<Format>) -> Result<Beginning> {
    let recognised = first_lines.iter().enumerate().find_map(|(index, line)| Some((index, recognise(line)?)));
    match (format, recognised) {
        (Some(Format::Keys), _) => Ok(Beginning::with_records(Layout::Keys)),
        (_, Some((index, outcome))) => {
            let Recognised { layout, is_header } = outcome?;
            let found = layout.format();
            require!(format.is_none_or(|format| format == found), "it looks like the format {found}; drop --format");
            let skipped = first_lines[..index].iter().take_while(|line| is_header || !looks_like_record(line));
            let titles = skipped.clone().filter(|line| !is_tool_preamble(line)).count();
            Ok(Beginning { layout, leading_lines: skipped.count() + usize::from(is_header), titles })
        }
        (Some(Format::Monitor), None) => Ok(Beginning::with_records(Layout::Monitor)),
        (Some(format), None) => Ok(Beginning::with_records(Layout::Table(Columns::standard(format, b',')))),
        (None, None) => {
            let has_columns = |delimiter: &u8| {
                2 * first_lines.iter().filter(|line| line.trim_ascii().contains(delimiter)).count() > first_lines.len()
            };
            require!(
                !DELIMITERS[..3].iter().any(has_columns),
                "it has columns, but no known header or records; start it with time_us,op,key,value_size,ttl, or use --format keys"
            );
            Ok(Beginning::with_records(Layout::Keys))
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
    if format.map_or_else(|| oracle::is_start_of_trace(&sample), |format| format == Format::OracleGeneral) {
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
    let Beginning { layout, leading_lines, titles } = find_beginning(&first_lines, format)?;
    let mut lines = Lines::new(buffered(input), terminator);
    if matches!(layout, Layout::Monitor) {
        lines.longest = monitor::LONGEST_LINE;
    }
    for _ in 0..leading_lines {
        lines.advance()?;
    }
    Ok((Source::Text { lines, layout }, titles))
}
