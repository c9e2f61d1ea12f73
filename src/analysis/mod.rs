//! Models and cache simulation. Knows nothing of sockets.

mod access;
mod cache;
mod census;
mod crawl;
mod expected;
mod fit;
mod model;
mod player;
mod predict;
mod prediction;
mod simulation;
mod skew;
mod stack;
mod subject;
#[cfg(test)]
mod tests;
mod traced;

pub use cache::Policy;
pub(crate) use cache::redis::{allocation as jemalloc_bytes, key_bytes as redis_7_key_bytes};
pub use crawl::CrawlPoint;
pub(crate) use expected::{KnownServers, add_expected_hit_ratio};
pub use fit::{Fit, fit};
pub use predict::{PredictOptions, predict};
pub use prediction::{Buffer, CurvePoint, GoalSize, Method, Prediction, WarmupPoint};
pub use traced::predict_trace;
