//! Streams a trace of any format as records.

use std::collections::BTreeMap;
use std::io::Read;
use std::ops::Range;

use super::detect::{self, Layout, Source};
use super::lines::{Fields, quoted};
use super::{Format, ORACLE_RECORD_BYTES, TraceFile, monitor};
use crate::error::{Result, require, usage};
use crate::result::{Concern, Warning};
use crate::workload::{LARGEST_VALUE, LONGEST_KEY, Op, SizeSampler, hash};

const MOST_COMMAND_NAMES: usize = 12;

/// One request of a trace.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// From the first record. It never decreases, and is 0 where the trace has no times.
    pub time_ns: u64,
    /// A GET, a SET or a DELETE.
    pub op: Op,
    /// The key, as any bytes.
    pub key: &'a [u8],
    /// The key's length in the system that was traced.
    pub key_size: u32,
    /// The value's length.
    pub value_size: u32,
    /// False if the trace gives no value size, and it comes from [`TraceFile::value_size`].
    pub has_own_size: bool,
    /// Zero means no expiry.
    pub ttl_s: u32,
}

pub(super) struct Entry {
    pub time_ns: u64,
    pub op: Op,
    pub key: Range<usize>,
    pub key_size: Option<u32>,
    pub value_size: Option<u32>,
    pub ttl_s: u32,
}

/// Everything that was not taken exactly as it stood.
#[derive(Default)]
pub(super) struct Notes {
    titles: usize,
    passed_over: BTreeMap<String, u64>,
    pub other_writes: u64,
    unsized_records: u64,
    backward_times: u64,
}

impl Notes {
    pub(super) fn pass_over(&mut self, command: &[u8]) {
        let name = Some(quoted(command))
            .filter(|name| self.passed_over.len() < MOST_COMMAND_NAMES || self.passed_over.contains_key(name));
        *self.passed_over.entry(name.unwrap_or("others".into())).or_default() += 1;
    }
}

/// The records of one line.
#[derive(Default)]
pub(super) struct Parsed {
    pub keys: Vec<u8>,
    pub entries: Vec<Entry>,
    pub notes: Notes,
}

impl Parsed {
    pub(super) fn push(&mut self, time_ns: u64, op: Op, key: &[u8], value_size: Option<u32>, ttl_s: u32) {
        let start = self.keys.len();
        self.keys.extend_from_slice(key);
        self.entries.push(Entry { time_ns, op, key: start..self.keys.len(), key_size: None, value_size, ttl_s });
    }
}

/// Reads a trace from start to end, in memory that does not depend on its length.
pub struct TraceReader {
    name: String,
    source: Source,
    fields: Fields,
    parsed: Parsed,
    cursor: usize,
    sizes: SizeSampler,
    first_time_ns: Option<u64>,
    latest_ns: u64,
}

impl TraceReader {
    /// Opens a trace, and works out its compression, encoding and format.
    ///
    /// # Errors
    /// If it cannot be read, or its format is unknown or ambiguous.
    pub fn open(file: &TraceFile) -> Result<Self> {
        Self::new(file.path.display().to_string(), file.input()?, file)
    }

    /// Changes what messages call it.
    pub(crate) fn called(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    pub(super) fn new(name: String, input: Box<dyn Read + Send>, file: &TraceFile) -> Result<Self> {
        let (source, titles) = detect::open(input, file.format).map_err(|why| usage!("{name}: {why}"))?;
        let parsed = Parsed { notes: Notes { titles, ..Notes::default() }, ..Parsed::default() };
        Ok(Self {
            name,
            source,
            fields: Fields::default(),
            parsed,
            cursor: 0,
            sizes: file.value_size.of_values()?,
            first_time_ns: None,
            latest_ns: 0,
        })
    }

    /// The format that it has.
    pub fn format(&self) -> Format {
        match &self.source {
            Source::Oracle { .. } => Format::OracleGeneral,
            Source::Text { layout, .. } => layout.format(),
        }
    }

    pub(crate) fn has_times(&self) -> bool {
        match &self.source {
            Source::Text { layout: Layout::Table(columns), .. } => columns.has_times(),
            _ => self.format() != Format::Keys,
        }
    }

    /// Whether its times are in seconds, so that many records can share one.
    pub(crate) fn is_coarse(&self) -> bool {
        match &self.source {
            Source::Text { layout: Layout::Table(columns), .. } => columns.is_in_seconds(),
            _ => self.format() == Format::OracleGeneral,
        }
    }

    /// The next record, or `None` after the last.
    ///
    /// # Errors
    /// With its position, if a record is bad or cut short; or if there is no record at all.
    pub fn next_record(&mut self) -> Result<Option<Record<'_>>> {
        while self.cursor == self.parsed.entries.len() {
            if !self.parse_next().map_err(|why| usage!("{}, {}: {why}", self.name, self.position()))? {
                require!(
                    self.first_time_ns.is_some(),
                    "{} holds no GET, SET or DELETE; check that it is the right file",
                    self.name
                );
                return Ok(None);
            }
        }
        let Parsed { keys, entries, notes } = &mut self.parsed;
        let entry = &entries[self.cursor];
        self.cursor += 1;
        let first_ns = *self.first_time_ns.get_or_insert(entry.time_ns);
        notes.backward_times += u64::from(entry.time_ns < first_ns + self.latest_ns);
        notes.unsized_records += u64::from(entry.value_size.is_none() && entry.op != Op::Delete);
        self.latest_ns = self.latest_ns.max(entry.time_ns.saturating_sub(first_ns));
        let key = &keys[entry.key.clone()];
        Ok(Some(Record {
            time_ns: self.latest_ns,
            op: entry.op,
            key,
            key_size: entry.key_size.unwrap_or(key.len() as u32),
            value_size: entry.value_size.unwrap_or_else(|| self.sizes.size(hash::of_bytes(key))),
            has_own_size: entry.value_size.is_some(),
            ttl_s: entry.ttl_s,
        }))
    }

