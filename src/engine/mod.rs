//! Send on time, match replies, count. Knows nothing of how a request was drawn or how a result is shown.
//!
//! A session connects some workers, and runs one stage after another on them: populating, warming up, measuring. In a
//! stage, each worker takes requests from its source through its request loop, and counts them in its recorder.
//!
//! | file | its job |
//! |---|---|
//! | `session.rs` | the way in: connects the workers, and has a method for each kind of stage |
//! | `stage.rs` | what one stage sends, how deep and for how long |
//! | `run_stage.rs` | starts a stage on every worker, and gathers their reports |
//! | `worker/` | a thread with its sockets and clock |
//! | `source/` | a worker's share of the stage's requests: open loop, closed loop, sweep or trace |
//! | `request_loop/` | routes, queues and encodes requests, and matches replies to them. It has no I/O or clock |
//! | `rate_limit.rs` | `--max-rate` |
//! | `replay.rs` | how a trace's requests reach the workers |
//! | `recorder.rs` | one worker's counts and histograms for one interval |
//! | `collector.rs` | adds up the workers' recorders |
//! | `monitor.rs` | reads the servers' own counters |
//! | `intervals.rs` | joins those two at the end of each interval |
//! | `incidents.rs` | makes incidents of what the workers and the monitor saw |
//! | `measurements.rs` | what a measured stage returns |
//! | `failure.rs` | why a stage ended early |
//! | `eviction_watch.rs` | stops a stage before it pushes out other people's keys |
//! | `control.rs` | how a caller watches a run and stops it |
//! | `machine.rs` | cores, open files and processor time |

mod collector;
mod control;
mod eviction_watch;
mod failure;
mod incidents;
mod intervals;
mod machine;
mod measurements;
mod monitor;
mod rate_limit;
mod recorder;
mod replay;
mod request_loop;
mod run_stage;
mod session;
mod source;
mod stage;
mod worker;

pub(crate) use collector::seconds;
pub(crate) use control::{Barrier, Start, SyncPoint};
pub use control::{Control, Event};
pub(crate) use eviction_watch::{Protection, WatchedServer};
pub(crate) use machine::default_threads;
pub(crate) use measurements::{Measurements, Setup};
pub(crate) use replay::{EncodedCommand, Pacing, Replay, TraceBatch, TraceRequest};
pub(crate) use session::Session;
pub(crate) use stage::{REPLAY_PIPELINE, Work, populating_connections};
