//! The load of `skewer memtier`.

use std::collections::BTreeSet;

use super::*;

/// What one client sends, with keys that are plain numbers.
fn of_one_client(redis: &Server, arguments: &str) -> Vec<String> {
    let mut sent = sent_by_memtier(redis, &format!("-t 1 -c 1 --key-prefix '' {arguments}"));
    assert_eq!(sent.len(), 1);
    sent.remove(0)
}

fn words_at(commands: &[String], place: usize) -> Vec<&str> {
    commands.iter().map(|command| command.split(' ').nth(place).unwrap()).collect()
}

fn numbers_at(commands: &[String], place: usize) -> Vec<f64> {
    words_at(commands, place).iter().map(|word| word.parse().unwrap()).collect()
}

#[test]
fn sets_and_gets_go_in_a_cycle_each_with_its_own_place_in_the_keys() {
    let redis = Server::redis("");
    let sent = sent_by_memtier(&redis, "-t 2 -c 1 -n 7 --ratio 2:1 --key-pattern S:S --key-min 8 --key-max 10 -d 3");
    let expected = ["SET 8 xxx", "SET 9 xxx", "GET 8", "SET 10 xxx", "SET 8 xxx", "GET 9", "SET 9 xxx"];
    let expected = expected.map(|command| command.replacen(' ', " memtier-", 1));
    assert_eq!(sent, [expected.clone(), expected]);

    let multi = of_one_client(&redis, "-n 4 --ratio 1:5 --multi-key-get 3 --key-pattern S:S -d 1");
    assert_eq!(multi, ["SET 0 x", "MGET 0 1 2", "MGET 3 4", "SET 1 x"]);
    let ranges = of_one_client(&redis, "-n 2 --ratio 1:1 --data-offset 5 --key-pattern S:S -d 1");
    assert_eq!(ranges, ["SETRANGE 0 5 x", "GETRANGE 0 5 -1"]);
}

#[test]
fn allkeys_is_divided_among_the_clients_only_for_the_pattern_p_p() {
    let redis = Server::redis("");
    let ids = |arguments: &str| {
        let sent =
            sent_by_memtier(&redis, &format!("-t 1 -c 3 -n allkeys --key-prefix '' --key-minimum 1 {arguments}"));
        sent.iter().map(|client| words_at(client, 1).join(" ")).collect::<Vec<_>>()
    };
    assert_eq!(ids("--key-maximum 8 --ratio 1:0 --key-pattern P:P"), ["1 2 3", "4 5 6", "7 8 7"]);
    let command = "--command 'GET __key__' --command-key-pattern P";
    assert_eq!(ids(&format!("--key-maximum 6 {command}")), ["1 2 1 2 1", "3 4 3 4 3", "5 6 5 6 5"]);
    assert_eq!(of_one_client(&redis, "-n allkeys --key-minimum 1 --key-maximum 1 --pipeline 50").len(), 10_000);
}

#[test]
fn clients_draw_the_same_keys_unless_their_seeds_are_distinct() {
    let redis = Server::redis("");
    let load = "-t 2 -c 1 -n 20 --ratio 0:1";
    let same = sent_by_memtier(&redis, load);
    assert_eq!(same[0], same[1]);
    assert_eq!(same, sent_by_memtier(&redis, load));
    let fresh = sent_by_memtier(&redis, &format!("{load} --randomize"));
    assert!(fresh[0] == fresh[1] && fresh != same);
    let distinct = sent_by_memtier(&redis, &format!("{load} --distinct-client-seed"));
    assert_ne!(distinct[0], distinct[1]);
    memtier(&redis, load).says("all 2 clients send the same keys").says("all 40 reads missed");
    memtier(&redis, &format!("{load} --distinct-client-seed")).never_says("same keys");
}

