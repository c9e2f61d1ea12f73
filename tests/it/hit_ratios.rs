//! Cache-aside traffic, `compare` and `predict`.

use rustix::process::Signal;

use crate::run::COLD_CACHE_TABLE;
use crate::support::*;

on_each_server!(each_miss_is_filled_and_counted_apart);
fn each_miss_is_filled_and_counted_apart(server: Server) {
    let options = "--keys 5000 --no-populate --mix get=8,mget=1,set=1 --fill-on-miss -n 6000 -c 3 -P 2 --verify";
    let result = run(&format!("{} {options}", server.url));
    assert_eq!(
        (result.count("requests.scheduled"), result.count("ops.fill.count")),
        (6000, server.counter("get_misses"))
    );
    assert_eq!(result.count("ops.fill.count") + result.count("ops.set.count"), server.counter("cmd_set"));
    assert_eq!(result.count("application_us.count"), result.count("ops.get.count") + result.count("ops.mget.count"));
    assert_near(result.number("predicted_hit_ratio"), result.number("hit_ratio"), 0.01);
    assert_within(result.number("hit_ratio"), 0.5..0.9);
}

on_each_release!(the_miss_penalty_delays_the_application_and_no_other_request);
fn the_miss_penalty_delays_the_application_and_no_other_request(release: Release) {
    let server = release.start("");
    // One after another, these penalties would take 500 s.
    let result =
        run(&format!("{} --dist sequential --no-populate --mix get --miss-penalty 1s -n 500 -c 1", server.url));
    assert_eq!((result.count("misses"), result.count("server.keys")), (500, 500));
    assert_within(result.number("application_us.min"), 0.999e6..1.9e6);
    assert_within(result.number("latency_us.p50"), 1.0..0.5e6);
    assert_near(result.number("elapsed_s"), result.number("latency_us.mean") * 500.0 / 1e6, 0.9);
}

on_each_server!(compare_reproduces_the_cold_cache_table_and_leaves_no_key_behind);
fn compare_reproduces_the_cold_cache_table_and_leaves_no_key_behind(server: Server) {
    skewer(&format!("populate {} --keys 100", server.url)).exits(0);
    let options =
        "--dist uniform --dist zipf:0.99 --dist pareto:0.54 --keys 100k --mix get=1,set=1 -n 300k -c 4 -P 32 --seed 2";
    let finished =
        skewer(&format!("compare {} {options} --json -", server.url)).exits(0).says("Keys stored by requests sent");
    let runs = finished.json().list_of(3, "runs");
    for (result, (dist, keys_stored, hit_ratio)) in runs.iter().zip(COLD_CACHE_TABLE) {
        result.check_accounts();
        assert_eq!(result.at("label"), dist);
        ["hit_ratio", "server.hit_ratio", "predicted_hit_ratio"]
            .iter()
            .for_each(|path| assert_near(result.number(path), hit_ratio, 0.005));
        assert_near(result.number("server.keys") - 100.0, keys_stored, 500.0);
    }
    assert_eq!(server.counter("curr_items"), 100);
}

on_each_release!(compare_cleans_a_huge_key_space_even_when_interrupted);
fn compare_cleans_a_huge_key_space_even_when_interrupted(release: Release) {
    let server = release.start("");
    let running = start(&mut command(&format!(
        "compare {} --keys 1e10 --walk 0 --walk 0.1 --warmup 200ms --rate 5k --duration 1h --threads 2",
        server.url
    )));
    server.wait_for_gets(1500);
    running.process.signal(Signal::INT);
    running.finish().exits(130);
    assert!(server.counter("cmd_set") > 1000);
    assert_eq!(server.counter("curr_items"), 0);
}

