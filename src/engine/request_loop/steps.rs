//! Follows the replies to a job's steps: what each found, and whether the job is over or has more to send.

use super::job::{Job, UNWATCH_STEP};
use crate::engine::recorder::Amount;
use crate::engine::source::Source;
use crate::operation::{Finding, Miss, Operation, Place, Step, StepCommand, When};
use crate::protocol::{Decoder, Expect, Reply, Summary};

/// What the replies mean for a connection's oldest job.
#[derive(Debug, Clone, Copy)]
pub(super) enum Answer {
    Success(Amount),
    /// It succeeded without writing, since a key had changed after it was read.
    Conflict(Amount),
    /// It got an error, which is in the connection's `reply`. Its `step` says from where to send it again.
    Error,
    /// It has a further step to send.
    NextStep,
}

/// How far the replies to a connection's oldest job have been read, if it has several.
#[derive(Default)]
pub(super) struct ReplyProgress {
    pub has_read_asking: bool,
    /// Within the reply to EXEC, the step whose own reply is next.
    result_of: Option<u8>,
    failed_step: Option<u8>,
    hits: u64,
    misses: u64,
    has_conflict: bool,
    /// The job's first error reply. It stays until the next job fails.
    pub error: Vec<u8>,
}

/// What answers a step that is not within a transaction.
#[inline]
pub(super) fn expected_reply(step: &Step) -> Expect {
    match (step.finding, &step.command) {
        (Finding::KeyUnless(_), _) => Expect::Summary,
        (Finding::Cursor, _) => Expect::Cursor,
        (_, StepCommand::BuiltIn(command)) => Expect::reply_to(command),
        _ => Expect::Anything,
    }
}

/// A step's hits and misses. `found` is what the decoder said of its `keys` keys.
#[inline(always)]
pub(super) fn hits_and_misses(
    finding: Finding,
    found: u32,
    keys: u64,
    decoder: &Decoder,
    value_len: usize,
) -> [u64; 2] {
    match finding {
        Finding::Nothing | Finding::Conflict | Finding::Cursor => [0, 0],
        Finding::Key => [found.into(), keys - u64::from(found)],
        Finding::KeyUnless(miss) => judge(miss, decoder.summary(), value_len),
    }
}

#[inline(always)]
fn judge(miss: Miss, Summary { nils, values, blanks, integer }: Summary, value_len: usize) -> [u64; 2] {
    let is_miss = match miss {
        Miss::Empty => values == 0,
        Miss::Blank => values == blanks,
        Miss::Number(number) => integer == Some(number.into()),
        Miss::OnlyCursor => values <= 1,
        Miss::LengthOfValue => integer == Some(value_len as i64),
        Miss::EachNil => return [values.into(), nils.into()],
        Miss::ShortOf(keys) => {
            let hits = integer.unwrap_or(0).clamp(0, keys.into()) as u64;
            return [hits, u64::from(keys) - hits];
        }
    };
    [(!is_miss).into(), is_miss.into()]
}

/// The MULTI of the transaction that the step at `index` is in or ends.
fn beginning_of(steps: &[Step], index: u8) -> u8 {
    steps[..=index.into()].iter().rposition(|step| step.place == Place::Begin).unwrap_or(0) as u8
}

impl ReplyProgress {
    /// Whether the next reply is that to an ASKING before the job's step.
    #[inline]
    pub(super) fn is_asking_next(&self, job: &Job, operation: &Operation) -> bool {
        job.needs_asking
            && !self.has_read_asking
            && operation.steps.get(usize::from(job.step)).is_some_and(Step::needs_own_asking)
    }

    #[inline]
    pub(super) fn expected(&self, job: &Job, operation: &Operation) -> Expect {
        let Some(step) = operation.steps.get(usize::from(self.result_of.unwrap_or(job.step))) else {
            return Expect::Anything;
        };
        match step.place {
            Place::Queued if self.result_of.is_none() => Expect::Anything,
            Place::Commit => Expect::Results((job.step - beginning_of(&operation.steps, job.step) - 1).into()),
            _ => expected_reply(step),
        }
    }

    /// Takes the next reply to the job. One that has failed still reads the replies to all that it sent.
    #[inline(never)]
    pub(super) fn take(
        &mut self,
        reply: Reply,
        job: &mut Job,
        operation: &Operation,
        decoder: &Decoder,
        source: &Source,
    ) -> Option<Answer> {
        if job.step == UNWATCH_STEP {
            return Some(self.finish(job, operation));
        }
        let index = self.result_of.unwrap_or(job.step);
        let step = &operation.steps[usize::from(index)];
        match (reply, step.place) {
            (Reply::Error, _) if self.failed_step.is_none() => {
                self.failed_step = Some(index);
                decoder.error().clone_into(&mut self.error);
            }
            (Reply::Error, _) => {}
            (Reply::Found(_), Place::Queued) if self.result_of.is_none() => {}
            (Reply::Found(0), Place::Commit) => self.has_conflict = true,
            (Reply::Found(_), Place::Commit) => {
                self.result_of = Some(beginning_of(&operation.steps, index) + 1);
                return None;
            }
            (Reply::Found(found), _) => {
                let needs_value = step.finding == Finding::KeyUnless(Miss::LengthOfValue);
                let value_len = if needs_value { source.value(&job.request).len() } else { 0 };
                let [hits, misses] = hits_and_misses(step.finding, found, job.key_count(), decoder, value_len);
                self.hits += hits;
                self.misses += misses;
                self.has_conflict |= step.finding == Finding::Conflict && found == 0;
            }
        }
        self.result_of = self.result_of.map(|index| index + 1).filter(|next| *next < job.step);
        if self.result_of.is_some() { None } else { self.move_on(job, operation) }
    }

    /// The job's step has had its whole reply.
    fn move_on(&mut self, job: &mut Job, operation: &Operation) -> Option<Answer> {
        self.has_read_asking = false;
        job.step += 1;
        let (done, left) = operation.steps.split_at(job.step.into());
        let goes_on = match left.first().map(|step| step.when) {
            None => return Some(self.finish(job, operation)),
            Some(When::AtOnce) => return None,
            Some(When::AfterReply) => self.failed_step.is_none(),
            Some(When::IfFound) => self.failed_step.is_none() && self.hits > 0,
        };
        if !goes_on {
            if done.iter().all(|step| step.place != Place::Watch) {
                return Some(self.finish(job, operation));
            }
            job.step = UNWATCH_STEP;
        }
        Some(Answer::NextStep)
    }

    fn finish(&mut self, job: &mut Job, operation: &Operation) -> Answer {
        let amount = Amount { requests: 1, hits: self.hits, misses: self.misses };
        let answer = match self.failed_step {
            Some(failed) => {
                // Steps that have succeeded are not sent again, unless they are what a conditional write depends on.
                job.step = match operation.steps[usize::from(failed)].place {
                    _ if operation.may_conflict() => 0,
                    Place::Outside | Place::Watch => failed,
                    Place::Begin | Place::Queued | Place::Commit | Place::Discard => {
                        beginning_of(&operation.steps, failed)
                    }
                };
                Answer::Error
            }
            None if self.has_conflict => Answer::Conflict(amount),
            None => Answer::Success(amount),
        };
        *self = Self { error: std::mem::take(&mut self.error), ..Self::default() };
        answer
    }
}
