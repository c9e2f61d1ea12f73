//! Models and cache simulation. Knows nothing of sockets.

mod access;
mod cache;
mod expected;
mod model;
mod player;
mod predict;
mod prediction;
mod simulation;
mod stack;
mod subject;
#[cfg(test)]
mod tests;

pub use cache::Policy;
pub(crate) use expected::add_expected_hit_ratio;
pub use predict::{PredictOptions, predict};
pub use prediction::{Buffer, CurvePoint, GoalSize, Method, Prediction, WarmupPoint};
