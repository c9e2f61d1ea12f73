//! What this machine can give: cores, descriptors, and processor time.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::error::{Result, failed};
use crate::result::ratio;
use crate::workload::{Plan, ShardPlan};

/// One worker keeps time well at this rate. More would only take cores from a server on the same machine.
const RATE_PER_WORKER: f64 = 40_000.0;

/// Half the cores, which leaves some for a server on the same machine.
pub(crate) fn default_threads() -> u64 {
    std::thread::available_parallelism().map_or(1, |cores| cores.get() as u64 / 2).clamp(1, 16)
}

pub(super) fn thread_count(plan: &Plan) -> u64 {
    let own_share = plan.filtering_shard().map_or(1.0, ShardPlan::share);
    let needed = plan.peak_rate().map_or(u64::MAX, |rate| (rate * own_share / RATE_PER_WORKER).ceil() as u64);
    plan.workload
        .threads
        .map_or(default_threads().min(needed).clamp(1, plan.workload.connections.0), |threads| threads.0)
}

/// Raises the soft limit on open files as far as it goes, and fails if that is not enough.
pub(super) fn allow_descriptors(plan: &Plan, servers: usize) -> Result<()> {
    let needed = (plan.workload.connections.0 + 2) * servers as u64 + 8 * thread_count(plan) + 32;
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let raise = |limit| setrlimit(Resource::Nofile, Rlimit { current: limit, maximum }).is_ok();
    let is_enough = |limit: Option<u64>| limit.is_none_or(|limit| limit >= needed);
    // macOS reports no hard limit, and then refuses that as the soft one.
    if (raise(maximum) && is_enough(maximum)) || is_enough(current) || raise(Some(needed)) {
        return Ok(());
    }
    Err(failed!(
        "this needs {needed} open files, but the limit (ulimit -n) is {}; raise it, or lower --connections",
        maximum.or(current).unwrap_or_default()
    ))
}

/// The whole machine's processor time, in ticks.
#[derive(Clone, Copy)]
pub(super) struct HostTime {
    used: u64,
    stolen: u64,
}

impl HostTime {
    /// Only Linux tells.
    pub(super) fn now() -> Option<Self> {
        let stat = std::fs::read_to_string("/proc/stat").ok()?;
        let ticks: Vec<u64> = stat.lines().next()?.split_whitespace().filter_map(|field| field.parse().ok()).collect();
        let [user, nice, system, _idle, _iowait, irq, softirq, stolen, ..] = ticks[..] else { return None };
        Some(Self { used: user + nice + system + irq + softirq, stolen })
    }

    pub(super) fn stolen_since(self, before: Self) -> Option<f64> {
        let stolen = self.stolen.saturating_sub(before.stolen);
        // A few ticks say nothing.
        ratio(stolen, stolen + self.used.saturating_sub(before.used)).filter(|_| self.used + stolen >= before.used + 50)
    }
}
