//! Watching a run, and stopping it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use crate::error::{Error, Result};
use crate::result::{Interval, RunResult};

/// Time to read the servers' counters before a start that is fixed.
const RUN_UP: Duration = Duration::from_millis(500);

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
    /// A step of a search has been measured and judged.
    Step(&'a RunResult),
}

/// Where shards wait for each other.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SyncPoint {
    Flushed,
    Populated,
    Start,
}

/// A moment on this machine's clock, and on the clock that all shards share.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Start {
    pub instant: Instant,
    pub unix: Duration,
}

pub(crate) trait Barrier: Send + Sync {
    /// Waits for the others, and says when to go on if that is agreed.
    fn pass(&self, point: SyncPoint, is_stopped: &dyn Fn() -> bool) -> Result<Option<Start>>;
}

/// Lets the caller watch a run and stop it. The default does neither.
#[derive(Default)]
pub struct Control<'a> {
    stop: Arc<AtomicBool>,
    observer: Option<Observer<'a>>,
    barrier: Option<Arc<dyn Barrier>>,
    start_at: Option<SystemTime>,
    pub(super) wants_interval_ops: bool,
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

    /// Begins the measured phase at this time, or as soon after it as populating and warming up allow.
    #[must_use]
    pub fn start_at(self, time: SystemTime) -> Self {
        Self { start_at: Some(time), ..self }
    }

    /// Has each [`Event::Interval`] carry the figures of each operation, in [`Interval::ops`].
    #[must_use]
    pub fn with_interval_ops(self) -> Self {
        Self { wants_interval_ops: true, ..self }
    }

    pub(crate) fn with_barrier(self, barrier: Arc<dyn Barrier>) -> Self {
        Self { barrier: Some(barrier), ..self }
    }

    pub(crate) fn has_barrier(&self) -> bool {
        self.barrier.is_some()
    }

    pub(crate) fn pass(&self, point: SyncPoint) -> Result<Option<Start>> {
        self.barrier.as_ref().map_or(Ok(None), |barrier| barrier.pass(point, &|| self.is_stopped()))
    }

    /// Waits until shortly before the measured phase is to begin. The error within is how late it is already.
    pub(super) fn await_start(&mut self) -> Result<Result<Option<Start>, Duration>> {
        let start = match self.start_at.take() {
            Some(time) => match time.duration_since(SystemTime::now()) {
                Ok(wait) => Some(Start {
                    instant: Instant::now() + wait,
                    unix: time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default(),
                }),
                Err(late) => return Ok(Err(late.duration())),
            },
            None => self.pass(SyncPoint::Start)?,
        };
        let wait = || start.map_or(Duration::ZERO, |start| start.instant.saturating_duration_since(Instant::now()));
        if wait() > 3 * RUN_UP {
            self.emit(Event::Status(&format!("starting in {:.0}s", wait().as_secs_f64())));
        }
        while wait() > RUN_UP {
            if self.is_stopped() {
                return Err(Error::Interrupted);
            }
            std::thread::sleep(RUN_UP / 10);
        }
        Ok(Ok(start))
    }

    /// Does `work` to its end, even if a stop has been requested.
    pub(crate) fn ignoring_stop<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let stop = std::mem::take(&mut self.stop);
        let outcome = work(self);
        self.stop = stop;
        outcome
    }

    pub(crate) fn stop_flag(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.stop)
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
