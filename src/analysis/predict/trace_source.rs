//! A trace as the source of a prediction's accesses.

use tempfile::NamedTempFile;

use super::document::Prediction;
use super::source::{AccessSink, AccessSource, counting_reads};
use crate::analysis::access::Access;
use crate::analysis::key_counts::KeyCounts;
use crate::analysis::size::Footprint;
use crate::analysis::stream_model::StreamModel;
use crate::error::{Result, failed};
use crate::result::Warning;
use crate::trace::{TraceFile, TraceReader};

pub(super) struct TraceSource {
    file: TraceFile,
    name: String,
    model: StreamModel,
    has_ttls: bool,
    has_updates: bool,
    connections: u64,
    played: u64,
    warnings: Vec<Warning>,
    /// The copy of a pipe that `file` names. Dropping it removes the file.
    _spool: Option<NamedTempFile>,
}

impl TraceSource {
    /// Reads the trace once, to count its keys.
    pub(super) fn new(file: &TraceFile, connections: u64) -> Result<Self> {
        let name = file.path.display().to_string();
        let mut file = file.clone();
        // It takes one pass to choose sizes and sampling, and one to simulate. A pipe gives only one.
        let spool = file.stored_bytes().is_none().then(|| file.copy_to_temp_file()).transpose()?;
        file.path = spool.as_ref().map_or(file.path, |spool| spool.path().into());

        let mut reader = TraceReader::open(&file)?.called(&name);
        let mut key_counts = KeyCounts::default();
        while let Some(record) = reader.next_record()? {
            key_counts.count(&Access::of_record(&record), record.has_own_size);
        }
        if key_counts.length == 0 {
            return Err(failed!("{name} holds only deletes, so it has no miss ratio"));
        }
        Ok(Self {
            file,
            name,
            model: key_counts.model(),
            has_ttls: key_counts.has_ttls,
            has_updates: key_counts.has_updates,
            connections,
            played: 0,
            warnings: reader.warnings(),
            _spool: spool,
        })
    }
}

/// Passes a whole trace to `sink` in batches.
fn read_all(reader: &mut TraceReader, mut sink: impl FnMut(&[Access])) -> Result<()> {
    let mut batch = Vec::with_capacity(4096);
    while let Some(record) = reader.next_record()? {
        batch.push(Access::of_record(&record));
        if batch.len() == batch.capacity() {
            sink(&batch);
            batch.clear();
        }
    }
    sink(&batch);
    Ok(())
}

impl AccessSource for TraceSource {
    fn unmodelled_feature(&self) -> Option<&'static str> {
        Some("a trace with locality")
    }

    fn model(&self) -> &StreamModel {
        &self.model
    }

    fn working_set(&self) -> Footprint {
        self.model.at(self.model.horizon()).footprint()
    }

    fn has_ttls(&self) -> bool {
        self.has_ttls
    }

    fn has_updates(&self) -> bool {
        self.has_updates
    }

    fn connections(&self) -> u64 {
        self.connections
    }

    fn seed(&self) -> u64 {
        0
    }

    fn expected_accesses(&self, _: f64) -> Option<u64> {
        Some(self.model.horizon() as u64)
    }

    fn play(&mut self, _: f64, sink: &mut impl AccessSink) -> Result<u64> {
        let mut reads = 0;
        let mut play = counting_reads(sink, &mut reads);
        read_all(&mut TraceReader::open(&self.file)?, |accesses| {
            self.played += accesses.len() as u64;
            play(accesses);
        })?;
        drop(play);
        Ok(reads)
    }

    fn describe(&self, prediction: &mut Prediction) {
        prediction.trace = Some(self.name.clone());
        prediction.simulated_requests = self.played;
        prediction.warnings.extend(self.warnings.iter().cloned());
    }
}
