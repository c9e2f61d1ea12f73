//! Decodes memcached's text and meta protocols.

use super::errors::is_from_memcached_proxy;
use super::framing::{Framing, Malformed, after, parse_decimal, payload_len, whole_sized_payload};
use super::reply::{ErrorLine, Expect, Owner, Progress, Reply, Values};

fn is_error(line: &[u8]) -> bool {
    [&b"ERROR"[..], b"CLIENT_ERROR", b"SERVER_ERROR"].iter().any(|code| line.starts_with(code))
}

impl ErrorLine {
    /// Whether the reply to a multi-get goes on after this error line.
    fn is_for_one_key(self, line: &[u8], follows_other_keys: bool) -> bool {
        match self {
            Self::FailsOneKey => true,
            Self::EndsReply => false,
            // memcached itself and twemproxy send an error in place of the whole reply.
            Self::Unknown => follows_other_keys || is_from_memcached_proxy(line),
        }
    }
}

fn next_line<'a, 'i: 'a>(framing: &'a mut Framing, input: &mut &'i [u8]) -> Result<Option<&'a [u8]>, Malformed> {
    // Checked before the line ends, since another protocol may never end it.
    if framing.is_at_start() && !input[0].is_ascii_uppercase() && !input[0].is_ascii_digit() {
        return Err(Malformed::new("bytes that are not memcached's text protocol", input));
    }
    framing.line(input)
}

/// Reads a whole reply with one value that skewer stored, as (key, value, rest).
#[inline]
fn whole_single_value(input: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
    let named = after(b"VALUE ", input)?;
    let (key, rest) = named.split_at(memchr::memchr2(b' ', b'\n', named)?);
    let (value, rest) = whole_sized_payload(after(b" 0 ", rest)?)?;
    Some((key, value, after(b"END\r\n", rest)?)).filter(|_| key.len() <= 250)
}

/// Whether the next byte starts the reply to a read of one key.
#[inline]
fn starts_single_read(framing: &Framing, progress: &Progress, expect: Expect) -> bool {
    matches!(expect, Expect::Get) && framing.is_at_start() && progress.found == 0
}

#[inline(always)]
pub(super) fn decode_text(
    framing: &mut Framing,
    progress: &mut Progress,
    error_line: ErrorLine,
    input: &mut &[u8],
    expect: Expect,
    values: &mut impl Values,
) -> Result<Option<Reply>, Malformed> {
    if starts_single_read(framing, progress, expect)
        && let Some((key, value, rest)) = whole_single_value(input)
    {
        values.begin(Owner::Name(key), value.len());
        values.bytes(value);
        *input = rest;
        return Ok(Some(Reply::Found(1)));
    }
    decode_any_text(framing, progress, error_line, input, expect, values)
}

#[inline(never)]
fn decode_any_text(
    framing: &mut Framing,
    progress: &mut Progress,
    error_line: ErrorLine,
    input: &mut &[u8],
    expect: Expect,
    values: &mut impl Values,
) -> Result<Option<Reply>, Malformed> {
    let is_read = expect.is_values();
    while !input.is_empty() {
        if framing.in_payload() {
            framing.payload(input, values)?;
            continue;
        }
        let Some(line) = next_line(framing, input)? else { break };
        let keys_seen = progress.found + progress.failures;
        let has_keys_left = keys_seen < expect.keys();
        if let Some(fields) = line.strip_prefix(b"VALUE ").filter(|_| is_read && has_keys_left) {
            let mut fields = fields.split(|byte| *byte == b' ');
            let key = fields.next().unwrap_or_default();
            let len = payload_len(fields.nth(1).and_then(parse_decimal), line)?;
            progress.token = fields.next().and_then(parse_decimal).unwrap_or(0);
            values.begin(Owner::Name(key), len);
            progress.found += 1;
            framing.start_payload(0, len, true);
            continue;
        }
        match (expect, line) {
            (_, b"END") if is_read => progress.answered = expect.keys(),
            (Expect::MultiGet(2..), _) if is_error(line) && error_line.is_for_one_key(line, keys_seen > 0) => {
                if !has_keys_left {
                    return Err(Malformed::unexpected(line));
                }
                progress.fail(line);
                continue;
            }
            (Expect::Status(command), _) if progress.take_status(&command.text, line) => {}
            _ if is_error(line) => progress.fail(line),
            (Expect::Anything, _) => {}
            _ => return Err(Malformed::unexpected(line)),
        }
        return Ok(Some(progress.finish()));
    }
    Ok(None)
}

#[inline(always)]
pub(super) fn decode_meta(
    framing: &mut Framing,
    progress: &mut Progress,
    input: &mut &[u8],
    expect: Expect,
    values: &mut impl Values,
) -> Result<Option<Reply>, Malformed> {
    if starts_single_read(framing, progress, expect)
        && let Some((value, rest)) = after(b"VA ", input).and_then(whole_sized_payload)
    {
        values.begin(Owner::Position(0), value.len());
        values.bytes(value);
        *input = rest;
        return Ok(Some(Reply::Found(1)));
    }
    decode_any_meta(framing, progress, input, expect, values)
}

/// A multi-get is one `mg` for each key, so it ends after as many answers.
#[inline(never)]
fn decode_any_meta(
    framing: &mut Framing,
    progress: &mut Progress,
    input: &mut &[u8],
    expect: Expect,
    values: &mut impl Values,
) -> Result<Option<Reply>, Malformed> {
    while !input.is_empty() {
        if framing.in_payload() {
            if !framing.payload(input, values)? {
                break;
            }
        } else {
            let Some(line) = next_line(framing, input)? else { break };
            let mut fields = line.split(|byte| *byte == b' ');
            match (expect, fields.next().unwrap_or_default()) {
                (Expect::Get | Expect::MultiGet(_), b"VA") => {
                    let len = payload_len(fields.next().and_then(parse_decimal), line)?;
                    progress.token = fields.find_map(|flag| parse_decimal(flag.strip_prefix(b"c")?)).unwrap_or(0);
                    values.begin(Owner::Position(progress.answered), len);
                    progress.found += 1;
                    framing.start_payload(0, len, true);
                    continue;
                }
                (Expect::Get | Expect::MultiGet(_), b"EN") => {}
                (Expect::Status(command), code) if progress.take_status(&command.meta, code) => {}
                _ if is_error(line) => progress.fail(line),
                (Expect::Anything, _) => {}
                _ => return Err(Malformed::unexpected(line)),
            }
        }
        progress.answered += 1;
        if progress.answered >= expect.keys() {
            return Ok(Some(progress.finish()));
        }
    }
    Ok(None)
}
