//! A primary that Sentinel names, and reads from the replicas of a standalone primary.

use std::collections::HashMap;
use std::time::Instant;

use rustix::process::Signal;

use crate::support::*;

const QUICK_SYNC: &str = "--repl-diskless-sync-delay 0 --repl-ping-replica-period 1";
const SMALL: &str = "--keys 200 --mix get -n 1000 -c 2";

fn address(server: &Server) -> String {
    format!("127.0.0.1:{}", server.port)
}

fn target(sentinel: &Server) -> String {
    format!("redis+sentinel://{}/main", address(sentinel))
}

fn replica_of(release: Release, primary: &Server, options: &str) -> Server {
    let replica = release.start(&format!("{QUICK_SYNC} --replicaof 127.0.0.1 {} {options}", primary.port));
    wait_until("the replica is linked", || replica.ask::<String>("INFO").contains("master_link_status:up"));
    replica
}

/// The primary comes first.
fn primary_and_replicas(release: Release, replicas: usize) -> Vec<Server> {
    let mut servers = vec![release.start(QUICK_SYNC)];
    for _ in 0..replicas {
        servers.push(replica_of(release, &servers[0], ""));
    }
    servers
}

/// Watches the server on `port` under the name `main`.
///
/// A server counts as down after more than the second between pings. Sooner, a promotion can set off a second failover.
fn sentinel_of(release: Release, port: u16, more_lines: &str) -> Server {
    let line = format!("{} sentinel.conf --sentinel", shown(&release.program()));
    Server::start("redis", &line, |_, folder, own_port| {
        let settings = format!(
            "port {own_port}\nbind 127.0.0.1\nsentinel monitor main 127.0.0.1 {port} 1\n\
             sentinel down-after-milliseconds main 1500\nsentinel failover-timeout main 2000\n{more_lines}\n"
        );
        write_file(folder, "sentinel.conf", settings);
    })
}

fn listed(sentinel: &Server, what: &str) -> Vec<HashMap<String, String>> {
    sentinel.ask(&format!("SENTINEL {what} main"))
}

/// A Sentinel that is ready to promote any of the replicas.
fn watching(release: Release, servers: &[Server]) -> Server {
    let sentinel = sentinel_of(release, servers[0].port, "");
    let is_ready = |replica: &&HashMap<_, String>| replica["flags"] == "slave" && replica["master-link-status"] == "ok";
    wait_until("Sentinel knows the replicas", || {
        listed(&sentinel, "REPLICAS").iter().filter(is_ready).count() == servers.len() - 1
    });
    sentinel
}

fn finds_the_primary(release: Release) {
    let servers = primary_and_replicas(release, 1);
    let sentinel = watching(release, &servers);
    let dead = format!("valkey+sentinel://127.0.0.1:{}/main?db=3", free_port());
    let result = run(&format!("{dead} {}?db=3 {SMALL} --protocol resp3", target(&sentinel)));
    assert_eq!((result.text("target.layout"), result.count("target.servers")), ("sentinel", 1));
    assert_eq!(result.list_of(1, "servers")[0].text("address"), address(&servers[0]));
    assert_eq!((servers[0].counter("cmd_get"), servers[1].counter("cmd_get")), (1000, 0));
    assert_eq!((servers[0].counter("db3:keys="), result.list("incidents").len()), (200, 0));

    for plain in [sentinel.url.clone(), address(&sentinel), format!("redis://:s3cret@{}/2", address(&sentinel))] {
        skewer(&format!("run {plain}")).exits(2).says("is a Sentinel").says(&target(&sentinel)).never_says("s3cret");
    }
}
on_each_release!(finds_the_primary);

