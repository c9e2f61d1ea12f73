//! What is stored. A key's name, value and TTL are all computed from its id. Only names and values that the user lists
//! are held in memory.
//!
//! This is a stored format: what one release populates, every later one must read, verify and clean.
//!
//! | file | its job |
//! |---|---|
//! | `dataset.rs` | `DataSet`: from a key's id to its name, value and TTL |
//! | `sizes.rs` | `--key-size` and `--value-size` |
//! | `generated_name.rs` | the parts of the names that skewer makes |
//! | `size_by.rs` | `--size-by` |
//! | `key_format.rs` | `--key-format` |
//! | `key_list.rs` | keys whose names are given, from a file or a server |
//! | `key_file.rs` | `--key-file` |
//! | `random_words.rs` | makes a value's random bytes, with vector instructions where there are any |
//! | `value_file.rs` | `--value-file` |
//! | `lines.rs` | reads the lines of those two files |
//! | `ttl.rs` | `--ttl` |
//! | `value.rs` | the bytes of a value, in each `--value-format` |
//! | `hash.rs` | random numbers addressed by position |
//! | `recognize.rs` | the way back: tells skewer's keys on a server from other people's |

mod dataset;
mod generated_name;
pub(crate) mod hash;
mod key_file;
mod key_format;
mod key_list;
mod lines;
mod random_words;
pub(crate) mod recognize;
mod size_by;
mod sizes;
mod ttl;
mod value;
mod value_file;

pub(crate) use dataset::{DataSet, DataSettings, Names};
pub(crate) use generated_name::ShortName;
pub use key_format::KeyFormat;
pub(crate) use key_list::{KeyList, KeyListBuilder, ListOrder};
pub use size_by::SizeBy;
pub use sizes::Sizes;
pub(crate) use sizes::{LARGEST_VALUE, LONGEST_KEY, LONGEST_MEMCACHED_KEY, SizeSampler};
pub use ttl::Ttl;
pub use value::ValueFormat;
pub(crate) use value::{Expected, MOST_COUNTER_DIGITS, MadeValue, Value};
pub(crate) use value_file::ValueFile;
