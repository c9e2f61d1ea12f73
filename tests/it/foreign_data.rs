//! Keys that skewer did not write are neither pushed out nor overwritten.

use std::io::Write;
use std::net::TcpStream;

use tempfile::TempDir;

use crate::support::*;

const FLAG: &str = "--allow-data-loss";
const LRU_16MB: &str = "--maxmemory 16mb --maxmemory-policy allkeys-lru";
/// About 4.5 MB, and about 14 MB.
const SMALL: &str = "--keys 10k -c 4";
const LARGE: &str = "--keys 30k -c 4";

/// Stores the owner's keys, of about 500 bytes each. `options` follow the value of a SET.
fn store_owners_keys(server: &Server, count: usize, options: &[&str]) {
    let value = "v".repeat(400);
    let names: Vec<String> = (0..count).map(|index| format!("owner:{index}")).collect();
    if server.is_redis() {
        let mut connection = server.redis_connection();
        for names in names.chunks(100) {
            let mut sets = redis::pipe();
            for name in names {
                sets.cmd("SET").arg(name).arg(&value).arg(options);
            }
            sets.exec(&mut connection).unwrap();
        }
        return;
    }
    let mut stream = TcpStream::connect(("127.0.0.1", server.port)).unwrap();
    let before = server.counter("cmd_set");
    let sets: String = names.iter().map(|name| format!("set {name} 0 0 400 noreply\r\n{value}\r\n")).collect();
    stream.write_all(sets.as_bytes()).unwrap();
    wait_until("the keys are stored", || server.counter("cmd_set") == before + count as u64);
}

fn owners_keys(server: &Server) -> usize {
    server.keys().iter().filter(|key| key.starts_with("owner:")).count()
}

fn with_owners_keys(server: Server, count: usize) -> Server {
    store_owners_keys(&server, count, &[]);
    server
}

#[track_caller]
fn assert_refused(server: &Server, line: &str) -> Finished {
    let writes = || server.counter("cmd_set") + server.counter("cmd_delete");
    let before = writes();
    let finished = skewer(line).exits(1).says(FLAG);
    assert_eq!(writes(), before, "{line}");
    finished
}

/// The number that follows `words`.
fn number_after(text: &str, words: &str) -> f64 {
    let rest = text.split_once(words).unwrap_or_else(|| panic!("no '{words}' in {text}")).1;
    rest.chars()
        .take_while(|c| c.is_ascii_digit() || ",.".contains(*c))
        .filter(|c| *c != ',')
        .collect::<String>()
        .parse()
        .unwrap()
}

fn file(folder: &TempDir, contents: &str) -> String {
    std::fs::write(folder.path().join("trace.csv"), contents).unwrap();
    shown(&folder.path().join("trace.csv"))
}

#[test]
fn the_refusal_says_how_many_keys_going_ahead_would_cost() {
    for release in Release::ALL {
        let server = with_owners_keys(release.start(LRU_16MB), 20_000);
        let message =
            assert_refused(&server, &format!("run {} {LARGE} -n 10", server.url)).says("of 20,000 are at risk").stderr;
        assert_eq!(owners_keys(&server), 20_000);

        // The owner's keys must be older than skewer's, on a clock of whole seconds.
        pause_ms(1100);
        let result = run(&format!("{} {LARGE} -n 10 {FLAG}", server.url));
        assert_near(number_after(&message, "write: about ") / result.number("populate.evictions"), 1.0, 0.3);
        assert!(owners_keys(&server) < 10_000);
    }
}

