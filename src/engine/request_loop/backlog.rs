//! Counts the requests that are due and have not ended, wherever they are.

use super::job::{Job, Role};
use super::requests::Requests;
use super::servers::Servers;
use crate::engine::recorder::Backlog;
use crate::engine::source::Due;

pub(super) struct Backlogs {
    /// A multi-get counts once here, and once for each of its parts in `of_server`.
    pub total: Backlog,
    pub of_server: Vec<Backlog>,
}

/// The backlog at `time_ns`. `retries` are the jobs that wait to be tried again.
pub(super) fn measure<'a>(
    requests: &mut Requests,
    servers: &Servers,
    retries: impl Iterator<Item = &'a Job>,
    time_ns: u64,
) -> Backlogs {
    let mut backlogs = in_source(requests, servers, time_ns);
    let mut multi_gets = Vec::new();
    let mut count = |job: &Job, server: Option<usize>| {
        if job.request.due_ns >= time_ns || requests.plan.operation(job.request.op).is_upkeep() {
            return;
        }
        let one = Backlog { requests: 1, oldest_wait_ns: time_ns - job.request.due_ns };
        if let Some(server) = server {
            backlogs.of_server[server].add(one);
        }
        if let Role::Part(part) = job.role {
            multi_gets.push(part.multi_get);
            backlogs.total.add(Backlog { requests: 0, ..one });
        } else {
            backlogs.total.add(one);
        }
    };
    for connection in &servers.connections {
        connection.in_flight.iter().for_each(|job| count(job, Some(connection.server)));
    }
    for (server, queue) in servers.queues.iter().enumerate() {
        queue.urgent.iter().for_each(|job| count(job, Some(server)));
        // In a closed loop, a request that has not been sent is not due.
        if requests.rules.due == Due::OnSchedule {
            queue.waiting.iter().for_each(|job| count(job, Some(server)));
        }
    }
    retries.for_each(|job| count(job, None));
    multi_gets.sort_unstable();
    multi_gets.dedup();
    backlogs.total.requests += multi_gets.len() as u64;
    backlogs
}

/// The requests that the source has yet to give. They are shared out among the servers as the first few hundred are.
fn in_source(requests: &mut Requests, servers: &Servers, time_ns: u64) -> Backlogs {
    let mut of_server = vec![Backlog::default(); servers.queues.len()];
    let mut sample = Backlog::default();
    let count = requests.source.count_due(time_ns, |due_ns, op, key| {
        let is_read_only = requests.plan.operation(op).reading.is_read_only;
        let (server, _) = servers.router.routes().route(key, is_read_only, sample.requests as usize);
        let one = Backlog { requests: 1, oldest_wait_ns: time_ns - due_ns };
        of_server[server].add(one);
        sample.add(one);
    });
    // Each server gets its share of what is left, so that rounding loses none.
    let mut left = count;
    let mut samples_left = sample.requests;
    for backlog in of_server.iter_mut().filter(|backlog| backlog.requests > 0) {
        let share = (u128::from(left) * u128::from(backlog.requests) / u128::from(samples_left)) as u64;
        samples_left -= backlog.requests;
        left -= share;
        backlog.requests = share;
    }
    Backlogs { total: Backlog { requests: count, ..sample }, of_server }
}

/// How many requests a server's trouble is holding up: its own, and all that are held back in the source.
pub(super) fn held_up_by(server: usize, requests: &mut Requests, servers: &Servers, time_ns: u64) -> u64 {
    let held_back = in_source(requests, servers, time_ns);
    let own = measure(requests, servers, std::iter::empty(), time_ns).of_server[server].requests;
    own + held_back.total.requests - held_back.of_server[server].requests
}
