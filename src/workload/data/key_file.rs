//! `--key-file`: reads a key on each line, with or without a weight after it.

use std::borrow::Cow;
use std::path::Path;

use super::key_list::{KeyList, KeyListBuilder, ListOrder};
use super::lines::Lines;
use super::sizes::LONGEST_KEY;
use crate::error::{Result, require, usage};

/// This many lines decide whether there are weights.
const SAMPLE_LINES: usize = 1000;
/// What can stand between a key and its weight. A semicolon comes before the comma, which is then a decimal one.
const SEPARATORS: [u8; 4] = [b'\t', b';', b',', b' '];
/// What a column of keys may be headed with.
const HEADINGS: [&str; 7] = ["key", "keys", "name", "keyname", "key name", "key_name", "id"];

/// A field without the quotes of CSV or of redis-cli, if it has them.
fn unquoted(field: &[u8]) -> Cow<'_, [u8]> {
    let field = field.trim_ascii();
    let [b'"', inner @ .., b'"'] = field else { return field.into() };
    let mut rest = inner;
    let mut text = Vec::new();
    let hex = |digits: &[u8]| u8::from_str_radix(std::str::from_utf8(digits).ok()?, 16).ok();
    while let Some(first) = rest.first() {
        let (byte, len) = match *rest {
            [b'"' | b'\\', b'"', ..] => (b'"', 2),
            [b'\\', b'\\', ..] => (b'\\', 2),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b'r', ..] => (b'\r', 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', b'x', high, low, ..] => hex(&[high, low]).map_or((b'\\', 1), |byte| (byte, 4)),
            // These were not quotes around the whole field.
            [b'"', ..] => return field.into(),
            _ => (*first, 1),
        };
        text.push(byte);
        rest = &rest[len..];
    }
    text.into()
}

/// A line's fields, without the empty ones that spreadsheets leave at its end.
fn fields(line: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let is_content = |byte: &u8| *byte != separator && !byte.is_ascii_whitespace();
    let line = &line[..line.iter().rposition(is_content).map_or(0, |last| last + 1)];
    let mut is_quoted = false;
    let is_between_fields = move |byte: &u8| {
        is_quoted ^= *byte == b'"';
        *byte == separator && !is_quoted
    };
    // Spaces may pad a column.
    line.split(is_between_fields).filter(move |field| separator != b' ' || !field.is_empty())
}

/// A number as people and spreadsheets write it.
fn weight_in(field: &[u8], separator: u8) -> Option<f64> {
    let field = unquoted(field);
    let text = std::str::from_utf8(&field).ok()?.trim_end_matches('%').trim();
    if !text.starts_with(|first: char| first.is_ascii_digit() || "+-.".contains(first)) {
        return None;
    }
    // Where semicolons divide fields, the comma is the decimal mark and points group thousands.
    let group_mark = if separator == b';' { '.' } else { ',' };
    let is_grouped = !text.starts_with(['0', '.'])
        && text.split(group_mark).nth(1).is_some_and(|group| group.bytes().take_while(u8::is_ascii_digit).count() == 3);
    if !is_grouped && let Ok(weight) = text.parse() {
        return Some(weight);
    }
    let digits: String =
        text.chars().filter(|c| !c.is_whitespace() && *c != '\'' && (*c != group_mark || !is_grouped)).collect();
    digits.replace(',', ".").parse().ok()
}

/// Where the weights are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Layout {
    separator: u8,
    /// As in the output of `uniq -c`.
    is_weight_first: bool,
}

impl Layout {
    /// The key and the weight, as they stand. Further columns are ignored, unless spaces divide them.
    fn columns(self, line: &[u8]) -> Option<[&[u8]; 2]> {
        let mut fields = fields(line, self.separator);
        let (first, second) = fields.next().zip(fields.next())?;
        let is_whole = self.separator != b' ' || fields.next().is_none();
        is_whole.then_some(if self.is_weight_first { [second, first] } else { [first, second] })
    }

    fn weighted(self, line: &[u8]) -> Option<(&[u8], f64)> {
        let [key, weight] = self.columns(line)?;
        Some((key, weight_in(weight, self.separator)?))
    }

    fn is_heading(self, line: &[u8]) -> bool {
        self.columns(line).is_some_and(|[key, weight]| {
            // With spaces, any key of two words would look like a heading.
            unquoted(weight).first().is_some_and(u8::is_ascii_alphabetic)
                && (self.separator != b' ' || is_key_heading(key))
        })
    }

    /// The one in which most lines of the sample have a weight.
    fn of(sample: &[(u64, Vec<u8>)]) -> Option<Self> {
        let all = [false, true].map(|is_weight_first| SEPARATORS.map(|separator| Self { separator, is_weight_first }));
        all.into_iter().flatten().find(|layout| {
            let with_weight = sample.iter().filter(|(_, line)| layout.weighted(line).is_some()).count();
            let has_heading = layout.is_heading(&sample[0].1);
            let is_only_heading = has_heading
                && sample.len() == 1
                && layout.columns(&sample[0].1).is_some_and(|[key, _]| is_key_heading(key));
            is_only_heading || with_weight * 2 > sample.len() - usize::from(has_heading)
        })
    }
}

fn is_one_of(field: &[u8], words: &[&str]) -> bool {
    words.iter().any(|word| unquoted(field).eq_ignore_ascii_case(word.as_bytes()))
}

fn is_key_heading(field: &[u8]) -> bool {
    is_one_of(field, &HEADINGS)
}