#[test]
fn every_route_to_eviction_is_refused() {
    let folder = TempDir::new().unwrap();
    let trace = file(&folder, &skewer("trace --out - --keys 30k --dist sequential --mix set -n 30k").exits(0).stdout);
    for server in [Server::redis(LRU_16MB), Server::memcached("-m 16")] {
        let server = with_owners_keys(server, 20_000);
        let url = &server.url;
        for line in [
            format!("populate {url} {LARGE}"),
            format!("populate {url} {LARGE} --shard 0/8"),
            format!("run {url} {LARGE} --repeat 2"),
            format!("run {url} -c 4 --keys 1G --no-populate --mix set --dist uniform -n 3k --repeat 20"),
            format!("run {url} {LARGE} --no-populate --mix set --dist uniform -d 2s"),
            format!("run {url} {LARGE} --no-populate --mix get --fill-on-miss --dist sequential -n 30k"),
            format!("run {url} {LARGE} --no-populate --mix set --dist uniform --rate 50k --warmup 2s -n 1"),
            format!("run {url} -w hoagie"),
            format!("search {url} {LARGE} --slo 'p99<1s'"),
            format!("search {url} {LARGE} --no-populate --mix set --dist uniform --rates 10,50k"),
            format!("compare {url} -c 4 --dist uniform --keys 100 --keys 100k"),
            format!("replay {trace} {url}"),
        ] {
            assert_refused(&server, &line).says("at risk");
        }
        assert_eq!(owners_keys(&server), 20_000);
    }
}

#[test]
fn other_databases_other_nodes_and_many_connections_count_too() {
    let server = with_owners_keys(Server::redis(LRU_16MB), 20_000);
    assert_refused(&server, &format!("run {}/3 {LARGE}", server.url));
    assert_refused(&server, &format!("run {}/3 {LARGE} --flush", server.url));
    assert_refused(&server, &format!("run {} --no-populate --mix get -c 900", server.url));
    let roomy = Server::redis("");
    assert_refused(&server, &format!("run {} {} --keys 60k", roomy.url, server.url)).says(&server.port.to_string());
    assert_eq!((owners_keys(&server), roomy.counter("curr_items")), (20_000, 0));

    let nodes = cluster(false);
    nodes[1].ask::<()>("CONFIG SET maxmemory 4mb maxmemory-policy allkeys-lfu");
    // This name's slot is the second node's.
    nodes[1].ask::<()>("SET c precious");
    assert_refused(&nodes[1], &format!("run {} {LARGE}", nodes[0].url)).says("about 1 of 1 are at risk");
}

#[test]
fn one_foreign_key_among_many_of_skewers_is_found() {
    for server in [Server::redis(LRU_16MB), Server::memcached("-m 48")] {
        skewer(&format!("populate {} --keys 20k", server.url)).exits(0);
        store_owners_keys(&server, 1, &[]);
        assert_refused(&server, &format!("populate {} --keys 200k", server.url)).says("about 1 of 1 are at risk");
    }
}

#[test]
fn a_server_with_room_runs_again_and_again() {
    let redis_family = Release::ALL.map(|release| release.start(LRU_16MB));
    for server in redis_family.into_iter().chain([Server::memcached("-m 16")]) {
        let server = with_owners_keys(server, 15_000);
        // There is room for this data set, and not for two of it.
        let data_set = format!("{} --keys 12k --value-size 350 -c 4", server.url);
        for options in ["-n 100", "-n 100", "--no-populate --mix set --dist uniform -d 200ms"] {
            assert!(!run(&format!("{data_set} {options}")).warns("already_evicting"));
        }
        // Few of these keys are ever written.
        run(&format!("{} --keys 1e10 --value-size 350 -c 4 --no-populate --rate 1000 -d 200ms", server.url));
        assert_eq!(owners_keys(&server), 15_000);
    }
}

#[test]
fn a_server_that_holds_only_skewers_keys_evicts_as_it_likes() {
    let folder = TempDir::new().unwrap();
    let trace = file(&folder, "op,key,value_size\nset,user:1,8\nset,a b,3\nset,c,500\n");
    for server in [Server::redis(LRU_16MB), Server::memcached("-m 16")] {
        let url = &server.url;
        skewer(&format!("populate {url} --keys 500 --prefix other:")).exits(0);
        skewer(&format!("populate {url} --keys 500 --prefix short --key-size 1 --value-size 1..9")).exits(0);
        skewer(&format!("replay {trace} {url}")).exits(0);
        let result = run(&format!("{url} -n 10 -c 4"));
        assert!(result.count("populate.evictions") > 10_000 && !result.warns("already_evicting"));
    }
}

