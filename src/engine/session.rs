//! Connected workers for blocking callers, and one stage after another on them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;
use tokio::time::timeout;

use super::collector::Collector;
use super::crew::{Crew, HEAD_START, POLL};
use super::stage::Work;
use super::{Control, Event, Point, Protection};
use crate::error::{Error, Result, failed, require};
use crate::result::{Concern, RunResult, Sweep, Warning};
use crate::target::{Deployment, Software, Topology, await_replicas};
use crate::workload::{Op, Plan, Positions};

pub(crate) struct Session {
    crew: Crew,
    runtime: Runtime,
    flushes: bool,
}

/// Runs `work`, unless a stop is requested first.
async fn unless_stopped<T>(control: &Control<'_>, work: impl Future<Output = Result<T>>) -> Result<T> {
    let mut work = std::pin::pin!(work);
    while !control.is_stopped() {
        if let Ok(outcome) = timeout(POLL, &mut work).await {
            return outcome;
        }
    }
    Err(Error::Interrupted)
}

impl Session {
    /// Finds the servers. Call [`Self::connect`] before any stage.
    pub(crate) fn reach(deployment: &Deployment, plan: &Plan, control: &Control<'_>) -> Result<Self> {
        deployment.check_for(plan)?;
        let shard = plan.workload.shard.as_ref().filter(|shard| shard.count > 1 && !deployment.is_throwaway());
        require!(
            !deployment.flush || shard.is_none() || control.has_barrier(),
            "one shard would flush what another has populated; add --rendezvous, or drop --flush"
        );
        let flushes = deployment.flush && shard.is_none_or(|shard| shard.index == 0);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|why| failed!("cannot start: {why}"))?;
        let crew = runtime.block_on(unless_stopped(control, Crew::gather(deployment, plan)))?;
        Ok(Self { crew, runtime, flushes })
    }

    /// Opens every connection, and flushes if the deployment says so.
    pub(crate) fn connect(&mut self, plan: &Plan, control: &Control<'_>) -> Result<()> {
        self.runtime.block_on(unless_stopped(control, self.crew.connect(plan, self.flushes)))?;
        control.pass(Point::Flushed).map(drop)
    }

    pub(crate) fn protect(&mut self, protection: Protection) {
        self.crew.protection = protection;
    }

    pub(crate) fn warnings(&self) -> &[Warning] {
        &self.crew.protection.warnings
    }

    /// Where the stages so far have left the keys that come in a set order.
    pub(crate) fn positions(&mut self) -> &mut Positions {
        &mut self.crew.positions
    }

    pub(crate) fn disconnect(&mut self) {
        self.crew.workers.clear();
    }

    pub(crate) fn topology(&self) -> &Arc<Topology> {
        &self.crew.site.topology
    }

    /// What each server is, where it has said.
    pub(crate) fn software(&self) -> Vec<Option<Software>> {
        self.crew.monitor.software()
    }

    /// Waits a while for the replicas that will serve reads to hold what has been written.
    pub(crate) fn await_replicas(&self, control: &Control<'_>) -> Result<()> {
        self.runtime.block_on(unless_stopped(control, async {
            await_replicas(self.topology()).await;
            Ok(())
        }))
    }

    /// Replaces the workers with as many connections and threads as `plan` has.
    pub(crate) fn reconnect(&mut self, plan: &Plan, control: &Control<'_>) -> Result<()> {
        self.runtime.block_on(unless_stopped(control, self.crew.hire(plan)))
    }

    pub(crate) fn workers(&self) -> usize {
        self.crew.workers.len()
    }

    pub(crate) fn is_weighted(&self) -> bool {
        self.crew.site.is_weighted
    }

    pub(crate) fn is_redis(&self) -> bool {
        self.crew.site.protocol.is_redis()
    }

    /// Writes or removes every key of the data set.
    pub(crate) fn sweep(&mut self, plan: &Arc<Plan>, work: Work, control: &mut Control<'_>) -> Result<Sweep> {
        let task = if matches!(work, Work::Populate | Work::Replay(_)) { "populating" } else { "cleaning" };
        self.runtime.block_on(async {
            let Crew { monitor, site, .. } = &mut self.crew;
            monitor.restart(&site.topology).await;
            let stage = self.crew.stage(plan, work);
            let total = stage.requests();
            let mut done = 0;
            let progress = async |_: &mut Crew, collector: &mut Collector, control: &mut Control<'_>| {
                done += collector.close_interval().traffic.requests.ok;
                total
                    .into_iter()
                    .filter(|total| done < *total)
                    .for_each(|total| control.emit(Event::Sweeping { task, done, total }));
            };
            let collector = self.crew.conduct(stage, Instant::now() + HEAD_START, control, progress).await?;
            if let Some(reason) = collector.failure() {
                let remedy = remedy_for_sweep(&reason);
                let of_total = total.map_or(String::new(), |total| format!(" of {total}"));
                return Err(failed!("{task} failed after {done}{of_total} keys: {reason}{remedy}"));
            }
            if control.is_stopped() {
                return Err(Error::Interrupted);
            }
            control.emit(Event::Sweeping { task, done, total: done });
            let Crew { monitor, site, .. } = &mut self.crew;
            let evictions = monitor.scrape(&site.topology, |_| Duration::from_secs(2)).await.evictions;
            let removed = collector.total.ops.get(Op::Delete.index()).map_or(0, |deletes| deletes.hits);
            Ok(Sweep {
                keys: done,
                removed,
                elapsed_s: collector.elapsed_ns() as f64 / 1e9,
                evictions,
                warnings: Vec::new(),
            })
        })
    }

    /// Removes every key that the stages so far can have written.
    pub(crate) fn undo(&mut self, plan: &Arc<Plan>, control: &mut Control<'_>) -> Result<()> {
        let sent = std::mem::take(&mut self.crew.sent);
        if plan.key_count() <= sent.iter().map(|(_, requests)| requests).sum() {
            return self.sweep(plan, Work::Clean, control).map(drop);
        }
        sent.into_iter().try_for_each(|(stream, requests)| {
            self.sweep(plan, Work::Undo(Box::new(stream), requests), control).map(drop)
        })
    }

    /// Sends traffic that no figure includes.
    pub(crate) fn warm_up(&mut self, plan: &Arc<Plan>, control: &mut Control<'_>) -> Result<()> {
        control.pass(Point::Populated)?;
        let stage = self.crew.stage(plan, Work::Warmup);
        let discard =
            async |_: &mut Crew, collector: &mut Collector, _: &mut Control<'_>| drop(collector.close_interval());
        let collector =
            self.runtime.block_on(self.crew.conduct(stage, Instant::now() + HEAD_START, control, discard))?;
        match collector.failure() {
            Some(reason) => Err(failed!("the warm-up failed: {reason}")),
            None if control.is_stopped() => Err(Error::Interrupted),
            None => Ok(()),
        }
    }

    /// Runs the measured phase. `result` brings what is known before it.
    pub(crate) fn measure(
        &mut self,
        plan: &Arc<Plan>,
        work: Work,
        mut result: RunResult,
        control: &mut Control<'_>,
    ) -> Result<RunResult> {
        result.warnings.extend(self.warnings().iter().cloned());
        let start = control.await_start()?.unwrap_or_else(|late| {
            result.warnings.push(Concern::StartedLate { late_s: late.as_secs_f64() }.into());
            None
        });
        self.runtime.block_on(self.crew.measure(plan, work, result, start, control))
    }
}

fn remedy_for_sweep(reason: &str) -> &'static str {
    match reason {
        _ if reason.contains("OOM") || reason.contains("out of memory") => {
            "; add memory or an eviction policy, or lower --keys"
        }
        _ if reason.contains("too large") => "; lower --value-size, or raise memcached's -I",
        _ if reason.contains("READONLY") => "; name the primary, or use --no-populate",
        _ if reason.contains("NOPERM") => "; use a user that may write these keys, or --no-populate",
        _ if reason.contains("; ") => "",
        _ => "; check the server, and try again",
    }
}
