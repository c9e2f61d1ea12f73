//! The user's own commands: the manual's examples, placeholders, steps, and what skewer knows of a command.

use std::collections::{BTreeSet, HashMap};

use redis::FromRedisValue;
use tempfile::TempDir;

use crate::support::*;

/// The options of the example in the manual that has these words.
fn example(words: &str) -> String {
    let manual = include_str!("../../docs/commands.md").replace("\\\n", " ");
    let line = manual.lines().find(|line| line.starts_with("skewer run redis://localhost") && line.contains(words));
    line.unwrap().replace("skewer run redis://localhost", "")
}

fn one_server_and_a_cluster() -> [Vec<Server>; 2] {
    [vec![Server::redis("")], cluster(false)]
}

/// The reply of the node that does not redirect.
fn ask<T: FromRedisValue>(nodes: &[Server], command: &str) -> T {
    nodes.iter().find_map(|node| node.try_ask(command).ok()).unwrap()
}

fn calls(nodes: &[Server], verb: &str) -> u64 {
    total_of(nodes, &format!("cmdstat_{verb}:calls="))
}

/// The sum of what `command` answers for every key.
fn sum_over_keys(nodes: &[Server], command: impl Fn(&str) -> String) -> u64 {
    nodes.iter().flat_map(|node| node.keys().into_iter().map(|key| node.ask::<u64>(&command(&key)))).sum()
}

#[track_caller]
fn run_without_redirects(nodes: &[Server], options: &str) -> Json {
    let result = run(&format!("{} {options}", nodes[0].url));
    assert_eq!([result.count("requests.errors"), total_of(nodes, "errorstat_MOVED:count=")], [0, 0]);
    result
}

#[test]
fn a_session_store_on_hashes() {
    for nodes in one_server_and_a_cluster() {
        let options = example("session:") + " --keys 300";
        for round in 1..=2 {
            let result = run_without_redirects(&nodes, &format!("{options} -n 4000"));
            assert_eq!([result.count("hits"), result.count("misses")], [result.count("ops.read.count"), 0]);
            assert_eq!(sum_over_keys(&nodes, |key| format!("HGET {key} visits")), result.count("ops.visit.count"));
            assert_eq!(
                [calls(&nodes, "hset"), calls(&nodes, "hgetall") + calls(&nodes, "hincrby")],
                [round * 300, round * 4000]
            );
        }
        assert_within(sum_over_keys(&nodes, |key| format!("TTL {key}")), 300 * 1700..=300 * 1800);
        assert_eq!(ask::<HashMap<String, String>>(&nodes, "HGETALL session:17")["user"], "17");
        skewer(&format!("clean {} {options}", nodes[0].url)).exits(0).says("Removed 300 of 300");
        assert_eq!(total_of(&nodes, "curr_items"), 0);
    }
}

#[test]
fn a_leaderboard() {
    for nodes in one_server_and_a_cluster() {
        let options = example("ZADD board") + " --keys 500";
        let result = run_without_redirects(&nodes, &format!("{options} -n 5000"));
        let counts = ["score", "rank", "top"].map(|name| result.count(&format!("ops.{name}.count")));
        assert_eq!(counts, ["zincrby", "zrevrank", "zrevrange"].map(|verb| calls(&nodes, verb)));
        // The leader's rank is 0, which is no miss.
        assert_eq!([result.count("hits"), result.count("misses")], [total_of(&nodes, "get_hits"), 0]);
        assert_eq!(ask::<Vec<String>>(&nodes, "ZREVRANGE board 0 0"), ["player:0"]);
        assert_eq!([ask::<u64>(&nodes, "ZCARD board"), total_of(&nodes, "curr_items")], [500, 1]);
        skewer(&format!("clean {} {options}", nodes[0].url)).exits(0).says("Removed 1 of 1");
        assert_eq!(total_of(&nodes, "curr_items"), 0);
    }
}

#[test]
fn a_rate_limiter_in_a_transaction() {
    for nodes in one_server_and_a_cluster() {
        let options = example("limit=MULTI") + " --keys 100";
        let result = run_without_redirects(&nodes, &format!("{options} -n 3000 -P 5"));
        assert_eq!(
            [result.count("ops.limit.count"), result.count("latency_us.count"), calls(&nodes, "exec")],
            [3000; 3]
        );
        assert_eq!([sum_over_keys(&nodes, |key| format!("GET {key}")), result.count("ops.limit.aborted")], [3000, 0]);
        assert!(
            nodes.iter().all(|node| node.keys().iter().all(|key| (1..=60).contains(&node.ask(&format!("TTL {key}")))))
        );
        skewer(&format!("clean {} {options}", nodes[0].url)).exits(0);
        assert_eq!(total_of(&nodes, "curr_items"), 0);
    }
}