/// Runs an open loop, has `fail_over` start a failover, and checks that the result tells of just that.
fn run_through_failover(
    servers: &mut [Server],
    arguments: &str,
    fail_over: impl FnOnce(&mut [Server]),
) -> (Json, usize) {
    let load = "--keys 200 --mix get=1,set=1 --rate 1500 -d 8s -c 2 --threads 1 --timeout 10s";
    let launched = Instant::now();
    let running = start_run(&format!("{arguments} {load}"));
    wait_until("a second of reads has arrived", || total_of(servers, "cmd_get") >= 750);
    fail_over(servers);
    // Sentinel hangs up on the clients of a server whose role it changes.
    let is_primary = |server: &Server| {
        let connection = || redis::Client::open(server.url.as_str())?.get_connection();
        let ask = |_| connection().and_then(|mut own| redis::cmd("INFO").query::<String>(&mut own)).ok();
        (0..3).find_map(ask).unwrap().contains("role:master")
    };
    wait_until("a replica is promoted", || servers[1..].iter().any(is_primary));
    let promoted_by_s = launched.elapsed().as_secs_f64();
    let result = running.finish().exits(0).result();

    let successor = 1 + servers[1..].iter().position(is_primary).unwrap();
    let incident = &result.list_of(1, "incidents")[0];
    assert_eq!(
        ["cause", "server", "successor"].map(|field| incident.text(field)),
        ["failover", &address(&servers[0]), &address(&servers[successor])]
    );
    assert_within(incident.number("start_s"), 0.5..promoted_by_s + 2.5);
    assert_within(incident.number("end_s"), incident.number("start_s")..promoted_by_s + 2.5);
    let causes: Vec<Json> = result.list("warnings").into_iter().filter(|own| own.at("cause").is_null()).collect();
    assert!(causes.len() <= 2, "{causes:#?}");
    assert_eq!(result.count("requests.unsent"), 0);
    assert_eq!(result.count("requests.scheduled") - result.count("requests.ok"), incident.count("requests_failed"));
    let own = result.list("servers").into_iter().find(|own| own.text("address") == address(&servers[successor]));
    assert!(own.unwrap().count("requests.ok") > 100);
    // Replication lags, so the successor may lack some of the keys.
    assert_eq!(result.count("server.keys"), servers[successor].counter("curr_items"));
    (result, successor)
}

fn follows_a_killed_primary(release: Release) {
    let mut servers = primary_and_replicas(release, 1);
    let sentinel = watching(release, &servers);
    let (result, _) = run_through_failover(&mut servers, &target(&sentinel), |servers| servers[0].kill());
    let incident = &result.list("incidents")[0];
    assert_within(incident.number("start_s"), 0.5..3.0);
    assert!(incident.number("end_s") - incident.number("start_s") > 0.3 && incident.count("requests_delayed") > 50);
    assert!(servers[1].counter("cmd_get") > 50 && incident.count("requests_failed") < 200);
}

#[test]
fn follows_a_killed_redis() {
    follows_a_killed_primary(Release::Redis7);
}

#[test]
fn follows_a_killed_valkey() {
    follows_a_killed_primary(Release::Valkey9);
}

#[test]
fn what_a_frozen_primary_owes_is_lost_when_it_is_replaced() {
    let mut servers = primary_and_replicas(Release::Redis7, 1);
    let sentinel = watching(Release::Redis7, &servers);
    let freeze = |servers: &mut [Server]| servers[0].process.signal(rustix::process::Signal::STOP);
    let (result, _) = run_through_failover(&mut servers, &target(&sentinel), freeze);
    assert!(result.count("requests.lost") > 100 && result.count("requests.timeouts") == 0);
    assert!(result.warns("failover") && !result.warns("outage"));
}

#[test]
fn a_failover_during_the_warm_up_leaves_the_new_primarys_figures() {
    let mut servers = primary_and_replicas(Release::Redis7, 1);
    let sentinel = watching(Release::Redis7, &servers);
    let running = start_run(&format!("{} --keys 200 --rate 500 --warmup 8s -d 1s -c 2", target(&sentinel)));
    servers[0].wait_for_gets(100);
    servers[0].kill();
    let result = running.finish().exits(0).result();
    assert_eq!(result.count("server.keys"), servers[1].counter("curr_items"));
    assert!(result.count("hits") > 0 && result.count("server.hits") == result.count("hits"));
    assert!(!result.warns("statistics_unavailable") && result.at("imbalance").is_null());
}

#[test]
fn follows_a_requested_failover_after_the_named_sentinel_has_died() {
    let mut servers = primary_and_replicas(Release::Redis7, 1);
    let [mut named, other] = [(); 2].map(|()| watching(Release::Redis7, &servers));
    wait_until("the Sentinels have met", || listed(&named, "SENTINELS").len() == 1);
    let (result, _) = run_through_failover(&mut servers, &target(&named), |_| {
        named.kill();
        other.ask::<()>("SENTINEL FAILOVER main");
    });
    assert_eq!(total_of(&servers, "cmd_get"), result.count("hits") + result.count("misses"));
}

