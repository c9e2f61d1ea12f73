//! Connected workers for blocking callers, and one stage after another on them.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::runtime::Runtime;
use tokio::time::timeout;

use super::collector::{Collector, seconds};
use super::control::{Control, Event, SyncPoint};
use super::eviction_watch::Protection;
use super::incidents::incidents;
use super::intervals::IntervalCloser;
use super::machine::{HostTime, allow_descriptors, thread_count};
use super::measurements::{Measurements, Setup};
use super::monitor::Monitor;
use super::run_stage::{STOP_POLL, run_stage, worker_died};
use super::stage::{Stage, Work};
use super::worker::{Worker, unix_time};
use crate::error::{Error, Result, failed, require};
use crate::result::{Concern, Layout, Sweep, TargetInfo, Warning};
use crate::target::{Deployment, LiveDeployment, Routes, Sample, Server, Topology, await_replicas};
use crate::workload::{OnOutage, Plan, PlannedPass, Positions, ServerFacts, Stream, sample_commands};

/// A stream that a stage has sent.
struct SentStream {
    stream: Stream,
    /// It has sent no request beyond this number.
    most_requests: u64,
}

/// Dropped in this order: the workers hang up before a throwaway server is stopped.
pub(crate) struct Session {
    workers: Vec<Worker>,
    monitor: Monitor,
    protection: Protection,
    deployment: LiveDeployment,
    runtime: Runtime,
    flushes: bool,
    /// Whether it is this shard's job to send `--setup`.
    sends_setup: bool,
    keys_before: Option<u64>,
    has_run_stage: bool,
    /// Whether cleaning also removes what the commands of the mix have made.
    cleans_keys_of_mix: bool,
    /// What has been found in the workload, apart from any risk to other people's keys.
    notices: Vec<Warning>,
    sent: Vec<SentStream>,
    /// Where the stages so far have left the keys that come in a fixed order.
    positions: Positions,
}

/// Runs `work`, unless a stop is requested first.
async fn unless_stopped<T>(control: &Control<'_>, work: impl Future<Output = Result<T>>) -> Result<T> {
    let mut work = std::pin::pin!(work);
    while !control.is_stopped() {
        if let Ok(outcome) = timeout(STOP_POLL, &mut work).await {
            return outcome;
        }
    }
    Err(Error::Interrupted)
}

/// Starts the workers that `plan` asks for, and waits until all of their connections are up.
async fn start_workers(workers: &mut Vec<Worker>, deployment: &LiveDeployment, plan: &Plan) -> Result<()> {
    // The built-in cache holds the other end of each connection in this process.
    allow_descriptors(plan, deployment.info.servers + deployment.builtin_servers)?;
    let connections = plan.workload.connections.0;
    let threads = thread_count(plan);
    let mut outcomes = Vec::new();
    for index in 0..threads {
        let share = (connections + threads - 1 - index) / threads;
        let (worker, connected) = Worker::spawn(index as usize, Arc::clone(&deployment.topology), share as usize)?;
        workers.push(worker);
        outcomes.push(connected);
    }
    for connected in outcomes {
        connected.await.map_err(|_| worker_died())??;
    }
    Ok(())
}

