//! What each of Redis's commands does. A server's own table takes its place for keys, reading and blocking. How a
//! command answers a miss is known only here.

use DataType::{Hash, HyperLogLog, List, Set, SortedSet, Stream};
use KeyLayout::{
    AfterStreams, All, AllButLast, Counted, First, FirstAndCounted, FirstAndStore, FirstTwo, FromSecond, NoKeys, Pairs,
    Second,
};
use Kind::{Alters, Counts, Creates, CreatesLast, Reads, Removes, Replaces, RunsScript};

use crate::operation::{CommandFacts, DataType, Miss};

/// Which arguments are keys.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum KeyLayout {
    NoKeys,
    First,
    /// After a subcommand.
    Second,
    FirstTwo,
    All,
    AllButLast,
    FromSecond,
    /// Keys and values in turn.
    Pairs,
    /// As many as the argument at this place says, right after it.
    Counted(usize),
    FirstAndCounted,
    /// The first, and one after the word STORE.
    FirstAndStore,
    /// The first half of what follows the word STREAMS.
    AfterStreams,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    Reads,
    /// It changes keys, and creates none.
    Alters,
    Removes,
    /// It adds to its first key, and creates it if need be.
    Creates,
    /// The same, and leaves a number that it has worked out.
    Counts,
    /// It creates its first key, whatever that held.
    Replaces,
    CreatesLast,
    RunsScript,
}

const STRING: Option<DataType> = Some(DataType::String);

/// Commands of one kind, type and layout.
const COMMANDS: &[(Kind, Option<DataType>, KeyLayout, &str)] = &[
    (Reads, None, NoKeys, "dbsize keys randomkey scan"),
    (Reads, None, First, "dump expiretime pexpiretime pttl ttl type"),
    (Reads, None, All, "exists mget touch"),
    (Reads, None, FirstAndStore, "sort_ro"),
    (Reads, None, Second, "object memory"),
    (Reads, None, Counted(1), "zdiff zinter zintercard zunion"),
    (Reads, None, Counted(2), "eval_ro evalsha_ro fcall_ro"),
    (RunsScript, None, Counted(2), "eval evalsha fcall"),
    (
        Alters,
        None,
        NoKeys,
        "bgsave command config echo flushall flushdb function info ping publish script time wait waitaof",
    ),
    (Alters, None, NoKeys, "discard exec multi unwatch"),
    (Alters, None, First, "expire expireat move persist pexpire pexpireat spublish"),
    (Alters, None, All, "watch"),
    (Removes, None, All, "del unlink"),
    (Replaces, None, First, "restore"),
    (CreatesLast, None, FirstTwo, "copy rename renamenx"),
    (CreatesLast, None, FirstAndStore, "sort"),
    (Reads, STRING, First, "bitcount bitfield_ro bitpos get getbit getrange strlen substr"),
    (Reads, STRING, FirstTwo, "lcs"),
    (Alters, STRING, First, "getex"),
    (Removes, STRING, First, "getdel"),
    (Creates, STRING, First, "append bitfield getset setbit setrange"),
    (Counts, STRING, First, "decr decrby incr incrby incrbyfloat"),
    (Replaces, STRING, First, "psetex set setex setnx"),
    (Replaces, STRING, Pairs, "mset msetnx"),
    (Replaces, STRING, FromSecond, "bitop"),
    (Reads, Some(HyperLogLog), All, "pfcount"),
    (Creates, Some(HyperLogLog), First, "pfadd"),
    (Creates, Some(HyperLogLog), All, "pfmerge"),
    (Reads, Some(Hash), First, "hexists hget hgetall hkeys hlen hmget hrandfield hscan hstrlen hvals"),
    (Reads, Some(Hash), First, "hexpiretime hpexpiretime hpttl httl"),
    (Alters, Some(Hash), First, "hdel hexpire hexpireat hgetdel hgetex hpersist hpexpire hpexpireat"),
    (Creates, Some(Hash), First, "hmset hset hsetex hsetnx"),
    (Counts, Some(Hash), First, "hincrby hincrbyfloat"),
    (Reads, Some(List), First, "lindex llen lpos lrange"),
    (Alters, Some(List), First, "linsert lpop lpushx lrem lset ltrim rpop rpushx"),
    (Alters, Some(List), AllButLast, "blpop brpop"),
    (Alters, Some(List), Counted(1), "lmpop"),
    (Alters, Some(List), Counted(2), "blmpop"),
    (Creates, Some(List), First, "lpush rpush"),
    (CreatesLast, Some(List), FirstTwo, "blmove brpoplpush lmove rpoplpush"),
    (Reads, Some(Set), First, "scard sismember smembers smismember srandmember sscan"),
    (Reads, Some(Set), All, "sdiff sinter sunion"),
    (Reads, Some(Set), Counted(1), "sintercard"),
    (Alters, Some(Set), First, "spop srem"),
    (Creates, Some(Set), First, "sadd"),
    (Replaces, Some(Set), All, "sdiffstore sinterstore sunionstore"),
    (CreatesLast, Some(Set), FirstTwo, "smove"),
    (
        Reads,
        Some(SortedSet),
        First,
        "zcard zcount zlexcount zmscore zrandmember zrange zrangebylex zrangebyscore zrank",
    ),
    (Reads, Some(SortedSet), First, "zrevrange zrevrangebylex zrevrangebyscore zrevrank zscan zscore"),
    (Reads, Some(SortedSet), First, "geodist geohash geopos georadius_ro georadiusbymember_ro geosearch"),
    (Alters, Some(SortedSet), First, "zpopmax zpopmin zrem zremrangebylex zremrangebyrank zremrangebyscore"),
    (Alters, Some(SortedSet), AllButLast, "bzpopmax bzpopmin"),
    (Alters, Some(SortedSet), Counted(1), "zmpop"),
    (Alters, Some(SortedSet), Counted(2), "bzmpop"),
    (Creates, Some(SortedSet), First, "geoadd zadd zincrby"),
    (Replaces, Some(SortedSet), FirstTwo, "geosearchstore zrangestore"),
    (Replaces, Some(SortedSet), FirstAndCounted, "zdiffstore zinterstore zunionstore"),
    (CreatesLast, Some(SortedSet), FirstAndStore, "georadius georadiusbymember"),
    (Reads, Some(Stream), First, "xlen xpending xrange xrevrange"),
    (Reads, Some(Stream), Second, "xinfo"),
    (Reads, Some(Stream), AfterStreams, "xread"),
    (Alters, Some(Stream), First, "xack xautoclaim xclaim xdel xsetid xtrim"),
    (Alters, Some(Stream), AfterStreams, "xreadgroup"),
    (Creates, Some(Stream), First, "xadd"),
    (Creates, Some(Stream), Second, "xgroup"),
];

