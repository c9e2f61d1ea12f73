//! When each request of an open loop is due, and when a stream ends.
//!
//! A plain rate, phases and Hoagie's hours all become a list of `Segment`s, each with one rate.
//!
//! | file | its job |
//! |---|---|
//! | `schedule.rs` | segments, and the due times that follow from them |
//! | `due_counter.rs` | counts the requests that are due, for the backlog |
//! | `arrivals.rs` | `--arrivals`: the distribution of the gaps between requests |
//! | `phase.rs` | `[[phase]]`, and its segments |
//! | `hoagie.rs` | `[hoagie]`, and its segments |
//! | `limit.rs` | the duration or count at which a stream stops |

mod arrivals;
mod due_counter;
mod hoagie;
mod limit;
pub(super) mod phase;
mod schedule;

pub use arrivals::Arrivals;
pub(crate) use due_counter::{DueCounter, SharedDueCounter};
pub use hoagie::Hoagie;
pub(crate) use limit::Limit;
pub use phase::{Phase, PhaseRate};
pub(crate) use schedule::RATES;
pub(super) use schedule::{CurrentSegment, Schedule, Segment, expected_requests};
