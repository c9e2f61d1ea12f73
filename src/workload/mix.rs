//! Operations, and the weighted mix of them.

use std::fmt;
use std::str::FromStr;

use super::weighted::{self, Weighted};
use crate::error::{Error, Result, require, unknown};
use crate::units::serde_as_text;

/// What a request does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Op {
    /// Read a key.
    Get,
    /// Store a key.
    Set,
    /// Remove a key.
    Delete,
    /// Read one key of several. The keys of one multi-get follow each other in the stream.
    MultiGet,
    /// Store a key after a read missed it. Replies cause these, so no stream holds one.
    Fill,
    /// Remove a key that can never be asked for again.
    Retire,
    /// The custom command with this index, in the order of their names.
    Custom(u8),
}

impl Op {
    pub(crate) const BUILT_IN: [Self; 6] =
        [Self::Get, Self::Set, Self::Delete, Self::MultiGet, Self::Fill, Self::Retire];
    pub(crate) const NAMES: [&str; 6] = ["get", "set", "delete", "mget", "fill", "retire"];
    /// How many of the built-in operations a mix can name.
    const MIXABLE: usize = 4;

    /// A dense number: the built-in operations, then the custom ones.
    #[inline]
    pub(crate) fn index(self) -> usize {
        match self {
            Self::Get => 0,
            Self::Set => 1,
            Self::Delete => 2,
            Self::MultiGet => 3,
            Self::Fill => 4,
            Self::Retire => 5,
            Self::Custom(index) => Self::BUILT_IN.len() + usize::from(index),
        }
    }

    pub(crate) fn from_index(index: usize) -> Self {
        Self::BUILT_IN.get(index).copied().unwrap_or_else(|| Self::Custom((index - Self::BUILT_IN.len()) as u8))
    }

    /// Whether the hit ratio counts it.
    #[inline]
    pub fn is_read(self) -> bool {
        matches!(self, Self::Get | Self::MultiGet)
    }

    /// Upkeep comes on top of the scheduled requests, and is counted apart from them.
    #[inline]
    pub(crate) fn is_upkeep(self) -> bool {
        matches!(self, Self::Fill | Self::Retire)
    }
}

/// Weights of operations by name, such as `get=9,set=1,delete=1`.
#[derive(Debug, Clone, PartialEq)]
pub struct Mix(Vec<(String, f64)>);

impl Mix {
    /// Facebook's published ratio.
    pub(super) fn etc() -> Self {
        Self(vec![("get".into(), 30.0), ("set".into(), 1.0)])
    }

    pub(super) fn resolve(&self, commands: &[&str]) -> Result<Weighted<Op>> {
        let known: Vec<&str> = Op::NAMES[..Op::MIXABLE].iter().chain(commands).copied().collect();
        let resolve = |(name, weight): &(String, f64)| match known.iter().position(|known| known == name) {
            Some(index) if index < Op::MIXABLE => Ok((Op::BUILT_IN[index], *weight)),
            Some(index) => Ok((Op::Custom((index - Op::MIXABLE) as u8), *weight)),
            None => Err(unknown("operation in the mix:", name, &known)),
        };
        Ok(Weighted::new(self.0.iter().map(resolve).collect::<Result<Vec<_>>>()?))
    }
}

impl FromStr for Mix {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let entries = weighted::parse(&text.to_lowercase(), |name| {
            Ok(if name == "del" { "delete".to_owned() } else { name.to_owned() })
        })?;
        for (index, (name, _)) in entries.iter().enumerate() {
            require!(entries[..index].iter().all(|(other, _)| other != name), "the mix names '{name}' twice");
        }
        Ok(Self(entries))
    }
}

impl fmt::Display for Mix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        weighted::write(f, &self.0)
    }
}

serde_as_text!(Mix);
