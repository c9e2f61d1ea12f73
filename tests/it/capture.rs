//! `capture`, and replaying what Redis's MONITOR shows.

use tempfile::TempDir;

use crate::support::*;

fn start_capture(server: &Server, options: &str) -> Running {
    let running = start(&mut command(&format!("capture {} {options}", server.url)));
    wait_until("it listens", || match server.is_redis() {
        true => server.ask::<String>("CLIENT LIST").contains("flags=O"),
        false => server.counter("log_watchers") > 0,
    });
    running
}

on_each_server!(a_capture_is_cloned_to_the_same_hit_ratio);
fn a_capture_is_cloned_to_the_same_hit_ratio(server: Server) {
    let folder = TempDir::new().unwrap();
    let [trace, shape] = ["c.csv.zst", "shape.toml"].map(|name| shown(&folder.path().join(name)));
    let capturing = start_capture(&server, &format!("--out {trace} -d 100s --hash-keys"));
    let traffic =
        "--workload hoagie --hour 1s --rate 3k -d 5s --mix get --fill-on-miss --no-populate --value-size 77 --ttl 1h";
    let original = run(&format!("{} {traffic} -c 4 --prefix secret: --seed 1", server.url));
    pause_ms(300);
    capturing.process.signal(rustix::process::Signal::INT);
    capturing.finish().exits(130).says("Recording for up to").says("0 lines lost");

    let finished = skewer(&format!("fit {trace} --out {shape} --json -")).exits(0).never_says("secret");
    let fit = finished.json();
    let (reads, fills) = (original.number("ops.get.count"), original.number("ops.fill.count"));
    assert_near(fit.number("records"), reads + fills, 20.0);
    assert_near(fit.number("fills"), fills, 0.01 * fills);
    assert_eq!((fit.number("mean_value_bytes"), fit.text("workload.ttl")), (77.0, "1h"));
    let clone = run(&format!("local:builtin -w {shape} --closed-loop -c 1"));
    assert_near(clone.number("hit_ratio"), original.number("hit_ratio"), 0.02);
}

#[test]
fn a_capture_keeps_no_values_and_says_what_it_left_out() {
    let mut server = Server::redis("");
    let capturing = start_capture(&server, "--out - -n 3");
    for request in [
        "SET 'a b' topsecret EX 9 NX",
        "HSET h f topsecret",
        "EVAL \"redis.call('SELECT',3) redis.call('GET','a')\" 0",
        "DEL c",
    ] {
        server.ask::<()>(request);
    }
    let finished =
        capturing.finish().exits(0).says("MONITOR can halve").says("'hset'").says("dbN:KEY").never_says("topsecret");
    let rows: Vec<&str> = finished.stdout.lines().map(|row| row.split_once(',').unwrap().1).collect();
    assert_eq!(rows, ["op,key,value_size,ttl", "add,\"a b\",9,9", "get,db3:a,,0", "delete,c,,0"]);

    let folder = TempDir::new().unwrap();
    let path = write_file(&folder, "old.csv", "kept");
    let kept = || std::fs::read_to_string(folder.path().join("old.csv")).unwrap();
    skewer(&format!("capture {} --out {path} -d 200ms", server.url)).exits(1).says("no request for a key came");
    server.ask::<()>("ACL SETUSER plain on nopass ~* +@all -monitor");
    skewer(&format!("capture redis://plain:x@127.0.0.1:{} --out {path}", server.port)).exits(1).says("refuses MONITOR");
    assert_eq!(kept(), "kept");

    let capturing = start_capture(&server, &format!("--out {path} -d 100s"));
    server.ask::<()>("GET last");
    pause_ms(200);
    server.kill();
    capturing.finish().exits(1).says("ended early");
    assert!(kept().contains(",get,last,"));
}

#[test]
fn lines_that_memcached_drops_are_reported() {
    let server = Server::memcached("");
    let capturing = start_capture(&server, "--out - -d 100s");
    capturing.process.signal(rustix::process::Signal::STOP);
    run(&format!("{} --no-populate --mix get -n 300k -c 2 -P 200", server.url));
    capturing.process.signal(rustix::process::Signal::CONT);
    pause_ms(500);
    server.lines("get more");
    pause_ms(500);
    capturing.process.signal(rustix::process::Signal::INT);
    assert!(capturing.finish().exits(130).says("did not reach the capture").stdout.lines().count() < 300_000);
}

