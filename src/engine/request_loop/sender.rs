//! Takes the requests that are due, and gives each to a connection or to its server's queue.

use super::job::{Job, Role};
use super::requests::Requests;
use super::servers::Servers;
use super::writer::Writer;
use crate::engine::rate_limit::Allowance;
use crate::engine::recorder::Outcome;
use crate::engine::source::{ConnectionChoice, DropWhenFull, Due};
use crate::engine::stage::Stage;
use crate::operation::Keys;
use crate::protocol::{Encoder, SERVER_DOWN};

/// After this many, replies get their turn.
const MOST_REQUESTS_AT_ONCE: usize = 4096;

pub(super) struct Sender {
    pub writer: Writer,
    pub allowance: Allowance,
    /// Set while a full queue keeps new requests in the source.
    pub is_held_back: bool,
    /// Set when it stopped only to let replies be read.
    pub has_more: bool,
    /// How many more requests may fail at once while every server is marked dead. Nothing else paces a closed loop then.
    failures_allowed: u64,
}

/// The connection to `server` that a job should take now, if that has room.
#[inline]
fn choose_connection(job: &Job, server: usize, requests: &Requests, servers: &mut Servers) -> Option<usize> {
    match requests.rules.connection_choice {
        ConnectionChoice::FillEach => servers.queues[server].ready.front().copied(),
        ConnectionChoice::Rotate => servers.idle_or_next_connection(server),
        ConnectionChoice::ByKey => servers.connection_of_key(server, requests.source.key_hash(&job.request)),
        ConnectionChoice::ByClient => servers.connection_of_client(server, job.request.client as usize),
    }
}

impl Sender {
    pub(super) fn new(stage: &Stage, encoder: Encoder) -> Self {
        let allowance = Allowance::new(stage.limiter.clone());
        Self { writer: Writer::new(encoder), allowance, is_held_back: false, has_more: false, failures_allowed: 0 }
    }

    /// Whether a request that is due would be taken from the source.
    #[inline]
    pub(super) fn can_take(&self, servers: &Servers) -> bool {
        !self.is_held_back && (servers.any_has_room() || (servers.are_all_dead && self.failures_allowed > 0))
    }

    /// In a closed loop without a server, each connection's client fails one request from one tick to the next.
    pub(super) fn on_tick(&mut self, due: Due, servers: &Servers) {
        self.failures_allowed = if due == Due::OnSchedule { u64::MAX } else { servers.connections_of(0).len() as u64 };
    }

    /// Sends the jobs that have been waiting, as far as there is room now.
    #[inline]
    pub(super) fn send_waiting(&mut self, requests: &mut Requests, servers: &mut Servers, now_ns: u64) {
        for server in 0..servers.queues.len() {
            if !servers.queues[server].is_empty() {
                self.serve_queue(server, requests, servers, now_ns);
            }
        }
    }

    /// Sends the source's requests that are due.
    #[inline]
    pub(super) fn send_new(&mut self, requests: &mut Requests, servers: &mut Servers, now_ns: u64) {
        let mut taken = 0;
        while taken < MOST_REQUESTS_AT_ONCE && self.take_request(requests, servers, now_ns) {
            taken += 1 + self.top_up_pipeline(requests, servers);
        }
        self.has_more = taken >= MOST_REQUESTS_AT_ONCE;
    }

    /// False if there is none to take now.
    #[inline]
    fn take_request(&mut self, requests: &mut Requests, servers: &mut Servers, now_ns: u64) -> bool {
        if !self.can_take(servers) {
            return false;
        }
        let Some(request) = requests.source.peek() else { return false };
        if request.due_ns > now_ns || !self.allowance.is_open(now_ns) {
            return false;
        }
        let mut job = Job::new(request, Role::Whole);
        match requests.plan.operation(request.op).keys {
            Keys::One | Keys::New => requests.take(1),
            Keys::WithFurther(count) => job.further_keys = requests.take_with_further_keys(count.into()),
            Keys::Several => {
                let multi_get = requests.take_multi_get(request.op);
                self.send_multi_get(multi_get, requests, servers, now_ns);
                return true;
            }
        }
        let server = servers.router.route(requests, &job).server;
        match choose_connection(&job, server, requests, servers).filter(|_| servers.queues[server].is_empty()) {
            Some(index) => self.send(job, index, requests, servers),
            None => self.enqueue(job, server, requests, servers, now_ns),
        }
        true
    }

