//! Starts a stage on every worker, and gathers their reports until all have finished.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use tokio::sync::mpsc::unbounded_channel;
use tokio::time::timeout;

use super::collector::Collector;
use super::control::{Control, Event};
use super::eviction_watch::{self, WatchedServer};
use super::failure::Failure;
use super::stage::Stage;
use super::worker::{Clock, StageStart, Worker};
use crate::error::{Error, Result, failed};

/// How often a request to stop is looked at.
pub(super) const STOP_POLL: Duration = Duration::from_millis(50);
/// Time for every worker to be ready before a stage's clock starts.
const HEAD_START: Duration = Duration::from_millis(2);

pub(super) fn worker_died() -> Error {
    failed!("a worker thread died, which is a bug in skewer; please report it")
}

/// Runs a stage from `start`, or at once. It is stopped if one of the `watched` servers evicts. `close_interval` is
/// called once for each interval, and must close it.
pub(super) async fn run_stage(
    workers: &[Worker],
    watched: &mut [WatchedServer],
    stage: &Arc<Stage>,
    start: Option<Instant>,
    control: &mut Control<'_>,
    mut close_interval: impl AsyncFnMut(&mut Collector, &mut Control<'_>),
) -> Result<Collector> {
    // A start that has passed would count the delay as latency.
    let soonest = Instant::now() + HEAD_START;
    let clock = Clock { start: start.map_or(soonest, |start| start.max(soonest)) };
    let (sender, mut reports) = unbounded_channel();
    let mut recorder_returns = Vec::new();
    for worker in workers {
        let (recorder_return, spare_recorders) = unbounded_channel();
        worker.start(StageStart { stage: Arc::clone(stage), clock, reports: sender.clone(), spare_recorders });
        recorder_returns.push(recorder_return);
    }
    drop(sender);

    let mut collector = Collector::new(stage, clock.start);
    let collect = async {
        while !collector.have_all_finished() {
            match timeout(STOP_POLL, reports.recv()).await {
                Err(_) => control.emit(Event::Idle),
                Ok(None) => return Err(worker_died()),
                Ok(Some(first)) => {
                    for report in std::iter::once(first).chain(std::iter::from_fn(|| reports.try_recv().ok())) {
                        let _ = recorder_returns[report.worker].send(collector.add(report));
                    }
                }
            }
            if control.is_stopped() || collector.failure().is_some() {
                stage.is_stopped.store(true, Ordering::Relaxed);
            }
            while collector.complete() > 0 {
                close_interval(&mut collector, control).await;
            }
        }
        Ok(())
    };
    let watched = if stage.work.only_removes() { &mut [] } else { watched };
    let risk = watching_evictions(watched, stage, collect).await?;
    collector.stop_reason = risk.map(Failure::OthersKeysAtRisk);
    close_interval(&mut collector, control).await;
    Ok(collector)
}

/// Does `work`, and meanwhile stops the stage if other people's keys come to be at risk. Says why, if it did.
async fn watching_evictions(
    watched: &mut [WatchedServer],
    stage: &Stage,
    work: impl Future<Output = Result<()>>,
) -> Result<Option<String>> {
    let mut risk = None;
    let watch = async {
        risk = Some(eviction_watch::until_at_risk(watched).await);
        stage.is_stopped.store(true, Ordering::Relaxed);
        std::future::pending().await
    };
    tokio::select! {
        outcome = work => outcome?,
        () = watch => {}
    }
    Ok(eviction_watch::evictions(watched).await.or(risk))
}
