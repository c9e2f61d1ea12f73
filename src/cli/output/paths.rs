//! Keeps one output from replacing an input, another output, or another shard's.

use std::cell::{Cell, RefCell};
use std::path::{Path, PathBuf};

use skewer::workload::Shard;

use crate::cli::shard_args::ShardSource;

#[derive(Default)]
pub(crate) struct Paths {
    /// Files that the command reads or writes already.
    claimed: RefCell<Vec<PathBuf>>,
    shard_index: Cell<u16>,
    /// Whether a launcher has given other processes the same command line, and so the same file names.
    shares_command_line: Cell<bool>,
}

impl Paths {
    pub(crate) fn set_shard(&self, shard: Option<&Shard>, source: ShardSource) {
        self.shard_index.set(shard.map_or(0, |shard| shard.index));
        self.shares_command_line.set(source == ShardSource::Launcher && shard.is_some_and(|shard| shard.count > 1));
    }

    /// Replaces `{shard}` in a file's name with this shard's number.
    pub(crate) fn for_this_shard(&self, path: &Path) -> PathBuf {
        path.to_str().map_or(path.into(), |path| path.replace("{shard}", &self.shard_index.get().to_string()).into())
    }

    /// A name such as `result-3.json` for this shard's own copy, if other shards may write to `path` too.
    pub(crate) fn own_name(&self, path: &Path) -> Option<PathBuf> {
        let mut name = path.file_stem()?.to_owned();
        name.push(format!("-{}", self.shard_index.get()));
        let own = path.with_file_name(name).with_added_extension(path.extension().unwrap_or_default());
        (self.shares_command_line.get() && self.for_this_shard(path) == path).then_some(own)
    }

    /// Keeps outputs from replacing this input.
    pub(crate) fn protect_input(&self, path: &Path) {
        self.claimed.borrow_mut().extend(path.canonicalize());
    }

    /// Reserves a file for an output. False if it is in use already.
    pub(crate) fn claim(&self, path: &Path) -> bool {
        let mut claimed = self.claimed.borrow_mut();
        let is_free = claimed.iter().all(|other| other != path);
        claimed.push(path.into());
        is_free
    }
}
