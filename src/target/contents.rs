//! Looks at what a server holds, without changing it: lists the names of keys, and peeks at their values.

use std::time::{Duration, Instant};

use bytes::BytesMut;
use percent_encoding::percent_decode;
use redis::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};

use super::admin::{AdminResult, Connection, send, to_message};
use super::{Admin, Server, Socket};
use crate::protocol::{Decoder, Encoder, Expect, Owner, Protocol, Reply, Values};

/// Few enough that one step keeps a Redis busy for about a millisecond.
const SCAN_COUNT: usize = 1000;
/// Few enough that all requests fit the socket's buffer before any reply is read.
const LOOKUPS_AT_ONCE: usize = 200;
/// More than a line of memcached's dump takes.
const DUMP_BYTES_PER_KEY: u64 = 1024;
/// How often to ask a memcached whose crawler is busy.
const DUMP_ATTEMPTS: u32 = 10;
const DUMP_PAUSE: Duration = Duration::from_millis(30);
/// A listing ends after this time, with what it has.
const LONGEST_LISTING: Duration = Duration::from_secs(2);

/// What a key holds.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Stored {
    /// The value's length; `None` if it is not a string.
    pub len: Option<u32>,
    /// Its first bytes, up to [`Self::HEAD_BYTES`].
    pub head: Vec<u8>,
    /// Whether it has a TTL, if the server says.
    pub expires: Option<bool>,
    /// The server refused to look, so the key may also be absent.
    pub is_unreadable: bool,
}

impl Stored {
    const HEAD_BYTES: usize = 32;

    pub(crate) fn unreadable() -> Self {
        Self { is_unreadable: true, ..Self::default() }
    }
}

impl Values for Option<Stored> {
    fn begin(&mut self, _: Owner<'_>, len: usize) {
        *self = Some(Stored { len: Some(len as u32), ..Stored::default() });
    }

    fn bytes(&mut self, bytes: &[u8]) {
        if let Some(Stored { head, .. }) = self {
            head.extend(bytes.iter().take(Stored::HEAD_BYTES - head.len()));
        }
    }
}

impl Server {
    /// Shows the names in a database to `wants_more`, in no particular order, until it has had enough or `most`
    /// have been shown. Says whether that was all of them.
    pub(crate) async fn list_keys(
        &self,
        database: u32,
        most: u64,
        wants_more: impl FnMut(&[u8]) -> bool,
    ) -> AdminResult<bool> {
        let listing =
            Listing { pattern: None, left: most, deadline: Some(Instant::now() + LONGEST_LISTING), wants_more };
        let listed = tokio::time::timeout(self.timeout + LONGEST_LISTING, listing.run(self, database));
        listed.await.unwrap_or_else(|_| Err("no answer".into()))
    }

    /// The same for as long as it takes, in the server's own database. Only a Redis leaves out the names that do not
    /// match `pattern`.
    pub(super) async fn list_all_keys(&self, pattern: &str, wants_more: impl FnMut(&[u8]) -> bool) -> AdminResult<()> {
        Listing { pattern: Some(pattern), left: u64::MAX, deadline: None, wants_more }
            .run(self, self.database)
            .await
            .map(drop)
    }
}

/// What memcached's `lru_crawler metadump` goes through.
#[derive(Clone, Copy, PartialEq, Eq, strum::Display)]
enum DumpSource {
    /// Gives every key once, in random order.
    #[strum(serialize = "hash")]
    HashTable,
    /// Can miss keys, but is all that there is before memcached 1.6.10.
    #[strum(serialize = "all")]
    LruLists,
}

/// A listing of keys in progress.
struct Listing<'a, F> {
    pattern: Option<&'a str>,
    left: u64,
    deadline: Option<Instant>,
    wants_more: F,
}

impl<F: FnMut(&[u8]) -> bool> Listing<'_, F> {
    async fn run(mut self, server: &Server, database: u32) -> AdminResult<bool> {
        // Only the text protocol has a dump. A server that does not speak it refuses the connection.
        let protocol = if server.protocol.is_redis() { server.protocol } else { Protocol::Text };
        let mut admin = Admin::connect(&Server { database, protocol, ..server.clone() }).await?;
        match &mut admin.connection {
            Connection::Redis(_) => self.scan(&mut admin).await,
            Connection::Memcached(socket) => self.dump(socket, server.timeout).await,
        }
    }

    fn has_time(&self) -> bool {
        self.deadline.is_none_or(|deadline| Instant::now() < deadline)
    }

    /// Passes a name to `wants_more`, and says whether to go on.
    fn show(&mut self, name: &[u8]) -> bool {
        self.left = self.left.saturating_sub(1);
        (self.wants_more)(name) && self.left > 0
    }

    async fn scan(&mut self, admin: &mut Admin) -> AdminResult<bool> {
        let mut cursor = "0".to_owned();
        while self.has_time() {
            let step = redis::pipe()
                .cmd("SCAN")
                .arg(&cursor)
                .arg("COUNT")
                .arg(SCAN_COUNT)
                .arg(self.pattern.map(|pattern| ("MATCH", pattern)))
                .clone();
            let ((next, names),): ((String, Vec<Vec<u8>>),) = admin.query(&step).await?;
            if !names.iter().all(|name| self.show(name)) {
                break;
            }
            if next == "0" {
                return Ok(true);
            }
            cursor = next;
        }
        Ok(false)
    }

    /// Lists a memcached's keys. A dump has no command to stop it: closing the connection does.
    async fn dump(&mut self, socket: &mut Socket, timeout: Duration) -> AdminResult<bool> {
        let mut reader = BufReader::new(socket);
        let mut line = Vec::new();
        let mut source = DumpSource::HashTable;
        let mut has_begun = false;
        let mut attempts = 0;
        // Shards that list one server must take turns.
        let most_attempts =
            if self.deadline.is_some() { DUMP_ATTEMPTS } else { timeout.div_duration_f64(DUMP_PAUSE) as u32 };
        while self.has_time() {
            if !has_begun {
                send(reader.get_mut(), format!("lru_crawler metadump {source}\r\n").as_bytes()).await?;
                attempts += 1;
            }
            line.clear();
            let mut next_line = (&mut reader).take(DUMP_BYTES_PER_KEY);
            let read = tokio::time::timeout(timeout, next_line.read_until(b'\n', &mut line));
            read.await.map_err(|_| "no answer")?.map_err(to_message)?;
            let first_word = line.trim_ascii().split(|byte| *byte == b' ').next().unwrap_or_default();
            match first_word {
                [b'k', b'e', b'y', b'=', name @ ..] => {
                    has_begun = true;
                    if !self.show(&percent_decode(name).collect::<Vec<u8>>()) {
                        break;
                    }
                }
                b"END" => return Ok(source == DumpSource::HashTable),
                b"BUSY" if attempts < most_attempts => tokio::time::sleep(DUMP_PAUSE).await,
                b"BADCLASS" if source == DumpSource::HashTable => source = DumpSource::LruLists,
                _ => return Err(String::from_utf8_lossy(line.trim_ascii()).into_owned()),
            }
        }
        Ok(false)
    }
}

