//! Whole jobs, each made of the engine's stages.

mod compare;
mod courier;
mod replay;
mod run;

pub use compare::{Variant, compare};
pub use replay::{ReplayOptions, replay};
pub use run::{clean, populate, run};
