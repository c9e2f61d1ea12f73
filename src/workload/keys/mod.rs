//! Which key is next. Keys come either at random, with fixed probabilities, or in a fixed order, or by the gap model.
//!
//! A random key is the quantile of a number `u` between 0 and 1. A key's *rank* is its place by popularity, from 0
//! for the hottest, and is also its id unless the hot keys move.
//!
//! To add a distribution, add a variant to [`Dist`] and follow the compiler's errors. They lead to `popularity.rs`
//! for a random one, or to `order.rs` for a fixed order.
//!
//! | file | its job |
//! |---|---|
//! | `dist.rs` | `--dist`: every distribution, how it is written and checked, and what draws its keys |
//! | `popularity.rs` | the CDF and quantile function of each random distribution |
//! | `zipf.rs` | those of Zipf, which need tables |
//! | `table.rs` | those of a distribution of any shape, such as a key file's weights |
//! | `inserts.rs` | the keys that `insert` adds, and the order of `latest` |
//! | `walk.rs` | `--walk`: a source of `u` in which each value is near the last |
//! | `order.rs` | the fixed orders, and how far a stream has come in them |
//! | `crawl.rs` | the order in which a crawler meets the nodes of a random graph |
//! | `gap_model.rs` | the keys of a fitted workload, each of which comes again after a random gap |
//! | `returns.rs` | the distribution of those gaps |
//! | `timing_wheel.rs` | the queue in which such keys wait |
//! | `working_set.rs` | Hoagie's keys, which change hour by hour |

mod crawl;
mod dist;
mod gap_model;
mod inserts;
mod order;
mod popularity;
mod returns;
mod table;
mod timing_wheel;
mod walk;
mod working_set;
mod zipf;

pub use crawl::Crawl;
pub(crate) use crawl::Crawled;
pub use dist::Dist;
pub(crate) use gap_model::{GapClass, GapModel, Visit};
pub(super) use inserts::Inserts;
pub(crate) use order::Positions;
pub(super) use order::{Order, Position};
pub(crate) use popularity::Popularity;
pub use returns::Returns;
pub(super) use walk::Walk;
pub(super) use working_set::{WorkingSet, WorkingSetPlan};
