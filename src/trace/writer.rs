//! Writes the requests that a run would send.

use std::io::{self, Write};
use std::os::unix::fs::FileExt;

use bytes::{BufMut, BytesMut};
use foldhash::HashMap;

use super::format::Format;
use super::oracle::{self, OracleRecord};
use crate::error::{Result, require};
use crate::operation::{Effect, Operation};
use crate::protocol::write_number;
use crate::units::Count;
use crate::workload::{Request, Requests, Workload};

pub(crate) const CSV_HEADER: &[u8] = b"time_us,op,key,value_size,ttl\n";
const BUFFER_BYTES: usize = 256 << 10;
const CHUNK_RECORDS: usize = 1 << 18;

/// Appends a CSV field, in quotes if it would not survive without.
pub(crate) fn write_csv_field(out: &mut impl BufMut, field: &[u8]) {
    if !field.iter().any(|byte| matches!(byte, b',' | b';' | b'"' | ..=b' ')) {
        return out.put_slice(field);
    }
    out.put_u8(b'"');
    field.iter().for_each(|byte| out.put_bytes(*byte, 1 + usize::from(*byte == b'"')));
    out.put_u8(b'"');
}

fn object_id(request: &Request) -> u64 {
    request.key | u64::from(request.space) << 56
}

/// A workload's trace, checked and ready to be written.
pub struct TraceWriter {
    requests: Requests,
    format: Format,
}

impl TraceWriter {
    /// The length of a closed loop that has none, since it has no clock to end it.
    pub const DEFAULT_REQUESTS: Count = Count(1_000_000);

    /// A closed loop has no clock, so its times are all 0, and its length is 1M requests unless it gives a count.
    ///
    /// # Errors
    /// If the workload is wrong, or the format is neither skewer's CSV nor oracleGeneral.
    pub fn new(workload: &Workload, format: Format) -> Result<Self> {
        require!(
            matches!(format, Format::Csv | Format::OracleGeneral),
            "{format} can only be read; write csv or oraclegeneral"
        );
        let mut workload = workload.clone();
        if !workload.is_open_loop() {
            require!(
                workload.duration.is_none(),
                "without a server a closed loop has no clock; add --rate, or use --requests"
            );
            workload.requests = workload.requests.or((!workload.has_own_length()).then_some(Self::DEFAULT_REQUESTS));
        }
        Ok(Self { requests: workload.requests()?, format })
    }

    /// The seed in use.
    pub fn seed(&self) -> u64 {
        self.requests.seed()
    }

    /// Writes it, with zstd if `compress`, and returns the number of records.
    ///
    /// # Errors
    /// If `out` fails, or the temporary file that oracleGeneral needs.
    pub fn write(self, out: &mut dyn Write, compress: bool) -> io::Result<u64> {
        if !compress {
            let records = if self.format == Format::Csv { self.write_csv(out) } else { self.write_oracle(out) }?;
            return out.flush().map(|()| records);
        }
        let mut encoder = zstd::Encoder::new(out, 1)?;
        encoder.include_checksum(true)?;
        let records = self.write(&mut encoder, false)?;
        encoder.finish()?.flush().map(|()| records)
    }

    fn write_csv(mut self, out: &mut dyn Write) -> io::Result<u64> {
        let plan = self.requests.plan();
        let label = |operation: &Operation| match operation.effect {
            Effect::Unknown => format!(",custom:{},", operation.name),
            _ => format!(",{},", operation.name),
        };
        let labels: Vec<String> = plan.operations.iter().map(label).collect();
        // Ids and padding never need quotes.
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b":-_.{}/".contains(&byte);
        let has_plain_keys = plan.spaces.iter().all(|space| space.data.has_only_bytes(space.keys, is_plain));
        let fills_misses = plan.workload.fill_on_miss;
        let mut buffer = BytesMut::from(CSV_HEADER);
        let mut key = Vec::new();
        let mut records = 0;
        while let Some(request) = self.requests.next() {
            let effect = self.requests.plan().operation(request.op).effect;
            let sends_ttl =
                effect.stores_value() || effect == Effect::Touch || (fills_misses && effect.counts_as_read());
            self.requests.write_key(&request, &mut key);
            buffer.extend_from_slice(itoa::Buffer::new().format(request.due_ns / 1000).as_bytes());
            buffer.extend_from_slice(labels[request.op.index()].as_bytes());
            if has_plain_keys {
                buffer.extend_from_slice(&key)
            } else {
                write_csv_field(&mut buffer, &key)
            }
            for number in
                [self.requests.value_size(&request), if sends_ttl { self.requests.ttl_s(&request) } else { 0 }]
            {
                buffer.extend_from_slice(b",");
                write_number(&mut buffer, number as usize);
            }
            buffer.extend_from_slice(b"\n");
            records += 1;
            if buffer.len() >= BUFFER_BYTES {
                out.write_all(&buffer)?;
                buffer.clear();
            }
        }
        out.write_all(&buffer).map(|()| records)
    }

    /// Each record names the next use of its key, so the requests are visited last to first. To keep memory
    /// small, the stream's position is saved at the start of each chunk. The chunks are then drawn again in reverse
    /// order, and each is written to its place in a temporary file.
    fn write_oracle(mut self, out: &mut dyn Write) -> io::Result<u64> {
        let mut starts = vec![self.requests.clone()];
        while self.requests.nth(CHUNK_RECORDS - 1).is_some() {
            starts.push(self.requests.clone());
        }
        let spool = tempfile::tempfile()?;
        let mut next_use = HashMap::default();
        let mut bytes = Vec::new();
        let mut records = 0;
        for (index, start) in starts.into_iter().enumerate().rev() {
            let chunk = start.take(CHUNK_RECORDS).collect::<Vec<_>>();
            let first = index * CHUNK_RECORDS;
            bytes.resize(chunk.len() * oracle::RECORD_BYTES, 0);
            for (place, (request, record)) in chunk.iter().zip(bytes.chunks_mut(oracle::RECORD_BYTES)).enumerate().rev()
            {
                let size = self.requests.key_size(request) + self.requests.value_size(request);
                let next: i64 = next_use.insert(object_id(request), (first + place + 1) as i64).unwrap_or(-1);
                let time_s = (request.due_ns / 1_000_000_000) as u32;
                OracleRecord { time_s, object_id: object_id(request), size, next_use: next }.write_to(record);
            }
            spool.write_all_at(&bytes, (first * oracle::RECORD_BYTES) as u64)?;
            records += chunk.len() as u64;
        }
        io::copy(&mut io::BufReader::with_capacity(BUFFER_BYTES, spool), out).map(|_| records)
    }
}
