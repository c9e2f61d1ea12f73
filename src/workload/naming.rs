//! Settles where one key space's names come from, and how many keys it then has.

use std::sync::Arc;

use super::data::{KeyList, Names};
use super::{KeySpace, Workload};
use crate::error::{Result, require, usage};

const MOST_KEYS: u64 = 1_000_000_000_000;

pub(super) struct Naming {
    pub prefix: String,
    pub names: Names,
    pub keys: u64,
    /// Whether they are keys that the servers hold already.
    pub are_existing: bool,
}

impl Naming {
    /// Until the servers have been asked for their keys, generated ones stand in.
    pub(super) fn of(workload: &Workload, own: &KeySpace) -> Result<Self> {
        let has_own_source = own.key_format.is_some() || own.key_file.is_some() || own.existing_keys.is_some();
        let (format, file, pattern) = match has_own_source {
            true => (&own.key_format, &own.key_file, &own.existing_keys),
            false => (&workload.key_format, &workload.key_file, &workload.existing_keys),
        };
        let flags = [
            ("--key-format", format.is_some()),
            ("--key-file", file.is_some()),
            ("--existing-keys", pattern.is_some()),
        ];
        let mut flags = flags.into_iter().filter(|(_, is_given)| *is_given).map(|(flag, _)| flag);
        let flag = flags.next();
        if let Some((first, second)) = flag.zip(flags.next()) {
            return Err(usage!("{first} and {second} both say what the keys are called; give one of them"));
        }
        let first_id = own.first_id.or(workload.first_id.filter(|_| format.is_some() || workload.spaces.is_empty()));
        require!(first_id.is_none() || format.is_some(), "--first-id numbers the keys of a format; add --key-format");

        let keys = own.keys.unwrap_or(workload.keys).0;
        require!((1..=MOST_KEYS).contains(&keys), "--keys must be from 1 to 1e12, not {keys}");
        let space_part = if own.name.is_empty() { String::new() } else { format!("{}:", own.name) };
        let generated =
            Self { prefix: workload.prefix.clone() + &space_part, names: Names::Generated, keys, are_existing: false };
        let Some(flag) = flag else { return Ok(generated) };

        let has_key_size =
            own.key_size.is_some() || (!has_own_source && workload.given("key_size", |own| &own.key_size).is_some());
        require!(!has_key_size, "with {flag}, the keys have their own lengths; drop --key-size");
        let mut prefix = workload.given("prefix", |own| &own.prefix).cloned().unwrap_or_default();
        let listed = |list: Arc<KeyList>, prefix| {
            let keys = most_listed_keys(workload, own).min(list.len());
            Self { prefix, names: Names::Listed(list), keys, are_existing: pattern.is_some() }
        };
        if let Some(format) = format {
            let first_id = first_id.map_or(0, |id| id.0);
            require!(first_id <= u64::MAX / 2, "--first-id must be below 2^63");
            // Spaces that share the workload's format must still have keys of their own.
            prefix += if has_own_source { "" } else { &space_part };
            return Ok(Self { prefix, names: Names::Decimal { format: format.clone(), first_id }, ..generated });
        }
        require!(workload.hoagie.is_none(), "Hoagie makes new keys all the time; use --key-format in place of {flag}");
        if let Some(path) = file {
            return Ok(listed(workload.context.key_files.get(flag, path, KeyList::read)?, prefix));
        }
        require!(
            prefix.is_empty() || has_own_source,
            "existing keys have their own names; drop --prefix, or put it in the pattern"
        );
        Ok(match pattern.as_ref().and_then(|pattern| workload.context.servers.existing_keys.get(pattern)) {
            Some(list) => listed(Arc::clone(list), String::new()),
            None => Self { are_existing: true, ..generated },
        })
    }
}

/// A list is taken whole, unless the user gave a number of keys.
pub(super) fn most_listed_keys(workload: &Workload, own: &KeySpace) -> u64 {
    own.keys.or(workload.given("keys", |own| &own.keys).copied()).map_or(u64::MAX, |keys| keys.0)
}
