//! The request stream as a public iterator.

use std::sync::Arc;

use super::{Plan, Request, Stream, Workload};
use crate::error::Result;

/// The very requests that a run of a [`Workload`] measures, in order.
///
/// It ends after the workload's request count or, in an open loop, its duration. A timed closed loop has no
/// clock without a server, so its stream never ends.
#[derive(Clone)]
pub struct Requests {
    plan: Arc<Plan>,
    stream: Stream,
    batch: Vec<Request>,
    cursor: usize,
    is_over: bool,
}

impl Workload {
    /// Checks all that can be checked without a server.
    ///
    /// # Errors
    /// If the workload's options are out of range or contradict each other.
    pub fn validate(&self) -> Result<()> {
        Plan::new(self).map(drop)
    }

    /// The workload's requests, for use without a server.
    ///
    /// # Errors
    /// If the workload's options are out of range or contradict each other.
    pub fn requests(&self) -> Result<Requests> {
        let plan = Plan::new(self)?;
        plan.check_without_server()?;
        Ok(Requests::new(Arc::new(plan)))
    }
}

impl Requests {
    pub(crate) fn new(plan: Arc<Plan>) -> Self {
        Self { stream: Stream::after_warmup(&plan), plan, batch: Vec::new(), cursor: 0, is_over: false }
    }

    pub(crate) fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The seed in use, which is random unless the workload has one.
    pub fn seed(&self) -> u64 {
        self.plan.seed
    }

    /// Replaces the contents of `name` with the request's key as a server would see it.
    #[inline]
    pub fn write_key(&self, request: &Request, name: &mut Vec<u8>) {
        self.plan.data(request).write_key(request.key, name);
    }

    /// The length of the request's key in bytes.
    #[inline]
    pub fn key_size(&self, request: &Request) -> u32 {
        self.plan.data(request).key_len(request.key) as u32
    }

    /// The length in bytes of the value that belongs to the request's key.
    #[inline]
    pub fn value_size(&self, request: &Request) -> u32 {
        self.plan.value(request).len() as u32
    }

    /// The seconds that the request's key lives once stored; 0 for no expiry.
    #[inline]
    pub fn ttl_s(&self, request: &Request) -> u32 {
        self.plan.ttl_s(request)
    }

    /// Drawing in batches lets the processor overlap one request's arithmetic with the next one's.
    fn refill(&mut self) {
        self.batch.clear();
        self.cursor = 0;
        while !self.is_over && self.batch.is_empty() {
            self.is_over = !self.stream.draw_many(256, self.plan.limit, &mut self.batch);
        }
    }
}

impl Iterator for Requests {
    type Item = Request;

    #[inline]
    fn next(&mut self) -> Option<Request> {
        if self.cursor >= self.batch.len() {
            self.refill();
        }
        self.cursor += 1;
        self.batch.get(self.cursor - 1).copied()
    }
}
