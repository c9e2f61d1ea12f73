//! Whole jobs, each made of the engine's stages.

mod compare;
mod run;

pub use compare::{Variant, compare};
pub use run::{clean, populate, run};
