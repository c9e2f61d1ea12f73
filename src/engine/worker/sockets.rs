//! A worker's sockets: opening them, opening them again, and moving bytes between them and the request loop.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use futures_util::stream::{self, StreamExt, TryStreamExt};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::Notify;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::clock::Clock;
use super::wake::ReadySet;
use crate::engine::request_loop::{CloseReason, RequestLoop};
use crate::target::{ConnectError, ConnectTimes, Readiness, Server, Socket, Topology};

const READ_BUFFER_BYTES: usize = 64 << 10;
/// One busy socket must not keep the others waiting.
const MOST_READS_PER_TURN: usize = 4;
/// Few enough that a socket is still in the processor's cache when it is written to again.
const MOST_SOCKETS_PER_TURN: usize = 64;
/// More would overflow a server's listen queue.
const MOST_CONNECTS_AT_ONCE: usize = 64;
const FIRST_BACK_OFF: Duration = Duration::from_millis(10);
const LONGEST_BACK_OFF: Duration = Duration::from_millis(500);

struct Slot {
    socket: Option<Socket>,
    /// Whether output is waiting for the socket to have room.
    is_blocked: bool,
}

pub(super) struct Sockets {
    topology: Arc<Topology>,
    pub per_server: usize,
    slots: Vec<Slot>,
    ready: ReadySet,
    attempts: UnboundedReceiver<Attempt>,
    attempt_sender: UnboundedSender<Attempt>,
    /// What a server must show before a new connection counts as open.
    readiness: Readiness,
    /// One for each server.
    comebacks: Vec<Arc<Notify>>,
    buffer: Box<[u8]>,
    /// Sockets that are ready, and have yet to get their turn.
    unserved: VecDeque<usize>,
}

/// How an attempt to open connection `index` went.
struct Attempt {
    index: usize,
    outcome: Result<(Socket, ConnectTimes), ConnectError>,
}

/// Opens one connection in the background.
struct Reconnection {
    index: usize,
    server: Server,
    readiness: Readiness,
    attempts: UnboundedSender<Attempt>,
    worker: Waker,
    /// Tells the others that are backing off from this server that it is back.
    comeback: Arc<Notify>,
}

impl Reconnection {
    /// Tries until it succeeds or is refused for good. It reports each attempt, and wakes the worker for it.
    async fn run(self) {
        let mut back_off = FIRST_BACK_OFF;
        loop {
            let outcome = self.server.connect_timed(self.readiness).await;
            if outcome.is_ok() && back_off > FIRST_BACK_OFF {
                self.comeback.notify_waiters();
            }
            let is_last = outcome.as_ref().err().is_none_or(ConnectError::is_final);
            let _ = self.attempts.send(Attempt { index: self.index, outcome });
            self.worker.wake_by_ref();
            if is_last {
                return;
            }
            let _ =
                tokio::time::timeout(back_off.mul_f64(rand::random_range(0.5..1.0)), self.comeback.notified()).await;
            back_off = LONGEST_BACK_OFF.min(back_off * 2);
        }
    }
}

impl Sockets {
    /// Opens every connection, or fails: a run never starts with fewer. A server that no route uses, such as a
    /// primary that has been replaced, may be down, and is connected to in the background.
    pub(super) async fn open(
        topology: Arc<Topology>,
        per_server: usize,
        mut ready: ReadySet,
    ) -> Result<Self, ConnectError> {
        let (routes, _) = topology.routes();
        let with_use = topology.servers().into_iter().enumerate().map(|(index, server)| (server, routes.uses(index)));
        let servers: Vec<_> = with_use.flat_map(|server| std::iter::repeat_n(server, per_server)).collect();
        let connects = stream::iter(servers).map(|(server, is_in_use)| async move {
            if !is_in_use {
                return Ok(None);
            }
            // The server has answered before, when it was found.
            server.connect().await.map(Some).map_err(|error| error.for_further_connection(&server))
        });
        let sockets: Vec<Option<Socket>> = connects.buffered(MOST_CONNECTS_AT_ONCE).try_collect().await?;
        let (attempt_sender, attempts) = unbounded_channel();
        sockets.iter().for_each(|_| ready.add_socket());
        let mut opened = Self {
            topology,
            per_server,
            slots: sockets.into_iter().map(|socket| Slot { socket, is_blocked: false }).collect(),
            ready,
            attempts,
            attempt_sender,
            readiness: Readiness::Answers,
            comebacks: Vec::new(),
            buffer: vec![0; READ_BUFFER_BYTES].into(),
            unserved: VecDeque::new(),
        };
        for index in 0..opened.slots.len() {
            if opened.slots[index].socket.is_none() {
                opened.reconnect(index);
            }
        }
        Ok(opened)
    }

    /// Tells a new request loop which connections are up. One that the server closed while it was idle is replaced.
    pub(super) fn attach(&mut self, request_loop: &mut RequestLoop) {
        self.readiness = if request_loop.takes_any_answer() { Readiness::Answers } else { Readiness::Serves };
        // Attempts from before the stage are no part of its figures.
        while let Ok(Attempt { index, outcome }) = self.attempts.try_recv() {
            match outcome {
                Ok((socket, _)) => self.slots[index].socket = Some(socket),
                Err(error) if error.is_final() => request_loop.on_connect_failed(index, error, 0),
                Err(_) => {}
            }
        }
        for index in 0..self.slots.len() {
            let Some(socket) = &mut self.slots[index].socket else { continue };
            let mut cx = Context::from_waker(self.ready.waker(index));
            match Pin::new(socket).poll_read(&mut cx, &mut ReadBuf::new(&mut self.buffer)) {
                Poll::Pending => request_loop.on_connected(index, None, 0),
                Poll::Ready(_) => self.reconnect(index),
            }
        }
    }

