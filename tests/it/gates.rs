//! Goals, searches, repeats and differences.

use std::io::Write;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::support::*;

const ON_MOCK: &str = "--no-populate --mix get --json -";

/// Serves one request at a time, each taking `service`.
fn server_of_known_capacity(service: Duration) -> String {
    let free_at = Arc::new(Mutex::new(Instant::now()));
    mock_redis(move |stream| {
        let done_at = {
            let mut free_at = free_at.lock().unwrap();
            *free_at = Instant::now().max(*free_at) + service;
            *free_at
        };
        std::thread::sleep(done_at.saturating_duration_since(Instant::now()));
        stream.write_all(b"$-1\r\n")
    })
}

#[test]
fn search_climbs_no_higher_than_the_ceiling() {
    let server = Server::redis("");
    let options = "--keys 100 --rate 25 --max-rate 100 --arrivals fixed --no-populate --mix get -d 1s --json -";
    let finished = skewer(&format!("search {} --slo 'max<1h' {options}", server.url)).exits(0);
    let search = finished.says("Latency by rate").json();
    let steps = search.list("steps");
    steps.iter().for_each(Json::check_accounts);
    // Which steps keep up depends on the machine, but the answer is always a rate that was tried.
    let rates: Vec<f64> = steps.iter().map(|step| step.number("target_rate").round()).collect();
    assert_eq!(rates[0], 25.0);
    assert!(rates.len() >= 2 && rates.iter().all(|rate| *rate <= 95.0), "{rates:?}");
    assert!(rates.contains(&search.number("best_rate").round()), "{rates:?}");
}

#[test]
fn search_finds_the_most_clients() {
    // The goal is on errors alone, and a closed loop cannot fall behind, so no step depends on timing.
    let server = Server::redis("");
    let options = "--keys 100 --mix get --rates 20 --max-clients 5 -d 200ms --json -";
    let search = skewer(&format!("search {} --slo 'errors<1%' {options}", server.url)).json();
    assert_eq!(search.count("best_clients"), 5);
    assert_eq!(search.at("clients_bound"), "range");
    let clients: Vec<u64> =
        search.list("client_steps").iter().map(|step| step.count("generator.connections")).collect();
    assert_eq!(clients, [1, 2, 4, 5]);
}

#[test]
fn search_populates_once_and_says_when_no_rate_will_do() {
    let server = Server::redis("");
    let search = format!("search {} --keys 500 --mix get --duration 200ms --json -", server.url);
    assert!(
        skewer(&format!("{search} --slo 'p99<1us'")).exits(3).says("no rate meets").json().at("best_rate").is_null()
    );
    assert_eq!(server.counter("cmd_set"), 500);

    let sweep = skewer(&format!("{search} --rates 300,100,200 --slo 'max<1h'"))
        .exits(0)
        .says("nothing higher was tried")
        .json();
    assert_eq!(
        sweep.list("steps").iter().map(|step| step.number("target_rate").round()).collect::<Vec<_>>(),
        [300.0, 100.0, 200.0]
    );
    skewer(&search).exits(2).says("add --slo");
    skewer(&format!("{search} --slo 'throughput>3k'")).exits(2).says("what a search finds");
    skewer(&format!("{search} --slo 'max<1h' --rates 1000 --max-rate 500 --no-populate")).exits(3).says("fell behind");
}

#[test]
fn a_missed_goal_exits_with_3() {
    let options = "local:builtin --keys 100 -n 200 --mix get --json -";
    let met =
        skewer(&format!("run {options} --slo 'p99<1h' --slo 'hit_ratio>=100%'")).exits(0).says("goal met").result();
    // The third is the limit on errors that comes with every goal.
    assert!(met.list_of(3, "goal").iter().all(|check| check.at("met") == true));
    skewer(&format!("run {options} --no-populate --slo 'p99<1h,hit_ratio>50%'"))
        .exits(3)
        .says("missed the goal hit_ratio>50% (0.00%)");
    skewer(&format!("run {options} --slo 'p99<1'")).exits(2).says("a number and a unit");

    // Quick refusals do not meet a latency goal.
    let server = Server::redis("--maxmemory 1");
    skewer(&format!("run {} --no-populate --mix get=1,set=1 -n 100 --slo 'p99<1h'", server.url))
        .exits(3)
        .says("missed the goal errors<=0.1%");
}

