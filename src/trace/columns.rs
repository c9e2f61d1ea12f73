//! Parses traces in columns: skewer's CSV, Twitter's, Meta's, and those that the user describes.

use super::column_names::{ColumnNames, Meaning};
use super::format::Format;
use super::lines::{Fields, quoted};
use super::numbers::{time_ns, whole_number, without_exponent};
use super::parsed::{Entry, Parsed, effect_of};
use crate::error::{Result, require, usage};
use crate::operation::{Effect, Op};

const SECOND_NS: u64 = 1_000_000_000;

/// Which column holds what, counted from 0.
#[derive(Debug, Clone)]
pub(super) struct Columns {
    format: Format,
    pub delimiter: u8,
    count: usize,
    /// The column, and the nanoseconds in its unit.
    time: Option<(usize, u64)>,
    /// Without it, every record is a read.
    op: Option<usize>,
    key: usize,
    key_size: Option<usize>,
    value_size: Option<usize>,
    ttl: Option<usize>,
    repeats: Option<usize>,
    /// The headings that mean nothing to skewer.
    pub unused: Vec<String>,
}

/// What the name in the `op` column means.
enum Verb {
    /// One of the `trace_names` of this operation.
    Plain(Op),
    /// One that skewer does not send, and that costs a cache the same as this operation.
    Like(Op),
    /// A custom command in skewer's own trace, which cannot be rebuilt from its name.
    Custom,
}

const FOREIGN_READS: [&str; 3] = ["get_lease", "read", "r"];
const FOREIGN_WRITES: [&str; 4] = ["set_lease", "write", "w", "put"];

fn is_foreign_verb(name: &[u8]) -> bool {
    FOREIGN_READS.iter().chain(&FOREIGN_WRITES).any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
}

fn verb(name: &[u8]) -> Option<Verb> {
    let is_any = |names: &[&str]| names.iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes()));
    if let Some((op, _)) = Op::all_built_in().find(|(_, operation)| is_any(operation.trace_names)) {
        return Some(Verb::Plain(op));
    }
    Some(match name {
        _ if is_any(&FOREIGN_READS) => Verb::Plain(Op::Get),
        _ if is_any(&FOREIGN_WRITES) => Verb::Plain(Op::Set),
        _ if is_any(&["prepend"]) => Verb::Like(Op::Append),
        _ if is_any(&["decr"]) => Verb::Like(Op::Incr),
        _ if name.starts_with(b"custom:") => Verb::Custom,
        _ => return None,
    })
}

impl Columns {
    /// The columns that a line names, if it is a header.
    pub(super) fn of_header(fields: &Fields, delimiter: u8) -> Option<Result<Self>> {
        let plain = |field: &[u8]| {
            field
                .iter()
                .filter(|byte| byte.is_ascii_alphanumeric())
                .map(|byte| char::from(byte.to_ascii_lowercase()))
                .collect()
        };
        let names: Vec<String> = fields.iter().map(plain).collect();
        let mut is_used = vec![false; names.len()];
        let mut find = |aliases: &[&str]| {
            names.iter().position(|name| aliases.contains(&name.as_str())).inspect(|index| is_used[*index] = true)
        };
        let micros = find(&["timeus"]).map(|index| (index, 1000));
        let repeats = find(&["opcount"]);
        let is_metas = repeats.is_some() && names.iter().any(|name| name == "size");
        let mut columns = Self {
            format: Format::Csv,
            repeats,
            delimiter,
            count: names.iter().rposition(|name| !name.is_empty())? + 1,
            time: micros.or_else(|| find(&["timestamp", "times", "optime"]).map(|index| (index, SECOND_NS))),
            op: Some(find(&["op", "operation"])?),
            key: find(&["key", "anonymizedkey"])?,
            key_size: find(&["keysize"]),
            value_size: find(if is_metas { &["size"] } else { &["valuesize"] }),
            ttl: find(&["ttl"]),
            unused: Vec::new(),
        };
        find(&["clientid", "client"]);
        if is_metas {
            columns.format = Format::Kvcache;
            ["cachehits", "usecase", "subusecase"].into_iter().for_each(|name| _ = find(&[name]));
        } else if columns.key_size.is_some() {
            columns.format = Format::Twitter;
        }
        let unused =
            || names.iter().zip(&is_used).enumerate().filter(|(_, (name, is_used))| !**is_used && !name.is_empty());
        columns.unused = unused().map(|(index, _)| quoted(fields.get(index))).collect();
        let is_repeated = unused().any(|(index, (name, _))| names[..index].contains(name));
        let lacks_some = !is_metas && (columns.time.is_none() || columns.value_size.is_none() || columns.ttl.is_none());
        Some(match &columns.unused[..] {
            [first, ..] if lacks_some || is_repeated => Err(usage!(
                "the column {first} is unknown or repeated; name them time_us, op, key, value_size and ttl, or say what each is with --columns"
            )),
            _ => Ok(columns),
        })
    }

