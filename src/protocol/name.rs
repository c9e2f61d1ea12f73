//! The protocols that skewer speaks.

use std::str::FromStr;

use crate::error::{Error, Result};
use crate::units::{parse_variant, serde_as_text};

/// How skewer talks to a server.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Protocol {
    /// Redis's classic protocol.
    Resp2,
    /// Redis's protocol since version 6.
    Resp3,
    /// memcached's classic text protocol.
    Text,
    /// memcached's meta commands.
    Meta,
    /// memcached's binary protocol.
    Binary,
}

impl FromStr for Protocol {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_variant("protocol", text)
    }
}

serde_as_text!(Protocol);

impl Protocol {
    #[inline]
    pub(crate) fn is_redis(self) -> bool {
        matches!(self, Self::Resp2 | Self::Resp3)
    }
}