#[test]
fn a_server_that_was_evicting_gets_a_warning_and_one_without_statistics_nothing() {
    for server in [Server::redis(LRU_16MB), Server::memcached("-m 16")] {
        let server = with_owners_keys(server, 40_000);
        assert!(run(&format!("{} {SMALL} -n 10", server.url)).warns("already_evicting"));
        skewer(&format!("populate {} {SMALL}", server.url)).exits(0).says("was already evicting");
        assert!(!run(&format!("{} {SMALL} -n 10 {FLAG}", server.url)).warns("already_evicting"));
    }

    // Evictions of long ago do not count.
    let server = with_owners_keys(Server::redis(&format!("{LRU_16MB} --user app on >pw ~* +get +set")), 40_000);
    server.ask::<()>("FLUSHALL");
    store_owners_keys(&server, 20_000, &[]);
    assert_refused(&server, &format!("run {} {LARGE}", server.url));
    run(&format!("redis://app:pw@127.0.0.1:{} {LARGE} -n 10", server.port));
}

#[test]
fn a_server_that_will_not_list_its_keys_is_judged_by_their_number() {
    let redis = Server::redis(&format!("{LRU_16MB} --rename-command SCAN '' --rename-command STRLEN ''"));
    for server in [redis, Server::memcached("-m 16 -X")] {
        let data_set = format!("{} --value-size 350 -c 4 -n 10", server.url);
        run(&format!("{data_set} --keys 5k"));
        store_owners_keys(&server, 5000, &[]);
        assert_refused(&server, &format!("run {data_set} --keys 60k")).says("could not be listed");
    }
}

#[test]
fn a_volatile_policy_endangers_only_keys_that_expire() {
    let server = with_owners_keys(Server::redis("--maxmemory 16mb --maxmemory-policy volatile-lru"), 20_000);
    skewer(&format!("populate {} {LARGE}", server.url)).exits(1).says("does not fit");
    assert_eq!(server.counter("curr_items"), 20_000);
    assert!(run(&format!("{} {LARGE} --ttl 1h -n 10", server.url)).count("populate.evictions") > 10_000);
    assert_eq!(owners_keys(&server), 20_000);

    server.ask::<()>("FLUSHALL");
    store_owners_keys(&server, 20_000, &["EX", "3600"]);
    assert_refused(&server, &format!("populate {} {LARGE}", server.url));
}

#[test]
fn a_data_set_that_cannot_fit_is_refused_before_it_fills_the_server() {
    let redis_family = Release::ALL.map(|release| release.start("--maxmemory 16mb"));
    for server in redis_family.into_iter().chain([Server::memcached("-m 16 -M")]) {
        let populate = format!("populate {} --value-size 350 -c 4 {FLAG}", server.url);
        skewer(&format!("{populate} --keys 40k")).exits(1).says("does not fit").says("lacks about");
        assert_eq!(server.counter("cmd_set"), 0);
        skewer(&format!("{populate} --keys 25k")).exits(0);
        skewer(&format!("{populate} --keys 25k")).exits(0);
    }
}

#[test]
fn evictions_that_nobody_foresaw_stop_the_run() {
    // What a command stores is unknown, so the run stops when the memory is nearly gone.
    let server = with_owners_keys(Server::redis(LRU_16MB), 10_000);
    let pushes = "--no-populate --command 'RPUSH l:{key} {value}' --value-size 1000 --rate 5k -d 1m -c 4";
    start_run(&format!("{} {pushes}", server.url)).finish().exits(1).says(FLAG).result();
    assert!(owners_keys(&server) > 9000);

    let server = with_owners_keys(Server::redis(LRU_16MB), 10_000);
    let running = start_run(&format!("{} {SMALL} --rate 500 -d 1m", server.url));
    server.wait_for_gets(10);
    server.ask::<()>("CONFIG SET maxmemory 10mb");
    running.finish().exits(1).says("began to evict").says(FLAG).result();
}

#[test]
fn a_key_that_the_user_names_is_theirs_to_change() {
    let server = Server::redis(LRU_16MB);
    server.ask::<()>("SET counter 5");
    run(&format!("{} --command 'INCR counter' -n 10 -c 4", server.url));
    run(&format!("{} --command 'put=SET user:1 x' --no-populate -n 10 -c 4", server.url));
}