#[test]
fn a_script_that_setup_loads() {
    for nodes in one_server_and_a_cluster() {
        run_without_redirects(&nodes, &(example("SCRIPT LOAD") + " --keys 100 -n 3000 --setup 'INCR setups'"));
        assert_eq!([calls(&nodes, "evalsha"), calls(&nodes, "script|load")], [3000, nodes.len() as u64]);
        assert_eq!(ask::<u64>(&nodes, "GETDEL setups"), 1);
        assert_near(sum_over_keys(&nodes, |key| format!("GET {key}")) as f64, 9000.0, 400.0);
        skewer(&format!("run {} --setup 'NO SUCH'", nodes[0].url))
            .exits(1)
            .says("failed the NO of --setup: ERR unknown");
    }
    skewer("run --setup 'ACL SETUSER a >secret'").exits(2).says("would save the password").never_says("secret");
}

#[test]
fn a_watched_transaction_counts_its_aborts() {
    let folder = TempDir::new().unwrap();
    let manual = include_str!("../../docs/commands.md");
    let file = write_file(&folder, "bank.toml", manual.split("```toml").nth(1).unwrap().split("```").next().unwrap());
    for nodes in one_server_and_a_cluster() {
        let result = run_without_redirects(&nodes, &format!("-w {file} --keys 5 --mix balance,spend -n 4000 -P 3"));
        let [spends, aborted] = ["count", "aborted"].map(|figure| result.count(&format!("ops.spend.{figure}")));
        assert_within(aborted, 50..spends);
        assert_eq!(
            [calls(&nodes, "exec"), calls(&nodes, "hincrby"), result.count("hits")],
            [spends, spends - aborted, 4000]
        );
        assert_eq!(result.at("settings.commands.spend").as_array().unwrap().len(), 5);
    }
}

#[test]
fn an_error_in_any_step_fails_the_request_and_leaves_the_connection_clean() {
    let server = Server::redis("");
    server.ask::<()>("SET word abc");
    for protocol in server.protocols() {
        let failing = [
            "within=MULTI;within=INCR word;within=INCR done;within=EXEC",
            "queued=MULTI;queued=INCR never;queued=GET;queued=EXEC",
            "early=WATCH hot;early=LLEN word;early=MULTI;early=INCR never;early=EXEC",
            "fine=MULTI;fine=INCR hot;fine=GET hot;fine=GET absent;fine=EXEC",
        ];
        let commands = failing.join(";").split(';').map(|step| format!("--command '{step}' ")).collect::<String>();
        let result = run(&format!("{} --protocol {protocol} --no-populate -n 2000 -c 2 -P 6 {commands}", server.url));
        assert_eq!(["within", "queued", "early"].map(|name| result.count(&format!("ops.{name}.count"))), [0; 3]);
        assert_eq!(server.ask::<u64>("GETDEL done"), result.count("ops.within.requests.errors"));
        assert_eq!(result.count("errors.WRONGTYPE.count"), result.count("ops.early.requests.errors"));
        // A WATCH that was left behind would abort these.
        let fine = result.count("ops.fine.count");
        assert_eq!([server.ask("GETDEL hot"), result.count("hits"), result.count("misses")], [fine; 3]);
        assert!(!server.ask::<bool>("EXISTS never"));
    }
    for (steps, words) in [
        ("t=MULTI", "no EXEC"),
        ("t=PING' --command 't=EXEC", "without MULTI"),
        ("t=WATCH a' --command 't=GET a", "without an end"),
    ] {
        skewer(&format!("run {} --command '{steps}'", server.url)).exits(2).says(words);
    }
}

#[test]
fn steps_follow_a_slot_that_is_being_moved() {
    let nodes = cluster(false);
    let slot: u16 = nodes[0].ask("CLUSTER KEYSLOT b");
    let [from, to] = [0, 1].map(|node| nodes[node].ask::<String>("CLUSTER MYID"));
    nodes[1].ask::<()>(&format!("CLUSTER SETSLOT {slot} IMPORTING {from}"));
    nodes[0].ask::<()>(&format!("CLUSTER SETSLOT {slot} MIGRATING {to}"));
    let steps = ["t=INCR {b}1", "t=WATCH {b}1", "t=MULTI", "t=INCR {b}1", "t=INCR {b}1", "t=EXEC", "t=INCR {b}1"];
    let result = run(&format!("{} --no-populate -n 50 -c 1 --command '{}'", nodes[0].url, steps.join("' --command '")));
    assert_eq!([result.count("requests.ok"), result.sum("servers", "asked"), calls(&nodes, "incr")], [50, 50, 200]);
}

