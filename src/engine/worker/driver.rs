//! A worker's main loop: drives the request loop over its sockets in real time, and reports once per interval.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::Poll;
use std::time::{Duration, Instant};

use super::clock::{Clock, thread_cpu_ns, thread_cpu_wait_ns, unix_time};
use super::messages::{Report, StageStart, WorkerSummary};
use super::sockets::Sockets;
use super::wake::Timer;
use crate::engine::request_loop::{RequestLoop, Wake};
use crate::protocol::Encoder;
use crate::target::Topology;

/// How often timeouts, reconnects and requests to stop are looked at.
const TICK_NS: u64 = 10_000_000;

pub(super) struct Driver {
    index: usize,
    topology: Arc<Topology>,
    sockets: Sockets,
    /// The servers whose trouble had not ended when the latest stage did.
    still_disrupted: Vec<usize>,
    timer: Timer,
    /// The time that the timer is set for.
    timer_ns: Option<u64>,
    /// How long before a request is due to stop sleeping and poll the clock. It follows how late the timer has been.
    margin_ns: u64,
}

async fn wait_until(start: Instant) {
    // Sleeping is too coarse for the last stretch.
    tokio::time::sleep(start.saturating_duration_since(Instant::now()).saturating_sub(Duration::from_millis(3))).await;
    while Instant::now() < start {
        tokio::task::yield_now().await;
    }
}

impl Driver {
    pub(super) fn new(index: usize, topology: Arc<Topology>, sockets: Sockets, timer: Timer) -> Self {
        Self {
            index,
            topology,
            sockets,
            still_disrupted: Vec::new(),
            timer,
            timer_ns: None,
            margin_ns: Timer::LONGEST_MARGIN_NS,
        }
    }

