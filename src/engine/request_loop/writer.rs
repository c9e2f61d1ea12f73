//! A job's bytes, as its operation describes them.

use super::batch_writer::{Batch, BatchWriter};
use super::connection::Connection;
use super::job::{Job, Role, UNWATCH_STEP};
use super::output::Output;
use super::requests::Requests;
use crate::engine::source::Source;
use crate::operation::{Argument, Command, Piece, Segment, Sends, Step, StepCommand, Template, When};
use crate::protocol::{Encoder, Store, write_resp_command, write_resp_header};
use crate::workload::{DataSet, Draws, Filling, Request};

/// What earlier replies on the connection gave, for a command to send back.
#[derive(Clone, Copy, Default)]
struct Replied<'a> {
    token: u64,
    cursor: &'a [u8],
}

pub(super) struct Writer {
    pub encoder: Encoder,
    /// Scratch space for a key's name, for what a placeholder stands for, and for a batch's jobs.
    key: Vec<u8>,
    filling: Vec<u8>,
    jobs: Vec<Job>,
    batches: BatchWriter,
}

impl Writer {
    pub(super) fn new(encoder: Encoder) -> Self {
        Self { encoder, key: Vec::new(), filling: Vec::new(), jobs: Vec::new(), batches: BatchWriter::default() }
    }

    /// Writes the job's next step, and those that go together with it.
    #[inline(never)]
    pub(super) fn write(&mut self, job: &Job, requests: &mut Requests, connection: &mut Connection) {
        let len_before = connection.output.len();
        let replied = Replied { token: connection.decoder.token(), cursor: &connection.cursor.0 };
        connection.awaits_step = self.write_steps(job, requests, replied, &mut connection.output);
        requests.recorder.op(job.request.op).bytes_sent += (connection.output.len() - len_before) as u64;
    }

    /// Says whether steps are left.
    #[inline]
    fn write_steps(&mut self, job: &Job, requests: &Requests, replied: Replied<'_>, out: &mut Output) -> bool {
        let source = &requests.source;
        if let Role::Part(part) = job.role {
            if job.needs_asking {
                write_resp_command(out.end(), &[b"ASKING"]);
            }
            for (position, key) in requests.multi_gets.keys(part).iter().enumerate() {
                source.write_key(&key.request, &mut self.key);
                self.encoder.multi_get(out.end(), &self.key, position, part.len.into());
            }
            return false;
        }
        if job.step == UNWATCH_STEP {
            write_resp_command(out.end(), &[b"UNWATCH"]);
            // The reader keeps the job's error in the connection until then.
            return true;
        }
        source.write_key(&job.request, &mut self.key);
        let steps = &requests.plan.operation(job.request.op).steps[job.step.into()..];
        for (position, step) in steps.iter().enumerate() {
            if position > 0 && step.when != When::AtOnce {
                return true;
            }
            if job.needs_asking && step.needs_own_asking() {
                write_resp_command(out.end(), &[b"ASKING"]);
            }
            self.write_step(step, job, requests, replied, out);
        }
        false
    }

    #[inline(always)]
    fn write_step(&mut self, step: &Step, job: &Job, requests: &Requests, replied: Replied<'_>, out: &mut Output) {
        let draws = || {
            Draws::new(&requests.plan, &job.request, &self.key, requests.further_keys.of(job))
                .with_cursor(replied.cursor)
        };
        match &step.command {
            StepCommand::BuiltIn(command) => {
                self.write_built_in(command, &job.request, &requests.source, replied.token, out)
            }
            StepCommand::Word(word) => write_resp_command(out.end(), &[word.as_bytes()]),
            StepCommand::Template(template) => write_template(template, &draws(), &mut self.filling, out),
            StepCommand::Traced => out.end().extend_from_slice(requests.source.traced_command(&job.request)),
            StepCommand::Expire(name) => {
                draws().render(name, &mut self.filling);
                match requests.source.ttl_s(&job.request) {
                    0 => write_resp_command(out.end(), &[b"PERSIST", &self.filling]),
                    ttl_s => {
                        let mut digits = itoa::Buffer::new();
                        write_resp_command(out.end(), &[b"EXPIRE", &self.filling, digits.format(ttl_s).as_bytes()]);
                    }
                }
            }
        }
    }

