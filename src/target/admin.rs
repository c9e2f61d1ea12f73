//! A connection for everything off the measured path: statistics, cluster topology, looking at keys and flushing.

use std::fmt::Display;

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, RedisConnectionInfo, Value};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};

use super::handshake::binary;
use super::{Sample, Server, Socket};
use crate::protocol::{BinaryHeader, Expect, Opcode, Protocol};

/// More than any server's statistics take.
const MOST_STATS_BYTES: u64 = 1 << 20;

/// The error is a short phrase for a message. After any error the connection must not be used again.
pub(super) type AdminResult<T> = Result<T, String>;

pub(super) fn to_message(error: impl Display) -> String {
    error.to_string()
}

pub(super) enum Connection {
    Redis(MultiplexedConnection),
    Memcached(Socket),
}

pub(crate) struct Admin {
    pub(super) server: Server,
    pub(super) connection: Connection,
}

impl Admin {
    pub(crate) async fn connect(server: &Server) -> AdminResult<Self> {
        let protocol = if server.protocol.is_redis() { Protocol::Resp2 } else { server.protocol };
        let socket =
            Server { protocol, read_only: false, ..server.clone() }.connect().await.map_err(|error| error.message)?;
        let server = server.clone();
        if !protocol.is_redis() {
            return Ok(Self { server, connection: Connection::Memcached(socket) });
        }
        // Proxies hang up on the CLIENT SETINFO that the crate would send.
        let info = RedisConnectionInfo::default().set_skip_set_lib_name();
        let config = AsyncConnectionConfig::new().set_response_timeout(Some(server.timeout));
        let (connection, driver) =
            MultiplexedConnection::new_with_config(&info, socket, config).await.map_err(to_message)?;
        tokio::spawn(driver);
        Ok(Self { server, connection: Connection::Redis(connection) })
    }

    /// Asks a server one thing on a connection of its own, since a proxy hangs up on what it does not know.
    pub(crate) async fn ask<T>(
        server: &Server,
        question: impl AsyncFnOnce(&mut Self) -> AdminResult<T>,
    ) -> AdminResult<T> {
        let asked = async { question(&mut Self::connect(server).await?).await };
        tokio::time::timeout(server.timeout, asked).await.unwrap_or_else(|_| Err("no answer".into()))
    }

    pub(crate) async fn sample(&mut self) -> AdminResult<Sample> {
        match &mut self.connection {
            Connection::Memcached(_) => Ok(Sample::from_memcached_stats(&self.memcached_stats("").await?)),
            Connection::Redis(connection) => {
                // Before Redis 7, INFO takes one section at a time.
                let mut both = redis::pipe();
                both.cmd("INFO").cmd("INFO").arg("commandstats").ignore_errors();
                let replies: Vec<Value> = both.query_async(connection).await.map_err(to_message)?;
                let mut texts = replies.into_iter().map(|reply| {
                    let bytes: Vec<u8> = redis::from_redis_value(reply.extract_error()?)?;
                    Ok(String::from_utf8_lossy(&bytes).into_owned())
                });
                let info =
                    texts.next().transpose().map_err(|error: redis::RedisError| to_message(error))?.unwrap_or_default();
                let commands: String = texts.flatten().collect();
                Ok(Sample::from_redis_info(&format!("{info}\n{commands}"), self.server.database))
            }
        }
    }

    /// One group of `stats`, such as `slabs`; the empty name is the general one.
    pub(super) async fn memcached_stats(&mut self, group: &str) -> AdminResult<Vec<(String, String)>> {
        match &mut self.connection {
            Connection::Redis(_) => Err("not memcached".into()),
            Connection::Memcached(socket) if self.server.protocol == Protocol::Binary => {
                binary_stats(socket, group).await
            }
            Connection::Memcached(socket) => text_stats(socket, group).await,
        }
    }

