//! Figures where features meet.

use std::process::Command;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::support::*;

/// skewer with at most this much address space.
fn within_memory(megabytes: u64, arguments: &str) -> Finished {
    let line = format!("ulimit -v {} && exec \"$0\" {arguments}", megabytes * 1024);
    start(Command::new("sh").args(["-c", &line, SKEWER])).finish()
}

#[test]
fn keys_in_a_set_order_are_never_asked_for_twice() {
    let server = Server::redis("");
    let fresh =
        format!("{} --flush --dist sequential --keys 1G --no-populate --fill-on-miss --value-size 8", server.url);
    for options in [
        "--mix get --rate 2k -d 300ms --warmup 300ms",
        "--mix get -n 500 --warmup 100ms --threads 2",
        "--mix mget --rate 500 -d 300ms",
        "--mix get=3,mget=1 -n 500 --warmup 100ms --threads 3",
    ] {
        let result = run(&format!("{fresh} {options}"));
        assert!(result.count("misses") >= 300, "{options}");
        assert_eq!((server.counter("get_hits"), result.number("predicted_hit_ratio")), (0, 0.0), "{options}");
    }
    let steps =
        skewer(&format!("search {fresh} --mix get --rates 500,1000 -d 300ms --json -")).exits(0).json().list("steps");
    assert_eq!((steps.len(), server.counter("get_hits")), (2, 0));

    let kept = fresh.replace("--flush", "--mix get -n 300");
    server.ask::<()>("FLUSHALL");
    let runs = skewer(&format!("run {kept} --repeat 2 --json -")).exits(0).json().list_of(2, "runs");
    assert!(!runs[0].warns("repeats_share_cache") && runs[1].warns("repeats_share_cache"));
    server.ask::<()>("FLUSHALL");
    for index in 0..2 {
        run(&format!("{kept} --shard {index}/2 --replicated"));
    }
    assert_eq!((server.counter("get_hits"), server.counter("curr_items")), (0, 300));
}

#[test]
fn a_search_does_not_use_up_its_data_set() {
    let steps =
        |options: &str| skewer(&format!("search --keys 100 {options} --json -")).exits(0).json().list_of(3, "steps");
    let expiring = steps("--ttl 2s --mix get --rates 100,101,102 -d 800ms");
    assert!(expiring.iter().all(|step| step.count("misses") == 0));
    let deleting = steps("--dist uniform --mix get=1,delete=1 --rates 200,201,202 -d 500ms");
    assert!(deleting.iter().all(|step| step.number("hit_ratio") > 0.55));
}

#[test]
fn a_pause_of_skewer_is_not_blamed_on_the_server() {
    for (load, words) in [("--rate 500 -d 1s", "requests/s that were due were sent"), ("-d 3s", "stood still")] {
        let server = Server::redis("");
        let running = start_run(&format!("{} --keys 100 {load}", server.url));
        server.wait_for_gets(150);
        // Requests are then under way during the pause, and seem to have waited for the server.
        server.ask::<()>("CLIENT PAUSE 100");
        pause_ms(50);
        running.process.signal(Signal::STOP);
        pause_ms(1500);
        running.process.signal(Signal::CONT);
        let result = running.finish().exits(0).says(words).never_says("The server or the connections").result();
        assert!(result.warns("generator_paused"));
        assert!(result.number("generator.longest_pause_us") > 1.4e6);
        let folder = TempDir::new().unwrap();
        let saved = write_file(&folder, "paused", result.0.to_string());
        skewer(&format!("diff {saved} {saved}")).exits(0).says("in the new result, skewer itself stood still");
    }
}

#[test]
fn a_pause_of_the_server_is_not_blamed_on_skewer() {
    let server = Server::redis("");
    let running = start_run(&format!("{} --keys 100 --rate 500 -d 3s", server.url));
    server.wait_for_gets(150);
    server.ask::<()>("CLIENT PAUSE 2000");
    let result = running.finish().exits(0).result();
    assert!(result.number("latency_us.max") > 1.5e6);
    assert!(result.number("generator.longest_pause_us") < 1e6);
}

#[test]
fn ctrl_c_ends_a_replay_that_waits_for_its_pipe() {
    let running = start(command("replay - local:builtin").stdin(std::process::Stdio::piped()));
    pause_ms(500);
    running.process.signal(Signal::INT);
    assert!(matches!(running.finish().code, Some(130) | None));
}

