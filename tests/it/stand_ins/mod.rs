//! `skewer memtier` and `skewer redis-benchmark`: what they send, as the server tells it, and what they print.

mod crossing;
mod memtier_load;
mod memtier_output;
mod redis_benchmark;

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use crate::support::*;

/// What the tools ask besides their load.
const SIDE_COMMANDS: [&str; 7] = ["INFO", "COMMAND", "CONFIG", "CLUSTER", "HELLO", "SELECT", "AUTH"];

/// The commands that a server ran while `work` went on: a list for each connection. Words are apart by a space, and
/// escaped as MONITOR has them.
fn sent_during(server: &Server, work: impl FnOnce()) -> Vec<Vec<String>> {
    server.ask::<()>("FLUSHALL");
    let mut monitor = TcpStream::connect(("127.0.0.1", server.port)).unwrap();
    monitor.write_all(b"MONITOR\r\n").unwrap();
    let mut lines = BufReader::new(monitor).lines().map(Result::unwrap);
    assert_eq!(lines.next().unwrap(), "+OK");
    work();
    server.ask::<String>("ECHO over");
    let mut by_client: BTreeMap<String, Vec<String>> = BTreeMap::new();
    for line in lines.take_while(|line| !line.ends_with(r#""ECHO" "over""#)) {
        let (client, quoted) = line.split_once(" [").unwrap().1.split_once("] ").unwrap();
        let command = quoted[1..quoted.len() - 1].replace("\" \"", " ");
        if !SIDE_COMMANDS.iter().any(|side| command.to_uppercase().starts_with(side)) {
            by_client.entry(client.into()).or_default().push(command);
        }
    }
    // skewer greets a server once before a run.
    let mut sent: Vec<_> = by_client.into_values().filter(|commands| commands != &["PING"]).collect();
    sent.sort();
    sent
}

fn memtier(server: &Server, arguments: &str) -> Finished {
    skewer(&format!("memtier -s 127.0.0.1 -p {} {arguments}", server.port))
}

fn benchmark(server: &Server, arguments: &str) -> Finished {
    skewer(&format!("redis-benchmark -p {} {arguments}", server.port))
}

fn sent_by_memtier(server: &Server, arguments: &str) -> Vec<Vec<String>> {
    sent_during(server, || drop(memtier(server, arguments).exits(0)))
}