    /// The version of a memcached, or of a proxy that gives no statistics.
    pub(super) async fn memcached_version(&mut self) -> AdminResult<String> {
        match &mut self.connection {
            Connection::Redis(_) => Err("not memcached".into()),
            Connection::Memcached(socket) if self.server.protocol == Protocol::Binary => {
                let request = binary(Opcode::Version, b"", b"");
                let answer =
                    self.server.exchange(socket, &request, Expect::Anything).await.map_err(|error| error.message)?;
                Ok(String::from_utf8_lossy(&answer?).into_owned())
            }
            Connection::Memcached(socket) => {
                memcache_async::ascii::Protocol::new(socket).version().await.map_err(to_message)
            }
        }
    }

    /// Removes every key of the database.
    pub(crate) async fn flush(&mut self) -> AdminResult<()> {
        match &mut self.connection {
            Connection::Redis(connection) => {
                connection.set_response_timeout(std::time::Duration::from_secs(3600));
                redis::cmd("FLUSHDB").exec_async(connection).await.map_err(to_message)
            }
            Connection::Memcached(socket) if self.server.protocol == Protocol::Binary => {
                let request = binary(Opcode::Flush, b"", b"");
                self.server.exchange(socket, &request, Expect::Anything).await.map_err(|error| error.message)?.map(drop)
            }
            Connection::Memcached(socket) => {
                memcache_async::ascii::Protocol::new(socket).flush().await.map_err(to_message)
            }
        }
    }

    pub(super) async fn query<T: redis::FromRedisValue>(&mut self, request: &redis::Pipeline) -> AdminResult<T> {
        let Connection::Redis(connection) = &mut self.connection else { return Err("not Redis".into()) };
        // The crate's own text for a pipeline's errors is a dump of its data.
        request.query_async(connection).await.map_err(|error| match error.clone().into_server_errors().as_deref() {
            Some([(_, first), ..]) => format!("{} {}", first.code(), first.details().unwrap_or_default()),
            _ => to_message(error),
        })
    }
}

pub(super) async fn send(socket: &mut Socket, request: &[u8]) -> AdminResult<()> {
    socket.write_all(request).await.and(socket.flush().await).map_err(to_message)
}

async fn text_stats(socket: &mut Socket, group: &str) -> AdminResult<Vec<(String, String)>> {
    let request = format!("stats {group}");
    send(socket, format!("{}\r\n", request.trim_end()).as_bytes()).await?;
    let mut lines = BufReader::new(socket.take(MOST_STATS_BYTES)).split(b'\n');
    let mut stats = Vec::new();
    while let Some(line) = lines.next_segment().await.map_err(to_message)? {
        let line = String::from_utf8_lossy(line.trim_ascii_end()).into_owned();
        match line.strip_prefix("STAT ") {
            Some(stat) => stats.extend(stat.split_once(' ').map(|(name, value)| (name.into(), value.into()))),
            None if line == "END" => return Ok(stats),
            None => return Err(line),
        }
    }
    Err("it hung up on `stats`".into())
}

async fn binary_stats(socket: &mut Socket, group: &str) -> AdminResult<Vec<(String, String)>> {
    send(socket, &binary(Opcode::Stat, group.as_bytes(), b"")).await?;
    let mut reader = BufReader::new(socket.take(MOST_STATS_BYTES));
    let mut stats = Vec::new();
    loop {
        let mut header = [0; BinaryHeader::LEN];
        reader.read_exact(&mut header).await.map_err(to_message)?;
        let header = BinaryHeader::parse(&header).map_err(to_message)?;
        if let Some(error) = header.error() {
            return Err(error);
        }
        if header.key_len == 0 {
            return Ok(stats);
        }
        let mut parts = [Vec::new(), Vec::new(), Vec::new()];
        for (part, len) in parts.iter_mut().zip([header.extras_len, header.key_len, header.value_len]) {
            (&mut reader).take(len as u64).read_to_end(part).await.map_err(to_message)?;
        }
        let [_, name, value] = parts.map(|part| String::from_utf8_lossy(&part).into_owned());
        stats.push((name, value));
    }
}
