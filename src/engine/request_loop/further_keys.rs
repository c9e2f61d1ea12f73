//! The keys for `{key:new}` of the jobs that are alive.

use super::job::{Job, NO_FURTHER_KEYS};

/// Entries are reused with their memory, so that a request allocates nothing.
#[derive(Default)]
pub(super) struct FurtherKeys {
    ids: Vec<Vec<u64>>,
    free_indexes: Vec<u32>,
}

impl FurtherKeys {
    /// Keeps these ids, and says where.
    pub(super) fn keep(&mut self, keys: impl Iterator<Item = u64>) -> u32 {
        let index = self.free_indexes.pop().unwrap_or_else(|| {
            self.ids.push(Vec::new());
            self.ids.len() as u32 - 1
        });
        let ids = &mut self.ids[index as usize];
        ids.clear();
        ids.extend(keys);
        index
    }

    #[inline]
    pub(super) fn of(&self, job: &Job) -> &[u64] {
        self.ids.get(job.further_keys as usize).map_or(&[], Vec::as_slice)
    }

    #[inline]
    pub(super) fn release(&mut self, job: &Job) {
        if job.further_keys != NO_FURTHER_KEYS {
            self.free_indexes.push(job.further_keys);
        }
    }
}
