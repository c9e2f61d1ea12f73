//! A trace's requests, as they come from its reader.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, RecvTimeoutError, TryRecvError};
use std::time::Duration;

use bytes::Bytes;

use crate::engine::replay::{TraceBatch, TraceRequest};
use crate::workload::Request;

/// Few enough that taking them does not delay a send.
const BATCH_REQUESTS: usize = 8;
/// How far a worker reads ahead to count the requests that are due.
const MOST_READ_AHEAD: usize = 250_000;

/// A request that is alive, with how many jobs still need its key: the request itself, and its fill.
struct LiveRequest {
    request: TraceRequest,
    holders: u32,
}

/// Keeps each live request's key and sizes. The `key` of a [`Request`] from here is an index into `live`.
pub(super) struct TraceSource {
    inbox: Receiver<TraceBatch>,
    received: VecDeque<TraceRequest>,
    /// Whether to wait for the reader, which a worker that is sending must not.
    pub waits_for_reader: bool,
    live: Vec<LiveRequest>,
    free_indexes: Vec<usize>,
}

impl TraceSource {
    pub(super) fn new(inbox: Receiver<TraceBatch>) -> Self {
        let received = VecDeque::new();
        Self { inbox, received, waits_for_reader: false, live: Vec::new(), free_indexes: Vec::new() }
    }

    /// Appends a few requests, or none if the reader is behind. False after the last.
    pub(super) fn draw(&mut self, out: &mut Vec<Request>) -> bool {
        if self.received.is_empty() {
            let batch = if self.waits_for_reader {
                self.inbox.recv_timeout(Duration::from_secs(1)).map_err(|why| why == RecvTimeoutError::Timeout)
            } else {
                self.inbox.try_recv().map_err(|why| why == TryRecvError::Empty)
            };
            match batch {
                Ok(batch) => self.received = batch.into(),
                Err(may_have_more) => return may_have_more,
            }
        }
        for request in self.received.drain(..BATCH_REQUESTS.min(self.received.len())) {
            let index = self.free_indexes.pop().unwrap_or(self.live.len());
            out.push(Request { due_ns: request.due_ns, ..Request::new(request.op, 0, index as u64) });
            let live = LiveRequest { request, holders: 1 };
            match self.live.get_mut(index) {
                Some(freed) => *freed = live,
                None => self.live.push(live),
            }
        }
        true
    }

    /// The requests that are due before `time_ns` and have not been drawn.
    pub(super) fn due(&mut self, time_ns: u64) -> impl ExactSizeIterator<Item = &TraceRequest> {
        while self.received.len() < MOST_READ_AHEAD
            && self.received.back().is_none_or(|last| last.due_ns < time_ns)
            && let Ok(batch) = self.inbox.try_recv()
        {
            self.received.extend(batch);
        }
        self.received.range(..self.received.partition_point(|request| request.due_ns < time_ns))
    }

    pub(super) fn get(&self, request: &Request) -> &TraceRequest {
        &self.live[request.key as usize].request
    }

    pub(super) fn hold(&mut self, request: &Request) {
        self.live[request.key as usize].holders += 1;
    }

    pub(super) fn release(&mut self, request: &Request) {
        let live = &mut self.live[request.key as usize];
        live.holders -= 1;
        if live.holders == 0 {
            // Until it is reused, the entry would keep a whole buffer of keys in memory.
            live.request.key = Bytes::new();
            self.free_indexes.push(request.key as usize);
        }
    }
}
