//! Throwaway servers on loopback.

use std::io::Read;
use std::net::TcpListener;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, getpgid};
use tempfile::NamedTempFile;

use super::builtin::Builtin;
use super::spec::{Address, Endpoint, Family, LocalKind, Location};
use super::{Admin, Deployment, Eviction, Server};
use crate::error::{Result, failed, require};
use crate::protocol::Protocol;
use crate::units::ByteSize;

/// For servers that always need a limit.
const DEFAULT_MEMORY: ByteSize = ByteSize(1 << 30);
const START_TIMEOUT: Duration = Duration::from_secs(10);

/// The shell becomes the server, and leaves a watchdog reading a pipe from skewer. However skewer ends, even
/// by SIGKILL, the pipe closes and the watchdog kills the process group that holds just the two of them.
const WATCHDOG: &str = r#"exec 3<&0; (read -r _ <&3; kill -9 0) & exec "$@" 3<&- </dev/null"#;

impl LocalKind {
    /// Whether it can have the deployment's memory and eviction policy.
    pub(super) fn check(self, deployment: &Deployment) -> Result<()> {
        let ByteSize(memory) = deployment.memory.unwrap_or(DEFAULT_MEMORY);
        let eviction = deployment.eviction.unwrap_or(Eviction::AllKeysLru);
        require!(memory > 0, "--memory must be above 0; leave it out for the default");
        if self == Self::Memcached {
            require!(
                memory >= 2 << 20 && memory.is_multiple_of(1 << 20),
                "memcached takes its memory in whole MiB, from 2; write --memory like 64mb"
            );
            require!(
                matches!(eviction, Eviction::AllKeysLru | Eviction::NoEviction),
                "memcached has no {eviction}; choose allkeys-lru or noeviction"
            );
        }
        require!(
            self != Self::Builtin || eviction == Eviction::AllKeysLru,
            "the built-in cache has only allkeys-lru; install redis-server for other policies"
        );
        Ok(())
    }
}

fn redis_program() -> Option<PathBuf> {
    which::which("redis-server").or_else(|_| which::which("valkey-server")).ok()
}

fn default_kind() -> LocalKind {
    if redis_program().is_some() { LocalKind::Redis } else { LocalKind::Builtin }
}

impl Deployment {
    /// A throwaway server of each kind that is installed: Redis, Valkey and memcached.
    pub(crate) fn installed() -> Vec<Self> {
        let program = |name: &str| which::which(name).ok().and_then(|path| path.canonicalize().ok());
        let (redis, valkey) = (program("redis-server"), program("valkey-server"));
        // Some packages of Valkey give it Redis's name too.
        let kinds = [
            ("redis", redis.is_some() && redis != valkey),
            ("valkey", valkey.is_some()),
            ("memcached", program("memcached").is_some()),
        ];
        let installed = kinds.into_iter().filter(|(_, is_installed)| *is_installed);
        installed.map(|(kind, _)| Self::new(format!("local:{kind}").parse())).collect()
    }

    /// Where each server is. With no targets, there is one throwaway server.
    pub(super) fn locations(&self) -> Vec<Location> {
        match &self.targets[..] {
            [] => vec![Location::Local(default_kind())],
            targets => targets.iter().map(|target| target.location.clone()).collect(),
        }
    }
}

/// Stops its server when dropped.
pub(super) enum LocalServer {
    Process(Child),
    Builtin { _server: Builtin },
}

