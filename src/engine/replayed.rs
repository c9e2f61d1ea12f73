//! A trace's requests on their way to a worker, and its keys while those requests are alive.

use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, TryRecvError, sync_channel};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use crate::workload::{Op, Request};

/// How far the reader may run ahead of a worker.
const MOST_PARCELS: usize = 8;

/// One request of a trace, without its key.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Item {
    pub due_ns: u64,
    pub op: Op,
    pub key_hash: u64,
    pub value_size: u32,
    pub ttl_s: u32,
}

/// Requests with their keys, packed so that none needs an allocation.
#[derive(Default)]
pub(crate) struct Parcel {
    /// Each with where its key ends.
    pub items: Vec<(Item, usize)>,
    pub keys: Vec<u8>,
}

impl Parcel {
    pub(crate) fn push(&mut self, item: Item, key: &[u8]) {
        self.keys.extend_from_slice(key);
        self.items.push((item, self.keys.len()));
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Item, &[u8])> {
        (0..).map_while(|index| self.get(index))
    }

    pub(crate) fn get(&self, index: usize) -> Option<(Item, &[u8])> {
        let (item, end) = self.items.get(index)?;
        Some((*item, &self.keys[index.checked_sub(1).map_or(0, |before| self.items[before].1)..*end]))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pacing {
    OnTime,
    FullSpeed,
    Populating,
}

/// A stage's link to the reader of a trace.
pub(crate) struct Replay {
    pub pacing: Pacing,
    inboxes: Mutex<Vec<Option<Receiver<Parcel>>>>,
}

impl Replay {
    pub(crate) fn new(pacing: Pacing, workers: usize) -> (Self, Vec<SyncSender<Parcel>>) {
        let (senders, inboxes): (_, Vec<_>) =
            (0..workers).map(|_| sync_channel(MOST_PARCELS)).map(|(sender, inbox)| (sender, Some(inbox))).unzip();
        (Self { pacing, inboxes: Mutex::new(inboxes) }, senders)
    }

    pub(super) fn shelf(&self, worker: usize) -> Shelf {
        let inbox = self.inboxes.lock().unwrap_or_else(PoisonError::into_inner)[worker].take();
        let inbox = inbox.expect("each worker takes its inbox once");
        Shelf { inbox, parcel: Parcel::default(), cursor: 0, waits: false, slots: Vec::new(), free: Vec::new() }
    }
}

pub(super) struct Slot {
    pub item: Item,
    pub key: Vec<u8>,
    holders: u32,
}

/// Keeps each live request's key. The request's id is its slot.
pub(super) struct Shelf {
    inbox: Receiver<Parcel>,
    parcel: Parcel,
    cursor: usize,
    /// Whether to wait for the reader, which a worker that is sending must not.
    pub waits: bool,
    slots: Vec<Slot>,
    free: Vec<usize>,
}

impl Shelf {
    /// Appends up to `most` requests, or none if the reader is behind. False after the last.
    pub(super) fn draw(&mut self, most: usize, out: &mut Vec<Request>) -> bool {
        if self.cursor == self.parcel.items.len() {
            let received = match self.waits {
                true => self.inbox.recv_timeout(Duration::from_secs(1)).map_err(|why| why == RecvTimeoutError::Timeout),
                false => self.inbox.try_recv().map_err(|why| why == TryRecvError::Empty),
            };
            match received {
                Ok(parcel) => (self.parcel, self.cursor) = (parcel, 0),
                Err(may_have_more) => return may_have_more,
            }
        }
        while out.len() < most
            && let Some((item, key)) = self.parcel.get(self.cursor)
        {
            let index = self.free.pop().unwrap_or_else(|| {
                self.slots.push(Slot { item, key: Vec::new(), holders: 0 });
                self.slots.len() - 1
            });
            let slot = &mut self.slots[index];
            slot.item = item;
            slot.holders = 1;
            key.clone_into(&mut slot.key);
            out.push(Request { due_ns: item.due_ns, ..Request::new(item.op, 0, index as u64) });
            self.cursor += 1;
        }
        true
    }

    pub(super) fn slot(&self, request: &Request) -> &Slot {
        &self.slots[request.key as usize]
    }

    pub(super) fn hold(&mut self, request: &Request) {
        self.slots[request.key as usize].holders += 1;
    }

    pub(super) fn release(&mut self, request: &Request) {
        let holders = &mut self.slots[request.key as usize].holders;
        *holders -= 1;
        self.free.extend((*holders == 0).then_some(request.key as usize));
    }
}