#[test]
fn placeholders_depend_only_on_the_seed_and_the_request() {
    let server = Server::redis("");
    let template = "RPUSH log {int:next}|{int:next}|{key}|{key:id}|{key:new}|{int:-2..2}|{pick:a,b}|{value:3..5}|{value:new}|{value}|{tag}";
    let pushed = |options: &str| {
        run(&format!(
            "{} --no-populate --key-format k{{id}} --keys 50 --value-format text --value-size 9 --command '{template}' {options}",
            server.url
        ));
        let entries: Vec<String> = server.ask("LRANGE log 0 -1");
        server.ask::<()>("DEL log");
        entries
    };
    let entries = BTreeSet::from_iter(pushed("-n 2000 --seed 1 -c 1"));
    assert_eq!(entries, BTreeSet::from_iter(pushed("-n 2000 --seed 1 --threads 2 -P 7")));
    assert_ne!(entries, BTreeSet::from_iter(pushed("-n 2000 --seed 2")));
    let rows: Vec<Vec<&str>> = entries.iter().map(|entry| entry.split('|').collect()).collect();
    let distinct = |column: usize| rows.iter().map(|row| row[column]).collect::<BTreeSet<_>>();
    assert_eq!(
        [distinct(0).union(&distinct(1)).count(), distinct(8).len(), distinct(9).len()],
        [4000, 2000, distinct(2).len()]
    );
    assert_eq!(
        [distinct(5), distinct(6), distinct(10)],
        [["-1", "-2", "0", "1", "2"].into(), ["a", "b"].into(), ["{tag}"].into()]
    );
    assert_eq!(distinct(7).iter().map(|value| value.len()).collect::<BTreeSet<_>>(), [3, 4, 5].into());
    assert!(rows.iter().all(|row| row[2] == format!("k{}", row[3])));
    // Zipf 0.99 gives the hottest of 50 keys 21.9%, and the two draws are independent.
    let share = |test: &dyn Fn(&&Vec<&str>) -> bool| rows.iter().filter(test).count() as f64 / 2000.0;
    assert_near(share(&|row| row[4] == "k0"), 0.219, 0.03);
    assert_near(share(&|row| row[4] == "k0" && row[2] == "k0"), 0.048, 0.015);

    let of_shards = [0, 1].map(|shard| pushed(&format!("-n 1000 --shard {shard}/2 --warmup 50ms"))).concat();
    let counters: BTreeSet<&str> = of_shards.iter().flat_map(|entry| entry.split('|').take(2)).collect();
    assert!(of_shards.len() > 1000 && counters.len() == 2 * of_shards.len());
}

#[test]
fn a_command_goes_to_the_server_of_its_real_key_even_where_command_is_refused() {
    let commands = "--no-populate -n 900 --command 'INCR counter' --command 'SADD myset {key}' \
                    --command \"EVAL 'return redis.call([[INCR]], KEYS[1])' 1 scripted {key}\"";
    let nodes = cluster(false);
    let pool = [Server::redis(""), Server::redis(""), Server::redis("")];
    for _ in 0..2 {
        run_without_redirects(&nodes, commands);
        run(&format!("{} {commands}", urls(&pool)));
        assert_eq!(total_of(&pool, "curr_items"), 3);
        for (targets, place) in [(nodes[0].url.clone(), "slots"), (urls(&pool), "servers")] {
            for spanning in [
                "'MGET {key} {key:new}'",
                "t=MULTI --command 't=INCR a:{key}' --command 't=INCR b:{key}' --command t=EXEC",
            ] {
                skewer(&format!("run {targets} --command {spanning}")).exits(2).says(&format!("different {place}"));
            }
        }
        run_without_redirects(&nodes, "--no-populate -n 300 --command 'MGET {{key}}:a {{key}}:b'");
        nodes.iter().chain(&pool).for_each(|server| server.ask::<()>("ACL SETUSER default -command"));
    }
    assert_eq!(calls(&nodes, "set") + calls(&pool, "set"), 0);
}