/// Commands that can wait for another client.
const BLOCKING: &str = "blmove blmpop blpop brpop brpoplpush bzmpop bzpopmax bzpopmin wait waitaof xread xreadgroup";

/// Reads that answer a miss with something other than nil or an empty collection. With `None`, the reply does not tell.
const MISSES: &[(Option<Miss>, &str)] = &[
    (Some(Miss::Blank), "bitcount getrange hexists hlen hstrlen llen pfcount scard sintercard sismember smismember"),
    (Some(Miss::Blank), "strlen substr type xlen zcard zcount zintercard zlexcount"),
    (Some(Miss::Number(-2)), "expiretime hexpiretime hpexpiretime hpttl httl pexpiretime pttl ttl"),
    (Some(Miss::OnlyCursor), "hscan sscan zscan"),
    (Some(Miss::EachNil), "mget"),
    (Some(Miss::ShortOf(0)), "exists touch"),
    (Some(Miss::Empty), "getdel getex hgetdel hgetex"),
    (None, "bitfield_ro bitpos eval_ro evalsha_ro fcall_ro getbit lcs xpending"),
];

fn lists(verbs: &str, verb: &str) -> bool {
    verbs.split(' ').any(|known| known == verb)
}

impl KeyLayout {
    fn keys(self, arguments: &[Vec<u8>]) -> Vec<usize> {
        let len = arguments.len();
        let counted = |place: usize| {
            let count = arguments.get(place).and_then(|count| std::str::from_utf8(count).ok()?.parse().ok());
            (place + 1..len).take(count.unwrap_or(0))
        };
        let after = |word: &str| Some(arguments.iter().position(|own| own.eq_ignore_ascii_case(word.as_bytes()))? + 1);
        let keys: Vec<usize> = match self {
            NoKeys => Vec::new(),
            First => vec![1],
            Second => vec![2],
            FirstTwo => vec![1, 2],
            All => (1..len).collect(),
            AllButLast => (1..len - 1).collect(),
            FromSecond => (2..len).collect(),
            Pairs => (1..len).step_by(2).collect(),
            Counted(place) => counted(place).collect(),
            FirstAndCounted => [1].into_iter().chain(counted(2)).collect(),
            FirstAndStore => [1].into_iter().chain(after("store").or(after("storedist"))).collect(),
            AfterStreams => after("streams").map_or(Vec::new(), |first| (first..first.midpoint(len)).collect()),
        };
        keys.into_iter().filter(|key| *key < len).collect()
    }
}

