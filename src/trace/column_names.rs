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
        let found: Vec<(Meaning, usize)> =
            self.0.iter().map(|(meaning, place)| Ok((*meaning, index_of(place)?))).collect::<Result<_>>()?;
        for ((meaning, index), (_, place)) in found.iter().zip(&self.0) {
            // Numbers in the wrong order would still parse.
            let heading = meaning_of(&String::from_utf8_lossy(first.get(*index)));
            let is_contradicted = matches!(
                (meaning, heading),
                (Meaning::Time(_), Some(Meaning::ValueSize | Meaning::Ttl))
                    | (Meaning::ValueSize | Meaning::Ttl, Some(Meaning::Time(_)))
            );
            require!(
                !is_contradicted || matches!(place, Place::Heading(_)),
                "its column {} is headed {}, which --columns takes for something else; give the columns in the file's order",
                index + 1,
                quoted(first.get(*index))
            );
        }
        Ok(found)
    }

    /// Whether the first line names the columns, rather than being a record.
    pub(super) fn is_header(&self, first: &Fields, second: &Fields) -> bool {
        let is_word = |field: &[u8]| field.first().is_some_and(|byte| byte.is_ascii_alphabetic() || *byte == b'#');
        let is_number = |field: &[u8]| std::str::from_utf8(field).is_ok_and(|text| text.parse::<f64>().is_ok());
        let mut of_numbers = Vec::new();
        for (meaning, place) in &self.0 {
            let Place::Index(index) = place else { return true };
            match meaning {
                Meaning::Key | Meaning::Op if meaning_of(&String::from_utf8_lossy(first.get(*index))).is_some() => {
                    return true;
                }
                Meaning::Key | Meaning::Op => {}
                _ => of_numbers.push(first.get(*index)),
            }
        }
        if of_numbers.is_empty() {
            // Only the columns that are not used can show it.
            let is_key = |index| self.0.contains(&(Meaning::Key, Place::Index(index)));
            let has_number = (0..second.len()).any(|index| !is_key(index) && is_number(second.get(index)));
            return has_number && first.iter().all(is_word);
        }
        // With a number among them, it is a bad record.
        of_numbers.iter().any(|field| is_word(field)) && !of_numbers.iter().any(|field| is_number(field))
    }
}
