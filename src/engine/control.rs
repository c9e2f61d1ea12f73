//! Watching a run, and stopping it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::result::{Interval, RunResult};

/// Something that happened while a run goes on.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Event<'a> {
    /// Keys are being written or removed. The last such event has `done == total`.
    Sweeping {
        /// "populating" or "cleaning".
        task: &'static str,
        /// Keys so far.
        done: u64,
        /// Keys in all.
        total: u64,
    },
    /// Something begins that has no progress to show, such as the warm-up.
    Status(&'a str),
    /// The measured phase begins. The result has its settings and targets, and no figures yet.
    Measuring(&'a RunResult),
    /// An interval of the measured phase has ended.
    Interval(&'a Interval),
    /// Nothing new; sent several times a second, for views that follow the terminal.
    Idle,
    /// The measured phase is over.
    Measured(&'a RunResult),
}

/// Lets the caller watch a run and stop it. The default does neither.
#[derive(Default)]
pub struct Control<'a> {
    stop: Arc<AtomicBool>,
    observer: Option<Observer<'a>>,
}

type Observer<'a> = Box<dyn FnMut(Event<'_>) + 'a>;

impl<'a> Control<'a> {
    /// Ends the run early, with its result, once `flag` is set.
    #[must_use]
    pub fn stop_on(self, flag: Arc<AtomicBool>) -> Self {
        Self { stop: flag, ..self }
    }

    /// Calls `observer` with each event, on the calling thread and never on a worker's.
    #[must_use]
    pub fn observe(self, observer: impl FnMut(Event<'_>) + 'a) -> Self {
        Self { observer: Some(Box::new(observer)), ..self }
    }

    /// Does `work` to its end, even if a stop has been requested.
    pub(crate) fn regardless<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let stop = std::mem::take(&mut self.stop);
        let outcome = work(self);
        self.stop = stop;
        outcome
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    pub(crate) fn emit(&mut self, event: Event<'_>) {
        if let Some(observer) = &mut self.observer {
            observer(event);
        }
    }
}
