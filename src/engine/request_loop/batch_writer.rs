//! Writes many plain reads or stores at once. Their many small pieces go into a slice that stays in the processor's
//! cache, and from there to the connection's own buffer in one copy.

use bytes::BufMut;

use super::connection::Connection;
use crate::operation::{Command, Sends};
use crate::protocol::{Encoder, Key, Store};
use crate::workload::{DataSet, Plan, Request, ShortName};

const SCRATCH_BYTES: usize = 8 << 10;
/// A longer value goes straight to the connection.
const LONGEST_COPIED_VALUE: usize = 512;
/// More than any protocol puts around a key and a value.
const MOST_FRAME_BYTES: usize = 128;

#[derive(Default)]
pub(super) struct BatchWriter {
    name: Vec<u8>,
    scratch: Vec<u8>,
}

/// Requests that are each one `command` on a key of `data`.
pub(super) struct Batch<'a> {
    pub requests: &'a [Request],
    pub command: &'a Command,
    pub data: &'a DataSet,
    pub plan: &'a Plan,
}

/// A short name is made right in its place, since copying bytes that have only just been written stalls the processor.
#[derive(Clone, Copy)]
enum Name<'a> {
    Short(ShortName<'a>),
    Written(&'a [u8]),
}

impl Key<&mut [u8]> for Name<'_> {
    #[inline(always)]
    fn len(self) -> usize {
        match self {
            Self::Short(name) => name.len,
            Self::Written(name) => name.len(),
        }
    }

    #[inline(always)]
    fn put_in(self, out: &mut &mut [u8]) {
        match self {
            Self::Short(name) => name.write(out),
            Self::Written(name) => out[..name.len()].copy_from_slice(name),
        }
        *out = &mut std::mem::take(out)[self.len()..];
    }
}

impl BatchWriter {
    pub(super) fn can_write(command: &Command) -> bool {
        matches!(command.sends, Sends::Nothing | Sends::Item)
    }

    /// Writes requests until the connection has no room for more bytes, and says how many.
    #[inline(never)]
    pub(super) fn write(&mut self, encoder: Encoder, batch: &Batch<'_>, connection: &mut Connection) -> usize {
        let &Batch { requests, command, data, plan } = batch;
        let mut room_bytes = connection.room_for_bytes();
        let mut used = 0;
        let mut count = 0;
        while count < requests.len() && used < room_bytes {
            let request = &requests[count];
            count += 1;
            let name = match data.short_name(request.key) {
                Some(short) => Name::Short(short),
                None => {
                    data.write_key(request.key, &mut self.name);
                    Name::Written(&self.name)
                }
            };
            let most_bytes = name.len().max(ShortName::ROOM) + LONGEST_COPIED_VALUE + MOST_FRAME_BYTES;
            if used + most_bytes > self.scratch.len() {
                connection.output.end().put_slice(&self.scratch[..used]);
                room_bytes = connection.room_for_bytes();
                used = 0;
                self.scratch.resize(SCRATCH_BYTES.max(most_bytes), 0);
            }
            let scratch_len = self.scratch.len();
            let mut free = &mut self.scratch[used..];
            if command.sends == Sends::Nothing {
                encoder.key_command(&mut free, command, name);
            } else {
                let value = plan.value(request);
                let store = Store { command, value_len: value.len(), ttl_s: plan.ttl_s(request), token: 0 };
                encoder.before_value(&mut free, name, store);
                if value.len() <= LONGEST_COPIED_VALUE {
                    let (place, rest) = free.split_at_mut(value.len());
                    value.write_to(place);
                    free = rest;
                } else {
                    let head_end = scratch_len - free.len();
                    connection.output.end().put_slice(&self.scratch[..head_end]);
                    connection.output.put_value(value);
                    room_bytes = connection.room_for_bytes();
                    free = &mut self.scratch;
                }
                encoder.after_value(&mut free, store);
            }
            used = scratch_len - free.len();
        }
        connection.output.end().put_slice(&self.scratch[..used]);
        count
    }
}
