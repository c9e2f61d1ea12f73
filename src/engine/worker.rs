//! A worker thread: drives a core over its sockets in real time, and hands over figures once per interval.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::Poll;
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use rustix::time::{ClockId, clock_gettime};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::sync::oneshot;

use super::core::{Core, Wake};
use super::pool::Pool;
use super::recorder::Recorder;
use super::stage::Stage;
use super::wake::{ReadySet, Timer};
use crate::error::{Result, failed};
use crate::protocol::Encoder;
use crate::target::Topology;
use crate::workload::Positions;

/// How often timeouts, reconnects and requests to stop are looked at.
const TICK_NS: u64 = 10_000_000;

/// Nanoseconds from the start of a stage.
#[derive(Clone, Copy)]
pub(super) struct Clock(pub Instant);

impl Clock {
    #[inline]
    pub(super) fn now_ns(self) -> u64 {
        let elapsed = self.0.elapsed();
        elapsed.as_secs() * 1_000_000_000 + u64::from(elapsed.subsec_nanos())
    }
}

pub(crate) fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

fn thread_cpu_ns() -> u64 {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

pub(super) struct Order {
    pub stage: Arc<Stage>,
    pub clock: Clock,
    pub reports: UnboundedSender<Report>,
    /// Recorders come back emptied, so that handing one over is a swap.
    pub spares: UnboundedReceiver<Recorder>,
}

pub(super) struct Report {
    pub worker: usize,
    pub interval: u64,
    pub recorder: Recorder,
    /// Comes with the last one.
    pub parting: Option<Parting>,
}

pub(super) struct Parting {
    /// When the worker stopped taking requests, or else finished them.
    pub end_ns: u64,
    pub ran_out_of_requests: bool,
    pub reached: Positions,
    pub cpu_ns: u64,
    pub busy: f64,
    pub failure: Option<String>,
    pub servers_down: Vec<usize>,
    /// For each server.
    pub connections_missing: Vec<u64>,
}

/// Ends its thread when dropped.
pub(super) struct Worker {
    running: Option<(UnboundedSender<Order>, JoinHandle<()>)>,
}

impl Worker {
    /// The receiver says whether all of the worker's connections came up.
    pub(super) fn spawn(
        index: usize,
        topology: Arc<Topology>,
        connections: usize,
    ) -> Result<(Self, oneshot::Receiver<Result<()>>)> {
        let cannot_start = |why| failed!("cannot start a worker: {why}; lower --threads");
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(cannot_start)?;
        let (orders, mut inbox) = unbounded_channel();
        let (mut connected, connected_receiver) = oneshot::channel();
        let work = async move {
            let ready = ReadySet::new(poll_fn(|cx| Poll::Ready(cx.waker().clone())).await);
            let pool = tokio::select! {
                pool = Pool::open(Arc::clone(&topology), connections, ready) => pool,
                () = connected.closed() => return,
            };
            let driver = pool.map_err(Into::into).and_then(|pool| {
                let timer = Timer::new().map_err(cannot_start)?;
                Ok(Driver { index, topology, pool, timer, timer_ns: None, margin_ns: Timer::MARGIN_NS.1 })
            });
            let _ = connected.send(driver.as_ref().map(drop).map_err(Clone::clone));
            let Ok(mut driver) = driver else { return };
            while let Some(order) = inbox.recv().await {
                driver.run(order).await;
            }
        };
        let thread = std::thread::Builder::new().name(format!("worker-{index}")).spawn(move || {
            // Waking a spawned task costs no system call, unlike waking the future in `block_on`.
            let _ = runtime.block_on(runtime.spawn(tokio::task::unconstrained(work)));
            runtime.shutdown_background();
        });
        Ok((Self { running: Some((orders, thread.map_err(cannot_start)?)) }, connected_receiver))
    }

    /// If the worker has died, the order's report channel closes.
    pub(super) fn start(&self, order: Order) {
        if let Some((orders, _)) = &self.running {
            let _ = orders.send(order);
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        if let Some((orders, thread)) = self.running.take() {
            drop(orders);
            let _ = thread.join();
        }
    }
}

struct Driver {
    index: usize,
    topology: Arc<Topology>,
    pool: Pool,
    timer: Timer,
    /// The time that the timer is set for.
    timer_ns: Option<u64>,
    /// How long before a request is due to stop sleeping. It follows how late the timer has been.
    margin_ns: u64,
}

impl Driver {
    async fn run(&mut self, Order { stage, clock, reports, mut spares }: Order) {
        let encoder = Encoder { protocol: self.topology.server(0).protocol, unix_time_s: unix_time().as_secs() };
        let mut core = Core::new(&stage, self.index as u64, &self.topology, self.pool.per_server, encoder);
        self.pool.attach(&mut core);
        self.timer_ns = None;
        // Sleeping is too coarse for the last stretch.
        tokio::time::sleep(clock.0.saturating_duration_since(Instant::now()).saturating_sub(Duration::from_millis(3)))
            .await;
        while Instant::now() < clock.0 {
            tokio::task::yield_now().await;
        }

        let worker = self.index;
        let cpu_before_ns = thread_cpu_ns();
        let tick_ns = TICK_NS.min(stage.timeout_ns / 4);
        let mut interval = 0;
        let mut next_tick_ns = 0;
        let mut watching_ns = 0;
        let mut watching_since_ns = None;
        let end_ns = loop {
            let mut now_ns = clock.now_ns();
            watching_ns += watching_since_ns.take().map_or(0, |since_ns| now_ns - since_ns);
            // The last interval takes in the wait for the last replies.
            let last_cut_ns = core.closed_ns().or(stage.duration_ns()).unwrap_or(u64::MAX);
            let mut cut_ns = (interval + 1) * stage.interval_ns;
            while cut_ns <= now_ns && cut_ns < last_cut_ns {
                let spare = spares.try_recv().unwrap_or_else(|_| core.recorder.blank());
                let recorder = std::mem::replace(&mut core.recorder, spare);
                let _ = reports.send(Report { worker, interval, recorder, parting: None });
                interval = interval + 1;
                cut_ns = cut_ns + stage.interval_ns;
            }

            let has_received = self.pool.receive(&mut core, clock);
            if has_received {
                now_ns = clock.now_ns();
            }
            if now_ns >= next_tick_ns {
                next_tick_ns = now_ns + tick_ns;
                self.tick(&mut core, &stage, reports.is_closed(), now_ns);
            }
            core.dispatch(now_ns);
            let has_sent = self.pool.send(&mut core, clock);
            if core.is_finished(now_ns) {
                break core.closed_ns().unwrap_or(now_ns);
            }

            let chores_ns = if cut_ns > now_ns { cut_ns.min(next_tick_ns) } else { next_tick_ns };
            let (wake_ns, is_sharp) = match core.next_wake(now_ns) {
                Wake::Now => (0, false),
                Wake::Sharp(due_ns) => (due_ns.saturating_sub(self.margin_ns), true),
                Wake::Around(time_ns) => (time_ns, false),
            };
            if wake_ns > now_ns && self.pool.is_idle() {
                self.sleep(wake_ns.min(chores_ns), clock).await;
            } else {
                watching_since_ns = (is_sharp && !has_received && !has_sent).then_some(now_ns);
                if watching_since_ns.is_some() {
                    // The kernel likes to wake a local server on this very core, where it would wait for our turn to end.
                    std::thread::yield_now();
                }
                tokio::task::yield_now().await;
            }
        };

        let cpu_ns = thread_cpu_ns() - cpu_before_ns;
        let busy = (cpu_ns.saturating_sub(watching_ns) as f64 / clock.now_ns().max(1) as f64).min(1.0);
        let parting = Parting {
            end_ns,
            ran_out_of_requests: core.ran_out_of_requests(),
            reached: core.reached(),
            cpu_ns,
            busy,
            servers_down: core.servers_down(),
            connections_missing: core.connections_missing(),
            failure: core.failure,
        };
        let _ = reports.send(Report { worker, interval, recorder: core.recorder, parting: Some(parting) });
    }

    fn tick(&mut self, core: &mut Core, stage: &Stage, is_abandoned: bool, now_ns: u64) {
        if is_abandoned || stage.is_stopped.load(Ordering::Relaxed) {
            // What is due and has room is still sent, so that stopping does not itself make requests fail.
            core.dispatch(now_ns);
            core.stop(now_ns);
        }
        core.set_unix_time(unix_time().as_secs());
        self.pool.maintain(core, now_ns);
        for index in core.tick(now_ns) {
            self.pool.reconnect(index);
        }
    }

    /// Sleeps until `wake_ns`, or until a socket is ready.
    async fn sleep(&mut self, wake_ns: u64, clock: Clock) {
        if self.timer_ns.replace(wake_ns) != Some(wake_ns) {
            self.timer.set(Duration::from_nanos(wake_ns.saturating_sub(clock.now_ns())));
        }
        let has_fired = poll_fn(|cx| match self.pool.is_idle() {
            true => self.timer.poll(cx).map(|()| true),
            false => Poll::Ready(false),
        });
        if has_fired.await {
            self.timer_ns = None;
            let late_ns = clock.now_ns().saturating_sub(wake_ns);
            self.margin_ns =
                (late_ns * 2).max(self.margin_ns - self.margin_ns / 64).clamp(Timer::MARGIN_NS.0, Timer::MARGIN_NS.1);
        }
    }
}
