//! Listens, and splits each connection's bytes into requests.

use std::io;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::oneshot;

use super::client::Client;
use super::store::Store;
use crate::protocol::parse_decimal;

const LARGEST_REQUEST_BYTES: usize = 1 << 30;

/// Serves on a thread of its own until dropped.
pub(in crate::target) struct Builtin {
    pub port: u16,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Builtin {
    pub(in crate::target) fn start(limit_bytes: u64) -> io::Result<Self> {
        let socket = TcpSocket::new_v4()?;
        socket.bind(([127, 0, 0, 1], 0).into())?;
        let port = socket.local_addr()?.port();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let listener = {
            let _context = runtime.enter();
            socket.listen(1024)?
        };
        let store = Arc::new(Mutex::new(Store::new(limit_bytes)));
        runtime.spawn(async move {
            loop {
                match listener.accept().await {
                    Ok((stream, _)) => drop(tokio::spawn(serve(stream, Arc::clone(&store)))),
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

async fn serve(stream: TcpStream, store: Arc<Mutex<Store>>) {
    let mut client = Client::default();
    // A broken connection concerns nobody else.
    let _ = answer(stream, &mut client, &store).await;
    client.unwatch(&mut store.lock().unwrap_or_else(PoisonError::into_inner));
}

async fn answer(mut stream: TcpStream, client: &mut Client, store: &Mutex<Store>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut input = BytesMut::new();
    let mut output = BytesMut::new();
    loop {
        input.reserve(16 << 10);
        if stream.read_buf(&mut input).await? == 0 || input.len() + client.queued_bytes > LARGEST_REQUEST_BYTES {
            return Ok(());
        }
        {
            let mut store = store.lock().unwrap_or_else(PoisonError::into_inner);
            while let Some((arguments, len)) = parse_request(&input)? {
                client.execute(&arguments, &mut store, &mut output);
                store.counts.bytes_in += len as u64;
                input.advance(len);
            }
            store.counts.bytes_out += output.len() as u64;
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
