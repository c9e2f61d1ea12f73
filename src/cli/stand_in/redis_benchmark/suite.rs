//! redis-benchmark's tests, and which of them a command line asks for.

use std::io::Read;

use skewer::Result;

use super::args::{BenchmarkArgs, Flavour};
use crate::cli::exit::usage;
use crate::cli::stand_in::notes::Notes;

pub(super) const RANDOM: &str = "__rand_int__";
pub(super) const DATA: &str = "__data__";
pub(super) const TAG: &str = "{tag}";
const INLINE_TITLE: &str = "PING_INLINE";

/// In the order in which they run: the names that `-t` knows one by, its title, and its command. In a command, `#` is a
/// random number, `@` the place of a cluster's tag, and `V` the value. `S` is a score, which is random only with `-r`.
const BUILT_IN: [(&str, &str, &str); 21] = [
    ("ping_inline ping", INLINE_TITLE, "PING"),
    ("ping_mbulk ping", "PING_MBULK", "PING"),
    ("set", "SET", "SET key@:# V"),
    ("get", "GET", "GET key@:#"),
    ("incr", "INCR", "INCR counter@:#"),
    ("lpush", "LPUSH", "LPUSH mylist@ V"),
    ("rpush", "RPUSH", "RPUSH mylist@ V"),
    ("lpop", "LPOP", "LPOP mylist@"),
    ("rpop", "RPOP", "RPOP mylist@"),
    ("sadd", "SADD", "SADD myset@ element:#"),
    ("hset", "HSET", "HSET myhash@ element:# V"),
    ("spop", "SPOP", "SPOP myset@"),
    ("zadd", "ZADD", "ZADD myzset@ S element:#"),
    ("zpopmin", "ZPOPMIN", "ZPOPMIN myzset@"),
    ("lrange lrange_100 lrange_300 lrange_500 lrange_600", "LPUSH (needed to benchmark LRANGE)", "LPUSH mylist@ V"),
    ("lrange lrange_100", "LRANGE_100 (first 100 elements)", "LRANGE mylist@ 0 99"),
    ("lrange lrange_300", "LRANGE_300 (first 300 elements)", "LRANGE mylist@ 0 299"),
    ("lrange lrange_500", "LRANGE_500 (first 500 elements)", "LRANGE mylist@ 0 499"),
    ("lrange lrange_600", "LRANGE_600 (first 600 elements)", "LRANGE mylist@ 0 599"),
    (
        "mset",
        "MSET (10 keys)",
        "MSET key@:# V key@:# V key@:# V key@:# V key@:# V key@:# V key@:# V key@:# V key@:# V key@:# V",
    ),
    ("xadd", "XADD", "XADD mystream@ * myfield V"),
];

pub(super) struct Test {
    pub title: String,
    /// Never empty.
    pub words: Vec<Vec<u8>>,
    /// Whether [`DATA`] stands for the value.
    pub has_data: bool,
    pub is_inline: bool,
}

impl Test {
    fn built_in(title: &str, command: &str, args: &BenchmarkArgs) -> Self {
        let tag = if args.cluster { format!(":{TAG}") } else { String::new() };
        let word = |word: &str| match word {
            "V" => DATA.into(),
            "S" => args.keyspace().map_or("0", |_| RANDOM).into(),
            _ => word.replace('#', RANDOM).replace('@', &tag).into_bytes(),
        };
        let words = command.split(' ').map(word).collect();
        Self { title: title.into(), words, has_data: true, is_inline: title == INLINE_TITLE }
    }

    fn typed(args: &BenchmarkArgs, flavour: Flavour) -> Result<Self> {
        let mut words: Vec<Vec<u8>> = args.command.iter().map(|word| word.as_encoded_bytes().to_vec()).collect();
        let title = String::from_utf8_lossy(&words.join(&b' ')).into_owned();
        let newer =
            ["__field:", "__rand_1st__", "__rand_2nd__", "__rand_3rd__"].into_iter().find(|p| title.contains(p));
        if flavour == Flavour::Valkey && (newer.is_some() || words.iter().any(|word| word == b";")) {
            let part = newer.unwrap_or("a sequence of commands with ';'");
            return usage(format!("{part} is not supported; skewer run --command has placeholders and steps"));
        }
        if args.reads_last_argument {
            let mut last = Vec::new();
            std::io::stdin().read_to_end(&mut last).or_else(|why| usage(format!("-x cannot read its input: {why}")))?;
            words.push(last);
        }
        Ok(Self { title, words, has_data: flavour == Flavour::Valkey, is_inline: false })
    }

    pub(super) fn random_words(&self) -> impl Iterator<Item = &Vec<u8>> {
        self.words.iter().filter(|word| memchr::memmem::find(word, RANDOM.as_bytes()).is_some())
    }

    pub(super) fn has_random_part(&self) -> bool {
        self.random_words().next().is_some()
    }
}

pub(super) fn chosen(args: &BenchmarkArgs, flavour: Flavour, notes: &mut Notes<'_>) -> Result<Vec<Test>> {
    if !args.command.is_empty() {
        if !args.tests.is_empty() {
            notes.say("-t has no effect beside a command, as with redis-benchmark");
        }
        return Ok(vec![Test::typed(args, flavour)?]);
    }
    let list = args.tests.last().map(|list| list.to_lowercase());
    let wanted: Option<Vec<&str>> = list.as_ref().map(|list| list.split_terminator(',').collect());
    let is_called = |names: &str, name: &str| names.split(' ').any(|own| own == name);
    for name in wanted.iter().flatten().filter(|name| !BUILT_IN.iter().any(|(names, ..)| is_called(names, name))) {
        notes.say(&format!("there is no test '{name}', so it is left out; give its command after the options"));
    }
    let is_wanted = |names| wanted.as_ref().is_none_or(|wanted| wanted.iter().any(|name| is_called(names, name)));
    let chosen = BUILT_IN.iter().filter(|(names, ..)| is_wanted(names));
    Ok(chosen.map(|(_, title, command)| Test::built_in(title, command, args)).collect())
}
