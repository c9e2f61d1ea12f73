//! Servers that are killed, restarted, stopped or replaced give one incident and one diagnosis.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::SystemTime;

use rustix::process::Signal;

use crate::support::*;

const STEADY: &str = "--keys 2000 --dist uniform --mix get --rate 3000 --arrivals fixed -c 4 --interval 250ms";
/// How far from the test's own clock an incident's times may be, on a busy machine.
const SLACK_S: f64 = 0.5;

fn unix_s() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()
}

fn address(server: &Server) -> String {
    format!("127.0.0.1:{}", server.port)
}

/// The run's one incident, which must be of this server and cause, and have begun at this time.
#[track_caller]
fn only_incident(result: &Json, server: &Server, cause: &str, start_unix_s: f64) -> Json {
    let incidents = result.list("incidents");
    assert_eq!(incidents.len(), 1, "{}", result.at("incidents"));
    let incident = incidents[0].clone();
    assert_eq!((incident.text("server"), incident.text("cause")), (&*address(server), cause));
    assert_near(incident.number("start_s"), start_unix_s - result.number("started_unix_s"), SLACK_S);
    let failed = result.count("requests.scheduled") - result.count("requests.ok");
    assert_eq!(incident.count("requests_failed"), failed);

    // Other tests may keep the machine busy.
    let mut shown = result.root_warnings();
    shown.retain(|code| {
        !["few_samples", "cpu_stolen", "generator_paused", "generator_saturated"].contains(&code.as_str())
    });
    assert_eq!(shown, [if cause == "stall" { "stall" } else { "outage" }], "{}", result.at("warnings"));
    for warning in result.list("warnings").iter().filter(|warning| shown.contains(&warning.text("code").into())) {
        assert!(!warning.text("message").contains("--"), "{}", warning.text("message"));
    }
    incident
}

fn intervals_after(result: &Json, time_s: f64) -> Vec<Json> {
    let mut intervals = result.list("intervals");
    // The last takes in the end of the run.
    intervals.pop();
    intervals.retain(|interval| interval.number("start_s") > time_s);
    assert!(!intervals.is_empty());
    intervals
}

/// Kills the second of three memcached nodes a second into a run, and returns the result and its incident.
fn kill_pool_node(options: &str, exit_code: i32) -> ([Server; 3], Json, Json) {
    let mut pool = [(); 3].map(|()| Server::memcached(""));
    let running = start_run(&format!("{} {STEADY} -d 5s {options}", urls(&pool)));
    pool[1].wait_for_gets(1000);
    let killed_s = unix_s();
    pool[1].kill();
    let result = running.finish().exits(exit_code).result();
    let incident = only_incident(&result, &pool[1], "outage", killed_s);
    assert!(incident.at("end_s").is_null() && result.at("servers.1.unreachable") == true);
    assert_eq!(result.count("requests.scheduled"), 15_000);
    assert_eq!(result.count("server.keys"), pool[0].counter("curr_items") + pool[2].counter("curr_items"));
    for index in [0, 2] {
        assert_eq!(result.count(&format!("servers.{index}.requests.ok")), pool[index].counter("cmd_get"));
    }
    (pool, result, incident)
}

#[test]
fn requests_that_wait_for_a_killed_node_are_in_every_intervals_backlog() {
    let (_, result, incident) = kill_pool_node("--threads 2", 1);
    // What is sent while the node is dying is lost, so the waiting can begin later than the incident.
    let start_s = 4.75 - result.number("intervals.18.oldest_wait_us") / 1e6;
    assert_within(start_s - incident.number("start_s"), -SLACK_S..3.0 * SLACK_S);
    let mut ended = 0;
    for interval in &result.list("intervals")[..19] {
        ended += interval.count("requests.scheduled");
        let end_s = interval.number("start_s") + interval.number("duration_s");
        assert_near((ended + interval.count("backlog")) as f64, 3000.0 * end_s, 30.0);
        if end_s > start_s + SLACK_S {
            assert_near(interval.number("oldest_wait_us") / 1e6, end_s - start_s, 1e-6);
            assert_eq!(interval.at("servers.1.oldest_wait_us"), interval.at("oldest_wait_us"));
            assert!(interval.number("servers.1.backlog") > 500.0 * (end_s - start_s));
        }
    }
    assert!(incident.at("latency_recovery_s").is_null());
    assert!(result.warns("unanswered") && result.warns("rate_not_reached"));
}

#[test]
fn requests_that_fail_at_once_fail_when_they_are_due() {
    let (_, result, incident) = kill_pool_node("--on-outage fail", 0);
    assert_eq!(result.count("errors.SERVER_DOWN.count"), result.count("servers.1.requests.errors"));
    for interval in intervals_after(&result, incident.number("start_s") + SLACK_S) {
        assert_within(interval.number("requests.errors") / interval.number("requests.scheduled"), 0.15..0.55);
    }
}

