//! Servers that die, freeze, refuse or talk nonsense.

use std::io::Write;

use rustix::process::Signal;

use crate::support::*;

#[test]
fn a_restart_is_survived_and_shows_on_the_timeline() {
    let mut guarded = Server::redis("--requirepass pw");
    guarded.url = format!("redis://:pw@127.0.0.1:{}/2", guarded.port);
    for mut server in [guarded, Server::memcached("")] {
        let running = start_run(&format!(
            "{} --keys 100 --rate 1000 --arrivals fixed --duration 4s --interval 200ms -c 5 --verify",
            server.url
        ));
        server.wait_for_gets(400);
        server.process.signal(Signal::STOP);
        pause_ms(100);
        server.kill();
        pause_ms(500);
        server.restart();
        let result = running.finish().exits(0).result();
        assert_eq!(result.count("requests.scheduled"), 4000);
        assert!(result.count("requests.lost") > 0 && result.count("requests.ok") > 3000 && result.count("hits") >= 400);
        assert!(
            result.warns("outage") && result.warns("statistics_partial") && result.number("latency_us.max") > 400_000.0
        );
        assert!(result.list("intervals").iter().any(|interval| interval.number("servers.0.down_s") > 0.1));
        // The server's figures hold all that came after the restart, and some of what came before.
        let most_hits = result.count("hits") + result.count("requests.lost");
        assert_within(result.count("server.hits"), server.counter("get_hits") + 1..=most_hits);
        // An interval has no figures of the server's while it is down.
        let known: u64 = result.list("intervals").iter().filter_map(|one| one.at("server.misses").as_u64()).sum();
        assert_eq!([known, result.count("server.misses")], [server.counter("get_misses"); 2]);
        assert!(server.counter("curr_items") > 0);
    }
}

#[test]
fn dropped_clients_and_reset_counters_leave_the_count_exact() {
    let server = Server::redis("");
    let running = start_run(&format!("{} --keys 100 --rate 2000 -n 4000 -c 10 --interval 100ms", server.url));
    server.wait_for_gets(1000);
    server.ask::<()>("CONFIG RESETSTAT");
    server.ask::<()>("CLIENT KILL TYPE normal");
    let result = running.finish().exits(0).result();
    assert_eq!((result.count("requests.scheduled"), result.count("servers.0.disconnects")), (4000, 10));
    let most_hits = result.count("hits") + result.count("requests.lost");
    assert_within(result.count("server.hits"), server.counter("get_hits")..=most_hits);
}

#[test]
fn a_server_that_never_comes_back_ends_the_run_with_its_result() {
    for (signal, limit) in [
        (Signal::STOP, "--rate 1000 --duration 2s"),
        (Signal::KILL, "--duration 2s"),
        (Signal::STOP, "-n 1G"),
        (Signal::KILL, "--rate 1000 -n 1G"),
    ] {
        let server = Server::redis("");
        let running = start_run(&format!("{} --no-populate --timeout 300ms -c 4 {limit}", server.url));
        server.wait_for_gets(100);
        server.process.signal(signal);
        let result = running.finish().exits(1).says("never came back").result();
        assert!(result.count("requests.ok") >= 90);
        assert_eq!(result.count("requests.timeouts") > 0, signal == Signal::STOP);
        assert_eq!(result.count("requests.unsent") > 0, limit.contains("rate"));
    }
}

#[test]
fn a_frozen_server_fails_the_run_even_with_idle_connections() {
    let server = Server::redis("");
    let running = start_run(&format!("{} --no-populate --rate 10 --duration 2s --timeout 1s", server.url));
    server.wait_for_gets(2);
    server.process.signal(Signal::STOP);
    assert!(running.finish().exits(1).says("never came back").result().count("requests.timeouts") > 0);
}

#[test]
fn a_pause_of_skewer_itself_is_no_timeout() {
    let server = Server::redis("");
    let running = start_run(&format!("{} --no-populate --duration 1h --timeout 400ms -c 20 -P 16", server.url));
    server.wait_for_gets(100);
    for _ in 0..5 {
        running.process.signal(Signal::STOP);
        pause_ms(450);
        running.process.signal(Signal::CONT);
        pause_ms(30);
    }
    running.process.signal(Signal::INT);
    let result = running.finish().exits(130).result();
    assert_eq!((result.count("requests.timeouts"), result.count("requests.lost")), (0, 0));
    assert!(result.number("latency_us.max") > 400_000.0, "no request waited for longer than the timeout");
}

#[test]
fn connections_that_cannot_come_back_are_named() {
    let folder = tempfile::tempdir().unwrap();
    let trace = shown(&folder.path().join("t.csv"));
    skewer(&format!("trace --out {trace} --rate 500 --duration 1m")).exits(0);
    for (verb, code, words) in [
        ("run --no-populate --rate 500 -d 3s", 0, "could not be opened again: 3 to"),
        (&*format!("replay {trace}"), 1, "never came back"),
    ] {
        let server = Server::redis("");
        let running = start(&mut command(&format!("{verb} {} -c 4 --timeout 500ms", server.url)));
        server.wait_for_gets(20);
        let (mut admin, clients) = (server.redis_connection(), server.ask::<String>("CLIENT LIST"));
        redis::cmd("CONFIG").arg(&["SET", "maxclients", "1"]).exec(&mut admin).unwrap();
        for client in clients.lines().filter(|client| client.contains("cmd=get") || client.contains("cmd=set")).take(3)
        {
            redis::cmd("CLIENT")
                .arg(&["KILL", "ID", client.split([' ', '=']).nth(1).unwrap()])
                .exec(&mut admin)
                .unwrap();
        }
        running.finish().exits(code).says(words);
    }
}