    /// The columns of a file without a header.
    pub(super) fn standard(format: Format, delimiter: u8) -> Self {
        let value_size = Some(3);
        let unused = Vec::new();
        match format {
            Format::Twitter => Self {
                format,
                repeats: None,
                delimiter,
                count: 7,
                time: Some((0, SECOND_NS)),
                key: 1,
                key_size: Some(2),
                value_size,
                op: Some(5),
                ttl: Some(6),
                unused,
            },
            _ => Self {
                format: Format::Csv,
                repeats: None,
                delimiter,
                count: 5,
                time: Some((0, 1000)),
                op: Some(1),
                key: 2,
                key_size: None,
                value_size,
                ttl: Some(4),
                unused,
            },
        }
    }

    /// The columns that the user has named, in a file that begins with this line.
    pub(super) fn named(names: &ColumnNames, first: &Fields, delimiter: u8) -> Result<Self> {
        let found = names.find(first)?;
        let index_of = |wanted: Meaning| found.iter().find(|(meaning, _)| *meaning == wanted).map(|(_, index)| *index);
        let time = |(meaning, index): &(Meaning, usize)| {
            if let Meaning::Time(unit_ns) = meaning { Some((*index, *unit_ns)) } else { None }
        };
        Ok(Self {
            format: Format::Columns,
            delimiter,
            count: first.len(),
            time: found.iter().find_map(time),
            op: index_of(Meaning::Op),
            key: index_of(Meaning::Key).unwrap_or_default(),
            key_size: index_of(Meaning::KeySize),
            value_size: index_of(Meaning::ValueSize),
            ttl: index_of(Meaning::Ttl),
            repeats: index_of(Meaning::Count),
            unused: Vec::new(),
        })
    }

    /// The standard columns, if a line looks like a record in them.
    pub(super) fn of_record(fields: &Fields, delimiter: u8) -> Option<Self> {
        let starts_with_time = fields.get(0).first().is_some_and(u8::is_ascii_digit);
        [Format::Csv, Format::Twitter].map(|format| Self::standard(format, delimiter)).into_iter().find(|columns| {
            let op_name = columns.op.map_or(&[][..], |op| fields.get(op + columns.key_surplus(fields)));
            // The words of other layouts, such as R and W, count only where a column is known to hold operations.
            starts_with_time && fields.len() >= columns.count && verb(op_name).is_some() && !is_foreign_verb(op_name)
        })
    }

    pub(super) fn format(&self) -> Format {
        self.format
    }

    pub(super) fn has_times(&self) -> bool {
        self.time.is_some()
    }

    pub(super) fn is_in_seconds(&self) -> bool {
        self.time.is_some_and(|(_, unit_ns)| unit_ns == SECOND_NS)
    }

