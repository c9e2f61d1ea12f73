//! The weighted mix of operations.

use std::fmt;
use std::str::FromStr;

use super::weighted::{self, Weighted};
use crate::error::{Error, Result, require, unknown};
use crate::operation::Op;
use crate::units::serde_as_text;

/// Weights of operations by name, such as `get=9,set=1,delete=1`.
#[derive(Debug, Clone, PartialEq)]
pub struct Mix(Vec<(String, f64)>);

impl Mix {
    /// Facebook's published ratio.
    pub(super) fn etc() -> Self {
        Self(vec![("get".into(), 30.0), ("set".into(), 1.0)])
    }

    /// The weight of the operation with this name, if the mix names it.
    pub fn weight(&self, name: &str) -> Option<f64> {
        self.0.iter().find(|(own, _)| own == name).map(|(_, weight)| *weight)
    }

    pub(super) fn only_get() -> Self {
        Self(vec![("get".into(), 1.0)])
    }

    /// `custom` is the names of the workload's own commands, in the order of their numbers. They win over built-in
    /// operations of the same name. `insert` is what that name stands for otherwise.
    pub(super) fn resolve(&self, custom: &[&str], insert: Op) -> Result<Weighted<Op>> {
        self.entries(custom, insert).map(Weighted::new)
    }

    /// Each operation with its weight, in the order given.
    pub(super) fn entries(&self, custom: &[&str], insert: Op) -> Result<Vec<(Op, f64)>> {
        let built_in =
            Op::all_built_in().filter(|(_, operation)| !operation.is_upkeep() && !custom.contains(&&*operation.name));
        let known = built_in.map(|(op, operation)| (if op == Op::Insert { insert } else { op }, &*operation.name));
        let (ops, names): (Vec<Op>, Vec<&str>) = known.chain((0..).map(Op::Custom).zip(custom.iter().copied())).unzip();
        let resolve = |(name, weight): &(String, f64)| match names.iter().position(|known| known == name) {
            Some(index) => Ok((ops[index], *weight)),
            None => Err(unknown("operation in the mix:", name, &names)),
        };
        self.0.iter().map(resolve).collect()
    }
}

impl FromStr for Mix {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let entries = weighted::parse(&text.to_lowercase(), |name| {
            let built_in = Op::all_built_in().find(|(_, operation)| operation.is_called(name));
            Ok(built_in.map_or(name, |(_, operation)| &operation.name).to_owned())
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
