//! Workers on their servers: connecting them, and conducting one stage.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use tokio::sync::mpsc::unbounded_channel;
use tokio::time::timeout;

use super::collector::Collector;
use super::eviction_watch::{self, Protection};
use super::machine::{HostTime, allow_descriptors, thread_count};
use super::monitor::Monitor;
use super::stage::{Stage, Work};
use super::worker::{Clock, Order, Worker, unix_time};
use super::{Control, Event, Start};
use crate::error::{Error, Result, failed};
use crate::result::{
    Concern, Generator, Layout, Planned, RunResult, SCHEMA, ServerInterval, ServerResult, ShardInfo, Timeline,
};
use crate::target::{Deployment, LiveDeployment, Routes, Server};
use crate::workload::{Plan, Positions, Stream};

/// How often a request to stop is looked at.
pub(super) const POLL: Duration = Duration::from_millis(50);
/// Time for every worker to be ready before a stage's clock starts.
pub(super) const HEAD_START: Duration = Duration::from_millis(2);

/// Dropped in this order: the workers hang up before a throwaway server is stopped.
pub(super) struct Crew {
    pub workers: Vec<Worker>,
    pub monitor: Monitor,
    pub protection: Protection,
    pub site: LiveDeployment,
    pub keys_before: Option<u64>,
    /// Each stream that has been sent, with a bound on how far.
    pub sent: Vec<(Stream, u64)>,
    /// Where the stages so far have left the keys that come in a set order.
    pub positions: Positions,
}

impl Crew {
    /// Finds the servers, and has no workers yet.
    pub(super) async fn gather(deployment: &Deployment, plan: &Plan) -> Result<Self> {
        // Throwaway servers inherit the limit.
        allow_descriptors(plan, 1)?;
        let site = LiveDeployment::open(deployment, plan.workload.timeout.0, plan.workload.connections.0).await?;
        if !site.protocol.is_redis() {
            plan.check_for_memcached()?;
        }
        Ok(Self {
            workers: Vec::new(),
            monitor: Monitor::default(),
            protection: Protection::default(),
            site,
            keys_before: None,
            sent: Vec::new(),
            positions: Positions::default(),
        })
    }

    /// Opens every connection, flushes if asked to, and notes what the servers hold.
    pub(super) async fn connect(&mut self, plan: &Plan, flushes: bool) -> Result<()> {
        self.hire(plan).await?;
        if flushes {
            self.site.flush().await?;
        }
        self.monitor.restart(&self.site.topology).await;
        self.keys_before = self.monitor.total().keys;
        Ok(())
    }

    pub(super) fn stage(&self, plan: &Arc<Plan>, work: Work) -> Stage {
        let mut stage = Stage::new(plan, work, self.workers.len() as u64, &self.positions);
        stage.limit_keys_in_flight(self.protection.most_keys_in_flight);
        stage
    }

    pub(super) async fn hire(&mut self, plan: &Plan) -> Result<()> {
        self.workers.clear();
        // The built-in cache holds the other end of each connection in this process.
        let built_in = self.site.builtin_servers;
        allow_descriptors(plan, self.site.info.servers + built_in)?;
        let connections = plan.workload.connections.0;
        let threads = thread_count(plan);
        let mut outcomes = Vec::new();
        for index in 0..threads {
            let share = (connections + threads - 1 - index) / threads;
            let (worker, connected) = Worker::spawn(index as usize, Arc::clone(&self.site.topology), share as usize)?;
            self.workers.push(worker);
            outcomes.push(connected);
        }
        for connected in outcomes {
            connected.await.map_err(|_| worker_died())??;
        }
        Ok(())
    }