#[test]
fn reads_stay_on_replicas_through_a_failover() {
    let mut servers = primary_and_replicas(Release::Redis7, 2);
    let sentinel = watching(Release::Redis7, &servers);
    let arguments = format!("{} --read-from replicas", target(&sentinel));
    let (result, successor) = run_through_failover(&mut servers, &arguments, |servers| {
        assert_eq!(servers[0].counter("cmd_get"), 0);
        servers[0].kill();
    });
    // The successor served half of the reads until its promotion, and none since.
    let [promoted, remaining] = [successor, 3 - successor].map(|index| servers[index].counter("cmd_get"));
    assert!(remaining > promoted * 3 / 2, "{remaining} and {promoted}");
    assert_eq!(result.count("misses"), 0);
}

#[test]
fn plain_replicas_serve_reads_and_their_keys_count_once() {
    let servers = primary_and_replicas(Release::Redis7, 2);
    let reads = || servers.iter().map(|server| server.counter("get_hits")).collect::<Vec<_>>();
    servers[0].ask::<()>("SET other 1");
    let result = run(&format!("{} {SMALL} --read-from replicas --flush", servers[0].url));
    assert_eq!((result.text("target.layout"), result.count("target.servers")), ("replicated", 3));
    assert_eq!((result.count("hits"), result.count("server.keys")), (1000, 200));
    assert_eq!((servers[0].counter("cmd_get"), total_of(&servers, "cmd_get")), (0, 1000));
    assert!(reads()[1..].iter().all(|hits| *hits > 300) && !result.warns("reads_from_primaries"));

    run(&format!("{} {SMALL} --read-from any", servers[0].url));
    assert_within(servers[0].counter("cmd_get"), 200..470);
    run(&format!("{} --keys 200 --mix mget -n 100 -c 2 --read-from replicas", servers[0].url));
    assert_eq!(total_of(&servers, "cmdstat_mget:calls="), 100);
}

#[test]
fn the_guard_sees_other_data_on_the_primary() {
    let servers = primary_and_replicas(Release::Redis7, 1);
    let sentinel = watching(Release::Redis7, &servers);
    servers[0].ask::<()>("CONFIG SET maxmemory 8mb maxmemory-policy allkeys-lru");
    servers[0].ask::<()>("SET theirs precious");
    for target in [servers[0].url.clone(), target(&sentinel)] {
        let too_much = "--keys 20000 --value-size 1000 -n 100 -c 2 --read-from replicas";
        skewer(&format!("run {target} {too_much}")).exits(1).says("--allow-data-loss");
    }
    assert_eq!(servers[0].keys(), ["theirs"]);
}

#[test]
fn a_primary_without_replicas_serves_its_own_reads() {
    let primary = Server::redis("");
    assert!(run(&format!("{} {SMALL} --read-from replicas", primary.url)).warns("reads_from_primaries"));
    assert_eq!(primary.counter("cmd_get"), 1000);
}

#[test]
fn a_dead_replica_drops_out_and_returns() {
    let mut servers = primary_and_replicas(Release::Redis7, 2);
    let load = "--keys 200 --mix get --rate 400 -d 60s -c 2 --threads 1 --read-from replicas";
    let running = start_run(&format!("{} {load}", servers[0].url));
    wait_until("reads arrive", || servers[2].counter("cmd_get") > 100);
    servers[2].kill();
    let before = servers[1].counter("cmd_get");
    wait_until("reads go on", || servers[1].counter("cmd_get") > before + 400);
    servers[2].restart();
    wait_until("reads return", || servers[2].counter("cmd_get") > 100);
    running.process.signal(Signal::INT);
    let result = running.finish().result();
    assert_eq!(result.list_of(1, "incidents")[0].text("server"), address(&servers[2]));
    assert_eq!((result.count("misses"), servers[0].counter("cmd_get")), (0, 0));
    assert_within(result.count("requests.scheduled") - result.count("requests.ok"), 0..50);
}

