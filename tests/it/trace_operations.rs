//! Traces with conditional and partial writes: replayed, guarded, predicted and fitted.

use tempfile::TempDir;

use crate::support::*;

/// Each row is an operation, a key, a value size and a TTL.
fn trace_of(folder: &TempDir, rows: &[&str]) -> String {
    write_file(folder, "trace.csv", format!("op,key,value_size,ttl\n{}\n", rows.join("\n")))
}

/// One request at a time, so that nothing comes between a cas's read and its write.
fn replay(path: &str, server: &Server, options: &str) -> Finished {
    skewer(&format!("replay {path} {} -c 1 --pipeline 1 {options} --json -", server.url))
}

fn value_of(server: &Server, key: &str) -> Option<Vec<u8>> {
    server.values(&[key.into()]).remove(key)
}

#[test]
fn each_operation_reaches_the_server_as_itself() {
    let folder = TempDir::new().unwrap();
    let path = trace_of(
        &folder,
        &[
            "add,added,10,0",
            "add,added,20,0",
            "replace,absent,10,0",
            "set,replaced,10,0",
            "replace,replaced,30,0",
            "set,log,10,0",
            "append,log,5,0",
            "touch,log,0,600",
            "set,swapped,10,0",
            "cas,swapped,40,0",
            "cas,absent,40,0",
            "incr,new,0,0",
        ],
    );
    for server in redis_and_memcached() {
        let result = replay(&path, &server, "").exits(0).result();
        assert_eq!(["requests.ok", "hits", "misses"].map(|path| result.count(path)), [12, 1, 1]);
        if server.is_redis() {
            let calls =
                ["append", "incr", "expire", "exec"].map(|verb| server.counter(&format!("cmdstat_{verb}:calls=")));
            assert_eq!(calls, [1; 4]);
            assert_within(server.ask::<i64>("TTL log"), 500..=600);
        } else {
            assert_eq!(["touch_hits", "cas_hits", "incr_misses"].map(|name| server.counter(name)), [1; 3]);
        }
        let sizes = ["added", "absent", "replaced", "log", "swapped", "new"]
            .map(|key| value_of(&server, key).map(|value| value.len()));
        assert_eq!(sizes, [Some(10), None, Some(30), Some(15), Some(40), server.is_redis().then_some(1)]);
    }
}

#[test]
fn a_key_that_is_incremented_holds_a_number_however_it_was_stored() {
    let folder = TempDir::new().unwrap();
    let path = trace_of(&folder, &["set,a,300,0", "get,b,4,0", "set,other,18,0", "incr,a,0,0", "incr,b,0,0"]);
    let is_number = |value: &[u8]| value.iter().all(u8::is_ascii_digit);
    for options in ["--fill-on-miss --rate 20", "--populate"] {
        for server in redis_and_memcached() {
            assert_eq!(replay(&path, &server, options).exits(0).result().count("requests.ok"), 5);
            let [a, b, other] = ["a", "b", "other"].map(|key| value_of(&server, key).unwrap());
            assert_eq!(
                [&a, &b, &other].map(|value| (value.len(), is_number(value))),
                [(18, true), (4, true), (18, false)]
            );
        }
    }
}

#[test]
fn only_an_add_may_meet_a_key_of_someone_else() {
    let (folder, server) = (TempDir::new().unwrap(), Server::redis(""));
    server.ask::<()>("SET theirs 41");
    for rows in ["replace", "append", "incr", "touch", "cas", "add,theirs,5,0\ndelete"] {
        let path = trace_of(&folder, &[&format!("{rows},theirs,5,60")]);
        replay(&path, &server, "").exits(1).says("such as 'theirs'");
    }
    assert_eq!(server.counter("cmd_set"), 1);
    replay(&trace_of(&folder, &["add,theirs,5,60"]), &server, "").exits(0);
    assert_eq!((server.ask::<u64>("GET theirs"), server.ask::<i64>("TTL theirs")), (41, -1));
}

#[test]
fn a_pipe_does_not_take_its_own_counters_for_someone_elses() {
    let (folder, server) = (TempDir::new().unwrap(), Server::redis(""));
    server.ask::<()>("SET theirs precious");
    // So many that the first keys are on the server when their increments are checked.
    let each_key = |op: &'static str| (0..30_000).map(move |index| format!("{op},k{index},3,0"));
    let rows: Vec<String> =
        ["incr,first,0,0".into()].into_iter().chain(each_key("add")).chain(each_key("incr")).collect();
    trace_of(&folder, &rows.iter().map(String::as_str).collect::<Vec<_>>());
    let piped = std::fs::File::open(folder.path().join("trace.csv")).unwrap();
    let arguments = format!("replay - {} -c 1 --threads 1 --pipeline 50 --json -", server.url);
    let result = start(command(&arguments).stdin(piped)).finish().exits(0).result();
    assert_eq!((result.count("requests.ok"), server.counter("cmdstat_incr:calls=")), (60_001, 30_001));
}

#[test]
fn appends_can_be_replayed_twice_and_counters_under_skewers_prefix() {
    let (folder, server) = (TempDir::new().unwrap(), Server::redis(""));
    for (row, options) in [("append,log,10,0", ""), ("incr,count,0,0", "--prefix sk:")] {
        let path = trace_of(&folder, &[row]);
        (0..2).for_each(|_| drop(replay(&path, &server, options).exits(0)));
    }
    assert_eq!((server.ask::<u64>("STRLEN log"), server.ask::<u64>("GET sk:count")), (20, 2));
}

#[test]
fn the_prediction_beside_a_run_knows_which_servers_create_a_counter() {
    let options = "--keys 5000 --dist uniform --value-size 8 --mix get=1,incr=1 --no-populate -n 5000 -c 1 --seed 1";
    for server in redis_and_memcached() {
        let result = run(&format!("{} {options}", server.url));
        let hits = server.counter("get_hits") as f64;
        assert_eq!(hits > 0.0, server.is_redis());
        assert_near(result.number("predicted_hit_ratio"), hits / server.counter("cmd_get") as f64, 1e-9);
    }
}

#[test]
fn a_whole_curve_honours_a_touch_that_comes_too_late_for_a_small_cache() {
    let folder = TempDir::new().unwrap();
    let path = trace_of(&folder, &["add,a,5,0", "add,b,5,0", "touch,a,5,0", "cas,a,5,0"]);
    let prediction = skewer(&format!("predict --trace {path} --cache-items 1,2,3,4,5,6,7 --json -")).exits(0).json();
    assert_eq!(["curve.0.miss_ratio", "curve.1.miss_ratio"].map(|path| prediction.number(path)), [1.0, 0.0]);
}

#[test]
fn a_fitted_workload_has_the_traces_operations_and_runs() {
    let folder = TempDir::new().unwrap();
    let fitted = shown(&folder.path().join("fitted.toml"));
    let rows = ["add,a,100,0", "cas,a,100,0", "append,a,5,0", "touch,a,0,60", "incr,n,4,0", "incr,m,4,0"];
    let path = trace_of(&folder, &rows.repeat(10));
    let fit = skewer(&format!("fit {path} --out {fitted} --json -")).exits(0).json();
    assert_eq!(fit.text("workload.mix"), "add=10,append=10,cas=10,incr=20,touch=10");
    assert_near(fit.number("mean_value_bytes"), 36.0, 1e-9);

    let server = Server::redis("");
    assert_eq!(run(&format!("{} -w {fitted} -n 12k -c 1 --seed 1", server.url)).count("requests.ok"), 12_000);
    assert_within(server.counter("cmdstat_incr:calls="), 3600..4400);
}
