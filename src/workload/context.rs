//! What travels with a workload besides its settings: which of them the user gave, the files that it has read, and
//! what its servers have said.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use super::command::KnownCommands;
use super::data::{KeyList, ValueFile};
use crate::error::{Result, usage};

#[derive(Clone, Default)]
pub(crate) struct Context {
    pub(super) given: BTreeSet<String>,
    /// Shared by all copies of a workload, so that a file is held once, and a pipe is read once.
    pub(super) key_files: Arc<Files<KeyList>>,
    pub(super) value_files: Arc<Files<ValueFile>>,
    pub servers: Arc<ServerFacts>,
}

/// It is no part of what the user asked for.
impl PartialEq for Context {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").field("given", &self.given).finish_non_exhaustive()
    }
}

/// What a plan needs to know of its servers. The default is for a Redis that has not been asked.
#[derive(Default)]
pub(crate) struct ServerFacts {
    pub is_memcached: bool,
    pub commands: KnownCommands,
    /// For each primary of a cluster, a hash tag that leads to it.
    pub node_tags: Vec<Vec<u8>>,
    /// The keys that match each pattern of `--existing-keys`.
    pub existing_keys: BTreeMap<String, Arc<KeyList>>,
}

/// A regular file's length and the time of its last change.
type Version = Option<(u64, SystemTime)>;

pub(super) struct Files<T>(Mutex<BTreeMap<PathBuf, (Version, Arc<T>)>>);

impl<T> Default for Files<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Files<T> {
    /// Reads the file of the option `flag`, unless it has been read and has not changed since.
    pub(super) fn get(&self, flag: &str, path: &Path, read: fn(&Path) -> Result<T>) -> Result<Arc<T>> {
        let metadata = std::fs::metadata(path).ok().filter(std::fs::Metadata::is_file);
        let version = metadata.and_then(|metadata| Some((metadata.len(), metadata.modified().ok()?)));
        let mut files = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, contents)) = files.get(path).filter(|(known, _)| *known == version) {
            return Ok(Arc::clone(contents));
        }
        let contents = Arc::new(read(path).map_err(|why| usage!("cannot read {flag} {}: {why}", path.display()))?);
        files.insert(path.into(), (version, Arc::clone(&contents)));
        Ok(contents)
    }
}