    pub(super) async fn run(&mut self, StageStart { stage, clock, reports, mut spare_recorders }: StageStart) {
        let worker = self.index;
        let encoder = Encoder { protocol: self.topology.server(0).protocol, unix_time_s: unix_time().as_secs() };
        let mut request_loop =
            RequestLoop::new(&stage, worker as u64, &self.topology, self.sockets.per_server, encoder);
        self.sockets.attach(&mut request_loop);
        self.still_disrupted.iter().for_each(|server| request_loop.resume_outage(*server));
        self.timer_ns = None;
        wait_until(clock.start).await;

        let cpu_before_ns = thread_cpu_ns();
        let cpu_wait_before_ns = thread_cpu_wait_ns();
        let tick_ns = TICK_NS.min(stage.timeout_ns / 4);
        let mut interval = 0;
        let mut next_tick_ns = 0;
        // Time spent polling the clock for a request that is almost due. That takes CPU, but is no work.
        let mut polling_ns = 0;
        let mut polling_since_ns = None;
        // When the next turn of the loop should begin at the latest, and the most by which one has been late.
        let mut turn_due_ns = clock.now_ns();
        let mut longest_pause_ns = 0;
        let finished_ns = loop {
            let mut now_ns = clock.now_ns();
            longest_pause_ns = now_ns.saturating_sub(turn_due_ns).max(longest_pause_ns);
            turn_due_ns = now_ns;
            polling_ns += polling_since_ns.take().map_or(0, |since_ns| now_ns - since_ns);
            // The last interval takes in the wait for the last replies.
            let stage_end_ns = request_loop.end_ns().or(stage.duration_ns()).unwrap_or(u64::MAX);
            let mut interval_end_ns = (interval + 1) * stage.interval_ns;
            while interval_end_ns <= now_ns && interval_end_ns < stage_end_ns {
                let recorder = request_loop.close_interval(interval_end_ns, spare_recorders.try_recv().ok());
                let _ = reports.send(Report { worker, interval, recorder, summary: None });
                interval += 1;
                interval_end_ns += stage.interval_ns;
            }

            let has_received = self.sockets.receive(&mut request_loop, clock);
            if has_received {
                now_ns = clock.now_ns();
            }
            if now_ns >= next_tick_ns {
                next_tick_ns = now_ns + tick_ns;
                let must_stop = reports.is_closed() || stage.is_stopped.load(Ordering::Relaxed);
                self.tick(&mut request_loop, must_stop, now_ns);
            }
            request_loop.dispatch(now_ns);
            let has_sent = self.sockets.send(&mut request_loop, clock);
            if request_loop.is_finished(now_ns) {
                break now_ns;
            }

            let wake = request_loop.next_wake(now_ns);
            let wake_ns = match wake {
                Wake::Now => 0,
                Wake::Exactly(due_ns) => due_ns.saturating_sub(self.margin_ns),
                Wake::Around(time_ns) => time_ns,
            };
            if wake_ns > now_ns && self.sockets.is_idle() {
                let next_report_ns = if interval_end_ns > now_ns { interval_end_ns } else { u64::MAX };
                let sleep_until_ns = wake_ns.min(next_tick_ns).min(next_report_ns);
                // Only the sleep is added, so that a pause earlier in this turn still counts.
                turn_due_ns += sleep_until_ns.saturating_sub(now_ns);
                self.sleep(sleep_until_ns, clock).await;
                continue;
            }
            if matches!(wake, Wake::Exactly(_)) && !has_received && !has_sent {
                polling_since_ns = Some(now_ns);
                // The kernel likes to wake a local server on this very core, where it would wait for our turn to end.
                std::thread::yield_now();
            }
            tokio::task::yield_now().await;
        };

        longest_pause_ns = clock.now_ns().saturating_sub(turn_due_ns).max(longest_pause_ns);
        let cpu_ns = thread_cpu_ns() - cpu_before_ns;
        let share_of_work = |ns: u64| (ns.saturating_sub(polling_ns) as f64 / clock.now_ns().max(1) as f64).min(1.0);
        let busy = share_of_work(cpu_ns);
        let cpu_wait_ns = thread_cpu_wait_ns().zip(cpu_wait_before_ns).map(|(now_ns, before_ns)| now_ns - before_ns);
        let cpu_demand = cpu_wait_ns.map(|wait_ns| share_of_work(cpu_ns + wait_ns));
        let (loop_summary, recorder) = request_loop.finish(finished_ns);
        let unended = loop_summary.disruptions.iter().filter(|disruption| disruption.end_ns.is_none());
        self.still_disrupted = unended.map(|disruption| disruption.server).collect();
        let summary = Some(WorkerSummary { loop_summary, cpu_ns, busy, cpu_demand, longest_pause_ns });
        let _ = reports.send(Report { worker, interval, recorder, summary });
    }

    fn tick(&mut self, request_loop: &mut RequestLoop, must_stop: bool, now_ns: u64) {
        if must_stop {
            // What is due and has room is still sent, so that stopping does not itself make requests fail.
            request_loop.dispatch(now_ns);
            request_loop.stop(now_ns);
        }
        request_loop.set_unix_time(unix_time().as_secs());
        for index in request_loop.tick(now_ns) {
            self.sockets.reconnect(index);
        }
        self.sockets.connect_to_new_servers(request_loop);
    }

    /// Sleeps until `wake_ns`, or until a socket is ready.
    async fn sleep(&mut self, wake_ns: u64, clock: Clock) {
        if self.timer_ns.replace(wake_ns) != Some(wake_ns) {
            self.timer.set(Duration::from_nanos(wake_ns.saturating_sub(clock.now_ns())));
        }
        let has_fired =
            poll_fn(|cx| if self.sockets.is_idle() { self.timer.poll(cx).map(|()| true) } else { Poll::Ready(false) });
        if has_fired.await {
            self.timer_ns = None;
            let late_ns = clock.now_ns().saturating_sub(wake_ns);
            let shrunk_ns = self.margin_ns - self.margin_ns / 64;
            self.margin_ns = shrunk_ns.max(late_ns * 2).clamp(Timer::SHORTEST_MARGIN_NS, Timer::LONGEST_MARGIN_NS);
        }
    }
}
