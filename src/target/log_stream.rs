//! Has a server send a line for each request that it gets: MONITOR, or memcached's `watch`.

use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};

use super::admin::{AdminResult, send, to_message};
use super::statistics::StatFields;
use super::{Admin, Server, Socket};
use crate::protocol::Protocol;

const BUFFER_BYTES: usize = 256 << 10;

pub(crate) struct LogStream {
    input: BufReader<Socket>,
    /// Whether deletes can be told from reads.
    pub shows_deletes: bool,
}

impl LogStream {
    async fn ask(server: &Server, request: &str, shows_deletes: bool) -> AdminResult<Self> {
        let protocol = if server.protocol.is_redis() { Protocol::Resp2 } else { Protocol::Text };
        let mut socket = Server { protocol, ..server.clone() }.connect().await.map_err(|error| error.message)?;
        send(&mut socket, request.as_bytes()).await?;
        let mut stream = Self { input: BufReader::with_capacity(BUFFER_BYTES, socket), shows_deletes };
        let mut answer = Vec::new();
        let read = tokio::time::timeout(server.timeout, stream.read_line(&mut answer, BUFFER_BYTES)).await;
        read.map_err(|_| "no answer")??;
        match answer.trim_ascii() {
            b"OK" | b"+OK" => Ok(stream),
            refusal => Err(String::from_utf8_lossy(refusal).trim_start_matches('-').into()),
        }
    }

    pub(crate) async fn open(server: &Server) -> AdminResult<Self> {
        if server.protocol.is_redis() {
            return Self::ask(server, "*1\r\n$7\r\nMONITOR\r\n", true).await;
        }
        match Self::ask(server, "watch fetchers mutations deletions\r\n", true).await {
            Ok(stream) => Ok(stream),
            Err(_) => Self::ask(server, "watch fetchers mutations\r\n", false).await,
        }
    }

    /// Appends the next line. False if it is longer than `most_bytes`, and has been passed over.
    pub(crate) async fn read_line(&mut self, line: &mut Vec<u8>, most_bytes: usize) -> AdminResult<bool> {
        let start = line.len();
        let mut is_whole = true;
        loop {
            let len = (&mut self.input).take(most_bytes as u64).read_until(b'\n', line).await.map_err(to_message)?;
            let has_ended = len > 0 && line.ends_with(b"\n");
            if has_ended && is_whole {
                return Ok(true);
            }
            line.truncate(start);
            match len {
                _ if has_ended => return Ok(false),
                len if len < most_bytes => return Err("it closed the connection".into()),
                _ => is_whole = false,
            }
        }
    }
}

impl Admin {
    /// The lines that a memcached's threads have had no room to log, since it started.
    pub(crate) async fn dropped_log_lines(&mut self) -> AdminResult<u64> {
        let stats = self.memcached_stats("").await?;
        Ok(StatFields::of_stats(&stats).number("log_worker_dropped").unwrap_or(0))
    }
}