fn monitor_log(folder: &TempDir, commands: &[&str]) -> String {
    let line = |(index, command): (usize, &&str)| format!("1.{index:06} [0 c] \"{}\"\n", command.replace(' ', "\" \""));
    write_file(folder, "monitor.log", commands.iter().enumerate().map(line).collect::<String>())
}

on_each_release!(other_data_commands_are_replayed_as_they_are_when_asked);
fn other_data_commands_are_replayed_as_they_are_when_asked(release: Release) {
    let (server, folder) = (release.start(""), TempDir::new().unwrap());
    let commands = [
        "HSET h f 1",
        "HINCRBY h f 4",
        "HGET h f",
        "HGET h none",
        "EXPIRE h 500 XX",
        "RPUSH l a b",
        "LMOVE l m LEFT LEFT",
        "FLUSHALL",
        "CONFIG SET maxmemory 1",
        "SHUTDOWN",
        "EVAL x 0",
        "BLPOP none 0",
        "SET s v",
    ];
    let path = monitor_log(&folder, &commands);
    let replay = |options: &str| skewer(&format!("replay {path} {} -c 1 {options} --json -", server.url));
    assert!(replay("--prefix sk:x:").exits(0).result().warning("trace_commands").unwrap().contains("--all-commands"));
    let result = replay("--all-commands --prefix sk:").exits(0).result();
    assert_eq!(["requests.ok", "ops.hget.hits", "ops.hget.misses"].map(|path| result.count(path)), [8, 1, 1]);
    assert_eq!((server.ask::<i64>("HGET sk:h f"), server.ask::<i64>("TTL sk:h")), (5, -1));
    assert_eq!((server.ask::<String>("LINDEX sk:m 0"), server.counter("curr_items")), ("a".into(), 5));

    server.ask::<()>("RPUSH m theirs");
    replay("--all-commands").exits(1).says("--prefix sk:");
    assert_eq!(server.ask::<u64>("LLEN m"), 1);
}

#[test]
fn a_replay_says_when_the_trace_is_too_short_and_can_loop() {
    let folder = TempDir::new().unwrap();
    let path = write_file(&folder, "t.csv", "0,set,a,5,0\n50000,get,a,5,0\n100000,get,b,5,0\n");
    let replay = |options: &str| skewer(&format!("replay {path} local:builtin {options} --json -"));
    for (options, is_short) in
        [("", false), ("-n 3", false), ("-n 4", true), ("-d 5s", true), ("-d 5s --speed max", true)]
    {
        assert_eq!(replay(options).exits(0).result().warns("trace_ended"), is_short, "{options}");
    }
    let looped = replay("--loop -d 1s").exits(0).result();
    assert_eq!((looped.count("requests.scheduled"), looped.warns("trace_ended")), (20, false));
    assert_eq!(replay("--loop -n 1000 --speed max").exits(0).result().count("ops.set.count"), 334);
    replay("--loop").exits(2).says("would never end");
}

#[test]
fn doubts_about_a_file_name_it_as_the_user_did() {
    let folder = TempDir::new().unwrap();
    let cases = [
        ("trace_whole_lines", "a\nb\nc d\n"),
        ("trace_databases", "1.0 [0 c] \"GET\" \"a\"\n1.0 [1 c] \"GET\" \"a\"\n"),
        ("trace_lines_lost", "ts=1.1 gid=1 type=item_get key=a status=found size=1\nskipped=3\n"),
    ];
    for (code, text) in cases {
        assert!(
            skewer(&format!("fit {} --json -", write_file(&folder, "t", text))).exits(0).json().warns(code),
            "{code}"
        );
    }
    write_file(&folder, "t", "1 17 500\n2 18 600\n");
    for line in ["predict --trace -", "fit -", "replay - local:builtin"] {
        let input = std::fs::File::open(folder.path().join("t")).unwrap();
        start(command(line).stdin(input)).finish().exits(2).says("error: standard input: it has columns");
    }
}
