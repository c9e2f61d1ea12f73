//! From a connection's input to the figures.

use super::Core;
use super::inspect::Inspector;
use super::job::{GroupKey, Job, NOT_SENT, Role, part_range};
use crate::engine::recorder::{Amount, Ending, Outcome, example};
use crate::protocol::{Expect, Malformed, OtherKeys, Reply, error_kind};
use crate::result::record;
use crate::target::Redirect;
use crate::workload::{Op, Request};

/// A request that has been redirected this often is an error.
const MOST_REDIRECTS: u8 = 16;
const RETRY_PAUSE_NS: u64 = 25_000_000;
/// How long a request is tried again while its slot is on the move, unless the timeout is shorter.
const RESHARDING_PATIENCE_NS: u64 = 5_000_000_000;
/// The same for a store that a memcached has no room for while it is populated.
const EVICTION_PATIENCE_NS: u64 = 1_000_000_000;

impl Core {
    /// Takes bytes from a connection. False means that it can no longer be trusted, and must be closed.
    pub(in crate::engine) fn on_bytes(&mut self, index: usize, mut input: &[u8], now_ns: u64) -> bool {
        let connection = &mut self.connections[index];
        connection.progress_ns = now_ns;
        let lane = connection.lane;
        let owed = connection.in_flight.len();
        let oldest_sent_ns = connection.in_flight.front().map_or(now_ns, |job| job.sent_ns);
        let inspects = self.verifies || self.fills_misses;
        while !input.is_empty() {
            let connection = &mut self.connections[index];
            let Some(mut job) = connection.in_flight.front().copied() else {
                return self.on_unasked_bytes(index, input, now_ns);
            };
            let decoded = match job.request.op {
                op if inspects && op.is_read() => self.decode_and_inspect(index, &mut input, &job),
                Op::Get if job.role == Role::Whole && !self.is_open_loop && !self.feed.is_trace() => {
                    self.end_gets(index, &mut input, &mut job, now_ns)
                }
                _ => connection.decoder.decode(&mut input, job.expect(), &mut ()),
            };
            match decoded {
                Ok(None) => {}
                Ok(Some(reply)) => {
                    self.connections[index].in_flight.pop_front();
                    match reply {
                        Reply::Found(found) => self.end_job(&job, Some(lane), Outcome::Ok, found, now_ns),
                        Reply::Error => self.on_error_reply(job, index, now_ns),
                    }
                }
                Err(malformed) => return self.on_malformed(lane, &malformed, now_ns),
            }
        }
        let replies = owed - self.connections[index].in_flight.len();
        if replies > 0 {
            self.lanes[lane].failing_since_ns = None;
            self.lanes[lane].pace.count(replies as u64, now_ns.saturating_sub(oldest_sent_ns));
        }
        self.relist(index);
        true
    }

    /// Ends the GETs that were sent together with `job` as one entry in the figures, since their times are the
    /// same. A reply that is not a plain success is returned, with `job` set to the one that it answers.
    #[inline]
    fn end_gets(
        &mut self,
        index: usize,
        input: &mut &[u8],
        job: &mut Job,
        now_ns: u64,
    ) -> Result<Option<Reply>, Malformed> {
        let connection = &mut self.connections[index];
        let Job { request: Request { due_ns, op, phase, .. }, sent_ns, .. } = *job;
        let mut requests = 0;
        let mut hits = 0;
        let mut outcome = Ok(None);
        for next in connection
            .in_flight
            .iter()
            .take_while(|next| next.sent_ns == sent_ns && next.request.op == op && next.role == Role::Whole)
        {
            match connection.decoder.decode(input, Expect::Get, &mut ()) {
                Ok(Some(Reply::Found(found))) => (requests, hits) = (requests + 1, hits + u64::from(found)),
                other => {
                    *job = *next;
                    outcome = other;
                    break;
                }
            }
        }
        if requests > 0 {
            connection.in_flight.drain(..requests as usize);
            self.jobs_alive -= requests;
            let server = Some(connection.lane as u16);
            let ending =
                Ending { due_ns, sent_ns, ended_ns: now_ns, op, phase, outcome: Outcome::Ok, is_whole: true, server };
            self.recorder.record(ending, Amount { requests, hits, misses: requests - hits });
        }
        outcome
    }

