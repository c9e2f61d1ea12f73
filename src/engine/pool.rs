//! A worker's sockets: opening them, opening them again, and moving bytes between them and the core.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::stream::{self, StreamExt, TryStreamExt};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::task::JoinSet;

use super::core::Core;
use super::wake::ReadySet;
use super::worker::Clock;
use crate::target::{ConnectError, Server, Socket, Topology};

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

pub(super) struct Pool {
    topology: Arc<Topology>,
    pub per_server: usize,
    slots: Vec<Slot>,
    ready: ReadySet,
    connecting: JoinSet<(usize, Result<Socket, ConnectError>)>,
    buffer: Box<[u8]>,
    unserved: VecDeque<usize>,
}

async fn connect_with_back_off(server: Server) -> Result<Socket, ConnectError> {
    let mut back_off = FIRST_BACK_OFF;
    loop {
        match server.connect().await {
            Err(error) if !error.is_final() => tokio::time::sleep(back_off.mul_f64(rand::random_range(0.5..1.0))).await,
            outcome => return outcome,
        }
        back_off = LONGEST_BACK_OFF.min(back_off * 2);
    }
}

impl Pool {
    /// Opens every connection, or fails: a run never starts with fewer.
    pub(super) async fn open(
        topology: Arc<Topology>,
        per_server: usize,
        mut ready: ReadySet,
    ) -> Result<Self, ConnectError> {
        let servers: Vec<Server> =
            topology.servers().into_iter().flat_map(|server| std::iter::repeat_n(server, per_server)).collect();
        let connects = stream::iter(servers).map(|server| async move { server.connect().await });
        let sockets: Vec<Socket> = connects.buffered(MOST_CONNECTS_AT_ONCE).try_collect().await?;
        sockets.iter().for_each(|_| ready.add_socket());
        Ok(Self {
            topology,
            per_server,
            slots: sockets.into_iter().map(|socket| Slot { socket: Some(socket), is_blocked: false }).collect(),
            ready,
            connecting: JoinSet::new(),
            buffer: vec![0; READ_BUFFER_BYTES].into(),
            unserved: VecDeque::new(),
        })
    }

    /// Tells a new core which connections are up. One that the server closed while it was idle is replaced.
    pub(super) fn attach(&mut self, core: &mut Core) {
        for index in 0..self.slots.len() {
            let Some(socket) = &mut self.slots[index].socket else { continue };
            let mut cx = Context::from_waker(self.ready.waker(index));
            match Pin::new(socket).poll_read(&mut cx, &mut ReadBuf::new(&mut self.buffer)) {
                Poll::Pending => core.on_connected(index),
                Poll::Ready(_) => self.reconnect(index),
            }
        }
    }

    pub(super) fn reconnect(&mut self, index: usize) {
        self.slots[index] = Slot { socket: None, is_blocked: false };
        let server = self.topology.server(index / self.per_server);
        self.connecting.spawn(async move { (index, connect_with_back_off(server).await) });
    }

    /// Starts connecting to new servers, and hands finished connections to the core.
    pub(super) fn maintain(&mut self, core: &mut Core, now_ns: u64) {
        for index in self.slots.len()..core.connection_count() {
            self.slots.push(Slot { socket: None, is_blocked: false });
            self.ready.add_socket();
            self.reconnect(index);
        }
        while let Some(Ok((index, outcome))) = self.connecting.try_join_next() {
            match outcome {
                Ok(socket) => {
                    self.slots[index].socket = Some(socket);
                    self.ready.mark(index);
                    core.on_connected(index);
                }
                Err(error) => core.fail(error.message, now_ns),
            }
        }
    }

    /// Whether no socket is waiting to be served.
    pub(super) fn is_idle(&self) -> bool {
        self.unserved.is_empty() && self.ready.is_empty()
    }

    /// Serves some of the sockets that are ready, and says whether there was one.
    #[inline]
    pub(super) fn receive(&mut self, core: &mut Core, clock: Clock) -> bool {
        if self.unserved.is_empty() {
            self.ready.drain(&mut self.unserved);
        }
        let count = self.unserved.len().min(MOST_SOCKETS_PER_TURN);
        for _ in 0..count {
            let Some(index) = self.unserved.pop_front() else { break };
            let is_up =
                self.read(core, index, clock) && (!self.slots[index].is_blocked || self.write(core, index, clock));
            if !is_up {
                self.close(core, index, clock);
            }
        }
        count > 0
    }

    /// Writes all new output, and says whether there was some.
    #[inline]
    pub(super) fn send(&mut self, core: &mut Core, clock: Clock) -> bool {
        let mut had_any = false;
        while let Some(index) = core.next_dirty() {
            had_any = true;
            if !self.write(core, index, clock) {
                self.close(core, index, clock);
            }
        }
        had_any
    }

    #[cold]
    fn close(&mut self, core: &mut Core, index: usize, clock: Clock) {
        core.on_closed(index, clock.now_ns());
        self.reconnect(index);
    }

    /// False if the connection is over.
    #[inline]
    fn read(&mut self, core: &mut Core, index: usize, clock: Clock) -> bool {
        let Some(socket) = &mut self.slots[index].socket else { return true };
        let mut cx = Context::from_waker(self.ready.waker(index));
        // After a short read tokio knows that the socket is empty, so the last poll costs no system call.
        for _ in 0..MOST_READS_PER_TURN {
            let mut buffer = ReadBuf::new(&mut self.buffer);
            match Pin::new(&mut *socket).poll_read(&mut cx, &mut buffer) {
                Poll::Pending => return true,
                Poll::Ready(Ok(()))
                    if !buffer.filled().is_empty() && core.on_bytes(index, buffer.filled(), clock.now_ns()) => {}
                Poll::Ready(_) => return false,
            }
        }
        self.ready.mark(index);
        true
    }

    /// False if the connection is over.
    #[inline]
    fn write(&mut self, core: &mut Core, index: usize, clock: Clock) -> bool {
        let Slot { socket: Some(socket), is_blocked } = &mut self.slots[index] else { return true };
        let mut cx = Context::from_waker(self.ready.waker(index));
        let now_ns = clock.now_ns();
        let output = core.output(index, now_ns);
        let mut written = 0;
        while written < output.len() {
            match Pin::new(&mut *socket).poll_write(&mut cx, &output[written..]) {
                Poll::Pending => break,
                Poll::Ready(Ok(len)) if len > 0 => written += len,
                Poll::Ready(_) => return false,
            }
        }
        // TLS keeps what the socket did not take.
        let flushed = Pin::new(socket).poll_flush(&mut cx);
        let has_room = written == output.len() && flushed.is_ready();
        let has_more = core.on_written(index, written, now_ns);
        *is_blocked = has_more || !has_room;
        if has_more && has_room {
            // The next piece of a large value waits until the other sockets have had their turn.
            self.ready.mark(index);
        }
        !matches!(flushed, Poll::Ready(Err(_)))
    }
}
