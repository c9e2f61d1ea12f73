//! What the placeholders of one request stand for. They depend only on the seed and the request's number, so they
//! come out the same whenever and wherever they are worked out.

use super::placeholders::MOST_ITEM_COUNTERS;
use crate::operation::{Argument, Piece};
use crate::workload::request::Series;
use crate::workload::{DataSet, Plan, Request, Value, hash};

/// The numbers of `{int:next}` in each series of requests begin this far apart. All stay exact as a sorted set's score.
const COUNTERS_PER_SERIES: u64 = 1_000_000_000_000_000;
const DRAWS_SEED: u64 = 0x6472_6177_735f_5f5f;

/// What one piece of an argument stands for.
pub(crate) enum Filling<'a> {
    Bytes(&'a [u8]),
    Value(Value<'a>),
}

impl Filling<'_> {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Value(value) => value.len(),
        }
    }
}

pub(crate) struct Draws<'a> {
    plan: &'a Plan,
    request: &'a Request,
    /// The name of the request's key.
    pub key: &'a [u8],
    /// The keys for `{key:new}`. Where the stream has drawn none, any key is as likely as another.
    further_keys: &'a [u64],
    /// Whether the request stores a key as populating does, if its operation is not the one to say.
    stores_item: Option<bool>,
    /// What `{cursor:next}` stands for.
    cursor: &'a [u8],
}

impl<'a> Draws<'a> {
    #[inline]
    pub(crate) fn new(plan: &'a Plan, request: &'a Request, key: &'a [u8], further_keys: &'a [u64]) -> Self {
        Self { plan, request, key, further_keys, stores_item: None, cursor: b"0" }
    }

    /// Those with which populating stores the request's key.
    pub(crate) fn of_item(plan: &'a Plan, request: &'a Request, key: &'a [u8]) -> Self {
        Self { stores_item: Some(true), ..Self::new(plan, request, key, &[]) }
    }

    #[inline]
    pub(crate) fn with_cursor(self, cursor: &'a [u8]) -> Self {
        Self { cursor, ..self }
    }

    #[inline]
    fn data(&self) -> &'a DataSet {
        self.plan.data(self.request)
    }

    #[inline]
    pub(crate) fn value(&self) -> Value<'a> {
        self.plan.value(self.request)
    }

    /// The seed, the request's number, and how many counters each number has. A data set does not depend on the seed.
    fn origin(&self) -> (u64, u64, u64) {
        let Request { key, space, op, number, .. } = *self.request;
        if self.stores_item.unwrap_or_else(|| self.plan.operation(op).stores_item) {
            let place =
                self.data().key_number(key) % COUNTERS_PER_SERIES * self.plan.spaces.len() as u64 + u64::from(space);
            return (0, Series::Items.number(place), MOST_ITEM_COUNTERS);
        }
        (self.plan.seed, number, self.plan.counters_per_request)
    }

    fn bits(&self, draw: u64) -> u64 {
        let (seed, number, _) = self.origin();
        hash::at(hash::at(hash::at(seed, DRAWS_SEED), number), draw)
    }

    /// `scratch` holds the bytes if they have to be made.
    #[inline]
    pub(crate) fn fill<'s>(&'s self, piece: &'s Piece, scratch: &'s mut Vec<u8>) -> Filling<'s> {
        fn digits(number: impl itoa::Integer, scratch: &mut Vec<u8>) -> Filling<'_> {
            scratch.clear();
            scratch.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
            Filling::Bytes(scratch)
        }
        match piece {
            Piece::Text(text) => Filling::Bytes(text),
            Piece::Cursor => Filling::Bytes(self.cursor),
            Piece::NodeTag => {
                let tags = &self.plan.workload.context.servers.node_tags;
                Filling::Bytes(
                    tags.get(hash::below(self.bits(0), tags.len() as u64) as usize).map_or(b"{tag}", Vec::as_slice),
                )
            }
            Piece::Key => Filling::Bytes(self.key),
            Piece::Value => Filling::Value(self.value()),
            Piece::KeyId => digits(self.data().key_number(self.request.key), scratch),
            Piece::NewKey { place } => {
                let keys = self.plan.spaces[usize::from(self.request.space)].keys;
                let any_key = || hash::below(self.bits(u64::MAX - u64::from(*place)), keys);
                self.data()
                    .write_key(self.further_keys.get(usize::from(*place)).copied().unwrap_or_else(any_key), scratch);
                Filling::Bytes(scratch)
            }
            Piece::NewValue { draw, place, size } => {
                let bits = self.bits((*draw).into());
                let decided_len = || self.data().drawn_len(self.plan.size_bits(self.request, *place)?);
                Filling::Value(
                    self.data().drawn_value(bits, size.as_ref().map(|size| (size.draw)(bits)).or_else(decided_len)),
                )
            }
            Piece::Int { draw, min, max } => {
                let offset = (u128::from(self.bits((*draw).into())) * (u128::from(max.abs_diff(*min)) + 1)) >> 64;
                digits(min.wrapping_add_unsigned(offset as u64), scratch)
            }
            Piece::Counter { place } => {
                let (_, number, counters) = self.origin();
                let (series, request) = Series::split(number);
                digits(
                    (series * COUNTERS_PER_SERIES + 1 + u64::from(*place)).wrapping_add(request.wrapping_mul(counters)),
                    scratch,
                )
            }
            Piece::Pick { draw, words } => {
                Filling::Bytes(&words[hash::below(self.bits((*draw).into()), words.len() as u64) as usize])
            }
        }
    }

    /// Replaces `out` with the whole argument.
    pub(crate) fn render(&self, argument: &Argument, out: &mut Vec<u8>) {
        out.clear();
        // It allocates only for pieces that have to be made.
        let mut scratch = Vec::new();
        for piece in &argument.pieces {
            match self.fill(piece, &mut scratch) {
                Filling::Bytes(bytes) => out.extend_from_slice(bytes),
                Filling::Value(value) => value.append_to(out, usize::MAX),
            }
        }
    }

    pub(crate) fn rendered(&self, argument: &Argument) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.render(argument, &mut bytes);
        bytes
    }

    pub(crate) fn len_of(&self, argument: &Argument) -> usize {
        let mut scratch = Vec::new();
        argument.pieces.iter().map(|piece| self.fill(piece, &mut scratch).len()).sum()
    }
}
