//! Keeps a file of a layout that skewer does not know from being taken for one that it does.

use super::lines::quoted;
use crate::error::{Result, require};
use crate::protocol::parse_decimal;
use crate::workload::TracedCommand;

fn holds_for_most(lines: &[&[u8]], test: impl Fn(&[u8]) -> bool) -> bool {
    2 * lines.iter().filter(|line| test(line.trim_ascii())).count() > lines.len()
}

/// Whether most lines are Redis commands with arguments.
pub(super) fn are_commands(lines: &[&[u8]]) -> bool {
    let is_command = |line: &[u8]| {
        // In a table, a column of operations can come first.
        let verb_end = line.iter().find(|byte| !byte.is_ascii_alphabetic());
        verb_end == Some(&b' ') && TracedCommand::words_of(line).is_some_and(|words| TracedCommand::is_of_redis(&words))
    };
    // `get KEY SIZE` is a row of such a table.
    let is_row = |line: &&[u8]| {
        TracedCommand::words_of(line.trim_ascii())
            .is_some_and(|words| words[0].eq_ignore_ascii_case(b"get") && words.len() > 2)
    };
    holds_for_most(lines, is_command) && !lines.iter().any(is_row)
}

/// Whether a line is more likely to be several fields than one key.
#[inline]
pub(super) fn has_fields(line: &[u8]) -> bool {
    let is_quoted = line.starts_with(b"\"") && memchr::memchr(b'"', &line[1..]) == Some(line.len().saturating_sub(2));
    let has_bars = || {
        let first = line.split(|byte| *byte == b'|').next().unwrap_or_default();
        first.len() < line.len()
            && (line[first.len() + 1..].contains(&b'|')
                || first.iter().all(|byte| byte.is_ascii_digit() || *byte == b'.'))
    };
    !is_quoted && (line.iter().any(|byte| b",; \t".contains(byte)) || has_bars())
}

/// Fails unless the lines look like one key each.
pub(super) fn check_keys(lines: &[&[u8]]) -> Result<()> {
    let is_resp_count =
        |line: &[u8]| matches!(line.split_first(), Some((b'*' | b'$', digits)) if parse_decimal(digits).is_some());
    require!(
        !lines.first().is_some_and(|first| first.starts_with(b"*")) || !holds_for_most(lines, is_resp_count),
        "it is in Redis's own protocol, as an append-only file is; record the server with `skewer capture`, or give --format keys"
    );
    require!(
        !holds_for_most(lines, |line| line.starts_with(b"{\"") || line.starts_with(b"[")),
        "it looks like JSON; turn it into columns and name them with --columns, or give --format keys"
    );
    require!(
        !holds_for_most(lines, has_fields),
        "it has columns, but no known header or records; name them with --columns, as in --columns time,key,size, or use \
         --format keys if each whole line is a key"
    );
    let heading = lines
        .first()
        .map(|first| first.trim_ascii())
        .filter(|first| ["key", "keys", "id"].iter().any(|name| first.eq_ignore_ascii_case(name.as_bytes())));
    require!(
        heading.is_none(),
        "its first line, {}, may be a heading or a key; give --columns key or --format keys",
        quoted(heading.unwrap_or_default())
    );
    Ok(())
}

/// Fails if the first column of a CSV without a header cannot be a time, as in Meta's `key,op,size,count,key_size`.
pub(super) fn check_times(lines: &[&[u8]]) -> Result<()> {
    let time = |line: &&[u8]| parse_decimal(line.split(|byte| !byte.is_ascii_digit()).next()?);
    let times: Vec<u64> = lines.iter().filter_map(time).collect();
    // The lines of a real trace can be a little out of order, but not by much.
    let falls = times.array_windows().filter(|[earlier, later]| earlier.saturating_sub(*later) > 1_000_000).count();
    require!(
        falls < 2 || 5 * falls < times.len(),
        "its first column goes up and down, so it is no time; name the columns with --columns, or give --format csv"
    );
    Ok(())
}
