//! Ketama pools, checked against a real twemproxy.

use rustix::process::Signal;

use crate::support::*;

#[test]
fn twemproxy_finds_every_key_of_a_pool_that_skewer_populated() {
    let kinds = [
        (Server::memcached as fn(&str) -> Server, "md5"),
        (Server::memcached, "fnv1a_64"),
        (Server::redis, "fnv1a_64"),
    ];
    for (start, hash) in kinds {
        // With these weights, rounding in f32 rather than f64 changes the ring.
        let weights = [1, 2, 3, 7, 12];
        let members = weights.map(|_| start(""));
        let targets: Vec<String> =
            members.iter().zip(weights).map(|(member, weight)| format!("{}?weight={weight}", member.url)).collect();
        skewer(&format!("populate {} --hash {hash} --keys 5000 -c 2", targets.join(" "))).exits(0);

        let proxy = Server::twemproxy(hash, &members.iter().zip(weights).collect::<Vec<_>>());
        let keys: Vec<String> = members.iter().flat_map(Server::keys).collect();
        assert_eq!((keys.len(), proxy.values(&keys).len()), (5000, 5000), "{hash}");

        let through_proxy =
            run(&format!("{} --keys 5000 --no-populate --mix get=5,mget=1,set=1 -n 3000 -P 4 --verify", proxy.url));
        assert_eq!((through_proxy.count("requests.ok"), through_proxy.count("misses")), (3000, 0));
        assert!(through_proxy.at("server.hits").is_null() && through_proxy.warns("statistics_unavailable"));
    }
}

#[test]
fn each_server_of_a_pool_has_its_own_true_figures() {
    // Replies take a quicker path when their values are not checked.
    for verify in ["", "--verify"] {
        let members = [(); 3].map(|()| Server::memcached(""));
        let result = run(&format!(
            "{} --keys 3000 --dist zipf:1.5 --mix get=4,mget=1,delete=1 -n 20k -c 4 -P 4 --threads 2 {verify}",
            urls(&members)
        ));
        assert_eq!(result.count("requests.ok"), 20_000);
        let servers = result.list_of(3, "servers");
        for (member, reported) in members.iter().zip(&servers) {
            let counted = ["get_hits", "get_misses", "curr_items"].map(|name| member.counter(name));
            assert_eq!(["hits", "misses", "server.keys"].map(|path| reported.count(path)), counted);
            assert!(!counted.contains(&0), "{counted:?}");
        }
        assert_eq!([result.count("server.hits"), result.count("hits")], [total_of(&members, "get_hits"); 2]);
        let busiest = servers.iter().map(|server| server.number("requests.scheduled")).fold(0.0, f64::max);
        let mean = result.sum("servers", "requests.scheduled") as f64 / 3.0;
        assert_near(result.number("imbalance"), busiest / mean, 1e-9);
    }
}

#[test]
fn a_count_stays_exact_when_one_member_gets_all_the_load() {
    let result = run("local:redis local:redis --keys 1 -c 2 -P 16 --rate 10M -n 50k");
    assert_eq!((result.count("requests.ok"), result.number("imbalance")), (50_000, 2.0));
}

#[test]
fn a_frozen_member_does_not_hold_back_the_others() {
    for pacing in ["--rate 3000", ""] {
        let members = [(); 3].map(|()| Server::memcached(""));
        let running =
            start_run(&format!("{} --no-populate --dist uniform --duration 3s -c 2 -P 2 {pacing}", urls(&members)));
        members[0].wait_for_gets(20);
        members[0].process.signal(Signal::STOP);
        pause_ms(700);
        let served = members[1].counter("cmd_get");
        pause_ms(800);
        let served_meanwhile = members[1].counter("cmd_get") - served;
        members[0].process.signal(Signal::CONT);
        let result = running.finish().exits(0).result();
        assert!(served_meanwhile > 300, "{served_meanwhile}");
        assert_within(result.number("servers.0.latency_us.max"), 1.4e6..result.number("elapsed_s") * 1e6);
        assert_within(result.number("servers.1.latency_us.max"), 1.0..1e6);
    }
}

#[test]
fn the_report_names_each_program_of_a_mixed_pool_once() {
    let servers = [Release::Redis8, Release::Valkey9, Release::Redis8].map(|release| release.start(""));
    let targets = servers.each_ref().map(|server| server.url.as_str()).join(" ");
    let finished = skewer(&format!("run {targets} --keys 100 -n 100 --json -")).exits(0);
    let [redis, valkey] = [0, 1].map(|index| finished.json().text(&format!("servers.{index}.software")).to_owned());
    assert!(valkey.starts_with("Valkey"));
    finished.says(&format!(", {redis} and {valkey}, pool of 3"));
}
