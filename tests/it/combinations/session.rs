//! Runs the commands of one case, and keeps their lines for the report of a failure.

use std::time::{Duration, Instant};

use tempfile::TempDir;

use super::case::{Case, Length, WORKLOAD_FILE};
use super::servers::Servers;
use crate::support::{Finished, Json, command, pause_ms, start};

/// Every command is meant to take well under a second. This leaves room for a busy machine, and is still less
/// than skewer's `--timeout`, so that a run which waits that out is late.
const TIME_LIMIT: Duration = Duration::from_secs(6);

pub struct Session<'a> {
    pub case: &'a Case,
    pub servers: &'a Servers,
    pub transcript: String,
    folder: TempDir,
}

impl<'a> Session<'a> {
    pub fn new(case: &'a Case, servers: &'a Servers) -> Self {
        let folder = TempDir::new().unwrap();
        let file = case.options.file();
        let mut transcript = String::new();
        if !file.is_empty() {
            std::fs::write(folder.path().join(WORKLOAD_FILE), &file).unwrap();
            transcript = format!("cat > {WORKLOAD_FILE} <<END\n{file}END\n");
        }
        Self { case, servers, transcript, folder }
    }

    pub fn run(&mut self, shard: &str) -> Finished {
        let case = self.case;
        let urls = self.servers.urls(&case.target);
        let stream = self.stream_options(shard, case.length, case.warmup_ms);
        self.skewer(&format!("run {urls} {stream} {} --json -", case.options.sending.join(" ")))
    }

    /// The trace as CSV.
    pub fn trace(&mut self, shard: &str, length: Length, warmup_ms: u64) -> String {
        let stream = self.stream_options(shard, length, warmup_ms);
        self.skewer(&format!("trace --out - {stream}")).exits(0).stdout
    }

    pub fn merge<'b>(&mut self, results: impl Iterator<Item = &'b Json>) -> Json {
        let mut names = Vec::new();
        for (index, result) in results.enumerate() {
            let name = format!("shard-{index}.json");
            std::fs::write(self.folder.path().join(&name), result.0.to_string()).unwrap();
            names.push(name);
        }
        self.skewer(&format!("report {} --json -", names.join(" "))).exits(0).result()
    }

    fn stream_options(&self, shard: &str, length: Length, warmup_ms: u64) -> String {
        let mut options = self.case.options.stream.clone();
        options.extend((!shard.is_empty()).then(|| shard.into()));
        options.extend((warmup_ms > 0).then(|| format!("--warmup {warmup_ms}ms")));
        options.extend(match length {
            Length::Requests(requests) => Some(format!("-n {requests}")),
            Length::Milliseconds(milliseconds) => Some(format!("-d {milliseconds}ms")),
            Length::Phases(_) => None,
        });
        options.join(" ")
    }

    fn skewer(&mut self, arguments: &str) -> Finished {
        self.transcript += &format!("skewer {arguments}\n");
        let started = Instant::now();
        let mut running = start(command(arguments).current_dir(&self.folder));
        while running.process.0.try_wait().unwrap().is_none() {
            assert!(started.elapsed() < TIME_LIMIT, "the last command did not end within {TIME_LIMIT:?}");
            pause_ms(3);
        }
        running.finish()
    }
}
