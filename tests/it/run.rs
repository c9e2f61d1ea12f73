//! The main job: true counts and true latency.

use std::net::TcpStream;

use rustix::process::Signal;

use crate::support::*;

/// Distribution, keys stored at the end, and hit ratio over the whole run.
pub const COLD_CACHE_TABLE: [(&str, f64, f64); 3] =
    [("uniform", 77_687.0, 0.4821), ("zipf:0.99", 32_886.0, 0.7804), ("pareto:0.54", 3616.0, 0.9746)];

#[test]
fn the_clients_counts_equal_the_servers() {
    let [redis, memcached] = redis_and_memcached();
    let shapes = [
        "-n 1 -c 50",
        "-n 7 -c 3 -P 64",
        "-n 10007 -c 7 -P 13 --threads 3",
        "-n 1009 -c 1",
        "-n 3001 -c 5 --threads 2 --rate 30k",
    ];
    for (server, protocol) in
        [(&redis, "resp2"), (&redis, "resp3"), (&memcached, "text"), (&memcached, "meta"), (&memcached, "binary")]
    {
        for shape in shapes {
            let counters =
                || ["get_hits", "get_misses", "cmd_get", "cmd_set", "cmd_delete"].map(|name| server.counter(name));
            let before = counters();
            let result = run(&format!(
                "{} --protocol {protocol} {shape} --keys 500 --no-populate --mix get=5,set=3,delete=1 --verify",
                server.url
            ));
            let counted: Vec<u64> = counters().iter().zip(before).map(|(after, before)| after - before).collect();
            let ours = ["ops.get.hits", "ops.get.misses", "ops.get.count", "ops.set.count", "ops.delete.count"];
            assert_eq!(ours.map(|path| result.count(path))[..], counted, "{protocol} {shape}");
            let scraped = ["server.hits", "server.misses", "server.gets", "server.sets", "server.deletes"];
            assert_eq!(scraped.map(|path| result.count(path))[..], counted, "{protocol} {shape}");
            assert_eq!(result.count("requests.ok").to_string(), shape.split(' ').nth(1).unwrap());
            assert_eq!(result.count("server.keys"), server.counter("curr_items"));
        }
    }
}

#[test]
fn a_cold_cache_matches_the_reference_table() {
    let server = Server::redis("");
    for (dist, keys_stored, hit_ratio) in COLD_CACHE_TABLE {
        let options = "--flush --no-populate --keys 100k --mix get=1,set=1 -n 300k -c 4 -P 32 --seed 1";
        let result = run(&format!("{} --dist {dist} {options}", server.url));
        assert_near(result.number("hit_ratio"), hit_ratio, 0.005);
        assert_near(server.counter("curr_items") as f64, keys_stored, 500.0);
    }
}

#[test]
fn the_same_seed_sends_the_same_requests_on_any_number_of_threads() {
    let server = Server::redis("");
    let keys_set = |options: &str| {
        run(&format!("{} --flush --no-populate --mix set --keys 1e10 --walk 0.1 -n 2000 {options}", server.url));
        server.keys().into_iter().collect::<std::collections::BTreeSet<_>>()
    };
    let reference = keys_set("--seed 1 --threads 1");
    assert_eq!(keys_set("--seed 1 --threads 3"), reference);
    assert_eq!(keys_set("--seed 1 --threads 2 --rate 20k"), reference);
    assert_ne!(keys_set("--seed 2 --threads 1"), reference);
}

#[test]
fn populating_and_warm_up_stay_out_of_the_figures() {
    let server = Server::redis("");
    let result =
        run(&format!("{} --keys 1000 --mix get --rate 2000 --arrivals fixed --warmup 500ms -n 400", server.url));
    assert_eq!(
        (result.count("ops.get.count"), result.count("server.hits"), result.count("server.sets")),
        (400, 400, 0)
    );
    assert!((1000..=1400).contains(&server.counter("cmd_get")));
}

