//! What a prediction is about: a source of accesses, which is a workload or a trace.

use super::document::Prediction;
use super::sizing::PlayedLengths;
use crate::analysis::access::Access;
use crate::analysis::nodes::Nodes;
use crate::analysis::size::Footprint;
use crate::analysis::stream_model::StreamModel;
use crate::error::Result;
use crate::result::Warning;
use crate::target::ItemSizes;
use crate::trace::TraceFile;
use crate::workload::Workload;

/// The requests that a prediction is about.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Subject<'a> {
    /// Those of a workload.
    Workload(&'a Workload),
    /// Those of a trace, sent over the connections of a workload.
    Trace(&'a TraceFile, &'a Workload),
}

/// How far a simulation has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The keys read, written or removed so far.
    pub played: u64,
    /// About how many there will be, if that is known.
    pub expected: Option<u64>,
}

/// Takes accesses in batches.
pub(super) trait AccessSink {
    fn play(&mut self, accesses: &[Access]);
    /// Ends the warm-up: only later accesses count towards the miss ratio.
    fn start_counting(&mut self);
}

/// The part of a stream that one cache needs.
#[derive(Clone, Copy)]
pub(super) struct Window {
    /// Accesses at the start of the warm-up that it can do without.
    pub skipped: u64,
    /// Accesses after the warm-up that are enough for its miss ratio.
    pub counted: u64,
}

impl Window {
    pub(super) const WHOLE: Self = Self { skipped: 0, counted: u64::MAX };
}

/// Gives the same accesses in two forms: as a model, and one by one for simulation.
pub(super) trait AccessSource {
    /// A feature of the stream for which the model does not hold, in words for the user.
    fn unmodelled_feature(&self) -> Option<&'static str>;
    fn model(&self) -> &StreamModel;
    /// All the distinct keys.
    fn working_set(&self) -> Footprint;
    /// The sizes of some of them.
    fn sample(&self) -> &[ItemSizes];
    fn has_ttls(&self) -> bool;
    /// Whether any request [only updates](crate::analysis::access::only_updates).
    fn has_updates(&self) -> bool;
    /// Clients take some of a Redis's memory.
    fn connections(&self) -> u64;
    /// For policies that make random choices.
    fn seed(&self) -> u64;
    /// From here on the accesses are for these servers: they go to their nodes, and leave their clocks time to settle.
    fn follow(&mut self, nodes: &Nodes);
    /// What it chooses for caches of up to `largest_items`.
    fn played_lengths(&self, _largest_items: f64) -> PlayedLengths {
        PlayedLengths::default()
    }
    /// What a cache of `items` needs of the stream for caches of up to `largest_items`.
    fn window(&self, _items: f64, _largest_items: f64) -> Window {
        Window::WHOLE
    }
    /// About how many accesses that stream has, if that is known.
    fn expected_accesses(&self, largest_items: f64) -> Option<u64>;
    /// Plays the stream for caches of up to `largest_items`, and returns the number of reads counted.
    fn play(&mut self, largest_items: f64, sink: &mut dyn AccessSink) -> Result<u64>;
    /// Fills in the fields that only the source knows.
    fn describe(&self, prediction: &mut Prediction);
    /// Those that have come up since it was last asked.
    fn take_warnings(&mut self) -> Vec<Warning>;
}

/// Passes accesses on, and counts the reads among them.
pub(super) fn counting_reads<'a>(sink: &'a mut dyn AccessSink, reads: &'a mut u64) -> impl FnMut(&[Access]) + 'a {
    |accesses| {
        *reads += accesses.iter().filter(|access| access.effect.counts_as_read()).count() as u64;
        sink.play(accesses);
    }
}