    fn position(&self) -> String {
        match &self.source {
            Source::Oracle { records, .. } => {
                format!("record {records} (byte {})", records.saturating_sub(1) * ORACLE_RECORD_BYTES as u64)
            }
            Source::Text { lines, .. } => format!("line {}", lines.number),
        }
    }

    /// False at the end of the file.
    fn parse_next(&mut self) -> Result<bool> {
        let Self { source, fields, parsed, cursor, .. } = self;
        parsed.keys.clear();
        parsed.entries.clear();
        *cursor = 0;
        let (lines, layout) = match source {
            Source::Text { lines, layout } => (lines, layout),
            Source::Oracle { input, records } => {
                *records += 1;
                let cut_short = |why| usage!("the file is cut short or damaged ({why}); get it again");
                if input.fill_buf().map_err(cut_short)?.is_empty() {
                    return Ok(false);
                }
                let mut record = [0; ORACLE_RECORD_BYTES];
                input.read_exact(&mut record).map_err(cut_short)?;
                let word = |index: usize| u32::from_le_bytes(record.as_chunks().0[index]);
                let id = u64::from(word(1)) | u64::from(word(2)) << 32;
                parsed.push(
                    u64::from(word(0)) * 1_000_000_000,
                    Op::Get,
                    itoa::Buffer::new().format(id).as_bytes(),
                    Some(word(3)),
                    0,
                );
                // The size is the whole object's.
                parsed.entries[0].key_size = Some(0);
                return Ok(true);
            }
        };
        if !lines.advance()? {
            return Ok(false);
        }
        match layout {
            Layout::Monitor => monitor::parse(&lines.text, parsed)?,
            Layout::Table(columns) => {
                fields.read(lines, columns.delimiter)?;
                columns.parse(fields, parsed)?;
            }
            Layout::Keys => {
                let line = lines.text.trim_ascii();
                let is_quoted = line.starts_with(b"\"") && fields.split(line, b'\n') == Ok(true);
                parsed.push(0, Op::Get, if is_quoted { fields.get(0) } else { line }, None, 0);
            }
        }
        for Entry { key, value_size, .. } in &parsed.entries {
            require!(key.len() <= LONGEST_KEY as usize, "the key is longer than the limit of 64KiB; check the format");
            require!(
                value_size.is_none_or(|size| size <= LARGEST_VALUE),
                "the value size is beyond the limit of 512MiB; check the columns"
            );
        }
        Ok(true)
    }

    /// What has not been taken exactly as it stood, so far.
    pub fn warnings(&self) -> Vec<Warning> {
        let Notes { titles, passed_over, other_writes, unsized_records, backward_times } = &self.parsed.notes;
        let unused = match &self.source {
            Source::Text { layout: Layout::Table(columns), .. } => &columns.unused[..],
            _ => &[],
        };
        let concerns = [
            (*titles > 0).then_some(Concern::TraceTitle { lines: *titles }),
            (!unused.is_empty()).then(|| Concern::TraceColumns { unused: unused.to_vec() }),
            (!passed_over.is_empty()).then(|| Concern::TraceCommands(passed_over.clone().into_iter().collect())),
            (*other_writes > 0).then_some(Concern::TraceWrites { writes: *other_writes }),
            (*unsized_records > 0).then_some(Concern::TraceSizes { records: *unsized_records }),
            (*backward_times > 0).then_some(Concern::TraceTimes { records: *backward_times }),
        ];
        concerns.into_iter().flatten().map(Warning::from).collect()
    }
}
