//! Decodes RESP2 and RESP3.

use super::framing::{Framing, Malformed, parse_decimal, payload_len, whole_sized_payload};
use super::reply::{Expect, Owner, Progress, Reply, Summary, Values};

const DEEPEST_NESTING: usize = 32;
const MOST_ELEMENTS: u64 = u32::MAX as u64;
const TYPE_MARKS: &[u8] = b"+-:$*_#,(!=%~|>";

/// The aggregates that are open.
#[derive(Default)]
pub(super) struct Nesting {
    open: Vec<Aggregate>,
    /// How many of them are pushes or attributes, which answer no request.
    asides: usize,
    payload: Payload,
}

struct Aggregate {
    elements_left: u64,
    is_aside: bool,
}

#[derive(Default, Clone, Copy, PartialEq)]
enum Payload {
    #[default]
    Value,
    Error,
    Ignored,
}

impl Nesting {
    /// Counts one element, and says whether it completes the reply.
    fn end_element(&mut self) -> bool {
        while let Some(innermost) = self.open.last_mut() {
            innermost.elements_left -= 1;
            if innermost.elements_left > 0 {
                return false;
            }
            if self.open.pop().is_some_and(|closed| closed.is_aside) {
                self.asides -= 1;
                return false;
            }
        }
        true
    }

    /// Opens an aggregate, and says whether it is a complete element already.
    fn open(&mut self, mark: u8, line: &[u8]) -> Result<bool, Malformed> {
        let count = parse_decimal(&line[1..]).filter(|count| *count <= MOST_ELEMENTS);
        let count = count.ok_or_else(|| Malformed::new("an element count that is not a number below 2^32", line))?;
        let is_aside = matches!(mark, b'|' | b'>');
        if count == 0 {
            return Ok(!is_aside);
        }
        if self.open.len() == DEEPEST_NESTING {
            return Err(Malformed::new("nesting beyond the limit of 32 levels", line));
        }
        self.asides += usize::from(is_aside);
        self.open
            .push(Aggregate { elements_left: if matches!(mark, b'%' | b'|') { count * 2 } else { count }, is_aside });
        Ok(false)
    }

    /// Checks a line of the reply proper against the request, and counts what it found.
    fn account(&self, line: &[u8], expect: Expect, progress: &mut Progress) -> Result<(), Malformed> {
        match (expect, self.open.len(), line) {
            (_, 0, [b'-', message @ ..]) => progress.fail(message),
            (_, 0, [b'!', ..]) => progress.fail(b""),
            // A proxy that splits a multi-get puts an error in the place of each key that it could not get.
            (Expect::MultiGet(_), 1, [mark @ (b'-' | b'!'), message @ ..]) => {
                progress.answered += 1;
                progress.fail(if *mark == b'-' { message } else { b"" });
            }
            (Expect::Anything, ..) | (Expect::Results(_), 0, b"*-1" | b"_") => {}
            (Expect::Cursor, ..) => progress.answered += u32::from(line[0] == b'$' && progress.answered < 2),
            (Expect::Summary, depth, _) => {
                if depth == 0 {
                    progress.summary = Summary::default();
                }
                progress.summary.count(line);
            }
            (Expect::Results(commands), 0, [b'*', count @ ..]) if parse_decimal(count) == Some(commands.into()) => {
                progress.found = commands.into();
            }
            (Expect::Status(command), 0, _) if progress.take_status(&command.resp, line) => {}
            (Expect::MultiGet(keys), 0, [b'*', count @ ..]) if parse_decimal(count) == Some(keys.into()) => {}
            (Expect::Get, 0, b"$-1" | b"_") | (Expect::MultiGet(_), 1, b"$-1" | b"_") => progress.answered += 1,
            (Expect::Get, 0, [b'$', ..]) | (Expect::MultiGet(_), 1, [b'$', ..]) => {
                progress.answered += 1;
                progress.found += 1;
            }
            _ => return Err(Malformed::unexpected(line)),
        }
        Ok(())
    }
}