#[test]
fn a_replay_overwrites_only_what_skewer_wrote() {
    let folder = TempDir::new().unwrap();
    for server in redis_and_memcached() {
        let server = with_owners_keys(server, 3);
        let url = &server.url;
        for (rows, options) in [
            ("set,new,8\nset,owner:1,8", ""),
            ("get,owner:1,8", "--populate"),
            ("set,1,8", "--prefix owner:"),
            ("delete,1,0", "--prefix owner:"),
        ] {
            let trace = file(&folder, &format!("op,key,value_size\n{rows}\n"));
            assert_refused(&server, &format!("replay {trace} {url} {options}")).says("1 key that").says("'owner:1'");
        }
        let trace = file(&folder, "op,key,value_size\nset,owner:2,8\n");
        let piped = std::fs::File::open(folder.path().join("trace.csv")).unwrap();
        start(command(&format!("replay - {url}")).stdin(piped)).finish().exits(1).says("'owner:2'").says(FLAG);
        assert!(server.values(&server.keys()).values().all(|value| value.len() == 400));

        skewer(&format!("replay {trace} {url} {FLAG}")).exits(0);
        assert_eq!(server.values(&["owner:2".into()])["owner:2"].len(), 8);

        let trace = file(&folder, "op,key,value_size\nset,a,1\nset,b,9\nset,b,0\nset,c,70\nget,owner:1,5\n");
        for options in ["", "", "--fill-on-miss", "--prefix r:", "--prefix r:"] {
            skewer(&format!("replay {trace} {url} {options}")).exits(0);
        }
        let piped = std::fs::File::open(folder.path().join("trace.csv")).unwrap();
        let result = start(command(&format!("replay - {url} --json -")).stdin(piped)).finish().exits(0).result();
        assert!(result.warns("keys_looked_up") && !result.warns("server_counts_differ"));
    }
}

#[test]
fn empty_values_other_types_and_keys_behind_a_proxy_are_not_overwritten_either() {
    let (folder, server) = (TempDir::new().unwrap(), Server::redis(""));
    server.ask::<()>("SET lock ''");
    server.ask::<()>("HSET profile name x");
    let proxy = Server::twemproxy("md5", &[(&server, 1)]);
    let trace = file(&folder, "op,key,value_size\nset,lock,8\nset,profile,8\nset,other,0\n");
    for url in [&server.url, &proxy.url] {
        assert_refused(&server, &format!("replay {trace} {url}")).says("2 keys");
    }
}

#[test]
fn a_prefix_and_short_keys_cannot_take_other_peoples_names() {
    let unlisted = Server::redis("--rename-command SCAN ''");
    for server in redis_and_memcached().into_iter().chain([unlisted]) {
        let server = with_owners_keys(server, 10);
        let short = format!("{} --prefix owner: --key-size 1 --keys 1000", server.url);
        for line in ["populate", "clean", "run --no-populate --mix get=1,delete=1", "run --no-populate --keys 1e10"] {
            let short = if line.contains("--keys") { short.replace("--keys 1000", "") } else { short.clone() };
            assert_refused(&server, &format!("{line} {short}")).says("10 keys").says("'owner:0'");
        }
        run(&format!("{short} --no-populate --mix get --fill-on-miss -n 100"));
        run(&format!("{} --prefix owner: --keys 1000 -n 100", server.url));

        let own = format!("{} --prefix mine: --key-size 1 --keys 1000", server.url);
        for line in ["populate --value-size 1..20", "populate --value-size 50 --compressible 90%", "clean"] {
            skewer(&format!("{line} {own}")).exits(0);
        }
    }
}

#[test]
fn looking_is_cheap_on_a_large_server() {
    let server = Server::redis("--enable-debug-command yes --maxmemory-policy allkeys-lru");
    server.ask::<()>("DEBUG POPULATE 1000000");
    server.ask::<()>(&format!("CONFIG SET maxmemory {}", server.counter("used_memory:") + (8 << 20)));
    let before = server.counter("total_commands_processed:");
    assert_refused(&server, &format!("run {}", server.url)).says("of 1,000,000 are at risk");
    assert!(server.counter("total_commands_processed:") - before < 10_000);
    assert!(server.counter("cmdstat_scan:calls=") < 5);
}

