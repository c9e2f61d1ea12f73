//! Decodes memcached's text and meta protocols.

use super::framing::{Framing, Malformed, parse_decimal, payload_len, whole_sized_payload};
use super::{Decoder, ErrorLine, Expect, Owner, Reply, Values};

fn is_error(line: &[u8]) -> bool {
    [&b"ERROR"[..], b"CLIENT_ERROR", b"SERVER_ERROR"].iter().any(|code| line.starts_with(code))
}

impl ErrorLine {
    /// Whether the reply to a multi-get goes on after this error line.
    fn is_for_one_key(self, line: &[u8], follows_other_keys: bool) -> bool {
        // memcached itself and twemproxy send an error in place of the whole reply, and never in these words.
        let of_proxy = [&b"backend"[..], b"lua ", b"bad response", b"limit reached"];
        match self {
            Self::FailsOneKey => true,
            Self::EndsReply => false,
            Self::Unknown => {
                follows_other_keys || of_proxy.iter().any(|words| memchr::memmem::find(line, words).is_some())
            }
        }
    }
}

fn next_line<'a, 'i: 'a>(framing: &'a mut Framing, input: &mut &'i [u8]) -> Result<Option<&'a [u8]>, Malformed> {
    // Checked before the line ends, since another protocol may never end it.
    if framing.is_at_start() && !input[0].is_ascii_uppercase() {
        return Err(Malformed::new("bytes that are not memcached's text protocol", input));
    }
    framing.line(input)
}

/// Reads a whole reply with one value that skewer stored, as (key, value, rest).
#[inline]
fn whole_single_value(input: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
    let named = input.strip_prefix(b"VALUE ")?;
    let (key, rest) = named.split_at(memchr::memchr2(b' ', b'\n', named)?);
    let (value, rest) = whole_sized_payload(rest.strip_prefix(b" 0 ")?)?;
    Some((key, value, rest.strip_prefix(b"END\r\n")?)).filter(|_| key.len() <= 250)
}

impl Decoder {
    #[inline]
    fn is_fresh_get(&self, expect: Expect) -> bool {
        expect == Expect::Get && self.framing.is_at_start() && self.progress.found == 0
    }

    #[inline(always)]
    pub(super) fn decode_text(
        &mut self,
        input: &mut &[u8],
        expect: Expect,
        values: &mut impl Values,
    ) -> Result<Option<Reply>, Malformed> {
        if self.is_fresh_get(expect)
            && let Some((key, value, rest)) = whole_single_value(input)
        {
            values.begin(Owner::Name(key), value.len());
            values.bytes(value);
            *input = rest;
            return Ok(Some(Reply::Found(1)));
        }
        self.decode_any_text(input, expect, values)
    }

    #[inline(never)]
    fn decode_any_text(
        &mut self,
        input: &mut &[u8],
        expect: Expect,
        values: &mut impl Values,
    ) -> Result<Option<Reply>, Malformed> {
        let Self { framing, progress, error_line, .. } = self;
        let is_read = matches!(expect, Expect::Get | Expect::MultiGet(_));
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
                (Expect::Set, b"STORED") | (Expect::Delete, b"NOT_FOUND") => {}
                (Expect::Delete, b"DELETED") => progress.found = 1,
                (Expect::Set, b"NOT_STORED") => progress.fail(line),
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
        &mut self,
        input: &mut &[u8],
        expect: Expect,
        values: &mut impl Values,
    ) -> Result<Option<Reply>, Malformed> {
        if self.is_fresh_get(expect)
            && let Some((value, rest)) = input.strip_prefix(b"VA ").and_then(whole_sized_payload)
        {
            values.begin(Owner::Position(0), value.len());
            values.bytes(value);
            *input = rest;
            return Ok(Some(Reply::Found(1)));
        }
        self.decode_any_meta(input, expect, values)
    }

    /// A multi-get is one `mg` for each key, so it ends after as many answers.
    #[inline(never)]
    fn decode_any_meta(
        &mut self,
        input: &mut &[u8],
        expect: Expect,
        values: &mut impl Values,
    ) -> Result<Option<Reply>, Malformed> {
        let Self { framing, progress, .. } = self;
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
                        values.begin(Owner::Position(progress.answered), len);
                        progress.found += 1;
                        framing.start_payload(0, len, true);
                        continue;
                    }
                    (Expect::Get | Expect::MultiGet(_), b"EN") | (Expect::Delete, b"NF") => {}
                    // Servers before 1.6.10 say OK for HD.
                    (Expect::Set, b"HD" | b"OK") => {}
                    (Expect::Delete, b"HD" | b"OK") => progress.found = 1,
                    (Expect::Set, b"NS") => progress.fail(b"NOT_STORED"),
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
}
