//! Several generators: disjoint keys, launchers, the rendezvous, and merging.

use std::collections::HashMap;
use std::process::Command;
use std::time::SystemTime;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::support::*;

fn key_counts(arguments: &str) -> HashMap<String, f64> {
    let mut counts = HashMap::new();
    for row in skewer(&format!("trace --out - --key-size 1 {arguments}")).exits(0).stdout.lines().skip(1) {
        *counts.entry(row.split(',').nth(2).unwrap().to_owned()).or_default() += 1.0;
    }
    counts
}

#[test]
fn shards_traces_pass_a_test_of_fit_that_ranges_fail() {
    let by_rank = skewer("trace --out - --key-size 1 --dist sequential --keys 1000 -n 1000").exits(0).stdout;
    let names: Vec<&str> = by_rank.lines().skip(1).map(|row| row.split(',').nth(2).unwrap()).collect();
    let weights: Vec<f64> = (1..=1000).map(|rank| f64::from(rank).powf(-0.99)).collect();
    let per_weight = 200_000.0 / weights.iter().sum::<f64>();
    let chi_squared = |count_of: &dyn Fn(usize) -> f64| {
        (0..1000)
            .map(|rank| (count_of(rank) - weights[rank] * per_weight).powi(2) / (weights[rank] * per_weight))
            .sum::<f64>()
    };

    // With 16 shards, the hottest key outweighs a quota.
    let mut together = HashMap::new();
    for (key, count) in
        (0..16).flat_map(|index| key_counts(&format!("--keys 1000 -n 200k --seed 1 --shard {index}/16")))
    {
        assert!(together.insert(key, count).is_none());
    }
    assert_eq!(together.values().sum::<f64>(), 200_000.0);
    // 999 degrees of freedom pass each of these bounds once in a thousand times. Counts that are too even are not random.
    assert_within(chi_squared(&|rank| together.get(names[rank]).copied().unwrap_or(0.0)), 866.0..1143.0);

    let ranges: Vec<_> = (0..4).map(|seed| key_counts(&format!("--keys 250 -n 50k --seed {seed}"))).collect();
    assert!(chi_squared(&|rank| ranges[rank / 250].get(names[rank % 250]).copied().unwrap_or(0.0)) > 100_000.0);
}

#[test]
fn shards_populate_clean_and_replay_each_key_once() {
    let (server, folder) = (Server::redis(""), TempDir::new().unwrap());
    let on_each = |command: &str| {
        (0..3).for_each(|index| drop(skewer(&format!("{command} --shard {index}/3 --weights 1,2,4")).exits(0)))
    };
    for data_set in ["--keys 20000", "--keys 20000 --dist sequential", "--keys 20000 --replicated"] {
        server.ask::<()>("CONFIG RESETSTAT");
        on_each(&format!("populate {} {data_set}", server.url));
        assert_eq!((server.counter("curr_items"), server.counter("cmd_set")), (20_000, 20_000));
        on_each(&format!("clean {} {data_set}", server.url));
        assert_eq!((server.counter("curr_items"), server.counter("cmd_delete")), (0, 20_000));
    }
    let trace = shown(&folder.path().join("t.csv"));
    skewer(&format!("trace --out {trace} --mix get -n 5000")).exits(0);
    on_each(&format!("replay {trace} {} --populate", server.url));
    assert_eq!((server.counter("get_hits"), server.counter("get_misses")), (5000, 0));
}