#[test]
fn each_step_of_a_search_finds_hoagies_cache_as_a_run_does() {
    let hit_ratios = |options: &str| {
        let search =
            skewer(&format!("search --hour 50ms -d 600ms --arrivals fixed {options} --json -")).exits(0).json();
        search.list("steps").iter().map(|step| step.number("hit_ratio")).collect::<Vec<_>>()
    };
    assert_eq!(hit_ratios("--mix get --rates 1000,8000"), [1.0, 1.0]);
    assert_eq!(hit_ratios("--mix get --retire --rates 2000,2000"), [1.0, 1.0]);
    let from_cold = hit_ratios("--mix get --no-populate --fill-on-miss --rates 2000,2000");
    // An empty cache hits 81% at best. A stall delays fills, and so can only lower that.
    assert_eq!(from_cold.len(), 2);
    from_cold.into_iter().for_each(|hit_ratio| assert_within(hit_ratio, 0.4..0.83));
}

#[test]
fn random_gaps_are_not_blamed_on_the_server() {
    let result = run("--keys 100 --rate 5000 -d 1s --arrivals gpd:0.7 --seed 2");
    assert!(result.count("requests.ok") < 4500 && !result.warns("rate_not_reached"));
    let result = run("--keys 100 --rate 2000 -n 1500 --arrivals gpd:0.7 --seed 2");
    assert!(!result.warns("rate_not_reached"));

    let behind = start_run("--keys 10 --rate 2000 -d 500ms --max-rate 500 --arrivals fixed").finish().exits(0);
    behind.says("of the 2,000 requests/s that were due. Raise --max-rate");
}

#[test]
fn no_gate_passes_an_interrupted_run() {
    let (server, folder) = (Server::redis(""), TempDir::new().unwrap());
    let at = shown(folder.path());
    for (name, options) in [("once", "-d 1h"), ("repeats", "-d 300ms --repeat 1000")] {
        let gets_before = server.counter("get_hits");
        let line = format!("run {} --keys 10 --rate 1000 {options} --json {at}/{name}", server.url);
        let running = start(&mut command(&line));
        server.wait_for_gets(gets_before + 700);
        running.process.signal(Signal::INT);
        running.finish().exits(130);

        let judged = skewer(&format!("report {at}/{name} --slo 'p99<1h'")).exits(1).says("cannot pass");
        assert!(!judged.stdout.contains("goal met"));
        skewer(&format!("report {at}/{name}")).exits(0);
        skewer(&format!("diff {at}/{name} {at}/{name} --fail-on-regression")).exits(1).says("cannot pass");
    }
}

#[test]
fn a_shard_with_nothing_to_send_ends_on_time() {
    let server = Server::redis("");
    let without_keys = "--keys 3 --dist sequential --shard 1/4";
    let tiny_share = "--shard 0/2 --replicated --weights 1e-5,1";
    for options in [
        format!("{without_keys} -d 300ms"),
        format!("{without_keys} -d 300ms --rate 1G"),
        format!("{without_keys} -n 5 --warmup 10ms"),
        format!("{tiny_share} --max-rate 1e-6 --no-populate -d 300ms"),
    ] {
        let result = run(&format!("{} {options}", server.url));
        assert!(result.warns("nothing_sent") && result.number("elapsed_s") < 1.0, "{options}");
    }
    skewer(&format!("run {} {tiny_share} --max-rate 1e-6 -d 300ms --keys 1k", server.url)).exits(2).says("over a year");
    let phases = "-w tests/fixtures/workload-1.toml --shard 0/2 --replicated --weights 1e-9,100 --no-populate -d 300ms";
    assert!(run(&format!("{} {phases}", server.url)).count("requests.ok") <= 1);
}

#[test]
fn shards_of_one_stream_must_have_one_seed() {
    let (server, folder) = (Server::redis(""), TempDir::new().unwrap());
    let at = shown(folder.path());
    for (options, needs_one_seed) in [("--walk 0.1", true), ("--walk 0.1 --replicated", false), ("", false)] {
        for index in 0..2 {
            let shard = format!("--shard {index}/2 --seed {index} --json {at}/{index}");
            skewer(&format!("run {} --keys 100 -n 500 {options} {shard}", server.url)).exits(0);
        }
        let merged = skewer(&format!("report {at}/0 {at}/1 --json -")).exits(0).result();
        assert_eq!(merged.warns("mismatched_shard"), needs_one_seed, "{options}");
        assert_eq!(merged.count("requests.ok") == 500, !needs_one_seed, "{options}");
    }
}