#[test]
fn repeats_give_margins_and_diff_finds_a_slower_server() {
    let folder = tempfile::tempdir().unwrap();
    let saved = |name: &str, service_ms, options: &str| {
        let (url, path) = (server_of_known_capacity(Duration::from_millis(service_ms)), folder.path().join(name));
        let finished =
            skewer(&format!("run {url} -c 4 -n 20 --repeat 4 {options} {ON_MOCK}")).exits(0).says("95% from");
        std::fs::write(&path, &finished.stdout).unwrap();
        (shown(&path), finished.json())
    };
    let ((old, repeats), (slower, _)) = (saved("old.json", 10, "--seed 5"), saved("slower.json", 50, "--dist uniform"));
    let throughputs: Vec<f64> = repeats.list_of(4, "runs").iter().map(|run| run.number("throughput")).collect();
    let mean = throughputs.iter().sum::<f64>() / 4.0;
    let deviation = (throughputs.iter().map(|one| (one - mean).powi(2)).sum::<f64>() / 3.0).sqrt();
    assert_near(repeats.number("estimates.0.mean"), mean, 1e-9);
    assert_near(repeats.number("estimates.0.margin"), 3.182 * deviation / 2.0, 1e-9);
    assert_eq!(repeats.count("runs.3.seed"), 8);

    skewer(&format!("diff {old} {slower} --fail-on-regression"))
        .exits(3)
        .says("worse: throughput")
        .says("dist zipf:0.99 against uniform");
    skewer(&format!("diff {old} {slower}")).exits(0).says("worse: throughput");
    skewer(&format!("diff {slower} {old} --fail-on-regression")).exits(0).says("better: throughput");
}

#[test]
fn diff_tells_a_regression_from_noise() {
    let folder = tempfile::tempdir().unwrap();
    let repeats = skewer("run local:builtin --keys 10 -n 100 --repeat 4 --json -").exits(0).json();
    // Four copies of one run, with throughputs that owe nothing to this machine.
    let saved = |name: &str, mean: f64, spread: f64| {
        let mut edited = repeats.clone();
        for (index, offset) in [-1.0, 1.0, -0.5, 0.5].into_iter().enumerate() {
            edited.set(&format!("runs.{index}"), repeats.at("runs.0").clone());
            edited.set(&format!("runs.{index}.throughput"), mean * (1.0 + offset * spread));
        }
        write_file(&folder, name, edited.0.to_string())
    };
    // The loss is 10% each time. Only the spread of the runs and the threshold decide.
    for (spread, options, is_regression) in [(0.2, "", false), (0.01, "", true), (0.01, "--threshold 15%", false)] {
        let (old, new) = (saved("old.json", 1000.0, spread), saved("new.json", 900.0, spread));
        let (code, verdict) = if is_regression { (3, "worse: throughput") } else { (0, "no significant change") };
        let diff = skewer(&format!("diff {old} {new} {options} --fail-on-regression --json -"))
            .exits(code)
            .says(verdict)
            .json();
        assert_eq!(diff.text("changes.0.figure"), "throughput");
        assert_near(diff.number("changes.0.change"), -0.1, 1e-9);
        assert_eq!(["significant", "regression"].map(|name| diff.at(&format!("changes.0.{name}"))), [is_regression; 2]);
    }
}

#[test]
fn diff_takes_no_stall_for_noise_and_says_who_stood_still() {
    let (folder, server) = (tempfile::tempdir().unwrap(), Server::redis(""));
    let stalled = start_run(&format!("{} --keys 100 --mix get -c 2 -d 4s --interval 200ms", server.url));
    server.wait_for_gets(150);
    server.ask::<()>("CLIENT PAUSE 2500");
    let stalled = stalled.finish().exits(0).result();
    // A calm run with no noise of its own.
    let mut calm = stalled.clone();
    let last_whole = stalled.at("intervals").as_array().unwrap().len() - 2;
    calm.set("intervals", vec![stalled.at(&format!("intervals.{last_whole}")).clone(); 5]);
    calm.set("throughput", 4.0 * stalled.number("throughput"));
    ["incidents", "warnings"].into_iter().for_each(|list| calm.set(list, Vec::<u8>::new()));
    let [calm, stalled] =
        [("calm", calm), ("stalled", stalled)].map(|(name, result)| write_file(&folder, name, result.0.to_string()));
    let diff = skewer(&format!("diff {calm} {stalled} --json -")).exits(0).json();
    assert!(diff.warning("disturbed_run").unwrap().contains(&format!("new result, 127.0.0.1:{} stalled", server.port)));
    assert_eq!(diff.text("changes.0.figure"), "throughput");
    assert_within(diff.number("changes.0.noise"), 0.0..0.95);
    assert!(!skewer(&format!("diff {calm} {calm} --json -")).exits(0).json().warns("disturbed_run"));
}
