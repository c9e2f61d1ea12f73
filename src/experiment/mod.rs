//! Whole jobs, each made of the engine's stages.

mod run;

pub use run::{clean, populate, run};