/// What this command does, if it is one of Redis's own. `verb` is its first argument in lower case.
pub(super) fn facts_of(verb: &str, arguments: &[Vec<u8>]) -> Option<CommandFacts> {
    let (kind, data_type, layout, _) = *COMMANDS.iter().find(|(.., verbs)| lists(verbs, verb))?;
    let keys = layout.keys(arguments);
    let created = match kind {
        Reads | Alters | Removes => Vec::new(),
        RunsScript => keys.clone(),
        Replaces if layout == Pairs => keys.clone(),
        Creates | Counts | Replaces => keys.iter().copied().take(1).collect(),
        CreatesLast => keys.iter().copied().skip(1).collect(),
    };
    Some(CommandFacts {
        keys,
        created,
        data_type,
        needs_type: data_type.is_some() && kind != Replaces,
        is_read_only: kind == Reads,
        removes: kind == Removes,
        may_count: matches!(kind, Counts | RunsScript),
        may_block: lists(BLOCKING, verb),
    })
}

/// Commands with keys that are not replayed: scripts, whose own commands a capture shows too; those that reach other
/// databases or keys that they do not name; and those that are not about data.
const NEVER_REPLAYED: &str = "copy eval_ro evalsha_ro fcall_ro memory move object sort sort_ro spublish watch";

/// The commands that read or write the keys that they name, and answer at once.
pub(super) fn data_verbs() -> impl Iterator<Item = &'static str> {
    let rows = COMMANDS.iter().filter(|(kind, _, layout, _)| *kind != RunsScript && *layout != NoKeys);
    rows.flat_map(|(.., verbs)| verbs.split(' ')).filter(|verb| !lists(BLOCKING, verb) && !lists(NEVER_REPLAYED, verb))
}

/// How the command answers a miss. `None` if it is no read, or its reply does not tell.
pub(super) fn miss_of(verb: &str, facts: &CommandFacts) -> Option<Miss> {
    match MISSES.iter().find(|(_, verbs)| lists(verbs, verb)) {
        Some((Some(Miss::ShortOf(_)), _)) => Some(Miss::ShortOf(facts.keys.len().min(u16::MAX.into()) as u16)),
        Some((miss, _)) => *miss,
        None => (facts.is_read_only && !facts.keys.is_empty()).then_some(Miss::Empty),
    }
}

/// For each command, arguments that a server can find the keys in, and what the table says of them.
#[cfg(test)]
pub(crate) fn examples() -> impl Iterator<Item = (Vec<Vec<u8>>, CommandFacts)> {
    COMMANDS.iter().flat_map(|(_, _, layout, verbs)| {
        verbs.split(' ').map(move |verb| {
            let arguments = match (layout, verb) {
                (_, "object") => "freq a",
                (_, "memory") => "usage a",
                (_, "xinfo") => "stream a",
                (_, "xgroup") => "create a g $",
                (_, "sort_ro") => "a",
                (_, "xread") => "STREAMS a b 0 0",
                (AfterStreams, _) => "GROUP g c STREAMS a b > >",
                (Counted(1), _) => "2 a b LEFT",
                (Counted(_) | FirstAndCounted, _) => "9 2 a b LEFT",
                (FirstAndStore, _) => "a 1 2 3 m STORE b",
                _ => "a b c d",
            };
            let words: Vec<Vec<u8>> = [verb].into_iter().chain(arguments.split(' ')).map(Vec::from).collect();
            let facts = facts_of(verb, &words).unwrap();
            (words, facts)
        })
    })
}
