//! Stops a stage when a server that holds other people's keys begins to evict.

use std::time::{Duration, Instant};

use futures_util::future::{join_all, select_all};

use crate::result::Warning;
use crate::target::{Admin, Sample, Server};

/// No server is filled faster than this, so one with much room can be asked seldom.
const MOST_BYTES_PER_S: f64 = 1e9;
const SHORTEST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(1);
/// Enough time to stop a stage, and for what is in flight to arrive.
const LOOK_AHEAD: Duration = Duration::from_millis(100);

/// What a session does for the sake of other people's keys.
pub(crate) struct Protection {
    /// A stage fails when one of these evicts.
    pub watched: Vec<WatchedServer>,
    /// For each server. More would fill its memory with buffers, as a load that falls behind does.
    pub most_keys_in_flight: u64,
    /// For every result.
    pub warnings: Vec<Warning>,
}

impl Default for Protection {
    fn default() -> Self {
        Self { watched: Vec::new(), most_keys_in_flight: u64::MAX, warnings: Vec::new() }
    }
}

/// One server that must not evict.
pub(crate) struct WatchedServer {
    pub(super) server: Server,
    foreign_keys: u64,
    /// Whether to stop when its memory is about to run out. That is for writes whose amount was only guessed.
    looks_ahead: bool,
    admin: Option<Admin>,
    evictions_before: Option<u64>,
    free_bytes: Option<u64>,
    /// The free memory of a moment ago.
    earlier: Option<(Instant, u64)>,
}

impl WatchedServer {
    pub(crate) fn new(server: Server, sample: &Sample, foreign_keys: u64, looks_ahead: bool) -> Self {
        Self {
            server,
            foreign_keys,
            looks_ahead,
            admin: None,
            evictions_before: sample.figures.evictions,
            free_bytes: sample.free_bytes(),
            earlier: None,
        }
    }

    async fn sample(&mut self) -> Option<Sample> {
        let ask = async {
            // Taken out while in use, so that a timeout leaves no half-read connection behind.
            let mut admin = match self.admin.take() {
                Some(admin) => admin,
                None => Admin::connect(&self.server).await.ok()?,
            };
            let sample = admin.sample().await.ok()?;
            self.admin = Some(admin);
            Some(sample)
        };
        tokio::time::timeout(PATIENCE, ask).await.ok()?
    }

    /// Why to stop, if it has evicted.
    async fn evictions(&mut self) -> Option<String> {
        let sample = self.sample().await?;
        self.free_bytes = sample.free_bytes();
        let evictions = sample.figures.evictions?;
        // A reset of the statistics lowers the count.
        let before = self.evictions_before.map_or(evictions, |before| before.min(evictions));
        self.evictions_before = Some(before);
        (evictions > before).then(|| self.reason(&format!("began to evict ({} keys so far)", evictions - before)))
    }

    /// Why to stop, if it is being filled so fast that it will evict in a moment.
    fn lack_of_room(&mut self) -> Option<String> {
        let free_bytes = self.free_bytes.filter(|_| self.looks_ahead)?;
        let (since, free_before) = *self.earlier.get_or_insert((Instant::now(), free_bytes));
        let elapsed = since.elapsed();
        if elapsed >= LOOK_AHEAD {
            self.earlier = Some((Instant::now(), free_bytes));
        }
        let growth =
            free_before.saturating_sub(free_bytes) as f64 * LOOK_AHEAD.div_duration_f64(elapsed.max(LOOK_AHEAD));
        (growth > free_bytes as f64).then(|| self.reason("was about to run out of memory and evict"))
    }

    fn reason(&self, what: &str) -> String {
        format!(
            "stopped, as {} {what}, and it holds about {} keys that skewer did not write; write less, add memory, or \
             give --allow-data-loss",
            self.server.address, self.foreign_keys
        )
    }

    async fn until_at_risk(&mut self) -> String {
        self.earlier = None;
        loop {
            if let Some(reason) = self.evictions().await.or_else(|| self.lack_of_room()) {
                return reason;
            }
            let until_full = self.free_bytes.map(|bytes| Duration::from_secs_f64(bytes as f64 / MOST_BYTES_PER_S));
            tokio::time::sleep(until_full.unwrap_or(LONGEST_PAUSE).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)).await;
        }
    }
}

/// Waits until one of the servers evicts or is about to, and says why to stop. Without servers it waits for ever.
pub(super) async fn until_at_risk(servers: &mut [WatchedServer]) -> String {
    if servers.is_empty() {
        return std::future::pending().await;
    }
    select_all(servers.iter_mut().map(|server| Box::pin(server.until_at_risk()))).await.0
}

/// Looks once more, for what the last moment of a stage did.
pub(super) async fn evictions(servers: &mut [WatchedServer]) -> Option<String> {
    join_all(servers.iter_mut().map(WatchedServer::evictions)).await.into_iter().flatten().next()
}
