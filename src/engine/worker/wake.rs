//! What wakes a worker: sockets that have become ready, and a timer finer than tokio's.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Wake, Waker};

/// Tells one task which of its sockets are ready, without a task, lock or queue for each.
pub(super) struct ReadySet {
    task: Waker,
    /// A bit for each socket.
    words: Vec<Arc<AtomicU64>>,
    wakers: Vec<Waker>,
}

struct SocketWaker {
    word: Arc<AtomicU64>,
    bit: u64,
    task: Waker,
}

impl Wake for SocketWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        // Whoever set the word's first bit has woken the task already.
        if self.word.fetch_or(self.bit, Ordering::Release) == 0 {
            self.task.wake_by_ref();
        }
    }
}

impl ReadySet {
    pub(super) fn new(task: Waker) -> Self {
        Self { task, words: Vec::new(), wakers: Vec::new() }
    }

    pub(super) fn add_socket(&mut self) {
        let index = self.wakers.len();
        self.words.resize_with(index / 64 + 1, Arc::default);
        let waker =
            SocketWaker { word: Arc::clone(&self.words[index / 64]), bit: 1 << (index % 64), task: self.task.clone() };
        self.wakers.push(Arc::new(waker).into());
    }

    #[inline]
    pub(super) fn waker(&self, index: usize) -> &Waker {
        &self.wakers[index]
    }

    /// Makes the next `drain` name this socket.
    pub(super) fn mark(&self, index: usize) {
        self.words[index / 64].fetch_or(1 << (index % 64), Ordering::Release);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.words.iter().all(|word| word.load(Ordering::Acquire) == 0)
    }

    #[inline]
    pub(super) fn drain(&self, ready: &mut VecDeque<usize>) {
        for (word_index, word) in self.words.iter().enumerate().filter(|(_, word)| word.load(Ordering::Relaxed) != 0) {
            let mut bits = word.swap(0, Ordering::Acquire);
            while bits != 0 {
                ready.push_back(word_index * 64 + bits.trailing_zeros() as usize);
                bits &= bits - 1;
            }
        }
    }
}

#[cfg(target_os = "linux")]
pub(super) use linux::Timer;
#[cfg(not(target_os = "linux"))]
pub(super) use portable::Timer;

#[cfg(target_os = "linux")]
mod linux {
    use std::io;
    use std::pin::Pin;
    use std::task::{Context, Poll};
    use std::time::Duration;

    use rustix::time::{
        Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create, timerfd_settime,
    };
    use tokio::io::{AsyncRead, ReadBuf};
    use tokio::net::unix::pipe::Receiver;

    /// A timerfd reads like a pipe, and as one tokio can watch it without `unsafe`.
    pub(in crate::engine) struct Timer(Receiver);

    impl Timer {
        /// The least and the most by which to wake early and poll the clock.
        pub(in crate::engine) const SHORTEST_MARGIN_NS: u64 = 50_000;
        pub(in crate::engine) const LONGEST_MARGIN_NS: u64 = 400_000;

        pub(in crate::engine) fn new() -> io::Result<Self> {
            let fd = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC)?;
            Receiver::from_owned_fd_unchecked(fd).map(Self)
        }

        pub(in crate::engine) fn set(&mut self, after: Duration) {
            // A time of zero would disarm it.
            let it_value = Timespec { tv_sec: after.as_secs() as _, tv_nsec: after.subsec_nanos().max(1).into() };
            let once = Itimerspec { it_value, it_interval: Timespec::default() };
            timerfd_settime(&self.0, TimerfdTimerFlags::empty(), &once).expect("the timer and the time are valid");
        }

        pub(in crate::engine) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
            Pin::new(&mut self.0).poll_read(cx, &mut ReadBuf::new(&mut [0; 16])).map(drop)
        }
    }
}

#[cfg(any(test, not(target_os = "linux")))]
mod portable {
    use std::io;
    use std::pin::Pin;
    use std::task::{Context, Poll};
    use std::time::Duration;

    use tokio::time::{Instant, Sleep, sleep};

    pub(in crate::engine) struct Timer(Pin<Box<Sleep>>);

    impl Timer {
        /// tokio's timer ticks in milliseconds, so more of the wait is spent polling the clock.
        pub(in crate::engine) const SHORTEST_MARGIN_NS: u64 = 2_000_000;
        pub(in crate::engine) const LONGEST_MARGIN_NS: u64 = 3_000_000;

        pub(in crate::engine) fn new() -> io::Result<Self> {
            Ok(Self(Box::pin(sleep(Duration::ZERO))))
        }

        pub(in crate::engine) fn set(&mut self, after: Duration) {
            self.0.as_mut().reset(Instant::now() + after);
        }

        pub(in crate::engine) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
            self.0.as_mut().poll(cx)
        }
    }

    #[cfg(test)]
    #[tokio::test]
    async fn the_portable_timer_never_fires_early() {
        let mut timer = Timer::new().unwrap();
        let start = Instant::now();
        let wait = Duration::from_nanos(Timer::SHORTEST_MARGIN_NS.midpoint(Timer::LONGEST_MARGIN_NS));
        timer.set(wait);
        std::future::poll_fn(|cx| timer.poll(cx)).await;
        assert!(start.elapsed() >= wait);
    }
}
