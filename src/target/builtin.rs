//! A small LRU cache that speaks RESP, so that skewer can be tried where no server is installed.

use std::io;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use bytes::{Buf, BytesMut};
use lru::LruCache;
use rustix::time::{ClockId, clock_gettime};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::oneshot;

use crate::protocol::{parse_decimal, write_resp_argument, write_resp_header};

/// What each entry counts against the memory limit, beyond its key and value.
pub(crate) const ENTRY_OVERHEAD_BYTES: u64 = 64;
const LARGEST_REQUEST_BYTES: usize = 1 << 30;

/// Serves on a thread of its own until dropped.
pub(super) struct Builtin {
    pub port: u16,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Builtin {
    pub(super) fn start(limit_bytes: u64) -> io::Result<Self> {
        let socket = TcpSocket::new_v4()?;
        socket.bind(([127, 0, 0, 1], 0).into())?;
        let port = socket.local_addr()?.port();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let listener = {
            let _context = runtime.enter();
            socket.listen(1024)?
        };
        let cache =
            Arc::new(Mutex::new(Cache { entries: LruCache::unbounded(), limit_bytes, counts: Counts::default() }));
        runtime.spawn(async move {
            loop {
                match listener.accept().await {
                    Ok((stream, _)) => drop(tokio::spawn(serve(stream, Arc::clone(&cache)))),
                    Err(_) => tokio::time::sleep(Duration::from_millis(10)).await,
                }
            }
        });
        let (stop, stopped) = oneshot::channel();
        let thread =
            std::thread::Builder::new().name("builtin".into()).spawn(move || drop(runtime.block_on(stopped)))?;
        Ok(Self { port, running: Some((stop, thread)) })
    }
}

impl Drop for Builtin {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

async fn serve(mut stream: TcpStream, cache: Arc<Mutex<Cache>>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut input = BytesMut::new();
    let mut output = BytesMut::new();
    loop {
        input.reserve(16 << 10);
        if stream.read_buf(&mut input).await? == 0 || input.len() > LARGEST_REQUEST_BYTES {
            return Ok(());
        }
        {
            let mut cache = cache.lock().unwrap_or_else(PoisonError::into_inner);
            while let Some((arguments, len)) = parse_request(&input)? {
                cache.execute(&arguments, &mut output);
                cache.counts.bytes_in += len as u64;
                input.advance(len);
            }
            cache.counts.bytes_out += output.len() as u64;
        }
        stream.write_all_buf(&mut output).await?;
    }
}

/// A request's arguments, and its length in bytes.
type Request<'a> = (Vec<&'a [u8]>, usize);

/// The first request, if all of it is there.
fn parse_request(input: &[u8]) -> io::Result<Option<Request<'_>>> {
    let header = |rest: &mut &[u8], mark: u8| -> io::Result<Option<usize>> {
        let Some(end) = memchr::memchr(b'\n', rest) else { return Ok(None) };
        let digits = rest[..end].strip_prefix(&[mark]).and_then(|line| line.strip_suffix(b"\r"));
        *rest = &rest[end + 1..];
        let number = digits.and_then(parse_decimal).filter(|number| *number < LARGEST_REQUEST_BYTES as u64);
        number.map(|number| Some(number as usize)).ok_or(io::ErrorKind::InvalidData.into())
    };
    let mut rest = input;
    let mut arguments = Vec::new();
    let Some(count) = header(&mut rest, b'*')? else { return Ok(None) };
    for _ in 0..count {
        let Some(argument) = header(&mut rest, b'$')?.and_then(|len| rest.split_off(..len + 2)) else {
            return Ok(None);
        };
        arguments.push(&argument[..argument.len() - 2]);
    }
    Ok(Some((arguments, input.len() - rest.len())))
}

struct Entry {
    value: Box<[u8]>,
    expires: Option<Instant>,
}

#[derive(Default)]
struct Counts {
    hits: u64,
    misses: u64,
    gets: u64,
    sets: u64,
    deletes: u64,
    evictions: u64,
    expirations: u64,
    bytes_in: u64,
    bytes_out: u64,
    used_bytes: u64,
}

struct Cache {
    entries: LruCache<Box<[u8]>, Entry>,
    limit_bytes: u64,
    counts: Counts,
}

