//! Real servers on free loopback ports, and independent clients to question them.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use redis::FromRedisValue;
use tempfile::TempDir;

use super::{Process, Release, wait_until};

/// Below the ports that the kernel gives to clients, which could take one before its server does.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let next = || (12_000 + (std::process::id() * 997 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 20_000) as u16;
    std::iter::repeat_with(next).find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

pub struct Server {
    pub process: Process,
    pub port: u16,
    pub url: String,
    command: Command,
    folder: TempDir,
}

impl Server {
    /// `{port}` in the command line stands for a free port.
    pub fn start(scheme: &str, line: &str, configure: impl FnOnce(&mut Command, &TempDir, u16)) -> Self {
        let (port, folder) = (free_port(), TempDir::new().unwrap());
        let words = shlex::split(&line.replace("{port}", &port.to_string())).unwrap();
        let mut command = Command::new(&words[0]);
        // Debian keeps nutcracker outside an ordinary user's PATH.
        command.env("PATH", std::env::var("PATH").unwrap() + ":/usr/sbin");
        command.args(&words[1..]).current_dir(&folder).stdin(Stdio::null()).stdout(Stdio::null());
        configure(&mut command, &folder, port);
        let url = format!("{scheme}://127.0.0.1:{port}");
        let mut server = Self { process: Process::spawn(&mut command), port, url, command, folder };
        server.wait_until_listening();
        server
    }

    fn wait_until_listening(&mut self) {
        wait_until("the server listens", || {
            assert!(self.process.0.try_wait().unwrap().is_none(), "{:?} ended in {:?}", self.command, self.folder);
            TcpStream::connect(("127.0.0.1", self.port)).is_ok()
        });
    }

    pub fn redis(options: &str) -> Self {
        Release::Redis7.start(options)
    }

    pub fn memcached(options: &str) -> Self {
        Self::start("memcached", &memcached_line(options), |_, _, _| {})
    }

    /// A twemproxy in front of `members`, each with its weight.
    pub fn twemproxy(hash: &str, members: &[(&Server, u32)]) -> Self {
        Self::twemproxy_with(hash, members, "")
    }

    /// `settings` are further lines for its pool.
    pub fn twemproxy_with(hash: &str, members: &[(&Server, u32)], settings: &str) -> Self {
        let is_redis = members[0].0.is_redis();
        let line = format!("nutcracker -c pool.yml -a 127.0.0.1 -s {} -o /dev/null", free_port());
        Self::start(if is_redis { "redis" } else { "memcached" }, &line, |_, folder, port| {
            let servers: Vec<_> =
                members.iter().map(|(member, weight)| format!("   - 127.0.0.1:{}:{weight}\n", member.port)).collect();
            let pool = format!(
                "pool:\n  listen: 127.0.0.1:{port}\n  hash: {hash}\n  distribution: ketama\n  redis: {is_redis}\n{settings}  servers:\n{}",
                servers.concat()
            );
            std::fs::write(folder.path().join("pool.yml"), pool).unwrap();
        })
    }

    pub fn kill(&mut self) {
        self.process.0.kill().unwrap();
        self.process.0.wait().unwrap();
    }

    pub fn restart(&mut self) {
        self.process = Process::spawn(&mut self.command);
        self.wait_until_listening();
    }

    pub fn is_redis(&self) -> bool {
        self.url.starts_with("redis")
    }