#[test]
fn diff_shows_the_means_that_the_result_showed() {
    let path = "tests/fixtures/result-1/repeats.json";
    let estimates = Json::read(path.as_ref()).list("estimates");
    let changes = skewer(&format!("diff {path} {path} --json -")).exits(0).json().list("changes");
    assert_eq!((changes.len(), estimates.len()), (7, 7));
    for (change, estimate) in changes.iter().zip(&estimates) {
        assert_eq!((change.at("figure"), change.at("old")), (estimate.at("figure"), estimate.at("mean")));
    }
}

#[test]
fn a_replay_that_starts_late_says_so() {
    let replay = "replay tests/fixtures/trace-1.csv local:builtin --json -";
    assert!(skewer(&format!("{replay} --start-at 1000")).exits(0).result().warns("started_late"));
}

#[test]
fn reads_of_keys_that_were_never_stored_get_a_warning() {
    let server = Server::redis("");
    skewer(&format!("populate {} --keys 1000", server.url)).exits(0);
    let reads = format!("{} --dist uniform --no-populate --mix get -n 2000", server.url);
    start_run(&format!("{reads} --keys 10k")).finish().exits(0).says("held 1,000 keys and the workload has 10,000");
    assert!(run(&format!("{reads} --keys 1000 --key-size 30..40")).warns("unexpected_misses"));
    assert!(!run(&format!("{reads} --keys 1000")).warns("unexpected_misses"));
    assert!(!run(&format!("{reads} --keys 10k --fill-on-miss")).warns("unexpected_misses"));
}

#[test]
fn large_values_are_written_in_pieces() {
    let server = Server::redis("");
    // Whole, the values of these connections would take 1.2 GB.
    let large = format!("run {} --keys 1 --value-size 40MiB -c 30 -n 30 --timeout 1m --json -", server.url);
    within_memory(800, &format!("{large} --mix set")).exits(0);
    within_memory(800, &format!("{large} --mix get --no-populate --verify -n 1").replace("-n 30", "")).exits(0);

    let twice = "--command 'put=SET {key} <{value}|{value}>' --keys 1 --key-size 4 --value-size 600001 -n 2 -c 1 -P 2";
    skewer(&format!("populate {} --keys 1 --key-size 4 --value-size 600001", server.url)).exits(0);
    let value: Vec<u8> = server.ask("GET sk:0");
    run(&format!("{} {twice}", server.url));
    assert!(server.ask::<Vec<u8>>("GET sk:0") == [&b"<"[..], &value, b"|", &value, b">"].concat());
}

#[test]
fn an_endless_file_meets_a_stated_limit() {
    for (line, limit) in [
        ("report /dev/zero", "limit of 1GiB"),
        ("diff /dev/urandom /dev/zero", "limit of 1GiB"),
        ("run -w /dev/zero", "over 1MiB"),
        (&format!("run rediss://127.0.0.1:{} --tls-ca /dev/zero", free_port()), "limit of 16MiB"),
    ] {
        within_memory(1500, line).exits(2).says(limit);
    }
}

#[test]
fn a_result_with_settings_of_a_later_version_opens_whole() {
    let folder = TempDir::new().unwrap();
    let mut result = Json::read("tests/fixtures/result-1/run.json".as_ref());
    let settings = &mut result.0["settings"];
    settings["flavour"] = "mint".into();
    settings["dist"] = "spiral:3".into();
    settings["phase"] = serde_json::json!([{"name": "a", "duration": "1s", "colour": "red"}]);
    std::fs::write(folder.path().join("r.json"), result.0.to_string()).unwrap();
    let path = shown(&folder.path().join("r.json"));

    let opened =
        skewer(&format!("report {path} --json -")).exits(0).says("not understood by this skewer: dist flavour phase");
    for field in ["flavour", "dist", "phase", "keys"] {
        assert_eq!(opened.json().0["settings"][field], result.0["settings"][field]);
    }
    skewer(&format!("diff {path} tests/fixtures/result-1/run.json")).exits(0).says("flavour mint against none");
}
