//! Running the binary, and the servers that it runs against.

mod json;
mod releases;
mod servers;

use std::fmt::Debug;
use std::io::Read;
use std::ops::RangeBounds;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

pub use json::*;
pub use releases::*;
pub use servers::*;

pub const SKEWER: &str = env!("CARGO_BIN_EXE_skewer");
/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(120);

pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub fn pause_ms(milliseconds: u64) {
    std::thread::sleep(Duration::from_millis(milliseconds));
}

/// A child that is killed when dropped.
pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let program = command.get_program().to_owned();
        Self(command.spawn().unwrap_or_else(|why| panic!("cannot start {program:?}: {why}; scripts/test installs it")))
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Running {
    pub process: Process,
    outputs: [JoinHandle<Vec<u8>>; 2],
}

#[derive(Debug)]
pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// skewer with these arguments, split as a shell would.
pub fn command(arguments: &str) -> Command {
    let mut command = Command::new(SKEWER);
    command.args(shlex::split(arguments).unwrap()).env_remove("SKEWER_PASSWORD").stdin(Stdio::null());
    command
}

pub fn start(command: &mut Command) -> Running {
    fn collect(mut pipe: impl Read + Send + 'static) -> JoinHandle<Vec<u8>> {
        std::thread::spawn(move || {
            let mut bytes = Vec::new();
            pipe.read_to_end(&mut bytes).unwrap();
            bytes
        })
    }
    let mut process = Process::spawn(command.stdout(Stdio::piped()).stderr(Stdio::piped()));
    Running { outputs: [collect(process.0.stdout.take().unwrap()), collect(process.0.stderr.take().unwrap())], process }
}

impl Running {
    pub fn finish(mut self) -> Finished {
        wait_until("the process ends", || self.process.0.try_wait().unwrap().is_some());
        let [stdout, stderr] = self.outputs.map(|output| String::from_utf8_lossy(&output.join().unwrap()).into_owned());
        Finished { code: self.process.0.wait().unwrap().code(), stdout, stderr }
    }
}

impl Finished {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}\n{}", self.stderr, self.stdout.chars().take(2000).collect::<String>());
        self
    }

    /// What people read on the two outputs, with lines unwrapped. JSON is left out, since its field names and its
    /// copy of the command line hold many a word that was never said.
    fn texts(&self) -> [String; 2] {
        let is_json = serde_json::Deserializer::from_str(&self.stdout)
            .into_iter::<Value>()
            .all(|value| value.is_ok_and(|value| value.is_object()));
        [if is_json { "" } else { &self.stdout }, &self.stderr]
            .map(|text| text.split_whitespace().collect::<Vec<_>>().join(" "))
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        let texts = self.texts();
        assert!(texts.iter().any(|text| text.contains(words)), "no '{words}' in:\n{}", texts.join("\n"));
        self
    }

    #[track_caller]
    pub fn never_says(self, words: &str) -> Self {
        let texts = self.texts();
        assert!(!texts.iter().any(|text| text.contains(words)), "'{words}' in:\n{}", texts.join("\n"));
        self
    }

    /// The document on standard output, checked against the schema and the list of warnings.
    #[track_caller]
    pub fn json(&self) -> Json {
        let json = Json(serde_json::from_str(&self.stdout).unwrap_or_else(|why| panic!("{why}: {self:?}")));
        json.check_against_docs();
        json
    }

    /// The result of a run, checked for what must hold of every result.
    #[track_caller]
    pub fn result(&self) -> Json {
        let result = self.json();
        result.check_accounts();
        result
    }
}

/// Gives a command that sends load a seed, so that chance cannot fail a test now and then. Shards that meet must be
/// seen to agree on their own.
fn seeded(arguments: &str) -> String {
    let chooses_its_own = arguments.contains("--seed") || arguments.contains("--rendezvous");
    match arguments.split_once(' ') {
        Some((name @ ("run" | "compare" | "search"), rest)) if !chooses_its_own => format!("{name} --seed 1 {rest}"),
        _ => arguments.to_owned(),
    }
}

pub fn skewer(arguments: &str) -> Finished {
    skewer_unseeded(&seeded(arguments))
}

/// For tests of how skewer chooses a seed.
pub fn skewer_unseeded(arguments: &str) -> Finished {
    start(&mut command(arguments)).finish()
}

pub fn start_run(arguments: &str) -> Running {
    start(&mut command(&seeded(&format!("run {arguments} --json -"))))
}

/// A run that must succeed.
#[track_caller]
pub fn run(arguments: &str) -> Json {
    start_run(arguments).finish().exits(0).result()
}

pub fn shown(path: &Path) -> String {
    shlex::try_quote(path.to_str().unwrap()).unwrap().into_owned()
}

/// Writes a file, and returns its path as an argument.
pub fn write_file(folder: &TempDir, name: &str, contents: impl AsRef<[u8]>) -> String {
    std::fs::write(folder.path().join(name), contents).unwrap();
    shown(&folder.path().join(name))
}

#[track_caller]
pub fn assert_within<T: PartialOrd + Debug>(measured: T, range: impl RangeBounds<T> + Debug) {
    assert!(range.contains(&measured), "{measured:?} is not in {range:?}");
}

#[track_caller]
pub fn assert_near(measured: f64, expected: f64, tolerance: f64) {
    assert!((measured - expected).abs() <= tolerance, "{measured} is not within {tolerance} of {expected}");
}
