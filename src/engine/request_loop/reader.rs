//! Matches a connection's replies to its jobs.

use super::connection::Connection;
use super::inspector::Inspector;
use super::job::{Job, Role};
use super::multi_get::ReadKey;
use super::requests::Requests;
use super::steps::{Answer, expected_reply, hits_and_misses};
use crate::engine::recorder::Amount;
use crate::engine::source::{ConnectionChoice, Due, SendRules};
use crate::operation::{Finding, Miss};
use crate::protocol::{Expect, Malformed, Reply};

pub(super) struct Reader {
    /// Whether the values of reads are looked at, to verify them or to learn which keys need a fill.
    inspects: bool,
    /// Whether requests that were written together have the same times, and nothing follows from their end.
    can_count_together: bool,
    /// Scratch space for a key's name.
    key: Vec<u8>,
}

impl Reader {
    pub(super) fn new(rules: &SendRules) -> Self {
        let inspects = rules.verifies || rules.fills_misses;
        let can_count_together =
            !inspects && rules.due == Due::WhenSent && rules.connection_choice != ConnectionChoice::ByKey;
        Self { inspects, can_count_together, key: Vec::new() }
    }

    /// Reads on in the replies to the connection's oldest job, which must have been written. `None` means that it has
    /// no answer yet. Jobs of one step may be ended here, so the answer is about whichever is the oldest afterwards.
    #[inline]
    pub(super) fn read(
        &mut self,
        connection: &mut Connection,
        input: &mut &[u8],
        requests: &mut Requests,
        now_ns: u64,
    ) -> Result<Option<Answer>, Malformed> {
        let op = connection.in_flight[0].request.op;
        let len_before = input.len();
        let answer = self.read_oldest(connection, input, requests, now_ns);
        requests.recorder.op(op).bytes_received += (len_before - input.len()) as u64;
        answer
    }

    #[inline]
    fn read_oldest(
        &mut self,
        connection: &mut Connection,
        input: &mut &[u8],
        requests: &mut Requests,
        now_ns: u64,
    ) -> Result<Option<Answer>, Malformed> {
        let job = connection.in_flight[0];
        let operation = requests.plan.operation(job.request.op);
        if connection.reply.is_asking_next(&job, operation) {
            connection.reply.has_read_asking = connection.decoder.decode(input, Expect::Anything, &mut ())?.is_some();
            return Ok(None);
        }
        // The finding of a job that is over with this one reply, which says all that there is to know.
        let only_finding = (operation.only_step().map(|step| step.finding))
            .filter(|finding| !job.needs_asking && *finding != Finding::KeyUnless(Miss::LengthOfValue));
        let expect = match (job.role, only_finding) {
            (Role::Part(part), _) => Expect::MultiGet(part.len),
            (_, Some(_)) => expected_reply(&operation.steps[0]),
            (_, None) => connection.reply.expected(&job, operation),
        };
        let reply = match (only_finding.filter(|_| self.can_count_together), expect) {
            // Each of these gets a loop of its own, without the other kinds' branches.
            (Some(_), Expect::Get) => {
                end_together(&job, Expect::Get, Finding::Key, connection, input, requests, now_ns)?
            }
            (Some(finding), Expect::Summary) => {
                end_together(&job, Expect::Summary, finding, connection, input, requests, now_ns)?
            }
            (Some(finding), _) => end_together(&job, expect, finding, connection, input, requests, now_ns)?,
            (None, Expect::Get | Expect::MultiGet(_)) if self.inspects => {
                self.decode_and_inspect(&job, expect, connection, input, requests)?
            }
            (None, Expect::Cursor) => connection.decoder.decode(input, expect, &mut connection.cursor)?,
            (None, _) => connection.decoder.decode(input, expect, &mut ())?,
        };
        let Connection { in_flight, reply: progress, decoder, .. } = connection;
        Ok(match (reply, only_finding) {
            (None, _) => None,
            (Some(Reply::Found(found)), Some(finding)) => {
                let [hits, misses] = hits_and_misses(finding, found, 1, decoder, 0);
                Some(Answer::Success(Amount { requests: 1, hits, misses }))
            }
            (Some(reply), _) => {
                let operation = requests.plan.operation(job.request.op);
                progress.take(reply, &mut in_flight[0], operation, decoder, &requests.source)
            }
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

/// Ends the jobs of one step that were written together with `first`, as one entry in the figures. It stops at an error
/// reply, and returns that.
#[inline(always)]
fn end_together(
    first: &Job,
    expect: Expect,
    finding: Finding,
    connection: &mut Connection,
    input: &mut &[u8],
    requests: &mut Requests,
    now_ns: u64,
) -> Result<Option<Reply>, Malformed> {
    let is_alike = |job: &&Job| job.sent_ns == first.sent_ns && job.request.op == first.request.op && !job.needs_asking;
    let mut amount = Amount { requests: 0, hits: 0, misses: 0 };
    let mut rest = Ok(None);
    for _ in connection.in_flight.iter().take_while(is_alike) {
        match connection.decoder.decode(input, expect, &mut ()) {
            Ok(Some(Reply::Found(found))) => {
                let [hits, misses] = hits_and_misses(finding, found, 1, &connection.decoder, 0);
                amount.requests += 1;
                amount.hits += hits;
                amount.misses += misses;
            }
            other => {
                rest = other;
                break;
            }
        }
    }
    if amount.requests > 0 {
        connection.in_flight.drain(..amount.requests as usize);
        requests.succeed_together(first, connection.server, amount, now_ns);
    }
    rest
}
