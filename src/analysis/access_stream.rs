//! A workload's requests as accesses: populating, warm-up and the measured phase, on one simulated clock.

use std::sync::Arc;

use super::access::Access;
use crate::workload::{Limit, Op, Plan, Request, Stream};

const BATCH: u64 = 4096;
/// The simulated time for each key that is populated: about what a server takes.
const POPULATE_GAP_NS: u64 = 2000;

pub(super) struct AccessStream {
    plan: Arc<Plan>,
    /// The time between requests in a closed loop, which has no schedule to give one.
    closed_loop_gap_ns: f64,
    /// When the current phase began.
    origin_ns: u64,
    /// The time of the latest access.
    now_ns: u64,
    stream: Stream,
    requests: Vec<Request>,
    accesses: Vec<Access>,
    /// Accesses so far, in all phases.
    pub played: u64,
}

impl AccessStream {
    pub(super) fn new(plan: &Arc<Plan>, closed_loop_rate: f64) -> Self {
        Self {
            plan: Arc::clone(plan),
            closed_loop_gap_ns: 1e9 / closed_loop_rate,
            origin_ns: 0,
            now_ns: 0,
            stream: Stream::warmup(plan),
            requests: Vec::new(),
            accesses: Vec::new(),
            played: 0,
        }
    }

    /// Writes the hottest `most_keys` keys, coldest first. Colder ones would only be evicted again.
    pub(super) fn populate(&mut self, most_keys: u64, sink: &mut impl FnMut(&[Access])) {
        let mut block = self.plan.sweep_block_before_last(most_keys);
        while self.plan.sweep_block(block, Op::Set, &mut self.requests) {
            self.now_ns += self.requests.len() as u64 * POPULATE_GAP_NS;
            self.origin_ns = self.now_ns;
            self.flush(sink);
            block += 1;
        }
    }

    /// Leaves the warm-up stream for the one that a run measures.
    pub(super) fn begin_measuring(&mut self) {
        self.stream = Stream::measured(&self.plan).continuing_from(self.stream.reached());
        self.origin_ns = self.now_ns;
    }

    /// Passes on the requests of the current phase, until `limit` is reached. The limit counts from the phase's start.
    pub(super) fn play(&mut self, limit: Limit, sink: &mut impl FnMut(&[Access])) {
        let is_open_loop = self.plan.is_open_loop();
        let limit = match limit {
            Limit::DurationNs(ns) if !is_open_loop => Limit::Requests((ns as f64 / self.closed_loop_gap_ns) as u64),
            limit => limit,
        };
        loop {
            let first_ns = self.stream.index() as f64 * self.closed_loop_gap_ns;
            let has_more = self.stream.draw_many(BATCH, limit, &mut self.requests);
            if !is_open_loop {
                let gap_ns =
                    (self.stream.index() as f64 * self.closed_loop_gap_ns - first_ns) / self.requests.len() as f64;
                (0..)
                    .zip(&mut self.requests)
                    .for_each(|(place, request)| request.due_ns = (first_ns + f64::from(place) * gap_ns) as u64);
            }
            self.flush(sink);
            if !has_more {
                return;
            }
        }
    }

    /// Turns the drawn requests into accesses, and passes them on.
    fn flush(&mut self, sink: &mut impl FnMut(&[Access])) {
        self.accesses.clear();
        self.accesses.extend(self.requests.drain(..).map(|request| {
            let data = self.plan.data(&request);
            Access {
                time_ns: self.origin_ns.saturating_add(request.due_ns),
                key: Access::key_of(request.space, request.key),
                key_size: data.key_len(request.key) as u32,
                value_size: self.plan.value(&request).len() as u32,
                ttl_s: self.plan.ttl_s(&request),
                effect: self.plan.operation(request.op).effect,
            }
        }));
        self.now_ns = self.accesses.last().map_or(self.now_ns, |access| access.time_ns);
        self.played += self.accesses.len() as u64;
        sink(&self.accesses);
    }
}
