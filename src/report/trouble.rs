//! What is wrong in an interval, so that every view judges it alike.

use crate::format::{count, micros, printable};
use crate::result::{Interval, RunResult, ServerInterval};

/// A healthy run always has requests in flight. A wait stands out from this length on.
pub(super) const LONG_WAIT_US: f64 = 100_000.0;

pub(super) fn is_long(wait_us: Option<f64>) -> bool {
    wait_us.is_some_and(|wait_us| wait_us >= LONG_WAIT_US)
}

/// What was wrong with a server in an interval, the mildest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
pub(super) enum Trouble {
    #[strum(serialize = "lost connections")]
    LostConnections,
    /// Its requests wait, which may be the generator's doing as well as its own.
    #[strum(serialize = "BEHIND")]
    Behind,
    #[strum(serialize = "STALLED")]
    Stalled,
    #[strum(serialize = "REFUSING")]
    Refusing,
    #[strum(serialize = "DOWN")]
    Down,
}

impl Trouble {
    pub(super) fn of(part: &ServerInterval) -> Option<Self> {
        // Replacing an idle connection takes a moment of `down_s` too, so that alone says nothing.
        match part.incident_s > 0.0 {
            true if part.down_s > 0.0 => Some(Self::Down),
            true if part.requests.errors > 0 && !is_long(part.oldest_wait_us) => Some(Self::Refusing),
            true => Some(Self::Stalled),
            false if is_long(part.oldest_wait_us) => Some(Self::Behind),
            false => (part.disconnects > part.idle_closes).then_some(Self::LostConnections),
        }
    }
}

/// The addresses of a run's servers, in the order of each interval's `servers`.
#[derive(Debug, Clone, Default)]
pub(super) struct Addresses(pub Vec<String>);

impl Addresses {
    pub(super) fn of(result: &RunResult) -> Self {
        Self(result.servers.iter().map(|server| printable(&server.address)).collect())
    }

    /// These, and those of the servers that have joined by this interval.
    pub(super) fn joined_by(&self, interval: &Interval) -> Self {
        let joined = interval.addresses.iter().skip(self.0.len()).map(|address| printable(address));
        Self(self.0.iter().cloned().chain(joined).collect())
    }

    pub(super) fn name(&self, index: usize) -> String {
        self.0.get(index).cloned().unwrap_or_else(|| format!("server {index}"))
    }
}

fn describe_wait(backlog: Option<u64>, wait_us: Option<f64>) -> Option<String> {
    is_long(wait_us).then_some(format!("{} waiting, the oldest for {}", count(backlog?), micros(wait_us?)))
}

/// A short line for each thing that is wrong, the worst first, and at most `most` of them.
pub(super) fn alerts(interval: &Interval, addresses: &Addresses, most: usize) -> Vec<String> {
    let parts = interval.servers.iter().enumerate();
    let mut troubled: Vec<_> = parts.filter_map(|(index, part)| Some((Trouble::of(part)?, index, part))).collect();
    troubled.sort_by_key(|(trouble, _, part)| std::cmp::Reverse((*trouble, part.backlog)));
    let total = describe_wait(interval.backlog, interval.oldest_wait_us);
    let behind = troubled.iter().filter(|(trouble, ..)| *trouble == Trouble::Behind).count();
    if behind > 1 && behind == interval.servers.len() {
        return vec![format!("all servers BEHIND{}", total.map_or(String::new(), |wait| format!(": {wait}")))];
    }
    let describe = |(trouble, index, part): &(Trouble, usize, &ServerInterval)| {
        let failed = part.requests.failed();
        let costs = [
            describe_wait(part.backlog, part.oldest_wait_us),
            (failed > 0).then(|| format!("{} failed", count(failed))),
        ];
        let costs = costs.into_iter().flatten().collect::<Vec<_>>().join("; ");
        // With nothing left waiting, it may be over by now.
        let is_brief = part.incident_s > 0.0 && part.incident_s < 0.9 * interval.duration_s;
        let length = if is_brief && !is_long(part.oldest_wait_us) { " for part of the interval" } else { "" };
        format!("{} {trouble}{length}{}{costs}", addresses.name(*index), if costs.is_empty() { "" } else { ": " })
    };
    let shown = if troubled.len() > most { most - 1 } else { troubled.len() };
    let mut lines: Vec<String> = troubled[..shown].iter().map(describe).collect();
    lines.extend((shown < troubled.len()).then(|| format!("and {} more servers", troubled.len() - shown)));
    if !interval.servers.iter().any(|part| is_long(part.oldest_wait_us)) {
        lines.extend(total);
    }
    lines
}

/// The requests that the last interval counts as unanswered, if they had piled up before it. They are given up on
/// when the run ends, which says nothing of when the trouble was.
pub(super) fn written_off(result: &RunResult) -> Option<u64> {
    let [.., before, last] = &result.intervals[..] else { return None };
    Some(last.traffic.requests.unanswered()).filter(|requests| *requests > 0 && is_long(before.oldest_wait_us))
}
