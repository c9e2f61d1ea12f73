//! What follows an error reply: a redirect, another try, or the job's end.

use std::collections::VecDeque;

use super::job::Job;
use super::lifecycle::Lifecycle;
use super::requests::Requests;
use super::servers::Servers;
use super::topology_changes::follow_topology;
use crate::engine::failure::Failure;
use crate::engine::recorder::{Amount, Outcome, example};
use crate::engine::stage::Stage;
use crate::protocol::{OtherKeys, Protocol, ServerError};
use crate::result::Symptom;
use crate::target::Redirect;

/// A request that has been redirected this often is an error.
const MOST_REDIRECTS: u8 = 16;
const RETRY_PAUSE_NS: u64 = 25_000_000;
/// How long a request is tried again while its slot is on the move, unless the timeout is shorter.
const RESHARDING_PATIENCE_NS: u64 = 5_000_000_000;
/// The same for a store that a memcached has no room for while it is populated.
const EVICTION_PATIENCE_NS: u64 = 1_000_000_000;

pub(super) struct Retry {
    pub at_ns: u64,
    pub job: Job,
}

pub(super) struct ErrorReplies {
    /// Earliest first.
    pub retries: VecDeque<Retry>,
    /// memcached gives up on evicting when the oldest items are in use at that moment, which passes.
    retries_out_of_memory: bool,
    timeout_ns: u64,
}

impl ErrorReplies {
    pub(super) fn new(stage: &Stage, protocol: Protocol) -> Self {
        let retries_out_of_memory = stage.work.is_sweep() && !protocol.is_redis();
        Self { retries: VecDeque::new(), retries_out_of_memory, timeout_ns: stage.timeout_ns }
    }

    /// Deals with a job that connection `index` has answered with an error.
    #[cold]
    pub(super) fn handle(
        &mut self,
        job: Job,
        index: usize,
        requests: &mut Requests,
        servers: &mut Servers,
        lifecycle: &mut Lifecycle,
        now_ns: u64,
    ) {
        let connection = &servers.connections[index];
        let server = connection.server;
        let message = &connection.reply.error;
        let redirect = Redirect::parse(message)
            .filter(|_| job.redirects < MOST_REDIRECTS && servers.router.topology.follows_redirects);
        if let Some(redirect) = &redirect
            && let Some(target) = servers.router.topology.apply_redirect(redirect, server)
        {
            let tally = requests.recorder.server(server);
            let count = if redirect.is_permanent { &mut tally.moved } else { &mut tally.asked };
            *count += 1;
            let job = Job { redirects: job.redirects + 1, needs_asking: !redirect.is_permanent, ..job.restarted() };
            follow_topology(requests, servers, now_ns);
            servers.queues[target].urgent.push_back(job);
            return;
        }

        let error = ServerError::of(message);
        let patience_ns = match error {
            ServerError::TryAgain => RESHARDING_PATIENCE_NS,
            // The redirect names no address, so the slots must be read again.
            _ if redirect.is_some() => RESHARDING_PATIENCE_NS,
            ServerError::OutOfMemory if self.retries_out_of_memory => EVICTION_PATIENCE_NS,
            _ => 0,
        };
        let at_ns = now_ns + RETRY_PAUSE_NS;
        if at_ns < lifecycle.deadline_ns.min(job.sent_ns.saturating_add(patience_ns.min(self.timeout_ns))) {
            requests.recorder.server(server).retried += 1;
            self.retries.push_back(Retry { at_ns, job: job.restarted() });
            return;
        }

        requests.recorder.record_error(message);
        if matches!(error, ServerError::ClusterDown | ServerError::ReadOnly) {
            servers.router.topology.request_refresh();
        }
        if matches!(error, ServerError::ClusterDown | ServerError::Unavailable) {
            requests.disruptions.note(server, Symptom::UnavailableReplies, now_ns);
            requests.count_as_cost(&job, server);
        }
        if requests.rules.must_all_succeed || requests.plan.workload.stop_on_error {
            let address = servers.router.address(server);
            lifecycle.fail(Failure::ErrorReply { address, error, example: example(message) }, now_ns);
        }
        let OtherKeys { hits, misses } = connection.decoder.other_keys();
        let amount = Amount { requests: 1, hits: hits.into(), misses: misses.into() };
        requests.end(&job, Some(server), Outcome::Error, amount, now_ns);
    }
}
