//! What is stored. A key's name, value and TTL are all computed from its id, so no data set is held in memory.
//!
//! This is a stored format: what one release populates, every later one must read, verify and clean.
//!
//! | file | its job |
//! |---|---|
//! | `dataset.rs` | `DataSet`: from a key's id to its name, value and TTL |
//! | `sizes.rs` | `--key-size` and `--value-size` |
//! | `ttl.rs` | `--ttl` |
//! | `value.rs` | the bytes of a value |
//! | `hash.rs` | random numbers addressed by position |
//! | `recognize.rs` | the way back: tells skewer's keys on a server from other people's |

mod dataset;
pub(crate) mod hash;
pub(crate) mod recognize;
mod sizes;
mod ttl;
mod value;

pub(crate) use dataset::DataSet;
pub use sizes::Sizes;
pub(crate) use sizes::{LARGEST_VALUE, LONGEST_KEY, LONGEST_MEMCACHED_KEY, SizeSampler};
pub use ttl::Ttl;
pub(crate) use value::Value;