#[test]
fn evictions_while_populating_are_in_every_view() {
    let folder = TempDir::new().unwrap();
    let at = shown(folder.path());
    let files = format!("--json {at}/json --html {at}/html --csv {at}/csv --jsonl {at}/jsonl --hdr-log {at}/hlog");
    let options = "local:redis --memory 8mb --keys 30k -c 4 --mix get";
    let text = skewer(&format!("run {options} -n 10 {files}")).exits(0).stdout;
    let evictions = Json::read(&folder.path().join("json")).count("populate.evictions");
    let with_commas = format!("evicted {},{:03}", evictions / 1000, evictions % 1000);
    let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    assert_eq!(text.matches(&format!("{with_commas} to make room")).count(), 2, "{text}");
    let read = |name: &str| std::fs::read_to_string(folder.path().join(name)).unwrap();
    assert!(read("html").contains(&with_commas));
    for name in ["csv", "jsonl", "hlog"] {
        assert!(read(name).contains(&evictions.to_string()), "{name}");
    }
    skewer(&format!("run {options} -n 10 --repeat 2")).exits(0).says("to make room");
    skewer(&format!("search {options} --rates 100 -d 100ms")).exits(0).says("to make room");
}

#[test]
fn a_clean_that_finds_few_keys_says_what_must_match() {
    let server = Server::redis("");
    skewer(&format!("populate {} --keys 20k --key-size 16", server.url)).exits(0);
    skewer(&format!("clean {} --keys 20k", server.url)).exits(0).says("--keys, --prefix and --key-size");
    assert!((19_900..20_000).contains(&server.counter("curr_items")));
    assert!(!skewer(&format!("clean {} --keys 20k --key-size 16", server.url)).exits(0).stdout.contains("--prefix"));
}

#[test]
fn keys_that_the_user_may_not_read_are_other_peoples() {
    let users = "--user own on >pw ~sk:* +@all --user blind on >pw ~* +set";
    let server = with_owners_keys(Server::redis(&format!("{LRU_16MB} {users}")), 20_000);
    assert_refused(&server, &format!("populate redis://own:pw@127.0.0.1:{} {LARGE}", server.port));

    let folder = TempDir::new().unwrap();
    let trace = file(&folder, "op,key,value_size\nset,new,8\n");
    let replay = |url: &str| skewer(&format!("replay {trace} {url} -c 2 --json -")).exits(0).result();
    assert!(replay(&format!("redis://blind:pw@127.0.0.1:{}", server.port)).warns("keys_unchecked"));
    assert!(!replay(&server.url).warns("keys_unchecked"));
}

#[test]
fn values_in_flight_push_nothing_out() {
    let (folder, server) = (TempDir::new().unwrap(), with_owners_keys(Server::redis(LRU_16MB), 10_000));
    let url = &server.url;
    run(&format!("{url} --keys 10 --value-size 100kb --rate 100k -d 300ms"));
    skewer(&format!("populate {url} --keys 10 --value-size 300kb")).exits(0);
    // The options do not say how large these values are.
    assert_refused(&server, &format!("run {url} --keys 10 --no-populate --mix get"));
    run(&format!("{url} --keys 10 --no-populate --mix get -n 5"));
    let trace = file(&folder, &skewer("trace --out - --keys 10 --mix get -n 2000").exits(0).stdout);
    skewer(&format!("replay {trace} {url}")).exits(0);
    let search = "--keys 10 --mix get --slo 'p99<1h' --rates 10 --clients -d 20ms";
    skewer(&format!("search {url} {search}")).exits(1).says(FLAG).says("did not finish");
    assert_eq!(server.counter("evicted_keys:"), 0);

    let server = with_owners_keys(Server::memcached("-m 16"), 10);
    assert_refused(&server, &format!("run {} --keys 4 --value-size 600kb --mix set", server.url));
}

#[test]
fn evictions_of_skewers_own_making_do_not_lift_the_guard() {
    let server = with_owners_keys(Server::redis(LRU_16MB), 10_000);
    skewer(&format!("populate {} {SMALL}", server.url)).exits(0);
    server.ask::<()>(&format!("CONFIG SET maxmemory {}", server.counter("used_memory:") - 100_000));
    wait_until("it has evicted", || server.counter("evicted_keys:") > 0);
    assert_refused(&server, &format!("populate {} {LARGE}", server.url));
}
