//! `skewer redis-benchmark`, beside the real one.

use std::collections::BTreeSet;
use std::process::{Command, Stdio};

use super::*;

/// The tests that Debian's release has: all but XADD.
const ITS_TESTS: &str = "-t ping,set,get,incr,lpush,rpush,lpop,rpop,sadd,hset,spop,zadd,zpopmin,lrange,mset";

fn real(server: &Server, arguments: &str) -> Finished {
    let arguments = shlex::split(&format!("-p {} {arguments}", server.port)).unwrap();
    start(Command::new("redis-benchmark").args(arguments).stdin(Stdio::null())).finish()
}

/// How often each command was sent, with a `#` for each random number of 12 digits.
fn tally(sent: Vec<Vec<String>>) -> BTreeMap<String, usize> {
    let is_random = |part: &str| part.len() == 12 && part.bytes().all(|byte| byte.is_ascii_digit());
    let mut counts = BTreeMap::new();
    for command in sent.concat() {
        let parts = command.split([' ', ':']).map(|part| if is_random(part) { "#" } else { part });
        *counts.entry(parts.collect::<Vec<_>>().join(" ")).or_default() += 1;
    }
    counts
}

/// What stays on a terminal, with a `#` for each figure. A run of lines that are then alike counts once.
fn without_figures(output: &str) -> Vec<String> {
    let is_figure = |word: &str| word.contains('.') && word.contains(|c: char| c.is_ascii_digit()) || word == "\"inf\"";
    let masked = |line: &str| {
        let line = line.rsplit('\r').next().unwrap().split(" (cumulative count ").next().unwrap();
        let words = line.split([' ', ',']).map(|word| if is_figure(word) || word == "inf" { "#" } else { word });
        let masked = words.collect::<Vec<_>>().join(" ");
        // The summary's figures are aligned to the right.
        if masked.trim().starts_with("#  ") { masked.split_whitespace().collect() } else { masked }
    };
    let mut lines: Vec<String> = output.split('\n').map(masked).collect();
    lines.dedup_by(|later, earlier| later == earlier && !later.is_empty());
    lines
}

#[test]
fn the_server_gets_the_same_commands_and_the_output_differs_only_in_its_figures() {
    let redis = Server::redis("");
    for arguments in [
        &format!("-n 60 -c 3 {ITS_TESTS}"),
        &format!("-n 60 -c 2 -P 4 -d 70 -r 1000 --csv {ITS_TESTS}"),
        // With one client, the real one sometimes aborts when its last batch goes beyond -n.
        "-n 30 -c 2 -P 8 -t SET,lrange_300,nosuch -q",
        "-n 12 -c 2 -k 0 -t get -q --dbnum 2",
        "-n 12 -c 1 -t hset -q -3",
        "-n 40 -c 2 -r 10 hset h:__rand_int__:__rand_int__ {key} 'a \"b' __data__ -1 __rand_int__ -t",
        "-n 20 -c 2 -q -t set eval 'return 1' 1 {tag}:__rand_int__",
    ] {
        let sent_and_shown = |tool: fn(&Server, &str) -> Finished| {
            let mut stdout = String::new();
            let sent = tally(sent_during(&redis, || stdout = tool(&redis, arguments).stdout));
            (sent, without_figures(&stdout))
        };
        let (own, its) = (sent_and_shown(benchmark), sent_and_shown(real));
        assert!(!own.0.is_empty());
        assert_eq!(own, its, "{arguments}");
    }
}

