//! `--per-connection`: sends each client's own requests on its own connections, one to each server.

use std::collections::VecDeque;
use std::sync::Arc;

use super::job::{Job, Role};
use super::requests::Requests;
use super::sender::Sender;
use super::servers::Servers;
use crate::engine::stage::{Stage, Work};
use crate::operation::Keys;
use crate::workload::{Client, ClientPlan, Request};

/// `--connection-rate` gives out its allowance up to this many times a second, as memtier_benchmark does.
const MOST_ALLOWANCES_PER_S: u64 = 50;

/// A client may send this many requests in each period. What it does not use is lost.
#[derive(Clone, Copy)]
struct ClientRate {
    requests: u64,
    period_ns: u64,
}

struct ClientState {
    client: Client,
    /// Requests that it has drawn, whose connection had no room.
    waiting: VecDeque<Request>,
    /// The other keys of its latest request.
    further_keys: Vec<u64>,
    requests_left: u64,
    /// How many it may still send, and until when.
    allowance: u64,
    period_end_ns: u64,
}

pub(super) struct Clients {
    all: Vec<ClientState>,
    unfinished: usize,
    rate: Option<ClientRate>,
    /// Those that are held back by a rate, and the earliest time at which one of them may go on.
    paused: Vec<usize>,
    pub resume_ns: u64,
    /// Scratch space for a multi-get.
    keys: Vec<Request>,
}

impl Clients {
    /// The `count` clients of one worker.
    pub(super) fn new(plan: &Arc<ClientPlan>, stage: &Stage, worker: u64, count: usize) -> Self {
        let workload = &stage.plan.workload;
        let total = workload.connections.0;
        // The first workers have one connection more.
        let first = worker * (total / stage.workers) + worker.min(total % stage.workers);
        let client = |index: u64| ClientState {
            client: Client::new(plan, index, matches!(stage.work, Work::Warmup)),
            waiting: VecDeque::new(),
            further_keys: Vec::new(),
            requests_left: stage
                .requests()
                .map_or(u64::MAX, |requests| requests / total + u64::from(index < requests % total)),
            allowance: if workload.connection_rate.is_some() { 0 } else { u64::MAX },
            period_end_ns: 0,
        };
        let all: Vec<ClientState> = (first..first + count as u64).map(client).collect();
        let rate = workload.connection_rate.map(|rate| {
            let requests = rate.0.div_ceil(MOST_ALLOWANCES_PER_S);
            ClientRate { requests, period_ns: 1_000_000_000 / (rate.0 / requests) }
        });
        let unfinished = all.iter().filter(|client| client.requests_left > 0).count();
        Self { all, unfinished, rate, paused: Vec::new(), resume_ns: u64::MAX, keys: Vec::new() }
    }

    /// Lets each client that has a connection with room send what it can.
    #[inline]
    pub(super) fn send_new(
        &mut self,
        sender: &mut Sender,
        requests: &mut Requests,
        servers: &mut Servers,
        now_ns: u64,
    ) {
        if now_ns >= self.resume_ns {
            self.resume_ns = u64::MAX;
            servers
                .woken_clients
                .iter_mut()
                .for_each(|woken| self.paused.drain(..).for_each(|client| woken.wake(client)));
        }
        while let Some(client) = servers.woken_clients.as_mut().and_then(|woken| woken.next()) {
            while self.all[client].requests_left > 0
                && self.may_send(client, sender, now_ns)
                && self.send_next(client, sender, requests, servers, now_ns)
            {}
        }
        if self.unfinished == 0 {
            requests.source.end();
        }
    }

    /// Pauses the client if a rate holds it back.
    #[inline]
    fn may_send(&mut self, index: usize, sender: &mut Sender, now_ns: u64) -> bool {
        let client = &mut self.all[index];
        if let Some(ClientRate { requests, period_ns }) = self.rate.filter(|_| now_ns >= client.period_end_ns) {
            client.allowance = requests;
            client.period_end_ns = (now_ns / period_ns + 1) * period_ns;
        }
        let resume_ns = match client.allowance {
            0 => client.period_end_ns,
            _ if sender.allowance.is_open(now_ns) => return true,
            _ => sender.allowance.retry_ns,
        };
        self.resume_ns = self.resume_ns.min(resume_ns);
        self.paused.push(index);
        false
    }