    /// How many extra fields a record has because its key holds unquoted commas, as Twitter's keys can.
    fn key_surplus(&self, fields: &Fields) -> usize {
        let filled = (0..fields.len()).rposition(|index| !fields.get(index).is_empty()).map_or(0, |last| last + 1);
        if self.format() == Format::Twitter { filled.saturating_sub(self.count) } else { 0 }
    }

    pub(super) fn parse(&self, fields: &Fields, parsed: &mut Parsed) -> Result<()> {
        if fields.iter().all(<[u8]>::is_empty) {
            return Ok(());
        }
        let surplus = self.key_surplus(fields);
        require!(
            fields.len() >= self.count && fields.iter().skip(self.count + surplus).all(<[u8]>::is_empty),
            "there are {} fields in place of {}; the record may be cut short, or a key may need quotes",
            fields.len(),
            self.count
        );
        let field = |index: usize| fields.get(if index > self.key { index + surplus } else { index });
        let number = |column: Option<usize>, what| column.map_or(Ok(None), |index| whole_number(field(index), what));
        let op_name = self.op.map_or(&b"get"[..], field);
        let op = match verb(op_name) {
            Some(Verb::Plain(op)) => op,
            Some(Verb::Like(op)) => {
                parsed.notes.other_writes += 1;
                op
            }
            Some(Verb::Custom) => {
                parsed.notes.pass_over(op_name);
                return Ok(());
            }
            // Files that were joined repeat their header.
            None if Self::of_header(fields, self.delimiter)
                .is_some_and(|again| again.is_ok_and(|again| again.is_laid_out_as(self))) =>
            {
                return Ok(());
            }
            None => {
                return Err(usage!(
                    "the operation {} is unknown; use get, set, delete, add, replace, append, incr, touch or cas",
                    quoted(op_name)
                ));
            }
        };
        let key_size = number(self.key_size, "key size")?;
        let value_size = number(self.value_size, "value size")?;
        let sends_bytes = effect_of(op).stores_value() || effect_of(op) == Effect::Append;
        let repeats = number(self.repeats, "count")?.unwrap_or(1);
        if repeats == 0 {
            return Ok(());
        }
        // Twitter and Meta record a miss with size 0.
        let tells_misses = matches!(self.format, Format::Twitter | Format::Kvcache);
        let start = parsed.keys.len();
        for part in self.key..=self.key + surplus {
            parsed.keys.extend((part > self.key).then_some(self.delimiter));
            parsed.keys.extend_from_slice(fields.get(part));
        }
        require!(parsed.keys.len() > start, "the key is empty; give it one, or remove the record");
        parsed.entries.push(Entry {
            time_ns: self.time.map_or(Ok(0), |(index, unit_ns)| self.time_ns(field(index), unit_ns))?,
            op,
            key: start..parsed.keys.len(),
            key_size,
            value_size: value_size.filter(|size| *size > 0 || sends_bytes || !tells_misses),
            was_hit: value_size.filter(|_| tells_misses && op == Op::Get).map(|size| size > 0),
            repeats,
            ttl_s: number(self.ttl, "TTL")?.unwrap_or(0),
        });
        Ok(())
    }

    fn time_ns(&self, field: &[u8], unit_ns: u64) -> Result<u64> {
        // Where semicolons separate fields, points group thousands.
        let may_be_grouped = self.delimiter == b';' && (5..=7).contains(&field.len()) && field[field.len() - 4] == b'.';
        require!(
            !may_be_grouped,
            "the point in the time {} could mark a fraction or thousands; write plain digits",
            quoted(field)
        );
        require!(
            unit_ns != SECOND_NS || field.iter().take_while(|byte| byte.is_ascii_digit()).count() <= 10,
            "the time {} is too large for seconds; give its unit with --columns, as time_ms, time_us or time_ns",
            quoted(field)
        );
        time_ns(&without_exponent(field), unit_ns)
    }

    fn is_laid_out_as(&self, other: &Self) -> bool {
        (self.time, self.op, self.key, self.value_size, self.ttl)
            == (other.time, other.op, other.key, other.value_size, other.ttl)
    }
}
