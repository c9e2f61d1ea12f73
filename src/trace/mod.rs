//! Requests from and to files. Knows nothing of servers.
//!
//! [`TraceReader`] has `detect.rs` work out the format, and then gives each line or binary record to that format's
//! parser. Every parser fills in a `Parsed`, from which the reader hands out [`Record`]s.
//!
//! | file | its job |
//! |---|---|
//! | `file.rs` | [`TraceFile`]: where a trace is, and opening it |
//! | `format.rs` | [`Format`]: the formats that a trace can have |
//! | `reader.rs` | [`TraceReader`]: streams a trace of any format as records |
//! | `writer.rs` | [`TraceWriter`]: writes the requests that a run would send |
//! | `stated_sizes.rs` | sizes for the records that give none |
//! | `compression.rs` | recognises zstd and gzip, and undoes them |
//! | `detect.rs` | works out the format from a trace's first bytes |
//! | `columns.rs` | parses traces in columns: skewer's CSV, Twitter's and Meta's |
//! | `column_names.rs` | [`ColumnNames`]: the columns of any other file |
//! | `unknown_layout.rs` | refuses a file that would be misread |
//! | `monitor.rs` | parses the output of Redis's MONITOR |
//! | `redis_commands.rs` | what a Redis command means as requests |
//! | `watch.rs` | parses the log of memcached's `watch` |
//! | `live_log.rs` | those two logs as they come from a server |
//! | `oracle.rs` | reads and writes libCacheSim's binary records |
//! | `parsed.rs` | what those parsers produce |
//! | `lines.rs` | splits text into lines and fields |
//! | `numbers.rs` | parses times and sizes, as spreadsheets write them too |
//! | `tests.rs` | traces as people save them |

mod column_names;
mod columns;
mod compression;
mod detect;
mod file;
mod format;
mod lines;
mod live_log;
mod monitor;
mod numbers;
mod oracle;
mod parsed;
mod reader;
mod redis_commands;
mod stated_sizes;
#[cfg(test)]
mod tests;
mod unknown_layout;
mod watch;
mod writer;

pub use column_names::ColumnNames;
pub use file::TraceFile;
pub use format::Format;
pub(crate) use live_log::{LiveLog, LoggedRequest};
pub use reader::{Record, TraceReader};
pub use writer::TraceWriter;
pub(crate) use writer::{CSV_HEADER, write_csv_field};

/// The sizes of a value that can be incremented. Any number of 18 digits fits the 64 bits that servers count in.
pub(crate) const COUNTER_DIGITS: std::ops::RangeInclusive<u32> = 1..=crate::workload::MOST_COUNTER_DIGITS;
