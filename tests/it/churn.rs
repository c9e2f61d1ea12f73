//! Connections that are replaced, blocked or not to be had.

use crate::support::*;

#[test]
fn each_connection_carries_its_requests_and_is_then_replaced() {
    for server in redis_and_memcached() {
        let counter = if server.is_redis() { "total_connections_received:" } else { "total_connections" };
        let opened_by = |options: &str| {
            let before = server.counter(counter);
            let result = run(&format!("{} --keys 100 -n 2000 -c 4 --threads 2 {options}", server.url));
            assert_eq!((result.count("requests.ok"), result.count("servers.0.disconnects")), (2000, 0));
            assert!(result.list("incidents").is_empty() && !result.warns("outage"));
            (server.counter(counter) - before, result)
        };
        // The first run finds an empty server, and so asks it less.
        opened_by("");
        let (without, steady) = opened_by("");
        assert!(steady.at("connect_us").is_null());
        for pacing in ["", "-P 7", "--rate 4000"] {
            let (with, result) = opened_by(&format!("--reconnect-every 10 {pacing}"));
            // Each connection may be part-way through its ten at the end, or be opening.
            assert_within(result.count("connect_us.count"), 196..=200);
            assert_within(with - without, 196..=202);
            assert!(result.number("handshake_us.mean") < result.number("connect_us.mean"));
        }
    }
}

#[test]
fn a_blocking_command_holds_back_no_other() {
    let server = Server::redis("");
    let commands = "--command 'push=LPUSH q x' --command 'pop=BLPOP empty 1' --mix push=95,pop=5";
    let result = run(&format!("{} --no-populate --rate 200 -d 3s --seed 1 {commands}", server.url));
    assert!(result.count("ops.pop.count") > 10 && result.number("ops.pop.latency_us.min") > 0.99e6);
    assert!(result.number("ops.push.latency_us.max") < 500_000.0 && result.list("incidents").is_empty());
    assert_eq!(server.ask::<u64>("LLEN q"), result.count("ops.push.count"));
}

#[test]
fn a_server_that_leaves_further_connections_unanswered_is_probably_at_its_limit() {
    let server = Server::memcached("-c 64 -o no_maxconns_fast");
    skewer(&format!("run {} -c 100 --timeout 2s", server.url)).exits(1).says("probably at its connection limit");
}

#[test]
fn a_rate_that_opening_connections_cannot_keep_up_with_says_so() {
    let server = Server::redis("");
    let result = run(&format!("{} --keys 10 --rate 100k -d 1s -c 1 --reconnect-every 1", server.url));
    // On a machine with few cores the worker itself can be the limit.
    let message = result.warning("rate_not_reached").unwrap();
    assert!(message.contains("waited for connections to open") || result.warns("generator_saturated"), "{message}");
}