    #[inline(never)]
    fn decode_and_inspect(&mut self, index: usize, input: &mut &[u8], job: &Job) -> Result<Option<Reply>, Malformed> {
        let connection = &mut self.connections[index];
        let mut only_key = [GroupKey { request: job.request, route: (0, 0), is_found: false }];
        let mut inspector = Inspector {
            state: &mut connection.inspection,
            keys: match job.role {
                Role::Part { group, start, len } => &mut self.groups[group].keys[part_range(start, len)],
                _ => &mut only_key,
            },
            feed: &self.feed,
            verification: self.verifies.then_some(&mut self.recorder.verification),
            name: &mut self.key,
        };
        let decoded = connection.decoder.decode(input, job.expect(), &mut inspector)?;
        if connection.inspection.saw_foreign_key { Err(Malformed::foreign_key()) } else { Ok(decoded) }
    }

    /// A server may push messages, or say goodbye with an error. Anything else would answer the next request.
    #[cold]
    fn on_unasked_bytes(&mut self, index: usize, mut input: &[u8], now_ns: u64) -> bool {
        let connection = &mut self.connections[index];
        let lane = connection.lane;
        let unasked = input;
        match connection.decoder.decode(&mut input, Expect::Anything, &mut ()) {
            Ok(None) => {
                self.relist(index);
                true
            }
            Ok(Some(Reply::Error)) => false,
            Ok(Some(Reply::Found(_))) => self.on_malformed(lane, &Malformed::unasked(unasked), now_ns),
            Err(malformed) => self.on_malformed(lane, &malformed, now_ns),
        }
    }

    #[cold]
    fn on_malformed(&mut self, lane: usize, malformed: &Malformed, now_ns: u64) -> bool {
        let address = self.address(lane);
        self.fail(format!("{address} sent {malformed}; check the protocol, and any proxy on the way"), now_ns);
        false
    }

    #[cold]
    fn on_error_reply(&mut self, mut job: Job, index: usize, now_ns: u64) {
        if job.role == Role::Asking {
            return;
        }
        let lane = self.connections[index].lane;
        let message = self.connections[index].decoder.error();
        let redirect = Redirect::parse(message).filter(|_| job.redirects < MOST_REDIRECTS);
        if let Some(redirect) = &redirect
            && let Some(target) = self.topology.follow(redirect, lane)
        {
            let tally = self.recorder.server(lane);
            *if redirect.is_permanent { &mut tally.moved } else { &mut tally.asked } += 1;
            job.redirects = job.redirects + 1;
            job.needs_asking = !redirect.is_permanent;
            self.follow_topology(now_ns);
            return self.lanes[target].urgent.push_back(job);
        }
        let patience_ns = match error_kind(message) {
            "TRYAGAIN" => RESHARDING_PATIENCE_NS,
            // The redirect names no address, so the slots must be read again.
            _ if redirect.is_some() => RESHARDING_PATIENCE_NS,
            // memcached gives up on evicting when the oldest items are in use at that moment.
            "OOM" if self.stage.work.is_sweep() && !self.encoder.protocol.is_redis() => EVICTION_PATIENCE_NS,
            _ => 0,
        };
        let retry_ns = now_ns + RETRY_PAUSE_NS;
        if retry_ns < self.deadline_ns.min(job.sent_ns.saturating_add(patience_ns.min(self.stage.timeout_ns))) {
            self.recorder.server(lane).retried += 1;
            return self.retries.push_back((retry_ns, Job { redirects: 0, needs_asking: false, ..job }));
        }
        self.recorder.record_error(message);
        if message.starts_with(b"CLUSTERDOWN") {
            self.topology.request_refresh();
        }
        if self.stage.work.is_sweep() {
            self.fail(format!("{} answered \"{}\"", self.address(lane), example(message)), now_ns);
        }
        let OtherKeys { hits, misses } = self.connections[index].decoder.other_keys();
        let amount = Amount { requests: 1, hits: hits.into(), misses: misses.into() };
        self.end_job_with(&job, Some(lane), Outcome::Error, amount, now_ns);
    }