    /// Writes requests of the workload that are each this one step, and puts them in flight. It counts no bytes, and
    /// says how many requests the connection had room for.
    #[inline]
    pub(super) fn send_alike(
        &mut self,
        step: &Step,
        alike: &[Request],
        data: &DataSet,
        requests: &Requests,
        connection: &mut Connection,
    ) -> usize {
        let count = self.write_alike(step, alike, data, requests, connection);
        // Only the requests differ, and one copy into the connection's queue costs less than a push for each.
        if self.jobs.len() < count {
            self.jobs.resize(count, Job::new(alike[0], Role::Whole));
        }
        for (job, request) in self.jobs.iter_mut().zip(alike) {
            job.request = *request;
        }
        connection.in_flight.extend(&self.jobs[..count]);
        connection.unwritten += count;
        connection.jobs_left -= count as u64;
        count
    }

    #[inline]
    fn write_alike(
        &mut self,
        step: &Step,
        alike: &[Request],
        data: &DataSet,
        requests: &Requests,
        connection: &mut Connection,
    ) -> usize {
        if let StepCommand::BuiltIn(command) = step.command
            && BatchWriter::can_write(command)
        {
            let batch = Batch { requests: alike, command, data, plan: &requests.plan };
            return self.batches.write(self.encoder, &batch, connection);
        }
        for (position, request) in alike.iter().enumerate() {
            data.write_key(request.key, &mut self.key);
            let job = Job::new(*request, Role::Whole);
            self.write_step(step, &job, requests, Replied::default(), &mut connection.output);
            if !connection.has_room_for_bytes() {
                return position + 1;
            }
        }
        alike.len()
    }

    #[inline]
    fn write_built_in(&self, command: &Command, request: &Request, source: &Source, token: u64, out: &mut Output) {
        let ttl_s = match command.sends {
            Sends::Nothing => return self.encoder.command(out.end(), command, &self.key),
            Sends::Increment => return self.encoder.increment(out.end(), command, &self.key),
            Sends::Ttl => return self.encoder.touch(out.end(), command, &self.key, source.ttl_s(request)),
            Sends::Item | Sends::ItemAndToken => source.ttl_s(request),
            Sends::Value => 0,
        };
        let value = source.value(request);
        let store = Store { command, value_len: value.len(), ttl_s, token };
        self.encoder.before_value(out.end(), &self.key[..], store);
        out.put_value(value);
        self.encoder.after_value(out.end(), store);
    }
}

#[inline(always)]
fn write_template(template: &Template, draws: &Draws<'_>, scratch: &mut Vec<u8>, out: &mut Output) {
    for segment in &template.segments {
        match segment {
            // A copy of a fixed length needs no call to memcpy.
            Segment::Fixed(bytes) if bytes.len() == 2 => out.end().extend_from_slice(b"\r\n"),
            Segment::Fixed(bytes) => out.end().extend_from_slice(bytes),
            Segment::Key => {
                let end = out.end();
                write_resp_header(end, b'$', draws.key.len());
                end.extend_from_slice(draws.key);
            }
            Segment::Value => {
                let value = draws.value();
                write_resp_header(out.end(), b'$', value.len());
                out.put_value(value);
            }
            Segment::Argument(index) => write_argument(&template.arguments[*index], draws, scratch, out),
        }
    }
}

/// Writes an argument's length and bytes, without the line end after them.
#[inline(never)]
fn write_argument(argument: &Argument, draws: &Draws<'_>, scratch: &mut Vec<u8>, out: &mut Output) {
    // The commonest by far is a key with text around it, which needs no draws.
    let around_key = match &argument.pieces[..] {
        [Piece::Text(before), Piece::Key] => Some((before, &[][..])),
        [Piece::Text(before), Piece::Key, Piece::Text(after)] => Some((before, &after[..])),
        _ => None,
    };
    if let Some((before, after)) = around_key {
        let end = out.end();
        write_resp_header(end, b'$', before.len() + draws.key.len() + after.len());
        return [before, draws.key, after].iter().for_each(|bytes| end.extend_from_slice(bytes));
    }
    let len = argument.pieces.iter().map(|piece| draws.fill(piece, scratch).len()).sum();
    write_resp_header(out.end(), b'$', len);
    for piece in &argument.pieces {
        match draws.fill(piece, scratch) {
            Filling::Bytes(bytes) => out.end().extend_from_slice(bytes),
            Filling::Value(value) => out.put_value(value),
        }
    }
}
