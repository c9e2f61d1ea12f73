//! How long stored keys live.

use std::fmt;
use std::str::FromStr;

use super::hash;
use crate::error::{Error, Result, require};
use crate::units::{Span, serde_as_text};
use crate::workload::weighted::{self, Weighted};

/// Times to live, in whole seconds: `60s`, `1m..1h` or `60s=9,1d=1`. Zero means no expiry.
#[derive(Debug, Clone, PartialEq)]
pub struct Ttl(Form);

#[derive(Debug, Clone, PartialEq)]
enum Form {
    Range(Span, Span),
    List(Vec<(Span, f64)>),
}

fn whole_seconds(text: &str) -> Result<Span> {
    let text = text.trim();
    let is_bare_number = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let span: Span = if is_bare_number { format!("{text}s").parse()? } else { text.parse()? };
    require!(span.0.subsec_nanos() == 0, "the TTL '{text}' must be a whole number of seconds");
    Ok(span)
}

impl FromStr for Ttl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.contains(['=', ',']) {
            return Ok(Self(Form::List(weighted::parse(text, whole_seconds)?)));
        }
        let (min, max) = text.split_once("..").unwrap_or((text, text));
        let min = whole_seconds(min)?;
        let max = whole_seconds(max)?;
        require!(min <= max, "the range '{text}' runs backwards; write MIN..MAX");
        Ok(Self(Form::Range(min, max)))
    }
}

impl fmt::Display for Ttl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Form::Range(min, max) if min == max => min.fmt(f),
            Form::Range(min, max) => write!(f, "{min}..{max}"),
            Form::List(entries) => weighted::write(f, entries),
        }
    }
}

serde_as_text!(Ttl);

pub(super) enum TtlSampler {
    Range { min_s: u32, max_s: u32 },
    List(Weighted<u32>),
}

impl TtlSampler {
    pub(super) fn new(ttl: Option<&Ttl>) -> Self {
        let seconds = |span: &Span| span.0.as_secs() as u32;
        match ttl.map(|ttl| &ttl.0) {
            None => Self::Range { min_s: 0, max_s: 0 },
            Some(Form::Range(min, max)) => Self::Range { min_s: seconds(min), max_s: seconds(max) },
            Some(Form::List(entries)) => {
                Self::List(Weighted::new(entries.iter().map(|(span, weight)| (seconds(span), *weight))))
            }
        }
    }

    #[inline]
    pub(super) fn seconds(&self, bits: u64) -> u32 {
        match self {
            Self::Range { min_s, max_s } => min_s + hash::below(bits, u64::from(max_s - min_s) + 1) as u32,
            Self::List(list) => list.pick(bits),
        }
    }
}
