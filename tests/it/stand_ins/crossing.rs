//! The ways from the other tools' command lines to skewer's own.

use tempfile::TempDir;

use super::*;

#[test]
fn the_printed_line_sends_the_same_load() {
    let redis = Server::redis("");
    for tool_line in [
        "memtier -s 127.0.0.1 -p PORT -t 2 -c 2 -n 30 --key-pattern G:Z --data-size-range 1-9 --expiry-range 5-9",
        "memtier -s 127.0.0.1 -p PORT -t 1 -c 2 -n 9 --ratio 1:4 --multi-key-get 3 --key-prefix='-{id}' --key-maximum 99999",
        "memtier -s 127.0.0.1 -p PORT -t 1 -c 1 -n 9 --command \"DEL \\\"it's __key__\\\"\" --command 'DEL {key}' -R",
        "redis-benchmark -p PORT -c 1 -n 10 -P 4 -r 100000 --seed 3 -t ping,zadd,mset",
    ] {
        let tool_line = tool_line.replace("PORT", &redis.port.to_string());
        let mut lines = String::new();
        let unasked = sent_during(&redis, || lines = skewer(&format!("{tool_line} --skewer-command")).exits(0).stdout);
        assert!(unasked.is_empty());
        let native = || lines.lines().for_each(|line| drop(skewer(line.strip_prefix("skewer ").unwrap()).exits(0)));
        let by_tool = sent_during(&redis, || drop(skewer(&tool_line).exits(0)));
        assert_eq!(sent_during(&redis, native), by_tool, "{lines}");
    }
    memtier(&redis, "-a s3cret --skewer-command").exits(0).says("SKEWER_PASSWORD").never_says("s3cret");
}

#[test]
fn skewers_own_results_can_be_saved_and_shown_again() {
    let redis = Server::redis("");
    let folder = TempDir::new().unwrap();
    let (json, html) = (folder.path().join("r.json"), folder.path().join("r.html"));
    let files = format!("--skewer-json {} --skewer-html {}", shown(&json), shown(&html));
    memtier(&redis, &format!("-t 1 -c 2 -n 11 {files}")).exits(0);
    let result = Json::read_result(&json);
    assert_eq!((result.count("ops.get.count"), result.count("server.sets")), (20, 2));
    assert!(std::fs::read_to_string(&html).unwrap().contains("<svg"));
    benchmark(&redis, &format!("-n 10 -t set,get {files}")).exits(0);
    assert_eq!(Json::read(&json).list_of(2, "runs")[1].text("label"), "GET");
    skewer(&format!("report {}", shown(&json))).exits(0).says("requests/s with SET").never_says("cold");
}

#[test]
fn a_flag_typed_from_habit_gets_the_right_tip() {
    for (arguments, tip) in [
        ("--data-size 256", "--value-size 256"),
        ("--data-size=256", "--value-size 256"),
        ("-d 256", "--value-size"),
        ("--ratio 1:10", "--mix set=1,get=10"),
        ("-h 127.0.0.1 -p 6380", "redis://127.0.0.1:6380"),
        ("-p 6380", "redis://127.0.0.1:6380"),
        ("-t set,get", "--mix"),
        ("-r 1000", "--keys"),
        ("--key-maximum 1000", "--keys"),
        ("--test-time 5", "--duration"),
        ("-P memcache_text", "memcached://"),
        ("-a s3cret", "SKEWER_PASSWORD"),
        ("--authenticate=s3cret", "SKEWER_PASSWORD"),
    ] {
        skewer(&format!("run {arguments}")).exits(2).says(tip).never_says("similar").never_says("s3cret");
    }
    skewer("run -h").exits(0).says("--value-size");
    skewer("-h run").exits(0);
}

#[test]
fn the_engines_options_for_other_tools_say_what_they_cannot_go_with() {
    let redis = Server::redis("");
    for (options, remedy) in [
        ("--same-keys", "add --per-connection"),
        ("--dist sliced", "--per-connection"),
        ("--per-connection --rate 1k", "an open loop"),
        ("--per-connection --mix get=0.5,set=1", "whole numbers"),
        ("--per-connection --dist-of incr=uniform", "not in the mix"),
        ("--per-connection --size-by cycle --value-size 1..9", "a list of sizes"),
        ("--size-by request --verify", "drop --size-by"),
        ("--whole-batches --rate 1k", "drop --whole-batches"),
        ("--inline --command 'g=GET {key}'", "plain words"),
        ("--command 's=SCAN {cursor:next}' -P 2", "pipeline"),
    ] {
        skewer(&format!("run {} {options}", redis.url)).exits(2).says(remedy);
    }
    assert_eq!(redis.counter("curr_items"), 0);
}