#[test]
fn numbers_are_uniform_seeded_or_in_order() {
    let redis = Server::redis("");
    let sent = |arguments: &str| {
        sent_during(&redis, || drop(benchmark(&redis, &format!("-c 1 -q {arguments}")).exits(0))).concat()
    };
    let keys = ["GET key:000000000000", "GET key:000000000001", "GET key:000000000002"];
    assert_eq!(BTreeSet::from_iter(sent("-t get -n 100 -r 3")), BTreeSet::from(keys.map(String::from)));
    assert_eq!(sent("-t get -n 6 -r 3 --sequential"), [keys; 2].concat());
    assert_eq!(sent("-t mset -n 5 -r 1000000 --seed 7"), sent("-t mset -n 5 -r 1000000 --seed 7"));
    assert_ne!(sent("-t get -n 5 -r 1000000"), sent("-t get -n 5 -r 1000000"));
    assert_eq!(BTreeSet::from_iter(sent("-t mset -n 1 -r 1000000 --seed 7")[0].split(' ')).len(), 12);
    assert_eq!(sent("-t xadd -n 1"), ["XADD mystream * myfield VXK"]);
}

#[test]
fn valkeys_options_set_the_time_the_rate_and_the_warm_up() {
    let redis = Server::redis("");
    let line =
        format!("valkey-benchmark -p {} -c 2 --rps 200 --duration 1 --warmup 1 -d 2 LPUSH l __data__", redis.port);
    let report = skewer(&line).exits(0).stdout;
    let measured: u64 =
        report.split(" requests completed").next().unwrap().rsplit(' ').next().unwrap().parse().unwrap();
    let pushed: u64 = redis.ask("LLEN l");
    assert_within(measured, 1..=210);
    assert_within(pushed - measured, 1..=210);
    assert_eq!(redis.ask::<String>("LINDEX l 0"), "VX");
}

#[test]
fn a_cluster_gets_a_tag_for_each_node() {
    let nodes = cluster(false);
    benchmark(&nodes[0], "--cluster -n 300 -c 3 -r 5 -t set,lpush,mset")
        .exits(0)
        .says("Cluster has 3 master nodes:")
        .says("cluster mode: yes (3 masters)");
    for node in &nodes {
        let keys = node.keys();
        let tags = BTreeSet::from_iter(keys.iter().map(|key| key.split(':').nth(1).unwrap()));
        assert_eq!((keys.len(), tags.len()), (6, 1), "{keys:?}");
    }
    benchmark(&nodes[0], "-n 300 -r 100 -t set").exits(1).says("Error from server: MOVED");
}

#[test]
fn the_last_argument_can_come_from_standard_input() {
    let redis = Server::redis("");
    let folder = tempfile::TempDir::new().unwrap();
    let bytes: Vec<u8> = (0..=255).chain(*b"{key}").collect();
    std::fs::write(folder.path().join("value"), &bytes).unwrap();
    let mut command = command(&format!("redis-benchmark -p {} -n 1 -x SET k", redis.port));
    start(command.stdin(std::fs::File::open(folder.path().join("value")).unwrap())).finish().exits(0);
    assert_eq!(redis.ask::<Vec<u8>>("GET k"), bytes);
}

#[test]
fn failures_end_it_with_1_and_what_would_mislead_is_said() {
    let redis = Server::redis("");
    benchmark(&redis, "-n 10 -q -t get").exits(0).says("all requests use one key").says("GET: all 10 reads missed");
    benchmark(&redis, "-n 10 -q -t gte").exits(0).says("no test 'gte'");
    redis.ask::<()>("SET mylist text");
    for tool in [benchmark, real] {
        tool(&redis, "-n 100 -t lpush,sadd").exits(1).says("Error from server: WRONGTYPE").never_says("SADD");
        tool(&redis, "--no-such-flag").exits(1).says("--no-such-flag");
    }
    benchmark(&redis, "-I").exits(1).says("-I is not supported");
    benchmark(&redis, "--cluster").exits(1).says("drop --cluster");
}

#[test]
fn a_loop_goes_on_until_it_is_interrupted() {
    let redis = Server::redis("");
    let running = start(&mut command(&format!("redis-benchmark -p {} -l -n 10 -c 1 -q -t get", redis.port)));
    redis.wait_for_gets(50);
    running.process.signal(rustix::process::Signal::INT);
    assert!(running.finish().exits(130).stdout.matches("requests per second").count() >= 4);
}
