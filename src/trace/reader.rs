//! Streams a trace of any format as records.

use std::io::Read;

use super::detect::{self, Layout, Source};
use super::file::TraceFile;
use super::format::Format;
use super::lines::Fields;
use super::parsed::{Entry, Notes, Parsed, effect_of};
use super::stated_sizes::StatedSizes;
use super::{monitor, oracle, redis_commands, unknown_layout};
use crate::error::{Error, Result, require, usage};
use crate::operation::{Effect, Op};
use crate::result::{Concern, Warning};
use crate::workload::{LARGEST_VALUE, LONGEST_KEY, SizeSampler, Sizes, TracedCommand, hash};

const SECOND_NS: u64 = 1_000_000_000;
/// If this many records at the start all state a size, the rest are taken to do so too.
const FIRST_RECORDS: u64 = 100_000;

/// One request of a trace.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// From the first record. It never decreases, and is 0 where the trace has no times.
    pub time_ns: u64,
    /// A get, set, delete, add, replace, append, incr, touch or cas.
    pub op: Op,
    /// The key, as any bytes.
    pub key: &'a [u8],
    /// The key's length in the system that was traced.
    pub key_size: u32,
    /// The value's length; for an append, that of the part which is added.
    pub value_size: u32,
    /// False if the trace gives no value size, and it comes from [`TraceFile::value_size`].
    pub has_own_size: bool,
    /// Zero means no expiry.
    pub ttl_s: u32,
    /// Whether a read found its key, if the trace says.
    pub was_hit: Option<bool>,
    /// Present if it is to be sent as it is.
    pub(crate) command: Option<&'a TracedCommand>,
}

impl Record<'_> {
    pub(crate) fn without_key(&self) -> Record<'static> {
        Record { key: &[], command: None, ..*self }
    }

    #[inline]
    pub(crate) fn effect(&self) -> Effect {
        effect_of(self.op)
    }
}

/// Reads a trace from start to end, in memory that does not depend on its length.
pub struct TraceReader {
    name: String,
    file: TraceFile,
    source: Source,
    fields: Fields,
    parsed: Parsed,
    /// The next of `parsed.entries` to hand out.
    cursor: usize,
    /// For records that give no value size.
    sizes: SizeSampler,
    first_time_ns: Option<u64>,
    /// The latest time so far, counted from the first record.
    latest_ns: u64,
    records: u64,
    /// When the current round of a trace that loops began.
    round_start_ns: u64,
}

impl TraceReader {
    /// Opens a trace, and works out its compression, encoding and format.
    ///
    /// # Errors
    /// If it cannot be read, or its format is unknown or ambiguous.
    pub fn open(file: &TraceFile) -> Result<Self> {
        Self::new(file.name(), file.input()?, file)
    }