#[test]
fn random_patterns_have_their_distributions() {
    let redis = Server::redis("");
    let ids = |arguments: &str| {
        numbers_at(&of_one_client(&redis, &format!("-n 20000 --pipeline 50 --ratio 0:1 {arguments}")), 1)
    };
    let share = |ids: &[f64], id: f64| ids.iter().filter(|own| **own == id).count() as f64 / ids.len() as f64;

    let uniform = ids("--key-minimum 5 --key-maximum 8");
    [5.0, 6.0, 7.0, 8.0].into_iter().for_each(|id| assert_near(share(&uniform, id), 0.25, 0.015));

    // 1 + 1/2 + 1/3 = 11/6, and id 0 is left out.
    let zipf = ids("--key-pattern R:Z --key-maximum 3");
    assert_eq!(share(&zipf, 0.0), 0.0);
    assert_near(share(&zipf, 1.0), 6.0 / 11.0, 0.015);
    // 1/4 against 1/9.
    assert_near(
        share(&ids("--key-pattern R:Z --key-zipf-exp 2 --key-minimum 2 --key-maximum 3"), 2.0),
        9.0 / 13.0,
        0.015,
    );

    let normal = ids("--key-pattern R:G --key-minimum 1000 --key-maximum 9000 --key-median 3000 --key-stddev 200");
    let mean = normal.iter().sum::<f64>() / 20_000.0;
    assert_near(mean, 3000.0, 6.0);
    assert_near((normal.iter().map(|id| (id - mean).powi(2)).sum::<f64>() / 20_000.0).sqrt(), 200.0, 6.0);
}

#[test]
fn values_have_the_sizes_bytes_and_expiry_asked_for() {
    let redis = Server::redis("");
    let sizes = |arguments: &str| {
        let sent = of_one_client(&redis, &format!("--ratio 1:0 --key-pattern S:S {arguments}"));
        words_at(&sent, 2).iter().map(|value| value.len()).collect::<Vec<_>>()
    };
    assert_eq!(sizes("-n 7 --data-size-list 5:2,2:1"), [5, 5, 2, 5, 5, 2, 5]);
    assert_eq!(sizes("-n 5 --data-size-range 10-50 --data-size-pattern S --key-maximum 4"), [10, 20, 30, 40, 50]);
    let of_one_key = sizes("-n 200 --data-size-range 3-6 --key-minimum 1 --key-maximum 1");
    assert_eq!(BTreeSet::from_iter(of_one_key), BTreeSet::from([3, 4, 5, 6]));

    let expiring = of_one_client(&redis, "-n 100 --ratio 1:0 --expiry-range 100-102");
    assert_eq!(BTreeSet::from_iter(words_at(&expiring, 0)), BTreeSet::from(["SETEX"]));
    assert_eq!(BTreeSet::from_iter(words_at(&expiring, 2)), BTreeSet::from(["100", "101", "102"]));

    of_one_client(&redis, "-n 1 --ratio 1:0 --key-pattern S:S -R -d 4000");
    assert!(BTreeSet::from_iter(redis.ask::<Vec<u8>>("GET 0")).len() > 200);
}