fn is_wrong_type(reply: &Value) -> bool {
    matches!(reply, Value::ServerError(error) if error.code() == "WRONGTYPE")
}

impl Admin {
    /// What each of these keys holds, if it is there.
    pub(crate) async fn look_up(&mut self, keys: &[&[u8]]) -> AdminResult<Vec<Option<Stored>>> {
        let mut found = Vec::new();
        for keys in keys.chunks(LOOKUPS_AT_ONCE) {
            let timeout = self.server.timeout;
            let batch = async {
                match &mut self.connection {
                    Connection::Memcached(socket) => get_from_memcached(socket, self.server.protocol, keys).await,
                    Connection::Redis(_) => match self.peek(keys).await? {
                        Some(stored) => Ok(stored),
                        None => self.get(keys).await,
                    },
                }
            };
            found.extend(tokio::time::timeout(timeout, batch).await.map_err(|_| "no answer")??);
        }
        Ok(found)
    }

    /// Reads no whole value, since the copy of a large one could itself make a full server evict. `None` if the
    /// server refuses the commands for that.
    async fn peek(&mut self, keys: &[&[u8]]) -> AdminResult<Option<Vec<Option<Stored>>>> {
        let mut requests = redis::pipe();
        for key in keys {
            requests
                .cmd("PTTL")
                .arg(key)
                .cmd("STRLEN")
                .arg(key)
                .cmd("GETRANGE")
                .arg(key)
                .arg(0)
                .arg(Stored::HEAD_BYTES - 1);
        }
        let replies: Vec<Value> = self.query(requests.ignore_errors()).await?;
        let stored = |replies: &[Value]| match replies {
            [Value::Int(-2), ..] => Some(None),
            [Value::Int(ttl_ms), Value::Int(len), Value::BulkString(head)] => Some(Some(Stored {
                len: Some(*len as u32),
                head: head.clone(),
                expires: Some(*ttl_ms >= 0),
                is_unreadable: false,
            })),
            [Value::Int(ttl_ms), other, _] if is_wrong_type(other) => {
                Some(Some(Stored { expires: Some(*ttl_ms >= 0), ..Stored::default() }))
            }
            _ => None,
        };
        Ok(replies.chunks(3).map(stored).collect())
    }

    async fn get(&mut self, keys: &[&[u8]]) -> AdminResult<Vec<Option<Stored>>> {
        let mut requests = redis::pipe();
        for key in keys {
            requests.cmd("GET").arg(key);
        }
        let replies: Vec<Value> = self.query(requests.ignore_errors()).await?;
        let stored = |reply: &Value| {
            let mut stored = match reply {
                _ if is_wrong_type(reply) => Some(Stored::default()),
                Value::ServerError(_) => Some(Stored::unreadable()),
                _ => None,
            };
            if let Value::BulkString(value) = reply {
                stored.begin(Owner::Position(0), value.len());
                stored.bytes(value);
            }
            stored
        };
        Ok(replies.iter().map(stored).collect())
    }
}

async fn get_from_memcached(
    socket: &mut Socket,
    protocol: Protocol,
    keys: &[&[u8]],
) -> AdminResult<Vec<Option<Stored>>> {
    let mut requests = BytesMut::new();
    keys.iter().for_each(|key| Encoder { protocol, unix_time_s: 0 }.get(&mut requests, key));
    send(socket, &requests).await?;

    let mut decoder = Decoder::new(protocol);
    let mut buffer = vec![0; 16 << 10];
    let mut found = Vec::new();
    let mut current = None;
    while found.len() < keys.len() {
        let len = socket.read(&mut buffer).await.map_err(to_message)?;
        if len == 0 {
            return Err("it hung up".into());
        }
        let mut input = &buffer[..len];
        while !input.is_empty() {
            if let Some(reply) = decoder.decode(&mut input, Expect::Get, &mut current).map_err(to_message)? {
                let stored = current.take();
                found.push(if reply == Reply::Error { Some(Stored::unreadable()) } else { stored });
            }
        }
    }
    Ok(found)
}