#[test]
fn an_ejection_sends_a_wave_of_misses_that_decays() {
    let (pool, result, incident) = kill_pool_node("--on-outage eject --fill-on-miss", 0);
    assert!(incident.count("requests_failed") < 100);
    assert_eq!(incident.number("hit_ratio_before"), 1.0);
    assert_within(incident.number("hit_ratio_lowest"), 0.5..0.92);
    assert_within(incident.number("hit_ratio_recovery_s"), 1.0..4.0);
    assert_eq!(result.count("misses"), pool[0].counter("get_misses") + pool[2].counter("get_misses"));
}

#[test]
fn after_an_ejection_keys_are_where_twemproxy_looks_for_them() {
    for hash in ["md5", "fnv1a_64"] {
        let weights = [1, 2, 3, 7];
        let mut members = weights.map(|_| Server::memcached(""));
        let targets = members.iter().zip(weights).map(|(member, weight)| format!("{}?weight={weight}", member.url));
        let targets = targets.collect::<Vec<_>>().join(" ");
        let ejecting = "  auto_eject_hosts: true\n  server_failure_limit: 1\n  server_retry_timeout: 600000\n";
        let proxy = Server::twemproxy_with(hash, &members.iter().zip(weights).collect::<Vec<_>>(), ejecting);
        let load = "--keys 1000 --dist sequential --mix get,set --rate 4000 -n 100M -c 2 --no-populate";
        let running = start_run(&format!("{targets} --hash {hash} --on-outage eject {load}"));
        members[2].wait_for_gets(10);
        members[2].kill();
        pause_ms(500);
        let survivors = [0, 1, 3].map(|index| &members[index]);
        for survivor in survivors {
            let mut stream = TcpStream::connect(("127.0.0.1", survivor.port)).unwrap();
            stream.write_all(b"flush_all\r\n").unwrap();
            stream.read_exact(&mut [0; 4]).unwrap();
        }
        pause_ms(2500);
        running.process.signal(Signal::INT);
        running.finish().exits(130);

        let keys: Vec<String> = survivors.into_iter().flat_map(Server::keys).collect();
        // twemproxy ejects the node when a request for it fails.
        for key in keys.iter().take(100) {
            let mut stream = TcpStream::connect(("127.0.0.1", proxy.port)).unwrap();
            stream.write_all(format!("get {key}\r\n").as_bytes()).unwrap();
            let _ = stream.read_exact(&mut [0; 1]);
        }
        assert!(keys.len() > 700);
        assert_eq!(proxy.values(&keys).len(), keys.len(), "{hash}");
    }
}

#[test]
fn ejecting_needs_a_pool() {
    skewer("run local:builtin --on-outage eject").exits(2).says("name several standalone servers");
    skewer("run --on-outage retry").exits(2).says("wait, fail, eject");
}

#[test]
fn a_node_that_restarts_empty_is_not_blamed_on_eviction() {
    for mut server in redis_and_memcached() {
        let running = start_run(&format!("{} {STEADY} -d 7s --fill-on-miss", server.url));
        server.wait_for_gets(3000);
        let killed_s = unix_s();
        server.kill();
        pause_ms(700);
        server.restart();
        let back_s = unix_s();
        let result = running.finish().exits(0).never_says("evicted 0").result();
        let incident = only_incident(&result, &server, "restart", killed_s);
        assert_near(incident.number("end_s"), back_s - result.number("started_unix_s"), 2.0 * SLACK_S);
        let down_s = incident.number("end_s") - incident.number("start_s");
        assert_near(incident.number("requests_delayed"), 3000.0 * down_s, 300.0);
        assert!(incident.number("hit_ratio_lowest") < 0.7 && incident.number("hit_ratio_recovery_s") > down_s + 1.0);
        assert_within(incident.number("latency_recovery_s"), down_s..);
        assert_eq!(result.count("misses"), server.counter("get_misses"));
        assert!(!result.warning("unexpected_misses").unwrap().contains("evict"));
    }
}

#[test]
fn a_pause_of_the_server_is_one_stall_in_either_loop() {
    for load in [STEADY, "--keys 2000 -c 4 --max-rate 5k --interval 250ms"] {
        let server = Server::redis("");
        let running = start_run(&format!("{} {load} -d 4s --threads 2", server.url));
        server.wait_for_gets(3000);
        let stopped_s = unix_s();
        server.process.signal(Signal::STOP);
        pause_ms(1000);
        server.process.signal(Signal::CONT);
        let paused_s = unix_s() - stopped_s;
        let result = running.finish().exits(0).result();
        let incidents = result.list_of(1, "incidents");
        assert_near(incidents[0].number("end_s") - incidents[0].number("start_s"), paused_s, SLACK_S);
        assert_eq!(result.count("hits"), server.counter("get_hits"));
        if load == STEADY {
            let incident = only_incident(&result, &server, "stall", stopped_s);
            assert_near(incident.number("requests_delayed"), 3000.0 * paused_s, 3000.0 * SLACK_S);
            assert_eq!(incident.number("hit_ratio_recovery_s"), 0.0);
        } else {
            assert_eq!(incidents[0].count("requests_delayed"), 4);
            assert!(result.warning("stall").unwrap().contains("use --rate"));
        }
    }
}

