//! What a client does with the requests of a server that is down.

use std::str::FromStr;

use crate::error::{Error, Result};
use crate::units::{parse_variant, serde_as_text};

/// What happens to the requests of a server that is down.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum OnOutage {
    /// They wait for it, and the wait is part of their latency.
    #[default]
    Wait,
    /// They fail at once, as with a client that has marked the server dead.
    Fail,
    /// They go to the other servers of its pool, by a ring that is rebuilt without it until it returns.
    Eject,
}

impl FromStr for OnOutage {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_variant("way to meet an outage", text)
    }
}

serde_as_text!(OnOutage);
