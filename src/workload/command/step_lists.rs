//! How commands of several steps are held in a workload, and written in a file.
//!
//! `Workload::commands` has one string for each command. The steps in it are divided by a character that Unicode
//! reserves for such internal use. Files and results have a list.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub(in crate::workload) const BETWEEN_STEPS: &str = "\u{ffff}";

#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "a command in quotes, or a list of them")]
enum Commands {
    One(String),
    Several(Vec<String>),
}

impl From<Commands> for Vec<String> {
    fn from(commands: Commands) -> Self {
        match commands {
            Commands::One(command) => vec![command],
            Commands::Several(commands) => commands,
        }
    }
}

pub(crate) fn serialize<S: Serializer>(commands: &BTreeMap<String, String>, output: S) -> Result<S::Ok, S::Error> {
    let written = |steps: &String| match steps.contains(BETWEEN_STEPS) {
        true => Commands::Several(steps.split(BETWEEN_STEPS).map(String::from).collect()),
        false => Commands::One(steps.clone()),
    };
    output.collect_map(commands.iter().map(|(name, steps)| (name, written(steps))))
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<BTreeMap<String, String>, D::Error> {
    let commands = BTreeMap::<String, Commands>::deserialize(input)?;
    Ok(commands.into_iter().map(|(name, steps)| (name, Vec::from(steps).join(BETWEEN_STEPS))).collect())
}

/// Reads a list of commands, or a single one.
pub(crate) fn one_or_more<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    Commands::deserialize(input).map(Vec::from)
}

/// The same, for a setting that may be absent.
pub(crate) fn optional<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Vec<String>>, D::Error> {
    Ok(Option::<Commands>::deserialize(input)?.map(Vec::from))
}
