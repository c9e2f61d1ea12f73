//! The gap model: fitted to a trace, and run as a workload.

use std::collections::HashSet;

use tempfile::TempDir;

use crate::support::*;

/// Keys that live for a while and are then forgotten, which no fixed set of keys can stand for.
const MOVING: &str = "--workload hoagie --hour 1s --rate 10k -d 12s --mix get --prefix secret: --seed 5";
const SIZES: &str = "--policy lru,s3-fifo --cache-items 100,500,2000,8000";

struct Fitted {
    folder: TempDir,
    trace: String,
    shape: String,
    fit: Json,
}

impl Fitted {
    fn of_text(text: &str, options: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let (trace, shape) = (write_file(&folder, "t.csv", text), shown(&folder.path().join("shape.toml")));
        let fit = skewer(&format!("fit {trace} --out {shape} {options} --json -")).exits(0).json();
        Self { folder, trace, shape, fit }
    }

    fn of(workload: &str) -> Self {
        Self::of_text(&skewer(&format!("trace --out - {workload}")).exits(0).stdout, "")
    }

    fn file(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("shape.toml")).unwrap()
    }

    /// The rows of the clone's own trace.
    fn rows(&self, options: &str) -> Vec<Vec<String>> {
        let csv = skewer(&format!("trace --out - -w {} --seed 9 {options}", self.shape)).exits(0).stdout;
        csv.lines().skip(1).map(|row| row.split(',').map(String::from).collect()).collect()
    }
}

fn miss_ratios(options: &str) -> Vec<f64> {
    let prediction = skewer(&format!("predict {options} --json -")).exits(0).json();
    prediction.at("curve").as_array().unwrap().iter().map(|point| point["miss_ratio"].as_f64().unwrap()).collect()
}

#[track_caller]
fn assert_alike(one: &[f64], other: &[f64], tolerance: f64) {
    assert!(
        one.len() == other.len() && one.iter().zip(other).all(|(a, b)| (a - b).abs() <= tolerance),
        "{one:?} {other:?}"
    );
}

#[test]
fn the_clone_misses_as_its_trace_does_at_any_scale_and_holds_no_key() {
    let fitted = Fitted::of(MOVING);
    assert!(fitted.file().len() < 20_000 && !fitted.file().contains("secret") && !fitted.fit.warns("poor_fit"));
    let of_trace = miss_ratios(&format!("--trace {} {SIZES}", fitted.trace));
    assert_alike(&miss_ratios(&format!("-w {} {SIZES} --seed 9", fitted.shape)), &of_trace, 0.035);
    let larger =
        miss_ratios(&format!("-w {} --policy lru --cache-items 400,2000,8000,32000 --scale 4 --seed 9", fitted.shape));
    assert_alike(&larger, &of_trace[..4], 0.02);
    let scaled = fitted.rows("--scale 4");
    assert_eq!(scaled.len() as u64, 4 * fitted.fit.count("records"));
    assert_near(scaled[scaled.len() - 1][0].parse().unwrap(), 12e6, 0.3e6);
}

#[test]
fn skewers_own_traffic_and_loops_are_cloned_too() {
    let cases = [
        "--dist zipf:0.99",
        "--dist zipf:1.3 --mix get=6,set=2,delete=2",
        "--walk 0.0625",
        "--dist pareto:0.54",
        "--dist sequential --keys 5k",
        "--keys 300",
    ];
    for options in cases {
        let Fitted { fit, .. } = Fitted::of(&format!("{options} -n 150k --seed 3"));
        assert_eq!(fit.count("fills"), 0, "{options}");
        assert!(fit.number("mean_curve_distance") < 0.015, "{options}: {}", fit.at("curves"));
    }
}

#[test]
fn a_poor_fit_says_so() {
    let csv = skewer(&format!("trace --out - {MOVING}")).exits(0).stdout;
    let Fitted { fit, .. } = Fitted::of_text(&csv, "--model zipf");
    assert!(fit.warning("poor_fit").unwrap().contains("--model gaps") && fit.number("curve_distance") > 0.04);
}

