//! Multi-gets, TTLs, custom commands and verification.

use crate::support::*;

#[test]
fn a_multi_get_is_one_request_and_counts_each_key() {
    for server in redis_and_memcached() {
        // Replies take a quicker path when their values are not checked.
        for (protocol, verify) in server.protocols().iter().flat_map(|one| [(one, ""), (one, "--verify")]) {
            skewer(&format!("populate {} --keys 50 --protocol {protocol} --flush", server.url)).exits(0);
            let before = [server.counter("get_hits"), server.counter("get_misses")];
            let options = "--keys 100 --no-populate --mix mget --mget-keys 7 -n 501 -P 5";
            let result = run(&format!("{} --protocol {protocol} {options} {verify}", server.url));
            let [hits, misses] = [server.counter("get_hits") - before[0], server.counter("get_misses") - before[1]];
            assert_eq!((result.count("ops.mget.count"), hits + misses), (501, 3507));
            assert!(hits > 0 && misses > 0);
            assert_eq!(["hits", "misses"].map(|path| result.count(path)), [hits, misses], "{protocol} {verify}");
            assert_eq!(result.at("verify")["checked"].as_u64(), (!verify.is_empty()).then_some(hits), "{protocol}");
        }
    }
}

#[test]
fn ttls_reach_the_server_even_beyond_thirty_days() {
    let [redis, memcached] = redis_and_memcached();
    skewer(&format!("populate {} --keys 400 --ttl 1h=3,40d=1", redis.url)).exits(0);
    let ttls: Vec<u64> = redis.keys().iter().map(|key| redis.ask(&format!("TTL {key}"))).collect();
    assert_eq!(ttls.len(), 400);
    assert!(ttls.iter().all(|ttl| (3500..=3600).contains(ttl) || (3_455_900..=3_456_000).contains(ttl)));
    assert_near(ttls.iter().filter(|ttl| **ttl > 3600).count() as f64, 100.0, 30.0);

    for protocol in ["text", "meta", "binary"] {
        skewer(&format!(
            "populate {} --keys 1 --ttl 40d --protocol {protocol} --prefix {protocol}: --key-size 1",
            memcached.url
        ))
        .exits(0);
        let reply = memcached.lines(&format!("mg {protocol}:0 t\r\nget nothing"));
        assert_near(reply[0].strip_prefix("HD t").unwrap().parse().unwrap(), 3_456_000.0, 100.0);
    }
}

#[test]
fn custom_commands_are_weighted_and_reported_by_name() {
    let server = Server::redis("");
    let commands = "--command 'push=RPUSH l:{key} {value}' --command 'LRANGE l:{key} 0 2' --command 'bad=LLEN {key}'";
    let options =
        "--keys 1 --key-size 4 --value-size 9 --mix push=6,lrange=2,bad=1,get=1 -n 3000 -P 4 --protocol resp3";
    let result = run(&format!("{} {commands} {options}", server.url));
    assert_eq!(result.count("ops.push.count"), server.ask::<u64>("LLEN l:sk:0"));
    assert_near(result.number("ops.push.count"), 1800.0, 150.0);
    assert_eq!(result.count("ops.lrange.count"), server.counter("cmdstat_lrange:calls="));
    assert_near(result.number("ops.lrange.count"), 600.0, 150.0);
    let pushed: Vec<u8> = server.ask("LINDEX l:sk:0 0");
    assert_eq!((pushed.len(), pushed), (9, server.ask("GET sk:0")));
    assert_eq!(
        (result.count("errors.WRONGTYPE.count"), result.count("ops.bad.count")),
        (server.counter("errorstat_WRONGTYPE:count="), 0)
    );
}

#[test]
fn a_commands_arguments_reach_the_server_as_they_were_meant() {
    let server = Server::redis("");
    let commands = [r"SADD tags red #sale blue", r#"MSET j {"name": "bob"} k "a\x00b\xff" {tag}:x it's"#];
    let options = commands.map(|command| format!("--command {}", shlex::try_quote(command).unwrap())).join(" ");
    let result = run(&format!("{} --no-populate -n 100 {options}", server.url));
    assert!(result.count("requests.ok") == 100 && !result.warns("command_sent_literally"));
    assert_eq!(server.ask::<Vec<String>>("SORT tags ALPHA").len(), 3);
    assert!(server.ask::<bool>("SISMEMBER tags '#sale'"));
    assert_eq!(server.ask::<Vec<Vec<u8>>>("MGET j k {tag}:x"), [&br#"{"name": "bob"}"#[..], b"a\0b\xff", b"it's"]);
}

#[test]
fn what_only_looks_like_a_placeholder_is_sent_with_a_warning() {
    let server = Server::redis("");
    for (typed, advice) in [
        ("__key__", "for __key__, write {key}"),
        ("__data__", "for __data__, write {value}"),
        ("k:__rand_int__", "for __rand_int__, write {int:0..99999} or {key:id}"),
        ("{int:1-9}", "write {int:MIN..MAX}"),
        ("{kye}", "for {kye}, write {key}"),
        ("{VALUE}", "for {VALUE}, write {value}"),
        (";", "give each command its own --command"),
    ] {
        let arguments = format!("{} --no-populate -n 1 --command 'RPUSH list {typed}'", server.url);
        assert!(start_run(&arguments).finish().exits(0).says(advice).result().warns("command_sent_literally"));
        assert_eq!(server.ask::<String>("RPOP list"), typed);
    }
}

#[test]
fn verify_names_the_keys_that_were_overwritten() {
    for server in redis_and_memcached() {
        let data_set = format!("{} --keys 10 --key-size 4 --value-size 5", server.url);
        skewer(&format!("populate {data_set}")).exits(0);
        for (key, value) in [("sk:3", "wrong"), ("sk:7", "")] {
            if server.is_redis() {
                server.ask::<()>(&format!("SET {key} '{value}'"));
            } else {
                server.lines(&format!("set {key} 0 0 {}\r\n{value}\r\nget nothing", value.len()));
            }
        }
        let finished =
            start_run(&format!("{data_set} --no-populate --mix get --dist sequential -n 30 -c 1 --verify")).finish();
        let result = finished.exits(1).says("6 values read were corrupt, such as sk:3, sk:7").result();
        assert_eq!((result.count("verify.checked"), result.count("verify.corrupt")), (30, 6));
    }
}

#[test]
fn empty_and_huge_values_pass_through_deep_pipelines() {
    let (redis, memcached) = (Server::redis(""), Server::memcached("-I 16m"));
    for (server, protocol) in [(&redis, "resp2"), (&memcached, "text"), (&memcached, "meta"), (&memcached, "binary")] {
        let options =
            "--keys 12 --dist uniform --value-size 0=1,6MiB=1 --mix get=1,set=1 -n 100 -c 1 -P 1000 --verify --seed 1";
        let result = run(&format!("{} --protocol {protocol} {options}", server.url));
        assert_eq!((result.count("requests.ok"), result.count("misses")), (100, 0));
        // Some of the values are empty, so the bytes are short of 6MiB for each request.
        for (bytes, requests) in [("server.bytes_in", "ops.set.count"), ("server.bytes_out", "ops.get.count")] {
            assert_within(result.count(bytes), 50 << 20..result.count(requests) * (6 << 20));
        }
    }
}