#[test]
fn a_late_reply_is_never_matched_to_another_request() {
    let server = Server::redis("");
    let running = start_run(&format!(
        "{} --keys 1000 --dist uniform --rate 2000 --duration 3s --timeout 200ms -c 3 --verify",
        server.url
    ));
    server.wait_for_gets(100);
    server.process.signal(Signal::STOP);
    pause_ms(600);
    server.process.signal(Signal::CONT);
    let result = running.finish().exits(0).result();
    assert!(result.count("requests.timeouts") > 0 && result.count("verify.checked") > 3000);
    assert_eq!((result.count("verify.checked"), result.count("verify.corrupt")), (result.count("hits"), 0));
}

#[test]
fn error_replies_are_counted_by_kind_and_fail_a_populate() {
    let cases = [
        (Server::redis("--maxmemory 1"), "", "OOM"),
        (Server::redis(&format!("--replicaof 127.0.0.1 {}", free_port())), "", "READONLY"),
        (Server::memcached(""), "--value-size 2MiB", "TOO_LARGE"),
        (Server::memcached(""), "--value-size 2MiB --protocol meta", "TOO_LARGE"),
        (Server::memcached(""), "--value-size 2MiB --protocol binary", "TOO_LARGE"),
    ];
    for (server, options, kind) in cases {
        let target = format!("{} --keys 10 -n 100 -c 2 -P 3 {options}", server.url);
        let result = run(&format!("{target} --no-populate --mix get=3,set=1"));
        let errors = result.count("requests.errors");
        assert_within(errors, 5..50);
        assert_eq!((result.count(&format!("errors.{kind}.count")), result.count("ops.set.count")), (errors, 0));
        assert_eq!(100 - errors, server.counter("get_misses"));
        assert_near(result.number("throughput") * result.number("elapsed_s"), (100 - errors) as f64, 1e-6);
        skewer(&format!("run {target} --no-populate --mix set")).exits(1).says("no request succeeded");
        skewer(&format!("run {target}")).exits(1).says("populating failed after 0 of 10 keys");
    }
}

#[test]
fn a_changed_password_stops_the_run_at_once() {
    let mut server = Server::redis("--requirepass old");
    server.url = format!("redis://:old@127.0.0.1:{}", server.port);
    let running = start_run(&format!("{} --no-populate --rate 500 --duration 1h", server.url));
    server.wait_for_gets(10);
    let mut connection = server.redis_connection();
    redis::pipe()
        .cmd("CONFIG")
        .arg(&["SET", "requirepass", "new"])
        .cmd("CLIENT")
        .arg(&["KILL", "TYPE", "normal"])
        .exec(&mut connection)
        .unwrap();
    running.finish().exits(1).says("refused the user name or password").result();
}

#[test]
fn a_rate_out_of_reach_counts_its_shortfall() {
    let result = run("--no-populate --rate 1G --duration 500ms");
    assert_near(result.number("requests.scheduled"), 5e8, 1e6);
    assert!(result.count("requests.ok") > 0);
    assert!(result.count("requests.unsent") > 490_000_000 && result.warns("rate_not_reached"));
}

const ON_MOCK: &str = "--no-populate --mix get -c 2";

#[test]
fn nonsense_gets_a_clear_error() {
    let cases: [(&[u8], &str); 4] = [
        (b"$99999999999\r\n", "beyond the limit of 1GiB"),
        (b"\x1b[2Jhello", "bytes that are not RESP"),
        (b":1\r\n", "does not answer the request"),
        (b"$-1\r\n$-1\r\n", "a reply to no request"),
    ];
    for (reply, words) in cases {
        let url = mock_redis(move |stream| stream.write_all(reply));
        let finished = start_run(&format!("{url} {ON_MOCK} --duration 1h")).finish().exits(1).says(words);
        assert!(!finished.stderr.contains('\x1b'));
        finished.result();
    }
}

#[test]
fn a_reply_that_trickles_in_is_no_timeout() {
    let url = mock_redis(|stream| {
        b"$20\r\n01234567890123456789\r\n".chunks(1).try_for_each(|byte| {
            pause_ms(30);
            stream.write_all(byte)
        })
    });
    let result = run(&format!("{url} {ON_MOCK} -n 2 --timeout 500ms"));
    assert_eq!(result.count("hits"), 2);
    assert_within(result.number("latency_us.p50"), 800_000.0..1.01e6 * result.number("elapsed_s"));
}

#[test]
fn passing_states_of_a_server_are_errors_and_not_successes() {
    for kind in ["LOADING", "CLUSTERDOWN", "NOAUTH"] {
        let url = mock_redis(move |stream| stream.write_all(format!("-{kind} not now\r\n").as_bytes()));
        let result = start_run(&format!("{url} {ON_MOCK} -n 50")).finish().exits(1).result();
        assert_eq!((result.count(&format!("errors.{kind}.count")), result.number("throughput")), (50, 0.0));
    }
}