fn footprint(key: &[u8], value: &[u8]) -> u64 {
    (key.len() + value.len()) as u64 + ENTRY_OVERHEAD_BYTES
}

impl Cache {
    fn execute(&mut self, arguments: &[&[u8]], out: &mut BytesMut) {
        let (verb, arguments) =
            arguments.split_first().map_or((Vec::new(), arguments), |(verb, rest)| (verb.to_ascii_uppercase(), rest));
        match (&verb[..], arguments) {
            (b"GET", [key]) => {
                self.counts.gets += 1;
                self.get(key, out);
            }
            (b"MGET", keys) => {
                write_resp_header(out, b'*', keys.len());
                keys.iter().for_each(|key| self.get(key, out));
            }
            (b"SET", [key, value]) => self.set(key, value, None, out),
            (b"SET", [key, value, b"EX", seconds]) => self.set(key, value, parse_decimal(seconds), out),
            (b"DEL", [key]) => {
                self.counts.deletes += 1;
                write_resp_header(out, b':', self.remove(key).into());
            }
            (b"FLUSHDB", []) => {
                self.entries.clear();
                self.counts.used_bytes = 0;
                out.extend_from_slice(b"+OK\r\n");
            }
            (b"PING", []) => out.extend_from_slice(b"+PONG\r\n"),
            (b"INFO", _) => write_resp_argument(out, self.info().as_bytes()),
            _ => out.extend_from_slice(b"-ERR the built-in cache has only GET, MGET, SET and DEL over RESP2\r\n"),
        }
    }

    fn get(&mut self, key: &[u8], out: &mut BytesMut) {
        match self.entries.get(key) {
            Some(entry) if entry.expires.is_none_or(|expires| expires > Instant::now()) => {
                self.counts.hits += 1;
                return write_resp_argument(out, &entry.value);
            }
            Some(_) => self.counts.expirations += u64::from(self.remove(key)),
            None => {}
        }
        self.counts.misses += 1;
        out.extend_from_slice(b"$-1\r\n");
    }

    fn set(&mut self, key: &[u8], value: &[u8], ttl_s: Option<u64>, out: &mut BytesMut) {
        if footprint(key, value) > self.limit_bytes {
            return out.extend_from_slice(b"-OOM the value is larger than the cache\r\n");
        }
        self.counts.sets += 1;
        self.remove(key);
        self.counts.used_bytes += footprint(key, value);
        while self.counts.used_bytes > self.limit_bytes
            && let Some((key, entry)) = self.entries.pop_lru()
        {
            self.counts.used_bytes -= footprint(&key, &entry.value);
            self.counts.evictions += 1;
        }
        let expires = ttl_s.and_then(|ttl_s| Instant::now().checked_add(Duration::from_secs(ttl_s)));
        self.entries.put(key.into(), Entry { value: value.into(), expires });
        out.extend_from_slice(b"+OK\r\n");
    }

    fn remove(&mut self, key: &[u8]) -> bool {
        let removed = self.entries.pop(key);
        self.counts.used_bytes -= removed.as_ref().map_or(0, |entry| footprint(key, &entry.value));
        removed.is_some()
    }

    fn info(&self) -> String {
        let Counts { hits, misses, gets, sets, deletes, evictions, expirations, bytes_in, bytes_out, used_bytes } =
            self.counts;
        let cpu = clock_gettime(ClockId::ThreadCPUTime);
        format!(
            "skewer_builtin_version:{}\nkeyspace_hits:{hits}\nkeyspace_misses:{misses}\nevicted_keys:{evictions}\n\
             expired_keys:{expirations}\ntotal_net_input_bytes:{bytes_in}\ntotal_net_output_bytes:{bytes_out}\n\
             used_memory:{used_bytes}\nmaxmemory:{}\nused_cpu_user:{}.{:09}\nused_cpu_sys:0\n# Commandstats\n\
             cmdstat_get:calls={gets}\ncmdstat_set:calls={sets}\ncmdstat_del:calls={deletes}\n# Keyspace\ndb0:keys={}\n",
            env!("CARGO_PKG_VERSION"),
            self.limit_bytes,
            cpu.tv_sec,
            cpu.tv_nsec,
            self.entries.len(),
        )
    }
}
