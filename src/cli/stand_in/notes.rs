//! Says where a tool's own figures would mislead. Each note is one line on standard error.

use std::collections::HashSet;

use skewer::result::RunResult;

use crate::cli::output::Console;

/// Warnings about the servers and the machine, whose advice holds for the tools' users too.
const PASSED_ON: [&str; 7] = [
    "outage",
    "failover",
    "unanswered",
    "local_ports_exhausted",
    "connections_missing",
    "generator_paused",
    "cpu_stolen",
];
/// A wait counts as a stall if it is this long, and this many times the median.
const STALL_US: f64 = 100_000.0;
const STALL_TIMES_MEDIAN: f64 = 50.0;
/// From this share of misses on, a run says little about reads that hit.
const MOSTLY_MISSES: f64 = 0.9;

pub(super) struct Notes<'a> {
    console: &'a Console,
    has_explained_saturation: bool,
    said: HashSet<String>,
}

fn errors(result: &RunResult) -> Option<String> {
    let requests = &result.traffic.requests;
    let commonest = result.errors.values().max_by_key(|kind| kind.count)?;
    Some(format!(
        "{} of {} replies were errors, which are left out of throughput and latency; the commonest: {}",
        requests.errors,
        requests.errors + requests.ok,
        commonest.example
    ))
}

fn misses(result: &RunResult) -> Option<String> {
    let (hits, misses) = (result.traffic.hits, result.traffic.misses);
    let missed = match result.traffic.hit_ratio? {
        _ if hits == 0 => format!("all {misses} reads missed"),
        ratio if 1.0 - ratio >= MOSTLY_MISSES => format!("{misses} of {} reads missed", hits + misses),
        _ => return None,
    };
    Some(format!("{missed}, and a miss costs the server less than a hit; write those keys first"))
}

fn stall(result: &RunResult) -> Option<String> {
    let latency = &result.traffic.latency_us;
    let (longest_us, median_us) = (latency.max?, latency.p50?);
    let has_stalled = result.has_warning("stall") || longest_us >= STALL_US.max(STALL_TIMES_MEDIAN * median_us);
    has_stalled.then(|| {
        format!(
            "replies stalled for up to {:.0} ms. A closed loop sends nothing meanwhile, so the percentiles leave out \
             about {:.0} requests that would have waited; skewer run --rate counts them",
            longest_us / 1e3,
            result.traffic.throughput * longest_us / 1e6
        )
    })
}

impl<'a> Notes<'a> {
    pub(super) fn new(console: &'a Console) -> Self {
        Self { console, has_explained_saturation: false, said: HashSet::new() }
    }

    /// Says this, unless it has been said before.
    pub(super) fn say(&mut self, note: &str) {
        if self.said.insert(note.into()) {
            self.console.note(&format!("skewer: {note}"));
        }
    }

    fn saturation(&mut self, result: &RunResult) -> Option<String> {
        result.has_warning("generator_saturated").then(|| {
            let demand = (result.generator.busy + result.generator.cpu_wait.unwrap_or(0.0)).min(1.0);
            let finding = format!("the client was busy or waiting for a core {:.0}% of the time", 100.0 * demand);
            if std::mem::replace(&mut self.has_explained_saturation, true) {
                return finding;
            }
            format!("{finding}, so this may be its limit and not the server's; raise --threads, or give it more cores")
        })
    }

    /// `label` tells one run of a command line from the others.
    pub(super) fn about(&mut self, result: &RunResult, label: Option<&str>) {
        let own = [errors(result), misses(result), stall(result), self.saturation(result)];
        let passed_on = result.root_warnings().filter(|warning| PASSED_ON.contains(&warning.code.as_str()));
        for note in own.into_iter().flatten().chain(passed_on.map(|warning| warning.message.clone())) {
            self.say(&label.map_or_else(|| note.clone(), |label| format!("{label}: {note}")));
        }
    }
}
