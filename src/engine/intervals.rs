//! Closes each interval of a measured stage: joins the workers' figures with the servers' own, and announces it.

use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::timeout;

use super::collector::Collector;
use super::control::{Control, Event};
use super::failure::Failure;
use super::monitor::Monitor;
use super::stage::Stage;
use crate::result::{Interval, ServerFigures, ServerInterval, Timeline};
use crate::target::Topology;

/// How long a server that is down at the end gets to show that it is back.
const LAST_CHANCE: Duration = Duration::from_millis(300);

pub(super) struct IntervalCloser<'a> {
    monitor: &'a mut Monitor,
    topology: &'a Topology,
    /// How long to wait for a server's counters.
    patience: Duration,
    pub timeline: Timeline,
    /// Set if a server was still out of reach after the last interval.
    pub gone: Option<Failure>,
}

impl<'a> IntervalCloser<'a> {
    pub(super) fn new(monitor: &'a mut Monitor, topology: &'a Topology, stage: &Stage) -> Self {
        let patience = Duration::from_nanos(stage.interval_ns / 2);
        let patience = patience.clamp(Duration::from_millis(250), Duration::from_secs(2));
        Self { monitor, topology, patience, timeline: Timeline::default(), gone: None }
    }

    pub(super) async fn close(&mut self, collector: &mut Collector, control: &mut Control<'_>) {
        let complete = collector.complete();
        let mut interval = collector.close_interval(control.wants_interval_ops);
        if complete == 0 {
            interval.server = self.scrape_at_end(collector).await;
        } else if complete == 1 && !collector.have_all_finished() {
            // Otherwise this interval ended a while ago, and the next scrape covers it.
            self.monitor.set_down(|server| interval.servers.get(server).is_some_and(|own| own.down_s > 0.0));
            interval.server = self.monitor.scrape(self.topology, |_| self.patience).await;
        }
        let nothing_waiting =
            ServerInterval { backlog: Some(0), oldest_wait_us: Some(0.0), ..ServerInterval::default() };
        interval.servers.resize(self.topology.routes().1, nothing_waiting);
        interval.addresses = self.topology.servers().iter().map(|server| server.address.to_string()).collect();
        control.emit(Event::Interval(&interval));
        self.timeline.push(Interval { addresses: Vec::new(), ops: Default::default(), ..interval });
    }

    async fn scrape_at_end(&mut self, collector: &Collector) -> ServerFigures {
        let down: Vec<usize> =
            collector.summaries.iter().flat_map(|worker| &worker.loop_summary.servers_down).copied().collect();
        self.monitor.set_down(|server| down.contains(&server));
        let patience = |server| if down.contains(&server) { LAST_CHANCE } else { Duration::from_secs(1) };
        let (figures, gone) =
            tokio::join!(self.monitor.scrape(self.topology, patience), first_gone(self.topology, &down));
        self.gone = gone;
        figures
    }
}

/// The first of these servers that still cannot be reached.
async fn first_gone(topology: &Topology, down: &[usize]) -> Option<Failure> {
    let check = async |index: &usize| match timeout(LAST_CHANCE, topology.server(*index).connect()).await {
        Ok(Ok(_)) => None,
        Ok(Err(error)) if error.is_for_lack_of_ports() => Some(Failure::CannotConnect(error.message)),
        _ => Some(Failure::Gone { address: topology.describe(*index) }),
    };
    join_all(down.iter().map(check)).await.into_iter().flatten().next()
}
