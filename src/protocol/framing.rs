//! Lines, fixed headers and payloads that may be split at any byte, and the limits on them.

use super::reply::{LONGEST_LINE, Values};

/// The most that memcached can be told to store; Redis stops at half of it.
const LARGEST_PAYLOAD: u64 = 1 << 30;

/// Bytes that are not a valid reply to the request, or that pass a limit.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(Box<str>);

impl Malformed {
    #[cold]
    pub(super) fn new(problem: &str, bytes: &[u8]) -> Self {
        Self(format!("{problem}: \"{}\"", bytes[..bytes.len().min(60)].escape_ascii()).into())
    }

    #[cold]
    pub(super) fn unexpected(bytes: &[u8]) -> Self {
        Self::new("a reply that does not answer the request", bytes)
    }

    pub(crate) fn unasked(bytes: &[u8]) -> Self {
        Self::new("a reply to no request", bytes)
    }

    pub(crate) fn foreign_key() -> Self {
        Self("the value of a key that was not asked for".into())
    }
}

/// Digits only, and few enough to fit.
#[inline]
pub(crate) fn parse_decimal(digits: &[u8]) -> Option<u64> {
    if digits.is_empty() || digits.len() > 19 {
        return None;
    }
    digits.iter().try_fold(0, |number, digit| digit.is_ascii_digit().then(|| number * 10 + u64::from(digit - b'0')))
}

#[inline]
pub(super) fn payload_len(len: Option<u64>, header: &[u8]) -> Result<usize, Malformed> {
    match len {
        Some(len) if len <= LARGEST_PAYLOAD => Ok(len as usize),
        Some(_) => Err(Malformed::new("a value beyond the limit of 1GiB", header)),
        None => Err(Malformed::new("a length that is not a number", header)),
    }
}

/// Reads `<digits>\r\n<that many bytes>\r\n` if it is all there: the common case, without touching any state.
#[inline(always)]
pub(super) fn whole_sized_payload(input: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut len = 0;
    let mut digits = 0;
    while digits < 8 && input.get(digits)?.is_ascii_digit() {
        len = len * 10 + usize::from(input[digits] - b'0');
        digits += 1;
    }
    let (payload, rest) = after(b"\r\n", &input[digits..]).filter(|_| digits > 0)?.split_at_checked(len)?;
    Some((payload, after(b"\r\n", rest)?))
}

/// The same as `strip_prefix`, which a build without link-time optimisation does not inline.
#[inline(always)]
pub(super) fn after<'a, const LEN: usize>(start: &[u8; LEN], input: &'a [u8]) -> Option<&'a [u8]> {
    let (first, rest) = input.split_first_chunk()?;
    (first == start).then_some(rest)
}

#[derive(Default)]
pub(super) struct Framing {
    /// The start of a line or header whose end has not arrived.
    carry: Vec<u8>,
    /// Whether `carry` has been handed out whole, and is now stale.
    carry_is_spent: bool,
    /// Bytes to pass over before the payload.
    lead_left: usize,
    payload_left: usize,
    /// How much of the CRLF after the payload is still to come.
    trailer_left: usize,
    in_payload: bool,
}

impl Framing {
    /// Whether the next byte starts a line or header.
    #[inline]
    pub(super) fn is_at_start(&self) -> bool {
        !self.in_payload && (self.carry.is_empty() || self.carry_is_spent)
    }

    #[inline]
    pub(super) fn in_payload(&self) -> bool {
        self.in_payload
    }

    #[inline]
    fn carried_len(&mut self) -> usize {
        if std::mem::take(&mut self.carry_is_spent) {
            self.carry.clear();
        }
        self.carry.len()
    }

    /// Takes `len` more bytes to complete what is carried, or carries all of `input` if there are too few.
    #[inline]
    fn complete<'a, 'i: 'a>(&'a mut self, input: &mut &'i [u8], len: usize) -> Option<&'a [u8]> {
        let Some(end) = input.split_off(..len) else {
            self.carry.extend_from_slice(std::mem::take(input));
            return None;
        };
        if self.carry.is_empty() {
            return Some(end);
        }
        self.carry.extend_from_slice(end);
        self.carry_is_spent = true;
        Some(&self.carry)
    }

    /// The next line, without its CRLF.
    #[inline]
    pub(super) fn line<'a, 'i: 'a>(&'a mut self, input: &mut &'i [u8]) -> Result<Option<&'a [u8]>, Malformed> {
        let len = memchr::memchr(b'\n', input).unwrap_or(input.len()) + 1;
        if self.carried_len() + len > LONGEST_LINE {
            return Err(Malformed::new("a line beyond the limit of 64KiB", input));
        }
        let without_crlf =
            |line: &'a [u8]| line.strip_suffix(b"\r\n").ok_or_else(|| Malformed::new("a line without CRLF", line));
        self.complete(input, len).map(without_crlf).transpose()
    }

    #[inline]
    pub(super) fn header<const N: usize>(&mut self, input: &mut &[u8]) -> Option<[u8; N]> {
        let missing = N - self.carried_len();
        self.complete(input, missing)?.try_into().ok()
    }

    #[inline]
    pub(super) fn start_payload(&mut self, lead: usize, len: usize, ends_in_crlf: bool) {
        self.lead_left = lead;
        self.payload_left = len;
        self.trailer_left = if ends_in_crlf { 2 } else { 0 };
        self.in_payload = true;
    }

    /// Streams the payload to `values`, and says whether it has ended.
    #[inline]
    pub(super) fn payload(&mut self, input: &mut &[u8], values: &mut impl Values) -> Result<bool, Malformed> {
        let mut take = |left: &mut usize| {
            let (taken, rest) = input.split_at(input.len().min(*left));
            *input = rest;
            *left -= taken.len();
            taken
        };
        take(&mut self.lead_left);
        values.bytes(take(&mut self.payload_left));
        let expected = &b"\r\n"[2 - self.trailer_left..];
        let trailer = take(&mut self.trailer_left);
        if !trailer.iter().zip(expected).all(|(seen, expected)| seen == expected) {
            return Err(Malformed::new("a value longer than its stated length", trailer));
        }
        self.in_payload = self.lead_left + self.payload_left + self.trailer_left > 0;
        Ok(!self.in_payload)
    }
}
