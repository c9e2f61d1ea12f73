//! One worker's record of the times when a server did not serve it, and of what each cost.

use crate::result::{SAME_INCIDENT_S, Symptom};

const SAME_DISRUPTION_NS: u64 = (SAME_INCIDENT_S * 1e9) as u64;
/// Beyond this many, a server's further trouble is added to its latest, so that memory is bounded.
const MOST_DISRUPTIONS: usize = 1000;

/// One worker's view of an incident.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Disruption {
    pub server: usize,
    pub start_ns: u64,
    pub end_ns: Option<u64>,
    pub seen: Vec<Symptom>,
    /// The server that took over in a failover.
    pub successor: Option<usize>,
    pub failed: u64,
    pub delayed: u64,
}

#[derive(Default)]
struct ServerRecord {
    /// Its latest disruption, as an index.
    latest: Option<usize>,
    is_disrupted: bool,
    /// Whether requests are waiting for it, rather than being answered with errors.
    keeps_requests_waiting: bool,
    /// Requests that have failed since its last reply, and that no disruption accounts for yet.
    recent_failures: u64,
}

#[derive(Default)]
pub(super) struct Disruptions {
    pub all: Vec<Disruption>,
    servers: Vec<ServerRecord>,
}

impl Disruptions {
    pub(super) fn add_server(&mut self) {
        self.servers.push(ServerRecord::default());
    }

    #[inline]
    pub(super) fn is_ongoing(&self, server: usize) -> bool {
        self.servers[server].is_disrupted
    }

    pub(super) fn keeps_requests_waiting(&self, server: usize) -> bool {
        self.servers[server].keeps_requests_waiting
    }

    pub(super) fn has_recent_failures(&self, server: usize) -> bool {
        self.servers[server].recent_failures > 0
    }

    /// Notes trouble that began at `start_ns`. It starts a disruption, or goes on with one that is close in time.
    pub(super) fn note(&mut self, server: usize, symptom: Symptom, start_ns: u64) -> &mut Disruption {
        let record = &mut self.servers[server];
        let goes_on = |index: &usize| {
            let is_close = self.all[*index].end_ns.is_none_or(|end_ns| start_ns <= end_ns + SAME_DISRUPTION_NS);
            is_close || self.all.len() >= MOST_DISRUPTIONS
        };
        let index = record.latest.filter(goes_on).unwrap_or_else(|| {
            let seen = Vec::new();
            self.all.push(Disruption { server, start_ns, end_ns: None, seen, successor: None, failed: 0, delayed: 0 });
            self.all.len() - 1
        });
        record.latest = Some(index);
        record.is_disrupted = true;
        record.keeps_requests_waiting |= symptom != Symptom::UnavailableReplies;
        let disruption = &mut self.all[index];
        disruption.end_ns = None;
        disruption.failed += std::mem::take(&mut record.recent_failures);
        if !disruption.seen.contains(&symptom) {
            disruption.seen.push(symptom);
        }
        disruption
    }

    /// The server serves again, or has been replaced, with this many requests waiting.
    pub(super) fn end(&mut self, server: usize, waiting: u64, now_ns: u64) {
        let record = &mut self.servers[server];
        let Some(index) = record.latest.filter(|_| record.is_disrupted) else { return };
        record.is_disrupted = false;
        record.keeps_requests_waiting = false;
        let disruption = &mut self.all[index];
        disruption.end_ns = Some(now_ns);
        // If it has ended once before, many of the same requests may still be waiting.
        disruption.delayed = disruption.delayed.max(waiting);
    }

    #[inline]
    pub(super) fn on_reply(&mut self, server: usize) {
        self.servers[server].recent_failures = 0;
    }

    /// Counts requests that were due at `due_ns`, and have failed for want of the server.
    #[cold]
    pub(super) fn count_failures(&mut self, server: usize, due_ns: u64, requests: u64) {
        let record = &mut self.servers[server];
        match record.latest.map(|index| &mut self.all[index]) {
            Some(latest) if latest.end_ns.is_none_or(|end_ns| due_ns < end_ns) => {
                latest.failed += requests;
                latest.delayed = latest.delayed.saturating_sub(requests);
            }
            _ => record.recent_failures += requests,
        }
    }
}