#[test]
fn a_paused_server_shows_in_the_percentiles() {
    let server = Server::redis("");
    let running = start_run(&format!("{} --no-populate --rate 2000 --duration 4s", server.url));
    server.wait_for_gets(100);
    server.process.signal(Signal::STOP);
    pause_ms(1000);
    server.process.signal(Signal::CONT);
    let result = running.finish().exits(0).result();
    // A quarter of the requests wait from 0 to 1 s, so one in ten waits 0.6 s or more.
    assert!(result.number("latency_us.p90") > 550_000.0 && result.number("latency_us.p99") > 900_000.0);
    assert_eq!(result.count("requests.ok"), result.count("requests.scheduled"));
}

#[test]
fn nothing_exceeds_the_ceiling() {
    let server = Server::redis("");
    for pacing in ["-P 8", "--rate 50k"] {
        let result = run(&format!("{} --keys 1000 --max-rate 4000 --threads 2 -n 2000 {pacing}", server.url));
        assert!(
            result.number("populate.elapsed_s") > 0.24 && result.number("throughput") < 4040.0,
            "{}",
            result.number("throughput")
        );
        assert_eq!((result.count("requests.ok"), result.warns("rate_not_reached")), (2000, pacing.contains("rate")));
    }
}

#[test]
fn a_low_rate_is_exact_and_leaves_nulls_in_quiet_intervals() {
    let result = run("--keys 10 --rate 2 --arrivals fixed --duration 1600ms --interval 100ms --threads 2");
    assert_eq!((result.count("requests.ok"), result.list("intervals").len()), (4, 16));
    assert!(
        result
            .list("intervals")
            .iter()
            .any(|quiet| quiet.at("latency_us.p50").is_null() && quiet.at("hit_ratio").is_null())
    );
    assert!(result.warns("few_samples"));
}

#[test]
fn another_client_is_noticed() {
    let server = Server::redis("");
    let running = start_run(&format!("{} --keys 10 --rate 500 --duration 2s", server.url));
    server.wait_for_gets(1);
    server.ask::<()>("GET someone-else");
    assert!(running.finish().exits(0).result().warns("server_counts_differ"));
}

#[test]
fn ctrl_c_keeps_the_result() {
    let (server, folder) = (Server::redis(""), tempfile::tempdir().unwrap());
    let path = folder.path().join("result.json");
    let running = start(&mut command(&format!(
        "run {} --keys 10 --rate 1000 --duration 100s --json {}",
        server.url,
        shown(&path)
    )));
    server.wait_for_gets(50);
    running.process.signal(Signal::INT);
    running.finish().exits(130).says("interrupted");
    let result = Json::read(&path);
    result.check_accounts();
    assert_eq!(
        (result.at("interrupted").as_bool(), result.count("ops.get.count")),
        (Some(true), server.counter("cmd_get"))
    );
}

#[test]
fn without_redis_the_built_in_cache_stands_in_and_says_so() {
    let finished = start(command("run --keys 20k --memory 2mb -n 5000 --verify --json -").env("PATH", "")).finish();
    let result = finished.exits(0).says("built-in LRU cache").result();
    assert!(result.warns("builtin_server") && result.count("populate.evictions") > 10_000);
    assert_eq!(result.count("server.misses"), result.count("misses"));
    assert!(run("--keys 10 -n 10").at("target.software").as_str().unwrap().starts_with("Redis"));
}

#[cfg(target_os = "linux")]
#[test]
fn a_throwaway_server_dies_with_skewer_even_by_sigkill() {
    for target in ["local:redis", "local:memcached"] {
        let running = start_run(&format!("{target} --keys 10 --rate 10 --duration 100s"));
        let (pid, mut port) = (running.process.0.id(), None);
        let is_listening = |port: Option<u16>| port.is_some_and(|port| TcpStream::connect(("127.0.0.1", port)).is_ok());
        wait_until("the server is up", || {
            let child = std::fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap();
            let Ok(child) = child.trim().parse::<u32>() else { return false };
            let line = std::fs::read_to_string(format!("/proc/{child}/cmdline")).unwrap_or_default();
            let mut after_host = line.split(['\0', ':', ' ']).skip_while(|word| *word != "127.0.0.1");
            port = after_host.find_map(|word| word.parse().ok());
            is_listening(port)
        });
        running.process.signal(Signal::KILL);
        wait_until("the server is gone", || !is_listening(port));
    }
}