    /// Sends the client's next request, and as many more as can go on the same connection at once. False if there
    /// is no use in trying for another.
    #[inline]
    fn send_next(
        &mut self,
        index: usize,
        sender: &mut Sender,
        requests: &mut Requests,
        servers: &mut Servers,
        now_ns: u64,
    ) -> bool {
        let state = &mut self.all[index];
        let has_one_server = servers.queues.len() == 1;
        if has_one_server && !servers.connections[index].is_listed {
            return false;
        }
        let request = state.waiting.pop_front().unwrap_or_else(|| state.client.next_request(&mut state.further_keys));
        let request = Request { client: index as u32, ..request };
        servers.router.next_turn();
        let server = servers.router.route_in_turn(requests, &request, &state.further_keys).server;
        let Some(connection) = servers.connection_of_client(server, index) else {
            state.waiting.push_front(request);
            return false;
        };
        let mut job = Job::new(request, Role::Whole);
        match requests.plan.operation(request.op).keys {
            Keys::Several => {
                self.keys.clear();
                self.keys.push(request);
                self.keys.extend(state.further_keys.iter().map(|key| Request { key: *key, ..request }));
                let multi_get = requests.multi_gets.open(&self.keys);
                sender.send_multi_get(multi_get, requests, servers, now_ns);
            }
            keys => {
                if keys != Keys::One {
                    job.further_keys = requests.further_keys.keep(state.further_keys.iter().copied());
                }
                requests.begin(1);
                sender.send(job, connection, requests, servers);
            }
        }
        let mut sent = 1;
        if has_one_server && requests.plan.workload.max_rate.is_none() && servers.connections[connection].is_listed {
            sent += state.top_up(index, sender, requests, servers);
        }
        state.allowance -= sent;
        state.requests_left -= sent;
        self.unfinished -= usize::from(state.requests_left == 0);
        true
    }
}

impl ClientState {
    /// A faster [`Clients::send_next`] for requests of one step to the only server, whose connection has just got one.
    /// Says how many it sent.
    #[inline]
    fn top_up(&mut self, index: usize, sender: &mut Sender, requests: &mut Requests, servers: &mut Servers) -> u64 {
        let connection = &mut servers.connections[index];
        let room = (connection.free_places() as u64).min(connection.jobs_left);
        let room = room.min(self.allowance - 1).min(self.requests_left - 1);
        if connection.unwritten == 0 {
            return 0;
        }
        // `further_keys` is the latest request's, so nothing is drawn after one that may have some.
        let has_one_step = |request: &Request| requests.plan.operation(request.op).only_step().is_some();
        while (self.waiting.len() as u64) < room && self.waiting.back().is_none_or(has_one_step) {
            let request = self.client.next_request(&mut self.further_keys);
            self.waiting.push_back(Request { client: index as u32, ..request });
        }
        let drawn = &*self.waiting.make_contiguous();
        let mut sent = 0;
        for alike in drawn[..drawn.len().min(room as usize)].chunk_by(|one, next| one.op == next.op) {
            let op = alike[0].op;
            let step = requests.plan.operation(op).only_step().filter(|_| connection.has_room_for_bytes());
            let Some(step) = step else { break };
            let bytes_before = connection.output.len();
            let count = sender.writer.send_alike(step, alike, &requests.plan.spaces[0].data, requests, connection);
            requests.recorder.op(op).bytes_sent += (connection.output.len() - bytes_before) as u64;
            sent += count as u64;
        }
        self.waiting.drain(..sent as usize);
        requests.begin(sent);
        servers.update_ready_list(index);
        sent
    }
}
