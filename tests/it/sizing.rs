//! `predict` for real servers, which it measures first.

use crate::support::*;

const TRAFFIC: &str = "--keys 40k --value-size 32 --dist uniform --mix get --fill-on-miss -c 4 --seed 1";
const LENGTH: &str = "--rate 40k --warmup 2s -n 40k";
const EVICTING: &str = "--maxmemory 4mb --maxmemory-policy allkeys-lru";

fn predict(options: &str) -> Finished {
    skewer(&format!("predict {TRAFFIC} {LENGTH} {options} --json -"))
}

fn fill_with_others(server: &Server, count: u32) {
    let script = format!("for i=1,{count} do redis.call('SET','user:'..i,string.rep('v',100)) end");
    server.ask::<()>(&format!("EVAL \"{script}\" 0"));
}

on_each_release!(a_server_holds_as_many_keys_as_predicted);
fn a_server_holds_as_many_keys_as_predicted(release: Release) {
    for options in ["", "--ttl 1h", "--value-size 12 --value-format number --key-size 20"] {
        let server = release.start(EVICTING);
        let traffic = TRAFFIC
            .replace("40k", "80k")
            .replace("--value-size 32", if options.contains("size") { "" } else { "--value-size 32" });
        let line = format!("{} {traffic} {LENGTH} {options}", server.url);
        // A command's first use takes memory for its statistics, so the test asks before the prediction too.
        let counters = || ["curr_items", "evictions", "cmd_set", "cmd_get"].map(|name| server.counter(name));
        let before = counters();
        let prediction = skewer(&format!("predict {line} --memory 4mb --json -")).exits(0).json();
        assert_eq!([before, counters()], [[0; 4]; 2]);
        assert_eq!(prediction.at("sizings.0.nodes.0.learnt.assumed").as_array().unwrap().len(), 0);

        let result = run(&line);
        assert_near(prediction.number("curve.0.items") / result.number("server.keys"), 1.0, 0.05);
        assert_near(1.0 - prediction.number("curve.0.miss_ratio"), result.number("hit_ratio"), 0.02);
        assert_near(result.number("predicted_hit_ratio"), result.number("hit_ratio"), 0.02);
        assert_within(result.count("servers.0.learnt.redis.idle_bytes"), 500_000..2_000_000);
    }
}

on_each_release!(the_answer_is_a_setting_that_gives_the_hit_ratio);
fn the_answer_is_a_setting_that_gives_the_hit_ratio(release: Release) {
    let server = release.start("");
    // The command's statistics take memory from its first use on.
    server.ask::<()>("CONFIG SET maxmemory 0");
    let finished = predict(&format!("{} --hit-ratio 80%", server.url)).exits(0).says("needs maxmemory");
    let prediction = finished.says("set maxmemory-policy allkeys-lru").json();
    assert!(prediction.warns("eviction_assumed"));
    server
        .ask::<()>(&format!("CONFIG SET maxmemory {} maxmemory-policy allkeys-lru", prediction.count("goal.0.bytes")));
    let line = prediction.text("sizings.0.confirm");
    assert_near(run(line.strip_prefix("skewer run ").unwrap()).number("hit_ratio"), 0.8, 0.02);
}

#[test]
fn the_servers_eviction_settings_are_followed() {
    let hit_ratio = |settings: &str, policy: &str| {
        let server = Server::redis(&format!("--maxmemory 3mb --maxmemory-policy {policy} {settings}"));
        let traffic = "--keys 100k --value-size 100 --mix get --fill-on-miss -c 2 -P 8 -n 200k --seed 1";
        let result = run(&format!("{} {traffic}", server.url));
        assert_near(result.number("predicted_hit_ratio"), result.number("hit_ratio"), 0.012);
        result.number("predicted_hit_ratio")
    };
    let usual = hit_ratio("", "allkeys-lfu");
    assert!(hit_ratio("--maxmemory-samples 1", "allkeys-lfu") < usual - 0.03);
    assert!(hit_ratio("--lfu-log-factor 0", "allkeys-lfu") != usual);

    let managed = Server::redis(&format!("{EVICTING} --rename-command CONFIG ''"));
    let prediction = predict(&managed.url).exits(0).says("would hit").json();
    assert!(prediction.warning("costs_assumed").unwrap().contains("maxmemory-samples 5"));
}

