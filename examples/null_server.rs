//! A server that does nothing, so that benchmarks measure the client.
//!
//! `null_server resp|text|meta` prints its port, and serves until its standard input closes. It answers each read with a
//! 32-byte value, and each SET of RESP with OK.
//!
//! | option | |
//! |---|---|
//! | `--poll` | never sleeps, so that a client does not pay for waking it |
//! | `--cluster` | poses as a Redis Cluster of three nodes |
//! | `--tls CERT KEY` | speaks TLS, with these PEM files |
//! | `--gaps` | polls one connection, and prints the nanoseconds between its requests when it closes |

use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;
use std::time::Instant;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

const VALUE: &str = "0123456789abcdef0123456789abcdef";
const READ_BYTES: usize = 80 << 10;
const SLOTS: usize = 16_384;

#[derive(Clone, Copy)]
struct Script {
    is_resp: bool,
    value_reply: &'static [u8],
    cluster_reply: &'static [u8],
}

/// The number of a line such as `$12`, and what follows the line.
fn number_line(input: &[u8]) -> Option<(usize, &[u8])> {
    let mut number = 0;
    for (index, byte) in input.iter().enumerate().skip(1) {
        if !byte.is_ascii_digit() {
            return Some((number, input.get(index + 2..)?));
        }
        number = 10 * number + usize::from(byte - b'0');
    }
    None
}

/// The verb of a whole RESP command, and what follows the command.
fn resp_command(input: &[u8]) -> Option<(&[u8], &[u8])> {
    let (arguments, mut rest) = number_line(input)?;
    let mut verb = None;
    for _ in 0..arguments {
        let (len, after) = number_line(rest)?;
        rest = after.get(len + 2..)?;
        verb.get_or_insert(&after[..len]);
    }
    Some((verb?, rest))
}

fn line(input: &[u8]) -> Option<(&[u8], &[u8])> {
    memchr::memchr(b'\n', input).map(|end| input.split_at(end + 1))
}

impl Script {
    /// Takes the whole requests out of `input`, appends their replies, and returns how many of them were reads.
    fn answer(self, input: &mut Vec<u8>, output: &mut Vec<u8>) -> usize {
        let mut rest = &input[..];
        let mut reads = 0;
        while let Some((request, after)) = if self.is_resp { resp_command(rest) } else { line(rest) } {
            output.extend_from_slice(match request {
                b"GET" | [b'g', b'e', b't', b' ', ..] | [b'm', b'g', b' ', ..] => {
                    reads += 1;
                    self.value_reply
                }
                b"SET" => b"+OK\r\n",
                b"PING" => b"+PONG\r\n",
                b"CLUSTER" => self.cluster_reply,
                b"version\r\n" => b"VERSION 0\r\n",
                b"mn\r\n" => b"MN\r\n",
                _ if self.is_resp => b"-ERR no\r\n",
                _ => b"ERROR\r\n",
            });
            rest = after;
        }
        input.drain(..input.len() - rest.len());
        reads
    }
}

async fn serve(mut stream: impl AsyncRead + AsyncWrite + Unpin, script: Script) -> io::Result<()> {
    let mut input = Vec::with_capacity(4096);
    let mut output = Vec::new();
    while stream.read_buf(&mut input).await? > 0 {
        let was_full = input.len() == input.capacity();
        script.answer(&mut input, &mut output);
        stream.write_all(&output).await?;
        stream.flush().await?;
        output.clear();
        input.reserve(if was_full { READ_BYTES } else { 0 });
    }
    Ok(())
}

/// Sleeps through a handshake, and polls once load arrives.
fn record_gaps(mut stream: std::net::TcpStream, script: Script) -> io::Result<()> {
    let mut buffer = [0; 4096];
    let mut input = Vec::new();
    let mut output = Vec::new();
    let mut arrivals = Vec::with_capacity(1 << 20);
    loop {
        match stream.read(&mut buffer) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Ok(0) | Err(_) => break,
            Ok(len) => {
                let now = Instant::now();
                let was_idle = arrivals.is_empty();
                input.extend_from_slice(&buffer[..len]);
                arrivals.extend(std::iter::repeat_n(now, script.answer(&mut input, &mut output)));
                stream.write_all(&output)?;
                output.clear();
                if was_idle && !arrivals.is_empty() {
                    stream.set_nonblocking(true)?;
                }
            }
        }
    }
    if !arrivals.is_empty() {
        let gaps: Vec<String> = arrivals.windows(2).map(|pair| (pair[1] - pair[0]).as_nanos().to_string()).collect();
        println!("{}", gaps.join(" "));
    }
    Ok(())
}

