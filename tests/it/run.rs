//! The main job: true counts and true latency.

use std::time::Instant;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::support::*;

/// Distribution, keys stored at the end, and hit ratio over the whole run.
pub const COLD_CACHE_TABLE: [(&str, f64, f64); 3] =
    [("uniform", 77_687.0, 0.4821), ("zipf:0.99", 32_886.0, 0.7804), ("pareto:0.54", 3616.0, 0.9746)];

on_each_server!(the_clients_counts_equal_the_servers);
fn the_clients_counts_equal_the_servers(server: Server) {
    let shapes = [
        (1, "-c 50"),
        (7, "-c 3 -P 64"),
        (10_007, "-c 7 -P 13 --threads 3"),
        (1009, "-c 1"),
        (3001, "-c 5 --threads 2 --rate 30k"),
    ];
    for protocol in server.protocols() {
        for (requests, shape) in shapes {
            // Replies take a quicker path when their values are not checked.
            for verify in ["", "--verify"] {
                check_counts(&server, requests, &format!("--protocol {protocol} {shape} {verify}"));
            }
        }
    }
}

fn check_counts(server: &Server, requests: u64, options: &str) {
    if server.is_redis() {
        // Redis counts a hit for any look at a key, so only on an empty one are all hits the run's.
        server.ask::<()>("FLUSHALL");
    }
    let counters = || ["get_hits", "get_misses", "cmd_get", "cmd_set", "cmd_delete"].map(|name| server.counter(name));
    let before = counters();
    let result =
        run(&format!("{} -n {requests} {options} --keys 500 --no-populate --mix get=5,set=3,delete=1", server.url));
    let counted: Vec<u64> = counters().iter().zip(before).map(|(after, before)| after - before).collect();
    assert!(requests < 1000 || !counted.contains(&0), "{options}: {counted:?}");

    let ours = ["ops.get.hits", "ops.get.misses", "ops.get.count", "ops.set.count", "ops.delete.count"];
    assert_eq!(ours.map(|path| result.count(path))[..], counted, "{options}");
    let scraped = ["server.hits", "server.misses", "server.gets", "server.sets", "server.deletes"];
    assert_eq!(scraped.map(|path| result.count(path))[..], counted, "{options}");
    assert_eq!(["hits", "misses"].map(|path| result.count(path)), counted[..2], "{options}");
    assert_eq!([result.count("requests.ok"), counted[2..].iter().sum()], [requests; 2], "{options}");
    assert_eq!(result.count("server.keys"), server.counter("curr_items"), "{options}");
    assert_eq!(result.at("verify")["checked"].as_u64(), options.contains("--verify").then_some(counted[0]));
}

on_each_release!(a_cold_cache_matches_the_reference_table);
fn a_cold_cache_matches_the_reference_table(release: Release) {
    let server = release.start("");
    for (dist, keys_stored, hit_ratio) in COLD_CACHE_TABLE {
        let options = "--flush --no-populate --keys 100k --mix get=1,set=1 -n 300k -c 4 -P 32 --seed 1";
        let result = run(&format!("{} --dist {dist} {options}", server.url));
        assert_near(result.number("hit_ratio"), hit_ratio, 0.005);
        assert_near(server.counter("curr_items") as f64, keys_stored, 500.0);
    }
}

on_each_release!(the_same_seed_sends_the_same_requests_on_any_number_of_threads);
fn the_same_seed_sends_the_same_requests_on_any_number_of_threads(release: Release) {
    let server = release.start("");
    let keys_set = |options: &str| {
        run(&format!("{} --flush --no-populate --mix set --keys 1e10 --walk 0.1 -n 2000 {options}", server.url));
        server.keys().into_iter().collect::<std::collections::BTreeSet<_>>()
    };
    let reference = keys_set("--seed 1 --threads 1");
    assert_within(reference.len(), 500..2000);
    assert_eq!(keys_set("--seed 1 --threads 3"), reference);
    assert_eq!(keys_set("--seed 1 --threads 2 --rate 20k"), reference);
    assert_ne!(keys_set("--seed 2 --threads 1"), reference);
}

