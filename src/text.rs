//! Text files as people save them: with a byte-order mark, or in UTF-16.

use std::io::{self, Cursor, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::error::{Result, require, usage};

/// Turns UTF-16 into UTF-8 and drops a byte-order mark. Any other bytes pass as they are.
pub(crate) fn as_utf8<R: Read>(mut input: R) -> io::Result<impl Read + use<R>> {
    let mut start = Vec::new();
    input.by_ref().take(4).read_to_end(&mut start)?;
    // Without a mark, UTF-16 shows in the zero halves of its ASCII letters.
    let mark: &[u8] = match start[..] {
        [1..=255, 0, 1..=255, 0] => b"\xff\xfe",
        [0, 1..=255, 0, 1..=255] => b"\xfe\xff",
        _ => b"",
    };
    Ok(DecodeReaderBytesBuilder::new()
        .utf8_passthru(true)
        .strip_bom(true)
        .build(Cursor::new([mark, &start].concat()).chain(input)))
}

/// A whole file as text.
pub(crate) fn decode(bytes: &[u8]) -> Result<String> {
    require!(
        !bytes.starts_with(b"\xff\xfe\0\0") && !bytes.starts_with(b"\0\0\xfe\xff"),
        "it is in UTF-32; save it as UTF-8"
    );
    let mut decoded = Vec::new();
    as_utf8(bytes).and_then(|mut text| text.read_to_end(&mut decoded)).map_err(|why| usage!("{why}"))?;
    String::from_utf8(decoded).map_err(|error| {
        let line = line_at(error.as_bytes(), error.utf8_error().valid_up_to());
        usage!("line {line} is not UTF-8; save the file as UTF-8")
    })
}

/// The number of the line that holds the byte at `offset`, from 1.
pub(crate) fn line_at(text: &[u8], offset: usize) -> usize {
    1 + memchr::memchr_iter(b'\n', &text[..offset.min(text.len())]).count()
}