on_each_release!(a_clusters_failover_is_one_incident);
fn a_clusters_failover_is_one_incident(release: Release) {
    let mut nodes = cluster_of(release, true);
    let running = start_run(&format!("{} {STEADY} -d 100s", nodes[1].url));
    nodes[0].wait_for_gets(1000);
    let killed_s = unix_s();
    nodes[0].kill();
    nodes[3].wait_for_gets(1);
    let promoted_s = unix_s();
    pause_ms(1500);
    running.process.signal(Signal::INT);
    let result = running.finish().exits(130).result();
    let incident = only_incident(&result, &nodes[0], "failover", killed_s);
    assert_eq!(incident.text("successor"), address(&nodes[3]));
    assert_near(incident.number("end_s"), promoted_s - result.number("started_unix_s"), SLACK_S);
    assert_eq!(result.count("hits"), total_of(&nodes[1..], "get_hits") + result.count("servers.0.hits"));
}

#[test]
fn a_planned_failover_is_an_incident_but_no_outage() {
    let nodes = cluster(true);
    let running = start_run(&format!("{} {STEADY} -d 100s", nodes[1].url));
    nodes[0].wait_for_gets(500);
    nodes[3].ask::<()>("CLUSTER FAILOVER");
    nodes[3].wait_for_gets(2000);
    running.process.signal(Signal::INT);
    let result = running.finish().exits(130).says("handed over to").result();
    assert_eq!(result.list_of(1, "incidents")[0].text("cause"), "failover");
    assert!(result.warns("failover") && !result.warns("outage"));
}

#[test]
fn shards_see_one_incident_between_them() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::redis("");
    let start_at = unix_s() as u64 + 3;
    let shards = [0, 1]
        .map(|index| start_run(&format!("{} {STEADY} -d 3s --shard {index}/2 --start-at {start_at}", server.url)));
    server.wait_for_gets(2000);
    server.process.signal(Signal::STOP);
    pause_ms(1000);
    server.process.signal(Signal::CONT);
    let results = shards.map(|shard| shard.finish().exits(0).result());
    let files = [0, 1].map(|index| write_file(&folder, &format!("{index}.json"), results[index].0.to_string()));
    let merged = skewer(&format!("report {} --json -", files.join(" "))).exits(0).result();
    let delayed: u64 = results.iter().map(|result| result.count("incidents.0.requests_delayed")).sum();
    assert_eq!(merged.list_of(1, "incidents")[0].count("requests_delayed"), delayed);
    let backlog: u64 = results.iter().map(|result| result.sum("intervals", "backlog")).sum();
    assert!(backlog > 3000 && merged.sum("intervals", "backlog") == backlog);
}

#[test]
fn a_healthy_run_has_no_incident_even_if_the_server_closes_idle_connections() {
    for (server, load) in [(Server::redis(""), STEADY), (Server::redis("--timeout 1"), "--keys 10 --rate 10")] {
        let finished = start_run(&format!("{} {load} -d 4s", server.url)).finish().exits(0);
        let result = finished.never_says("outage").result();
        assert!(result.list("incidents").is_empty() && !result.warns("outage") && !result.warns("stall"));
        assert_eq!(result.count("servers.0.idle_closes"), result.count("servers.0.disconnects"));
        assert_eq!(result.count("servers.0.idle_closes") > 0, load != STEADY);
        assert_eq!(result.number("servers.0.down_s"), 0.0);
    }
}

#[test]
fn a_node_that_died_in_the_warm_up_stays_ejected() {
    let mut pool = [(); 2].map(|()| Server::redis(""));
    let running = start_run(&format!("{} {STEADY} --warmup 2s -d 1s --on-outage eject --no-populate", urls(&pool)));
    pool[1].wait_for_gets(10);
    pool[1].kill();
    let result = running.finish().exits(0).says("was already down").never_says("allow INFO").result();
    assert_eq!(result.list_of(1, "incidents")[0].number("start_s"), 0.0);
    assert_eq!((result.count("servers.0.requests.ok"), result.count("servers.1.requests.scheduled")), (3000, 0));
    assert!(result.number("intervals.0.servers.1.down_s") > 0.0);
}

#[test]
fn a_node_that_is_loading_its_dump_stays_ejected() {
    let slow_to_load = "--key-load-delay 1000 --loading-process-events-interval-bytes 1024";
    let mut pool = [Server::redis(""), Server::redis(slow_to_load)];
    let running = start_run(&format!("{} {STEADY} -d 100s --on-outage eject", urls(&pool)));
    pool[1].wait_for_gets(10);
    pool[1].ask::<()>("SAVE");
    pool[1].kill();
    pool[1].restart();
    assert!(pool[1].try_ask::<()>("GET a").is_err());
    pool[1].wait_for_gets(100);
    running.process.signal(Signal::INT);
    let result = running.finish().exits(130).result();
    assert_eq!((result.count("requests.errors"), result.list("incidents").len()), (0, 1));
}
