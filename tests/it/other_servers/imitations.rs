//! Stand-ins for servers that Debian and PyPI do not have, written from those servers' sources.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

type Request = fn(&mut BufReader<TcpStream>) -> io::Result<Vec<String>>;

fn line(input: &mut BufReader<TcpStream>) -> io::Result<String> {
    let mut line = String::new();
    if input.read_line(&mut line)? == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(line.trim_end().into()) }
}

fn payload(input: &mut BufReader<TcpStream>, len: &str) -> io::Result<String> {
    let mut bytes = vec![0; len.parse::<usize>().unwrap() + 2];
    input.read_exact(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes[..bytes.len() - 2]).into_owned())
}

fn resp_request(input: &mut BufReader<TcpStream>) -> io::Result<Vec<String>> {
    let count: usize = line(input)?[1..].parse().unwrap();
    (0..count).map(|_| line(input).and_then(|header| payload(input, &header[1..]))).collect()
}

fn text_request(input: &mut BufReader<TcpStream>) -> io::Result<Vec<String>> {
    let words: Vec<String> = line(input)?.split(' ').map(String::from).collect();
    if words[0] == "set" {
        payload(input, &words[4])?;
    }
    Ok(words)
}

/// Returns its port. `answer` gets the words of one request at a time, from all connections.
fn serve(request: Request, answer: impl FnMut(&[&str]) -> String + Send + 'static) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let answer = Arc::new(Mutex::new(answer));
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let answer = Arc::clone(&answer);
            std::thread::spawn(move || -> io::Result<()> {
                stream.set_nodelay(true)?;
                let mut input = BufReader::new(stream);
                loop {
                    let words = request(&mut input)?;
                    let reply = answer.lock().unwrap()(&words.iter().map(String::as_str).collect::<Vec<_>>());
                    input.get_mut().write_all(reply.as_bytes())?;
                }
            });
        }
    });
    port
}

pub fn resp_server(answer: impl FnMut(&[&str]) -> String + Send + 'static) -> String {
    format!("redis://127.0.0.1:{}", serve(resp_request, answer))
}

pub fn text_server(answer: impl FnMut(&[&str]) -> String + Send + 'static) -> String {
    format!("memcached://127.0.0.1:{}", serve(text_request, answer))
}

pub fn bulk(text: &str) -> String {
    format!("${}\r\n{text}\r\n", text.len())
}
