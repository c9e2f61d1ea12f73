//! Redis Cluster: routing, resharding, replicas and failover.

use crate::support::*;

on_each_release!(one_seed_is_enough_to_find_every_keys_node);
fn one_seed_is_enough_to_find_every_keys_node(release: Release) {
    let nodes = cluster_of(release, false);
    // Replies take a quicker path when their values are not checked.
    for verify in ["", "--verify"] {
        for node in &nodes {
            node.ask::<()>("FLUSHALL");
            node.ask::<()>("CONFIG RESETSTAT");
        }
        let options = "--keys 3000 --mix get=5,set=1,mget=1 -n 10007 -c 3 -P 4 --threads 2";
        let result = run(&format!("{} {options} {verify}", nodes[1].url));
        assert_eq!((result.text("target.layout"), result.count("requests.ok")), ("cluster", 10_007));
        assert_eq!((total_of(&nodes, "errorstat_MOVED:count="), total_of(&nodes, "curr_items")), (0, 3000));
        let keys_read = result.count("ops.get.count") + 10 * result.count("ops.mget.count");
        assert_eq!([result.count("hits"), result.count("server.hits"), total_of(&nodes, "get_hits")], [keys_read; 3]);
    }

    let standalone = release.start("");
    skewer(&format!("run {} {}", nodes[0].url, standalone.url)).exits(2).says("not nodes of one cluster");

    // A user who may not ask for the slots learns them from redirects.
    nodes.iter().for_each(|node| node.ask::<()>("FLUSHALL"));
    nodes.iter().for_each(|node| node.ask::<()>("ACL SETUSER app on >pw ~* +get +set +mget +info"));
    let result = run(&format!(
        "redis://app:pw@127.0.0.1:{} --keys 300 --no-populate --mix get=1,mget=1 -n 500 -c 2",
        nodes[0].port
    ));
    assert_eq!(
        (result.text("target.layout"), result.count("target.servers"), result.count("requests.ok")),
        ("cluster", 3, 500)
    );
    assert!(total_of(&nodes, "errorstat_MOVED:count=") > 0);
}

on_each_release!(slots_can_move_in_mid_run);
fn slots_can_move_in_mid_run(release: Release) {
    let nodes = cluster_of(release, false);
    // The tag puts every key in one slot, which then moves while half of its keys are on each side.
    let slot: u16 = nodes[0].ask("CLUSTER KEYSLOT b");
    let (source, target) = (&nodes[0], &nodes[1]);
    let running = start_run(&format!(
        "{} --prefix {{b}} --keys 200 --dist uniform --rate 2000 -n 6000 -c 3 --verify",
        target.url
    ));
    source.wait_for_gets(100);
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
    let counted = ["errorstat_MOVED:count=", "errorstat_ASK:count="].map(|counter| total_of(&nodes, counter));
    assert_eq!([result.sum("servers", "moved"), result.sum("servers", "asked")], counted);
    assert!(counted[0] > 0 && counted[1] > 100, "{counted:?}");
}

on_each_release!(replicas_serve_reads_and_take_over_from_a_dead_primary);
fn replicas_serve_reads_and_take_over_from_a_dead_primary(release: Release) {
    let mut nodes = cluster_of(release, true);
    skewer(&format!("populate {} --keys 3000 -c 2", nodes[0].url)).exits(0);
    wait_until("the replicas have the keys", || total_of(&nodes[3..], "curr_items") == 3000);
    let result = run(&format!("{} --keys 3000 --no-populate --read-from replicas -n 5000 -c 2", nodes[0].url));
    assert_eq!((total_of(&nodes[..3], "cmd_get"), total_of(&nodes[3..], "cmd_get")), (0, result.count("hits")));
    assert_within(result.count("hits"), 4700..5000);
    assert_eq!((result.count("server.keys"), result.count("requests.ok")), (3000, 5000));

    let running = start_run(&format!("{} --keys 3000 --no-populate --rate 1000 --duration 100s -c 2", nodes[0].url));
    wait_until("the primary serves the load", || nodes[0].counter("cmd_get") >= 50);
    let hits_as_replica = nodes[3].counter("get_hits");
    nodes[0].kill();
    wait_until("the replica serves the load", || nodes[3].counter("get_hits") > hits_as_replica + 1000);
    running.process.signal(rustix::process::Signal::INT);
    let result = running.finish().exits(130).result();
    assert!(result.at("failure").is_null() && result.warns("outage"));
    assert_eq!((result.list("servers").len(), result.count("misses"), result.count("server.keys")), (4, 0, 3000));
}
