//! The workload files that are built in, from the `presets` folder.

use crate::error::{Result, unknown};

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
