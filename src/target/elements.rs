//! Looks into hashes, lists and the other types of Redis, without changing them.

use redis::Value;

use super::Admin;
use super::admin::AdminResult;
use crate::operation::DataType;

/// How many elements of a collection are asked for. A small hash or set gives all of its own.
const SAMPLED_ELEMENTS: usize = 8;
const LONGEST_STRING_BYTES: usize = 64 << 10;
const KEYS_AT_ONCE: usize = 200;

/// Some of what a key holds.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Elements {
    pub data_type: DataType,
    /// A string's value, or fields, values and members. Scores and the ids of a stream's entries are left out.
    pub sample: Vec<Vec<u8>>,
}

/// The command that samples a key of the type that TYPE has given, and that type.
fn sampling(type_name: &str, key: &[u8]) -> (redis::Cmd, DataType) {
    let command = |verb: &str| redis::cmd(verb).arg(key).clone();
    let scan = |verb: &str| command(verb).arg(0).arg("COUNT").arg(SAMPLED_ELEMENTS).clone();
    let range = |verb: &str, count: usize| command(verb).arg(0).arg(count - 1).clone();
    match type_name {
        "string" => (range("GETRANGE", LONGEST_STRING_BYTES), DataType::String),
        "hash" => (scan("HSCAN"), DataType::Hash),
        "set" => (scan("SSCAN"), DataType::Set),
        "list" => (range("LRANGE", SAMPLED_ELEMENTS), DataType::List),
        "zset" => (range("ZRANGE", SAMPLED_ELEMENTS), DataType::SortedSet),
        "stream" => (command("XRANGE").arg(&["-", "+", "COUNT"]).arg(SAMPLED_ELEMENTS).clone(), DataType::Stream),
        _ => (command("TYPE"), DataType::OfModule),
    }
}

fn strings_in(reply: &Value) -> Option<Vec<Vec<u8>>> {
    let string = |element: &Value| if let Value::BulkString(bytes) = element { Some(bytes.clone()) } else { None };
    reply.as_sequence()?.iter().map(string).collect()
}

fn sample_in(reply: &Value, data_type: DataType) -> Option<Vec<Vec<u8>>> {
    // Both a step of a scan and an entry of a stream have an id, and then their elements.
    let after_id = |pair: &Value| strings_in(pair.as_sequence()?.get(1)?);
    match (data_type, reply) {
        (DataType::String, Value::BulkString(value)) => Some(vec![value.clone()]),
        (DataType::Hash | DataType::Set, _) => after_id(reply),
        (DataType::List | DataType::SortedSet, Value::Array(_)) => strings_in(reply),
        (DataType::Stream, Value::Array(entries)) => {
            Some(entries.iter().map(after_id).collect::<Option<Vec<_>>>()?.concat())
        }
        _ => None,
    }
}

impl Admin {
    /// For each key, some of its elements; `None` if the server will not show them, or they are a module's.
    pub(crate) async fn elements(&mut self, keys: &[&[u8]]) -> AdminResult<Vec<Option<Elements>>> {
        let mut found = Vec::new();
        for keys in keys.chunks(KEYS_AT_ONCE) {
            let mut requests = redis::pipe();
            for key in keys {
                requests.cmd("TYPE").arg(key);
            }
            let type_names: Vec<String> = self.query(&requests).await?;
            let (commands, types): (Vec<_>, Vec<_>) =
                type_names.iter().zip(keys).map(|(name, key)| sampling(name, key)).unzip();
            let mut requests = redis::pipe();
            for command in commands {
                requests.add_command(command);
            }
            let replies: Vec<Value> = self.query(requests.ignore_errors()).await?;
            let elements = |(reply, data_type)| Some(Elements { data_type, sample: sample_in(reply, data_type)? });
            found.extend(replies.iter().zip(types).map(elements));
        }
        Ok(found)
    }
}