fn add_line(keys: &mut KeyListBuilder, line: &[u8], layout: Option<Layout>) -> Result<()> {
    let (key, weight) = match layout {
        None => (line, 1.0),
        Some(layout) if fields(line, layout.separator).all(<[u8]>::is_empty) => return Ok(()),
        Some(layout) => layout
            .weighted(line)
            .ok_or_else(|| usage!("has no weight, unlike most others; give it one, or put its key in double quotes"))?,
    };
    require!((0.0..=1e30).contains(&weight), "has the weight {weight}; give one from 0 to 1e30");
    require!(
        layout.is_none() || key.contains(&b'"') || !is_one_of(key, &["total", "sum", "grand total"]),
        "looks like a total; remove it, or put the key in double quotes"
    );
    let is_quoted = key.contains(&b'"');
    let key = unquoted(key);
    require!(layout.is_none() || !key.is_empty(), "has a weight but no key; give it one");
    require!(key.len() <= LONGEST_KEY as usize, "has a key over the limit of 64KiB; check that it is the right file");
    require!(
        is_quoted || !key.contains(&b'\t'),
        "has a second column that is no weight; remove it, or put a key with a tab in double quotes"
    );
    if !key.is_empty() {
        keys.push(&key, weight.abs() as f32);
    }
    Ok(())
}

impl KeyList {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let mut lines = Lines::open(path, 4 * LONGEST_KEY as usize)?;
        let mut line = Vec::new();
        let mut sample = Vec::new();
        while sample.len() < SAMPLE_LINES && lines.next_into(&mut line)? {
            // Excel names its separator in a line of its own.
            let is_blank =
                line.trim_ascii().is_empty() || (sample.is_empty() && line.len() == 5 && line.starts_with(b"sep="));
            sample.extend((!is_blank).then(|| (lines.number, line.clone())));
        }
        require!(!sample.is_empty(), "it holds no keys; put one on each line");
        let layout = Layout::of(&sample);
        let first = &sample[0].1;
        let has_heading = layout.map_or(sample.len() > 1 && is_key_heading(first), |layout| layout.is_heading(first));
        let is_heading_of_table = |separator: &u8| {
            fields(first, *separator).filter(|field| is_key_heading(field)).count() == 1
                && fields(first, *separator).count() > 1
        };
        require!(
            layout.is_some() || !SEPARATORS[..3].iter().any(is_heading_of_table),
            "its first two columns are not a key and a weight; keep only those, or only the keys"
        );

        let mut keys = KeyListBuilder::default();
        let mut add =
            |number, line: &[u8]| add_line(&mut keys, line, layout).map_err(|why| usage!("line {number} {why}"));
        sample.iter().skip(has_heading.into()).try_for_each(|(number, line)| add(*number, line))?;
        while lines.next_into(&mut line)? {
            add(lines.number, &line)?;
        }
        let list = keys.finish(if layout.is_some() { ListOrder::ByWeight } else { ListOrder::AsGiven });
        require!(list.len() > 0 && list.weight_groups(1)[0].1 > 0.0, "it holds no key with a weight above 0");
        Ok(list)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each key, and the weights if there are any.
    fn read(contents: &str) -> Result<(Vec<String>, Vec<f64>)> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, contents).unwrap();
        let list = KeyList::read(file.path())?;
        let weights = list.weight_groups(list.len()).into_iter().map(|(_, weight)| weight).filter(|_| list.has_weights);
        Ok((list.names().map(|name| String::from_utf8_lossy(name).into_owned()).collect(), weights.collect()))
    }

    #[test]
    fn weights_are_read_however_they_were_saved() {
        for contents in [
            "b 1.5\na 3000\n",
            "\u{feff}key,weight\r\na,3000\r\n\r\nb,1.5\r\n,\r\n",
            "a\t3e3\rb\t1.5",
            "   3000 a\n    1.5 b\n",
            "key,hits,size\na,3000,9\nb,1.5,8\n",
            "a;3.000,0\nb;1.5\n",
            "a;3 000\nb;1,5\n",
            "sep=;\nKey;Hits;\n\"a\";3000;\n\"b\";1,5;\n",
            "  a  ,  \"3,000\" \nb, 1\nb, .5\n",
        ] {
            assert_eq!(read(contents), Ok((vec!["a".into(), "b".into()], vec![3000.0, 1.5])), "{contents}");
        }
    }

    #[test]
    fn keys_without_weights_stay_whole_and_in_order() {
        let keys = ["z:1", "#two words", "a,b", "say \"x\" 1", "\0", "7"].map(String::from).to_vec();
        assert_eq!(
            read("key\nz:1\n#two words\na,b\n\"say \"\"x\"\" 1\"\n\"\\x00\"\nz:1\n7 \n"),
            Ok((keys, Vec::new()))
        );
    }

    #[test]
    fn a_faulty_line_is_named() {
        for (contents, problem) in [
            ("a 1\r\n\r\nb 2\r\nc\r\n", "line 4 has no weight"),
            ("a,1\nb,-2\n", "line 2 has the weight -2"),
            ("a\tx\t1\n", "line 1 has a second column"),
            ("key,type,hits\na,string,1\n", "first two columns"),
            ("key,weight\n", "no key with"),
            ("a,1\nb,2\nTotal,3\n", "line 3 looks like a total"),
            ("a,0\n", "no key with a weight"),
            ("\n \n", "no keys"),
            ("PK\x03\x04\0\0", "zero byte"),
        ] {
            assert!(read(contents).unwrap_err().to_string().contains(problem), "{contents}");
        }
    }
}