#[test]
fn a_run_without_a_seed_draws_one_and_says_how_to_repeat_it() {
    let folder = TempDir::new().unwrap();
    let page = folder.path().join("page.html");
    let options = "local:builtin --keys 1000 -n 2000 -c 1";
    let unseeded = || skewer_unseeded(&format!("run {options} --html {} --json -", shown(&page))).exits(0).result();
    let (first, second) = (unseeded(), unseeded());
    let seed = second.count("seed");
    assert_ne!(first.count("seed"), seed);
    assert!(std::fs::read_to_string(&page).unwrap().contains(&format!("--seed {seed}")));
    let repeated = run(&format!("{options} --seed {seed}"));
    assert_eq!(repeated.count("ops.get.bytes_received"), second.count("ops.get.bytes_received"));

    let variants = skewer_unseeded(&format!("compare {options} -P 1 -P 2 --json -")).exits(0).json();
    assert_eq!(variants.count("runs.0.seed"), variants.count("runs.1.seed"));
}

on_each_release!(populating_and_warm_up_stay_out_of_the_figures);
fn populating_and_warm_up_stay_out_of_the_figures(release: Release) {
    let server = release.start("");
    let result =
        run(&format!("{} --keys 1000 --mix get --rate 2000 --arrivals fixed --warmup 500ms -n 400", server.url));
    assert_eq!(
        (result.count("ops.get.count"), result.count("server.hits"), result.count("server.sets")),
        (400, 400, 0)
    );
    assert_eq!((result.count("populate.keys"), server.counter("cmd_set")), (1000, 1000));
    // A late warm-up drops some of its 1,000 requests.
    assert_within(server.counter("cmd_get"), 1000..=1400);
}

on_each_release!(a_paused_server_shows_in_the_percentiles);
fn a_paused_server_shows_in_the_percentiles(release: Release) {
    let server = release.start("");
    let running = start_run(&format!("{} --no-populate --rate 2000 --duration 4s", server.url));
    server.wait_for_gets(100);
    let stopped = Instant::now();
    server.process.signal(Signal::STOP);
    pause_ms(1000);
    server.process.signal(Signal::CONT);
    let pause_us = stopped.elapsed().as_micros() as f64;
    let result = running.finish().exits(0).result();
    // A quarter of the requests wait from 0 to 1 s, so one in ten waits 0.6 s or more.
    assert_within(result.number("latency_us.p90"), 550_000.0..1.5 * pause_us);
    assert_within(result.number("latency_us.p99"), 900_000.0..1.8 * pause_us);
    assert_within(result.number("latency_us.p50"), 1.0..0.5 * pause_us);
    assert_eq!(result.count("requests.ok"), result.count("requests.scheduled"));
}

on_each_release!(the_ceiling_is_reached_and_never_exceeded);
fn the_ceiling_is_reached_and_never_exceeded(release: Release) {
    // So low that a busy machine keeps up with it.
    const CEILING: f64 = 50.0;
    let started = Instant::now();
    let runs = ["-P 8", "--rate 50k"].map(|pacing| {
        let server = release.start("");
        (start_run(&format!("{} --keys 50 --max-rate {CEILING} --threads 2 -n 75 {pacing}", server.url)), server)
    });
    for (running, server) in runs {
        let result = running.finish().exits(0).result();
        assert_eq!((result.count("requests.ok"), server.counter("cmd_get") + server.counter("cmd_set")), (75, 125));
        // The limiter may hold two requests in hand. One that ran at half speed would miss the lower bound.
        for (requests, elapsed_s) in [(50.0, result.number("populate.elapsed_s")), (75.0, result.number("elapsed_s"))] {
            assert_within(requests, 0.6 * CEILING * elapsed_s..=CEILING * elapsed_s + 2.0);
        }
        assert!(started.elapsed().as_secs_f64() > 120.0 / CEILING, "by a clock other than skewer's");
    }
}