    /// A faster [`Self::take_request`] for a closed loop on one server, where there is no due time, route or ceiling to
    /// look at. It adds to the pipeline that is being filled, for as long as the requests are of the same operation
    /// of one step, and says how many it took.
    #[inline]
    fn top_up_pipeline(&mut self, requests: &mut Requests, servers: &mut Servers) -> usize {
        let [queue] = &servers.queues[..] else { return 0 };
        let Some(&index) = queue.ready.front() else { return 0 };
        let connection = &mut servers.connections[index];
        let is_being_filled =
            connection.unwritten > 0 && requests.rules.connection_choice == ConnectionChoice::FillEach;
        if !is_being_filled || !queue.is_empty() {
            return 0;
        }
        let Some((batch @ [first, ..], data)) = requests.source.peek_batch() else { return 0 };
        let op = first.op;
        let Some(step) = requests.plan.operation(op).only_step() else { return 0 };

        let bytes_before = connection.output.len();
        let room = connection.jobs_left.min(connection.free_places() as u64) as usize;
        let alike = &batch[..batch.iter().take(room).take_while(|request| request.op == op).count()];
        let count = self.writer.send_alike(step, alike, data, requests, connection);
        requests.take(count);
        requests.recorder.op(op).bytes_sent += (connection.output.len() - bytes_before) as u64;
        servers.update_ready_list(index);
        count
    }

    #[inline(never)]
    pub(super) fn send_multi_get(
        &mut self,
        multi_get: u32,
        requests: &mut Requests,
        servers: &mut Servers,
        now_ns: u64,
    ) {
        servers.router.next_turn();
        for position in 0..requests.multi_gets[multi_get].keys.len() {
            let route =
                servers.router.route_in_turn(requests, &requests.multi_gets[multi_get].keys[position].request, &[]);
            requests.multi_gets[multi_get].keys[position].route = route;
        }
        let mut start = 0;
        for _ in 0..requests.split_multi_get(multi_get) {
            let (part, first) = requests.multi_gets.part_at(multi_get, start);
            start += part.len;
            self.enqueue(Job::new(first.request, Role::Part(part)), first.route.server, requests, servers, now_ns);
        }
    }

    #[inline(never)]
    fn enqueue(&mut self, mut job: Job, server: usize, requests: &mut Requests, servers: &mut Servers, now_ns: u64) {
        let queue = &mut servers.queues[server];
        match requests.rules.due {
            Due::OnSchedule => queue.waiting.push_back(job),
            Due::WhenSent => {
                job.request.due_ns = now_ns;
                // A multi-get's clock runs once any part is sent, so its other parts must not wait behind new requests.
                let line = if job.role == Role::Whole { &mut queue.waiting } else { &mut queue.urgent };
                line.push_back(job);
            }
        }
        self.serve_queue(server, requests, servers, now_ns);
    }

    /// Sends from a server's queue while there is room, and keeps the rest within bounds.
    fn serve_queue(&mut self, server: usize, requests: &mut Requests, servers: &mut Servers, now_ns: u64) {
        if servers.queues[server].is_marked_dead {
            return self.fail_queue(server, requests, servers, now_ns);
        }
        while let Some(job) = servers.queues[server].next_to_send()
            && let Some(index) = choose_connection(&job, server, requests, servers)
            && self.allowance.is_open(now_ns)
        {
            servers.queues[server].pop_next_to_send();
            self.send(job, index, requests, servers);
        }

        let rules = requests.rules;
        let queue = &servers.queues[server];
        // New requests would make those that have begun wait longer, with their clocks running.
        let has_running_clocks = rules.due == Due::WhenSent && !queue.urgent.is_empty();
        if queue.len() < rules.most_waiting && !has_running_clocks {
            return;
        }
        let may_drop = match rules.drop_when_full {
            DropWhenFull::Always => true,
            DropWhenFull::IfServerIsSlow => queue.pace.is_slow,
            DropWhenFull::Never => false,
        };
        if !(may_drop && servers.another_has_room(server)) {
            self.is_held_back = true;
            return;
        }
        while servers.queues[server].len() > rules.most_waiting
            && let Some(oldest) = servers.queues[server].pop_least_needed()
        {
            requests.recorder.server(server).passed_over += 1;
            requests.fail(&oldest, Some(server), Outcome::Unsent, now_ns);
        }
    }

    /// Ends the jobs of a server that is marked dead with the error that a client would give.
    #[inline(never)]
    fn fail_queue(&mut self, server: usize, requests: &mut Requests, servers: &mut Servers, now_ns: u64) {
        while let Some(job) = servers.queues[server].pop_next_to_send() {
            self.allowance.spend();
            self.failures_allowed = self.failures_allowed.saturating_sub(1);
            requests.recorder.count_error(SERVER_DOWN, || "not sent, as --on-outage has marked the server dead".into());
            requests.fail(&job, Some(server), Outcome::Error, now_ns);
        }
    }

    #[inline]
    pub(super) fn send(&mut self, job: Job, index: usize, requests: &mut Requests, servers: &mut Servers) {
        self.allowance.spend();
        self.writer.write(&job, requests, &mut servers.connections[index]);
        servers.put_in_flight(index, job);
        servers.connections[index].jobs_left -= 1;
        if requests.rules.connection_choice == ConnectionChoice::Rotate {
            servers.pass_turn(index);
        }
        servers.update_ready_list(index);
    }
}
