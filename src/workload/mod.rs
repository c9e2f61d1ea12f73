//! What to ask and when: a seeded stream of small requests. Knows nothing of sockets, clocks or protocols.

mod command;
mod crawl;
mod dataset;
mod dist;
mod file;
pub(crate) mod hash;
mod hoagie;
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
pub use crawl::Crawl;
pub(crate) use crawl::Crawled;
pub use dist::Dist;
pub use file::{PRESETS, preset};
pub use hoagie::Hoagie;
pub use mix::{Mix, Op};
pub(crate) use model::{Model, Space};
pub use phase::{Phase, PhaseRate};
pub(crate) use popularity::Popularity;
pub use requests::Requests;
pub use schedule::Arrivals;
pub(crate) use settings::Limit;
pub use settings::{KeySpace, Workload};
pub use sizes::Sizes;
pub(crate) use sizes::{LARGEST_VALUE, LONGEST_KEY, LONGEST_MEMCACHED_KEY, SizeSampler};
pub use stream::Request;
pub(crate) use stream::Stream;
pub use ttl::Ttl;
pub(crate) use value::Value;