#[test]
fn each_launcher_names_the_shard() {
    let launchers = [
        ("PMI", vec![("PMI_RANK", "1"), ("PMI_SIZE", "3")]),
        ("Slurm", vec![("SLURM_PROCID", "1"), ("SLURM_NTASKS", "3")]),
        ("Kubernetes", vec![("JOB_COMPLETION_INDEX", "1"), ("SKEWER_SHARDS", "3")]),
    ];
    let launched = |variables: &[(&str, &str)]| {
        start(command("run local:builtin --keys 999 --dist uniform -n 300 --json -").envs(variables.to_vec())).finish()
    };
    for (name, variables) in launchers {
        assert_eq!(
            launched(&variables).exits(0).says(&format!("shard 1 of 3, from {name}")).result().count("requests.ok"),
            100
        );
    }
    assert_eq!(
        launched(&[("SLURM_PROCID", "0"), ("SLURM_NTASKS", "3"), ("ENVIRONMENT", "BATCH")])
            .exits(0)
            .result()
            .count("requests.ok"),
        300
    );
    launched(&[("JOB_COMPLETION_INDEX", "1")]).exits(2).says("set SKEWER_SHARDS");

    // One command line for all must not lose a shard's file.
    let folder = TempDir::new().unwrap();
    let as_rank = |rank: &str, line: &str| {
        start(command(line).current_dir(&folder).envs([("PMI_RANK", rank), ("PMI_SIZE", "2")])).finish()
    };
    ["0", "1"].iter().for_each(|rank| drop(as_rank(rank, "run local:builtin --keys 99 -n 100 --json r.json").exits(0)));
    assert_eq!(as_rank("0", "report r-0.json r-1.json --json -").exits(0).result().count("requests.ok"), 100);
    as_rank("0", "report r-0.json r-1.json --slo 'p99<1h'").exits(0);
    as_rank("0", "report r-0.json --slo 'p99<1h'").exits(1).says("shard 1 is missing");
    as_rank("0", "search --slo 'p99<1h'").exits(2).says("cannot be sharded");
}

#[test]
fn mpirun_gives_one_report_whose_counts_are_the_servers() {
    let (board, pool, cluster) = (Server::redis(""), [(); 3].map(|()| Server::memcached("")), cluster(false));
    for (servers, targets, options) in
        [(&pool[..], urls(&pool), "--rate 20k --walk 0.1"), (&cluster[..], cluster[0].url.clone(), "-P 4 --flush")]
    {
        let mut mpirun = Command::new("mpirun");
        mpirun
            .args(["--oversubscribe", "--bind-to", "none", "-n", "4"])
            .args(rustix::process::geteuid().is_root().then_some("--allow-run-as-root"));
        let arguments = format!(
            "run {targets} {options} --keys 5000 --mix get=6,set=2,delete=1 -n 20011 -c 3 --verify --rendezvous {} --json -",
            board.url
        );
        let result = start(mpirun.arg(SKEWER).args(arguments.split(' ')))
            .finish()
            .exits(0)
            .says("4 of 4 merged, from Open MPI")
            .result();
        assert_eq!((result.count("requests.ok"), result.count("populate.keys")), (20_011, 5000));
        let counted = [
            total_of(servers, "get_hits"),
            total_of(servers, "get_misses"),
            total_of(servers, "cmd_set") - 5000,
            total_of(servers, "cmd_delete"),
        ];
        assert_eq!(["hits", "misses", "ops.set.count", "ops.delete.count"].map(|path| result.count(path)), counted);
        assert_eq!(
            ["server.hits", "server.misses", "server.sets", "server.deletes"].map(|path| result.count(path)),
            counted
        );
        assert_eq!(result.count("server.keys"), total_of(servers, "curr_items"));
    }
    // What is left at the rendezvous expires by itself.
    let left = board.keys();
    assert!(!left.is_empty() && left.iter().all(|key| board.ask::<i64>(&format!("PTTL {key}")) != -1), "{left:?}");
}

fn meeting(server: &Server, board: &Server, shard: &str, options: &str) -> Running {
    start_run(&format!("{} --shard {shard} --keys 1000 -c 2 --rendezvous {} {options}", server.url, board.url))
}

#[test]
fn two_jobs_at_one_rendezvous_do_not_mix_and_workloads_must_match() {
    let (server, board) = (Server::redis(""), Server::redis(""));
    let jobs = [("a", 100), ("b", 200)].map(|(job, requests)| {
        ["0/2", "1/2"].map(|shard| meeting(&server, &board, shard, &format!("--job {job} -n {requests}")))
    });
    for ([first, second], requests) in jobs.into_iter().zip([100, 200]) {
        assert_eq!(
            (first.finish().exits(0).result().count("requests.ok"), second.finish().exits(0).stdout.as_str()),
            (requests, "")
        );
    }
    let sets_before = server.counter("cmd_set");
    for running in [meeting(&server, &board, "0/2", "--dist uniform"), meeting(&server, &board, "1/2", "")] {
        running.finish().exits(2).says("do not match: dist uniform against zipf:0.99");
    }
    assert_eq!(server.counter("cmd_set"), sets_before);
}