#[test]
fn reads_count_their_misses_and_go_to_replicas() {
    let nodes = cluster(true);
    let absent = format!("{} --keys 100 -n 600 --read-from replicas --command 'HGET h:{{key}} f'", nodes[0].url);
    let result = start_run(&absent).finish().exits(0).says("All 600 reads of the command 'hget' missed").result();
    assert_eq!([result.count("misses"), total_of(&nodes, "get_misses"), calls(&nodes[3..], "hget")], [600; 3]);
}

#[test]
fn hits_and_misses_are_the_servers_for_every_type() {
    let server = Server::redis("");
    let types = [
        (
            "HSET {key} f {value}",
            "HGET {key} f;HGETALL {key};HMGET {key} g f;HLEN {key};HSCAN {key} 0;TYPE {key};TTL {key}",
        ),
        ("RPUSH {key} a {value:20}", "LRANGE {key} 0 -1;LLEN {key};LINDEX {key} 0;LPOS {key} a;EXISTS {key} {key:new}"),
        ("SADD {key} a {int:1..9}", "SMEMBERS {key};SISMEMBER {key} a;SCARD {key};SRANDMEMBER {key}"),
        ("ZADD {key} 0 a 1 {key:new}", "ZSCORE {key} a;ZRANK {key} a;ZRANGE {key} 0 -1 WITHSCORES;ZCARD {key}"),
        ("XADD {key} * f {value:new}", "XRANGE {key} - +;XLEN {key}"),
        ("SET {key} {\"n\":{key:id}}", "GET {key};STRLEN {key};MGET {key} {key:new};GETRANGE {key} 0 1"),
    ];
    for (store, reads) in types {
        let data_set = format!("{} --key-format k{{id}} --populate-with '{store}' --ttl 1h", server.url);
        skewer(&format!("populate {data_set} --keys 30")).exits(0);
        let dump = |key| server.ask::<Vec<u8>>(&format!("DUMP {key}")).len();
        let first_len = dump("k3");
        skewer(&format!("populate {data_set} --keys 30")).exits(0);
        assert_eq!(dump("k3"), first_len);
        assert_within(server.ask::<u64>("TTL k3"), 3500..=3600);
        for protocol in server.protocols() {
            let commands: String = reads.split(';').map(|read| format!(" --command '{read}'")).collect();
            let result =
                run(&format!("{data_set} --keys 60 --no-populate -n 700 -P 3 --protocol {protocol}{commands}"));
            assert!(result.count("misses") > 50);
            assert_eq!(
                ["hits", "misses"].map(|own| result.count(own)),
                ["server.hits", "server.misses"].map(|own| result.count(own)),
                "{store}"
            );
        }
        let read = reads.split(';').next().unwrap();
        run(&format!("{data_set} --keys 60 --no-populate --dist sequential -n 60 --fill-on-miss --command '{read}'"));
        assert_eq!(server.counter("curr_items"), 60);
        skewer(&format!("clean {data_set} --keys 60")).exits(0).says("Removed 60 of 60");
    }
}

#[test]
fn a_command_of_the_wrong_type_is_named_before_anything_is_written() {
    let server = Server::redis("");
    for options in [
        "--command 'HGETALL {key}'",
        "--populate-with 'SADD {key} a' --mix get",
        "--populate-with 'SADD s:{key} a' --command 'LPOP s:{key}'",
    ] {
        skewer(&format!("run {} {options}", server.url)).exits(2).says("WRONGTYPE").says("--populate-with");
    }
    assert_eq!(server.counter("curr_items"), 0);
    assert!(
        run(&format!("{} --keys 9 -n 99 --command 'HGETALL {{key}}' --mix get,hgetall", server.url))
            .warns("wrong_type")
    );
}

#[test]
fn other_peoples_collections_are_neither_overwritten_nor_cleaned() {
    let server = Server::redis("");
    for (store, foreign) in [
        ("HSET {key} name {value}", "HSET k5 name alice"),
        ("HSET {key} name {value:4..99}", "HSET k5 name alice"),
        ("RPUSH {key} {value}", "RPUSH k5 job"),
        ("SADD {key} {int:1..9}", "SADD k5 1 77"),
        ("HSET {key} name {value}", "SET k5 text"),
        ("SADD {key} {int:next}", "SADD k5 x17"),
        ("ZADD board 1 {key}", "ZADD board 3 alice"),
        ("XADD log:{key:id} * f {value}", "XADD log:5 * f paid"),
    ] {
        let data_set = format!("{} --key-format k{{id}} --keys 20 --populate-with '{store}'", server.url);
        let name = foreign.split(' ').nth(1).unwrap();
        skewer(&format!("populate {data_set} --flush")).exits(0);
        server.ask::<()>(&format!("DEL {name}"));
        server.ask::<redis::Value>(foreign);
        let before: Vec<u8> = server.ask(&format!("DUMP {name}"));
        for command in ["populate", "clean"] {
            skewer(&format!("{command} {data_set}"))
                .exits(1)
                .says(&format!("1 key that skewer did not write, such as '{name}'"));
        }
        assert_eq!(server.ask::<Vec<u8>>(&format!("DUMP {name}")), before);
    }
}

