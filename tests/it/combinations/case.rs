//! A combination of options, and what the checks need to know about it.

pub const WORKLOAD_FILE: &str = "workload.toml";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    /// One of the pool's three servers.
    Single(usize),
    Pool,
    Cluster,
}

pub struct Target {
    pub is_redis: bool,
    pub layout: Layout,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Length {
    Requests(u64),
    Milliseconds(u64),
    /// No option says it, so the run lasts as long as its phases: this many milliseconds.
    Phases(u64),
}

pub struct Case {
    pub target: Target,
    pub length: Length,
    pub warmup_ms: u64,
    pub threads: u64,
    pub connections: u64,
    pub options: Options,
    pub facts: Facts,
}

#[derive(Default)]
pub struct Options {
    /// What decides the requests, apart from the length and the warm-up. Both `run` and `trace` take it.
    pub stream: Vec<String>,
    /// What only `run` takes.
    pub sending: Vec<String>,
    /// For each process, its shard. A lone process has one empty entry.
    pub shards: Vec<String>,
    /// The lines of the workload file, first those outside any table.
    pub file_fields: Vec<String>,
    pub file_tables: Vec<String>,
}

impl Options {
    pub fn file(&self) -> String {
        self.file_fields.iter().chain(&self.file_tables).map(|line| format!("{line}\n")).collect()
    }
}

/// What the checks need to know about the options.
#[derive(Default)]
pub struct Facts {
    pub is_open_loop: bool,
    pub is_hoagie: bool,
    /// Whether any key space is sequential or a crawl.
    pub has_set_order: bool,
    /// The start of the keys of each sequential key space that is too large to wrap.
    pub endless_sequences: Vec<String>,
    /// Over all key spaces; 0 with Hoagie, which makes its own.
    pub keys: u64,
    /// None if no mix has `mget`.
    pub mget_keys: Option<u64>,
    pub populates: bool,
    pub fills: bool,
    pub verifies: bool,
    pub is_replicated: bool,
    /// Whether `--max-rate` lets next to nothing through, at least for the first shard, whose weight is tiny.
    pub is_starved: bool,
}

impl Case {
    pub fn is_sharded(&self) -> bool {
        self.options.shards.len() > 1
    }

    pub fn is_single_server(&self) -> bool {
        matches!(self.target.layout, Layout::Single(_))
    }

    /// None for a counted run.
    pub fn duration_ms(&self) -> Option<u64> {
        match self.length {
            Length::Requests(_) => None,
            Length::Milliseconds(milliseconds) | Length::Phases(milliseconds) => Some(milliseconds),
        }
    }
}
