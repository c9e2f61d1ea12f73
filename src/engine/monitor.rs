//! Reads the servers' own statistics at the edges of a stage and of its intervals.

use std::ops::Range;
use std::time::{Duration, Instant};

use futures_util::future::join_all;

use crate::result::{ServerFigures, ServerResult};
use crate::target::{Admin, Sample, Server, Software, Topology};

/// A server's statistics showed a new process, which started between two samples.
pub(super) struct Restart {
    pub server: usize,
    pub after: Instant,
    pub before: Instant,
}

/// One server's counters over a stage.
#[derive(Default)]
struct ServerMonitor {
    admin: Option<Admin>,
    latest: Option<Sample>,
    sampled_at: Option<Instant>,
    /// Each with the times of the samples around it.
    restarts: Vec<Range<Instant>>,
    /// Whether the workers have no connection to it.
    is_down: bool,
    at_start: ServerFigures,
    /// The counters up to which `total` has counted.
    counted_to: ServerFigures,
    /// The latest growth. A counter that is unknown in it is short of the end in `total`.
    latest_growth: ServerFigures,
    total: ServerFigures,
    /// Why the latest attempt failed.
    problem: Option<String>,
    /// It refused at the start, so asking again would only disturb the run.
    has_refused: bool,
    is_partial: bool,
    is_retired: bool,
    /// Whether the routes send it only reads.
    is_reader: bool,
}

impl ServerMonitor {
    async fn sample(&mut self, server: &Server) -> Result<Sample, String> {
        // Taken out while in use, so that a timeout leaves no half-read connection behind.
        if let Some(mut admin) = self.admin.take()
            && let Ok(sample) = admin.sample().await
        {
            self.admin = Some(admin);
            return Ok(sample);
        }
        let mut admin = Admin::connect(server).await?;
        let sample = admin.sample().await?;
        if let Some(proxy) = sample.software.as_ref().filter(|software| software.is_proxy()) {
            return Err(format!("it is {proxy}, which does not count for the caches behind it"));
        }
        self.admin = Some(admin);
        Ok(sample)
    }

    /// The figures since the last time that it answered.
    async fn scrape(&mut self, server: &Server, patience: Duration, is_first: bool) -> Option<ServerFigures> {
        if self.has_refused {
            return None;
        }
        let outcome = tokio::time::timeout(patience, self.sample(server)).await;
        self.has_refused = is_first && matches!(outcome, Ok(Err(_)));
        let outcome = outcome.unwrap_or_else(|_| Err("no answer in time".into()));
        self.problem = outcome.as_ref().err().cloned();
        let sample = outcome.ok()?;
        match &self.latest {
            None => {
                self.at_start = sample.figures.clone();
                self.counted_to = sample.figures.clone();
                self.is_partial |= !is_first;
            }
            Some(earlier) => {
                let was_restarted = sample.was_restarted_since(earlier);
                if let Some(sampled_at) = self.sampled_at.filter(|_| was_restarted) {
                    self.restarts.push(sampled_at..Instant::now());
                }
                if was_restarted || sample.figures.was_reset_since(&earlier.figures) {
                    self.counted_to = self.counted_to.zeroed(was_restarted);
                    self.is_partial = true;
                }
            }
        }
        let figures = sample.figures.since(&self.counted_to);
        self.counted_to = self.counted_to.advanced_to(&sample.figures);
        self.total = self.total.followed_by(&figures);
        self.latest_growth = figures.clone();
        self.latest = Some(sample);
        self.sampled_at = Some(Instant::now());
        Some(figures)
    }

    fn is_replica(&self) -> bool {
        // During a failover, the new primary says so before the routes do.
        self.is_reader || self.latest.as_ref().is_some_and(|sample| sample.is_replica)
    }

    /// The figures since the start, as far as the server told them at both ends.
    fn total(&self) -> ServerFigures {
        let total = self.total.known_in(&self.at_start).known_in(&self.latest_growth);
        if self.is_unreachable() { total.without_levels() } else { total }
    }

    fn is_unreachable(&self) -> bool {
        self.is_down && self.problem.is_some()
    }

