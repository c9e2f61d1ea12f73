//! The keys of the built-in cache, their expiry and eviction, and its counters.

use std::time::Instant;

use foldhash::HashMap;
use lru::LruCache;
use rustix::time::{ClockId, clock_gettime};

/// What each entry counts against the memory limit, beyond its key and value.
pub(crate) const ENTRY_OVERHEAD_BYTES: u64 = 64;

#[derive(Default)]
pub(super) struct Entry {
    pub value: Vec<u8>,
    pub expires: Option<Instant>,
}

#[derive(Default)]
pub(super) struct Counts {
    pub hits: u64,
    pub misses: u64,
    pub gets: u64,
    pub sets: u64,
    pub deletes: u64,
    evictions: u64,
    expirations: u64,
    pub bytes_in: u64,
    pub bytes_out: u64,
    used_bytes: u64,
}

/// A key that clients watch.
#[derive(Default)]
struct Watch {
    clients: u64,
    changes: u64,
}

pub(super) struct Store {
    entries: LruCache<Box<[u8]>, Entry>,
    watches: HashMap<Box<[u8]>, Watch>,
    limit_bytes: u64,
    pub counts: Counts,
}

fn footprint(key: &[u8], value_len: usize) -> u64 {
    (key.len() + value_len) as u64 + ENTRY_OVERHEAD_BYTES
}

impl Store {
    pub(super) fn new(limit_bytes: u64) -> Self {
        Self { entries: LruCache::unbounded(), watches: HashMap::default(), limit_bytes, counts: Counts::default() }
    }

    fn remove_if_expired(&mut self, key: &[u8]) {
        if self.entries.peek(key).and_then(|entry| entry.expires).is_some_and(|expires| expires <= Instant::now()) {
            self.remove(key);
            self.counts.expirations += 1;
        }
    }

    /// Counts as a use of the key.
    pub(super) fn find(&mut self, key: &[u8]) -> Option<&Entry> {
        self.remove_if_expired(key);
        self.entries.get(key)
    }

    /// As [`Self::find`], and counts as a hit or a miss.
    pub(super) fn read(&mut self, key: &[u8]) -> Option<&Entry> {
        self.remove_if_expired(key);
        let found = self.entries.get(key);
        self.counts.hits += u64::from(found.is_some());
        self.counts.misses += u64::from(found.is_none());
        found
    }

    /// Whether the cache could hold it, with nothing else.
    pub(super) fn fits(&self, key: &[u8], value_len: usize) -> bool {
        footprint(key, value_len) <= self.limit_bytes
    }

    /// The entry must [fit](Self::fits).
    pub(super) fn put(&mut self, key: &[u8], entry: Entry) {
        self.remove(key);
        self.counts.used_bytes += footprint(key, entry.value.len());
        while self.counts.used_bytes > self.limit_bytes
            && let Some((key, entry)) = self.entries.pop_lru()
        {
            self.counts.used_bytes -= footprint(&key, entry.value.len());
            self.counts.evictions += 1;
            self.note_change(&key);
        }
        self.entries.put(key.into(), entry);
        self.note_change(key);
    }

    /// Removes the key, and gives what it held unless that had expired.
    pub(super) fn take(&mut self, key: &[u8]) -> Option<Entry> {
        self.remove_if_expired(key);
        self.remove(key)
    }

    fn remove(&mut self, key: &[u8]) -> Option<Entry> {
        let entry = self.entries.pop(key)?;
        self.counts.used_bytes -= footprint(key, entry.value.len());
        self.note_change(key);
        Some(entry)
    }

    pub(super) fn clear(&mut self) {
        for (key, watch) in &mut self.watches {
            watch.changes += u64::from(self.entries.contains(key));
        }
        self.entries.clear();
        self.counts.used_bytes = 0;
    }

    fn note_change(&mut self, key: &[u8]) {
        if let Some(watch) = self.watches.get_mut(key) {
            watch.changes += 1;
        }
    }

    /// Starts counting a key's changes for one more client, and gives the count so far.
    pub(super) fn watch(&mut self, key: &[u8]) -> u64 {
        self.remove_if_expired(key);
        let watch = self.watches.entry(key.into()).or_default();
        watch.clients += 1;
        watch.changes
    }

    /// Ends one client's watch, and gives the count of changes so far.
    pub(super) fn unwatch(&mut self, key: &[u8]) -> u64 {
        self.remove_if_expired(key);
        let watch = self.watches.get_mut(key).expect("a watch lasts until its last client ends it");
        watch.clients -= 1;
        let changes = watch.changes;
        if watch.clients == 0 {
            self.watches.remove(key);
        }
        changes
    }

    pub(super) fn info(&self) -> String {
        let Counts { hits, misses, gets, sets, deletes, evictions, expirations, bytes_in, bytes_out, used_bytes } =
            self.counts;
        let cpu = clock_gettime(ClockId::ThreadCPUTime);
        format!(
            "skewer_builtin_version:{}\nkeyspace_hits:{hits}\nkeyspace_misses:{misses}\nevicted_keys:{evictions}\n\
             expired_keys:{expirations}\ntotal_net_input_bytes:{bytes_in}\ntotal_net_output_bytes:{bytes_out}\n\
             used_memory:{used_bytes}\nmaxmemory:{}\nused_cpu_user:{}.{:09}\nused_cpu_sys:0\n# Commandstats\n\
             cmdstat_get:calls={gets}\ncmdstat_set:calls={sets}\ncmdstat_del:calls={deletes}\n# Keyspace\ndb0:keys={}\n",
            env!("CARGO_PKG_VERSION"),
            self.limit_bytes,
            cpu.tv_sec,
            cpu.tv_nsec,
            self.entries.len(),
        )
    }
}