async fn accept(listener: TcpListener, script: Script, tls: Option<TlsAcceptor>, records_gaps: bool) -> io::Result<()> {
    loop {
        let (stream, _) = listener.accept().await?;
        stream.set_nodelay(true)?;
        if records_gaps {
            let stream = stream.into_std()?;
            stream.set_nonblocking(false)?;
            std::thread::spawn(move || record_gaps(stream, script));
        } else if let Some(tls) = tls.clone() {
            tokio::spawn(async move { serve(tls.accept(stream).await?, script).await });
        } else {
            tokio::spawn(serve(stream, script));
        }
    }
}

fn listen() -> io::Result<TcpListener> {
    let socket = TcpSocket::new_v4()?;
    socket.bind(([127, 0, 0, 1], 0).into())?;
    socket.listen(8192)
}

/// The reply to CLUSTER SLOTS, with an equal part for each port.
fn slots_reply(ports: &[u16]) -> String {
    let range = |(index, port): (usize, &u16)| {
        let [first, end] = [index, index + 1].map(|node| node * SLOTS / ports.len());
        format!("*3\r\n:{first}\r\n:{}\r\n*2\r\n$9\r\n127.0.0.1\r\n:{port}\r\n", end - 1)
    };
    format!("*{}\r\n{}", ports.len(), ports.iter().enumerate().map(range).collect::<String>())
}

fn tls_acceptor(cert: &str, key: &str) -> Result<TlsAcceptor, Box<dyn std::error::Error>> {
    let chain = vec![CertificateDer::from_pem_file(cert)?];
    #[allow(deprecated, reason = "ring is the provider that skewer builds with")]
    let provider = Arc::new(tokio_rustls::rustls::crypto::ring::default_provider());
    let config =
        ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?.with_no_client_auth();
    Ok(Arc::new(config.with_single_cert(chain, PrivateKeyDer::from_pem_file(key)?)?).into())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let has = |name: &str| arguments.iter().any(|argument| argument == name);
    let value_reply = match arguments.first().map(String::as_str) {
        Some("resp") => format!("$32\r\n{VALUE}\r\n"),
        Some("text") => format!("VALUE key:000000000000 0 32\r\n{VALUE}\r\nEND\r\n"),
        Some("meta") => format!("VA 32\r\n{VALUE}\r\n"),
        _ => return Err("usage: null_server resp|text|meta [--poll] [--cluster] [--tls CERT KEY] [--gaps]".into()),
    };
    let tls = arguments.windows(3).find(|words| words[0] == "--tls");
    let tls = tls.map(|words| tls_acceptor(&words[1], &words[2])).transpose()?;
    let listeners = (0..if has("--cluster") { 3 } else { 1 }).map(|_| listen()).collect::<io::Result<Vec<_>>>()?;
    let ports = listeners.iter().map(|listener| Ok(listener.local_addr()?.port())).collect::<io::Result<Vec<_>>>()?;
    let cluster_reply = if has("--cluster") { slots_reply(&ports) } else { "-ERR no\r\n".into() };
    let script = Script {
        is_resp: has("resp"),
        value_reply: value_reply.leak().as_bytes(),
        cluster_reply: cluster_reply.leak().as_bytes(),
    };
    println!("{}", ports[0]);
    std::thread::spawn(|| std::process::exit(io::copy(&mut io::stdin(), &mut io::sink()).is_err().into()));
    for listener in listeners {
        tokio::spawn(accept(listener, script, tls.clone(), has("--gaps")));
    }
    if !has("--poll") {
        std::future::pending::<()>().await;
    }
    // The runtime does not sleep while a task is ready.
    loop {
        tokio::task::yield_now().await;
    }
}
