//! The output of `skewer memtier`, read as the programs that depend on it do.

use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::*;

/// A row of the first table, by headings that are split at two spaces or more.
fn row(text: &str, name: &str) -> BTreeMap<String, Option<f64>> {
    let line = |start: &str| text.lines().find(|line| line.starts_with(start)).unwrap();
    let headings: Vec<&str> = line("Type").split("  ").map(str::trim).filter(|heading| !heading.is_empty()).collect();
    let cells: Vec<&str> = line(name).split_whitespace().collect();
    assert_eq!(headings.len(), cells.len(), "{text}");
    headings.into_iter().map(String::from).zip(cells.iter().map(|cell| cell.parse().ok())).collect()
}

fn with_files(redis: &Server, arguments: &str) -> (String, Value, Finished) {
    let folder = TempDir::new().unwrap();
    let [text, json] = ["out.txt", "out.json"].map(|name| folder.path().join(name));
    let finished =
        memtier(redis, &format!("{arguments} -o {} --json-out-file {}", shown(&text), shown(&json))).exits(0);
    assert_eq!(finished.stdout, "");
    (std::fs::read_to_string(text).unwrap(), Json::read(&json).0, finished)
}

#[test]
fn the_table_the_histogram_and_the_json_agree_with_the_server() {
    let redis = Server::redis("");
    let load = "-t 2 -c 2 --test-time 2 --rate-limiting 500 --key-maximum 500 --ratio 1:9 --distinct-client-seed";
    let (text, json, _) = with_files(&redis, &format!("{load} --print-percentile 50,90,99.5,99.9,99.95,99.99"));
    assert!(
        text.starts_with("2         Threads\n2         Connections per thread\n2         Seconds\n\n\nALL STATS\n")
    );

    let stats = &json["ALL STATS"];
    let number = |row: &str, name: &str| stats[row][name].as_f64().unwrap();
    let (hits, misses) = (redis.counter("get_hits") as f64, redis.counter("get_misses") as f64);
    assert_eq!(number("Gets", "Count"), hits + misses);
    assert_eq!(number("Totals", "Count"), number("Gets", "Count") + number("Sets", "Count"));
    let elapsed_s = number("Runtime", "Total duration") / 1e3;
    assert_eq!(number("Runtime", "Finish time") - number("Runtime", "Start time"), number("Runtime", "Total duration"));
    assert_near(number("Totals", "Hits/sec") * elapsed_s, hits, 0.002 * hits + 1.0);
    assert_near(number("Totals", "Misses/sec") * elapsed_s, misses, 0.002 * misses + 1.0);

    let seconds = stats["Totals"]["Time-Serie"].as_object().unwrap();
    let sum = |name: &str| seconds.values().map(|second| second[name].as_f64().unwrap()).sum::<f64>();
    assert_eq!(sum("Count"), number("Totals", "Count"));
    assert_near((sum("Bytes RX") + sum("Bytes TX")) / 1024.0 / elapsed_s / number("Totals", "KB/sec"), 1.0, 0.01);
    assert_eq!(
        stats["Sets"]["Time-Serie"]["0"]["Bytes RX"],
        5 * stats["Sets"]["Time-Serie"]["0"]["Count"].as_u64().unwrap()
    );
    for name in ["Average Latency", "Min Latency", "Max Latency", "p50.00", "p99.99"] {
        assert!(seconds["0"][name].as_f64().unwrap() > 0.0, "{name}");
    }

    let totals = row(&text, "Totals");
    assert_eq!(totals["Ops/sec"], Some(number("Totals", "Ops/sec")));
    assert_near(totals["Avg. Latency"].unwrap(), number("Totals", "Latency"), 0.001);
    for (heading, key) in [("p50", "p50.00"), ("p99.5", "p99.50"), ("p99.950", "p99.95"), ("p99.990", "p99.99")] {
        let in_json = stats["Totals"]["Percentile Latencies"][key].as_f64().unwrap();
        assert_near(totals[&format!("{heading} Latency")].unwrap(), in_json, 0.001);
    }
    assert_eq!((row(&text, "Sets")["Hits/sec"], row(&text, "Waits")["Avg. Latency"]), (None, None));

    for verb in ["SET ", "GET "] {
        let fields = |line: &str| line.split_whitespace().skip(1).map(|field| field.parse().unwrap()).collect();
        let points: Vec<Vec<f64>> = text.lines().filter(|line| line.starts_with(verb)).map(fields).collect();
        assert!(points.len() > 20 && points.is_sorted() && points.iter().all(|point| point.len() == 2));
        assert_eq!((points[0][1], points[points.len() - 1][1]), (0.0, 100.0));
    }
}

