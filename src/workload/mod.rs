//! What to ask and when: a seeded stream of small requests. Knows nothing of sockets, clocks or protocols.
//!
//! A [`Workload`] is what the user asked for. `Plan::new` checks it and builds its samplers, once. Each worker then
//! draws [`Request`]s from a `Stream` of its own over that plan.
//!
//! | file | its job |
//! |---|---|
//! | `settings.rs` | [`Workload`]: every option, its default and its check. A new option goes here |
//! | `properties.rs` | what follows from the settings alone, such as whether the loop is open |
//! | `classes.rs` | the classes of keys of a fitted workload, and `--scale` |
//! | `mix.rs` | `--mix`: the weights of the operations |
//! | `on_outage.rs` | the choices of `--on-outage` |
//! | `context.rs` | what travels with a workload: which settings were given, its files, and what its servers said |
//! | `command/` | the user's Redis commands: `--command`, `--populate-with` and `--setup` |
//! | `file.rs` | reads and writes workload files |
//! | `presets.rs` | the workload files that are built in |
//! | `saved.rs` | a workload inside a saved result, which may come from a later version |
//! | `fields.rs` | settings by name, and how two sets of them differ |
//! | `plan.rs` | `Plan`: a checked workload with its samplers built |
//! | `space.rs` | `Space`: the part of a plan for one key space |
//! | `naming.rs` | where a space's names come from |
//! | `names.rs` | the names on the servers that a plan can write or remove |
//! | `request.rs` | [`Request`] |
//! | `stream/` | `Stream`: draws each request's time, operation and key |
//! | `serial_draws.rs` | due times and steps of the walk, drawn once for all workers |
//! | `skew.rs` | [`Skew`]: the share of the requests that the hottest keys get |
//! | `shared_sequence.rs` | lets the workers share a part of the stream that can only be drawn in order |
//! | `clients.rs` | `--per-connection`: the requests of one connection, in place of the stream |
//! | `values.rs` | the value and the TTL that a request stores |
//! | `iterator.rs` | [`Requests`]: the stream as a public iterator |
//! | `sweep.rs` | one pass over every key, for populating and cleaning |
//! | `data/` | what is stored: each key's name, value and TTL |
//! | `keys/` | which key is next. A new key distribution goes here |
//! | `timing/` | when each request is due, and when the stream ends |
//! | `shard/` | how several processes divide one workload |
//! | `weighted.rs` | weighted lists such as `get=9,set=1` |
//! | `gpd.rs` | the generalised Pareto transform, which sizes, gaps and Zipf share |
//! | `tests.rs` | statistical tests of whole streams |

mod classes;
mod clients;
mod command;
mod context;
mod data;
mod fields;
mod file;
mod gpd;
mod iterator;
mod keys;
mod mix;
mod names;
mod naming;
mod on_outage;
mod plan;
mod presets;
mod properties;
mod request;
pub(crate) mod saved;
mod serial_draws;
mod settings;
mod shard;
mod shared_sequence;
mod skew;
mod space;
mod stream;
mod sweep;
#[cfg(test)]
mod tests;
mod timing;
mod values;
mod weighted;

pub use crate::operation::Op;
pub(crate) use clients::{Client, ClientPlan};
#[cfg(test)]
pub(crate) use command::catalog_examples;
pub(crate) use command::{
    Draws, Filling, KnownCommands, Lookalike, ServerCommand, Storing, TracedCommand, TypeConflict, lookalikes,
    sample_commands, setup_command,
};
pub(crate) use context::ServerFacts;
pub(crate) use data::{
    DataSet, Expected, KeyList, KeyListBuilder, LARGEST_VALUE, LONGEST_KEY, LONGEST_MEMCACHED_KEY, ListOrder,
    MOST_COUNTER_DIGITS, MadeValue, ShortName, SizeSampler, Value, hash, recognize,
};
pub use data::{KeyFormat, SizeBy, Sizes, Ttl, ValueFormat};
pub(crate) use fields::{Difference, Fields, differences};
pub use iterator::Requests;
pub use keys::{Crawl, Dist, Returns};
pub(crate) use keys::{Crawled, GapClass, Popularity, Positions};
pub use mix::Mix;
pub use on_outage::OnOutage;
pub(crate) use plan::Plan;
pub use presets::{PRESETS, preset};
pub use request::Request;
pub(crate) use serial_draws::SharedDraws;
pub use settings::{KeySpace, Workload};
pub use shard::Shard;
pub(crate) use shard::{ShardPlan, Sharing};
pub use skew::Skew;
pub(crate) use space::Space;
pub(crate) use stream::Stream;
pub(crate) use sweep::PlannedPass;
pub(crate) use timing::SharedDueCounter;
pub use timing::{Arrivals, Hoagie, Phase, PhaseRate};
pub(crate) use timing::{Limit, RATES};
