//! A trace as the source of a prediction's accesses.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tempfile::NamedTempFile;

use super::document::Prediction;
use super::source::{AccessSink, AccessSource, counting_reads};
use crate::analysis::access::Access;
use crate::analysis::key_counts::KeyCounts;
use crate::analysis::nodes::{Nodes, Router};
use crate::analysis::size::Footprint;
use crate::analysis::stream_model::StreamModel;
use crate::error::{Error, Result, failed};
use crate::result::Warning;
use crate::target::ItemSizes;
use crate::trace::{TraceFile, TraceReader};

pub(super) struct TraceSource {
    file: TraceFile,
    name: String,
    model: StreamModel,
    sample: Vec<ItemSizes>,
    router: Option<Router>,
    stop: Arc<AtomicBool>,
    has_ttls: bool,
    has_updates: bool,
    connections: u64,
    played: u64,
    warnings: Vec<Warning>,
    /// The copy of a pipe that `file` names. Dropping it removes the file.
    _spool: Option<NamedTempFile>,
}

impl TraceSource {
    /// Reads the trace, to count its keys.
    pub(super) fn new(file: &TraceFile, connections: u64, stop: Arc<AtomicBool>) -> Result<Self> {
        let name = file.path.display().to_string();
        let mut file = file.clone();
        // It takes one pass to choose sizes and sampling, and one to simulate. A pipe gives only one.
        let spool = file.stored_bytes().is_none().then(|| file.copy_to_temp_file()).transpose()?;
        if let Some(spool) = &spool {
            file.original = Some(std::mem::replace(&mut file.path, spool.path().into()));
        }

        let file = file.with_stated_sizes(|| stop.load(Ordering::Relaxed))?;
        let mut reader = TraceReader::open(&file)?;
        let mut key_counts = KeyCounts::default();
        while let Some(record) = reader.next_record()? {
            key_counts.count(&Access::of_record(&record), record.has_own_size);
            check_stop(&stop)?;
        }
        if key_counts.length == 0 {
            return Err(failed!("{} holds only deletes, so it has no miss ratio", file.name()));
        }
        Ok(Self {
            file,
            name,
            model: key_counts.model(),
            sample: key_counts.sample(),
            router: None,
            stop,
            has_ttls: key_counts.has_ttls,
            has_updates: key_counts.has_updates,
            connections,
            played: 0,
            warnings: reader.warnings(),
            _spool: spool,
        })
    }
}

fn check_stop(stop: &AtomicBool) -> Result<()> {
    if stop.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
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

    fn sample(&self) -> &[ItemSizes] {
        &self.sample
    }

    fn follow(&mut self, nodes: &Nodes) {
        self.router = nodes.router();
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

    fn play(&mut self, _: f64, sink: &mut dyn AccessSink) -> Result<u64> {
        let mut reads = 0;
        let mut play = counting_reads(sink, &mut reads);
        let mut reader = TraceReader::open(&self.file)?;
        let mut batch = Vec::with_capacity(4096);
        self.played = 0;
        while let Some(record) = reader.next_record()? {
            let node = self.router.as_ref().map_or(0, |router| router.node_of(record.key));
            batch.push(Access { node, ..Access::of_record(&record) });
            self.played += 1;
            if batch.len() == batch.capacity() {
                check_stop(&self.stop)?;
                play(&batch);
                batch.clear();
            }
        }
        play(&batch);
        drop(play);
        Ok(reads)
    }

    fn describe(&self, prediction: &mut Prediction) {
        prediction.trace = Some(self.name.clone());
        prediction.simulated_requests = self.played;
    }

    fn take_warnings(&mut self) -> Vec<Warning> {
        std::mem::take(&mut self.warnings)
    }
}
