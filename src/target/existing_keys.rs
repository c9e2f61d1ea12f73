//! Lists every key that matches a pattern, for `--existing-keys`.

use std::sync::Arc;

use super::Topology;
use crate::error::{Result, failed};
use crate::format::printable;
use crate::workload::{KeyList, KeyListBuilder, ListOrder};

/// If `pattern` starts with something that stands for one byte: whether that is `byte`, and the rest of the pattern.
fn take_one(pattern: &[u8], byte: u8) -> Option<(bool, &[u8])> {
    let mut class = match pattern {
        [] | [b'*', ..] => return None,
        [b'?', rest @ ..] => return Some((true, rest)),
        [b'[', rest @ ..] => rest,
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => return Some((*literal == byte, rest)),
    };
    let is_negated = class.first() == Some(&b'^');
    class = &class[usize::from(is_negated)..];
    let mut is_in = false;
    loop {
        let (low, high, rest) = match class {
            [] => return Some((is_in != is_negated, class)),
            [b']', rest @ ..] => return Some((is_in != is_negated, rest)),
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [one, b'-', other, rest @ ..] => (one.min(other), one.max(other), rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        is_in |= (*low..=*high).contains(&byte);
        class = rest;
    }
}

/// Matches as Redis's SCAN does, with `*`, `?`, `[a-z]`, `[^a]` and `\`.
fn matches(mut pattern: &[u8], mut name: &[u8]) -> bool {
    // What follows the latest star, and the part of the name that the star has not taken.
    let mut after_star = None;
    while let Some((byte, rest_of_name)) = name.split_first() {
        if let [b'*', rest @ ..] = pattern {
            pattern = rest;
            after_star = Some((rest, name));
        } else if let Some((true, rest)) = take_one(pattern, *byte) {
            pattern = rest;
            name = rest_of_name;
        } else if let Some((rest, [_, shorter @ ..])) = after_star {
            pattern = rest;
            name = shorter;
            after_star = Some((rest, shorter));
        } else {
            return false;
        }
    }
    pattern.iter().all(|byte| *byte == b'*')
}

impl Topology {
    /// The keys that match on all primaries, `most` of each at most. Comes with how many of them are on another server
    /// than the one that skewer would ask.
    pub(crate) async fn existing_keys(&self, pattern: &str, most: u64) -> Result<(Arc<KeyList>, u64)> {
        let (routes, _) = self.routes();
        let mut keys = KeyListBuilder::default();
        let mut misplaced = 0;
        for (index, server) in self.primaries() {
            let mut listed = 0;
            // The meta protocol can store keys that the others cannot name.
            let is_wanted = |name: &[u8]| {
                server.protocol.is_redis()
                    || (matches(pattern.as_bytes(), name) && name.iter().all(|byte| *byte > b' ' && *byte != 0x7f))
            };
            let keep = |name: &[u8]| {
                if is_wanted(name) {
                    keys.push(name, 1.0);
                    listed += 1;
                    misplaced += u64::from(routes.route(name, false, 0).0 != index);
                }
                listed < most
            };
            server.list_all_keys(pattern, keep).await.map_err(|why| {
                let command = if server.protocol.is_redis() { "SCAN" } else { "`lru_crawler metadump`" };
                failed!(
                    "{} does not list its keys ({}); allow {command}, go round any proxy, or use --key-file",
                    server.address,
                    printable(&why)
                )
            })?;
        }
        let list = keys.finish(ListOrder::ByHash);
        if list.len() == 0 {
            return Err(failed!("no key matches '{pattern}'; check the pattern, such as 'user:*', and the database"));
        }
        Ok((Arc::new(list), misplaced))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first cases are from the documentation of Redis's KEYS.
    #[test]
    fn patterns_match_as_in_redis() {
        for (pattern, matching, other) in [
            ("h?llo", "hallo", "hllo"),
            ("h*llo", "heeeello", "hellow"),
            ("h[ae]llo", "hello", "hillo"),
            ("h[^e]llo", "hallo", "hello"),
            ("h[a-b]llo", "hbllo", "hcllo"),
            (r"a\*", "a*", "ab"),
            ("*:*:x**", "a:b:c:x", "a:x"),
        ] {
            assert!(matches(pattern.as_bytes(), matching.as_bytes()), "{pattern}");
            assert!(!matches(pattern.as_bytes(), other.as_bytes()), "{pattern}");
        }
    }
}