on_each_release!(measuring_spares_other_peoples_keys);
fn measuring_spares_other_peoples_keys(release: Release) {
    let server = release.start("--maxmemory-policy allkeys-lru");
    let of_empty = predict(&format!("{} --memory 4mb", server.url)).exits(0).json();
    fill_with_others(&server, 20_000);
    let prediction = predict(&format!("{} --memory 4mb", server.url)).exits(0).json();
    assert!(prediction.warns("keys_left_out"));
    assert_near(prediction.number("curve.0.items") / of_empty.number("curve.0.items"), 1.0, 0.06);
    assert_eq!(server.ask::<String>("INFO keyspace").matches("keys=").count(), 1);

    server.ask::<()>(&format!("CONFIG SET maxmemory {}", server.counter("used_memory:") + 300_000));
    predict(&server.url).exits(1).says("that skewer did not write").says("--allow-data-loss");
    assert_eq!((server.counter("curr_items"), server.counter("evictions")), (20_000, 0));
    predict(&format!("{} --allow-data-loss", server.url)).exits(0);
    assert!(server.keys().iter().all(|key| key.starts_with("user:")));
}

on_each_release!(a_connection_is_measured_once_the_server_has_trimmed_it);
fn a_connection_is_measured_once_the_server_has_trimmed_it(release: Release) {
    let client_bytes = |settings: &str| {
        let server = release.start(&format!("{EVICTING} {settings}"));
        predict(&server.url).exits(0).json().number("sizings.0.nodes.0.learnt.redis.client_bytes")
    };
    // An untrimmed one takes 15 kB more.
    assert_near(client_bytes("--hz 2"), client_bytes(""), 3000.0);
}

#[test]
fn a_buffer_that_large_replies_keep_is_counted_once() {
    // Fifty connections take half of this memory, and the run ends about when the server would trim them.
    let server = Server::redis(EVICTING);
    let traffic = "--keys 20k --key-size 20 --value-size 900 --mix get --fill-on-miss --no-populate -c 50 -P 16";
    let result = run(&format!("{} {traffic} -n 50k --seed 1", server.url));
    assert_near(result.number("predicted_hit_ratio"), result.number("hit_ratio"), 0.08);
}

#[test]
fn keys_that_cannot_be_evicted_count_and_a_log_does_not() {
    let items = |settings: &str, others: u32| {
        let server = Server::redis(&format!("--maxmemory-policy volatile-lru {settings}"));
        fill_with_others(&server, others);
        predict(&format!("{} --memory 5mb --ttl 1h", server.url)).exits(0).json().number("curve.0.items")
    };
    let alone = items("", 0);
    assert_near(items("--appendonly yes", 0) / alone, 1.0, 0.02);
    // They take about 1.9 MB of the 4 that are free.
    assert_near(items("", 10_000) / alone, 0.53, 0.07);
}

#[test]
fn a_server_that_cannot_be_measured_gets_no_prediction() {
    let server = Server::redis(EVICTING);
    server.ask::<()>("ACL SETUSER reader on nopass ~* +@all -@write");
    server.ask::<()>("ACL SETUSER writer on nopass ~* +@all -unlink");
    for user in ["reader", "writer"] {
        predict(&format!("redis://{user}:secret@127.0.0.1:{}", server.port))
            .exits(1)
            .says("cannot measure")
            .says("with a --prefix that it allows")
            .never_says("secret");
        assert_eq!(server.counter("curr_items"), 0);
    }
    let proxy = Server::twemproxy("md5", &[(&server, 1)]);
    predict(&proxy.url).exits(1).says("cannot measure");
    predict(&format!("{} --policy memcached", server.url)).exits(2).says("has no policy memcached");
    predict(&format!("{} --cache-items 5", server.url)).exits(2).says("use --cache-bytes");
}

on_each_release!(each_node_of_a_cluster_is_predicted);
fn each_node_of_a_cluster_is_predicted(release: Release) {
    let nodes = cluster_of(release, false);
    let line = format!("{} {} {LENGTH}", nodes[0].url, TRAFFIC.replace("40k", "120k"));
    let prediction =
        skewer(&format!("predict {line} --hit-ratio 60% --json -")).exits(0).says("on each of 3 nodes").json();
    assert_eq!(total_of(&nodes, "curr_items"), 0);
    for node in &nodes {
        node.ask::<()>(&format!(
            "CONFIG SET maxmemory {} maxmemory-policy allkeys-lru",
            prediction.count("goal.0.bytes")
        ));
    }
    let result = run(&line);
    // Redis 8 spends 14 of a node's 19 MB on a table for each slot, so 0.4% of its memory is 2 points of hit ratio.
    let tolerance = if matches!(release, Release::Redis8) { 0.045 } else { 0.025 };
    assert_near(result.number("hit_ratio"), 0.6, tolerance);
    for server in result.list_of(3, "servers") {
        assert_near(server.number("predicted_hit_ratio"), server.number("hit_ratio"), tolerance + 0.005);
    }
}