    pub fn protocols(&self) -> &'static [&'static str] {
        if self.is_redis() { &["resp2", "resp3"] } else { &["text", "meta", "binary"] }
    }

    /// Sends a command through the `redis` crate.
    #[track_caller]
    pub fn ask<T: FromRedisValue>(&self, command: &str) -> T {
        self.try_ask(command).unwrap()
    }

    pub fn try_ask<T: FromRedisValue>(&self, command: &str) -> redis::RedisResult<T> {
        let words = shlex::split(command).unwrap();
        redis::cmd(&words[0]).arg(&words[1..]).query(&mut self.redis_connection())
    }

    pub fn redis_connection(&self) -> redis::Connection {
        redis::Client::open(self.url.as_str()).unwrap().get_connection().unwrap()
    }

    /// Sends a line to memcached, and returns the lines before END.
    pub fn lines(&self, request: &str) -> Vec<String> {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.write_all(format!("{request}\r\n").as_bytes()).unwrap();
        BufReader::new(stream).lines().map(Result::unwrap).take_while(|line| line != "END").collect()
    }

    /// The server's own counter, by its name in memcached's `stats`, or by all that comes before it on a line of
    /// Redis's INFO. A name that the server does not know is an error.
    #[track_caller]
    pub fn counter(&self, name: &str) -> u64 {
        if !self.is_redis() {
            let stats = self.lines("stats");
            let stat = |name: &str| -> u64 {
                let value = stats.iter().find_map(|line| line.strip_prefix(&format!("STAT {name} ")));
                value.unwrap_or_else(|| panic!("no {name} in stats")).parse().unwrap()
            };
            return if name == "cmd_delete" { stat("delete_hits") + stat("delete_misses") } else { stat(name) };
        }
        let field = match name {
            "curr_items" => return self.ask("DBSIZE"),
            "get_hits" => "keyspace_hits:",
            "get_misses" => "keyspace_misses:",
            "cmd_get" => "cmdstat_get:calls=",
            "cmd_set" => "cmdstat_set:calls=",
            "cmd_delete" => "cmdstat_del:calls=",
            "evictions" => "evicted_keys:",
            other => other,
        };
        let info: String = self.ask("INFO all");
        if let Some(rest) = info.lines().find_map(|line| line.strip_prefix(field)) {
            return rest.split(',').next().unwrap().parse().unwrap();
        }
        // Redis leaves out only these lines while they would be 0.
        let is_left_out_at_zero = [("cmdstat_", ":calls="), ("errorstat_", ":count="), ("db", ":keys=")]
            .iter()
            .any(|(start, end)| field.starts_with(start) && field.ends_with(end));
        assert!(is_left_out_at_zero, "no {field} in INFO");
        0
    }

    pub fn wait_for_gets(&self, count: u64) {
        wait_until("reads arrive", || self.counter("get_hits") + self.counter("get_misses") >= count);
    }

    pub fn keys(&self) -> Vec<String> {
        if self.is_redis() {
            return self.ask("KEYS *");
        }
        let name = |line: &String| {
            percent_encoding::percent_decode_str(line.split([' ', '=']).nth(1).unwrap())
                .decode_utf8()
                .unwrap()
                .into_owned()
        };
        self.lines("lru_crawler metadump hash").iter().map(name).collect()
    }

    /// The values of those keys that are there, through the `redis` or `memcache-async` crate.
    pub fn values(&self, keys: &[String]) -> HashMap<String, Vec<u8>> {
        if self.is_redis() {
            // Plain RESP, since twemproxy hangs up on the crate's greeting.
            let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
            let read = |keys: &[String]| {
                stream.write_all(&redis::cmd("MGET").arg(keys).get_packed_command()).unwrap();
                let values: Vec<Option<Vec<u8>>> =
                    redis::from_redis_value(redis::Parser::new().parse_value(&stream).unwrap()).unwrap();
                keys.iter().cloned().zip(values).filter_map(|(key, value)| Some((key, value?))).collect::<Vec<_>>()
            };
            return keys.chunks(100).flat_map(read).collect();
        }
        tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap().block_on(async {
            let stream = tokio::net::TcpStream::connect(("127.0.0.1", self.port)).await.unwrap();
            stream.set_nodelay(true).unwrap();
            let (mut client, mut values) = (memcache_async::ascii::Protocol::new(stream), HashMap::new());
            for key in keys {
                match client.get(key).await {
                    Ok(value) => drop(values.insert(key.clone(), value)),
                    Err(why) => assert_eq!(why.kind(), std::io::ErrorKind::NotFound, "{key}: {why}"),
                }
            }
            values
        })
    }
}