#[test]
fn several_runs_have_a_best_a_worst_and_an_average_and_equal_verbs_share_a_row() {
    let redis = Server::redis("");
    let commands = "--command 'HSET a f 1' --command 'hgetall a' --command 'hset b f 1'";
    let (text, json, _) =
        with_files(&redis, &format!("-t 1 -c 1 -n 30 -x 3 --hide-histogram --print-all-runs {commands}"));
    assert!(!text.contains("Distribution") && !text.contains("Hits/sec") && !text.contains("ALL STATS"));
    let speed = |heading: &str| json[heading]["Totals"]["Ops/sec"].as_f64().unwrap();
    let mut speeds = [1, 2, 3].map(|number| speed(&format!("RUN #{number} RESULTS")));
    speeds.sort_by(f64::total_cmp);
    assert_eq!((speed("WORST RUN RESULTS"), speed("BEST RUN RESULTS")), (speeds[0], speeds[2]));
    let average = "AGGREGATED AVERAGE RESULTS (3 runs)";
    assert_near(speed(average), speeds.iter().sum::<f64>() / 3.0, 0.02);
    assert_eq!(
        ["Hsets", "Hgetalls", "Totals"].map(|name| json[average][name]["Count"].as_u64()),
        [60, 30, 90].map(Some)
    );
}

#[test]
fn errors_are_no_throughput_and_no_failure() {
    let redis = Server::redis("");
    let (_, json, finished) = with_files(&redis, "-t 1 -c 1 -n 3000 --command 'SET k v' --command 'LPOP k'");
    assert_eq!(
        ["Sets", "Lpops", "Totals"].map(|name| json["ALL STATS"][name]["Count"].as_u64()),
        [1500, 0, 1500].map(Some)
    );
    finished.says("1500 of 3000 replies were errors").says("WRONGTYPE");
    memtier(&redis, "-t 1 -c 1 -n 3000 --command 'NOSUCH k'").exits(0).says("3000 of 3000 replies were errors");
    skewer(&format!("memtier -s 127.0.0.1 -p {} -n 1", free_port())).exits(1);
}

#[test]
fn a_lost_server_ends_the_run_unless_it_is_to_reconnect() {
    let mut redis = Server::redis("");
    let memtier = "memtier -t 1 -c 1 --ratio 0:1 --rate-limiting 100";
    for (tool, code) in [
        (format!("{memtier} -n 100000"), 1),
        ("redis-benchmark -t get --rps 100 -n 100000".into(), 1),
        (format!("{memtier} -n 200 --reconnect-on-error"), 0),
    ] {
        let running = start(&mut command(&format!("{tool} -h 127.0.0.1 -p {}", redis.port)));
        redis.wait_for_gets(5);
        redis.kill();
        redis.restart();
        running.finish().exits(code);
    }
}

#[test]
fn a_stall_is_pointed_out() {
    let redis = Server::redis("--enable-debug-command yes");
    let commands = "--command PING --command-ratio 3000 --command 'DEBUG SLEEP 0.5'";
    memtier(&redis, &format!("-t 1 -c 1 -n 3001 {commands}")).exits(0).says("replies stalled for up to");
}

#[test]
fn a_link_with_a_tools_name_is_that_tool() {
    let folder = TempDir::new().unwrap();
    for name in ["memtier_benchmark", "redis-benchmark", "valkey-benchmark"] {
        let link = folder.path().join(name);
        std::os::unix::fs::symlink(SKEWER, &link).unwrap();
        let version = start(Command::new(&link).arg("--version")).finish().exits(0).says("skewer").stdout;
        let numbers = version.strip_prefix(&format!("{name} ")).unwrap().split(' ').next().unwrap();
        assert_eq!(numbers.split('.').filter(|number| number.parse::<u8>().is_ok()).count(), 3);
    }
    skewer("--help").says("memtier").says("redis-benchmark");
    skewer("memtier --help").exits(0).says("--key-pattern");
}