/// The commonest replies are read at once if they are whole, and all else by [`decode_any`].
#[inline(always)]
pub(super) fn decode(
    framing: &mut Framing,
    progress: &mut Progress,
    nesting: &mut Nesting,
    input: &mut &[u8],
    expect: Expect,
    values: &mut impl Values,
) -> Result<Option<Reply>, Malformed> {
    if framing.is_at_start() && nesting.open.is_empty() {
        match (expect, *input) {
            (Expect::Get, [b'$', b'-', b'1', b'\r', b'\n', rest @ ..]) => {
                *input = rest;
                return Ok(Some(Reply::Found(0)));
            }
            (Expect::Status(command), [b'+', b'O', b'K', b'\r', b'\n', rest @ ..])
                if matches!(command.resp.found, ["+OK"]) =>
            {
                *input = rest;
                return Ok(Some(Reply::Found(1)));
            }
            (Expect::Get, [b'$', sized @ ..]) => {
                if let Some((value, rest)) = whole_sized_payload(sized) {
                    values.begin(Owner::Position(0), value.len());
                    values.bytes(value);
                    *input = rest;
                    return Ok(Some(Reply::Found(1)));
                }
            }
            (Expect::Anything, [b'+', b'O', b'K', b'\r', b'\n', rest @ ..]) => {
                *input = rest;
                return Ok(Some(Reply::Found(0)));
            }
            (Expect::Summary | Expect::Anything, [b'$', b'-', b'1', b'\r', b'\n', rest @ ..]) => {
                progress.summary = Summary { nils: 1, ..Summary::default() };
                *input = rest;
                return Ok(Some(Reply::Found(0)));
            }
            (Expect::Summary | Expect::Anything, [b'$', sized @ ..]) => {
                if let Some((value, rest)) = whole_sized_payload(sized) {
                    progress.summary = Summary { values: 1, blanks: value.is_empty().into(), ..Summary::default() };
                    *input = rest;
                    return Ok(Some(Reply::Found(0)));
                }
            }
            _ => {}
        }
    }
    decode_any(framing, progress, nesting, input, expect, values)
}

#[inline(never)]
fn decode_any(
    framing: &mut Framing,
    progress: &mut Progress,
    nesting: &mut Nesting,
    input: &mut &[u8],
    expect: Expect,
    values: &mut impl Values,
) -> Result<Option<Reply>, Malformed> {
    while !input.is_empty() {
        let element_ended = if framing.in_payload() {
            match nesting.payload {
                Payload::Value => framing.payload(input, values)?,
                Payload::Error => framing.payload(input, &mut progress.error)?,
                Payload::Ignored => framing.payload(input, &mut ())?,
            }
        } else {
            // Checked before the line ends, since another protocol may never end it.
            if framing.is_at_start() && !TYPE_MARKS.contains(&input[0]) {
                return Err(Malformed::new("bytes that are not RESP", input));
            }
            let Some(line) = framing.line(input)? else { break };
            let mark = line[0];
            let is_answer = nesting.asides == 0 && !matches!(mark, b'|' | b'>');
            if is_answer {
                nesting.account(line, expect, progress)?;
            }
            match mark {
                _ if matches!(line, b"$-1" | b"*-1") => true,
                b'*' if is_answer && matches!(expect, Expect::Results(_)) => true,
                b'*' | b'~' | b'%' | b'|' | b'>' => nesting.open(mark, line)?,
                b'$' | b'=' | b'!' => {
                    let len = payload_len(parse_decimal(&line[1..]), line)?;
                    nesting.payload = match mark {
                        b'!' if is_answer && (nesting.open.is_empty() || expect.is_values()) => Payload::Error,
                        b'$' if is_answer
                            && (expect.is_values() || (expect == Expect::Cursor && progress.answered == 1)) =>
                        {
                            Payload::Value
                        }
                        _ => Payload::Ignored,
                    };
                    if nesting.payload == Payload::Value {
                        values.begin(Owner::Position(progress.answered - 1), len);
                    }
                    framing.start_payload(0, len, true);
                    false
                }
                _ => true,
            }
        };
        if element_ended && nesting.end_element() {
            return Ok(Some(progress.finish()));
        }
    }
    Ok(None)
}
