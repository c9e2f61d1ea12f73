//! The requests that are alive, from leaving the source to being counted. Every job ends here, exactly once.

use std::collections::VecDeque;
use std::sync::Arc;

use super::disruptions::Disruptions;
use super::further_keys::FurtherKeys;
use super::job::{Job, NOT_SENT, Part, Role};
use super::multi_get::MultiGets;
use crate::engine::recorder::{Amount, Ending, Outcome, Recorder};
use crate::engine::source::{Due, SendRules, Source};
use crate::engine::stage::Stage;
use crate::result::record;
use crate::target::Routes;
use crate::workload::{Op, Plan, Request};

pub(super) struct Requests {
    pub plan: Arc<Plan>,
    pub rules: SendRules,
    pub source: Source,
    pub multi_gets: MultiGets,
    pub further_keys: FurtherKeys,
    /// Fills that are waiting out the miss penalty, earliest first.
    pub fills: VecDeque<Job>,
    pub recorder: Recorder,
    pub disruptions: Disruptions,
    /// Jobs that are waiting or in flight, and how many of those are fills.
    jobs_alive: u64,
    fills_alive: u64,
}

/// How a job ended at `now_ns`, as the recorder takes it.
#[inline]
fn ending(job: &Job, server: Option<usize>, outcome: Outcome, now_ns: u64) -> Ending {
    let Request { due_ns, op, phase, .. } = job.request;
    let is_whole = !matches!(job.role, Role::Part(_));
    let server = server.map(|server| server as u16);
    Ending { due_ns, sent_ns: job.sent_ns, ended_ns: now_ns, op, phase, outcome, is_whole, server }
}

impl Requests {
    pub(super) fn new(stage: &Arc<Stage>, worker: u64) -> Self {
        Self {
            plan: Arc::clone(&stage.plan),
            rules: SendRules::of(stage),
            source: Source::new(stage, worker),
            multi_gets: MultiGets::default(),
            further_keys: FurtherKeys::default(),
            fills: VecDeque::new(),
            recorder: Recorder::new(&stage.plan),
            disruptions: Disruptions::default(),
            jobs_alive: 0,
            fills_alive: 0,
        }
    }

    pub(super) fn any_alive(&self) -> bool {
        self.jobs_alive > 0
    }

    /// Whether the source has no more, and all that came from it has ended. Fills may be left.
    pub(super) fn have_all_ended(&mut self) -> bool {
        self.jobs_alive == self.fills_alive && self.source.is_exhausted()
    }

    /// Takes the source's next `count` requests, which become one job each.
    #[inline]
    pub(super) fn take(&mut self, count: usize) {
        self.source.take(count);
        self.jobs_alive += count as u64;
    }

    /// Takes the source's next request, which has this many further keys, and says where those are kept.
    pub(super) fn take_with_further_keys(&mut self, count: usize) -> u32 {
        self.jobs_alive += 1;
        self.further_keys.keep(self.source.take(1 + count)[1..].iter().map(|request| request.key))
    }

    /// Takes the source's next request, which is a multi-get, and says its index.
    pub(super) fn take_multi_get(&mut self, op: Op) -> u32 {
        self.multi_gets.open(self.source.take(self.plan.keys_per_request(op) as usize))
    }

    /// Counts jobs that came from a client and not from the source.
    #[inline]
    pub(super) fn begin(&mut self, jobs: u64) {
        self.jobs_alive += jobs;
    }

    /// Splits a multi-get whose keys have been routed, and says into how many jobs.
    pub(super) fn split_multi_get(&mut self, index: u32) -> usize {
        let parts = self.multi_gets.split(index);
        self.jobs_alive += parts as u64;
        parts
    }

    /// Ends jobs that were answered, and are like `first` in all but their keys. Nothing may follow from them.
    #[inline]
    pub(super) fn succeed_together(&mut self, first: &Job, server: usize, amount: Amount, now_ns: u64) {
        self.jobs_alive -= amount.requests;
        self.recorder.record(ending(first, Some(server), Outcome::Ok, now_ns), amount);
    }

    /// Ends a job that got no answer.
    pub(super) fn fail(&mut self, job: &Job, server: Option<usize>, outcome: Outcome, now_ns: u64) {
        if let Some(server) = server {
            self.count_as_cost(job, server);
        }
        self.end(job, server, outcome, Amount::ONE_REQUEST, now_ns);
    }

    /// Adds a job that is about to fail to the cost of its server's trouble.
    pub(super) fn count_as_cost(&mut self, job: &Job, server: usize) {
        let is_counted = matches!(job.role, Role::Part(part) if self.multi_gets[part.multi_get].outcome != Outcome::Ok);
        if !is_counted && !self.plan.operation(job.request.op).is_upkeep() {
            self.disruptions.count_failures(server, job.request.due_ns, 1);
        }
    }

