//! Enough of the five protocols to tell where a message ends and what a request does, without skewer's codecs.

use std::io::{self, BufRead, BufReader, Read};
use std::net::TcpStream;

const BINARY_REQUEST: u8 = 0x80;
const BINARY_REPLY: u8 = 0x81;
const BINARY_STATS: u8 = 0x10;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Action {
    Read,
    Store,
    Delete,
}

/// What a request does to one key. A multi-get is a read of each of its keys.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Access {
    pub action: Action,
    pub key: String,
    /// The length of the value, for a store.
    pub size: usize,
}

impl Access {
    pub fn new(action: Action, key: &str, size: usize) -> Self {
        Self { action, key: key.to_owned(), size: if action == Action::Store { size } else { 0 } }
    }
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

fn number(text: &str) -> usize {
    text.parse().unwrap_or_else(|_| panic!("'{text}' is not a length"))
}

/// One direction of a connection. It keeps the bytes that it has read, so that they can be passed on unchanged.
pub struct Reader {
    input: BufReader<TcpStream>,
    pub kept: Vec<u8>,
}

impl Reader {
    pub fn new(stream: TcpStream) -> Self {
        Self { input: BufReader::new(stream), kept: Vec::new() }
    }

    pub fn has_more_at_hand(&self) -> bool {
        !self.input.buffer().is_empty()
    }

    /// Reads a request. Greetings, statistics and whatever else is no part of the load give no accesses.
    pub fn request(&mut self) -> io::Result<Vec<Access>> {
        match self.peek()? {
            b'*' => self.redis_request(),
            BINARY_REQUEST => self.binary_message().map(|(_, access)| Vec::from_iter(access)),
            _ => self.text_request(),
        }
    }

    pub fn redis_reply(&mut self) -> io::Result<()> {
        let line = self.line()?;
        match line.split_at(1) {
            ("$" | "*", "-1") => Ok(()),
            ("$" | "=" | "!", length) => self.value(number(length)).map(drop),
            ("*" | "~", count) => (0..number(count)).try_for_each(|_| self.redis_reply()),
            ("%", pairs) => (0..2 * number(pairs)).try_for_each(|_| self.redis_reply()),
            _ => Ok(()),
        }
    }

    pub fn memcached_reply(&mut self) -> io::Result<()> {
        if self.peek()? == BINARY_REPLY {
            // Statistics come one to a message, and end with one that has no key.
            while matches!(self.binary_message()?, (BinaryHeader { opcode: BINARY_STATS, key_length: 1.. }, _)) {}
            return Ok(());
        }
        loop {
            let line = self.line()?;
            match line.split(' ').collect::<Vec<_>>()[..] {
                ["VA", length, ..] => return self.value(number(length)).map(drop),
                ["VALUE", _, _, length, ..] => drop(self.value(number(length))?),
                // Statistics and lists of keys go on until END.
                [word, ..] if word == "STAT" || word.starts_with("key=") => {}
                _ => return Ok(()),
            }
        }
    }

    fn redis_request(&mut self) -> io::Result<Vec<Access>> {
        let mut words = Vec::new();
        for _ in 0..number(&self.line()?[1..]) {
            let length = number(&self.line()?[1..]);
            words.push(self.value(length)?);
        }
        let on_each_key = |action| words[1..].iter().map(|key| Access::new(action, &text(key), 0)).collect();
        Ok(match &words[0][..] {
            b"GET" | b"MGET" => on_each_key(Action::Read),
            b"DEL" => on_each_key(Action::Delete),
            b"SET" => vec![Access::new(Action::Store, &text(&words[1]), words[2].len())],
            _ => Vec::new(),
        })
    }

    /// The text and the meta protocol.
    fn text_request(&mut self) -> io::Result<Vec<Access>> {
        let line = self.line()?;
        Ok(match line.split(' ').collect::<Vec<_>>()[..] {
            ["get", ref keys @ ..] => keys.iter().map(|key| Access::new(Action::Read, key, 0)).collect(),
            ["mg", key, ..] => vec![Access::new(Action::Read, key, 0)],
            ["delete" | "md", key, ..] => vec![Access::new(Action::Delete, key, 0)],
            ["set", key, _, _, length] | ["ms", key, length, ..] => {
                vec![Access::new(Action::Store, key, self.value(number(length))?.len())]
            }
            _ => Vec::new(),
        })
    }

    /// Requests and replies have the same layout.
    fn binary_message(&mut self) -> io::Result<(BinaryHeader, Option<Access>)> {
        let header = self.bytes(24)?;
        let opcode = header[1];
        let key_length = usize::from(u16::from_be_bytes([header[2], header[3]]));
        let extras_length = usize::from(header[4]);
        let body_length = u32::from_be_bytes([header[8], header[9], header[10], header[11]]);
        let body = self.bytes(body_length as usize)?;
        let (key, value) = body[extras_length..].split_at(key_length);
        let action = match opcode {
            0x00 => Some(Action::Read),
            0x01 => Some(Action::Store),
            0x04 => Some(Action::Delete),
            _ => None,
        };
        Ok((BinaryHeader { opcode, key_length }, action.map(|action| Access::new(action, &text(key), value.len()))))
    }

    fn peek(&mut self) -> io::Result<u8> {
        self.input.fill_buf()?.first().copied().ok_or(io::ErrorKind::UnexpectedEof.into())
    }

    fn line(&mut self) -> io::Result<String> {
        self.peek()?;
        let start = self.kept.len();
        self.input.read_until(b'\n', &mut self.kept)?;
        Ok(text(self.kept[start..].trim_ascii_end()))
    }

    /// Bytes that are followed by a line end.
    fn value(&mut self, length: usize) -> io::Result<Vec<u8>> {
        let value = self.bytes(length)?;
        self.bytes(2)?;
        Ok(value)
    }

    fn bytes(&mut self, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.input.read_exact(&mut bytes)?;
        self.kept.extend(&bytes);
        Ok(bytes)
    }
}

struct BinaryHeader {
    opcode: u8,
    key_length: usize,
}
