//! One connection as the loop sees it: its state, the bytes to write, and the jobs that await replies.

use std::collections::VecDeque;

use super::inspector::Inspection;
use super::job::{Job, NOT_SENT};
use super::output::Output;
use super::steps::ReplyProgress;
use crate::engine::recorder::Outcome;
use crate::engine::source::Due;
use crate::protocol::{Decoder, Owner, Values};

/// Redis and memcached close no connection for being idle sooner than a second.
const LONG_IDLE_NS: u64 = 500_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    /// It has no socket, and the worker is opening one.
    Connecting {
        since_ns: u64,
    },
    /// It is up, but the stage uses fewer connections than there are.
    Spare,
    Open,
    /// Open, with bytes that the socket has not taken.
    WriteBlocked,
    /// Open, but it owes a reply while later requests are answered on other connections. It takes no more meanwhile.
    HeldUp,
}

/// Why a connection is closed. Its jobs end with it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CloseReason {
    /// The server or the network closed it.
    ByPeer,
    /// It sent bytes that answer no request, so later replies cannot be trusted.
    MalformedReply,
    /// It owed a reply for the whole timeout.
    TimedOut,
    /// Its server is silent, and has been marked dead for `--on-outage` or replaced in a failover.
    ServerGivenUp,
    /// It has carried the requests of `--reconnect-every`, and all have been answered.
    Replaced,
    /// It still owed a reply when the stage had waited the timeout for it.
    StageOver,
    /// It still owed a reply a moment after the stage was stopped.
    StageStopped,
}

impl CloseReason {
    /// What becomes of the jobs in flight.
    pub(super) fn outcome(self) -> Outcome {
        match self {
            Self::ByPeer | Self::MalformedReply | Self::ServerGivenUp | Self::Replaced | Self::StageStopped => {
                Outcome::Lost
            }
            Self::TimedOut | Self::StageOver => Outcome::Timeout,
        }
    }
}

/// How much a connection is given at once.
#[derive(Debug, Clone, Copy)]
pub(super) struct Capacity {
    /// The most jobs in flight.
    pub pipeline: usize,
    /// It takes no new job while this much is waiting to be written.
    pub batch_bytes: usize,
    /// How many jobs it carries before it is replaced.
    pub lifetime_jobs: u64,
    /// Whether it waits for all replies to a pipeline before it sends the next.
    pub has_whole_batches: bool,
}

/// What the connection's latest scan returned to go on from.
pub(super) struct Cursor(pub Vec<u8>);

impl Values for Cursor {
    fn begin(&mut self, _: Owner<'_>, _: usize) {
        self.0.clear();
    }

    fn bytes(&mut self, bytes: &[u8]) {
        Values::bytes(&mut self.0, bytes);
    }
}

pub(super) struct Connection {
    pub server: usize,
    pub state: State,
    pub capacity: Capacity,
    pub output: Output,
    /// Oldest first, which is the order of the replies.
    pub in_flight: VecDeque<Job>,
    /// How many of the newest jobs have not been offered to the socket yet.
    pub unwritten: usize,
    /// Whether the newest job has a step that waits for a reply. Nothing may come between, since a WATCH holds for the
    /// whole connection, and a trace's requests for one key must stay in order.
    pub awaits_step: bool,
    /// With whole batches, how many jobs of the current one have been answered.
    pub answered_in_batch: usize,
    pub cursor: Cursor,
    pub decoder: Decoder,
    pub reply: ReplyProgress,
    pub inspection: Inspection,
    /// Whether it is in its server's ready list, and in its idle list.
    pub is_listed: bool,
    pub is_listed_idle: bool,
    pub jobs_left: u64,
    /// When the oldest job last got closer to its reply.
    pub progress_ns: u64,
}

impl Connection {
    pub(super) fn new(server: usize, capacity: Capacity, decoder: Decoder, now_ns: u64) -> Self {
        Self {
            server,
            state: State::Connecting { since_ns: now_ns },
            capacity,
            output: Output::default(),
            in_flight: VecDeque::new(),
            unwritten: 0,
            awaits_step: false,
            answered_in_batch: 0,
            cursor: Cursor(b"0".into()),
            decoder,
            reply: ReplyProgress::default(),
            inspection: Inspection::default(),
            is_listed: false,
            is_listed_idle: false,
            jobs_left: capacity.lifetime_jobs,
            progress_ns: 0,
        }
    }

