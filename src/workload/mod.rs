//! What to ask and when: a seeded stream of small requests. Knows nothing of sockets, clocks or protocols.

mod command;
mod dataset;
mod dist;
pub(crate) mod hash;
mod mix;
mod model;
mod phase;
mod popularity;
mod requests;
mod schedule;
mod settings;
mod sizes;
mod stream;
#[cfg(test)]
mod tests;
mod ttl;
mod value;
mod walk;
mod weighted;
mod zipf;

pub(crate) use command::Piece;
pub use dist::Dist;
pub use mix::{Mix, Op};
pub(crate) use model::{Model, Space};
pub use phase::{Phase, PhaseRate};
pub use requests::Requests;
pub use schedule::Arrivals;
pub(crate) use settings::Limit;
pub use settings::{KeySpace, Workload};
pub use sizes::Sizes;
pub use stream::Request;
pub(crate) use stream::Stream;
pub use ttl::Ttl;
pub(crate) use value::Value;