#[test]
fn a_replica_that_stays_dead_does_not_fail_the_run() {
    let mut servers = primary_and_replicas(Release::Redis7, 2);
    let running =
        start_run(&format!("{} --keys 200 --mix get --rate 400 -d 3s -c 2 --read-from replicas", servers[0].url));
    wait_until("reads arrive", || servers[2].counter("cmd_get") > 50);
    servers[2].kill();
    let result = running.finish().exits(0).result();
    assert_eq!(result.list_of(1, "incidents")[0].text("server"), address(&servers[2]));
    assert_eq!((result.count("requests.unsent"), result.count("server.keys")), (0, 200));
}

#[test]
fn a_sentinel_gets_a_password_only_if_it_asks() {
    let primary = Server::redis("--requirepass s3cret");
    let with =
        |lines: &str| sentinel_of(Release::Redis7, primary.port, &format!("sentinel auth-pass main s3cret\n{lines}"));
    let attempt = |sentinel: &Server, passwords: &[(&str, &str)]| {
        let mut command = command(&format!("run {} {SMALL}", target(sentinel)));
        let finished = start(command.env_remove("SKEWER_SENTINEL_PASSWORD").envs(passwords.iter().copied())).finish();
        finished.never_says("s3cret").never_says("0ther")
    };
    let (data, own) = (("SKEWER_PASSWORD", "s3cret"), ("SKEWER_SENTINEL_PASSWORD", "0ther"));
    let open = with("");
    attempt(&open, &[data, own]).exits(0);
    attempt(&open, &[]).exits(1).says("set SKEWER_PASSWORD").says("names it as 'main'");
    attempt(&with("requirepass s3cret"), &[data]).exits(0);
    let locked = with("requirepass 0ther");
    attempt(&locked, &[data, own]).exits(0);
    attempt(&locked, &[data]).exits(1).says("refused the password").says("SKEWER_SENTINEL_PASSWORD");
    attempt(&locked, &[]).exits(1).says("NOAUTH").says("SKEWER_SENTINEL_PASSWORD");
}

#[test]
fn mistakes_are_refused_with_their_remedy() {
    let servers = primary_and_replicas(Release::Redis7, 1);
    let (primary, replica) = (&servers[0].url, &servers[1].url);
    let sentinel = sentinel_of(Release::Redis7, servers[0].port, "");
    let (good, bare) = (target(&sentinel), format!("redis+sentinel://{}", address(&sentinel)));
    let use_good = format!("use {good}");
    for (arguments, problem, remedy) in [
        (format!("{bare}/mian"), "no primary named 'mian'", &*use_good),
        (bare.clone(), "names no primary", &use_good),
        (format!("{primary} {}", sentinel.url), "is a Sentinel", &use_good),
        (target(&servers[0]), "is not a Sentinel", primary),
        (format!("{good} {primary}"), "cannot be part of a pool", "only Sentinels"),
        (format!("{good} {bare}/other"), "not a pool", "the same name"),
        (format!("{good}?weight=2"), "weight", "db"),
        (format!("{primary} {replica} --read-from any"), "one Redis primary", "drop --read-from"),
        (format!("{replica} --read-from any"), "is a replica", &address(&servers[0])),
    ] {
        skewer(&format!("run {arguments} {SMALL}")).exits(2).says(problem).says(remedy);
    }
    assert_eq!(total_of(&servers, "cmd_set") + total_of(&servers, "cmd_get"), 0);
}

#[test]
fn an_announced_address_that_is_of_no_use_is_traced_to_its_source() {
    let nowhere = free_port();
    skewer(&format!("run redis+sentinel://127.0.0.1:{nowhere}/main")).exits(1).says("the Sentinel at");
    let sentinel = sentinel_of(Release::Redis7, nowhere, "sentinel down-after-milliseconds main 60000");
    skewer(&format!("run {}", target(&sentinel))).exits(1).says(&format!("{nowhere} cannot be reached")).says("NAT");

    let primary = Server::redis(QUICK_SYNC);
    let replica = replica_of(Release::Redis7, &primary, &format!("--replica-announce-port {nowhere}"));
    skewer(&format!("run {} --read-from any", primary.url)).exits(1).says("replica-announce-port");
    let sentinel = sentinel_of(Release::Redis7, replica.port, "");
    skewer(&format!("run {}", target(&sentinel))).exits(1).says("is not a primary");
}