#[test]
fn ycsb_sends_what_its_redis_binding_does() {
    let nodes = cluster(false);
    let result = run_without_redirects(&nodes, "-w ycsb-redis-f --keys 200 -n 2000");
    assert_eq!([calls(&nodes, "hgetall"), calls(&nodes, "zadd"), result.count("hits")], [2000, 200, 2000]);
    assert_near(calls(&nodes, "hmset") as f64, 1200.0, 100.0);
    let record: HashMap<String, String> = ask(&nodes, "HGETALL user6284781860667377211");
    assert!(record.len() == 10 && (0..10).all(|field| record[&format!("field{field}")].len() == 100));

    let server = Server::redis("");
    for _ in 0..2 {
        run(&format!("{} -w ycsb-redis-d --keys 200 -n 6000 --seed 1 --threads 1", server.url));
        assert_near(server.ask::<f64>("ZCARD _indices"), 500.0, 60.0);
        assert_eq!(server.ask::<u64>("ZCARD _indices") + 1, server.counter("curr_items"));
    }
    skewer(&format!("clean {} -w ycsb-redis-d --keys 200", server.url)).exits(0);
    assert_eq!(server.counter("curr_items"), 0);
}

#[test]
fn numbers_count_as_skewers_only_among_keys_that_clearly_are() {
    let server = Server::redis("");
    let data_set = format!("{} --key-format k{{id}} --keys 200", server.url);
    for (foreign, options) in [
        ("HSET k5 balance 98765", "--populate-with 'HSET {key} balance 100' --command 'HINCRBY {key} balance -1'"),
        ("SADD k5 17 23", "--populate-with 'SADD {key} {int:next}' --command 'SCARD {key}'"),
        ("SET k5 42", "--populate-with 'SET {key} {value}' --value-format number --command 'INCR {key}'"),
        ("SET k5 42", "--value-size 1..9 --mix get,append"),
        ("SET k5 42", "--value-size 1..18 --mix get,incr"),
        ("SET k5 precious", "--no-populate --command 'SET {key} \"hello {value:5} {int:1..9}\"'"),
    ] {
        server.ask::<redis::Value>(foreign);
        skewer(&format!("run {data_set} {options} -n 100")).exits(1).says("'k5'");
        server.ask::<()>("FLUSHALL");
        (0..2).for_each(|_| drop(run(&format!("{data_set} {options} -n 50"))));
        skewer(&format!("clean {data_set} {options}")).exits(0);
        assert_eq!(server.counter("curr_items"), 0, "{options}");
    }
    server.ask::<()>("MSET rate:k5 7 k9 precious");
    for writing in ["'SORT absent STORE {key}'", "\"EVAL 'return redis.call([[DEL]], KEYS[1])' 1 {key}\""] {
        skewer(&format!("run {data_set} --no-populate -n 100 --command {writing}")).exits(1).says("'k9'");
    }
    server.ask::<()>("DEL k9");
    skewer(&format!("clean {data_set} --command 'INCR rate:{{key}}'")).exits(0).says("rate:{key} are left");
    let workload = "key_format = 'k{id}'\nkeys = 9\nmix = 'n'\ncommands.n = 'INCR rate:{key}'";
    let deployment = skewer::target::Deployment::new([server.url.parse().unwrap()]);
    let sweep = skewer::clean(&deployment, &skewer::Workload::from_toml(workload).unwrap(), &mut Default::default());
    assert_eq!(sweep.unwrap().warnings[0].code, "keys_spared");
    assert_eq!(server.keys(), ["rate:k5"]);
}

#[test]
fn options_that_commands_do_not_heed_are_named() {
    let server = Server::redis("");
    let arguments = format!("{} --no-populate -n 10 --command 'SET {{key}} 1'", server.url);
    for (option, words) in [("--ttl 1h", "--ttl reached no key"), ("--verify", "--verify checked nothing")] {
        assert!(run(&format!("{arguments} {option}")).warning("option_unused").unwrap().contains(words));
    }
    assert!(!run(&arguments).warns("option_unused"));
}
