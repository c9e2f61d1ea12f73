//! Whole jobs, each made of the engine's stages.

mod compare;
mod guard;
mod measure;
mod rendezvous;
mod repeat;
mod replay;
mod run;
mod search;
mod trace_dispatcher;

pub use compare::{Variant, compare};
pub use rendezvous::{Rendezvous, RendezvousOptions};
pub use repeat::repeat;
pub use replay::{ReplayOptions, replay};
pub use run::{clean, populate, run};
pub use search::{SearchOptions, search};
