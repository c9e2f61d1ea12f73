//! Whole experiments, each made of the engine's stages: connect, populate, warm up, measure.
//!
//! | file | its job |
//! |---|---|
//! | `run.rs` | one measured run, and `populate` and `clean` |
//! | `repeat.rs` | the same run several times, for confidence intervals |
//! | `compare.rs` | several workloads or servers side by side |
//! | `sequence.rs` | makes runs one after another, for `repeat.rs` and `compare.rs` |
//! | `search/` | finds the highest load that meets a goal |
//! | `replay.rs` | one measured run whose requests come from a trace |
//! | `trace_dispatcher.rs` | turns that trace's records into requests, and hands them to the workers |
//! | `trace_counters.rs` | finds the keys that the trace increments, which must hold numbers |
//! | `capture/` | records the requests that live servers get |
//! | `predict.rs` | predictions for real servers |
//! | `learn.rs` | measures the servers for those, and for the prediction beside a run |
//! | `measure.rs` | runs the measured stage of any of these, and builds its result |
//! | `commands.rs` | refuses commands that cannot work on these servers or on this data set |
//! | `rendezvous/` | lets shards agree on a seed, start together and merge their results |
//! | `guard/` | refuses an experiment that would cost keys that skewer did not write |

mod capture;
mod commands;
mod compare;
mod guard;
mod learn;
mod measure;
mod predict;
mod rendezvous;
mod repeat;
mod replay;
mod run;
mod search;
mod sequence;
mod trace_counters;
mod trace_dispatcher;

pub use capture::{Capture, CaptureOptions, capture};
pub use compare::{Variant, compare};
pub use predict::{predict_for, predict_for_installed};
pub use rendezvous::{Rendezvous, RendezvousOptions};
pub use repeat::repeat;
pub use replay::{ReplayOptions, replay};
pub use run::{clean, list_existing_keys, populate, run};
pub use search::{SearchOptions, search};
