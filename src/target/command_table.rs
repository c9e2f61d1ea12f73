//! Asks a Redis what a command does, through COMMAND INFO and COMMAND GETKEYS.

use redis::Value;

use super::admin::AdminResult;
use super::{Admin, Server};
use crate::operation::DataType;
use crate::workload::{KnownCommands, ServerCommand};

/// The ACL categories that stand for a type of value.
const TYPE_CATEGORIES: [(&str, DataType); 9] = [
    ("@string", DataType::String),
    ("@bitmap", DataType::String),
    ("@hyperloglog", DataType::HyperLogLog),
    ("@hash", DataType::Hash),
    ("@list", DataType::List),
    ("@set", DataType::Set),
    ("@sortedset", DataType::SortedSet),
    ("@geo", DataType::SortedSet),
    ("@stream", DataType::Stream),
];

/// `entry` is the command's row of the table, and `keys` the reply to GETKEYS. `None` if that is needed and missing.
fn read_entry(sample: &[Vec<u8>], entry: &Value, keys: Option<&[Value]>) -> Option<ServerCommand> {
    let [_, _, flags, Value::Int(first), Value::Int(last), Value::Int(step), rest @ ..] = entry.as_sequence()? else {
        return None;
    };
    let words = |list: &Value| redis::from_redis_value_ref::<Vec<String>>(list).unwrap_or_default();
    let flags = words(flags);
    let categories = rest.first().map(words).unwrap_or_default();
    let has_flag = |flag: &str| flags.iter().any(|own| own.eq_ignore_ascii_case(flag));
    let keys = match keys.filter(|_| has_flag("movablekeys")) {
        Some(names) => {
            let mut places: Vec<usize> = Vec::new();
            for name in names.iter().filter_map(|name| redis::from_redis_value_ref::<Vec<u8>>(name).ok()) {
                places.extend((1..sample.len()).find(|place| sample[*place] == name && !places.contains(place)));
            }
            places
        }
        None if has_flag("movablekeys") => return None,
        None if *first <= 0 => Vec::new(),
        None => {
            let len = sample.len() as i64;
            let last = if *last < 0 { len + last } else { (*last).min(len - 1) };
            (*first..=last).step_by((*step).max(1) as usize).map(|place| place as usize).collect()
        }
    };
    let mut types = TYPE_CATEGORIES.iter().filter(|(category, _)| categories.iter().any(|own| own == category));
    Some(ServerCommand {
        keys,
        is_read_only: has_flag("readonly"),
        may_block: has_flag("blocking"),
        data_type: types.next().filter(|_| types.next().is_none()).map(|(_, data_type)| *data_type),
    })
}

impl Admin {
    async fn command_entry(&mut self, sample: &[Vec<u8>]) -> AdminResult<Option<ServerCommand>> {
        // Since Redis 7, a subcommand such as OBJECT FREQ has a row of its own.
        let subcommand = sample[..sample.len().min(2)].join(&b'|');
        let mut requests = redis::pipe();
        requests.cmd("COMMAND").arg("INFO").arg(&subcommand).arg(&sample[0]).ignore_errors();
        let replies: Vec<Value> = self.query(&requests).await?;
        let mut entries = replies.first().and_then(Value::as_sequence).into_iter().flatten();
        let Some(entry) = entries.find(|entry| entry.as_sequence().is_some_and(|row| !row.is_empty())) else {
            return Ok(None);
        };
        if let Some(command) = read_entry(sample, entry, None) {
            return Ok(Some(command));
        }
        let keys: Vec<Value> =
            self.query(redis::pipe().cmd("COMMAND").arg("GETKEYS").arg(sample).ignore_errors()).await?;
        Ok(if let [Value::Array(keys)] = &keys[..] { read_entry(sample, entry, Some(keys)) } else { None })
    }
}

impl Server {
    /// What it says of these commands. A proxy, or a server that refuses COMMAND, says nothing.
    pub(crate) async fn describe_commands(&self, samples: Vec<Vec<Vec<u8>>>) -> KnownCommands {
        let mut known = KnownCommands::new();
        if samples.is_empty() {
            return known;
        }
        let ask = async |admin: &mut Admin| {
            for sample in samples {
                let command = admin.command_entry(&sample).await?;
                known.extend(command.map(|command| (sample, command)));
            }
            Ok(())
        };
        // What is missing comes from the built-in table.
        let _ = Admin::ask(self, ask).await;
        known
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use crate::target::{Deployment, LiveDeployment};
    use crate::workload::catalog_examples;

    #[tokio::test]
    async fn the_built_in_table_agrees_with_a_real_servers() {
        let deployment = Deployment::new(["local:redis".parse().unwrap()]);
        let live = LiveDeployment::open(&deployment, Duration::from_secs(30), 1).await.unwrap();
        let known =
            live.topology.server(0).describe_commands(catalog_examples().map(|(words, _)| words).collect()).await;
        assert!(known.len() > 170, "{}", known.len());
        let mut differing = Vec::new();
        for (words, built_in) in catalog_examples() {
            let Some(server) = known.get(&words) else { continue };
            let has_same_type = server.data_type.zip(built_in.data_type).is_none_or(|(one, other)| one == other);
            let blocks_unknown = server.may_block && !built_in.may_block;
            if (&server.keys, server.is_read_only) != (&built_in.keys, built_in.is_read_only)
                || !has_same_type
                || blocks_unknown
            {
                differing.push(String::from_utf8_lossy(&words[0]).into_owned());
            }
        }
        assert_eq!(differing, [""; 0]);
    }
}
