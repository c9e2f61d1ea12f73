//! The bytes that a connection has yet to write. A large value is made piece by piece, as the socket takes it.

use std::collections::VecDeque;

use bytes::{Buf, BytesMut};

use crate::workload::{MadeValue, Value};

/// A value up to this long is made at once, and a longer one in pieces of this length.
const PIECE_BYTES: usize = 256 << 10;

struct LargeValue {
    value: MadeValue,
    made_bytes: usize,
    /// What follows it, up to the next large value.
    after: BytesMut,
}

#[derive(Default)]
pub(super) struct Output {
    /// What can be written now. A new request may be appended only while there is no large value.
    pub ready: BytesMut,
    large_values: VecDeque<LargeValue>,
}

#[inline]
fn append(out: &mut BytesMut, value: MadeValue, offset: usize, len: usize) {
    let start = out.len();
    out.resize(start + len, 0);
    value.fill(offset, &mut out[start..]);
}

impl Output {
    #[inline]
    pub(super) fn has_large_value(&self) -> bool {
        !self.large_values.is_empty()
    }

    /// Where the next bytes of a request go.
    #[inline]
    pub(super) fn end(&mut self) -> &mut BytesMut {
        self.large_values.back_mut().map_or(&mut self.ready, |large| &mut large.after)
    }

    #[inline]
    pub(super) fn put_value(&mut self, value: Value<'_>) {
        match value {
            Value::Line(line) => self.end().extend_from_slice(line),
            Value::Made(value) if value.len as usize <= PIECE_BYTES => append(self.end(), value, 0, value.len as usize),
            Value::Made(value) => {
                self.large_values.push_back(LargeValue { value, made_bytes: 0, after: BytesMut::new() })
            }
        }
    }

    /// How many bytes are left to write, made or not.
    #[inline]
    pub(super) fn len(&self) -> usize {
        if !self.has_large_value() {
            return self.ready.len();
        }
        let left = |large: &LargeValue| large.value.len as usize - large.made_bytes + large.after.len();
        self.ready.len() + self.large_values.iter().map(left).sum::<usize>()
    }

    /// Drops the `len` bytes that the socket took, and says whether more are to come.
    #[inline]
    pub(super) fn consume(&mut self, len: usize) -> bool {
        if len < self.ready.len() {
            self.ready.advance(len);
            return true;
        }
        self.ready.clear();
        if self.has_large_value() {
            self.make_next_piece();
        }
        !self.ready.is_empty()
    }

    #[cold]
    fn make_next_piece(&mut self) {
        let Some(large) = self.large_values.front_mut() else { return };
        let len = PIECE_BYTES.min(large.value.len as usize - large.made_bytes);
        append(&mut self.ready, large.value, large.made_bytes, len);
        large.made_bytes += len;
        if large.made_bytes == large.value.len as usize {
            self.ready.extend_from_slice(&large.after);
            self.large_values.pop_front();
        }
    }
}
