//! Proxies whose servers fail, and pools as other clients shard them.

use std::process::Command;

use tempfile::TempDir;

use super::imitations::*;
use crate::support::*;

/// Multi-gets of the keys 0 to 2, 3 to 5 and 6 to 8 in turn.
const MULTI_GETS: &str =
    "--keys 9 --key-size 1 --dist sequential --no-populate --mix mget --mget-keys 3 -n 30 -c 1 -P 4";

/// What a proxy finds for a key: the first, a middle and the last key of a multi-get each fail once.
fn fate(key: &str) -> Result<bool, ()> {
    match key {
        "sk:0" | "sk:4" | "sk:8" => Err(()),
        "sk:1" | "sk:3" => Ok(false),
        _ => Ok(true),
    }
}

#[track_caller]
fn assert_only_the_failed_keys_are_lost(result: &Json) {
    assert_eq!(["requests.errors", "hits", "misses"].map(|path| result.count(path)), [30, 40, 20]);
}

#[test]
fn an_error_element_from_envoy_is_a_failure_of_that_key() {
    let url = resp_server(|words| match words {
        ["PING"] => "+PONG\r\n".into(),
        ["GET", _] => "$-1\r\n".into(),
        ["MGET", keys @ ..] => {
            let element = |key: &&str| match fate(key) {
                Ok(true) => "$1\r\nv\r\n",
                Ok(false) => "$-1\r\n",
                Err(()) => "-upstream failure\r\n",
            };
            format!("*{}\r\n{}", keys.len(), keys.iter().map(element).collect::<String>())
        }
        // It claims to be a cluster whatever is behind it, and passes CLUSTER on.
        ["INFO", ..] => bulk("redis_version:7.2.0\r\ncluster_enabled:1\r\n"),
        _ => "-ERR This instance has cluster support disabled\r\n".into(),
    });
    let result = start_run(&format!("{url} {MULTI_GETS}")).finish().exits(1).says("upstream failure").result();
    assert_only_the_failed_keys_are_lost(&result);
    let result = run(&format!("{url} {}", MULTI_GETS.replace("--mix mget", "--mix mget=1,get=1")));
    assert_eq!((result.count("ops.get.requests.errors"), result.at("target.layout").as_str()), (0, Some("single")));
}

#[test]
fn memcacheds_proxy_fails_single_keys_and_has_no_statistics_of_its_caches() {
    let url = text_server(|words| match words {
        ["version"] => "VERSION 1.6.38\r\n".into(),
        ["stats", ..] => "STAT pid 7\r\nSTAT version 1.6.38\r\nSTAT proxy_conn_requests 9\r\nSTAT get_hits 0\r\n\
                          STAT get_misses 0\r\nSTAT cmd_set 0\r\nSTAT curr_items 0\r\nSTAT bytes 0\r\n\
                          STAT limit_maxbytes 67108864\r\nEND\r\n"
            .into(),
        ["get", key] if fate(key).is_err() => "SERVER_ERROR anything\r\n".into(),
        ["get", keys @ ..] => {
            let entry = |key: &&str| match fate(key) {
                Ok(true) => format!("VALUE {key} 0 1\r\nv\r\n"),
                Ok(false) => String::new(),
                Err(()) => "SERVER_ERROR anything\r\n".into(),
            };
            keys.iter().map(entry).collect::<String>() + "END\r\n"
        }
        _ => "ERROR\r\n".into(),
    });
    assert_only_the_failed_keys_are_lost(&start_run(&format!("{url} {MULTI_GETS}")).finish().exits(1).result());

    let result = run(&format!("{url} --keys 9 --key-size 1 --dist sequential --no-populate --mix get -n 90 -c 1 -P 4"));
    assert_eq!(["requests.errors", "hits", "misses"].map(|path| result.count(path)), [30, 40, 20]);
    assert_eq!(result.at("target.software"), "memcached proxy 1.6.38");
    assert!(["server.hits", "server.keys", "predicted_hit_ratio"].iter().all(|path| result.at(path).is_null()));
    assert!(result.warns("statistics_unavailable") && !result.warns("server_counts_differ"));
}

#[test]
fn populating_gets_past_a_moment_without_memory_and_not_past_a_lasting_lack() {
    let short_of_memory = |is_refused: fn(u32) -> bool| {
        let mut stores = 0;
        text_server(move |words| match words[0] {
            "set" => {
                stores += 1;
                if is_refused(stores) { "SERVER_ERROR out of memory storing object\r\n" } else { "STORED\r\n" }.into()
            }
            _ => "ERROR\r\n".into(),
        })
    };
    let url = short_of_memory(|stores| stores % 100 == 0);
    skewer(&format!("populate {url} --keys 1000")).exits(0).says("Populated 1,000 keys");
    let url = short_of_memory(|stores| stores > 100);
    skewer(&format!("populate {url} --keys 1000")).exits(1).says("failed after 100 of 1000").says("add memory");
}

#[test]
fn libmemcached_and_twemproxy_find_the_keys_of_a_pool_of_unix_sockets() {
    let folder = TempDir::new().unwrap();
    let paths = ["a", "b", "c"].map(|name| folder.path().join(name).display().to_string());
    let _members = paths.each_ref().map(|path| {
        let process = Process::spawn(Command::new("memcached").args(["-u", "root", "-s", path]));
        wait_until("the socket is there", || std::os::unix::net::UnixStream::connect(path).is_ok());
        process
    });
    let populate = |target: &dyn Fn(&String) -> String, options: &str| {
        let targets = paths.each_ref().map(target).join(" ");
        skewer(&format!("populate {targets} --keys 500 --flush {options}")).exits(0);
    };
    let plain = |path: &String| format!("memcached+unix://{path}");
    let trace = skewer("trace --out - --keys 500 --dist sequential -n 500").exits(0).stdout;
    let keys: Vec<String> = trace.lines().skip(1).map(|row| row.split(',').nth(2).unwrap().into()).collect();

    populate(&plain, "");
    let count_found = "import pylibmc, sys; \
        print(len(pylibmc.Client(sys.argv[1:4], behaviors={'ketama_weighted': True}).get_multi(sys.argv[4:])))";
    let found = start(Command::new("/usr/bin/python3").args(["-c", count_found]).args(&paths).args(&keys)).finish();
    assert_eq!(found.exits(0).stdout.trim(), "500");

    let found_by_twemproxy = |hash: &str| {
        let line = format!("nutcracker -c pool.yml -a 127.0.0.1 -s {} -o /dev/null", free_port());
        let proxy = Server::start("memcached", &line, |_, folder, port| {
            let servers = paths.each_ref().map(|path| format!("   - {path}:1\n")).concat();
            let pool = format!(
                "pool:\n  listen: 127.0.0.1:{port}\n  hash: {hash}\n  distribution: ketama\n  servers:\n{servers}"
            );
            std::fs::write(folder.path().join("pool.yml"), pool).unwrap();
        });
        proxy.values(&keys).len()
    };
    populate(&plain, "--hash fnv1a_64");
    assert_eq!(found_by_twemproxy("fnv1a_64"), 500);
    // This is also where release 0.1.0 put the keys.
    populate(&|path| format!("memcached+unix://{path}?name={path}:"), "");
    assert_eq!(found_by_twemproxy("md5"), 500);
}
