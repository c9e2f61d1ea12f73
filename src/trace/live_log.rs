//! A server's log of requests, line by line as it comes.

use super::monitor;
use super::parsed::Parsed;
use super::watch::WatchLog;
use crate::error::Result;
use crate::operation::Op;
use crate::result::Warning;

/// One request, on the server's clock.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct LoggedRequest {
    pub time_ns: u64,
    pub op: Op,
    pub key: Vec<u8>,
    pub value_size: Option<u32>,
    pub ttl_s: u32,
}

/// Parses the lines of several servers of one kind.
pub(crate) struct LiveLog {
    /// One for each memcached. Redis's lines need no state.
    watch_logs: Vec<WatchLog>,
    parsed: Parsed,
}

impl LiveLog {
    pub(crate) const LONGEST_LINE: usize = monitor::LONGEST_LINE;

    /// The keys of a Redis's `database` keep their names.
    pub(crate) fn new(memcached_servers: usize, database: u32) -> Self {
        let mut parsed = Parsed::default();
        parsed.notes.first_database = Some(database);
        Self { watch_logs: std::iter::repeat_with(WatchLog::default).take(memcached_servers).collect(), parsed }
    }

    fn take(&mut self, requests: &mut Vec<LoggedRequest>) {
        let Parsed { keys, entries, .. } = &self.parsed;
        requests.extend(entries.iter().map(|entry| LoggedRequest {
            time_ns: entry.time_ns,
            op: entry.op,
            key: keys[entry.key.clone()].into(),
            value_size: entry.value_size,
            ttl_s: entry.ttl_s,
        }));
        self.parsed.clear();
    }

    /// Adds the requests that this line of this server completes. A line that makes no sense counts as lost.
    pub(crate) fn parse(&mut self, server: usize, line: &[u8], requests: &mut Vec<LoggedRequest>) {
        let outcome: Result<()> = match self.watch_logs.get_mut(server) {
            Some(log) => log.parse(line, &mut self.parsed),
            None => monitor::parse(line, false, &mut self.parsed),
        };
        self.note_lost(outcome.is_err().into());
        self.take(requests);
    }

    /// Adds those that it still holds back.
    pub(crate) fn finish(&mut self, requests: &mut Vec<LoggedRequest>) {
        self.watch_logs.iter_mut().for_each(|log| log.release(u64::MAX, &mut self.parsed));
        self.take(requests);
    }

    pub(crate) fn note_lost(&mut self, lines: u64) {
        self.parsed.notes.lost_lines += lines;
    }

    pub(crate) fn lost_lines(&self) -> u64 {
        self.parsed.notes.lost_lines
    }

    pub(crate) fn warnings(&self) -> Vec<Warning> {
        self.parsed.notes.warnings()
    }
}