    fn describe(&self) -> ServerResult {
        let mut result = ServerResult {
            server: self.total(),
            server_at_start: self.at_start.clone(),
            retired: self.is_retired,
            unreachable: self.is_unreachable(),
            replica: self.is_replica(),
            ..ServerResult::default()
        };
        match &self.latest {
            None => result.statistics_unavailable = self.problem.clone(),
            Some(sample) => {
                result.software = sample.software.as_ref().map(Software::to_string);
                result.eviction = sample.eviction.clone();
                result.statistics_partial = self.is_partial || self.problem.is_some();
            }
        }
        result
    }
}

#[derive(Default)]
pub(super) struct Monitor {
    servers: Vec<ServerMonitor>,
}

impl Monitor {
    /// Counts from now on.
    pub(super) async fn restart(&mut self, topology: &Topology) {
        self.servers
            .iter_mut()
            .for_each(|own| *own = ServerMonitor { admin: own.admin.take(), ..ServerMonitor::default() });
        self.scrape_all(topology, |_| Duration::from_secs(2), true).await;
    }

    /// The sum of the servers' figures since the last scrape. What a silent server counts meanwhile appears
    /// when it answers again, so the scrapes add up to the total.
    pub(super) async fn scrape(&mut self, topology: &Topology, patience: impl Fn(usize) -> Duration) -> ServerFigures {
        let answers = self.scrape_all(topology, patience, false).await;
        if answers.iter().all(Option::is_none) {
            return ServerFigures::default();
        }
        let unchanged = |own: &ServerMonitor| own.total().since(&own.total());
        self.sum(self.servers.iter().zip(answers).map(|(own, answer)| answer.unwrap_or_else(|| unchanged(own))))
    }

    async fn scrape_all(
        &mut self,
        topology: &Topology,
        patience: impl Fn(usize) -> Duration,
        is_first: bool,
    ) -> Vec<Option<ServerFigures>> {
        let servers = topology.servers();
        self.servers.resize_with(servers.len(), ServerMonitor::default);
        let (routes, _) = topology.routes();
        for (index, own) in self.servers.iter_mut().enumerate() {
            own.is_retired = !routes.uses(index);
            own.is_reader = routes.uses(index) && routes.primary_of(index).is_some();
        }
        let pairs = self.servers.iter_mut().zip(&servers).enumerate();
        join_all(pairs.map(|(index, (own, server))| own.scrape(server, patience(index), is_first))).await
    }

    fn sum(&self, figures: impl Iterator<Item = ServerFigures>) -> ServerFigures {
        let is_alone = self.servers.len() == 1;
        let has_any_left = self.servers.iter().any(|own| !own.is_unreachable() && !own.is_replica());
        // One that was replaced before the stage, and is gone, has no part in it.
        let parts = self.servers.iter().zip(figures).filter(|(own, _)| !own.is_retired || own.latest.is_some());
        ServerFigures::total(parts.map(|(own, figures)| {
            figures.into_share_of_total(
                own.is_replica() && !is_alone,
                own.is_retired || (own.is_unreachable() && has_any_left),
            )
        }))
    }

    pub(super) fn total(&self) -> ServerFigures {
        self.sum(self.servers.iter().map(ServerMonitor::total))
    }

    /// Says which servers the workers cannot reach. What such a server held counts for nothing while it gives no answer.
    pub(super) fn set_down(&mut self, is_down: impl Fn(usize) -> bool) {
        for (index, own) in self.servers.iter_mut().enumerate() {
            own.is_down = is_down(index);
            // What looked like a refusal at the start was the outage.
            own.has_refused &= !own.is_down;
        }
    }

    pub(super) fn restarts(&self) -> Vec<Restart> {
        let all = self
            .servers
            .iter()
            .enumerate()
            .flat_map(|(server, own)| own.restarts.iter().map(move |span| (server, span)));
        all.map(|(server, span)| Restart { server, after: span.start, before: span.end }).collect()
    }

    pub(super) fn sample(&self, server: usize) -> Option<&Sample> {
        self.servers.get(server)?.latest.as_ref()
    }

    /// What each server of the topology has said about itself.
    pub(super) fn describe(&self, topology: &Topology) -> Vec<ServerResult> {
        let describe = |(index, server): (usize, &Server)| ServerResult {
            address: server.address.to_string(),
            ..self.servers.get(index).map(ServerMonitor::describe).unwrap_or_default()
        };
        topology.servers().iter().enumerate().map(describe).collect()
    }
}