#[test]
fn each_member_of_a_weighted_pool_is_predicted_with_its_own_slab_classes() {
    let [light, heavy] = [Server::memcached("-m 4"), Server::memcached("-m 4 -f 2 -o no_lru_maintainer")];
    let line = format!(
        "{} {}?weight=3 --keys 60k --value-size 210 --key-size 20 --dist zipf:0.7 --mix get --fill-on-miss -c 2 --seed 1 {LENGTH}",
        light.url, heavy.url
    );
    let prediction = skewer(&format!("predict {line} --json -")).exits(0).says("needs -m").json();
    let result = run(&line);
    for (node, server) in prediction.list_of(2, "sizings.0.nodes").iter().zip(result.list_of(2, "servers")) {
        assert_near(node.number("present_hit_ratio"), server.number("hit_ratio"), 0.015);
        assert_near(server.number("predicted_hit_ratio"), server.number("hit_ratio"), 0.015);
    }
}

#[test]
fn memcacheds_moving_of_pages_is_followed() {
    // Populating gives nearly all pages to the large values, which are hardly read.
    let folder = tempfile::TempDir::new().unwrap();
    let spaces = "[[space]]\nname = 'large'\nkeys = '8k'\nvalue_size = '2000'\nweight = 1\n\
                  [[space]]\nname = 'small'\nkeys = '24k'\nvalue_size = '100'\nweight = 200\n";
    let workload = write_file(&folder, "two.toml", spaces);
    let [fixed, moving] = ["slab_automove=0", "slab_automove_window=3"].map(|setting| {
        let server = Server::memcached(&format!("-m 12 -o {setting}"));
        let traffic = "--dist uniform --mix get --fill-on-miss -c 2 --seed 1 --rate 20k --warmup 15s -d 2s";
        run(&format!("{} -w {workload} {traffic}", server.url))
    });
    assert!(moving.number("hit_ratio") > fixed.number("hit_ratio") + 0.15);
    for result in [fixed, moving] {
        assert_near(result.number("predicted_hit_ratio"), result.number("hit_ratio"), 0.03);
    }
}

#[test]
fn without_a_target_the_installed_servers_answer() {
    let line = format!("predict {} {LENGTH} --hit-ratio 70% --json -", TRAFFIC.replace(" --fill-on-miss", ""));
    let finished =
        skewer(&line).exits(0).says("needs maxmemory").says("needs -m").says("without any server's overhead");
    let prediction = finished.json();
    assert_eq!(prediction.text("goal.0.policy"), "lru");
    assert_near(prediction.number("goal.0.items"), 28_000.0, 1.0);
    let confirmed = run(prediction.text("sizings.0.confirm").strip_prefix("skewer run ").unwrap());
    assert_near(confirmed.number("hit_ratio"), 0.7, 0.02);

    let assumed = start(command(&line).env("PATH", "/nowhere")).finish().exits(0).says("Redis 7.0 (assumed)").json();
    assert_near(assumed.number("sizings.0.bytes") / prediction.number("sizings.0.bytes"), 1.0, 0.05);
    let huge = skewer("predict --keys 1e9 --json -").exits(0).json();
    assert_eq!(huge.text("sizings.0.warnings.0.code"), "not_simulated");
    assert!(huge.count("sizings.0.bytes") > huge.count("goal.0.bytes"));
}

#[test]
fn the_least_answer_leaves_room_for_the_connections() {
    let finished =
        skewer("predict local:redis --keys 2k --rate 5k --warmup 1s -d 1s --hit-ratio 50% --json -").exits(0);
    let prediction = finished.says("which gives").json();
    let confirmed = run(prediction.text("sizings.0.confirm").strip_prefix("skewer run ").unwrap());
    assert_within(confirmed.number("hit_ratio"), 0.5..=1.0);
    skewer("predict local:memcached --rate 5k --warmup 9s -d 5s --hit-ratio 70%")
        .exits(0)
        .says("needs -m 2 (but takes about");
}

#[test]
fn existing_keys_are_sized_by_their_values() {
    let server = Server::redis("--maxmemory 10mb --maxmemory-policy allkeys-lru");
    fill_with_others(&server, 10_000);
    let prediction =
        skewer(&format!("predict {} --existing-keys user:* {LENGTH} --json -", server.url)).exits(0).json();
    assert_near(prediction.number("working_set_bytes"), 10_000.0 * 108.9, 5000.0);
    assert_eq!(prediction.number("sizings.0.present_hit_ratio"), 1.0);
    assert!(prediction.at("sizings.0.confirm").is_null() && !prediction.warns("keys_left_out"));
}

#[test]
fn pages_that_memcached_moves_to_and_fro_get_a_warning() {
    let line = "predict local:memcached --mix get --dist uniform --keys 200k --rate 20k --memory 48mb --seed 1 -d 10s";
    let finished = skewer(&format!("{line} --warmup 70s --json -")).exits(0).says("moves pages");
    assert_eq!(finished.json().text("sizings.0.warnings.0.code"), "pages_moving");
    assert!(!skewer(&format!("{line} --warmup 5s")).exits(0).stdout.contains("moves pages"));
}
