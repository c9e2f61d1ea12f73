//! Workload files, presets and Hoagie.

use crate::support::*;

const FILE: &str = "--workload tests/fixtures/workload-1.toml";

#[test]
fn a_workload_file_of_format_1_gives_results_per_phase() {
    let server = Server::redis("");
    let result = run(&format!("{} {FILE} --verify", server.url));
    for (phase, (name, requests)) in
        result.list_of(3, "phases").iter().zip([("ramp", 500.0), ("spike", 2000.0), ("day", 1000.0)])
    {
        assert_eq!(phase.at("name"), name);
        assert_near(phase.number("requests.scheduled"), requests, 1.0);
    }
    assert_eq!((result.sum("phases", "requests.ok"), result.count("misses")), (result.count("requests.ok"), 0));
    assert_eq!(result.count("phases.1.hits"), result.count("phases.1.requests.ok"));
    assert_eq!(
        ["shop:session:*", "shop:page:*"].map(|pattern| server.ask::<Vec<String>>(&format!("KEYS {pattern}")).len()),
        [2000, 500]
    );

    // Flags outrank the file and its spaces, and --rate scales every phase.
    let overridden = run(&format!("{} {FILE} --flush --keys 10 --rate 100", server.url));
    assert_eq!(server.counter("curr_items"), 20);
    assert_near(overridden.number("phases.1.requests.scheduled"), 200.0, 1.0);
}

#[test]
fn every_kind_of_workload_works_with_every_command() {
    for workload in
        [FILE, "-w hoagie --hour 20ms --retire", "-w crawl --keys 300", "-w twitter-14 --keys 300 --rate 20k"]
    {
        let workload = format!("{workload} -n 2000 --seed 1");
        let result = run(&format!("local:memcached {workload}"));
        let trace = skewer(&format!("trace --out - {workload}")).exits(0).stdout;
        assert_eq!(result.count("requests.ok"), 2000, "{workload}");
        for op in ["get", "set", "delete"] {
            assert_eq!(
                trace.matches(&format!(",{op},")).count() as u64,
                result.count(&format!("ops.{op}.count")),
                "{workload}"
            );
        }
        let prediction = skewer(&format!("predict {workload} --warmup 1s --cache-items 100 --json -")).exits(0).json();
        assert_eq!(prediction.text("curve.0.method"), "simulation", "{workload}");
        let comparison = skewer(&format!("compare {workload} --fill-on-miss -c 1 -c 2 --json -")).exits(0);
        for (result, connections) in comparison.says("connections 2").json().list_of(2, "runs").iter().zip(1..) {
            assert_eq!((result.count("generator.connections"), result.count("requests.ok")), (connections, 2000));
        }
    }
}

#[test]
fn a_printed_preset_is_a_workload_file() {
    let folder = tempfile::tempdir().unwrap();
    let (path, list) = (folder.path().join("mine.toml"), skewer("presets").exits(0));
    let names: Vec<&str> = list.stdout.lines().map(|line| line.split(' ').next().unwrap()).collect();
    let clusters = (1..=54).filter(|cluster| ![5, 43, 46].contains(cluster));
    let twitter: String = clusters.map(|cluster| format!(" twitter-{cluster}")).collect();
    let ycsb = "ycsb-a ycsb-b ycsb-c ycsb-redis-a ycsb-redis-b ycsb-redis-c ycsb-redis-d ycsb-redis-f";
    assert_eq!(names.join(" "), format!("etc hoagie {ycsb} crawl{twitter}"));
    for name in names {
        let as_windows_saves =
            format!("\u{feff}{}", skewer(&format!("presets {name}")).exits(0).stdout.replace('\n', "\r\n"));
        std::fs::write(&path, as_windows_saves.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
        let trace = |workload: &str| skewer(&format!("trace --out - -n 50 --seed 1 -w {workload}")).exits(0).stdout;
        let of_preset = trace(name);
        assert_eq!(of_preset.lines().count(), 51, "{name}");
        assert_eq!(trace(&shown(&path)), of_preset);
    }
    skewer("run -w hogie").exits(2).says("did you mean 'hoagie'");
}

#[test]
fn hoagie_never_misses_its_populated_database_and_retiring_bounds_it() {
    let server = Server::redis("");
    // One connection keeps the order. With more, a key's retirement can overtake a read that is an hour late.
    let day = format!("{} --hour 50ms --rate 10k -n 30k -c 1 --mix get", server.url);
    let populated = run(&format!("{day} --retire"));
    assert_eq!((populated.count("hits"), populated.count("misses")), (30_000, 0));
    assert_eq!(populated.count("populate.keys"), server.counter("cmd_set"));
    assert!(populated.count("populate.keys") > 5000);
    assert_within(server.counter("curr_items"), 1..700);
    assert_eq!(populated.count("ops.retire.hits"), populated.count("populate.keys") - server.counter("curr_items"));
}