    /// Runs a stage. `close_interval` is called once for each interval, and must close it.
    pub(super) async fn conduct(
        &mut self,
        stage: Stage,
        start: Instant,
        control: &mut Control<'_>,
        mut close_interval: impl AsyncFnMut(&mut Self, &mut Collector, &mut Control<'_>),
    ) -> Result<Collector> {
        let stage = Arc::new(stage);
        let (sender, mut reports) = unbounded_channel();
        let give_order = |worker: &Worker| {
            let (spares, inbox) = unbounded_channel();
            worker.start(Order {
                stage: Arc::clone(&stage),
                clock: Clock(start),
                reports: sender.clone(),
                spares: inbox,
            });
            spares
        };
        let spares: Vec<_> = self.workers.iter().map(give_order).collect();
        drop(sender);

        let mut collector = Collector::new(&stage);
        let collect = async |crew: &mut Self| {
            while !collector.have_all_parted() {
                match timeout(POLL, reports.recv()).await {
                    Err(_) => control.emit(Event::Idle),
                    Ok(None) => return Err(worker_died()),
                    Ok(Some(first)) => {
                        for report in std::iter::once(first).chain(std::iter::from_fn(|| reports.try_recv().ok())) {
                            let _ = spares[report.worker].send(collector.add(report));
                        }
                    }
                }
                if control.is_stopped() || collector.failure().is_some() {
                    stage.is_stopped.store(true, Ordering::Relaxed);
                }
                while collector.complete() > 0 {
                    close_interval(crew, &mut collector, control).await;
                }
            }
            Ok(())
        };
        collector.risk = self.watching_evictions(&stage, collect).await?;
        close_interval(self, &mut collector, control).await;
        collector.partings.iter().for_each(|parting| self.positions.advance_to(&parting.reached));
        // In an open loop, workers that stop early do so a little apart.
        let scheduled = collector.total.total().requests.scheduled;
        let reach = stage.unclaimed.load(Ordering::Relaxed).max(scheduled + scheduled / 8 + 1024 * stage.workers);
        self.sent.extend(stage.stream.clone().map(|stream| (stream, reach)));
        Ok(collector)
    }

    /// Does `work`, and meanwhile stops the stage if other people's keys come to be at risk. Says why, if it did.
    async fn watching_evictions(
        &mut self,
        stage: &Stage,
        work: impl AsyncFnOnce(&mut Self) -> Result<()>,
    ) -> Result<Option<String>> {
        if stage.work.only_removes() {
            return work(self).await.map(|()| None);
        }
        let mut watched = std::mem::take(&mut self.protection.watched);
        let mut risk = None;
        let watch = async {
            risk = Some(eviction_watch::until_at_risk(&mut watched).await);
            stage.is_stopped.store(true, Ordering::Relaxed);
            std::future::pending().await
        };
        let outcome = tokio::select! {
            outcome = work(self) => outcome,
            outcome = watch => outcome,
        };
        let risk = eviction_watch::evictions(&mut watched).await.or(risk);
        self.protection.watched = watched;
        outcome.map(|()| risk)
    }

    pub(super) async fn measure(
        &mut self,
        plan: &Arc<Plan>,
        work: Work,
        result: RunResult,
        start: Option<Start>,
        control: &mut Control<'_>,
    ) -> Result<RunResult> {
        let workload = &plan.workload;
        let topology = Arc::clone(&self.site.topology);
        self.monitor.restart(&topology).await;
        let stage = self.stage(plan, work);
        let is_open_loop = stage.is_open_loop;
        let mut result = RunResult {
            schema: SCHEMA,
            skewer_version: env!("CARGO_PKG_VERSION").into(),
            started_unix_s: start.map_or(unix_time(), |start| start.unix).as_secs_f64(),
            shard: plan.shard.as_ref().map(|part| ShardInfo::of(part, result.trace.is_some())),
            target: self.site.info.clone(),
            settings: workload.clone(),
            seed: plan.seed,
            planned: Planned {
                duration_s: stage.duration_ns().map(|ns| ns as f64 / 1e9),
                requests: stage.requests().filter(|_| plan.filter().is_none()),
            },
            target_rate: plan.mean_rate(stage.duration_ns().unwrap_or(1)).filter(|_| stage.is_open_loop),
            servers: self.servers(),
            keys_before: self.keys_before,
            generator: Generator {
                threads: stage.workers,
                connections: workload.connections.0,
                pipeline: stage.pipeline as u64,
                ..Generator::default()
            },
            ..result
        };
        control.emit(Event::Measuring(&result));

        let mut timeline = Timeline::default();
        let mut gone = None;
        let host_before = HostTime::now();
        let patience = (workload.interval.0 / 2).clamp(Duration::from_millis(250), Duration::from_secs(2));
        let close_interval = async |crew: &mut Self, collector: &mut Collector, control: &mut Control<'_>| {
            let complete = collector.complete();
            let mut interval = collector.close_interval();
            if complete == 0 {
                let down: Vec<usize> =
                    collector.partings.iter().flat_map(|parting| parting.servers_down.clone()).collect();
                let patience = |server| if down.contains(&server) { LAST_CHANCE } else { Duration::from_secs(1) };
                (interval.server, gone) =
                    tokio::join!(crew.monitor.scrape(&topology, patience), first_gone(&crew.site, &down));
            } else if complete == 1 && !collector.have_all_parted() {
                // Otherwise this interval ended a while ago, and the next scrape covers it.
                interval.server = crew.monitor.scrape(&topology, |_| patience).await;
            }
            interval.servers.resize(topology.routes().1, ServerInterval::default());
            control.emit(Event::Interval(&interval));
            timeline.push(interval);
        };
        // A start that has passed would count the delay as latency.
        let soonest = Instant::now() + HEAD_START;
        let collector = self
            .conduct(stage, start.map_or(soonest, |start| start.instant.max(soonest)), control, close_interval)
            .await?;

        result.intervals = timeline.finish();
        result.servers = self.servers();
        result.server = self.monitor.total();
        result.interrupted = control.is_stopped();
        if matches!(*topology.routes().0, Routes::Cluster { .. }) {
            // A node that allows neither CLUSTER SLOTS nor INFO gives itself away only by redirecting.
            result.target.layout = Layout::Cluster;
        }
        result.target.servers = result.servers.iter().filter(|server| !server.retired).count();
        result.generator.stolen = host_before.and_then(|before| HostTime::now()?.stolen_since(before));
        result.failure = collector
            .failure()
            .or(gone.map(|address| format!("{address} went away and never came back; check the server")));
        collector.describe(plan, is_open_loop, &mut result);
        if self.site.builtin_servers > 0 {
            result.warnings.insert(0, Concern::BuiltinServer.into());
        }
        if plan.outgrows_key_size() && result.trace.is_none() {
            result.warnings.push(Concern::KeySizeRaised.into());
        }
        result.diagnose();
        control.emit(Event::Measured(&result));
        Ok(result)
    }

    fn servers(&self) -> Vec<ServerResult> {
        let describe = |(index, server): (usize, &Server)| {
            let mut result = ServerResult { address: server.address.to_string(), ..ServerResult::default() };
            self.monitor.describe(index, &mut result);
            result
        };
        self.site.topology.servers().iter().enumerate().map(describe).collect()
    }
}

/// How long a server that is down at the end gets to show that it is back.
const LAST_CHANCE: Duration = Duration::from_millis(300);

/// The address of the first of these servers that still cannot be reached.
async fn first_gone(site: &LiveDeployment, down: &[usize]) -> Option<String> {
    let check = async |index: &usize| {
        let server = site.topology.server(*index);
        let is_back = matches!(timeout(LAST_CHANCE, server.connect()).await, Ok(Ok(_)));
        (!is_back).then(|| site.topology.describe(*index))
    };
    join_all(down.iter().map(check)).await.into_iter().flatten().next()
}

fn worker_died() -> Error {
    failed!("a worker thread died, which is a bug in skewer; please report it")
}
