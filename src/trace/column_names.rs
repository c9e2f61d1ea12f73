//! `--columns`: what each column of a delimited file holds.

use std::str::FromStr;

use super::lines::{Fields, quoted};
use crate::error::{Error, Result, require, unknown, usage};

const SECOND_NS: u64 = 1_000_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Meaning {
    /// With the nanoseconds in its unit.
    Time(u64),
    Op,
    Key,
    KeySize,
    ValueSize,
    Ttl,
    /// How many requests the row stands for.
    Count,
}

const NAMES: [(&str, Meaning); 16] = [
    ("time", Meaning::Time(SECOND_NS)),
    ("time_s", Meaning::Time(SECOND_NS)),
    ("timestamp", Meaning::Time(SECOND_NS)),
    ("time_ms", Meaning::Time(1_000_000)),
    ("time_us", Meaning::Time(1000)),
    ("time_ns", Meaning::Time(1)),
    ("op", Meaning::Op),
    ("operation", Meaning::Op),
    ("key", Meaning::Key),
    ("id", Meaning::Key),
    ("key_size", Meaning::KeySize),
    ("size", Meaning::ValueSize),
    ("value_size", Meaning::ValueSize),
    ("ttl", Meaning::Ttl),
    ("count", Meaning::Count),
    ("op_count", Meaning::Count),
];

#[derive(Debug, Clone, PartialEq, Eq)]
enum Place {
    /// From 0.
    Index(usize),
    Heading(String),
}

/// The columns in their order, with `-` for one to skip, as in `time,key,-,size`. Or each with its number from 1 or its
/// heading, as in `key=2,size=bytes`.
///
/// The names are `time` (in seconds), `time_ms`, `time_us`, `time_ns`, `op`, `key`, `key_size`, `size`, `ttl` and
/// `count`. Only `key` is needed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ColumnNames(Vec<(Meaning, Place)>);

fn meaning_of(name: &str) -> Option<Meaning> {
    let name = name.trim().to_lowercase().replace(['-', ' '], "_");
    NAMES.iter().find(|(known, _)| *known == name).map(|(_, meaning)| *meaning)
}

impl FromStr for ColumnNames {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut columns: Vec<(Meaning, Place)> = Vec::new();
        for (index, entry) in text.split(',').enumerate().filter(|(_, entry)| !matches!(entry.trim(), "" | "-" | "_")) {
            let (name, place) = entry.split_once('=').map_or((entry, None), |(name, place)| (name, Some(place.trim())));
            let meaning = meaning_of(name).ok_or_else(|| unknown("column", name, &NAMES.map(|(name, _)| name)))?;
            let place = match place.map(|place| (place, place.parse::<usize>())) {
                None => Place::Index(index),
                Some((_, Ok(0))) => return Err(usage!("columns are counted from 1; change '{entry}'")),
                Some((_, Ok(number))) => Place::Index(number - 1),
                Some((heading, Err(_))) => Place::Heading(heading.into()),
            };
            let is_new =
                columns.iter().all(|(other, _)| std::mem::discriminant(other) != std::mem::discriminant(&meaning));
            require!(is_new, "two columns are given as {name}; skip one with -");
            columns.push((meaning, place));
        }
        require!(
            columns.iter().any(|(meaning, _)| *meaning == Meaning::Key),
            "say which column is the key, as in time,key,size"
        );
        Ok(Self(columns))
    }
}

impl ColumnNames {
    /// Each meaning with its column, given the file's first line.
    pub(super) fn find(&self, first: &Fields) -> Result<Vec<(Meaning, usize)>> {
        let index_of = |place: &Place| match place {
            Place::Index(index) if *index < first.len() => Ok(*index),
            Place::Index(index) => {
                Err(usage!("it has no column {}, but only {}; check --columns and --delimiter", index + 1, first.len()))
            }
            Place::Heading(name) => first
                .iter()
                .position(|field| field.eq_ignore_ascii_case(name.as_bytes()))
                .ok_or_else(|| usage!("its first line has no heading {}; check --columns", quoted(name.as_bytes()))),
        };
        self.0.iter().map(|(meaning, place)| Ok((*meaning, index_of(place)?))).collect()
    }

    /// Whether that line names the columns, rather than being a record.
    pub(super) fn is_header(&self, first: &Fields) -> bool {
        self.0.iter().any(|(meaning, place)| match (meaning, place) {
            (_, Place::Heading(_)) => true,
            (Meaning::Key | Meaning::Op, Place::Index(index)) => {
                meaning_of(&String::from_utf8_lossy(first.get(*index))).is_some()
            }
            (_, Place::Index(index)) => {
                first.get(*index).first().is_some_and(|byte| byte.is_ascii_alphabetic() || *byte == b'#')
            }
        })
    }
}
