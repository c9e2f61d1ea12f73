//! Send on time, match replies, count. Knows nothing of how a request was drawn or how a result is shown.
//!
//! `core` is the one request loop, without I/O or a clock. Each `worker` thread drives one over its sockets.
//! A `session` owns the workers, and gathers their figures once per interval.

mod ceiling;
mod collector;
mod control;
mod core;
mod crew;
mod eviction_watch;
mod feed;
mod machine;
mod monitor;
mod pool;
mod recorder;
mod replayed;
mod session;
mod stage;
mod wake;
mod worker;

pub(crate) use control::{Barrier, Point, Start};
pub use control::{Control, Event};
pub(crate) use eviction_watch::{Protection, WatchedServer};
pub(crate) use machine::default_threads;
pub(crate) use replayed::{Item, Pacing, Parcel, Replay};
pub(crate) use session::Session;
pub(crate) use stage::Work;
