//! A queue of things by time, for about one to each unit of time. Adding and taking cost the same at any length.

const WINDOW: u64 = 1024;
/// Times that are further ahead than this many windows share a list with nearer ones, and wait for a later round.
const WINDOWS: u64 = 1 << 16;
const END: u32 = u32::MAX;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Timed<T> {
    pub time: u64,
    pub item: T,
}

pub(super) struct TimingWheel<T> {
    now: u64,
    /// Where the current window ends.
    end: u64,
    /// For each unit of its time, the first of a list through `current`.
    heads: Vec<u32>,
    current: Vec<(Timed<T>, u32)>,
    /// For each window to come.
    later: Vec<Vec<Timed<T>>>,
}

impl<T: Copy> TimingWheel<T> {
    /// Its first window begins with the first [`Self::turn_if_over`].
    pub(super) fn new() -> Self {
        Self {
            now: 0,
            end: 0,
            heads: vec![END; WINDOW as usize],
            current: Vec::new(),
            later: vec![Vec::new(); WINDOWS as usize],
        }
    }

    #[inline]
    pub(super) fn now(&self) -> u64 {
        self.now
    }

    /// What is late comes next, and keeps its time.
    #[inline]
    pub(super) fn push(&mut self, timed: Timed<T>) {
        let time = timed.time.max(self.now);
        if time >= self.end {
            return self.later[(time / WINDOW % WINDOWS) as usize].push(timed);
        }
        let next = std::mem::replace(&mut self.heads[(time % WINDOW) as usize], self.current.len() as u32);
        self.current.push((timed, next));
    }

    /// `None` once it has come to that time, or to the end of the window.
    #[inline]
    pub(super) fn pop_before(&mut self, time: u64) -> Option<Timed<T>> {
        while self.now < self.end.min(time) {
            let head = &mut self.heads[(self.now % WINDOW) as usize];
            if let Some((timed, next)) = self.current.get(*head as usize) {
                *head = *next;
                return Some(*timed);
            }
            self.now += 1;
        }
        None
    }

    /// Begins the next window if this one is over, and returns where that ends.
    pub(super) fn turn_if_over(&mut self) -> Option<u64> {
        if self.now < self.end {
            return None;
        }
        self.current.clear();
        let waiting = std::mem::take(&mut self.later[(self.end / WINDOW % WINDOWS) as usize]);
        self.end += WINDOW;
        waiting.into_iter().for_each(|timed| self.push(timed));
        Some(self.end)
    }
}
