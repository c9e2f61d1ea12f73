//! The one pass over a trace.

use super::curve::Curve;
use super::document::FitModel;
use super::fills::{FillFinder, Seen};
use super::summary::{LONGEST_NAME, TraceSummary};
use crate::analysis::access::Access;
use crate::analysis::lru_stack::{self, LruStack};
use crate::analysis::size::Unit;
use crate::error::Result;
use crate::trace::{Record, TraceReader};

/// Whether the trace has fills is decided on this many records, and the simple fit's locality on this many requests.
const START_LENGTH: usize = 300_000;
/// The simple fit cannot be scaled down, so it is judged on no more requests than this.
const MOST_JUDGED_REQUESTS: u64 = 20_000_000;
/// The gap model is judged on all of them, for which a smaller sample of the keys is quick enough.
const MOST_JUDGED_KEYS: usize = 1 << 18;

pub(super) struct Reading {
    pub summary: TraceSummary,
    fill_finder: Option<FillFinder>,
    stack: LruStack,
    most_judged_requests: u64,
    start_curve: Option<Curve>,
}

impl Reading {
    /// `show` is told how many records have been read, now and then.
    pub(super) fn of(reader: &mut TraceReader, model: FitModel, show: &mut dyn FnMut(u64)) -> Result<Self> {
        let mut start: Vec<(Record<'static>, Vec<u8>)> = Vec::new();
        let mut seen: Vec<Seen> = Vec::new();
        while start.len() < START_LENGTH
            && let Some(record) = reader.next_record()?
        {
            seen.push((Access::of_record(&record), record.was_hit));
            start.push((record.without_key(), record.key[..record.key.len().min(LONGEST_NAME)].into()));
        }
        let (most_keys, most_judged_requests) = match model {
            FitModel::Gaps => (MOST_JUDGED_KEYS, u64::MAX),
            FitModel::Zipf => (lru_stack::MOST_KEYS, MOST_JUDGED_REQUESTS),
        };
        let mut reading = Self {
            summary: TraceSummary::default(),
            fill_finder: FillFinder::calibrated(&seen),
            stack: LruStack::new(Unit::Items, most_keys),
            most_judged_requests,
            start_curve: None,
        };
        let has_more = start.len() == START_LENGTH;
        for ((record, name), (access, _)) in start.into_iter().zip(seen) {
            reading.note(&Record { key: &name, ..record }, access);
        }
        while has_more && let Some(record) = reader.next_record()? {
            reading.note(&record, Access::of_record(&record));
            if reading.records().is_multiple_of(1 << 16) {
                show(reading.records());
            }
        }
        Ok(reading)
    }

    #[inline]
    fn note(&mut self, record: &Record<'_>, access: Access) {
        if self.fill_finder.as_mut().is_some_and(|finder| finder.is_fill((access, record.was_hit))) {
            return self.summary.note_fill(record, access);
        }
        self.summary.note(record, access);
        if self.summary.requests <= self.most_judged_requests {
            self.stack.play(&[access]);
        }
        if self.summary.requests == START_LENGTH as u64 {
            self.start_curve = Some(self.curve());
        }
    }

    pub(super) fn records(&self) -> u64 {
        self.summary.requests + self.summary.fills
    }

    /// LRU's miss ratios over as much of the trace as the fit is judged on.
    pub(super) fn curve(&self) -> Curve {
        Curve::of(&self.stack, self.summary.requests.min(self.most_judged_requests))
    }

    pub(super) fn start_curve(&self) -> Curve {
        self.start_curve.clone().unwrap_or_else(|| self.curve())
    }
}
