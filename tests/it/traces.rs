//! Traces out and in.

use std::collections::HashMap;

use tempfile::TempDir;

use crate::support::*;

fn replay(arguments: &str) -> Json {
    skewer(&format!("replay {arguments} --json -")).exits(0).result()
}

#[test]
fn the_trace_is_what_the_server_sees_of_a_run() {
    let (server, workload) =
        (Server::redis(""), "--keys 1000 --walk 0.1 --mix get=3,set=1,delete=1 --rate 5000 -n 1000 --seed 7");
    let mut monitor = server.redis_connection();
    redis::cmd("MONITOR").exec(&mut monitor).unwrap();
    run(&format!("{} {workload} --no-populate -c 1", server.url));
    let lines = std::iter::repeat_with(|| redis::from_redis_value::<String>(monitor.recv_response().unwrap()).unwrap());
    let seen: Vec<String> = lines.filter(|line| line.contains("\"sk:")).take(1000).collect();

    let trace = skewer(&format!("trace --out - {workload}")).exits(0).stdout;
    assert_eq!(trace.lines().count(), 1001);
    for (row, line) in trace.lines().skip(1).zip(&seen) {
        let [_, op, key, ..] = row.split(',').collect::<Vec<_>>()[..] else { panic!("{row}") };
        assert!(line.contains(&format!("\"{}\" \"{key}\"", op[..3].to_uppercase())), "{row} against {line}");
    }

    // That real output of MONITOR replays to the same keys and sizes.
    let (folder, copy) = (TempDir::new().unwrap(), Server::redis(""));
    replay(&format!("{} {} --speed max", write_file(&folder, "monitor.log", seen.join("\n")), copy.url));
    let sizes = |server: &Server| {
        server.values(&server.keys()).into_iter().map(|(key, value)| (key, value.len())).collect::<HashMap<_, _>>()
    };
    assert_eq!(sizes(&copy), sizes(&server));
    assert_within(sizes(&copy).len(), 20..200);
}

#[test]
fn an_interrupted_trace_leaves_no_file() {
    let folder = TempDir::new().unwrap();
    let running = start(&mut command(&format!("trace --out {}/t.zst --keys 1 -n 1e9", shown(folder.path()))));
    let files = || std::fs::read_dir(folder.path()).unwrap().flatten();
    wait_until("it is writing", || files().any(|file| file.metadata().is_ok_and(|file| file.len() > 0)));
    running.process.signal(rustix::process::Signal::INT);
    running.finish().exits(130);
    assert_eq!(files().count(), 0);
}

#[test]
fn each_keys_requests_stay_in_order_over_threads_and_connections() {
    let folder = TempDir::new().unwrap();
    let trace = skewer("trace --out - --keys 200 --mix get=2,set=1,delete=1 -n 40k --seed 1").exits(0).stdout;
    let (mut is_stored, mut hits) = (HashMap::new(), 0);
    for row in trace.lines().skip(1).map(|row| row.split(',').collect::<Vec<_>>()) {
        let stored = is_stored.entry(row[2]).or_insert(false);
        if row[1] == "get" { hits += u64::from(*stored) } else { *stored = row[1] == "set" }
    }
    assert_within(hits, 5000..15_000);
    let path = write_file(&folder, "trace.zst", zstd::encode_all(trace.as_bytes(), 1).unwrap());
    for server in redis_and_memcached() {
        let result = replay(&format!("{path} {} --threads 3 -c 11", server.url));
        assert_eq!(
            (result.count("requests.ok"), result.count("hits"), server.counter("get_hits")),
            (40_000, hits, hits)
        );
    }
}

#[test]
fn a_trace_of_format_1_keeps_odd_keys_whole_and_harmless() {
    for server in redis_and_memcached() {
        skewer(&format!("populate {} --keys 1", server.url)).exits(0);
        let result = replay(&format!("tests/fixtures/trace-1.csv {}", server.url));
        assert_eq!(["requests.ok", "hits", "misses", "server.keys"].map(|path| result.count(path)), [9, 3, 1, 3]);
        assert_eq!((result.warns("keys_mapped"), result.warns("trace_commands")), (!server.is_redis(), true));
        if server.is_redis() {
            assert_eq!(
                server
                    .values(&["a\r\nflush_all\r\nFLUSHALL".into()])
                    .into_values()
                    .map(|value| value.len())
                    .sum::<usize>(),
                30
            );
            assert_within(server.ask::<u64>("TTL 'two words'"), 500..=600);
        }
    }
}

#[test]
fn a_replay_never_deletes_a_key_that_it_did_not_write() {
    let server = Server::redis("");
    server.ask::<()>("SET old precious");
    assert!(replay(&format!("tests/fixtures/trace-1.csv {}", server.url)).warns("deletes_diverted"));
    assert!(!replay(&format!("tests/fixtures/trace-1.csv {} --prefix r:", server.url)).warns("deletes_diverted"));
    assert_eq!((server.ask::<String>("GET old").as_str(), server.ask::<u64>("EXISTS 'r:two words'")), ("precious", 1));
}

