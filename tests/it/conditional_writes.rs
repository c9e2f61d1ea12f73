//! add, replace, append, incr, touch, cas and insert, in every protocol.

use crate::support::*;

/// Calls `test` with each server, and the options for 50 stored keys of 100 in each of its protocols.
fn on_half_stored_keys(data_set: &str, test: impl Fn(&Server, &str)) {
    for server in redis_and_memcached() {
        for protocol in server.protocols() {
            let target = format!("{} --protocol {protocol} --key-format k{{id}} {data_set}", server.url);
            skewer(&format!("populate {target} --keys 50 --flush")).exits(0);
            test(&server, &format!("{target} --keys 100 --no-populate --dist sequential -P 4 -c 3"));
        }
    }
}

fn value_of(server: &Server, key: &str) -> Option<Vec<u8>> {
    server.values(&[key.into()]).remove(key)
}

#[track_caller]
fn assert_found(result: &Json, op: &str, hits: u64, misses: u64) {
    let figures = ["count", "hits", "misses"].map(|figure| result.count(&format!("ops.{op}.{figure}")));
    assert_eq!(figures, [hits + misses, hits, misses], "{}", result.text("target.protocol"));
    assert!(!result.warns("server_counts_differ"), "{:?}", result.warning("server_counts_differ"));
}

#[test]
fn add_and_replace_store_only_if_the_key_is_absent_or_there() {
    on_half_stored_keys("--value-size 20", |server, options| {
        let resized = |size: &str| options.replace("--value-size 20", &format!("--value-size {size}"));
        assert_found(&run(&format!("{} --mix replace -n 100", resized("30"))), "replace", 50, 50);
        assert_eq!(server.counter("curr_items"), 50);
        let result = run(&format!("{} --mix add -n 100", resized("40")));
        assert_found(&result, "add", 50, 50);
        assert!(result.at("hit_ratio").is_null());
        assert_eq!(["k0", "k99"].map(|key| value_of(server, key).unwrap().len()), [30, 40]);
    });
}

#[test]
fn append_and_incr_change_the_value_and_verify_follows() {
    on_half_stored_keys("--value-size 10", |server, options| {
        let before = value_of(server, "k7").unwrap();
        assert_found(&run(&format!("{options} --mix append -n 100")), "append", 50, 50);
        assert_eq!(value_of(server, "k7").unwrap(), before.repeat(2));
        assert_eq!(value_of(server, "k77").is_some(), server.is_redis());
        assert!(run(&format!("{options} --mix append,get -n 900 --verify")).count("verify.checked") > 100);
    });
    on_half_stored_keys("--value-format number", |server, options| {
        let number =
            |key| value_of(server, key).map(|digits| String::from_utf8(digits).unwrap().parse::<u64>().unwrap());
        let before = number("k7").unwrap();
        assert_found(&run(&format!("{options} --mix incr -n 100")), "incr", 50, 50);
        assert_eq!([number("k7"), number("k77")], [Some(before + 1), server.is_redis().then_some(1)]);
        let verified = run(&format!("{options} --mix incr,get -n 900 --verify --allow-data-loss"));
        assert!(verified.count("verify.checked") > 100);
    });
}

#[test]
fn incr_makes_values_numbers_or_says_that_they_cannot_be() {
    for server in redis_and_memcached() {
        skewer(&format!("run {} --mix incr --value-size 100", server.url)).exits(2).says("at most 18 digits");
        assert_eq!(server.counter("curr_items"), 0);
        assert_eq!(run(&format!("{} --keys 500 --mix get,set,incr -n 3000", server.url)).count("requests.ok"), 3000);
    }
}

#[test]
fn touch_renews_the_ttl_and_without_one_keeps_the_key() {
    on_half_stored_keys("", |server, options| {
        assert_found(&run(&format!("{options} --mix touch -n 100")), "touch", 50, 50);
        assert_found(&run(&format!("{options} --mix touch -n 100 --ttl 1h")), "touch", 50, 50);
        let ttl_s: u64 = match server.is_redis() {
            true => server.ask("TTL k7"),
            false => server.lines("mg k7 t\r\nget nothing")[0].strip_prefix("HD t").unwrap().parse().unwrap(),
        };
        assert_within(ttl_s, 3500..=3600);
    });
}