#[test]
fn sizes_ttls_and_first_requests_go_by_class() {
    // Each large value is written once and never read. The small ones are only read.
    let row = |index: u64| match index % 4 {
        0 => format!("{index},set,new{index},5000,60\n"),
        _ => format!("{index},get,hot{},50,0\n", index * 7919 % 997),
    };
    let fitted = Fitted::of_text(&(0..40_000).map(row).collect::<String>(), "");
    let rows = fitted.rows("");
    let kinds: HashSet<[&str; 2]> = rows.iter().map(|row| [row[1].as_str(), row[3].as_str()]).collect();
    assert_eq!(kinds, HashSet::from([["set", "5000"], ["get", "50"]]));
    assert!(rows.iter().all(|row| row[1] == "get" || row[4] == "60"));
    assert_near(rows.iter().filter(|row| row[1] == "set").count() as f64, 10_000.0, 200.0);
}

#[test]
fn fills_are_told_from_other_writes() {
    // Of 20,000 reads, 6,000 are of new keys and 100 the first of a lasting one. Every 50th request is a real write.
    let mut csv = String::from("op,key,value_size\n");
    let mut stored = HashSet::new();
    for index in 0..20_000u64 {
        let key = if index % 10 < 3 { format!("new{index}") } else { format!("hot{}", index / 10 * 31 % 100) };
        csv += &format!("get,{key},\n");
        if stored.insert(key.clone()) {
            csv += &format!("set,{key},100\n");
        }
        if index % 50 == 49 && index > 1000 {
            csv += &format!("set,hot{},100\n", (index / 10 + 50) * 31 % 100);
        }
    }
    for model in ["gaps", "zipf"] {
        let fitted = Fitted::of_text(&csv, &format!("--model {model}"));
        assert_eq!((fitted.fit.count("fills"), fitted.fit.text("workload.mix")), (6100, "get=20000,set=380"));
        assert_near(fitted.fit.number("one_hit_wonders"), 6000.0 / 6100.0, 1e-9);
        assert!(fitted.file().contains("fill_on_miss = true") && fitted.file().contains("populate = false"));
    }
    let fitted = Fitted::of_text(&csv, "");
    assert_near(run(&format!("local:redis -w {} -c 1", fitted.shape)).number("hit_ratio"), 0.695, 0.02);
    let updates: String = (0..3000).map(|index| format!("0,get,k{0},,0\n0,set,k{0},9,0\n", index % 40)).collect();
    assert_eq!(Fitted::of_text(&updates, "").fit.count("fills"), 0);
}

#[test]
fn fills_that_a_stall_has_held_up_are_fills_too() {
    // Half of the reads are of new keys. In each 4,000, the fills of the last 1,500 come together at the end.
    let mut csv = String::from("op,key,value_size\n");
    let mut held = String::new();
    for index in 0..40_000 {
        let is_new = index % 2 == 0;
        csv += &if is_new { format!("get,new{index},\n") } else { format!("get,hot{},\n", index % 50) };
        held += &if is_new { format!("set,new{index},100\n") } else { String::new() };
        if !(2500..3999).contains(&(index % 4000)) {
            csv += &std::mem::take(&mut held);
        }
    }
    assert_eq!(Fitted::of_text(&csv, "").fit.count("fills"), 20_000);
}

#[test]
fn it_starts_warm_by_populating_or_by_a_warm_up() {
    let fitted = Fitted::of(MOVING);
    let miss_ratio = |options: &str| {
        miss_ratios(&format!("-w {} --policy lru --cache-items 8000 -n 10k --seed 9 {options}", fitted.shape))[0]
    };
    let steady = miss_ratio("--warmup 20s");
    assert_near(miss_ratio("--populate"), steady, 0.015);
    assert!(miss_ratio("") > steady + 0.05);
    let result = run(&format!("local:builtin -w {} --populate --closed-loop -n 10k -c 1 --seed 9", fitted.shape));
    assert_near(result.number("predicted_hit_ratio"), result.number("hit_ratio"), 0.001);
    assert!(result.number("hit_ratio") > 1.0 - steady - 0.015 && !result.warns("unexpected_misses"));
}

on_each_server!(threads_send_the_one_stream_and_clean_removes_it);
fn threads_send_the_one_stream_and_clean_removes_it(server: Server) {
    let fitted = Fitted::of(MOVING);
    let options = "--closed-loop -n 150k";
    let line = format!("{} -w {} {options} --seed 9 --threads 3 -c 3 -P 16", server.url, fitted.shape);
    assert!(!run(&line).warns("new_keys_stored"));
    let drawn: HashSet<String> = fitted.rows(options).into_iter().map(|mut row| row.swap_remove(2)).collect();
    assert_eq!(server.keys().into_iter().collect::<HashSet<_>>(), drawn);
    assert!(run(&line).warns("new_keys_stored"));
    skewer(&format!("clean {} -w {} -n 150k", server.url, fitted.shape)).exits(0);
    assert_eq!(server.counter("curr_items"), 0);
}

