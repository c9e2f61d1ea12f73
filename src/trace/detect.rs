//! Works out a trace's format from its first bytes.

use std::io::{BufRead, BufReader};

use super::column_names::ColumnNames;
use super::columns::Columns;
use super::compression::{Input, decompressed, peek, unreadable};
use super::file::TraceFile;
use super::format::Format;
use super::lines::{Fields, Lines};
use super::redis_commands::Context;
use super::watch::WatchLog;
use super::{monitor, oracle, unknown_layout, watch};
use crate::error::{Result, require, usage};
use crate::text::as_utf8;

/// A header or a first record comes within this many lines that are not blank.
const MOST_TITLE_LINES: usize = 10;
const MOST_SAMPLED_LINES: usize = 100;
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
    Watch(WatchLog),
    Commands(Context),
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
    if watch::is_line(line) {
        return Some(Ok(Recognised { layout: Layout::Watch(WatchLog::default()), is_header: false }));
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
    matches!(line.trim_ascii(), b"OK" | b"+OK") || line.starts_with(b"sep=") || line.starts_with(b"skipped=")
}

/// The delimiter is the one that splits most lines into the same number of fields.
fn likely_delimiter(lines: &[&[u8]]) -> u8 {
    let even_lines = |delimiter: &u8| {
        let mut fields = Fields::default();
        let mut count = |line: &&[u8]| if fields.split(line, *delimiter) == Ok(true) { fields.len() } else { 0 };
        let counts: Vec<usize> = lines.iter().map(&mut count).collect();
        counts.iter().filter(|count| **count > 1 && Some(*count) == counts.get(counts.len() / 2)).count()
    };
    // Of equals, the last is taken.
    b" |,;\t".iter().copied().filter(|delimiter| even_lines(delimiter) > 0).max_by_key(even_lines).unwrap_or(b',')
}

fn with_named_columns(lines: &[&[u8]], names: &ColumnNames, delimiter: Option<u8>) -> Result<Beginning> {
    let is_preamble = |line: &&&[u8]| line.starts_with(b"sep=") || line.starts_with(b"# ");
    let skipped = lines.iter().take_while(is_preamble).count();
    let delimiter = delimiter.unwrap_or_else(|| likely_delimiter(&lines[skipped..]));
    let mut first = Fields::default();
    first.split(lines.get(skipped).copied().unwrap_or_default(), delimiter)?;
    let mut second = Fields::default();
    // If it is bad, it is reported when it is read.
    let _ = second.split(lines.get(skipped + 1).copied().unwrap_or_default(), delimiter);
    let layout = Layout::Table(Columns::named(names, &first, delimiter)?);
    Ok(Beginning { layout, leading_lines: skipped + usize::from(names.is_header(&first, &second)), titles: 0 })
}

/// `lines` are the first of the trace, without blank ones.
fn find_beginning(lines: &[&[u8]], file: &TraceFile) -> Result<Beginning> {
    let format = file.format;
    if let Some(names) = &file.columns {
        require!(
            format.is_none_or(|format| format == Format::Columns),
            "--columns and --format both give the layout; drop one"
        );
        return with_named_columns(lines, names, file.delimiter);
    }
    require!(file.delimiter.is_none(), "--delimiter separates the columns of --columns; name them too");
    let commands = Layout::Commands(Context { keeps_commands: file.keeps_commands, ..Context::default() });
    if format == Some(Format::Commands) || (format.is_none() && unknown_layout::are_commands(lines)) {
        return Ok(Beginning::with_records(commands));
    }
    let first_lines = &lines[..lines.len().min(MOST_TITLE_LINES)];
    let recognised = first_lines.iter().enumerate().find_map(|(index, line)| Some((index, recognise(line)?)));
    match (format, recognised) {
        (Some(Format::Keys), _) => Ok(Beginning::with_records(Layout::Keys)),
        (_, Some((index, outcome))) => {
            let Recognised { layout, is_header } = outcome?;
            let found = layout.format();
            require!(format.is_none_or(|format| format == found), "it looks like the format {found}; drop --format");
            if format.is_none() && found == Format::Csv && !is_header {
                unknown_layout::check_times(&lines[index..])?;
            }
            let skipped = first_lines[..index].iter().take_while(|line| is_header || !looks_like_record(line));
            let titles = skipped.clone().filter(|line| !is_tool_preamble(line)).count();
            Ok(Beginning { layout, leading_lines: skipped.count() + usize::from(is_header), titles })
        }
        (Some(Format::Monitor), None) => Ok(Beginning::with_records(Layout::Monitor)),
        (Some(Format::Watch), None) => Ok(Beginning::with_records(Layout::Watch(WatchLog::default()))),
        (Some(format @ (Format::Kvcache | Format::Columns)), None) => Err(usage!(
            "it has no header of the format {format}; name its columns with --columns, as in key,op,size,count,key_size"
        )),
        (Some(format), None) => Ok(Beginning::with_records(Layout::Table(Columns::standard(format, b',')))),
        (None, None) => unknown_layout::check_keys(lines).map(|()| Beginning::with_records(Layout::Keys)),
    }
}

impl Layout {
    pub(super) fn format(&self) -> Format {
        match self {
            Self::Table(columns) => columns.format(),
            Self::Monitor => Format::Monitor,
            Self::Watch(_) => Format::Watch,
            Self::Commands(_) => Format::Commands,
            Self::Keys => Format::Keys,
        }
    }
}

/// The trace, ready for its first record, and the number of title lines that were passed over.
pub(super) fn open(input: Input, file: &TraceFile) -> Result<(Source, usize)> {
    let format = file.format.or(file.columns.as_ref().map(|_| Format::Columns));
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
        .take(MOST_SAMPLED_LINES)
        .collect();
    let Beginning { layout, leading_lines, titles } = find_beginning(&first_lines, file)?;
    let mut lines = Lines::new(buffered(input), terminator);
    if matches!(layout, Layout::Monitor | Layout::Commands(_)) {
        lines.longest = monitor::LONGEST_LINE;
    }
    for _ in 0..leading_lines {
        lines.advance()?;
    }
    Ok((Source::Text { lines, layout }, titles))
}