    /// Ends a job that was waiting when the stage stopped taking requests.
    pub(super) fn cancel(&mut self, job: &Job, server: usize, now_ns: u64) {
        if self.rules.due == Due::WhenSent && job.role == Role::Whole {
            // It was never due, so it is no failure.
            self.jobs_alive -= 1;
            self.further_keys.release(job);
        } else {
            self.fail(job, Some(server), Outcome::Unsent, now_ns);
        }
    }

    #[inline]
    pub(super) fn end(&mut self, job: &Job, server: Option<usize>, outcome: Outcome, amount: Amount, now_ns: u64) {
        self.jobs_alive -= 1;
        self.recorder.record(ending(job, server, outcome, now_ns), amount);
        if job.role != Role::Whole || self.rules.fills_misses {
            self.follow_up(job, outcome, amount, now_ns);
        }
        self.source.release(&job.request);
        self.further_keys.release(job);
    }

    /// What a job's end leads to: its multi-get's end, a fill, or the end of the application's wait.
    #[inline(never)]
    fn follow_up(&mut self, job: &Job, outcome: Outcome, amount: Amount, now_ns: u64) {
        let Request { op, due_ns, .. } = job.request;
        self.fills_alive -= u64::from(op == self.plan.fill_op(&job.request));
        match job.role {
            Role::Part(part) => self.end_part(job, part, outcome, amount, now_ns),
            Role::LastFill { read_due_ns } => self.record_application_wait(read_due_ns, outcome, now_ns),
            Role::Whole if !self.plan.operation(op).reading.is_filled => {}
            Role::Whole if amount.misses > 0 => self.fill(job.request, Role::LastFill { read_due_ns: due_ns }, now_ns),
            Role::Whole => self.record_application_wait(due_ns, outcome, now_ns),
        }
    }

    fn end_part(&mut self, job: &Job, part: Part, outcome: Outcome, amount: Amount, now_ns: u64) {
        let multi_get = &mut self.multi_gets[part.multi_get];
        if !multi_get.end_part(job.sent_ns, outcome, amount) {
            return;
        }
        let mut whole = Job { role: Role::Whole, sent_ns: multi_get.first_sent_ns, ..*job };
        if self.rules.due == Due::WhenSent && whole.sent_ns != NOT_SENT {
            whole.request.due_ns = whole.sent_ns;
        }
        self.recorder.record(ending(&whole, None, multi_get.outcome, now_ns), multi_get.amount);
        if self.rules.fills_misses {
            self.fill_missed_keys(part.multi_get, whole.request.due_ns, now_ns);
        }
        self.multi_gets.close(part.multi_get);
    }

    fn fill_missed_keys(&mut self, index: u32, read_due_ns: u64, now_ns: u64) {
        let outcome = self.multi_gets[index].outcome;
        let last_miss = self.multi_gets[index].keys.iter().rposition(|key| !key.is_found);
        let Some(last_miss) = last_miss.filter(|_| outcome == Outcome::Ok) else {
            return self.record_application_wait(read_due_ns, outcome, now_ns);
        };
        for position in 0..=last_miss {
            let key = self.multi_gets[index].keys[position];
            if !key.is_found {
                let role = if position == last_miss { Role::LastFill { read_due_ns } } else { Role::Whole };
                self.fill(key.request, role, now_ns);
            }
        }
    }

    /// Stores the key of a read that missed, after the miss penalty.
    fn fill(&mut self, read: Request, role: Role, now_ns: u64) {
        let due_ns = now_ns + self.plan.workload.miss_penalty.ns();
        self.source.hold(&read);
        self.jobs_alive += 1;
        self.fills_alive += 1;
        self.fills.push_back(Job::new(Request { op: self.plan.fill_op(&read), due_ns, ..read }, role));
    }

    fn record_application_wait(&mut self, read_due_ns: u64, outcome: Outcome, now_ns: u64) {
        if outcome != Outcome::Error {
            record(&mut self.recorder.application, now_ns.saturating_sub(read_due_ns), 1);
        }
    }

    /// Ends the source. Its requests that were due before `end_ns` count as unsent.
    pub(super) fn close_source(&mut self, routes: &Routes, end_ns: u64, now_ns: u64) {
        let Self { plan, rules, source, recorder, disruptions, .. } = self;
        source.close(end_ns, |request, key, requests| {
            let reading = plan.operation(request.op).reading;
            let (server, _) = routes.route(key, reading.is_read_only, 0);
            let ending = ending(&Job::new(*request, Role::Whole), Some(server), Outcome::Unsent, now_ns);
            recorder.record(ending, Amount { requests, hits: 0, misses: 0 });
            if !plan.operation(request.op).is_upkeep() {
                disruptions.count_failures(server, request.due_ns, requests);
            }
            if rules.fills_misses && reading.is_filled {
                record(&mut recorder.application, now_ns.saturating_sub(request.due_ns), requests);
            }
        });
    }
}
