//! The user's own key names and values.

use std::collections::{BTreeMap, BTreeSet};

use tempfile::TempDir;

use crate::support::*;

fn store(server: &Server, key: &str, value: &str) {
    if server.is_redis() {
        server.ask::<()>(&format!("SET {key} {value}"));
    } else {
        server.lines(&format!("set {key} 0 0 {}\r\n{value}\r\nget nothing", value.len()));
    }
}

/// How often each key is in the trace of these options.
fn traced_keys(options: &str) -> BTreeMap<String, u64> {
    let mut counts = BTreeMap::new();
    for line in skewer(&format!("trace -o - --seed 1 {options}")).exits(0).stdout.lines().skip(1) {
        *counts.entry(line.split(',').nth(2).unwrap().to_owned()).or_default() += 1;
    }
    counts
}

#[test]
fn a_format_names_the_keys_and_a_file_or_a_listing_verifies_them() {
    let folder = TempDir::new().unwrap();
    let names: BTreeSet<String> = (95..115).map(|id| format!("user:{id:04}:x")).collect();
    let file = write_file(&folder, "keys", names.iter().rev().cloned().collect::<Vec<_>>().join("\r\n"));
    for server in redis_and_memcached() {
        let format = "--key-format user:{id:4}:x --first-id 95 --keys 20";
        skewer(&format!("populate {} {format}", server.url)).exits(0);
        assert_eq!(BTreeSet::from_iter(server.keys()), names);
        store(&server, "other", "1");
        for keys in [format, &format!("--key-file {file}"), "--existing-keys user:*"] {
            let result = run(&format!("{} {keys} --no-populate --mix get,set --verify -n 500", server.url));
            assert_eq!([result.count("misses"), result.count("verify.checked")], [0, result.count("ops.get.count")]);
            assert_eq!(result.count("settings.keys"), 20);
        }
        skewer(&format!("clean {} --key-file {file}", server.url)).exits(0).says("Removed 20 of 20");
        assert_eq!(server.keys(), ["other"]);
    }
}

#[test]
fn a_key_file_gives_ranks_or_weights_with_any_distribution_and_in_shards() {
    let folder = TempDir::new().unwrap();
    let plain = write_file(&folder, "plain", "c\nb\na\n");
    let weighted = write_file(&folder, "weighted", "key,weight\na,1\nb,6\nnever,0\nc,3\n");
    for (options, shares) in [
        (format!("--key-file {plain} --dist zipf:1"), [2.0 / 11.0, 3.0 / 11.0, 6.0 / 11.0]),
        (format!("--key-file {plain} --dist sequential"), [1.0 / 3.0; 3]),
        (format!("--key-file {weighted}"), [0.1, 0.6, 0.3]),
        (format!("--key-file {weighted} --walk 0.3"), [0.1, 0.6, 0.3]),
        (format!("--key-file {weighted} --dist zipf:0.99 --keys 3"), [0.1831, 0.5433, 0.2736]),
    ] {
        let counts = traced_keys(&format!("{options} -n 60000"));
        assert_eq!(Vec::from_iter(counts.keys()), ["a", "b", "c"]);
        counts.values().zip(shares).for_each(|(count, share)| assert_near(*count as f64 / 60_000.0, share, 0.015));
    }
    let [first, second] = [0, 1].map(|shard| traced_keys(&format!("--key-file {weighted} -n 10000 --shard {shard}/2")));
    assert!(first.keys().all(|key| !second.contains_key(key)));
    assert_eq!(first.values().chain(second.values()).sum::<u64>(), 10_000);
}

#[test]
fn existing_keys_are_listed_on_every_server_and_only_read() {
    let pool = vec![Server::memcached(""), Server::memcached("")];
    for (servers, is_cluster) in [(cluster(false), true), (pool, false)] {
        let targets = if is_cluster { servers[0].url.clone() } else { urls(&servers) };
        for format in ["a:{id}", "b:{id}"] {
            skewer(&format!("populate {targets} --key-format {format} --keys 3000")).exits(0);
        }
        let result = run(&format!("{targets} --existing-keys a:* --dist sequential -n 3000"));
        assert_eq!([result.count("hits"), total_of(&servers, "get_hits")], [3000; 2]);
        assert_eq!(total_of(&servers, "cmd_set"), 6000);
        assert!(result.at("populate").is_null() && !result.warns("keys_misplaced"));
        let traced = traced_keys(&format!("{targets} --existing-keys a:?? --dist uniform -n 5000"));
        assert_eq!(BTreeSet::from_iter(traced.into_keys()), (10..100).map(|id| format!("a:{id}")).collect());
        skewer(&format!("run {targets} --existing-keys c:*")).exits(1).says("no key matches 'c:*'");
        if !is_cluster {
            assert!(run(&format!("{targets} --hash fnv1a_64 --existing-keys a:* -n 100")).warns("keys_misplaced"));
        }
    }
}

