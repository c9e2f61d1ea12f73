//! Workload files, and the presets that are built in.

use std::io::Read;
use std::path::Path;

use super::Workload;
use crate::error::{Result, closest, require, unknown, usage};
use crate::text::{decode, line_at};

const LARGEST_FILE_BYTES: u64 = 1 << 20;

macro_rules! presets {
    ($($name:literal),+) => { [$(($name, include_str!(concat!("../../presets/", $name, ".toml")))),+] };
}

/// The built-in workload files, each as its name and its text.
pub const PRESETS: &[(&str, &str)] = &presets![
    "etc",
    "hoagie",
    "ycsb-a",
    "ycsb-b",
    "ycsb-c",
    "twitter-4",
    "twitter-12",
    "twitter-14",
    "twitter-29",
    "crawl"
];

/// The text of a built-in workload file.
///
/// # Errors
/// If there is none of this name.
pub fn preset(name: &str) -> Result<&'static str> {
    let found = PRESETS.iter().find(|(own, _)| *own == name).map(|(_, text)| *text);
    found.ok_or_else(|| unknown("preset", name, &PRESETS.iter().map(|(name, _)| *name).collect::<Vec<_>>()))
}

/// serde lists every field that it expected; the nearest one says more.
fn with_suggestion(message: &str) -> Option<String> {
    let mut names = message.strip_prefix("unknown field")?.split('`').skip(1).step_by(2);
    let typed = names.next()?;
    closest(typed, names).map(|meant| format!("unknown field `{typed}`; did you mean `{meant}`?"))
}

/// Settings by name.
pub(crate) type Fields = serde_json::Map<String, serde_json::Value>;

/// A setting that two workloads do not share.
pub(crate) struct Difference {
    pub name: String,
    values: [String; 2],
}

impl std::fmt::Display for Difference {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { name, values: [one, other] } = self;
        if one.len() + other.len() > 120 {
            write!(f, "{name} differs")
        } else {
            write!(f, "{name} {one} against {other}")
        }
    }
}

pub(crate) fn differences(first: &Fields, second: &Fields) -> Vec<Difference> {
    let shown = |value: Option<&serde_json::Value>| {
        value.filter(|value| !value.is_null()).map_or("none".into(), |value| value.to_string().replace('"', ""))
    };
    let names = first.keys().chain(second.keys().filter(|name| !first.contains_key(*name)));
    let all =
        names.map(|name| Difference { name: name.clone(), values: [first, second].map(|own| shown(own.get(name))) });
    all.filter(|difference| difference.values[0] != difference.values[1]).collect()
}

impl Workload {
    /// The fields that decide what is sent, apart from the seed.
    pub(crate) fn to_fields(&self) -> Fields {
        let mut fields = self.all_fields();
        fields.retain(|name, _| !["seed", "description"].contains(&name.as_str()));
        fields
    }

    /// Reads the text of a workload file.
    ///
    /// # Errors
    /// With the line, if it is not TOML or has a field or value that is not understood.
    pub fn from_toml(text: &str) -> Result<Self> {
        // Old Macs end lines with a lone CR, which TOML forbids.
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        toml::from_str(&text).map_err(|error| {
            let line = line_at(text.as_bytes(), error.span().map_or(0, |span| span.start));
            usage!(
                "line {line}: {}",
                with_suggestion(error.message()).unwrap_or_else(|| error.message().trim().replace('\n', "; "))
            )
        })
    }

    /// A workload file with the fields in which this one differs from the default.
    pub fn to_toml(&self) -> String {
        // TOML's integers are signed.
        let writable = Self { seed: self.seed.filter(|seed| i64::try_from(*seed).is_ok()), ..self.clone() };
        let [mut own, default] =
            [&writable, &Self::default()].map(|workload| toml::Table::try_from(workload).unwrap_or_default());
        own.retain(|field, value| default.get(field) != Some(value));
        own.to_string()
    }

    /// Loads a preset by its name, or else a workload file by its path.
    ///
    /// # Errors
    /// If it is neither, or the file is faulty.
    pub fn load(name_or_path: &str) -> Result<Self> {
        let path = Path::new(name_or_path);
        let looks_like_path = path.exists() || name_or_path.contains(['/', '.']);
        match preset(name_or_path) {
            Ok(text) => return Self::from_toml(text),
            Err(error) if !looks_like_path => return Err(error),
            Err(_) => {}
        }
        let read = || {
            let mut bytes = Vec::new();
            let file =
                std::fs::File::open(path).and_then(|file| file.take(LARGEST_FILE_BYTES + 1).read_to_end(&mut bytes));
            file.map_err(|why| usage!("{why}; give a TOML file, or a name from `skewer presets`"))?;
            require!(
                bytes.len() as u64 <= LARGEST_FILE_BYTES,
                "it is over 1MiB, so it is no workload file; for a trace, use `skewer replay`"
            );
            let text = decode(&bytes)?;
            require!(!text.trim().is_empty(), "it is empty; start from a preset, as `skewer presets etc` prints it");
            Self::from_toml(&text)
        };
        read().map_err(|why| usage!("{name_or_path}: {why}"))
    }
}
