//! Redis Cluster: routing, resharding, replicas and failover.

use crate::support::*;

fn total(nodes: &[Server], counter: &str) -> u64 {
    nodes.iter().map(|node| node.counter(counter)).sum()
}

#[test]
fn one_seed_is_enough_and_slots_can_move_in_mid_run() {
    let nodes = cluster(false);
    let result =
        run(&format!("{} --keys 3000 --mix get=5,set=1,mget=1 -n 10007 -c 3 -P 4 --threads 2 --verify", nodes[1].url));
    assert_eq!((result.at("target.layout").as_str(), result.count("requests.ok")), (Some("cluster"), 10_007));
    assert_eq!((total(&nodes, "errorstat_MOVED:count="), total(&nodes, "curr_items")), (0, 3000));
    assert_eq!((result.count("hits"), result.count("server.hits")), (total(&nodes, "get_hits"), result.count("hits")));

    nodes.iter().for_each(|node| node.ask::<()>("ACL SETUSER app on >pw ~* +get +set +mget +info"));
    let standalone = Server::redis("");
    skewer(&format!("run {} {}", nodes[0].url, standalone.url)).exits(2).says("not nodes of one cluster");

    // The tag puts every key in one slot, which then moves while half of its keys are on each side.
    let slot: u16 = nodes[0].ask("CLUSTER KEYSLOT b");
    let (source, target) = (&nodes[0], &nodes[1]);
    let hits_before = source.counter("get_hits");
    let running = start_run(&format!(
        "{} --flush --prefix {{b}} --keys 200 --dist uniform --rate 2000 -n 6000 -c 3 --verify",
        target.url
    ));
    source.wait_for_gets(hits_before + 100);
    assert_eq!(source.counter("curr_items"), 200);
    let [source_id, target_id] = [source, target].map(|node| node.ask::<String>("CLUSTER MYID"));
    target.ask::<()>(&format!("CLUSTER SETSLOT {slot} IMPORTING {source_id}"));
    source.ask::<()>(&format!("CLUSTER SETSLOT {slot} MIGRATING {target_id}"));
    for half in source.keys().chunks(100) {
        source.ask::<()>(&format!("MIGRATE 127.0.0.1 {} '' 0 5000 KEYS {}", target.port, half.join(" ")));
        pause_ms(300);
    }
    for node in [target, source, &nodes[2]] {
        node.ask::<()>(&format!("CLUSTER SETSLOT {slot} NODE {target_id}"));
    }
    let result = running.finish().exits(0).result();
    assert_eq!((result.count("requests.ok"), result.count("misses")), (6000, 0));
    let counted = ["errorstat_MOVED:count=", "errorstat_ASK:count="].map(|counter| total(&nodes, counter));
    assert_eq!([result.sum("servers", "moved"), result.sum("servers", "asked")], counted);
    assert!(counted[0] > 0 && counted[1] > 100, "{counted:?}");

    // A user who may not ask for the slots learns them from redirects.
    let result = run(&format!(
        "redis://app:pw@127.0.0.1:{} --keys 300 --no-populate --mix get=1,mget=1 -n 500 -c 2",
        nodes[0].port
    ));
    assert_eq!(
        (result.at("target.layout").as_str(), result.count("target.servers"), result.count("requests.ok")),
        (Some("cluster"), 3, 500)
    );
}

#[test]
fn replicas_serve_reads_and_take_over_from_a_dead_primary() {
    let mut nodes = cluster(true);
    skewer(&format!("populate {} --keys 3000 -c 2", nodes[0].url)).exits(0);
    wait_until("the replicas have the keys", || total(&nodes[3..], "curr_items") == 3000);
    let result = run(&format!("{} --keys 3000 --no-populate --read-from replicas -n 5000 -c 2", nodes[0].url));
    assert_eq!((total(&nodes[..3], "cmd_get"), total(&nodes[3..], "get_hits")), (0, result.count("ops.get.count")));
    assert_eq!((result.count("server.keys"), result.count("requests.ok")), (3000, 5000));

    let running = start_run(&format!("{} --keys 3000 --no-populate --rate 1000 --duration 100s -c 2", nodes[0].url));
    nodes[0].wait_for_gets(50);
    let hits_as_replica = nodes[3].counter("get_hits");
    nodes[0].kill();
    wait_until("the replica serves the load", || nodes[3].counter("get_hits") > hits_as_replica + 1000);
    running.process.signal(rustix::process::Signal::INT);
    let result = running.finish().exits(130).result();
    assert!(result.at("failure").is_null() && result.warns("outage"));
    assert_eq!((result.list("servers").len(), result.count("misses"), result.count("server.keys")), (4, 0, 3000));
}