#[test]
fn other_peoples_keys_are_safe_under_every_kind_of_name() {
    let folder = TempDir::new().unwrap();
    let file = write_file(&folder, "keys", "user:1\nuser:5\nuser:9\n");
    for server in redis_and_memcached() {
        store(&server, "user:5", "42");
        for keys in ["--key-format user:{id} --keys 10", &format!("--key-file {file}"), "--existing-keys user:*"] {
            let changes = ["set", "delete", "replace", "append", "incr", "touch", "cas"];
            let mut commands: Vec<String> = changes.map(|op| format!("run --no-populate -n 100 --mix get,{op}")).into();
            commands.push("clean".into());
            commands.extend((!keys.contains("existing")).then(|| "run -n 100 --mix get".into()));
            commands.extend(server.is_redis().then(|| "run --no-populate -n 100 --command 'DEL {key}'".into()));
            for command in commands {
                skewer(&format!("{command} {} {keys}", server.url)).exits(1).says("'user:5'").says("--allow-data-loss");
            }
        }
        let inserts = format!("run {} --key-format user:{{id}} --keys 3 --mix insert -n 100", server.url);
        skewer(&inserts).exits(1).says("'user:5'");
        assert_eq!(server.keys(), ["user:5"]);
        run(&format!(
            "{} --key-format user:{{id}} --keys 10 --no-populate --mix get,add --fill-on-miss -n 500",
            server.url
        ));
        assert_eq!(server.values(&["user:5".into()])["user:5"], b"42");
        skewer(&format!("clean {} --key-file {file} --allow-data-loss", server.url)).exits(0).says("Removed 3 of 3");
    }
}

#[test]
fn each_kind_of_value_is_as_asked_and_is_verified_and_cleaned() {
    let folder = TempDir::new().unwrap();
    let lines = ["first line", "{\"second\": 2}", "3"];
    let file = write_file(&folder, "values", lines.join("\r\n"));
    type IsRight<'a> = &'a dyn Fn(&str) -> bool;
    let kinds: [(String, IsRight); 5] = [
        ("--value-format text --value-size 1..99".into(), &|value| {
            value.len() < 100 && value.bytes().all(|byte| byte.is_ascii_graphic())
        }),
        ("--value-format json --value-size 1..99".into(), &|value| {
            serde_json::from_str::<serde_json::Value>(value).is_ok()
        }),
        ("--value-format json --value-size 300KiB=1,9=30".into(), &|value| {
            [9, 300 << 10].contains(&value.len()) && serde_json::from_str::<serde_json::Value>(value).is_ok()
        }),
        ("--value-format number --value-size 6".into(), &|value| {
            (100_000..1_000_000).contains(&value.parse().unwrap())
        }),
        (format!("--value-file {file}"), &|value| lines.contains(&value)),
    ];
    for server in redis_and_memcached() {
        for (options, is_right) in &kinds {
            let data_set = format!("{} --key-format k{{id}} --keys 200 {options}", server.url);
            for _ in 0..2 {
                assert!(run(&format!("{data_set} --mix get,set -n 500 --verify")).count("verify.checked") > 100);
            }
            let values: BTreeSet<Vec<u8>> = server.values(&server.keys()).into_values().collect();
            assert!(
                values.len() >= 3 && values.iter().all(|value| is_right(std::str::from_utf8(value).unwrap())),
                "{options}"
            );
            let other_values =
                format!("run {} --key-format k{{id}} --keys 200 --no-populate --mix get -n 50 --verify", server.url);
            skewer(&other_values).exits(1).says("corrupt");
            skewer(&format!("clean {data_set}")).exits(0).says("Removed 200 of 200");
        }
    }
}

#[test]
fn options_that_contradict_the_users_own_keys_or_values_are_refused() {
    let folder = TempDir::new().unwrap();
    let file = write_file(&folder, "keys", "a\ntwo words\n");
    let server = Server::memcached("");
    for (options, words) in [
        ("--key-format user".into(), "needs {id}"),
        ("--first-id 5".into(), "add --key-format"),
        ("--key-format k{id} --key-size 20".into(), "drop --key-size"),
        ("--existing-keys * --flush".into(), "drop --flush"),
        ("--existing-keys * --populate".into(), "drop --populate"),
        ("--existing-keys * --prefix a".into(), "drop --prefix"),
        ("--dist weights".into(), "needs a --key-file"),
        ("--key-file /no/such/file".into(), "cannot read --key-file"),
        ("--setup PING".into(), "drop it for memcached"),
        (format!("--key-file {file}"), "cannot hold spaces"),
        (format!("--key-file {file} --mix insert"), "use set"),
        (format!("--key-file {file} --json {file}"), "--json"),
        (format!("--value-file {file} --value-size 5"), "drop --value-size"),
    ] {
        skewer(&format!("run {} {options}", server.url)).exits(2).says(words);
    }
    skewer("trace -o - --existing-keys *").exits(2).says("name a target");
    assert_eq!(server.counter("curr_items"), 0);
}
