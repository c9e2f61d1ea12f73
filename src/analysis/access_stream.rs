//! A workload's requests as accesses: populating, warm-up and the measured phase, on one simulated clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::access::Access;
use super::nodes::Router;
use crate::workload::{Limit, Op, Plan, Request, Stream};

const BATCH: u64 = 4096;
/// The simulated time for each key that is populated: about what a server takes.
const POPULATE_GAP_NS: u64 = 2000;

pub(super) struct AccessStream {
    plan: Arc<Plan>,
    /// The time between requests in a closed loop, which has no schedule to give one.
    closed_loop_gap_ns: f64,
    has_schedule: bool,
    /// When the current phase began.
    origin_ns: u64,
    pub populate_gap_ns: u64,
    /// The time of the latest access.
    now_ns: u64,
    stream: Stream,
    requests: Vec<Request>,
    accesses: Vec<Access>,
    /// Accesses so far, in all phases.
    pub played: u64,
    /// Finds each key's node, where there are several.
    pub router: Option<Router>,
    /// Once it is set, nothing more is played.
    pub stop: Arc<AtomicBool>,
}

impl AccessStream {
    pub(super) fn new(plan: &Arc<Plan>, closed_loop_rate: f64) -> Self {
        Self {
            plan: Arc::clone(plan),
            closed_loop_gap_ns: 1e9 / closed_loop_rate,
            has_schedule: plan.is_open_loop(),
            origin_ns: 0,
            populate_gap_ns: POPULATE_GAP_NS,
            now_ns: 0,
            stream: Stream::warmup(plan),
            requests: Vec::new(),
            accesses: Vec::new(),
            played: 0,
            router: None,
            stop: Arc::default(),
        }
    }

    /// Spaces the requests of a steady open loop evenly, which is quicker and makes no difference to a cache.
    pub(super) fn with_even_gaps(mut self) -> Self {
        let workload = &self.plan.workload;
        if let Some(rate) = workload.rate.filter(|_| workload.phases.is_empty() && workload.hoagie.is_none()) {
            self.closed_loop_gap_ns = 1e9 / rate.0;
            self.has_schedule = false;
            self.stream = self.stream.unscheduled();
        }
        self
    }

    /// Writes the hottest `most_keys` keys, coldest first. Colder ones would only be evicted again.
    pub(super) fn populate(&mut self, most_keys: u64, sink: &mut impl FnMut(&[Access])) {
        let mut block = self.plan.sweep_block_before_last(most_keys);
        while !self.is_stopped() && self.plan.sweep_block(block, Op::Set, &mut self.requests) {
            self.now_ns += self.requests.len() as u64 * self.populate_gap_ns;
            self.origin_ns = self.now_ns;
            self.flush(sink);
            block += 1;
        }
    }

    /// Leaves the warm-up stream for the one that a run measures.
    pub(super) fn begin_measuring(&mut self) {
        let measured = Stream::measured(&self.plan).continuing_from(self.stream.reached());
        self.stream = if self.has_schedule { measured } else { measured.unscheduled() };
        self.origin_ns = self.now_ns;
    }

    /// Passes on the requests of the current phase, until `limit` is reached. The limit counts from the phase's start.
    pub(super) fn play(&mut self, limit: Limit, sink: &mut impl FnMut(&[Access])) {
        let limit = match limit {
            Limit::DurationNs(ns) if !self.has_schedule => {
                Limit::Requests((ns as f64 / self.closed_loop_gap_ns) as u64)
            }
            limit => limit,
        };
        loop {
            let first_ns = self.stream.index() as f64 * self.closed_loop_gap_ns;
            let has_more = self.stream.draw_many(BATCH, limit, &mut self.requests);
            if !self.has_schedule {
                let gap_ns =
                    (self.stream.index() as f64 * self.closed_loop_gap_ns - first_ns) / self.requests.len() as f64;
                (0..)
                    .zip(&mut self.requests)
                    .for_each(|(place, request)| request.due_ns = (first_ns + f64::from(place) * gap_ns) as u64);
            }
            self.flush(sink);
            if !has_more || self.is_stopped() {
                return;
            }
        }
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Turns the drawn requests into accesses, and passes them on.
    fn flush(&mut self, sink: &mut impl FnMut(&[Access])) {
        self.accesses.clear();
        self.accesses
            .extend(self.requests.iter().map(|request| Access::of_request(&self.plan, request, self.origin_ns)));
        if let Some(router) = &self.router {
            let mut name = Vec::new();
            for (access, request) in self.accesses.iter_mut().zip(&self.requests) {
                self.plan.data(request).write_key(request.key, &mut name);
                access.node = router.node_of(&name);
            }
        }
        self.requests.clear();
        self.now_ns = self.accesses.last().map_or(self.now_ns, |access| access.time_ns);
        self.played += self.accesses.len() as u64;
        sink(&self.accesses);
    }
}
