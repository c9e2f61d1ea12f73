//! Clusters that are new, that are resharding, or that announce odd addresses.

use super::imitations::*;
use crate::support::*;

fn total(nodes: &[Server], counter: &str) -> u64 {
    nodes.iter().map(|node| node.counter(counter)).sum()
}

#[test]
fn reads_go_to_the_replicas_of_a_new_cluster_or_a_warning_says_that_there_are_none() {
    let primaries = cluster(false);
    let reads = format!("{} --keys 300 --mix get -n 600 -c 2", primaries[0].url);
    for read_from in ["replicas", "any"] {
        start_run(&format!("{reads} --read-from {read_from}"))
            .finish()
            .exits(0)
            .says("600 of 600 keys were read from primaries");
    }
    assert!(!run(&reads).warns("reads_from_primaries"));

    // Nothing has been replicated yet, so CLUSTER SLOTS leaves these out.
    let primaries = cluster(false);
    let replicas: Vec<Server> = primaries
        .iter()
        .map(|primary| {
            primary.ask::<()>("CONFIG SET repl-ping-replica-period 3600 repl-diskless-sync-delay 1");
            let replica = Server::redis(&format!("--cluster-enabled yes --cluster-port {}", free_port()));
            let bus_port = primary.ask::<Vec<String>>("CONFIG GET cluster-port").remove(1);
            replica.ask::<()>(&format!("CLUSTER MEET 127.0.0.1 {} {bus_port}", primary.port));
            let follow = format!("CLUSTER REPLICATE {}", primary.ask::<String>("CLUSTER MYID"));
            wait_until("the replica knows its primary", || replica.try_ask::<()>(&follow).is_ok());
            replica
        })
        .collect();
    wait_until("the seed knows the replicas", || {
        primaries[0].ask::<String>("CLUSTER NODES").matches("slave").count() == 3
    });
    for replica in &replicas {
        wait_until("the replica knows the slots", || {
            replica.ask::<String>("CLUSTER INFO").contains("cluster_state:ok")
        });
    }
    assert!(primaries[0].ask::<Vec<Vec<redis::Value>>>("CLUSTER SLOTS").iter().all(|range| range.len() == 3));
    let result = run(&format!("{} --keys 300 --mix get -n 600 -c 2 --read-from replicas", primaries[0].url));
    assert_eq!((total(&replicas, "get_hits"), total(&primaries, "cmd_get")), (600, 0));
    assert!(!result.warns("reads_from_primaries"));
}

#[test]
fn a_node_without_a_host_name_is_not_taken_for_the_seed() {
    let nodes = cluster(false);
    for node in &nodes {
        node.ask::<()>("CONFIG SET cluster-preferred-endpoint-type hostname");
    }
    // Only the seed listens on this address.
    nodes[0].ask::<()>("CONFIG SET bind '127.0.0.1 127.0.0.2'");
    run(&format!("redis://127.0.0.2:{} --keys 300 -n 10 -c 2", nodes[0].port));
    assert_eq!(total(&nodes, "curr_items"), 300);

    let url = resp_server(|words| match words {
        ["CLUSTER", "SLOTS"] => "*1\r\n*3\r\n:0\r\n:16383\r\n*3\r\n$1\r\n?\r\n:1\r\n$2\r\nid\r\n".into(),
        _ => "+PONG\r\n".into(),
    });
    skewer(&format!("run {url}")).exits(1).says("announces no address").says("cluster-announce-hostname");
}

#[test]
fn an_address_that_cannot_be_reached_is_said_to_come_from_the_cluster() {
    let (nodes, closed_port) = (cluster(false), free_port());
    nodes[0].ask::<()>(&format!("CONFIG SET cluster-announce-port {closed_port}"));
    let finished = skewer(&format!("run {}", nodes[0].url)).exits(1);
    finished.says(&format!("{closed_port} cannot be reached")).says("The cluster announced this address");
}

#[test]
fn a_multi_get_of_a_slot_that_is_half_moved_is_tried_again() {
    let nodes = cluster(false);
    let (source, target) = (&nodes[0], &nodes[1]);
    let slot: u16 = source.ask("CLUSTER KEYSLOT b");
    let running = start_run(&format!(
        "{} --prefix {{b}} --keys 100 --dist uniform --mix mget --rate 200 -n 400 -c 2 --verify",
        source.url
    ));
    source.wait_for_gets(100);
    let [source_id, target_id] = [source, target].map(|node| node.ask::<String>("CLUSTER MYID"));
    target.ask::<()>(&format!("CLUSTER SETSLOT {slot} IMPORTING {source_id}"));
    source.ask::<()>(&format!("CLUSTER SETSLOT {slot} MIGRATING {target_id}"));
    for half in source.keys().chunks(50) {
        source.ask::<()>(&format!("MIGRATE 127.0.0.1 {} '' 0 5000 KEYS {}", target.port, half.join(" ")));
        pause_ms(300);
    }
    for node in [target, source, &nodes[2]] {
        node.ask::<()>(&format!("CLUSTER SETSLOT {slot} NODE {target_id}"));
    }
    let result = running.finish().exits(0).result();
    assert_eq!((result.count("requests.ok"), result.count("hits")), (400, 4000));
    assert_eq!(result.sum("servers", "retried"), total(&nodes, "errorstat_TRYAGAIN:count="));
    assert!(result.sum("servers", "retried") > 10 && result.number("latency_us.max") > 200_000.0);

    let never = resp_server(|words| if words[0] == "PING" { "+PONG\r\n" } else { "-TRYAGAIN later\r\n" }.into());
    let result = start_run(&format!("{never} --no-populate -n 20 --timeout 200ms")).finish().exits(1).result();
    assert_eq!(result.count("errors.TRYAGAIN.count"), 20);
}