on_each_release!(a_low_rate_is_exact_and_leaves_nulls_in_quiet_intervals);
fn a_low_rate_is_exact_and_leaves_nulls_in_quiet_intervals(release: Release) {
    let server = release.start("");
    let options = "--keys 10 --mix get --rate 2 --arrivals fixed --duration 1600ms --interval 100ms --threads 2";
    let result = run(&format!("{} {options}", server.url));
    assert_eq!((result.count("requests.ok"), server.counter("cmd_get")), (4, 4));
    for interval in result.list_of(16, "intervals") {
        let is_quiet = interval.count("requests.ok") == 0;
        assert_eq!(["latency_us.p50", "hit_ratio"].map(|path| interval.at(path).is_null()), [is_quiet; 2]);
    }
}

on_each_release!(another_clients_reads_are_only_in_the_servers_figures);
fn another_clients_reads_are_only_in_the_servers_figures(release: Release) {
    let server = release.start("");
    let running = start_run(&format!("{} --keys 10 --rate 500 --duration 100s", server.url));
    server.wait_for_gets(1);
    server.ask::<()>("GET someone-else");
    running.process.signal(Signal::INT);
    let result = running.finish().exits(130).result();
    assert_eq!((result.count("misses"), result.count("server.misses")), (0, 1));
    assert!(result.warns("server_counts_differ"));
}

on_each_release!(ctrl_c_keeps_the_result);
fn ctrl_c_keeps_the_result(release: Release) {
    let (server, folder) = (release.start(""), tempfile::tempdir().unwrap());
    let path = folder.path().join("result.json");
    let running = start(&mut command(&format!(
        "run {} --keys 10 --rate 1000 --duration 100s --json {}",
        server.url,
        shown(&path)
    )));
    server.wait_for_gets(50);
    running.process.signal(Signal::INT);
    running.finish().exits(130).says("interrupted");
    let result = Json::read_result(&path);
    assert_eq!(
        (result.at("interrupted").as_bool(), result.count("ops.get.count")),
        (Some(true), server.counter("cmd_get"))
    );
}

#[test]
fn without_redis_the_built_in_cache_stands_in_and_says_so() {
    let finished = start(command("run --keys 20k --memory 2mb -n 5000 --verify --json -").env("PATH", "")).finish();
    let result = finished.exits(0).says("built-in LRU cache").result();
    assert!(result.warns("builtin_server") && result.count("misses") > 0);
    assert_within(result.count("populate.evictions"), 10_000..19_000);
    assert_eq!(result.count("server.misses"), result.count("misses"));
}

#[test]
fn each_release_is_the_default_target_and_is_named() {
    for release in Release::ALL {
        let path = release.as_redis_server();
        let result = start(command("run --keys 10 -n 10 --json -").env("PATH", path.path())).finish().exits(0).result();
        let software = result.text("target.software");
        assert!(software.starts_with(release.software()), "{release:?} is called {software}");
        assert_eq!((result.count("requests.ok"), result.count("server.keys")), (10, 10), "{release:?}");
    }
}

/// These find the server's port through /proc.
#[cfg(target_os = "linux")]
mod throwaway {
    use std::net::TcpStream;
    use std::process::Command;

    use super::*;

    const OPTIONS: &str = "--keys 10 --rate 10 --duration 100s";

    on_each_release!(redis_dies_with_skewer_even_by_sigkill);
    fn redis_dies_with_skewer_even_by_sigkill(release: Release) {
        let path = release.as_redis_server();
        check_that_the_server_dies(command(&format!("run local:redis {OPTIONS}")).env("PATH", path.path()));
    }

    #[test]
    fn memcached_dies_with_skewer_even_by_sigkill() {
        check_that_the_server_dies(&mut command(&format!("run local:memcached {OPTIONS}")));
    }

    fn check_that_the_server_dies(skewer: &mut Command) {
        let running = start(skewer);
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