#[test]
fn cas_writes_only_what_it_found_and_alone_never_conflicts() {
    on_half_stored_keys("", |server, options| {
        let sets_before = server.counter("cmd_set");
        let result = run(&format!("{} --mix cas -n 300 --verify", options.replace("-c 3", "-c 1")));
        assert_found(&result, "cas", 150, 150);
        assert_eq!([result.count("ops.cas.conflicts"), result.count("verify.checked")], [0, 150]);
        assert_eq!([server.counter("cmd_set") - sets_before, server.counter("curr_items")], [150, 50]);
    });
}

#[test]
fn cas_under_contention_counts_the_conflicts_that_the_server_does() {
    let [redis, memcached] = redis_and_memcached();
    for protocol in memcached.protocols() {
        let counters = || ["cas_badval", "cas_hits"].map(|name| memcached.counter(name));
        let before = counters();
        let result = run(&format!("{} --protocol {protocol} --keys 10 --mix cas -n 5000 -P 4", memcached.url));
        let conflicts = result.count("ops.cas.conflicts");
        assert_within(conflicts, 100..5000);
        assert_eq!(counters(), [before[0] + conflicts, before[1] + 5000 - conflicts], "{protocol}");
    }
    let result = run(&format!("{} --keys 10 --mix cas -n 5000 -P 4", redis.url));
    assert_within(result.count("ops.cas.conflicts"), 100..5000);
    assert_eq!(redis.counter("cmd_set"), 10 + 5000 - result.count("ops.cas.conflicts"));
}

#[test]
fn inserts_are_new_keys_that_latest_favours_and_clean_removes() {
    let server = Server::redis("");
    let data_set = format!("{} --key-format k{{id}} --keys 1000 --mix get=9,insert=1", server.url);
    let result = run(&format!("{data_set} --dist latest -n 30000 -c 4 --threads 1 --warmup 100ms"));
    assert_eq!([result.count("misses"), server.counter("cmd_set")], [0, server.counter("curr_items")]);
    assert_near(result.number("ops.insert.count"), 3000.0, 200.0);
    skewer(&format!("clean {data_set}")).exits(0);
    assert_eq!(server.counter("curr_items"), 0);

    let trace = skewer("trace -o - --key-format {id} --keys 1000 --mix get=9,insert=1 --dist latest -n 60000").exits(0);
    let rows: Vec<Vec<&str>> = trace.stdout.lines().skip(1).map(|line| line.split(',').collect()).collect();
    let mut newest = vec![999];
    let mut reads_of_newest = 0;
    for (index, row) in rows.iter().enumerate() {
        let key: u64 = row[2].parse().unwrap();
        assert!(row[1] == "get" || key == newest[index] + 1);
        newest.push(newest[index].max(key));
        reads_of_newest += u64::from(row[1] == "get" && key == newest[(index + 1).saturating_sub(2048)]);
    }
    // Zipf 0.99 gives the hottest of 1,000 keys 12.94%.
    assert_near(reads_of_newest as f64 / 54_000.0, 0.1294, 0.006);
}

#[test]
fn each_operations_bytes_add_up_to_the_servers() {
    let server = Server::memcached("");
    for protocol in server.protocols() {
        let options =
            "--keys 50 --mix get,set,cas,mget,delete,touch -n 4000 -P 8 --value-size 100=50,300KiB=1 --interval 1m";
        let result = run(&format!("{} --protocol {protocol} {options}", server.url));
        for (ours, theirs) in [("bytes_sent", "server.bytes_in"), ("bytes_received", "server.bytes_out")] {
            let total: u64 = result.at("ops").as_object().unwrap().values().map(|op| op[ours].as_u64().unwrap()).sum();
            // The server also counts a request for its statistics, and the answer.
            assert_within(result.count(theirs) - total, 1..10_000);
        }
    }
    let result = run("local:builtin --key-format k{id} --keys 10 --value-size 5 --mix get -n 100 -P 7");
    let wire = ["*2\r\n$3\r\nGET\r\n$2\r\nk1\r\n", "$5\r\nvalue\r\n"].map(|bytes| 100 * bytes.len() as u64);
    assert_eq!([result.count("ops.get.bytes_sent"), result.count("ops.get.bytes_received")], wire);
}
