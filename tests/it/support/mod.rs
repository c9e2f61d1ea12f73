//! Running the binary, and the servers that it runs against.

mod servers;

use std::io::Read;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

pub use servers::*;

pub const SKEWER: &str = env!("CARGO_BIN_EXE_skewer");
/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(120);

/// The published schema, which every document that a test reads must follow.
static SCHEMA: LazyLock<(boon::Schemas, boon::SchemaIndex)> = LazyLock::new(|| {
    let mut schemas = boon::Schemas::new();
    let index = boon::Compiler::new()
        .compile(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/result.schema.json"), &mut schemas)
        .unwrap();
    (schemas, index)
});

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

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        let all = format!("{} {}", self.stdout, self.stderr).split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(all.contains(words), "no '{words}' in:\n{}\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Json {
        let json = Json(serde_json::from_str(&self.stdout).unwrap_or_else(|why| panic!("{why}: {self:?}")));
        SCHEMA.0.validate(&json.0, SCHEMA.1).unwrap_or_else(|why| panic!("{why:#}"));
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

pub fn skewer(arguments: &str) -> Finished {
    start(&mut command(arguments)).finish()
}

pub fn start_run(arguments: &str) -> Running {
    start(&mut command(&format!("run {arguments} --json -")))
}

/// A run that must succeed.
#[track_caller]
pub fn run(arguments: &str) -> Json {
    start_run(arguments).finish().exits(0).result()
}

pub fn shown(path: &Path) -> String {
    shlex::try_quote(path.to_str().unwrap()).unwrap().into_owned()
}

/// JSON read by dotted paths, as a script would, and not through skewer's own types.
#[derive(Debug, Clone, PartialEq)]
pub struct Json(pub Value);

impl Json {
    pub fn read(path: &Path) -> Self {
        Self(serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap())
    }

    #[track_caller]
    pub fn at(&self, path: &str) -> &Value {
        self.0.pointer(&format!("/{}", path.replace('.', "/"))).unwrap_or_else(|| panic!("no field {path}"))
    }

    #[track_caller]
    pub fn count(&self, path: &str) -> u64 {
        self.at(path).as_u64().unwrap_or_else(|| panic!("{path} is {}", self.at(path)))
    }

    #[track_caller]
    pub fn number(&self, path: &str) -> f64 {
        self.at(path).as_f64().unwrap_or_else(|| panic!("{path} is {}", self.at(path)))
    }

    #[track_caller]
    pub fn list(&self, path: &str) -> Vec<Json> {
        self.at(path).as_array().unwrap().iter().cloned().map(Json).collect()
    }

    /// The sum of a field over a list; nulls count as 0.
    pub fn sum(&self, list: &str, path: &str) -> u64 {
        self.list(list).iter().filter_map(|item| item.at(path).as_u64()).sum()
    }

    pub fn warns(&self, code: &str) -> bool {
        self.list("warnings").iter().any(|warning| warning.at("code") == code)
    }

    #[track_caller]
    pub fn check_accounts(&self) {
        let outcomes = ["ok", "errors", "timeouts", "lost", "unsent"].map(|outcome| format!("requests.{outcome}"));
        assert_eq!(outcomes.iter().map(|path| self.count(path)).sum::<u64>(), self.count("requests.scheduled"));
        for path in outcomes.iter().map(String::as_str).chain(["hits", "misses", "latency_us.count"]) {
            assert_eq!(self.sum("intervals", path), self.count(path), "the intervals' {path}");
        }
        assert_eq!(self.count("latency_us.count"), self.count("requests.scheduled") - self.count("requests.errors"));
    }
}

#[track_caller]
pub fn assert_near(measured: f64, expected: f64, tolerance: f64) {
    assert!((measured - expected).abs() <= tolerance, "{measured} is not within {tolerance} of {expected}");
}