on_each_release!(an_evicting_server_is_counted_truly);
fn an_evicting_server_is_counted_truly(release: Release) {
    let server = release.start("--maxmemory 4mb --maxmemory-policy allkeys-lru");
    let options =
        "--no-populate --mix get --fill-on-miss --dist uniform --keys 20k --value-size 1000 -n 20k -c 2 -P 16";
    let result = run(&format!("{} {options}", server.url));
    assert_eq!(
        ["hits", "misses", "ops.fill.count"].map(|path| result.count(path)),
        ["get_hits", "get_misses", "cmd_set"].map(|name| server.counter(name))
    );
    // Asking takes memory too, so the server may have evicted more since.
    assert_within(result.count("server.evictions"), 10_000..=server.counter("evictions"));
    assert_eq!(
        (result.count("server.memory_limit_bytes"), result.text("servers.0.eviction")),
        (4 << 20, "allkeys-lru")
    );
}

#[test]
fn evicting_servers_are_predicted_from_their_settings() {
    let options =
        "--mix get --fill-on-miss --keys 100k --value-size 200 -n 200k -c 2 -P 16 --memory 4mb --seed 1 --json -";
    for (count, variants) in [
        (3, "local:memcached local:builtin local:memcached,local:memcached"),
        (2, "--eviction allkeys-lfu --eviction allkeys-random"),
        (2, "--eviction volatile-lfu --eviction volatile-random --ttl 1h..9h"),
    ] {
        for result in skewer(&format!("compare {variants} {options}")).exits(0).json().list_of(count, "runs") {
            result.check_accounts();
            assert_within(result.count("server.evictions"), 10_000..result.count("ops.fill.count"));
            assert_near(result.number("predicted_hit_ratio"), result.number("hit_ratio"), 0.015);
        }
    }
}

#[test]
fn predict_answers_without_a_server() {
    let finished = skewer("predict --cache-items 1k,10k,50k --buffer 150k --json -")
        .exits(0)
        .says("for a 95% hit ratio")
        .says("Hit ratio by items");
    let prediction = finished.json();
    for (point, miss_ratio) in prediction.list_of(3, "curve").iter().zip([0.5106, 0.2750, 0.0867]) {
        assert_eq!((point.at("policy").as_str(), point.at("method").as_str()), (Some("lru"), Some("model")));
        assert_near(point.number("miss_ratio"), miss_ratio, 0.001);
    }
    assert_near(prediction.number("buffers.0.records"), 32_886.0, 2.0);
    prediction.list_of(0, "sizings");

    // The size that it names does give that hit ratio.
    let walk = "predict --keys 20k --walk 0.01 -n 300k --seed 1 --json -";
    let goal = skewer(&format!("{walk} --hit-ratio 90%")).exits(0).says("the model does not hold for the walk").json();
    let check = skewer(&format!("{walk} --cache-items {}", goal.count("goal.0.items"))).exits(0).json();
    assert_near(check.number("curve.0.miss_ratio"), 0.1, 0.002);

    skewer("predict --policy memcached --cache-items 5").exits(2).says("use --cache-bytes");
    skewer("predict --policy lfu --method model").exits(2).says("covers only LRU");
}

#[test]
fn a_prediction_that_is_far_off_gets_its_likely_reason() {
    let load = "--dist uniform --no-populate --mix get --fill-on-miss --seed 1";
    let redis = Server::redis("");
    assert!(!run(&format!("{} {load} --keys 2000 -n 4000 -c 1", redis.url)).warns("prediction_missed"));
    redis.ask::<()>("FLUSHALL");
    let late = run(&format!("{} {load} --keys 2000 -n 4000 -c 50 -P 32", redis.url));
    assert!(late.warning("prediction_missed").unwrap().contains("Late fills"));

    // A script that comes during the run takes memory that the simulation knows nothing of.
    let small = Server::redis("--maxmemory 4mb --maxmemory-policy allkeys-lru");
    let running = start_run(&format!("{} {load} --keys 20k --value-size 200 --rate 20k -d 4s -c 1", small.url));
    small.wait_for_gets(1);
    small.ask::<String>(&format!("SCRIPT LOAD --{}", "x".repeat(1_000_000)));
    let crowded = running.finish().exits(0).result();
    assert!(crowded.warning("prediction_missed").unwrap().contains("where the simulation holds"));
}