#[test]
fn commands_are_split_filled_in_and_ordered_as_memtier_does() {
    let redis = Server::redis("");
    let one = |command: &str| {
        let command = shlex::try_quote(command).unwrap();
        of_one_client(&redis, &format!("-n 2 -d 2 --command {command} --command-key-pattern S")).join(", ")
    };
    assert_eq!(one("ZADD z __key__ __key__"), "ZADD z 0 1, ZADD z 2 3");
    assert_eq!(one("SET a{__key__}__key__ __data__"), "SET a{0}__key__ xx, SET a{1}__key__ xx");
    let literal = r"SADD {key} {value} {int:1..2} #x a\\b A\n it's __value__";
    assert_eq!(one(r#"SADD {key} {value} {int:1..2} #x a\b "\x41\n" 'it\'s' __value__"#), [literal; 2].join(", "));

    let steps = "--command MULTI --command 'INCR n' --command-ratio 2 --command EXEC";
    let cycle = ["MULTI", "INCR n", "INCR n", "EXEC"];
    assert_eq!(
        sent_by_memtier(&redis, &format!("-t 1 -c 2 -n 8 --pipeline 3 {steps}")),
        [[cycle; 2].concat(), [cycle; 2].concat()]
    );
}

#[test]
fn a_scan_follows_its_cursor() {
    let redis = Server::redis("--enable-debug-command yes");
    let mut cursors = vec![0];
    let sent = sent_during(&redis, || {
        redis.ask::<()>("DEBUG POPULATE 60");
        // The table must not be growing while the two scans go through it.
        redis.ask::<()>("DEBUG RELOAD");
        memtier(&redis, "-t 1 -c 1 -n 12 --command 'SCAN 0 COUNT 10' --scan-incremental-iteration").exits(0);
    });
    for _ in 1..12 {
        cursors.push(redis.ask::<(u64, Vec<String>)>(&format!("SCAN {} COUNT 10", cursors[cursors.len() - 1])).0);
    }
    assert!(cursors[1..].contains(&0));
    assert!(sent.contains(&cursors.iter().map(|cursor| format!("SCAN {cursor} COUNT 10")).collect()), "{sent:?}");
}

#[test]
fn rates_reconnections_and_runs_are_for_each_client() {
    let redis = Server::redis("");
    let limited = sent_by_memtier(&redis, "-t 1 -c 2 --test-time 1 --rate-limiting 100");
    assert_eq!(limited.len(), 2);
    limited.iter().for_each(|client| assert_within(client.len(), 2..=102));
    let lengths = |arguments| sent_by_memtier(&redis, arguments).iter().map(Vec::len).collect::<Vec<_>>();
    assert_eq!(lengths("-t 1 -c 2 -n 15 --reconnect-interval 5"), [5; 6]);
    assert_eq!(lengths("-t 1 -c 1 -n 4 -x 3"), [4; 3]);
}

#[test]
fn it_reaches_memcached_a_cluster_and_a_database_behind_a_password() {
    for protocol in ["memcache_text", "memcache_binary"] {
        let memcached = Server::memcached("");
        let load = "-t 1 -c 2 -n 100 --ratio 1:3 --key-pattern S:S --expiry-range 500-600";
        memtier(&memcached, &format!("-P {protocol} {load}")).exits(0);
        assert_eq!(["cmd_set", "cmd_get", "curr_items"].map(|name| memcached.counter(name)), [50, 150, 25]);
    }

    let nodes = cluster(false);
    let load = "-t 1 -c 2 -n allkeys --key-minimum 1 --key-maximum 300 --ratio 1:0 --key-pattern P:P";
    memtier(&nodes[0], load).exits(0).says("replies were errors").says("MOVED");
    memtier(&nodes[0], &format!("{load} --cluster-mode")).exits(0).says("MOVED/sec").never_says("errors");
    assert_eq!(nodes.iter().map(|node| node.ask::<u64>("DBSIZE")).sum::<u64>(), 300);

    let redis = Server::redis("");
    memtier(&redis, "--cluster-mode").exits(1).says("drop --cluster-mode");
    redis.ask::<()>("ACL SETUSER ada on >s3cret allkeys allcommands");
    let load = "-t 1 -c 1 -n 1 --ratio 1:0";
    memtier(&redis, &format!("{load} -a ada:s3cret --select-db 2 -P resp3 --show-config"))
        .exits(0)
        .never_says("s3cret");
    let uri = format!("redis://ada:s3cret@127.0.0.1:{}/3", redis.port);
    skewer(&format!("memtier {load} -u {uri} --show-config")).exits(0).never_says("s3cret");
    let keyspace: String = redis.ask("INFO keyspace");
    assert!(keyspace.contains("db2:keys=1") && keyspace.contains("db3:keys=1"), "{keyspace}");
    memtier(&redis, &format!("{load} -a ada:wr0ng")).exits(1).never_says("wr0ng");
}

#[test]
fn what_memtier_refuses_or_skewer_lacks_is_refused_before_any_load() {
    let redis = Server::redis("");
    let refusals = [
        ("-n 5 --test-time 1", "--test-time"),
        ("--ratio 1:1 --command PING", "--ratio"),
        ("--key-pattern P:R", "P:P"),
        ("-d 5 --data-size-range 1-5", "--data-size-range"),
        ("--key-minimum 0", "--key-minimum"),
        ("--key-minimum 9 --key-maximum 5", "--key-minimum"),
        ("--key-stddev 5", "pattern G"),
        ("--cluster-mode --multi-key-get 2", "--multi-key-get"),
        ("-P memcache_text --command PING", "--command is for Redis"),
        ("--command-ratio 2 --command PING", "put them after it"),
        ("--command 'SET k a__data__'", "whole argument"),
        ("--command 'SET k \"a\"b'", "quote"),
        ("--wait-ratio 1:1", "--wait-ratio is not supported"),
        ("--hdr-file h", "--hdr-file-prefix is not supported"),
        ("--no-such-flag", "--no-such-flag"),
        ("--key-m 5", "--key-m"),
        ("--cacert ca.crt", "add --tls"),
        ("-o /no/such/folder/file", "--out-file"),
    ];
    let sent = sent_during(&redis, || {
        for (arguments, words) in refusals {
            memtier(&redis, arguments).exits(2).says(words);
        }
    });
    assert_eq!(sent, Vec::<Vec<String>>::new());
}