#[test]
fn coarse_times_are_spread_and_can_be_sped_up() {
    let folder = TempDir::new().unwrap();
    let twitter: String =
        (0..1200).map(|index| format!("{},key{},6,50,1,get,0\n", 500 + index / 400, index % 300)).collect();
    let result = replay(&format!("{} --speed 2 --populate --interval 250ms", write_file(&folder, "cluster", twitter)));
    assert_eq!(["populate.keys", "hits", "misses"].map(|path| result.count(path)), [300, 1200, 0]);
    assert_near(result.number("target_rate"), 800.0, 2.0);
    // At the trace's own speed it would take 3 s, and unspread, 400 requests would come at once.
    assert_within(result.number("elapsed_s"), 1.49..2.9);
    assert!(result.count("intervals.0.requests.ok") <= 201);
}

#[test]
fn a_bad_record_stops_everything_with_its_line() {
    let (folder, server) = (TempDir::new().unwrap(), Server::redis(""));
    let path = write_file(&folder, "bad.csv", "time_us,op,key,value_size,ttl\n0,set,a,1,0\n1,set,b,x,0\n");
    for command in [format!("replay {path} {}", server.url), format!("fit {path}"), format!("predict --trace {path}")] {
        skewer(&command).exits(2).says("line 3: the value size 'x'");
    }
    assert_eq!(server.counter("curr_items"), 0);
    skewer(&format!("fit {path} --out {path}")).exits(2).says("would overwrite");

    // A pipe cannot be checked beforehand, so what came before the bad record is sent and reported.
    let piped = std::fs::File::open(folder.path().join("bad.csv")).unwrap();
    let finished = start(command(&format!("replay - {} --json -", server.url)).stdin(piped)).finish();
    assert_eq!(finished.exits(2).says("line 3").result().count("requests.ok"), 1);
}

#[test]
fn predicting_from_a_trace_counts_the_whole_of_it() {
    let folder = TempDir::new().unwrap();
    let keys = write_file(&folder, "keys.txt", "a\nb\nc\na\nb\nc\nc\nc\n");
    let curve =
        skewer(&format!("predict --trace {keys} --cache-items 2,3 --json -")).exits(0).json().list_of(2, "curve");
    assert_eq!([curve[0].number("miss_ratio"), curve[1].number("miss_ratio")], [0.75, 0.375]);

    let miss_ratios = ["t.csv", "t.oracleGeneral.zst"].map(|name| {
        let path = shown(&folder.path().join(name));
        skewer(&format!("trace --out {path} --mix get -n 200k --seed 1")).exits(0);
        ["simulation", "model"].map(|method| {
            skewer(&format!("predict --trace {path} --method {method} --cache-bytes 1mb --json -"))
                .exits(0)
                .json()
                .number("curve.0.miss_ratio")
        })
    });
    assert_eq!(miss_ratios[0][0], miss_ratios[1][0]);
    for [simulated, modelled] in miss_ratios {
        assert_within(simulated, 0.2..0.6);
        assert_near(modelled, simulated, 0.005);
    }
}

#[test]
fn the_simple_fit_recovers_the_workload_and_none_of_its_keys() {
    let folder = TempDir::new().unwrap();
    let (trace, fitted) = (shown(&folder.path().join("t.csv")), folder.path().join("fitted.toml"));
    let cases = [
        ("--dist zipf:0.99 --rate 20k --ttl 1m=3,1h=1", Some(0.99)),
        ("--dist zipf:0.6 --keys 1M", Some(0.6)),
        ("--dist zipf:1.3 --mix get=6,set=2,delete=2", Some(1.3)),
        ("--dist zipf:0.9 --walk 0.0625", Some(0.9)),
        ("--dist uniform --keys 20k", None),
        ("--dist pareto:0.54", None),
        ("--dist hotspot:2%,70%", None),
        ("--dist sequential --keys 5k", None),
    ];
    for (options, exponent) in cases {
        skewer(&format!("trace --out {trace} {options} --prefix secret: -n 150k --seed 3")).exits(0);
        let fit = skewer(&format!("fit {trace} --model zipf --out {} --json -", shown(&fitted)))
            .exits(0)
            .says("secret:")
            .json();
        assert!(fit.number("curve_distance") < 0.01, "{options}: {} {}", fit.at("curve_distance"), fit.at("workload"));
        exponent.into_iter().for_each(|exponent| assert_near(fit.number("zipf_exponent"), exponent, 0.02));
        assert!(!std::fs::read_to_string(&fitted).unwrap().contains("secret"));
        assert_eq!(skewer(&format!("trace --out - -n 5 -w {}", shown(&fitted))).exits(0).stdout.lines().count(), 6);
        if options.contains("--rate") {
            assert_near(fit.number("workload.rate"), 20_000.0, 200.0);
            assert_near(fit.at("workload.arrivals").as_str().unwrap()[4..].parse().unwrap(), 0.155, 0.02);
        }
    }
}
