//! Spreads the simulated caches over the cores, while the calling thread draws the accesses.

use std::num::NonZero;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};

use super::source::AccessSink;
use crate::analysis::access::Access;

/// How many batches a worker can fall behind.
const QUEUED_BATCHES: usize = 64;

#[derive(Clone)]
enum Order {
    Play(Arc<[Access]>),
    StartCounting,
}

/// Passes all that it gets on to every worker.
pub(super) struct Workers<'a> {
    queues: Vec<SyncSender<Order>>,
    on_played: &'a mut dyn FnMut(u64),
}

impl Workers<'_> {
    fn send(&self, order: &Order) {
        for queue in &self.queues {
            // A worker ends early only by a panic, which the scope passes on.
            let _ = queue.send(order.clone());
        }
    }
}

impl AccessSink for Workers<'_> {
    fn play(&mut self, accesses: &[Access]) {
        self.send(&Order::Play(accesses.into()));
        (self.on_played)(accesses.len() as u64);
    }

    fn start_counting(&mut self) {
        self.send(&Order::StartCounting);
    }
}

/// Each sink gets all that `feed` plays, in order, so the outcome does not depend on the number of cores. `on_played` is
/// given the length of each batch.
pub(super) fn in_parallel<T>(
    sinks: Vec<&mut (dyn AccessSink + Send)>,
    on_played: &mut dyn FnMut(u64),
    feed: impl FnOnce(&mut Workers<'_>) -> T,
) -> T {
    let count = std::thread::available_parallelism().map_or(1, NonZero::get).min(sinks.len());
    let mut shares: Vec<Vec<_>> = std::iter::repeat_with(Vec::new).take(count).collect();
    // Neighbours cost about the same, so they go to different workers.
    sinks.into_iter().enumerate().for_each(|(index, sink)| shares[index % count].push(sink));
    std::thread::scope(|scope| {
        let mut queues = Vec::new();
        for mut share in shares {
            let (queue, orders) = sync_channel(QUEUED_BATCHES);
            queues.push(queue);
            scope.spawn(move || {
                for order in orders {
                    share.iter_mut().for_each(|sink| match &order {
                        Order::Play(accesses) => sink.play(accesses),
                        Order::StartCounting => sink.start_counting(),
                    });
                }
            });
        }
        feed(&mut Workers { queues, on_played })
    })
}