impl Drop for LocalServer {
    fn drop(&mut self) {
        if let Self::Process(child) = self {
            // Waiting closes the pipe, which ends the watchdog too.
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

fn endpoint(kind: LocalKind, port: u16) -> Endpoint {
    Endpoint::new(Some(kind.family()), Address::Tcp { host: "127.0.0.1".into(), port })
}

fn arguments(kind: LocalKind, deployment: &Deployment, port: u16, connections: u64) -> Vec<String> {
    // Redis's default where that is enough, since the setting changes how much memory an empty server uses.
    let clients = (connections + 1000).max(if kind.family() == Family::Redis { 10_000 } else { 0 });
    let eviction = deployment.eviction.unwrap_or(Eviction::AllKeysLru);
    let line = if kind.family() == Family::Redis {
        let ByteSize(memory) = deployment.memory.unwrap_or(ByteSize(0));
        // Redis loads any dump that it finds, so it is pointed at one that cannot exist.
        format!(
            "--bind 127.0.0.1 --port {port} --maxmemory {memory} --maxmemory-policy {eviction} --maxclients {clients} \
             --dir / --dbfilename skewer-{}.rdb --appendonly no --loglevel warning --save ",
            rand::random::<u64>()
        )
    } else {
        let ByteSize(memory) = deployment.memory.unwrap_or(DEFAULT_MEMORY);
        let evictions = if eviction == Eviction::NoEviction { " -M" } else { "" };
        format!("-l 127.0.0.1 -p {port} -U 0 -u nobody -c {clients} -m {}{evictions}", memory >> 20)
    };
    line.split(' ').map(String::from).collect()
}

impl LocalServer {
    pub(super) async fn start(kind: LocalKind, deployment: &Deployment, connections: u64) -> Result<(Self, Endpoint)> {
        let program = match kind {
            LocalKind::Redis => redis_program().ok_or("redis-server"),
            LocalKind::Valkey => which::which("valkey-server").map_err(|_| "valkey-server"),
            LocalKind::Memcached => which::which("memcached").map_err(|_| "memcached"),
            LocalKind::Builtin => {
                let server = Builtin::start(deployment.memory.unwrap_or(DEFAULT_MEMORY).0)
                    .map_err(|why| failed!("cannot start the built-in cache: {why}"))?;
                let endpoint = endpoint(kind, server.port);
                return Ok((Self::Builtin { _server: server }, endpoint));
            }
        };
        let program = program
            .map_err(|name| failed!("{kind} needs {name}, which is not on PATH; install it, or use local:builtin"))?;
        let cannot_start = |why: &dyn std::fmt::Display| failed!("cannot start {}: {why}", program.display());
        let mut log = String::new();
        // Another process can take the port after it was found free and before the server binds it.
        for _ in 0..3 {
            let free = TcpListener::bind("127.0.0.1:0").and_then(|listener| listener.local_addr());
            let port = free.map_err(|why| cannot_start(&why))?.port();
            let arguments = arguments(kind, deployment, port, connections);
            let spawn = || {
                let file = NamedTempFile::new()?;
                let mut command = Command::new("/bin/sh");
                command.args(["-c", WATCHDOG, "sh"]).arg(&program).args(&arguments).process_group(0);
                command.stdin(Stdio::piped()).stdout(file.as_file().try_clone()?).stderr(file.as_file().try_clone()?);
                Ok::<_, std::io::Error>((Self::Process(command.spawn()?), file.reopen()?))
            };
            let (mut server, mut output) = spawn().map_err(|why| cannot_start(&why))?;
            let endpoint = endpoint(kind, port);
            if server.becomes_ready(&endpoint).await {
                return Ok((server, endpoint));
            }
            log.clear();
            let _ = output.read_to_string(&mut log);
        }
        Err(cannot_start(&log.lines().last().unwrap_or("it does not answer")))
    }

    /// Waits until this process answers at `endpoint`. False if it exits, times out, or another process has the port.
    async fn becomes_ready(&mut self, endpoint: &Endpoint) -> bool {
        let Self::Process(child) = self else { return true };
        let protocol = if endpoint.family == Some(Family::Redis) { Protocol::Resp2 } else { Protocol::Text };
        let server = Server::new(endpoint.address.clone(), protocol, Duration::from_secs(1));
        let started = Instant::now();
        while started.elapsed() < START_TIMEOUT && matches!(child.try_wait(), Ok(None)) {
            if let Ok(mut admin) = Admin::connect(&server).await {
                // The program may be a wrapper script, so its whole process group counts.
                let pid = admin.sample().await.ok().and_then(|sample| Pid::from_raw(sample.pid?.try_into().ok()?));
                return pid.is_some() && getpgid(pid) == Ok(Pid::from_child(child));
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        false
    }
}