    pub(super) fn reconnect(&mut self, index: usize) {
        self.slots[index] = Slot { socket: None, is_blocked: false };
        let server = index / self.per_server;
        self.comebacks.resize_with(self.comebacks.len().max(server + 1), Arc::default);
        let reconnection = Reconnection {
            index,
            server: self.topology.server(server),
            readiness: self.readiness,
            attempts: self.attempt_sender.clone(),
            worker: self.ready.waker(index).clone(),
            comeback: Arc::clone(&self.comebacks[server]),
        };
        tokio::spawn(reconnection.run());
    }

    /// Starts connecting to the servers that the topology has gained.
    pub(super) fn connect_to_new_servers(&mut self, request_loop: &RequestLoop) {
        for index in self.slots.len()..request_loop.connection_count() {
            self.slots.push(Slot { socket: None, is_blocked: false });
            self.ready.add_socket();
            self.reconnect(index);
        }
    }

    /// Tells the request loop how the attempts to connect have gone.
    #[cold]
    fn take_attempts(&mut self, request_loop: &mut RequestLoop, now_ns: u64) {
        while let Ok(Attempt { index, outcome }) = self.attempts.try_recv() {
            match outcome {
                Ok((socket, times)) => {
                    self.slots[index].socket = Some(socket);
                    self.ready.mark(index);
                    request_loop.on_connected(index, Some(times), now_ns);
                }
                Err(error) => request_loop.on_connect_failed(index, error, now_ns),
            }
        }
    }

    /// Whether no socket is waiting to be served.
    pub(super) fn is_idle(&self) -> bool {
        self.unserved.is_empty() && self.ready.is_empty()
    }

    /// Serves some of the sockets that are ready, and says whether there was one.
    #[inline]
    pub(super) fn receive(&mut self, request_loop: &mut RequestLoop, clock: Clock) -> bool {
        if self.unserved.is_empty() {
            self.ready.drain(&mut self.unserved);
        }
        let count = self.unserved.len().min(MOST_SOCKETS_PER_TURN);
        for _ in 0..count {
            let Some(index) = self.unserved.pop_front() else { break };
            if self.slots[index].socket.is_none() {
                self.take_attempts(request_loop, clock.now_ns());
            }
            let mut outcome = self.read(request_loop, index, clock);
            if outcome.is_ok() && self.slots[index].is_blocked {
                outcome = self.write(request_loop, index, clock);
            }
            if let Err(reason) = outcome {
                self.close(request_loop, index, reason, clock);
            }
        }
        count > 0
    }

    /// Writes all new output, and says whether there was some.
    #[inline]
    pub(super) fn send(&mut self, request_loop: &mut RequestLoop, clock: Clock) -> bool {
        let mut had_any = false;
        while let Some(index) = request_loop.next_with_output() {
            had_any = true;
            if let Err(reason) = self.write(request_loop, index, clock) {
                self.close(request_loop, index, reason, clock);
            }
        }
        had_any
    }

    #[cold]
    fn close(&mut self, request_loop: &mut RequestLoop, index: usize, reason: CloseReason, clock: Clock) {
        request_loop.on_closed(index, reason, clock.now_ns());
        self.reconnect(index);
    }

    #[inline]
    fn read(&mut self, request_loop: &mut RequestLoop, index: usize, clock: Clock) -> Result<(), CloseReason> {
        let Some(socket) = &mut self.slots[index].socket else { return Ok(()) };
        let mut cx = Context::from_waker(self.ready.waker(index));
        // After a short read tokio knows that the socket is empty, so the last poll costs no system call.
        for _ in 0..MOST_READS_PER_TURN {
            let mut buffer = ReadBuf::new(&mut self.buffer);
            match Pin::new(&mut *socket).poll_read(&mut cx, &mut buffer) {
                Poll::Pending => return Ok(()),
                Poll::Ready(Ok(())) if !buffer.filled().is_empty() => {
                    request_loop.on_bytes(index, buffer.filled(), clock.now_ns())?
                }
                Poll::Ready(_) => return Err(CloseReason::ByPeer),
            }
        }
        self.ready.mark(index);
        Ok(())
    }

    #[inline]
    fn write(&mut self, request_loop: &mut RequestLoop, index: usize, clock: Clock) -> Result<(), CloseReason> {
        let Slot { socket: Some(socket), is_blocked } = &mut self.slots[index] else { return Ok(()) };
        let mut cx = Context::from_waker(self.ready.waker(index));
        let now_ns = clock.now_ns();
        let output = request_loop.output(index, now_ns);
        let mut written = 0;
        while written < output.len() {
            match Pin::new(&mut *socket).poll_write(&mut cx, &output[written..]) {
                Poll::Pending => break,
                Poll::Ready(Ok(len)) if len > 0 => written += len,
                Poll::Ready(_) => return Err(CloseReason::ByPeer),
            }
        }
        // TLS keeps what the socket did not take.
        let flushed = Pin::new(socket).poll_flush(&mut cx);
        let has_room = written == output.len() && flushed.is_ready();
        let has_more = request_loop.on_written(index, written, now_ns);
        *is_blocked = has_more || !has_room;
        if has_more && has_room {
            // The next piece of a large value waits until the other sockets have had their turn.
            self.ready.mark(index);
        }
        if matches!(flushed, Poll::Ready(Err(_))) { Err(CloseReason::ByPeer) } else { Ok(()) }
    }
}
