//! A job's bytes, as its operation describes them.

use super::job::{Job, Role};
use super::output::Output;
use super::requests::Requests;
use crate::engine::source::Source;
use crate::operation::{Command, Piece, StepCommand, When};
use crate::protocol::{Encoder, write_resp_command, write_resp_header};
use crate::workload::{DataSet, Request, Value};

pub(super) struct Writer {
    pub encoder: Encoder,
    /// Scratch space for a key's name.
    key: Vec<u8>,
}

impl Writer {
    pub(super) fn new(encoder: Encoder) -> Self {
        Self { encoder, key: Vec::new() }
    }

    /// Writes the job's next step, and those that go together with it.
    #[inline(never)]
    pub(super) fn write(&mut self, job: &Job, requests: &Requests, out: &mut Output) {
        let source = &requests.source;
        if job.needs_asking {
            write_resp_command(out.end(), &[b"ASKING"]);
        }
        if let Role::Part(part) = job.role {
            for (position, key) in requests.multi_gets.keys(part).iter().enumerate() {
                source.write_key(&key.request, &mut self.key);
                self.encoder.multi_get(out.end(), &self.key, position, part.len.into());
            }
            return;
        }
        source.write_key(&job.request, &mut self.key);
        let steps = &requests.plan.operation(job.request.op).steps[job.step.into()..];
        for (position, step) in steps.iter().enumerate() {
            if position > 0 && step.when != When::AtOnce {
                break;
            }
            match &step.command {
                StepCommand::BuiltIn(command) => self.write_built_in(command, &job.request, source, out),
                StepCommand::Template(arguments) => self.write_template(arguments, source.value(&job.request), out),
            }
        }
    }

    /// The same as [`Self::write`], for a request that is one command without a value.
    #[inline(always)]
    pub(super) fn write_key_command(&mut self, command: &Command, data: &DataSet, request: &Request, out: &mut Output) {
        data.write_key(request.key, &mut self.key);
        self.encoder.command(&mut out.ready, command, &self.key);
    }

    #[inline]
    fn write_built_in(&self, command: &Command, request: &Request, source: &Source, out: &mut Output) {
        if !command.sends_value {
            return self.encoder.command(out.end(), command, &self.key);
        }
        let value = source.value(request);
        let ttl_s = source.ttl_s(request);
        self.encoder.before_value(out.end(), command, &self.key, ttl_s, value.len as usize);
        out.put_value(value);
        self.encoder.after_value(out.end(), ttl_s);
    }

    fn write_template(&self, arguments: &[Vec<Piece>], value: Value, out: &mut Output) {
        let len = |piece: &Piece| match piece {
            Piece::Text(text) => text.len(),
            Piece::Key => self.key.len(),
            Piece::Value => value.len as usize,
        };
        write_resp_header(out.end(), b'*', arguments.len());
        for pieces in arguments {
            write_resp_header(out.end(), b'$', pieces.iter().map(len).sum());
            for piece in pieces {
                match piece {
                    Piece::Text(text) => out.end().extend_from_slice(text),
                    Piece::Key => out.end().extend_from_slice(&self.key),
                    Piece::Value => out.put_value(value),
                }
            }
            out.end().extend_from_slice(b"\r\n");
        }
    }
}