pub fn memcached_line(options: &str) -> String {
    // The user matters only to root, and keeps the tests' files readable.
    format!("memcached -l 127.0.0.1 -p {{port}} -U 0 -u root -t 2 -m 512 {options}")
}

pub fn redis_and_memcached() -> [Server; 2] {
    [Server::redis(""), Server::memcached("")]
}

pub fn urls<'a>(servers: impl IntoIterator<Item = &'a Server>) -> String {
    servers.into_iter().map(|server| server.url.as_str()).collect::<Vec<_>>().join(" ")
}

/// The sum of a counter over several servers.
pub fn total_of(servers: &[Server], counter: &str) -> u64 {
    servers.iter().map(|server| server.counter(counter)).sum()
}

/// A Redis Cluster. With replicas, node i + 3 follows node i.
pub fn cluster(with_replicas: bool) -> Vec<Server> {
    cluster_of(Release::Redis7, with_replicas)
}

pub fn cluster_of(release: Release, with_replicas: bool) -> Vec<Server> {
    let start = |_| {
        let bus_port = free_port();
        let options = "--cluster-enabled yes --cluster-node-timeout 1000 --repl-diskless-sync-delay 0 --repl-ping-replica-period 1";
        (release.start(&format!("{options} --cluster-port {bus_port}")), bus_port)
    };
    let (nodes, bus_ports): (Vec<Server>, Vec<u16>) = (0..if with_replicas { 6 } else { 3 }).map(start).unzip();
    for (index, (node, slots)) in nodes.iter().zip(["0 5460", "5461 10922", "10923 16383"]).enumerate() {
        node.ask::<()>(&format!("CLUSTER ADDSLOTSRANGE {slots}"));
        node.ask::<()>(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1));
    }
    for (index, node) in nodes.iter().enumerate() {
        for (other, bus_port) in nodes.iter().zip(&bus_ports).take(index) {
            node.ask::<()>(&format!("CLUSTER MEET 127.0.0.1 {} {bus_port}", other.port));
        }
    }
    for (replica, primary) in nodes.iter().skip(3).zip(&nodes) {
        let follow = format!("CLUSTER REPLICATE {}", primary.ask::<String>("CLUSTER MYID"));
        wait_until("the replica knows its primary", || replica.try_ask::<()>(&follow).is_ok());
        wait_until("the replica is in step", || replica.counter("slave_repl_offset:") > 0);
    }
    for node in &nodes {
        wait_until("the cluster is up", || {
            let listed: usize =
                node.ask::<Vec<Vec<redis::Value>>>("CLUSTER SLOTS").iter().map(|range| range.len() - 2).sum();
            listed == nodes.len() && node.ask::<String>("CLUSTER INFO").contains("cluster_state:ok")
        });
    }
    nodes
}

/// A server for faults that no real one produces. It gets through Redis's handshake, refuses INFO, and leaves
/// each GET to `answer`. Returns its URL.
pub fn mock_redis(answer: impl Fn(&mut TcpStream) -> std::io::Result<()> + Clone + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("redis://{}", listener.local_addr().unwrap());
    let serve = move |mut stream: TcpStream| -> std::io::Result<()> {
        stream.set_nodelay(true)?;
        for line in BufReader::new(stream.try_clone()?.take(1 << 30)).lines() {
            match line?.as_str() {
                "PING" => stream.write_all(b"+PONG\r\n")?,
                "INFO" | "CLUSTER" => stream.write_all(b"-ERR not here\r\n")?,
                "GET" => answer(&mut stream)?,
                _ => {}
            }
        }
        Ok(())
    };
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let serve = serve.clone();
            std::thread::spawn(move || serve(stream));
        }
    });
    url
}
