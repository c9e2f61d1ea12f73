//! Splits a custom command into its arguments.
//!
//! Quotes and escapes work as in redis-cli. What it would refuse is read as a shell does if the argument starts with a
//! quote, and is otherwise sent as typed, which is what JSON needs.

/// `None` if an argument starts with a quote that is never closed.
pub(super) fn split(template: &str) -> Option<Vec<Vec<u8>>> {
    let mut rest = template.as_bytes().trim_ascii_start();
    let mut arguments = Vec::new();
    while !rest.is_empty() {
        // As in a shell, a backslash continues the command on the next line.
        if let Some(next_line) = rest.strip_prefix(b"\\\n") {
            rest = next_line;
        } else if let Some(len) = json_len(rest) {
            arguments.push(rest.split_off(..len)?.to_vec());
        } else {
            arguments.push(take_word(&mut rest)?);
        }
        rest = rest.trim_ascii_start();
    }
    Some(arguments)
}

fn is_quote(byte: u8) -> bool {
    matches!(byte, b'"' | b'\'')
}

fn ends_word(rest: &[u8]) -> bool {
    rest.first().is_none_or(u8::is_ascii_whitespace)
}

/// The length of the JSON object or array that is the next argument, spaces and all. It must hold a string, since other
/// braces are placeholders or hash tags.
fn json_len(text: &[u8]) -> Option<usize> {
    let content = text.iter().find(|byte| !b"{[".contains(byte) && !byte.is_ascii_whitespace())?;
    if !b"{[".contains(&text[0]) || *content != b'"' {
        return None;
    }
    let mut rest = text;
    let mut depth = 0;
    loop {
        if rest.first() == Some(&b'"') {
            take_quoted(&mut rest)?;
            continue;
        }
        match rest.split_off_first()? {
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        if depth == 0 {
            return ends_word(rest).then_some(text.len() - rest.len());
        }
    }
}

fn take_word(rest: &mut &[u8]) -> Option<Vec<u8>> {
    let start = *rest;
    let starts_quoted = is_quote(start[0]);
    let mut word = Vec::new();
    let mut has_inner_quotes = false;
    while !ends_word(rest) {
        if is_quote(rest[0]) {
            match take_quoted(rest) {
                Some(text) => {
                    word.extend(text);
                    has_inner_quotes |= !ends_word(rest);
                    continue;
                }
                None if starts_quoted => return None,
                // An apostrophe, or a mark for inches.
                None => {}
            }
        }
        match *rest.split_off_first()? {
            b'\\' if rest.first().is_some_and(|next| !next.is_ascii_alphanumeric()) => {
                word.extend(rest.split_off_first().filter(|next| **next != b'\n'));
            }
            byte => word.push(byte),
        }
    }
    Some(if has_inner_quotes && !starts_quoted { start[..start.len() - rest.len()].to_vec() } else { word })
}

/// Takes the quoted text at the start of `input`, without its quotes. It takes nothing if they are not closed.
fn take_quoted(input: &mut &[u8]) -> Option<Vec<u8>> {
    let (quote, mut rest) = input.split_first()?;
    let mut text = Vec::new();
    loop {
        match *rest.split_off_first()? {
            byte if byte == *quote => break,
            b'\\' if *quote == b'"' => text.extend(take_escape(&mut rest)),
            // At the end of an argument, that quote closes it.
            b'\\' if rest.first() == Some(quote) && !ends_word(&rest[1..]) => text.extend(rest.split_off_first()),
            byte => text.push(byte),
        }
    }
    *input = rest;
    Some(text)
}

/// What a backslash within double quotes stands for, together with what follows it. An unknown escape stays as it is.
fn take_escape(rest: &mut &[u8]) -> Option<u8> {
    let hex_digit = |digit: u8| char::from(digit).to_digit(16).map(|value| value as u8);
    let (byte, len) = match **rest {
        [b'x', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
            (Some(hex_digit(high)? << 4 | hex_digit(low)?), 3)
        }
        [b'n', ..] => (Some(b'\n'), 1),
        [b'r', ..] => (Some(b'\r'), 1),
        [b't', ..] => (Some(b'\t'), 1),
        [b'b', ..] => (Some(0x08), 1),
        [b'a', ..] => (Some(0x07), 1),
        [b'\n', ..] => (None, 1),
        [byte @ (b'"' | b'\\' | b'$' | b'`'), ..] => (Some(byte), 1),
        _ => (Some(b'\\'), 0),
    };
    *rest = &rest[len..];
    byte
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn check(template: &str, expected: &[&[u8]]) {
        assert_eq!(split(template).unwrap(), expected, "{template}");
    }

    #[test]
    fn nothing_that_was_typed_is_dropped() {
        check("SADD tags red #sale blue", &[b"SADD", b"tags", b"red", b"#sale", b"blue"]);
        check(
            r#"j {"name":"bob"} {"a": [1, "x ]\"y"]} [{"k":"{key}"}]"#,
            &[b"j", br#"{"name":"bob"}"#, br#"{"a": [1, "x ]\"y"]}"#, br#"[{"k":"{key}"}]"#],
        );
        check(
            r#"[1,"a b"] $["a"].b <a="b"> it's 5" "#,
            &[br#"[1,"a b"]"#, br#"$["a"].b"#, br#"<a="b">"#, b"it's", b"5\""],
        );
        check(r"C:\dir \d+ end\", &[br"C:\dir", br"\d+", br"end\"]);
    }

    #[test]
    fn escapes_are_decoded_within_double_quotes_alone() {
        check(
            r#""a\x00b\xFf" "\n\r\t\a\b\\\"" 'a\x00b' 'it\'s' "\d\xZZ""#,
            &[b"a\0b\xff", b"\n\r\t\x07\x08\\\"", br"a\x00b", b"it's", br"\d\xZZ"],
        );
    }

    #[test]
    fn a_shells_quoting_keeps_its_meaning() {
        for template in [r#"SET "a b" '' f="x y" "user:"{key} 'it'\''s' a\ b \#c "\$1" 'dir\' {tag}"#, "GET \\\nk\n"] {
            let expected: Vec<Vec<u8>> = shlex::split(template).unwrap().into_iter().map(Vec::from).collect();
            assert_eq!(split(template).unwrap(), expected, "{template}");
        }
        assert_eq!([split("SET k \"open"), split("SET k 'a'\"b")], [None, None]);
    }
}