impl Session {
    /// Finds the servers. Call [`Self::connect`] before any stage.
    pub(crate) fn discover(deployment: &Deployment, plan: &Plan, control: &Control<'_>) -> Result<Self> {
        deployment.check_for(plan)?;
        let workload = &plan.workload;
        let shard = workload.shard.as_ref().filter(|shard| shard.count > 1 && !deployment.is_throwaway());
        require!(
            !deployment.flush || shard.is_none() || control.has_barrier(),
            "one shard would flush what another has populated; add --rendezvous, or drop --flush"
        );
        let flushes = deployment.flush && shard.is_none_or(|shard| shard.index == 0);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|why| failed!("cannot start: {why}"))?;
        // Throwaway servers inherit the limit.
        allow_descriptors(plan, 1)?;
        let open = LiveDeployment::open(deployment, workload.timeout.0, workload.connections.0);
        let deployment = runtime.block_on(unless_stopped(control, open))?;
        require!(
            workload.on_outage != OnOutage::Eject || deployment.info.layout == Layout::Pool,
            "--on-outage eject moves a dead server's keys to the rest of its pool; name several standalone servers, or \
             use --on-outage fail"
        );
        if !deployment.protocol.is_redis() {
            plan.check_for_memcached()?;
        }
        Ok(Self {
            workers: Vec::new(),
            monitor: Monitor::default(),
            protection: Protection::default(),
            deployment,
            runtime,
            flushes,
            sends_setup: !control.has_barrier() || shard.is_none_or(|shard| shard.index == 0),
            has_run_stage: false,
            cleans_keys_of_mix: true,
            notices: Vec::new(),
            keys_before: None,
            sent: Vec::new(),
            positions: Positions::default(),
        })
    }

    /// The plan, with what the servers say of its commands, and with the keys that it wants listed.
    pub(crate) fn inform(&mut self, plan: &Plan, control: &mut Control<'_>) -> Result<Plan> {
        let topology = &self.deployment.topology;
        let mut facts = ServerFacts {
            is_memcached: !self.is_redis(),
            existing_keys: plan.workload.context.servers.existing_keys.clone(),
            ..ServerFacts::default()
        };
        facts.node_tags = topology.routes().0.node_tags();
        let mut patterns = plan.unlisted_patterns();
        // Of several spaces with one pattern, the one that wants the most keys decides.
        patterns.sort_by_key(|(pattern, most)| (*pattern, u64::MAX - most));
        patterns.dedup_by_key(|(pattern, _)| *pattern);
        for (pattern, most) in patterns {
            control.emit(Event::Status(&format!("listing the keys that match '{pattern}'")));
            let (list, misplaced) =
                self.runtime.block_on(unless_stopped(control, topology.existing_keys(pattern, most)))?;
            facts.existing_keys.insert(pattern.clone(), list);
            self.notices.extend((misplaced > 0).then(|| Concern::KeysMisplaced { keys: misplaced }.into()));
        }
        let describe =
            async { Ok(topology.server(0).describe_commands(sample_commands(plan.workload.templates())).await) };
        facts.commands = self.runtime.block_on(unless_stopped(control, describe))?;
        plan.informed(facts)
    }

    pub(crate) fn spare_keys_of_mix(&mut self, why: Warning) {
        self.cleans_keys_of_mix = false;
        self.add_notice(why);
    }

    pub(crate) fn add_notice(&mut self, warning: Warning) {
        self.notices.push(warning);
    }

    /// Opens every connection, flushes if the deployment says so, sends `--setup`, and notes what the servers hold.
    pub(crate) fn connect(&mut self, plan: &Plan, control: &Control<'_>) -> Result<()> {
        self.reconnect(plan, control)?;
        self.runtime.block_on(unless_stopped(control, async {
            if self.flushes {
                self.deployment.flush().await?;
            }
            if self.sends_setup {
                self.deployment.topology.send_setup(&plan.workload.setup).await?;
            }
            self.monitor.restart(&self.deployment.topology).await;
            Ok(())
        }))?;
        self.keys_before = self.monitor.total().keys;
        control.pass(SyncPoint::Flushed).map(drop)
    }

    /// Replaces the workers with as many connections and threads as `plan` has.
    pub(crate) fn reconnect(&mut self, plan: &Plan, control: &Control<'_>) -> Result<()> {
        self.disconnect();
        self.runtime.block_on(unless_stopped(control, start_workers(&mut self.workers, &self.deployment, plan)))
    }

    pub(crate) fn disconnect(&mut self) {
        self.workers.clear();
    }

    pub(crate) fn protect(&mut self, protection: Protection) {
        self.protection = protection;
    }

    pub(crate) fn warnings(&self) -> Vec<Warning> {
        [&self.notices[..], &self.protection.warnings].concat()
    }

    /// Whether keys can be for different servers or slots.
    pub(crate) fn are_keys_apart(&self) -> bool {
        matches!(*self.topology().routes().0, Routes::Pool(_) | Routes::Cluster { .. })
    }

    /// Where the stages so far have left the keys that come in a fixed order.
    pub(crate) fn positions(&mut self) -> &mut Positions {
        &mut self.positions
    }

    pub(crate) fn topology(&self) -> &Arc<Topology> {
        &self.deployment.topology
    }

    pub(crate) fn target(&self) -> &TargetInfo {
        &self.deployment.info
    }

    /// What a server last said of itself.
    pub(crate) fn sample(&self, server: usize) -> Option<&Sample> {
        self.monitor.sample(server)
    }

    pub(crate) fn keys_before(&self) -> Option<u64> {
        self.keys_before
    }

    /// Whether a stage ends if this server evicts.
    pub(crate) fn is_watched(&self, server: &Server) -> bool {
        self.protection.watched.iter().any(|watched| watched.server.address == server.address)
    }

    pub(crate) fn block_on<T>(&self, work: impl Future<Output = T>) -> T {
        self.runtime.block_on(work)
    }

    pub(crate) fn workers(&self) -> usize {
        self.workers.len()
    }

    pub(crate) fn is_redis(&self) -> bool {
        self.deployment.protocol.is_redis()
    }

    /// Waits a while for the replicas that will serve reads to hold what has been written.
    pub(crate) fn await_replicas(&self, control: &Control<'_>) -> Result<()> {
        self.runtime.block_on(unless_stopped(control, async {
            await_replicas(self.topology()).await;
            Ok(())
        }))
    }

    fn new_stage(&self, plan: &Arc<Plan>, work: Work) -> Arc<Stage> {
        let mut stage = Stage::new(plan, work, self.workers.len() as u64, &self.positions);
        stage.limit_keys_in_flight(self.protection.most_keys_in_flight);
        Arc::new(stage)
    }

    /// Notes how far a stage got, for the stages after it.
    fn remember(&mut self, stage: &Stage, collector: &Collector) {
        self.has_run_stage = true;
        for worker in &collector.summaries {
            self.positions.advance_to(&worker.loop_summary.reached);
        }
        // In an open loop, workers that stop early do so a little apart.
        let scheduled = collector.total.total().requests.scheduled;
        let claimed = stage.unclaimed.load(Ordering::Relaxed);
        let most_requests = claimed.max(scheduled + scheduled / 8 + 1024 * stage.workers);
        self.sent.extend(stage.stream.clone().map(|stream| SentStream { stream, most_requests }));
    }

    /// Runs a stage whose intervals are not kept. `on_progress` is told how many requests have succeeded so far.
    fn run_unmeasured(
        &mut self,
        stage: &Arc<Stage>,
        control: &mut Control<'_>,
        on_progress: impl Fn(u64, &mut Control<'_>),
    ) -> Result<Collector> {
        let mut done = 0;
        let close_interval = async |collector: &mut Collector, control: &mut Control<'_>| {
            done += collector.close_interval(false).traffic.requests.ok;
            on_progress(done, control);
        };
        let run = run_stage(&self.workers, &mut self.protection.watched, stage, None, control, close_interval);
        let collector = self.runtime.block_on(run)?;
        self.remember(stage, &collector);
        Ok(collector)
    }

    /// Writes the data set.
    pub(crate) fn populate(&mut self, plan: &Plan, control: &mut Control<'_>) -> Result<Sweep> {
        let is_empty = self.keys_before == Some(0) && !self.has_run_stage;
        self.sweep_each(plan.populating_passes(self.are_keys_apart(), is_empty)?, &Work::Populate, control)
    }

    /// Removes the data set.
    pub(crate) fn clean(&mut self, plan: &Plan, control: &mut Control<'_>) -> Result<Sweep> {
        self.sweep_each(plan.cleaning_passes(self.cleans_keys_of_mix)?, &Work::Clean, control)
    }

    fn sweep_each(&mut self, passes: Vec<PlannedPass>, work: &Work, control: &mut Control<'_>) -> Result<Sweep> {
        let mut total = Sweep { evictions: Some(0), ..Sweep::default() };
        for PlannedPass { plan, counts_keys } in passes {
            let sweep = self.sweep(&Arc::new(plan), work.clone(), control)?;
            total.keys += if counts_keys { sweep.keys } else { sweep.removed };
            total.removed += sweep.removed;
            total.elapsed_s += sweep.elapsed_s;
            total.keys_left = sweep.keys_left;
            total.evictions = total.evictions.zip(sweep.evictions).map(|(before, now)| before + now);
        }
        Ok(total)
    }

    /// Sends one request for every key of the data set, or of a trace.
    pub(crate) fn sweep(&mut self, plan: &Arc<Plan>, work: Work, control: &mut Control<'_>) -> Result<Sweep> {
        let is_cleaning = work.only_removes();
        let task = if is_cleaning { "cleaning" } else { "populating" };
        self.runtime.block_on(self.monitor.restart(&self.deployment.topology));
        let stage = self.new_stage(plan, work);
        let total = stage.requests();
        let collector = self.run_unmeasured(&stage, control, |done, control| {
            if let Some(total) = total.filter(|total| done < *total) {
                control.emit(Event::Sweeping { task, done, total });
            }
        })?;
        let done = collector.total.total().requests.ok;
        if let Some(failure) = collector.failure() {
            let of_total = total.map_or(String::new(), |total| format!(" of {total}"));
            return Err(failed!("{task} failed after {done}{of_total} keys: {failure}"));
        }
        if control.is_stopped() {
            return Err(Error::Interrupted);
        }
        control.emit(Event::Sweeping { task, done, total: done });
        let counters =
            self.runtime.block_on(self.monitor.scrape(&self.deployment.topology, |_| Duration::from_secs(2)));
        Ok(Sweep {
            keys: done,
            removed: collector.total.ops.iter().map(|op| op.tally.hits).sum(),
            elapsed_s: seconds(collector.elapsed_ns()),
            evictions: counters.evictions,
            keys_left: counters.keys.filter(|_| is_cleaning),
            warnings: Vec::new(),
        })
    }

    /// Removes every key that the stages so far can have written.
    pub(crate) fn remove_written_keys(&mut self, plan: &Arc<Plan>, control: &mut Control<'_>) -> Result<()> {
        let sent = std::mem::take(&mut self.sent);
        if plan.has_templates()
            || plan.clients.is_some()
            || plan.key_count() <= sent.iter().map(|sent| sent.most_requests).sum()
        {
            let inserted = (0..plan.spaces.len()).map(|space| self.positions.inserted(space)).collect();
            return self.clean(&plan.with_inserted(inserted), control).map(drop);
        }
        for SentStream { stream, most_requests } in sent {
            self.sweep(plan, Work::Undo(Box::new(stream), most_requests), control)?;
        }
        Ok(())
    }

    /// Sends traffic that no figure includes.
    pub(crate) fn warm_up(&mut self, plan: &Arc<Plan>, control: &mut Control<'_>) -> Result<()> {
        control.pass(SyncPoint::Populated)?;
        let stage = self.new_stage(plan, Work::Warmup);
        match self.run_unmeasured(&stage, control, |_, _| {})?.failure() {
            Some(failure) => Err(failed!("the warm-up failed: {failure}")),
            None if control.is_stopped() => Err(Error::Interrupted),
            None => Ok(()),
        }
    }

    /// Waits until shortly before the measured stage is to start, and reads the servers' counters.
    pub(crate) fn set_up(&mut self, plan: &Arc<Plan>, work: Work, control: &mut Control<'_>) -> Result<Setup> {
        let start = control.await_start()?;
        let missed_start_by = start.err();
        let start = start.ok().flatten();
        self.runtime.block_on(self.monitor.restart(&self.deployment.topology));
        Ok(Setup {
            stage: self.new_stage(plan, work),
            start,
            missed_start_by,
            started_unix: start.map_or_else(unix_time, |start| start.unix),
            target: self.deployment.info.clone(),
            has_builtin_server: self.deployment.builtin_servers > 0,
            servers: self.monitor.describe(self.topology()),
            keys_before: self.keys_before,
        })
    }

    /// Runs the measured stage.
    pub(crate) fn measure(&mut self, setup: &Setup, control: &mut Control<'_>) -> Result<Measurements> {
        let Setup { stage, start, .. } = setup;
        let host_before = HostTime::now();
        let mut closer = IntervalCloser::new(&mut self.monitor, &self.deployment.topology, stage);
        let collector = self.runtime.block_on(run_stage(
            &self.workers,
            &mut self.protection.watched,
            stage,
            start.map(|start| start.instant),
            control,
            async |collector: &mut Collector, control: &mut Control<'_>| closer.close(collector, control).await,
        ))?;
        let IntervalCloser { timeline, gone, .. } = closer;
        self.remember(stage, &collector);

        let workers = &collector.summaries;
        let mut servers = self.monitor.describe(self.topology());
        for (index, server) in servers.iter_mut().enumerate() {
            server.connections_missing =
                workers.iter().filter_map(|worker| worker.loop_summary.connections_missing.get(index)).sum();
        }
        Ok(Measurements {
            intervals: timeline.finish(),
            incidents: incidents(&collector, &self.monitor.restarts(), self.topology()),
            offered_ns: collector.offered_ns(),
            elapsed_ns: collector.elapsed_ns(),
            ran_out_of_requests: workers.iter().all(|worker| worker.loop_summary.ran_out_of_requests),
            servers,
            server_total: self.monitor.total(),
            is_cluster: matches!(*self.topology().routes().0, Routes::Cluster { .. }),
            cpu_ns: workers.iter().map(|worker| worker.cpu_ns).sum(),
            busy: workers.iter().map(|worker| worker.busy).fold(0.0, f64::max),
            cpu_demand: workers.iter().filter_map(|worker| worker.cpu_demand).reduce(f64::max),
            longest_pause_ns: workers.iter().map(|worker| worker.longest_pause_ns).max().unwrap_or(0),
            stolen: host_before.and_then(|before| HostTime::now()?.stolen_since(before)),
            is_interrupted: control.is_stopped(),
            failure: collector.failure().cloned().or(gone.filter(|_| stage.plan.workload.on_outage == OnOutage::Wait)),
            counts: collector.total,
        })
    }
}
