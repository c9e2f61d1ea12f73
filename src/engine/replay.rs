//! How a trace's requests reach the workers from the thread that reads it.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Mutex, PoisonError};

use bytes::Bytes;

use crate::workload::Op;

/// How far the reader may run ahead of a worker.
const MOST_WAITING_BATCHES: usize = 8;

/// One request of a trace.
#[derive(Debug, Clone)]
pub(crate) struct TraceRequest {
    pub due_ns: u64,
    pub op: Op,
    /// Keys share larger buffers, so that a request needs no allocation of its own.
    pub key: Bytes,
    /// Of the key as the trace has it, before any prefix.
    pub key_hash: u64,
    pub value_size: u32,
    pub ttl_s: u32,
    /// Whether the value must be a decimal number of `value_size` digits, because the trace increments the key.
    pub is_number: bool,
    pub command: Option<Box<EncodedCommand>>,
}

/// A command that is replayed as it is.
#[derive(Debug, Clone)]
pub(crate) struct EncodedCommand {
    pub bytes: Vec<u8>,
    /// The names that it may create, change or remove.
    pub changed_keys: Vec<Vec<u8>>,
}

/// Requests that go to a worker together.
pub(crate) type TraceBatch = Vec<TraceRequest>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pacing {
    /// An open loop, at the requests' due times.
    OnTime,
    /// A closed loop.
    FullSpeed,
    /// A sweep that writes each of the trace's keys.
    Populating,
}

/// A stage's link to the reader of a trace.
pub(crate) struct Replay {
    pub pacing: Pacing,
    inboxes: Mutex<Vec<Option<Receiver<TraceBatch>>>>,
}

impl Replay {
    /// Comes with a sender for each worker.
    pub(crate) fn new(pacing: Pacing, workers: usize) -> (Self, Vec<SyncSender<TraceBatch>>) {
        let channels = (0..workers).map(|_| sync_channel(MOST_WAITING_BATCHES));
        let (senders, inboxes): (_, Vec<_>) = channels.map(|(sender, inbox)| (sender, Some(inbox))).unzip();
        (Self { pacing, inboxes: Mutex::new(inboxes) }, senders)
    }

    pub(super) fn take_inbox(&self, worker: usize) -> Receiver<TraceBatch> {
        let inbox = self.inboxes.lock().unwrap_or_else(PoisonError::into_inner)[worker].take();
        inbox.expect("each worker takes its inbox once")
    }
}
