//! Parses the times and sizes of text traces, in the forms that spreadsheets give them too.

use std::borrow::Cow;

use super::lines::quoted;
use crate::error::{Result, usage};
use crate::protocol::parse_decimal;

/// Undoes a spreadsheet's `1.234E+03`, unless it has dropped digits.
pub(super) fn without_exponent(field: &[u8]) -> Cow<'_, [u8]> {
    let expanded = || {
        let (mantissa, exponent) = std::str::from_utf8(field).ok()?.split_once(['E', 'e'])?;
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let places = exponent.parse().ok()?;
        let (moved, rest) = fraction.split_at_checked(places)?;
        Some(format!("{whole}{moved}.{rest}").trim_end_matches('0').trim_end_matches('.').as_bytes().to_vec())
    };
    memchr::memchr2(b'E', b'e', field).and_then(|_| expanded()).map_or(field.into(), Cow::Owned)
}

/// `None` for an empty field. It accepts a spreadsheet's `12.0`, but not `12.000`, which could mean 12,000.
pub(super) fn whole_number(field: &[u8], what: &str) -> Result<Option<u32>> {
    let field = &*without_exponent(field);
    let digits =
        [&b".0"[..], b".00", b",0", b",00"].iter().find_map(|zeros| field.strip_suffix(*zeros)).unwrap_or(field);
    match parse_decimal(digits).map(u32::try_from) {
        Some(Ok(number)) => Ok(Some(number)),
        _ if field.is_empty() => Ok(None),
        _ => Err(usage!("the {what} {} is not a whole number below 2^32; write plain digits", quoted(field))),
    }
}

/// Parses a decimal number of units of `unit_ns`. It uses integers, since a float would lose the microseconds of a
/// Unix time.
pub(super) fn time_ns(field: &[u8], unit_ns: u64) -> Result<u64> {
    let (whole, fraction) = field.split_at(memchr::memchr(b'.', field).unwrap_or(field.len()));
    let fraction_ns = match fraction.get(1..fraction.len().min(10)) {
        Some(digits) if fraction[1..].iter().all(u8::is_ascii_digit) => {
            parse_decimal(digits).map(|part| part * unit_ns / 10u64.pow(digits.len() as u32))
        }
        Some(_) => None,
        None => Some(0),
    };
    let time_ns = parse_decimal(whole).and_then(|whole| whole.checked_mul(unit_ns)?.checked_add(fraction_ns?));
    time_ns.ok_or_else(|| {
        usage!("the time {} is not a number; write plain digits, with a point for any fraction", quoted(field))
    })
}
