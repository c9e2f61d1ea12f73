//! Matches a connection's replies to its jobs.

use super::connection::Connection;
use super::inspector::Inspector;
use super::job::{Job, Role};
use super::multi_get::ReadKey;
use super::requests::Requests;
use crate::engine::recorder::Amount;
use crate::engine::source::{ConnectionChoice, Due, SendRules};
use crate::operation::{Hit, Operation, ReplyKind, Step, StepCommand, When};
use crate::protocol::{Expect, Malformed, Reply};

/// What the replies mean for a connection's oldest job.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Answer {
    /// It is done, and found this many keys.
    Success { found: u32 },
    /// It got an error, which is in the connection's `reply`.
    Error,
    /// It has a further step to send.
    NextStep,
}

pub(super) struct Reader {
    /// Whether the values of reads are looked at, to verify them or to learn which keys need a fill.
    inspects: bool,
    /// Whether reads that were written together have the same times, and nothing follows from their end.
    can_count_together: bool,
    /// Scratch space for a key's name.
    key: Vec<u8>,
}

#[inline]
fn expected_reply(job: &Job, step: &Step) -> Expect {
    match (job.role, &step.command) {
        (Role::Part(part), _) => Expect::MultiGet(part.len),
        (_, StepCommand::BuiltIn(command)) => Expect::reply_to(command),
        (_, StepCommand::Template(_)) => Expect::Anything,
    }
}

/// Whether it is just one command, whose reply is a value or a miss.
#[inline]
fn is_plain_read(operation: &Operation) -> bool {
    operation.hit == Hit::KeyFound && operation.only_command().is_some_and(|command| command.reply == ReplyKind::Value)
}

impl Reader {
    pub(super) fn new(rules: &SendRules) -> Self {
        let inspects = rules.verifies || rules.fills_misses;
        let can_count_together =
            !inspects && rules.due == Due::WhenSent && rules.connection_choice != ConnectionChoice::ByKey;
        Self { inspects, can_count_together, key: Vec::new() }
    }

    /// Reads on in the replies to the connection's oldest job, which must have been written. `None` means that it has
    /// no answer yet. Plain reads are ended here, so the answer is about whichever job is the oldest afterwards.
    #[inline]
    pub(super) fn read(
        &mut self,
        connection: &mut Connection,
        input: &mut &[u8],
        requests: &mut Requests,
        now_ns: u64,
    ) -> Result<Option<Answer>, Malformed> {
        let job = connection.in_flight[0];
        if job.needs_asking && !connection.reply.has_read_asking {
            connection.reply.has_read_asking = connection.decoder.decode(input, Expect::Anything, &mut ())?.is_some();
            return Ok(None);
        }
        let operation = requests.plan.operation(job.request.op);
        let expect = expected_reply(&job, &operation.steps[usize::from(job.step)]);
        let next_step = operation.steps.get(usize::from(job.step) + 1).map(|step| step.when);
        let reply = if self.can_count_together && !job.needs_asking && is_plain_read(operation) {
            end_plain_reads(&job, connection, input, requests, now_ns)?
        } else if self.inspects && operation.is_read() {
            self.decode_and_inspect(&job, expect, connection, input, requests)?
        } else {
            connection.decoder.decode(input, expect, &mut ())?
        };
        Ok(match reply {
            None => None,
            Some(Reply::Found(found)) if job.step == 0 && next_step.is_none() && !job.needs_asking => {
                Some(Answer::Success { found })
            }
            Some(reply) => end_step(connection, reply, next_step),
        })
    }

    #[inline(never)]
    fn decode_and_inspect(
        &mut self,
        job: &Job,
        expect: Expect,
        connection: &mut Connection,
        input: &mut &[u8],
        requests: &mut Requests,
    ) -> Result<Option<Reply>, Malformed> {
        let mut only_key = [ReadKey::new(job.request)];
        let mut inspector = Inspector {
            state: &mut connection.inspection,
            keys: match job.role {
                Role::Part(part) => &mut requests.multi_gets[part.multi_get].keys[part.range()],
                Role::Whole | Role::LastFill { .. } => &mut only_key,
            },
            source: &requests.source,
            verification: requests.rules.verifies.then_some(&mut requests.recorder.verification),
            name: &mut self.key,
        };
        let reply = connection.decoder.decode(input, expect, &mut inspector)?;
        if connection.inspection.saw_foreign_key { Err(Malformed::foreign_key()) } else { Ok(reply) }
    }
}

/// Takes the reply to one step of the oldest job. A job that has failed still reads the replies to all that it sent.
#[inline(never)]
fn end_step(connection: &mut Connection, reply: Reply, next_step: Option<When>) -> Option<Answer> {
    let Connection { in_flight, reply: progress, decoder, .. } = connection;
    let job = &mut in_flight[0];
    let found = match reply {
        Reply::Found(found) => found,
        Reply::Error => 0,
    };
    if reply == Reply::Error && !progress.has_failed {
        progress.has_failed = true;
        decoder.error().clone_into(&mut progress.error);
    }
    let is_first_step = job.step == 0;
    job.has_found_key |= is_first_step && found > 0;
    job.step += 1;
    let answer = match next_step {
        Some(When::AtOnce) => return None,
        _ if progress.has_failed => Answer::Error,
        Some(When::IfFound) if found > 0 => Answer::NextStep,
        Some(When::IfFound) | None => {
            Answer::Success { found: if is_first_step { found } else { job.has_found_key.into() } }
        }
    };
    progress.has_read_asking = false;
    progress.has_failed = false;
    Some(answer)
}

/// Ends the plain reads that were written together with `first`, as one entry in the figures. It stops at an error
/// reply, and returns that.
#[inline]
fn end_plain_reads(
    first: &Job,
    connection: &mut Connection,
    input: &mut &[u8],
    requests: &mut Requests,
    now_ns: u64,
) -> Result<Option<Reply>, Malformed> {
    let is_alike = |job: &&Job| job.sent_ns == first.sent_ns && job.request.op == first.request.op && !job.needs_asking;
    let mut count = 0;
    let mut hits = 0;
    let mut rest = Ok(None);
    for _ in connection.in_flight.iter().take_while(is_alike) {
        match connection.decoder.decode(input, Expect::Get, &mut ()) {
            Ok(Some(Reply::Found(found))) => {
                count += 1;
                hits += u64::from(found);
            }
            other => {
                rest = other;
                break;
            }
        }
    }
    if count > 0 {
        connection.in_flight.drain(..count as usize);
        let amount = Amount { requests: count, hits, misses: count - hits };
        requests.succeed_together(first, connection.server, amount, now_ns);
    }
    rest
}