    /// How many more jobs its pipeline takes.
    #[inline]
    pub(super) fn free_places(&self) -> usize {
        self.capacity.pipeline.saturating_sub(self.in_flight.len() + self.answered_in_batch)
    }

    #[inline]
    pub(super) fn count_answered(&mut self, jobs: usize) {
        if self.capacity.has_whole_batches {
            self.answered_in_batch = if self.in_flight.is_empty() { 0 } else { self.answered_in_batch + jobs };
        }
    }

    #[inline]
    pub(super) fn has_room(&self) -> bool {
        self.free_places() > 0
            && self.state == State::Open
            && self.jobs_left > 0
            && (!self.awaits_step || self.in_flight.is_empty())
            && self.has_room_for_bytes()
    }

    #[inline]
    pub(super) fn has_room_for_bytes(&self) -> bool {
        self.room_for_bytes() > 0
    }

    /// The last request that it takes may go beyond this.
    #[inline]
    pub(super) fn room_for_bytes(&self) -> usize {
        if self.output.has_large_value() {
            0
        } else {
            self.capacity.batch_bytes.saturating_sub(self.output.ready.len())
        }
    }

    pub(super) fn carries_requests(&self) -> bool {
        matches!(self.state, State::Open | State::WriteBlocked | State::HeldUp)
    }

    #[inline]
    pub(super) fn on_bytes(&mut self, now_ns: u64) {
        self.progress_ns = now_ns;
        if self.state == State::HeldUp {
            self.state = State::Open;
        }
    }

    /// The job that the next reply answers.
    #[inline]
    pub(super) fn oldest_written(&self) -> Option<&Job> {
        self.in_flight.front().filter(|_| self.in_flight.len() > self.unwritten)
    }

    /// The bytes to write. Jobs that are new among them count as sent now.
    #[inline]
    pub(super) fn start_write(&mut self, due: Due, now_ns: u64) -> &[u8] {
        let written = self.in_flight.len() - std::mem::take(&mut self.unwritten);
        if written == 0 && self.state != State::WriteBlocked {
            self.progress_ns = now_ns;
        }
        for job in self.in_flight.range_mut(written..).filter(|job| job.sent_ns == NOT_SENT) {
            job.sent_ns = now_ns;
            if due == Due::WhenSent {
                job.request.due_ns = now_ns;
            }
        }
        &self.output.ready
    }

    /// The socket took `len` bytes. Says whether there are more to write.
    #[inline]
    pub(super) fn end_write(&mut self, len: usize, now_ns: u64) -> bool {
        // A socket with room takes bytes even if the server is frozen; a full one, only if it is reading.
        if self.state == State::WriteBlocked && len > 0 {
            self.progress_ns = now_ns;
        }
        let has_more = self.output.consume(len);
        if self.carries_requests() {
            self.state = if has_more { State::WriteBlocked } else { State::Open };
        }
        has_more
    }

    /// Whether a server's limit on idle time could be the reason for closing it.
    pub(super) fn has_long_been_idle(&self, now_ns: u64) -> bool {
        let is_unused = self.jobs_left == self.capacity.lifetime_jobs;
        self.in_flight.is_empty() && (is_unused || now_ns.saturating_sub(self.progress_ns) >= LONG_IDLE_NS)
    }

    /// How long it has been without a socket.
    pub(super) fn down_ns(&self, now_ns: u64) -> u64 {
        if let State::Connecting { since_ns } = self.state { now_ns.saturating_sub(since_ns) } else { 0 }
    }

    /// How long it has owed a reply without getting closer to it.
    pub(super) fn stalled_ns(&self, now_ns: u64) -> u64 {
        if self.in_flight.is_empty() { 0 } else { now_ns.saturating_sub(self.progress_ns) }
    }
}
