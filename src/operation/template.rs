//! A user's Redis command, with its placeholders and what is known of it.

use std::fmt;
use std::sync::Arc;

/// A distribution of sizes in bytes.
#[derive(Clone)]
pub(crate) struct SizeDraw {
    /// Turns random bits into a size.
    pub draw: Arc<dyn Fn(u64) -> u32 + Send + Sync>,
    pub smallest: u32,
}

impl fmt::Debug for SizeDraw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SizeDraw")
    }
}

/// Part of an argument. `draw` and `place` number the pieces of one request, so that each comes out differently.
#[derive(Debug, Clone)]
pub(crate) enum Piece {
    Text(Vec<u8>),
    Key,
    KeyId,
    /// The cursor that the connection's latest scan returned.
    Cursor,
    /// A hash tag of one of a cluster's primaries, the same throughout a request.
    NodeTag,
    NewKey {
        place: u16,
    },
    Value,
    /// Without a size of its own, it has one from `--value-size`.
    NewValue {
        draw: u32,
        place: u32,
        size: Option<SizeDraw>,
    },
    Int {
        draw: u32,
        min: i64,
        max: i64,
    },
    Counter {
        place: u32,
    },
    Pick {
        draw: u32,
        words: Vec<Vec<u8>>,
    },
}

#[derive(Debug, Clone)]
pub(crate) struct Argument {
    /// With its placeholders as the user wrote them.
    pub typed: Vec<u8>,
    pub pieces: Vec<Piece>,
}

impl Argument {
    /// Just the request's key.
    pub(crate) fn key() -> Self {
        Self { typed: b"{key}".into(), pieces: vec![Piece::Key] }
    }

    pub(crate) fn text(text: &[u8]) -> Self {
        Self { typed: text.into(), pieces: vec![Piece::Text(text.into())] }
    }

    pub(crate) fn is_key(&self) -> bool {
        matches!(self.pieces[..], [Piece::Key])
    }

    /// Whether it is just a key of the data set: the request's own, or another.
    pub(crate) fn is_any_key(&self) -> bool {
        matches!(self.pieces[..], [Piece::Key | Piece::NewKey { .. }])
    }

    pub(crate) fn holds_key(&self) -> bool {
        self.pieces.iter().any(|piece| matches!(piece, Piece::Key))
    }

    pub(crate) fn is_fixed(&self) -> bool {
        self.pieces.iter().all(|piece| matches!(piece, Piece::Text(_)))
    }

    /// Whether it is the same for all requests of one key, and differs between keys.
    pub(crate) fn follows_from_key(&self) -> bool {
        !self.is_fixed() && self.pieces.iter().all(|piece| matches!(piece, Piece::Text(_) | Piece::Key | Piece::KeyId))
    }

    /// Whether the two come out the same in every request.
    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        self.typed == other.typed && (self.is_fixed() || self.follows_from_key())
    }
}

/// The kinds of value between which Redis answers WRONGTYPE.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum DataType {
    String,
    Hash,
    List,
    Set,
    #[strum(serialize = "sorted set")]
    SortedSet,
    Stream,
    #[strum(serialize = "HyperLogLog")]
    HyperLogLog,
    #[strum(serialize = "module's value")]
    OfModule,
}

/// What a command does. Arguments are counted from the verb, which is 0.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct CommandFacts {
    /// The arguments that are keys.
    pub keys: Vec<usize>,
    /// Those of them that it may create.
    pub created: Vec<usize>,
    /// The type of its first key, if that is known.
    pub data_type: Option<DataType>,
    /// Whether it fails on a first key of another type, rather than replacing it.
    pub needs_type: bool,
    pub is_read_only: bool,
    /// Whether it removes its keys.
    pub removes: bool,
    /// Whether it may leave numbers that none of its arguments holds, as INCR and scripts do.
    pub may_count: bool,
    pub may_block: bool,
}

/// A stretch of a command as it is sent.
#[derive(Debug, Clone)]
pub(crate) enum Segment {
    /// RESP that is the same in every request.
    Fixed(Vec<u8>),
    /// These three stand for an argument's length and bytes, without the line end after them.
    Key,
    Value,
    Argument(usize),
}

#[derive(Debug, Clone)]
pub(crate) struct Template {
    /// The verb is the first.
    pub arguments: Vec<Argument>,
    pub facts: CommandFacts,
    /// The same arguments, encoded as far as that can be done once.
    pub segments: Vec<Segment>,
}

impl Template {
    pub(crate) fn new(arguments: Vec<Argument>, facts: CommandFacts) -> Self {
        let mut segments = Vec::new();
        let mut fixed = format!("*{}\r\n", arguments.len()).into_bytes();
        for (index, argument) in arguments.iter().enumerate() {
            if argument.is_fixed() {
                fixed.extend(format!("${}\r\n", argument.typed.len()).bytes());
                fixed.extend(&argument.typed);
            } else {
                segments.push(Segment::Fixed(std::mem::take(&mut fixed)));
                segments.push(match argument.pieces[..] {
                    [Piece::Key] => Segment::Key,
                    [Piece::Value] => Segment::Value,
                    _ => Segment::Argument(index),
                });
            }
            fixed.extend(b"\r\n");
        }
        segments.push(Segment::Fixed(fixed));
        Self { arguments, facts, segments }
    }

    /// Has it sent as one line of words. False if it cannot be.
    pub(crate) fn make_inline(&mut self) -> bool {
        let is_word =
            |text: &[u8]| !text.is_empty() && text.iter().all(|byte| byte.is_ascii_graphic() && !b"\"'".contains(byte));
        let words: Vec<&[u8]> = self.arguments.iter().map(|argument| &argument.typed[..]).collect();
        self.segments = vec![Segment::Fixed([&words.join(&b' ')[..], b"\r\n"].concat())];
        self.arguments.iter().all(|argument| argument.is_fixed() && is_word(&argument.typed))
    }

    pub(crate) fn pieces(&self) -> impl Iterator<Item = &Piece> {
        self.arguments.iter().flat_map(|argument| &argument.pieces)
    }

    pub(crate) fn holds(&self, test: impl Fn(&Piece) -> bool) -> bool {
        self.pieces().any(test)
    }

    /// In upper case, for messages.
    pub(crate) fn verb(&self) -> String {
        String::from_utf8_lossy(&self.arguments[0].typed).to_uppercase()
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = &Argument> {
        self.facts.keys.iter().map(|index| &self.arguments[*index])
    }

    pub(crate) fn created_keys(&self) -> impl Iterator<Item = &Argument> {
        self.facts.created.iter().map(|index| &self.arguments[*index])
    }

    /// The keys that it may create, change or remove.
    pub(crate) fn changed_keys(&self) -> impl Iterator<Item = &Argument> {
        self.keys().filter(|_| !self.facts.is_read_only)
    }
}
