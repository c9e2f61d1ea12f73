//! What the parser of each format produces.

use std::collections::BTreeMap;
use std::ops::Range;

use super::lines::quoted;
use crate::operation::{Effect, Op};
use crate::result::{Concern, Warning};
use crate::workload::TracedCommand;

/// The warning about skipped commands names this many, and counts the rest together.
const MOST_COMMAND_NAMES: usize = 12;

/// What an operation in a trace does to a cache.
#[inline]
pub(super) fn effect_of(op: Op) -> Effect {
    op.built_in().map_or(Effect::Unknown, |operation| operation.effect)
}

/// A request as the file gives it: on the file's own clock, and perhaps without sizes.
pub(super) struct Entry {
    pub time_ns: u64,
    pub op: Op,
    /// Where the key is in [`Parsed::keys`].
    pub key: Range<usize>,
    pub key_size: Option<u32>,
    pub value_size: Option<u32>,
    pub ttl_s: u32,
    /// For a read, if the file says.
    pub was_hit: Option<bool>,
    /// How many such requests follow each other.
    pub repeats: u32,
}

/// Counts of what was skipped, guessed or corrected so far. They become warnings.
#[derive(Default)]
pub(super) struct Notes {
    /// Lines before the first record that were taken as a title.
    pub titles: usize,
    /// Commands that cannot be replayed, by name.
    pub passed_over: BTreeMap<String, u64>,
    /// Prepends and decrements, which were taken as appends and increments.
    pub other_writes: u64,
    /// TTLs that were rounded, or whose options were lost.
    pub changed_ttls: u64,
    pub unsized_records: u64,
    /// Whether those records were given sizes like the other keys'.
    pub has_example_sizes: bool,
    /// Records that are earlier than one before them.
    pub backward_times: u64,
    /// The database in which a capture begins, and the requests for others.
    pub first_database: Option<u32>,
    pub of_other_databases: u64,
    /// Lines that the server's log has left out.
    pub lost_lines: u64,
    /// Lines that were taken as keys, though they look like columns.
    pub whole_lines: u64,
}

impl Notes {
    pub(super) fn warnings(&self) -> Vec<Warning> {
        let first = self.first_database.unwrap_or_default();
        let counted = [
            (self.titles as u64, Concern::TraceTitle { lines: self.titles }),
            (self.passed_over.len() as u64, Concern::TraceCommands(self.passed_over.clone().into_iter().collect())),
            (self.other_writes, Concern::TraceWrites { writes: self.other_writes }),
            (self.changed_ttls, Concern::TraceTtls { commands: self.changed_ttls }),
            (
                self.unsized_records,
                Concern::TraceSizes { records: self.unsized_records, are_like_others: self.has_example_sizes },
            ),
            (self.backward_times, Concern::TraceTimes { records: self.backward_times }),
            (self.of_other_databases, Concern::TraceDatabases { first, records: self.of_other_databases }),
            (self.lost_lines, Concern::TraceLinesLost { lines: self.lost_lines }),
            (self.whole_lines, Concern::TraceWholeLines { lines: self.whole_lines }),
        ];
        counted.into_iter().filter(|(count, _)| *count > 0).map(|(_, concern)| concern.into()).collect()
    }

    pub(super) fn pass_over(&mut self, command: &[u8]) {
        let name = Some(quoted(command))
            .filter(|name| self.passed_over.len() < MOST_COMMAND_NAMES || self.passed_over.contains_key(name));
        *self.passed_over.entry(name.unwrap_or("others".into())).or_default() += 1;
    }
}

/// The requests of the latest line, which can hold several. The buffers are reused from line to line.
#[derive(Default)]
pub(super) struct Parsed {
    /// The entries' keys, end to end.
    pub keys: Vec<u8>,
    pub entries: Vec<Entry>,
    /// The command of the only entry, if that is to be sent as it is.
    pub command: Option<TracedCommand>,
    pub notes: Notes,
}

impl Parsed {
    pub(super) fn push(&mut self, time_ns: u64, op: Op, key: &[u8], value_size: Option<u32>, ttl_s: u32) {
        let start = self.keys.len();
        self.keys.extend_from_slice(key);
        let key = start..self.keys.len();
        self.entries.push(Entry { time_ns, op, key, key_size: None, value_size, ttl_s, was_hit: None, repeats: 1 });
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        self.keys.clear();
        self.entries.clear();
        self.command = None;
    }
}