#[test]
fn shards_compare_and_search_take_it() {
    let fitted = Fitted::of(MOVING);
    let whole = fitted.rows("-n 5k");
    let mut of_shards: Vec<_> = (0..3).flat_map(|index| fitted.rows(&format!("-n 5k --shard {index}/3"))).collect();
    of_shards.sort_by_key(|row| row[0].parse::<u64>().unwrap());
    assert_eq!((of_shards.len(), of_shards.iter().collect::<HashSet<_>>()), (5000, whole.iter().collect()));

    let server = Server::redis("");
    let line = format!("{} -w {}", server.url, fitted.shape);
    skewer(&format!("compare {line} --closed-loop -n 5k -c 1 -c 2 --json -")).exits(0).json().list_of(2, "runs");
    assert_eq!(server.counter("curr_items"), 0);
    skewer(&format!("search {line} --rates 2k,4k -d 500ms")).exits(0);
}

#[test]
fn every_flag_that_a_simple_fit_takes_still_works() {
    let fitted = Fitted::of(MOVING);
    let distinct =
        |options: &str| fitted.rows(options).into_iter().map(|mut row| row.swap_remove(2)).collect::<HashSet<_>>();
    assert_eq!(distinct("--dist uniform --keys 50").len(), 50);
    let requests = 1000 * fitted.fit.count("records") / fitted.fit.count("distinct_keys");
    assert_near(distinct(&format!("--keys 1000 -n {requests}")).len() as f64, 1000.0, 100.0);
    assert!(
        distinct("--key-format user:{id} -n 500").iter().all(|key| key
            .strip_prefix("user:")
            .unwrap()
            .parse::<u64>()
            .is_ok())
    );
    let rows = fitted.rows("--mix set --value-size 7 --ttl 5s --key-size 30 --prefix p: -n 500");
    assert!(
        rows.iter()
            .all(|row| row[1] == "set" && row[2].starts_with("p:") && row[2].len() == 30 && row[3..] == ["7", "5"])
    );
    let flags = [
        "--walk 0.1",
        "--mix get,insert",
        "--mix get,mget --verify",
        "--command 'h=HGET h{key} f'",
        "--closed-loop --per-connection",
    ];
    for flag in flags {
        assert_eq!(
            run(&format!("local:redis -w {} -n 200 -c 2 {flag}", fitted.shape)).count("requests.ok"),
            200,
            "{flag}"
        );
    }
    skewer(&format!("trace --out - -n 5 -w {} --walk 0.1", fitted.shape)).exits(0).says("simple fit takes the place");
    skewer(&format!("trace --out - -w {} --scale 0", fitted.shape)).exits(2).says("--scale must be");
}

#[test]
fn a_read_without_a_size_takes_the_one_that_is_stored_for_its_key() {
    let rows: String = (0..600).map(|key| format!("get,k{key:03},\nset,k{key:03},10000\nget,k{key:03},\n")).collect();
    let fitted = Fitted::of_text(&format!("op,key,value_size\nget,none,\n{rows}"), "");
    assert!(!fitted.fit.warns("trace_sizes"));
    let prediction = skewer(&format!("predict --trace {} --policy lru --json -", fitted.trace)).exits(0).json();
    assert_near(prediction.number("working_set_bytes"), 601.0 * 10_004.0, 1000.0);

    let server = Server::redis("");
    let result = skewer(&format!("replay {} {} --populate -n 1 --json -", fitted.trace, server.url)).exits(0).json();
    assert!(result.warns("trace_sizes"));
    assert_eq!(server.ask::<u64>("STRLEN none"), 10_000);
}

#[test]
fn clean_removes_a_clones_counters_under_any_name() {
    let rows: String = (0..900).map(|key| format!("set,k{},100\nincr,n{},\n", key % 300, key % 9)).collect();
    let fitted = Fitted::of_text(&format!("op,key,value_size\n{rows}"), "");
    for names in ["--prefix app:", "--key-format u:{id}"] {
        let server = Server::redis("");
        let line = format!("{} -w {} {names} -n 1000", server.url, fitted.shape);
        run(&line);
        run(&line);
        skewer(&format!("clean {line}")).exits(0);
        assert_eq!(server.counter("curr_items"), 0);
    }
}
