//! A trace as the subject of a prediction.

use super::access::Access;
use super::census::{Census, read_all};
use super::model::StreamModel;
use super::predict::predict_for;
use super::subject::{Audience, Subject, counting_reads};
use super::{PredictOptions, Prediction};
use crate::error::{Result, failed};
use crate::result::Warning;
use crate::trace::{TraceFile, TraceReader};

struct TraceSubject {
    file: TraceFile,
    name: String,
    model: StreamModel,
    has_ttls: bool,
    connections: u64,
    played: u64,
    warnings: Vec<Warning>,
}

/// Predicts the miss ratios over the whole of a trace, from an empty cache that stores each key that a read
/// misses. `connections` matters to Redis's policies, since clients take some of its memory.
///
/// # Errors
/// If the trace or the options are wrong.
pub fn predict_trace(file: &TraceFile, connections: u64, options: &PredictOptions) -> Result<Prediction> {
    options.check()?;
    let name = file.path.display().to_string();
    let mut file = file.clone();
    // It takes one pass to choose sizes and sampling, and one to simulate. A pipe gives only one.
    let spool = file.stored_bytes().is_none().then(|| file.spool()).transpose()?;
    file.path = spool.as_ref().map_or(file.path, |spool| spool.path().into());

    let mut reader = TraceReader::open(&file)?.called(&name);
    let mut census = Census::default();
    while let Some(record) = reader.next_record()? {
        census.count(&Access::of_record(&record), record.has_own_size);
    }
    if census.length == 0 {
        return Err(failed!("{name} holds only deletes, so it has no miss ratio"));
    }
    let mut subject = TraceSubject {
        file,
        name,
        model: census.model(),
        has_ttls: census.has_ttls,
        connections,
        played: 0,
        warnings: reader.warnings(),
    };
    drop(census);
    predict_for(&mut subject, options)
}

impl Subject for TraceSubject {
    fn doubt_about_model(&self) -> Option<&'static str> {
        Some("a trace with locality")
    }

    fn model(&self) -> &StreamModel {
        &self.model
    }

    fn working_set(&self) -> (f64, f64) {
        let all = self.model.at(self.model.horizon());
        (all.keys, all.bytes)
    }

    fn has_ttls(&self) -> bool {
        self.has_ttls
    }

    fn connections_and_seed(&self) -> (u64, u64) {
        (self.connections, 0)
    }

    fn play(&mut self, _: f64, audience: &mut impl Audience) -> Result<u64> {
        let mut reads = 0;
        let mut play = counting_reads(audience, &mut reads);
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