    pub(super) fn new(name: String, input: Box<dyn Read + Send>, file: &TraceFile) -> Result<Self> {
        let (source, titles) = detect::open(input, file).map_err(|why| usage!("{name}: {why}"))?;
        let parsed = Parsed { notes: Notes { titles, ..Notes::default() }, ..Parsed::default() };
        Ok(Self {
            name,
            file: file.clone(),
            source,
            fields: Fields::default(),
            parsed,
            cursor: 0,
            sizes: file.value_size.of_values()?,
            first_time_ns: None,
            latest_ns: 0,
            records: 0,
            round_start_ns: 0,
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
            _ => !matches!(self.format(), Format::Keys | Format::Commands),
        }
    }

    /// Whether its times are in seconds, so that many records can share one.
    pub(crate) fn has_times_in_seconds(&self) -> bool {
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
                    "{} holds no request that skewer can use; check that it is the right file",
                    self.name
                );
                if !self.file.loops {
                    return Ok(None);
                }
                self.start_again()?;
            }
        }
        let Parsed { keys, entries, notes, command } = &mut self.parsed;
        let entry = &mut entries[self.cursor];
        entry.repeats -= 1;
        self.cursor += usize::from(entry.repeats == 0);
        self.records += 1;
        let first_ns = *self.first_time_ns.get_or_insert(entry.time_ns);
        notes.backward_times += u64::from(entry.time_ns < first_ns + self.latest_ns);
        let needs_size = !matches!(effect_of(entry.op), Effect::Remove | Effect::Increment | Effect::Touch);
        self.latest_ns = self.latest_ns.max(entry.time_ns.saturating_sub(first_ns));
        let key = &keys[entry.key.clone()];
        let value_size = entry.value_size.unwrap_or_else(|| {
            let (key_hash, stated) = (hash::of_bytes(key), self.file.stated_sizes.as_deref());
            stated.and_then(|stated| stated.of_key(key_hash)).unwrap_or_else(|| {
                notes.unsized_records += u64::from(needs_size);
                notes.has_example_sizes = stated.is_some_and(StatedSizes::has_examples);
                stated.and_then(|stated| stated.example_for(key_hash)).unwrap_or_else(|| self.sizes.size(key_hash))
            })
        });
        Ok(Some(Record {
            time_ns: self.round_start_ns + self.latest_ns,
            op: entry.op,
            key,
            key_size: entry.key_size.unwrap_or(key.len() as u32),
            value_size,
            has_own_size: entry.value_size.is_some(),
            ttl_s: entry.ttl_s,
            was_hit: entry.was_hit,
            command: command.as_ref(),
        }))
    }

    /// Goes back to the first record, which then comes one mean gap after the last.
    fn start_again(&mut self) -> Result<()> {
        let is_in_whole_seconds = self.has_times_in_seconds() && self.latest_ns.is_multiple_of(SECOND_NS);
        let gap_ns = if is_in_whole_seconds { SECOND_NS } else { self.latest_ns / (self.records - 1).max(1) };
        let round_start_ns = self.round_start_ns.saturating_add(self.latest_ns + gap_ns).min(u64::MAX / 2);
        let notes = std::mem::take(&mut self.parsed.notes);
        *self = Self { round_start_ns, ..Self::open(&self.file)? };
        self.parsed.notes = notes;
        Ok(())
    }

    fn position(&self) -> String {
        match &self.source {
            Source::Oracle { records, .. } => {
                format!("record {records} (byte {})", records.saturating_sub(1) * oracle::RECORD_BYTES as u64)
            }
            Source::Text { lines, .. } => format!("line {}", lines.number),
        }
    }

    /// Fills `parsed` from the next line or binary record. False at the end of the file.
    fn parse_next(&mut self) -> Result<bool> {
        let Self { source, fields, parsed, cursor, file, .. } = self;
        parsed.clear();
        *cursor = 0;
        let (lines, layout) = match source {
            Source::Text { lines, layout } => (lines, layout),
            Source::Oracle { input, records } => {
                *records += 1;
                return oracle::parse_next(input, parsed);
            }
        };
        if !lines.advance()? {
            if let Layout::Watch(log) = layout {
                log.release(u64::MAX, parsed);
            }
            return Ok(!parsed.entries.is_empty());
        }
        match layout {
            Layout::Monitor => monitor::parse(&lines.text, file.keeps_commands, parsed)?,
            Layout::Watch(log) => log.parse(&lines.text, parsed)?,
            Layout::Commands(context) => redis_commands::parse_typed(&lines.text, context, parsed)?,
            Layout::Table(columns) => {
                fields.read(lines, columns.delimiter)?;
                columns.parse(fields, parsed)?;
            }
            Layout::Keys => {
                let line = lines.text.trim_ascii();
                let is_quoted = line.starts_with(b"\"") && fields.split(line, b'\n') == Ok(true);
                parsed.notes.whole_lines += u64::from(file.format.is_none() && unknown_layout::has_fields(line));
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
        let mut warnings = self.parsed.notes.warnings();
        if let Source::Text { layout: Layout::Table(columns), .. } = &self.source
            && !columns.unused.is_empty()
        {
            warnings.push(Concern::TraceColumns { unused: columns.unused.clone() }.into());
        }
        warnings
    }
}

impl TraceFile {
    /// The same trace, in which a record without a size takes the one that another has for its key. This reads the file.
    pub(crate) fn with_stated_sizes(&self, is_stopped: impl Fn() -> bool) -> Result<Self> {
        let mut reader = TraceReader::open(self)?;
        let mut sizes = StatedSizes::default();
        // A bad record is reported by the pass that uses the trace.
        while let Ok(Some(record)) = reader.next_record() {
            if record.has_own_size && (record.effect().stores_value() || record.effect().counts_as_read()) {
                sizes.note(hash::of_bytes(record.key), record.value_size, self.value_size == Sizes::ETC);
            }
            if reader.records == FIRST_RECORDS && reader.parsed.notes.unsized_records == 0 {
                break;
            }
            if is_stopped() {
                return Err(Error::Interrupted);
            }
        }
        Ok(Self { stated_sizes: (reader.parsed.notes.unsized_records > 0).then(|| sizes.into()), ..self.clone() })
    }
}
