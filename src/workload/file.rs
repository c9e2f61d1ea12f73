//! Reads and writes workload files, which are TOML.

use std::io::Read;
use std::path::Path;

use super::{Workload, preset};
use crate::error::{Result, closest, require, usage};
use crate::text::{decode, line_at};

const LARGEST_FILE_BYTES: u64 = 1 << 20;

/// Shortens serde's message for an unknown field, which lists every field, to the one that was probably meant.
fn with_suggestion(message: &str) -> Option<String> {
    let mut names = message.strip_prefix("unknown field")?.split('`').skip(1).step_by(2);
    let typed = names.next()?;
    closest(typed, names).map(|meant| format!("unknown field `{typed}`; did you mean `{meant}`?"))
}

impl Workload {
    /// Reads the text of a workload file.
    ///
    /// # Errors
    /// With the line, if it is not TOML or has a field or value that is not understood.
    pub fn from_toml(text: &str) -> Result<Self> {
        // Old Macs end lines with a lone CR, which TOML forbids.
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let mut workload: Self = toml::from_str(&text).map_err(|error| {
            let line = line_at(text.as_bytes(), error.span().map_or(0, |span| span.start));
            usage!(
                "line {line}: {}",
                with_suggestion(error.message()).unwrap_or_else(|| error.message().trim().replace('\n', "; "))
            )
        })?;
        workload
            .context
            .given
            .extend(text.parse::<toml::Table>().unwrap_or_default().into_iter().map(|(name, _)| name));
        Ok(workload)
    }

    /// Makes the paths in a workload file relative to its folder, where such a file exists.
    fn locate_files(&mut self, folder: &Path) {
        let of_spaces = self.spaces.iter_mut().flat_map(|space| [&mut space.key_file, &mut space.value_file]);
        for path in of_spaces.chain([&mut self.key_file, &mut self.value_file]).flatten() {
            if folder.join(&*path).exists() {
                *path = folder.join(&*path);
            }
        }
    }

    /// A workload file with the fields in which this one differs from the default.
    pub fn to_toml(&self) -> String {
        // TOML's integers are signed.
        let writable = Self { seed: self.seed.filter(|seed| i64::try_from(*seed).is_ok()), ..self.clone() };
        let [mut own, default] =
            [&writable, &Self::default()].map(|workload| toml::Table::try_from(workload).unwrap_or_default());
        let has_own_keys = self.has_own_keys();
        own.retain(|field, value| {
            default.get(field) != Some(value) || (has_own_keys && self.context.given.contains(field))
        });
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
        let read = || -> Result<Self> {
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
            let mut workload = Self::from_toml(&text)?;
            workload.locate_files(path.parent().unwrap_or(path));
            Ok(workload)
        };
        read().map_err(|why| usage!("{name_or_path}: {why}"))
    }
}
