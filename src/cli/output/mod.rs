//! Where a command's text and figures go.
//!
//! | file | its job |
//! |---|---|
//! | `console.rs` | the terminal: answers, notes, progress, and a pipe that was closed |
//! | `signals.rs` | turns Ctrl-C and other signals into a request to stop |
//! | `paths.rs` | keeps one output from replacing an input, another output, or another shard's |
//! | `file.rs` | one output file: checked before any load is sent, and written whole or not at all |
//! | `views.rs` | the finished result: as text, `--json` and `--html` |
//! | `exports.rs` | files that grow with each interval: `--csv`, `--jsonl` and `--hdr-log` |
//! | `live.rs` | what is shown during a run: the dashboard or lines, Prometheus, and the exports |

mod console;
mod exports;
mod file;
mod live;
mod paths;
mod signals;
mod views;

pub(crate) use console::Console;
pub(crate) use exports::ExportArgs;
pub(crate) use file::Output;
pub(crate) use live::{LiveArgs, Verbosity};
pub(crate) use views::ViewArgs;
