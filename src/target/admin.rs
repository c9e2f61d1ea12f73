//! A connection for everything off the measured path: statistics, cluster topology and flushing.

use std::fmt::Display;

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, RedisConnectionInfo, Value};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};

use super::handshake::binary;
use super::routing::SlotRange;
use super::{Sample, Server, Socket};
use crate::protocol::{BinaryHeader, Expect, Opcode, Protocol};

/// More than any server's statistics take.
const MOST_STATS_BYTES: u64 = 1 << 20;

/// A connection is useless after any error, which says why in a few words.
type Outcome<T> = Result<T, String>;

fn why(error: impl Display) -> String {
    error.to_string()
}

enum Link {
    Redis(MultiplexedConnection),
    Memcached(Socket),
}

pub(crate) struct Admin {
    server: Server,
    link: Link,
}

impl Admin {
    pub(crate) async fn connect(server: &Server) -> Outcome<Self> {
        let protocol = if server.protocol.is_redis() { Protocol::Resp2 } else { server.protocol };
        let socket =
            Server { protocol, read_only: false, ..server.clone() }.connect().await.map_err(|error| error.message)?;
        let server = server.clone();
        if !protocol.is_redis() {
            return Ok(Self { server, link: Link::Memcached(socket) });
        }
        // Proxies hang up on the CLIENT SETINFO that the crate would send.
        let info = RedisConnectionInfo::default().set_skip_set_lib_name();
        let config = AsyncConnectionConfig::new().set_response_timeout(Some(server.timeout));
        let (connection, driver) = MultiplexedConnection::new_with_config(&info, socket, config).await.map_err(why)?;
        tokio::spawn(driver);
        Ok(Self { server, link: Link::Redis(connection) })
    }

    pub(crate) async fn sample(&mut self) -> Outcome<Sample> {
        let socket = match &mut self.link {
            Link::Memcached(socket) => socket,
            Link::Redis(connection) => {
                // Before Redis 7, INFO takes one section at a time.
                let mut both = redis::pipe();
                both.cmd("INFO").cmd("INFO").arg("commandstats").ignore_errors();
                let replies: Vec<Value> = both.query_async(connection).await.map_err(why)?;
                let mut texts =
                    replies.into_iter().map(|reply| Ok(redis::from_redis_value::<String>(reply.extract_error()?)?));
                let info = texts.next().transpose().map_err(|error: redis::RedisError| why(error))?.unwrap_or_default();
                let commands: String = texts.flatten().collect();
                return Ok(Sample::from_redis_info(&format!("{info}\n{commands}"), self.server.database));
            }
        };
        let stats = if self.server.protocol == Protocol::Binary {
            binary_stats(socket).await?
        } else {
            text_stats(socket).await?
        };
        Ok(Sample::from_memcached_stats(&stats))
    }

    /// The version of a memcached, or of a proxy that gives no statistics.
    pub(super) async fn memcached_version(&mut self) -> Outcome<String> {
        match &mut self.link {
            Link::Redis(_) => Err("not memcached".into()),
            Link::Memcached(socket) if self.server.protocol == Protocol::Binary => {
                let request = binary(Opcode::Version, b"", b"");
                let answer =
                    self.server.exchange(socket, &request, Expect::Anything).await.map_err(|error| error.message)?;
                Ok(String::from_utf8_lossy(&answer?).into_owned())
            }
            Link::Memcached(socket) => memcache_async::ascii::Protocol::new(socket).version().await.map_err(why),
        }
    }

    /// Removes every key of the database.
    pub(crate) async fn flush(&mut self) -> Outcome<()> {
        match &mut self.link {
            Link::Redis(connection) => {
                connection.set_response_timeout(std::time::Duration::from_secs(3600));
                redis::cmd("FLUSHDB").exec_async(connection).await.map_err(why)
            }
            Link::Memcached(socket) if self.server.protocol == Protocol::Binary => {
                let request = binary(Opcode::Flush, b"", b"");
                self.server.exchange(socket, &request, Expect::Anything).await.map_err(|error| error.message)?.map(drop)
            }
            Link::Memcached(socket) => memcache_async::ascii::Protocol::new(socket).flush().await.map_err(why),
        }
    }

    pub(super) async fn query<T: redis::FromRedisValue>(&mut self, request: &redis::Pipeline) -> Outcome<T> {
        let Link::Redis(connection) = &mut self.link else { return Err("not Redis".into()) };
        request.query_async(connection).await.map_err(why)
    }

    /// Fails on anything but a cluster node.
    pub(super) async fn cluster_slots(&mut self) -> Outcome<Vec<SlotRange>> {
        let Link::Redis(connection) = &mut self.link else { return Err("not Redis".into()) };
        let ranges: Vec<Vec<Value>> = redis::cmd("CLUSTER").arg("SLOTS").query_async(connection).await.map_err(why)?;
        let node = |node: &Value| {
            let [host, Value::Int(port), ..] = node.as_sequence()? else { return None };
            let host: Option<String> = redis::from_redis_value_ref(host).ok()?;
            Some(self.server.sibling(&host.unwrap_or_default(), u16::try_from(*port).ok()?))
        };
        let range = |range: &Vec<Value>| {
            let [Value::Int(first), Value::Int(last), primary, replicas @ ..] = &range[..] else { return None };
            let slots = u16::try_from(*first).ok()?..=u16::try_from(*last).ok()?;
            Some(SlotRange { slots, primary: node(primary)?, replicas: replicas.iter().filter_map(node).collect() })
        };
        ranges.iter().map(range).collect::<Option<_>>().ok_or_else(|| "a malformed reply to CLUSTER SLOTS".into())
    }
}

async fn send(socket: &mut Socket, request: &[u8]) -> Outcome<()> {
    socket.write_all(request).await.and(socket.flush().await).map_err(why)
}

async fn text_stats(socket: &mut Socket) -> Outcome<Vec<(String, String)>> {
    send(socket, b"stats\r\n").await?;
    let (mut lines, mut stats) = (BufReader::new(socket.take(MOST_STATS_BYTES)).lines(), Vec::new());
    while let Some(line) = lines.next_line().await.map_err(why)? {
        match line.strip_prefix("STAT ") {
            Some(stat) => stats.extend(stat.split_once(' ').map(|(name, value)| (name.into(), value.into()))),
            None if line == "END" => return Ok(stats),
            None => return Err(line),
        }
    }
    Err("it hung up on `stats`".into())
}

async fn binary_stats(socket: &mut Socket) -> Outcome<Vec<(String, String)>> {
    send(socket, &binary(Opcode::Stat, b"", b"")).await?;
    let (mut reader, mut stats) = (BufReader::new(socket.take(MOST_STATS_BYTES)), Vec::new());
    loop {
        let mut header = [0; BinaryHeader::LEN];
        reader.read_exact(&mut header).await.map_err(why)?;
        let header = BinaryHeader::parse(&header).map_err(why)?;
        if let Some(error) = header.error() {
            return Err(error);
        }
        if header.key_len == 0 {
            return Ok(stats);
        }
        let mut texts = [String::new(), String::new(), String::new()];
        for (text, len) in texts.iter_mut().zip([header.extras_len, header.key_len, header.value_len]) {
            (&mut reader).take(len as u64).read_to_string(text).await.map_err(why)?;
        }
        let [_, name, value] = texts;
        stats.push((name, value));
    }
}