#[test]
fn shards_that_never_arrive_or_die_are_named_and_the_rest_is_partial() {
    let (server, board) = (Server::redis(""), Server::redis(""));
    let options = "--rate 4000 --duration 2s --rendezvous-timeout 3s";
    let [first, second, doomed] = ["0/4", "1/4", "3/4"].map(|shard| meeting(&server, &board, shard, options));
    server.wait_for_gets(100);
    doomed.process.signal(Signal::KILL);
    let result = first.finish().exits(1).says("partial: shard 2 never arrived; shard 3 died").result();
    assert_eq!(result.at("merged.missing").to_string(), "[2,3]");
    assert_near(result.number("requests.ok"), 4000.0, 400.0);
    second.finish().exits(0);

    let orphan = meeting(&server, &board, "1/2", "-n 100 --rendezvous-timeout 200ms");
    assert_eq!(orphan.finish().exits(1).says("shard 0 never arrived").result().count("requests.ok"), 50);
}

#[test]
fn result_files_merge_exactly_and_strays_are_flagged() {
    let (server, folder) = (Server::redis(""), TempDir::new().unwrap());
    let (at, start_at) = (shown(folder.path()), SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() + 3);
    let options =
        format!("run {} --keys 1000 -c 2 --weights 1,3 --duration 1s --interval 250ms --max-rate 8k", server.url);
    let running = [0, 1].map(|index| {
        start(&mut command(&format!(
            "{options} --shard {index}/2 --start-at {start_at} --json {at}/shard-{{shard}}.json"
        )))
    });
    running.into_iter().for_each(|running| drop(running.finish().exits(0)));
    let shards = [0, 1].map(|index| Json::read_result(&folder.path().join(format!("shard-{index}.json"))));
    let merged =
        skewer(&format!("report {at}/shard-1.json {at}/shard-0.json --json -")).exits(0).never_says("partial").result();
    merged.list_of(0, "merged.missing");
    for path in ["requests.ok", "intervals.2.requests.ok", "latency_us.count", "servers.0.hits"] {
        assert_eq!(merged.count(path), shards[0].count(path) + shards[1].count(path));
        assert!(shards.iter().all(|shard| shard.count(path) > 0), "{path}");
    }
    assert_eq!([merged.count("hits"), merged.count("server.hits")], [server.counter("get_hits"); 2]);
    assert_eq!((merged.count("server.keys"), merged.number("started_unix_s")), (1000, start_at as f64));
    let histogram = |result: &Json| {
        let bytes = base64::Engine::decode(
            &base64::engine::general_purpose::STANDARD,
            result.at("latency_us.histogram").as_str().unwrap(),
        )
        .unwrap();
        hdrhistogram::serialization::Deserializer::new().deserialize::<u64, _>(&mut &bytes[..]).unwrap()
    };
    let mut both = hdrhistogram::Histogram::<u64>::new(3).unwrap();
    shards.iter().for_each(|shard| both += histogram(shard));
    assert_eq!(merged.number("latency_us.p99"), both.value_at_quantile(0.99) as f64 / 1e3);
    let first_share = shards[0].number("requests.ok") / merged.number("requests.ok");
    assert_near(merged.number("merged.distribution_error"), (first_share - 0.25).abs(), 1e-4);

    skewer(&format!("{options} --shard 1/2 --dist uniform --json {at}/other.json")).exits(0);
    for (files, code) in
        [("shard-0", "missing_shards"), ("shard-0 shard-0", "duplicate_shard"), ("shard-0 other", "mismatched_shard")]
    {
        let files: Vec<String> = files.split(' ').map(|name| format!("{at}/{name}.json")).collect();
        let partial = skewer(&format!("report {} --json -", files.join(" "))).exits(0);
        // Both the verdict, which ends with the hit ratio otherwise, and the warning.
        let partial = partial.says("%, partial").says("The result is partial: shard 1 is missing").result();
        assert!(partial.warns(code), "{code}");
        assert_eq!(partial.at("merged.missing").to_string(), "[1]");
        assert_eq!(partial.count("requests.ok"), shards[0].count("requests.ok"));
    }
}
