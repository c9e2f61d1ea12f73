//! A server that does nothing, so that benchmarks measure the client.
//!
//! `null_server resp|text|meta [--gaps]` prints its port, and answers every request with a 32-byte value until
//! its standard input closes. With `--gaps` it polls one connection without sleeping, and prints the
//! nanoseconds between requests when that connection closes.

use std::io::{self, ErrorKind, Read, Write};
use std::time::Instant;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

const VALUE: &str = "0123456789abcdef0123456789abcdef";

#[derive(Clone, Copy)]
struct Script {
    /// A byte that each request holds exactly once.
    mark: u8,
    reply: &'static [u8],
}

impl Script {
    /// Appends the replies to `input`, and returns how many of its requests were load.
    fn answer(self, input: &[u8], output: &mut Vec<u8>) -> usize {
        let opening = &input[..input.len().min(16)];
        let holds = |word: &str| memchr::memmem::find(opening, word.as_bytes()).is_some();
        let greetings = [("PING\r", "+PONG\r\n"), ("version\r", "VERSION 0\r\n"), ("stats\r", "ERROR\r\n")];
        let is_admin = ["INFO\r", "CLUSTER\r", "CONFIG\r"].into_iter().any(holds);
        let special = greetings.into_iter().find(|(word, _)| holds(word)).map(|(_, reply)| reply);
        let special = special.or(is_admin.then_some("-ERR no\r\n")).or((input == b"mn\r\n").then_some("MN\r\n"));
        let count = memchr::memchr_iter(self.mark, input).count();
        (0..count).for_each(|_| output.extend_from_slice(special.map_or(self.reply, str::as_bytes)));
        if special.is_some() { 0 } else { count }
    }
}

async fn serve(mut stream: tokio::net::TcpStream, script: Script) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut input = Vec::with_capacity(4096);
    let mut output = Vec::new();
    while stream.read_buf(&mut input).await? > 0 {
        script.answer(&input, &mut output);
        stream.write_all(&output).await?;
        input.clear();
        output.clear();
    }
    Ok(())
}

/// Sleeps through a handshake, and polls once load arrives.
fn record_gaps(mut stream: std::net::TcpStream, script: Script) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut input = [0; 4096];
    let mut output = Vec::new();
    let mut arrivals = Vec::with_capacity(1 << 20);
    loop {
        match stream.read(&mut input) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Ok(0) | Err(_) => break,
            Ok(len) => {
                let now = Instant::now();
                let was_idle = arrivals.is_empty();
                arrivals.extend(std::iter::repeat_n(now, script.answer(&input[..len], &mut output)));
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

#[tokio::main(flavor = "current_thread")]
async fn main() -> io::Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (mark, reply) = match arguments.first().map(String::as_str) {
        Some("resp") => (b'*', format!("$32\r\n{VALUE}\r\n")),
        Some("text") => (b'\n', format!("VALUE key:000000000000 0 32\r\n{VALUE}\r\nEND\r\n")),
        Some("meta") => (b'\n', format!("VA 32\r\n{VALUE}\r\n")),
        _ => return Err(io::Error::other("usage: null_server resp|text|meta [--gaps]")),
    };
    let script = Script { mark, reply: reply.leak().as_bytes() };
    let socket = tokio::net::TcpSocket::new_v4()?;
    socket.bind(([127, 0, 0, 1], 0).into())?;
    let listener = socket.listen(8192)?;
    println!("{}", listener.local_addr()?.port());
    std::thread::spawn(|| std::process::exit(io::copy(&mut io::stdin(), &mut io::sink()).is_err().into()));
    loop {
        let (stream, _) = listener.accept().await?;
        if arguments.iter().any(|argument| argument == "--gaps") {
            let stream = stream.into_std()?;
            stream.set_nonblocking(false)?;
            std::thread::spawn(move || record_gaps(stream, script));
        } else {
            tokio::spawn(serve(stream, script));
        }
    }
}
