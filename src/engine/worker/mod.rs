//! A worker is a thread with connections of its own. It gives the request loop real sockets and real time.
//!
//! | file | its job |
//! |---|---|
//! | `driver.rs` | the thread's main loop: read, dispatch, write, sleep, and report once per interval |
//! | `sockets.rs` | opens the sockets, opens them again, and moves bytes between them and the request loop |
//! | `wake.rs` | what wakes a worker: sockets that are ready, and a fine timer |
//! | `clock.rs` | the clocks that it reads |
//! | `messages.rs` | what it and the session send each other |

mod clock;
mod driver;
mod messages;
mod sockets;
mod wake;

pub(super) use clock::{Clock, unix_time};
pub(super) use messages::{Report, StageStart, WorkerSummary};

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::thread::JoinHandle;

use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::sync::oneshot;

use crate::error::{Result, failed};
use crate::target::Topology;
use driver::Driver;
use sockets::Sockets;
use wake::{ReadySet, Timer};

/// Ends its thread when dropped.
pub(super) struct Worker {
    running: Option<(UnboundedSender<StageStart>, JoinHandle<()>)>,
}

impl Worker {
    /// The receiver says whether all of the worker's connections came up.
    pub(super) fn spawn(
        index: usize,
        topology: Arc<Topology>,
        connections: usize,
    ) -> Result<(Self, oneshot::Receiver<Result<()>>)> {
        let cannot_start = |why| failed!("cannot start a worker: {why}; lower --threads");
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(cannot_start)?;
        let (stages, mut inbox) = unbounded_channel();
        let (mut connected, connected_receiver) = oneshot::channel();
        let work = async move {
            let ready = ReadySet::new(poll_fn(|cx| Poll::Ready(cx.waker().clone())).await);
            let sockets = tokio::select! {
                sockets = Sockets::open(Arc::clone(&topology), connections, ready) => sockets,
                () = connected.closed() => return,
            };
            let driver = sockets.map_err(Into::into).and_then(|sockets| {
                let timer = Timer::new().map_err(cannot_start)?;
                Ok(Driver::new(index, topology, sockets, timer))
            });
            let _ = connected.send(driver.as_ref().map(drop).map_err(Clone::clone));
            let Ok(mut driver) = driver else { return };
            while let Some(start) = inbox.recv().await {
                driver.run(start).await;
            }
        };
        let thread = std::thread::Builder::new().name(format!("worker-{index}")).spawn(move || {
            // Waking a spawned task costs no system call, unlike waking the future in `block_on`.
            let _ = runtime.block_on(runtime.spawn(tokio::task::unconstrained(work)));
            runtime.shutdown_background();
        });
        Ok((Self { running: Some((stages, thread.map_err(cannot_start)?)) }, connected_receiver))
    }

    /// If the worker has died, the stage's report channel closes.
    pub(super) fn start(&self, start: StageStart) {
        if let Some((stages, _)) = &self.running {
            let _ = stages.send(start);
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        if let Some((stages, thread)) = self.running.take() {
            drop(stages);
            let _ = thread.join();
        }
    }
}