    /// Ends a job that found `found` of its keys.
    #[inline]
    pub(super) fn end_job(&mut self, job: &Job, lane: Option<usize>, outcome: Outcome, found: u32, now_ns: u64) {
        let keys = match job.expect() {
            Expect::Get | Expect::Delete if outcome == Outcome::Ok => 1,
            Expect::MultiGet(keys) if outcome == Outcome::Ok => keys.into(),
            _ if job.role == Role::Asking => return,
            _ => 0,
        };
        let amount = Amount { requests: 1, hits: found.into(), misses: keys - u64::from(found) };
        self.end_job_with(job, lane, outcome, amount, now_ns);
    }

    /// Every job ends here, exactly once.
    #[inline]
    fn end_job_with(&mut self, job: &Job, lane: Option<usize>, outcome: Outcome, amount: Amount, now_ns: u64) {
        let Request { due_ns, op, phase, .. } = job.request;
        self.jobs_alive -= 1;
        let is_whole = !matches!(job.role, Role::Part { .. });
        let server = lane.map(|lane| lane as u16);
        self.recorder.record(
            Ending { due_ns, sent_ns: job.sent_ns, ended_ns: now_ns, op, phase, outcome, is_whole, server },
            amount,
        );
        if job.role != Role::Whole || self.fills_misses {
            self.follow_up(job, outcome, amount, now_ns);
        }
        self.feed.release(&job.request);
    }

    #[inline(never)]
    fn follow_up(&mut self, job: &Job, outcome: Outcome, amount: Amount, now_ns: u64) {
        self.fills_alive -= u64::from(job.request.op == Op::Fill);
        match job.role {
            Role::Part { group, .. } => self.end_part(job, group, outcome, amount, now_ns),
            Role::Awaited { read_due_ns } => self.record_application_wait(read_due_ns, outcome, now_ns),
            Role::Whole if job.request.op.is_read() && amount.misses > 0 => {
                self.fill_later(job.request, Role::Awaited { read_due_ns: job.request.due_ns }, now_ns);
            }
            Role::Whole if job.request.op.is_read() => {
                self.record_application_wait(job.request.due_ns, outcome, now_ns)
            }
            Role::Whole | Role::Asking => {}
        }
    }

    fn end_part(&mut self, part: &Job, index: u32, outcome: Outcome, amount: Amount, now_ns: u64) {
        let group = &mut self.groups[index];
        group.parts_left -= 1;
        group.first_sent_ns = group.first_sent_ns.min(part.sent_ns);
        group.outcome = group.outcome.max(outcome);
        group.hits += amount.hits;
        group.misses += amount.misses;
        if group.parts_left > 0 {
            return;
        }
        let sent_ns = group.first_sent_ns;
        let outcome = group.outcome;
        let Request { due_ns, op, phase, .. } = part.request;
        let due_ns = if self.is_open_loop || sent_ns == NOT_SENT { due_ns } else { sent_ns };
        let ending = Ending { due_ns, sent_ns, ended_ns: now_ns, op, phase, outcome, is_whole: true, server: None };
        self.recorder.record(ending, Amount { requests: 1, hits: group.hits, misses: group.misses });

        if self.fills_misses {
            match group.keys.iter().rposition(|key| !key.is_found).filter(|_| outcome == Outcome::Ok) {
                None => self.record_application_wait(due_ns, outcome, now_ns),
                Some(last_miss) => (0..=last_miss).for_each(|position| {
                    let key = self.groups[index].keys[position];
                    let role = if position == last_miss { Role::Awaited { read_due_ns: due_ns } } else { Role::Whole };
                    if !key.is_found {
                        self.fill_later(key.request, role, now_ns);
                    }
                }),
            }
        }
        self.groups.close(index);
    }

    fn fill_later(&mut self, read: Request, role: Role, now_ns: u64) {
        let due_ns = now_ns + self.stage.plan.workload.miss_penalty.ns();
        self.feed.hold(&read);
        self.jobs_alive = self.jobs_alive + 1;
        self.fills_alive = self.fills_alive + 1;
        self.fills.push_back(Job::new(Request { op: Op::Fill, due_ns, ..read }, role));
    }

    fn record_application_wait(&mut self, read_due_ns: u64, outcome: Outcome, now_ns: u64) {
        if outcome != Outcome::Error {
            record(&mut self.recorder.application, now_ns.saturating_sub(read_due_ns), 1);
        }
    }
}
