//! Reads a saved result, for `report` and `diff`.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use skewer::Result;
use skewer::report::Document;

use crate::cli::exit::usage;
use crate::cli::output::Console;

const LARGEST_RESULT_BYTES: u64 = 1 << 30;
/// Reading stops after this much unless the input begins like JSON, so that a wrong file does not fill the memory.
const PREVIEW_BYTES: u64 = 1 << 20;

/// `None` if the input is too large to be a result.
fn read_result(mut input: impl Read) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    if (input.by_ref().take(PREVIEW_BYTES).read_to_end(&mut bytes)? as u64) < PREVIEW_BYTES {
        return Ok(Some(bytes));
    }
    // This passes over white space, a byte-order mark, and the zero halves of UTF-16.
    if bytes.iter().find(|byte| byte.is_ascii_graphic()) != Some(&b'{') {
        return Ok(None);
    }
    input.take(LARGEST_RESULT_BYTES + 1 - PREVIEW_BYTES).read_to_end(&mut bytes)?;
    Ok(Some(bytes).filter(|bytes| bytes.len() as u64 <= LARGEST_RESULT_BYTES))
}

pub(super) fn load(path: &Path, console: &Console) -> Result<Document> {
    console.paths.protect_input(path);
    let read = if path == "-" { read_result(io::stdin()) } else { File::open(path).and_then(read_result) };
    let path = path.display();
    let limit = "a result is JSON, within a limit of 1GiB; give a file that --json wrote";
    match read {
        Ok(Some(bytes)) => Document::from_json(&bytes).or_else(|why| usage(format!("{path}: {why}"))),
        Ok(None) => usage(format!("{path} is no skewer result: {limit}")),
        Err(why) if why.kind() == io::ErrorKind::OutOfMemory => {
            usage(format!("{path} does not fit in memory: {limit}"))
        }
        Err(why) => usage(format!("cannot read {path}: {why}; check the path")),
    }
}

/// Whether it measured less than was asked for. Such a result must not pass `--slo` or `--fail-on-regression`.
pub(super) fn is_incomplete(document: &Document) -> bool {
    matches!(document, Document::Repeats(repeats) if repeats.interrupted || repeats.failure.is_some())
        || matches!(document, Document::Comparison(all) if all.interrupted || all.failure.is_some())
        || document.runs().iter().any(|run| run.is_incomplete())
}

pub(super) const INCOMPLETE: &str =
    "error: a result that was interrupted, failed or lacks shards cannot pass; run it again";
