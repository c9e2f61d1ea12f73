//! Output files: checked before any load is sent, and written whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use skewer::{Error, Result};
use tempfile::NamedTempFile;

use super::console::Console;
use crate::cli::exit::usage;

enum Destination {
    Stdout,
    /// A device or a pipe, which cannot be replaced.
    Stream(File),
    Regular(PathBuf),
}

pub(crate) struct Output {
    destination: Destination,
    /// The path as messages show it.
    shown: String,
    /// Where a shard keeps its own file as well, since other shards may replace this one.
    own_name: Option<PathBuf>,
}

/// A temporary file in the folder of `path`, which can be renamed over it in one step.
fn temp_file_beside(path: &Path) -> io::Result<NamedTempFile> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let permissions = fs::metadata(path).map_or(Permissions::from_mode(0o666), |old| old.permissions());
    // Only the kind of an error is kept, since its text names the temporary file, which the user does not know.
    tempfile::Builder::new()
        .prefix(".skewer-")
        .permissions(permissions)
        .tempfile_in(folder)
        .map_err(|error| error.kind().into())
}

impl Output {
    pub(crate) fn open(flag: &str, path: &Path, console: &Console) -> Result<Self> {
        let own_name = console.paths.own_name(path);
        let path = &console.paths.for_this_shard(path);
        let shown = path.display().to_string();
        let open = || match fs::metadata(path) {
            Ok(existing) if !existing.is_file() => File::options().write(true).open(path).map(Destination::Stream),
            _ if shown.is_empty() || shown.ends_with('/') => Err(io::ErrorKind::IsADirectory.into()),
            _ => {
                let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
                temp_file_beside(&path).map(|_| Destination::Regular(path))
            }
        };
        let destination = match shown.as_str() {
            "-" | "/dev/stdout" if console.take_stdout() => Destination::Stdout,
            "-" | "/dev/stdout" => return usage(format!("standard output is taken already; give {flag} a file")),
            _ => open().or_else(|why| {
                usage(format!("cannot write {flag} {shown}: {why}; name a file in a folder that you can write"))
            })?,
        };
        if matches!(&destination, Destination::Regular(path) if !console.paths.claim(path)) {
            return usage(format!(
                "{flag} {shown} would overwrite another of this command's files; give it a name of its own"
            ));
        }
        Ok(Self { destination, shown, own_name })
    }

    pub(crate) fn open_if_given(flag: &str, path: Option<&Path>, console: &Console) -> Result<Option<Self>> {
        path.map(|path| Self::open(flag, path, console)).transpose()
    }

    /// Lets `write` fill the file. A regular file keeps its old contents unless that succeeds.
    pub(crate) fn write_with(
        &self,
        console: &Console,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let outcome = match &self.destination {
            Destination::Stdout => write(&mut io::stdout().lock()),
            Destination::Stream(file) => write(&mut &*file),
            Destination::Regular(path) => temp_file_beside(path).and_then(|mut draft| {
                write(&mut draft)?;
                draft.as_file().sync_all()?;
                if let Some(own_name) = &self.own_name {
                    fs::copy(&draft, own_name)?;
                    console.note(&format!(
                        "note: every shard writes {}; this one's is kept in {}",
                        self.shown,
                        own_name.display()
                    ));
                }
                draft.persist(path).map(drop).map_err(|failure| failure.error)
            }),
        };
        console.stop_if_pipe_closed(outcome).map_err(|why| self.failure(&why))
    }

    /// With a rendezvous, shard 0 writes the merged result last, so no shard needs a copy of its own.
    pub(crate) fn without_own_copy(self) -> Self {
        Self { own_name: None, ..self }
    }

    pub(crate) fn is_file(&self) -> bool {
        matches!(self.destination, Destination::Regular(_))
    }

    pub(crate) fn failure(&self, why: &io::Error) -> Error {
        Error::Failed(format!("cannot write {}: {why}", self.shown))
    }

    /// The file itself, emptied, for writing bit by bit.
    pub(crate) fn stream(&self) -> io::Result<File> {
        match &self.destination {
            Destination::Stdout => io::stdout().as_fd().try_clone_to_owned().map(File::from),
            Destination::Stream(file) => file.try_clone(),
            Destination::Regular(path) => File::create(self.own_name.as_ref().unwrap_or(path)),
        }
    }

    /// Saves `text`. If that fails, it goes to a temporary file that the error names, since it may have taken hours
    /// to measure.
    pub(crate) fn save(&self, text: &str, console: &Console) -> Result<()> {
        self.write_with(console, |file| file.write_all(text.as_bytes())).map_err(|error| {
            let rescue = || {
                let mut file = NamedTempFile::with_prefix("skewer-").ok()?;
                file.write_all(text.as_bytes()).ok()?;
                Some(file.keep().ok()?.1)
            };
            rescue()
                .map_or(error.clone(), |path| Error::Failed(format!("{error}; it is in {} instead", path.display())))
        })
    }
}
